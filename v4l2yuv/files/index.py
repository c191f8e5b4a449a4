"""The index of a file: how its frames are stored, and at which byte each starts.

Pickled Recordings hold StoredFormat and FrameRun, so their fields keep their names and their order.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from v4l2yuv.decode.arrays import split
from v4l2yuv.decode.conversion.kinds import handler
from v4l2yuv.decode.frame import Frame, frame_from_payload
from v4l2yuv.decode.metadata import FrameMetadata
from v4l2yuv.errors import UsageError
from v4l2yuv.formats.colorimetry import Colorimetry, checked
from v4l2yuv.formats.layout import MAX_BYTES, Layout
from v4l2yuv.formats.model import traits
from v4l2yuv.log import log


@dataclass(frozen=True)
class StoredFormat:
    """Describes frames as a file stores them.

    `sizes` has the bytes that each memory plane takes in the file, padding included. It is empty if frames
    differ in length, as JPEGs do. `siting` is a Y4M file's chroma siting.
    """

    layout: Layout
    colorimetry: Colorimetry
    sizes: tuple[int, ...]
    field: int | None = None
    pixel_aspect: tuple[int, int] | None = None
    siting: str = ""

    @classmethod
    def tight(cls, layout: Layout) -> StoredFormat:
        """Describe frames that follow one another without padding, in the default colorimetry."""
        sizes = () if traits(layout.format).compressed else layout.sizeimage
        return cls(layout, checked(None, layout.format), sizes)

    def with_frame_bytes(self, frame_bytes: int | None) -> StoredFormat:
        """Return the format of frames that start that far apart, with padding after their last plane."""
        if frame_bytes is None:
            return self
        least, first_planes = sum(self.layout.sizeimage), self.layout.sizeimage[:-1]
        if not (hasattr(frame_bytes, "__index__") and least <= frame_bytes <= MAX_BYTES):
            raise UsageError(f"A frame of {self.layout} takes {least} bytes to 2 GiB, not {frame_bytes!r}.")
        return replace(self, sizes=(*first_planes, int(frame_bytes) - sum(first_planes)))

    def frame(self, data: bytes, number: int, name: str) -> Frame:
        """Make frame `number` of the file `name` from its stored bytes, and warn if it is damaged."""
        damage = handler(self.layout).damage(data, needs_end=False) or None
        if damage:
            log.warning(f"{name}: frame {number} is damaged: {damage}.")
        metadata = FrameMetadata(
            number, field=self.field, damage=damage, pixel_aspect=self.pixel_aspect, chroma_siting=self.siting
        )
        payload = split(memoryview(data), self.sizes or (len(data),))
        return frame_from_payload(self.layout, payload, self.colorimetry, metadata)


class FrameRun(NamedTuple):
    """Consecutive frames in one format, with their offsets. Only frames that differ in length have `ends`."""

    storage: StoredFormat
    starts: Sequence[int]
    ends: Sequence[int] = ()


class FrameIndex(NamedTuple):
    """What indexing a dump, a Y4M file or an MJPEG file finds.

    `remainder` counts the bytes of a partial last frame, and `advice` is a sentence on their likely cause.
    `unread` names any other part of the file that is in no frame, as "its alpha plane".
    """

    runs: list[FrameRun]
    fps: float | None
    remainder: int
    advice: str = "It was probably cut short."
    unread: str = ""


# Pickles of past releases name these classes so.
Storage = StoredFormat
Run = FrameRun

"""How the frames of a file are stored, and where each lies."""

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
    """`sizes` are the bytes that each memory plane takes in the file; empty if frames differ in size."""

    layout: Layout
    colorimetry: Colorimetry
    sizes: tuple[int, ...]
    field: int | None = None
    pixel_aspect: tuple[int, int] | None = None
    siting: str = ""

    @classmethod
    def tight(
        cls, layout: Layout, colorimetry: Colorimetry | None = None, field: int | None = None
    ) -> StoredFormat:
        sizes = () if traits(layout.format).compressed else layout.sizeimage
        return cls(layout, checked(colorimetry, layout.format), sizes, field)

    def with_frame_bytes(self, frame_bytes: int | None) -> StoredFormat:
        """With frames that far apart, and the surplus after the last plane."""
        if frame_bytes is None:
            return self
        *first, last = self.layout.sizeimage
        if not (hasattr(frame_bytes, "__index__") and sum(first) + last <= frame_bytes <= MAX_BYTES):
            raise UsageError(
                f"A frame of {self.layout} takes {sum(first) + last} bytes to 2 GiB, not {frame_bytes!r}."
            )
        return replace(self, sizes=(*first, int(frame_bytes) - sum(first)))

    def frame(self, data: bytes, number: int, name: str) -> Frame:
        payload = split(memoryview(data), self.sizes or (len(data),))
        metadata = FrameMetadata(
            sequence=number,
            field=self.field,
            damage=handler(self.layout).damage(data, needs_end=False) or None,
            pixel_aspect=self.pixel_aspect,
            chroma_siting=self.siting,
        )
        frame = frame_from_payload(self.layout, payload, self.colorimetry, metadata)
        if frame.damage:
            log.warning("%s: frame %d is damaged: %s.", name, number, frame.damage)
        return frame


class FrameRun(NamedTuple):
    """Frames stored alike. Only those that differ in size have `ends`."""

    storage: StoredFormat
    starts: Sequence[int]
    ends: Sequence[int] = ()


class FrameIndex(NamedTuple):
    """`remainder` counts the bytes of a partial last frame, and `why` says how it may have come about.

    `left_out` says what else of the file is in no frame.
    """

    runs: list[FrameRun]
    fps: float | None
    remainder: int
    why: str = "It was probably cut short."
    left_out: str = ""


# Pickles of past releases name these classes so.
Storage = StoredFormat
Run = FrameRun

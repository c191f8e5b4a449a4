"""A frame's metadata: all that is known of it besides its layout, its bytes and its colorimetry."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol


class FrameMetadata(NamedTuple):
    """The one record of a frame's metadata. `Frame` documents the fields, and has an attribute for each.

    It is immutable, so frames that are made from one another share it. `chroma_siting` is the one field that
    users do not see: a Y4M file's word for where chroma lies, such as "420mpeg2".
    """

    sequence: int | None = None
    timestamp: float | None = None
    wall_time: float | None = None
    field: int | None = None
    damage: str | None = None
    pixel_aspect: tuple[int, int] | None = None
    chroma_siting: str = ""


class DriverBuffer(Protocol):
    """A dequeued buffer that a frame reads in place. The driver gets it back when no frame refers to it."""

    def export(self) -> Sequence[tuple[int, int, int]]:
        """The DMA-BUF descriptor, the data's offset and the data's size, for each memory plane."""

"""The extension module that is built from kernels/."""

from v4l2yuv.decode.arrays import Memories
from v4l2yuv.decode.pipeline.axis import Axis

def levels() -> tuple[str, ...]:
    """The names of the levels that this CPU can run, slowest first."""

def declarations() -> tuple[str, ...]:
    """The text of every shared struct and enum, and of each kernel's registration. See shared.h."""

def run(level: int, tables: tuple[bytes, ...], sources: Memories, targets: Memories, threads: int, /) -> None:
    """Check a plan, which is table 0, against its tables and memories, and run it. See plan.h."""

def make_filter(source: Axis, target: Axis, length: int, skipped: int, is_linear: bool, /) -> bytes:
    """The table of a scaling filter between two axes without fields. See filter.h."""

def quantise_filter(table: bytes, size: int, channels: int, count: int, room: int, /) -> bytes:
    """A filter's table in the form that the kernels take. See filter.h."""

def walk_scan(
    data: memoryview, tables: bytes, blocks: bytes, units: int, interval: int, /
) -> tuple[int, int]:
    """The verdict on a JPEG's scan, and the count of its whole MCUs. See huffman.h."""

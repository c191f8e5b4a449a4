"""The extension module that is built from kernels/."""

from v4l2yuv.decode.arrays import Memories

def levels() -> tuple[str, ...]:
    """The names of the levels that this CPU can run, slowest first."""

def declarations() -> tuple[str, ...]:
    """The text of every shared struct and enum, and of each kernel's registration. See shared.h."""

def run(level: int, tables: tuple[bytes, ...], sources: Memories, targets: Memories, threads: int, /) -> None:
    """Check a plan, which is table 0, against its tables and memories, and run it. See plan.h."""

def make_filter(*fields: int) -> bytes:
    """The table of a scaling filter, from the fields of a struct scaling in order. See filter.h."""

def walk_scan(
    data: memoryview, tables: bytes, blocks: bytes, units: int, interval: int, /
) -> tuple[int, int]:
    """The verdict on a JPEG's scan, and the count of its whole MCUs. See huffman.h."""

"""The extension module that is built from kernels/."""

from v4l2yuv.decode.arrays import Array, Memories
from v4l2yuv.decode.pipeline.axis import Axis

def levels() -> tuple[str, ...]:
    """The names of the levels that this CPU can run, slowest first."""

def declarations() -> tuple[str, ...]:
    """The text of every shared struct and enum, and of each kernel's registration. See shared.h."""

def run(level: int, tables: tuple[bytes, ...], sources: Memories, targets: Memories, threads: int, /) -> None:
    """Check a plan, which is table 0, against its tables and memories, and run it. See plan.h."""

def run_boxes(
    level: int,
    fitting: bytes,
    plans: tuple[tuple[bytes, ...], ...],
    boxes: bytes,
    sources: Memories,
    target: Array,
    planes: int,
    rows: int,
    threads: int,
    /,
) -> int:
    """Run a plan on each box, and return a bit for each class of box that lacked its plan. See boxes.h."""

def make_filter(
    source: Axis, target: Axis, length: int, skipped: int, extent: int, lead: int, is_linear: bool, /
) -> bytes:
    """The table of a scaling filter between two axes without fields. See filter.h."""

def quantise_filter(table: bytes, size: int, room: int, /) -> bytes:
    """A filter's table in the form that the kernels take. See filter.h."""

def walk_scan(header: bytes, data: memoryview, /) -> tuple[int, int]:
    """The verdict on a JPEG's scan, and the count of its whole MCUs. See jpeg.h."""

def decode_scan(level: int, header: bytes, data: memoryview, planes: Memories, threads: int, /) -> int:
    """Decode a JPEG's scan to a plane for each component, and return the verdict on it. See jpeg.h."""

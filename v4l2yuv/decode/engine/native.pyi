def levels() -> tuple[str, ...]: ...
def run(
    level: int,
    plan: bytes,
    sources: tuple[object, ...],
    targets: tuple[object, ...],
    part: int = 0,
    parts: int = 1,
    /,
) -> None: ...
def walk_scan(
    data: memoryview, tables: bytes, blocks: bytes, units: int, interval: int, /
) -> tuple[int, int]: ...

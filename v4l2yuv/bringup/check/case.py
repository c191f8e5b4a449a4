"""What a check found in one format at one size, and its row in a table."""

import io
from dataclasses import dataclass, field
from typing import Any

from v4l2yuv.bringup.check.findings import ERROR, WARNING, Finding
from v4l2yuv.decode.arrays import Array

COLUMNS = ("format", "size", "stride", "fps", "dropped", "picture", "latency", "result")
_THUMBNAIL = (240, 180)


def thumbnail(image: Array) -> bytes:
    from PIL import Image

    picture = Image.fromarray(image[:: len(image) // 720 + 1, :: len(image) // 720 + 1])
    picture.thumbnail(_THUMBNAIL)
    picture.save(file := io.BytesIO(), "png", compress_level=1)
    return file.getvalue()


@dataclass
class Case:
    """One format at one size. `pictures` are PNG files."""

    format: str
    width: int
    height: int
    findings: list[Finding] = field(default_factory=list)
    measurements: dict[str, Any] = field(default_factory=dict)
    pictures: dict[str, bytes] = field(default_factory=dict, repr=False)

    @property
    def ok(self) -> bool:
        return all(finding.severity != ERROR for finding in self.findings)


def name_of(case: Case) -> str:
    return f"{case.format} {case.width}x{case.height}"


def result_of(case: Case) -> str:
    return "FAIL" if not case.ok else "warn" if any(f.severity == WARNING for f in case.findings) else "ok"


def cells_of(case: Case) -> list[str]:
    """Under `COLUMNS`."""
    found = case.measurements
    psnr = found.get("psnr", {})
    picture = "/".join("exact" if value is None else f"{value:.0f} dB" for value in psnr.values())
    cells = [
        *name_of(case).rsplit(" ", 1),
        ",".join(map(str, found.get("bytesperline", ()))),
        found.get("fps"),
        found.get("dropped"),
        "exact" if psnr and set(psnr.values()) == {None} else picture,
        None if found.get("latency_ms") is None else f"{found['latency_ms']:g} ms",
        result_of(case),
    ]
    return ["-" if cell in (None, "") else str(cell) for cell in cells]

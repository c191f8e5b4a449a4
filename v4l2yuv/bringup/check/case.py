"""The result of checking one format at one size, and its row in a table."""

import io
from dataclasses import dataclass, field
from typing import TypedDict

from v4l2yuv.bringup.check.findings import ERROR, WARNING, Finding
from v4l2yuv.decode.arrays import Array

COLUMNS = ("format", "size", "stride", "fps", "dropped", "picture", "latency", "result")
_THUMBNAIL = (240, 180)


def thumbnail(image: Array) -> bytes:
    """Return a small PNG file of an RGB image."""
    from PIL import Image

    step = len(image) // 720 + 1
    picture = Image.fromarray(image[::step, ::step])
    picture.thumbnail(_THUMBNAIL)
    picture.save(file := io.BytesIO(), "png", compress_level=1)
    return file.getvalue()


class Measurements(TypedDict, total=False):
    """What was measured in a case, as far as it got. docs/bringup.md explains each."""

    bytesperline: tuple[int, ...]
    sizeimage: tuple[int, ...]
    colorimetry: str
    frames: int
    dropped: int
    fps: float | None
    intervals_ms: list[float]
    psnr: dict[str, float | None]
    lost: int
    repeated: int
    torn: int
    latency_ms: float | None


@dataclass
class Case:
    """The findings and measurements of one format at one size. `pictures` are PNG files, by name."""

    format: str
    width: int
    height: int
    findings: list[Finding] = field(default_factory=list)
    measurements: Measurements = field(default_factory=lambda: Measurements())
    pictures: dict[str, bytes] = field(default_factory=dict, repr=False)

    @property
    def ok(self) -> bool:
        """Whether no finding is an error."""
        return all(finding.severity != ERROR for finding in self.findings)


def name_of(case: Case) -> str:
    """Return a name such as "NV12 640x480"."""
    return f"{case.format} {case.width}x{case.height}"


def result_of(case: Case) -> str:
    """Return "FAIL", "warn" or "ok"."""
    return "FAIL" if not case.ok else "warn" if any(f.severity == WARNING for f in case.findings) else "ok"


def cells_of(case: Case) -> list[str]:
    """Return a case's row, with a text for each of `COLUMNS`."""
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

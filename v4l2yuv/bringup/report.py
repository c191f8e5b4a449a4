"""A check's result, and its forms: text, JSON and JUnit XML. docs/bringup.md has the JSON's format."""

from __future__ import annotations

import dataclasses
import io
import json
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from ..decode.arrays import Array
from .findings import ERROR, INFO, WARNING, Finding

VERSION = 1
_THUMBNAIL = (240, 180)
COLUMNS = ("format", "size", "stride", "fps", "dropped", "picture", "latency", "result")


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

    def _name(self) -> str:
        return f"{self.format} {self.width}x{self.height}"

    def _result(self) -> str:
        return (
            "FAIL" if not self.ok else "warn" if any(f.severity == WARNING for f in self.findings) else "ok"
        )

    def _cells(self) -> list[str]:
        """Under `COLUMNS`."""
        found = self.measurements
        psnr = found.get("psnr", {})
        picture = "/".join("exact" if value is None else f"{value:.0f} dB" for value in psnr.values())
        cells = [
            *self._name().rsplit(" ", 1),
            ",".join(map(str, found.get("bytesperline", ()))),
            found.get("fps"),
            found.get("dropped"),
            "exact" if psnr and set(psnr.values()) == {None} else picture,
            None if found.get("latency_ms") is None else f"{found['latency_ms']:g} ms",
            self._result(),
        ]
        return ["-" if cell in (None, "") else str(cell) for cell in cells]


@dataclass(repr=False)
class Report:
    """`device` has the node's path, name, driver and bus. `str()` gives the terminal's table."""

    device: dict[str, str]
    cases: list[Case] = field(default_factory=list)

    @property
    def findings(self) -> list[Finding]:
        return [finding for case in self.cases for finding in case.findings]

    @property
    def ok(self) -> bool:
        """Whether no finding is an error."""
        return all(case.ok for case in self.cases)

    def __bool__(self) -> bool:
        return self.ok

    def _title(self) -> str:
        return "{path} ({name}), driver {driver}, bus {bus}".format(**self.device)

    def _summary(self) -> str:
        failed, warned = (sum(case._result() == word for case in self.cases) for word in ("FAIL", "warn"))
        return f"{len(self.cases)} checked, {failed} failed, {warned} with warnings."

    def __repr__(self) -> str:
        rows = [list(COLUMNS), *(case._cells() for case in self.cases)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [self._title(), *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
        where: dict[Finding, list[str]] = {}
        for case in self.cases:
            for finding in case.findings:
                where.setdefault(finding, []).append(case._name())
        for finding, names in where.items():
            more = f" and {len(names) - 3} more" if len(names) > 3 else ""
            lines += [
                "",
                f"{finding.severity} {finding.id} in {', '.join(names[:3])}{more}",
                f"  {finding.evidence}",
            ]
            lines += [f"  Try: {finding.advice}"] * (finding.severity != INFO)
        return "\n".join([*lines, "", self._summary()])

    def json(self) -> str:
        cases = [
            {
                "format": c.format,
                "width": c.width,
                "height": c.height,
                "ok": c.ok,
                "measurements": c.measurements,
            }
            | {"findings": list(map(dataclasses.asdict, c.findings))}
            for c in self.cases
        ]
        return (
            json.dumps({"version": VERSION, "device": self.device, "ok": self.ok, "cases": cases}, indent=2)
            + "\n"
        )

    def junit(self) -> str:
        root = ElementTree.Element("testsuites")
        counts = {"tests": str(len(self.cases)), "failures": str(sum(not case.ok for case in self.cases))}
        suite = ElementTree.SubElement(root, "testsuite", counts, name=self._title())
        for case in self.cases:
            element = ElementTree.SubElement(suite, "testcase", classname="v4l2yuv.check", name=case._name())
            if errors := [finding for finding in case.findings if finding.severity == ERROR]:
                failure = ElementTree.SubElement(
                    element, "failure", type=errors[0].id, message=errors[0].evidence
                )
                failure.text = "\n".join(map(str, errors))
            ElementTree.SubElement(element, "system-out").text = "\n".join(map(str, case.findings))
        ElementTree.indent(root)
        return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"

    def html(self) -> str:
        """One self-contained page."""
        from .page import page

        return page(self)

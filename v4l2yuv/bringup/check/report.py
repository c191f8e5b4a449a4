"""A check's result, and its forms: text, JSON and JUnit XML. docs/bringup.md has the JSON's format."""

import dataclasses
import json
from dataclasses import dataclass, field
from xml.etree import ElementTree

from v4l2yuv.bringup.check.case import COLUMNS, Case, cells_of, name_of, result_of
from v4l2yuv.bringup.check.findings import ERROR, INFO, Finding
from v4l2yuv.bringup.check.page import page
from v4l2yuv.formats.layout import heading

VERSION = 1


@dataclass(repr=False)
class Report:
    """The result of `check`. It is true if it is `ok`, and prints as the terminal's table.

    `device` has the node's path, name, driver and bus. `cases` has one entry for each format and size, with
    its `format`, `width`, `height`, `ok`, `findings` and `measurements`.
    """

    device: dict[str, str]
    cases: list[Case] = field(default_factory=list)

    @property
    def findings(self) -> list[Finding]:
        """The findings of all cases."""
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
        failed, warned = (sum(result_of(case) == word for case in self.cases) for word in ("FAIL", "warn"))
        return f"{len(self.cases)} checked, {failed} failed, {warned} with warnings."

    def __repr__(self) -> str:
        rows = [list(COLUMNS), *(cells_of(case) for case in self.cases)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [self._title(), *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
        where: dict[Finding, list[str]] = {}
        for case in self.cases:
            for finding in case.findings:
                where.setdefault(finding, []).append(name_of(case))
        for finding, names in where.items():
            more = f" and {len(names) - 3} more" if len(names) > 3 else ""
            lines += ["", f"{finding.severity} {finding.id} in {', '.join(names[:3])}{more}"]
            lines.append(f"  {finding.evidence}")
            if finding.severity != INFO:
                lines.append(f"  Try: {finding.advice}")
        return "\n".join([*lines, "", self._summary()])

    def json(self) -> str:
        """Return the report as JSON, to whose format later releases only add."""
        cases = [
            {**heading(c), "ok": c.ok, "measurements": c.measurements}
            | {"findings": list(map(dataclasses.asdict, c.findings))}
            for c in self.cases
        ]
        content = {"version": VERSION, "device": self.device, "ok": self.ok, "cases": cases}
        return json.dumps(content, indent=2) + "\n"

    def junit(self) -> str:
        """Return the report as JUnit XML, with a test case for each format and size."""
        root = ElementTree.Element("testsuites")
        counts = {"tests": str(len(self.cases)), "failures": str(sum(not case.ok for case in self.cases))}
        suite = ElementTree.SubElement(root, "testsuite", counts, name=self._title())
        for case in self.cases:
            element = ElementTree.SubElement(suite, "testcase", classname="v4l2yuv.check", name=name_of(case))
            if errors := [finding for finding in case.findings if finding.severity == ERROR]:
                first = errors[0]
                failure = ElementTree.SubElement(element, "failure", type=first.id, message=first.evidence)
                failure.text = "\n".join(map(str, errors))
            ElementTree.SubElement(element, "system-out").text = "\n".join(map(str, case.findings))
        ElementTree.indent(root)
        return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"

    def html(self) -> str:
        """Return the report as one self-contained HTML page, with pictures."""
        return page(self._title(), self._summary(), self.cases)

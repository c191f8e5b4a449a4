"""Renders a report as one HTML page that needs nothing else. Every text in it is escaped."""

import base64
from html import escape

from v4l2yuv.bringup.check.case import COLUMNS, Case, cells_of, name_of, result_of

_STYLE = """
:root { color-scheme: light dark; font: 15px/1.4 system-ui, sans-serif; }
body { max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.4rem; } h2 { font-size: 1.1rem; margin: 1.6rem 0 .5rem; }
.table { overflow-x: auto; } table { border-collapse: collapse; }
th, td { padding: .15rem 1.2rem .15rem 0; text-align: left; white-space: nowrap; }
tr { border-bottom: 1px solid #8884; }
.figures { display: flex; flex-wrap: wrap; gap: 1rem; } figure { margin: 0; }
figcaption, .info { color: #777; } figcaption { font-size: .85rem; }
img, svg { display: block; outline: 1px solid #8886; }
.FAIL, .error { color: #d32f2f; } .warn, .warning { color: #b26a00; } .ok { color: #2e8540; }
"""
_CAPTIONS = {"picture": "Captured", "difference": "Difference from the expected, times 4"}


def _figure(content: str, caption: str) -> str:
    return f"<figure>{content}<figcaption>{escape(caption)}</figcaption></figure>"


def _plot(intervals: list[float]) -> str:
    """Draw the frame intervals as an SVG bar chart."""
    top, step = max(*intervals, 0.001) * 1.15, 240 / len(intervals)
    bars = "".join(
        f'<rect x="{(index + 0.1) * step:.2f}" y="{120 - height:.1f}" '
        f'width="{step * 0.8:.2f}" height="{height:.1f}"/>'
        for index, height in enumerate(120 * max(value, 0) / top for value in intervals)
    )
    svg = f'<svg width="240" height="120" role="img" aria-label="Frame intervals" fill="#4a7fb5">{bars}</svg>'
    return _figure(svg, f"Frame intervals, {min(intervals):g} to {max(intervals):g} ms")


def _section(number: int, case: Case) -> str:
    """Render a case's findings and pictures."""
    figures = []
    for name, caption in _CAPTIONS.items():
        if png := case.pictures.get(name):
            url = f"data:image/png;base64,{base64.b64encode(png).decode()}"
            figures.append(_figure(f'<img alt="{caption}" src="{url}">', caption))
    if intervals := case.measurements.get("intervals_ms"):
        figures.append(_plot(intervals))
    findings = "".join(
        f'<li><b class="{f.severity}">{f.severity} {f.id}</b>: {escape(f.evidence)} '
        f"<i>{escape(f.advice)}</i></li>"
        for f in case.findings
    )
    title = f'{escape(name_of(case))} <span class="{result_of(case)}">{result_of(case)}</span>'
    body = f'<ul>{findings}</ul><div class="figures">{"".join(figures)}</div>'
    return f'<section id="case{number}"><h2>{title}</h2>{body}</section>'


def _row(number: int, case: Case) -> str:
    """Render a case's row of the table."""
    name, *cells, result = map(escape, cells_of(case))
    middle = "".join(f"<td>{cell}</td>" for cell in cells)
    ids = ", ".join(finding.id for finding in case.findings)
    link = f'<a href="#case{number}">{name}</a>'
    return f'<tr><td>{link}</td>{middle}<td class="{result}">{result}</td><td>{ids}</td></tr>'


def page(title: str, summary: str, cases: list[Case]) -> str:
    """Render the page: the table, and then a section for each case, the failed ones first."""
    title, numbered = escape(title), list(enumerate(cases))
    header = "".join(f"<th>{name}</th>" for name in (*COLUMNS, "findings"))
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; """
        """style-src 'unsafe-inline'">""",
        f"<title>v4l2yuv check: {title}</title><style>{_STYLE}</style>",
        f'<h1>{title}</h1><p class="{"ok" if all(case.ok for case in cases) else "FAIL"}">{summary}</p>',
        f'<div class="table"><table><tr>{header}</tr>',
        *(_row(*entry) for entry in numbered),
        "</table></div>",
        *(_section(*entry) for entry in sorted(numbered, key=lambda entry: entry[1].ok)),
        "</html>\n",
    ]
    return "\n".join(parts)

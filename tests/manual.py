"""Finds the manual's examples, and generates its table of formats."""

import json
import re
from typing import NamedTuple

from support import INDEX, ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FORMATS_PAGE = ROOT / "docs/formats.md"
_TABLE_START = "| Format | Fourcc |"


class Example(NamedTuple):
    """A code block of the manual.

    `place` says where it runs. It comes from the HTML comment before the block, which begins with "guest",
    "webcam", "models" or "not run", and is otherwise "host".
    """

    place: str
    language: str
    text: str


def examples(page):
    """Returns a page's code blocks, apart from those of plain text and JSON."""
    pattern = r"(?:<!-- (guest|webcam|models|not run)\b[^\n]*-->\n)?```(\w+)\n(.*?)```"
    return [
        Example(place or "host", language, text)
        for place, language, text in re.findall(pattern, page.read_text(), re.S)
        if language not in ("text", "json")
    ]


def page_with_format_table():
    """Returns the text of docs/formats.md with its table, which ends the page, generated afresh."""
    lines = [
        f"{_TABLE_START} Bits | Sampling | Order | Buffers | Tile | Stride, rows | Confirmed by |",
        "|---" * 9 + "|",
    ]
    for row in json.loads(command("formats", "--json").stdout):
        cells = [
            *(row[key] for key in ("name", "fourcc", "bits", "subsampling")),
            row["order"].replace("|", " / "),
            row["memory_planes"],
            row["tile"] or "",
            f"{row['stride_align']}, {row['height_align']}",
            INDEX[row["name"]]["confirmed_by"].replace(" ", ", "),
        ]
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return FORMATS_PAGE.read_text().partition(_TABLE_START)[0] + "\n".join(lines) + "\n"


def write_format_table():
    FORMATS_PAGE.write_text(page_with_format_table())

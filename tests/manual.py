"""The manual's examples, and the table of formats that is generated for it."""

import json
import re
from typing import NamedTuple

from support import INDEX, ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FORMATS_PAGE = ROOT / "docs/formats.md"
_TABLE_START = "| Format | Fourcc |"


class Example(NamedTuple):
    """`place` is from the comment before it: "guest", "webcam", "not run", or else "host"."""

    place: str
    language: str
    text: str


def examples(page):
    blocks = re.findall(
        r"(?:<!-- (guest|webcam|not run)\b[^\n]*-->\n)?```(\w+)\n(.*?)```", page.read_text(), re.S
    )
    return [Example(place or "host", *rest) for place, *rest in blocks if rest[0] not in ("text", "json")]


def page_with_format_table():
    """The table is the end of the page."""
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

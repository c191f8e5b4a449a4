"""Helpers for the text of messages."""

import re

# Control characters but for tab and newline, those that reorder text, and bytes that are not Unicode.
_UNSAFE = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Escape the characters that a terminal would obey. The names of files and devices may hold them."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], text)


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as "1 frame" or "2 frames"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"

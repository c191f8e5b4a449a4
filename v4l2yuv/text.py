"""Names come from files and devices, and a terminal obeys some of the characters that they may hold."""

import re

# Control characters but for tab and newline, those that reorder text, and bytes that are no Unicode.
_UNSAFE = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """With those spelt out as Python does."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], text)

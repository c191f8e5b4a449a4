"""Parses picture sizes as people write them."""

import re

# "p" sizes as televisions have them, and FFmpeg's abbreviations.
NAMED = {
    "144p": (256, 144), "240p": (426, 240), "360p": (640, 360), "480p": (640, 480), "540p": (960, 540),
    "576p": (720, 576), "720p": (1280, 720), "1080p": (1920, 1080), "1440p": (2560, 1440),
    "2160p": (3840, 2160), "4320p": (7680, 4320), "480i": (720, 480), "576i": (720, 576),
    "1080i": (1920, 1080), "hd480": (852, 480), "hd720": (1280, 720), "hd1080": (1920, 1080),
    "fhd": (1920, 1080), "uhd": (3840, 2160), "uhd2160": (3840, 2160), "uhd4320": (7680, 4320),
    "2kdci": (2048, 1080), "4kdci": (4096, 2160), "ntsc": (720, 480), "pal": (720, 576),
    "sqcif": (128, 96), "qcif": (176, 144), "cif": (352, 288), "4cif": (704, 576), "16cif": (1408, 1152),
    "qqvga": (160, 120), "qvga": (320, 240), "hvga": (480, 320), "vga": (640, 480), "svga": (800, 600),
    "xga": (1024, 768), "sxga": (1280, 1024), "uxga": (1600, 1200), "qxga": (2048, 1536),
    "wuxga": (1920, 1200), "nhd": (640, 360), "wqhd": (2560, 1440),
}  # fmt: skip
# Cameras and FFmpeg mean different sizes by these.
DISPUTED = {
    "2k": "1920x1080, 2048x1080 or 2560x1440",
    "4k": "3840x2160 or 4096x2160",
    "hd": "1280x720 or 1920x1080",
    "qhd": "960x540 or 2560x1440",
}
_NUMBERS = re.compile(r"(\d{1,12})\s*[x\u00d7*,:]\s*(\d{1,12})", re.ASCII)


def size_of_text(text: str) -> tuple[int, int] | None:
    """The (width, height) that a text such as "640x480" or "720p" means, or None."""
    text = text.strip().lower()
    match = _NUMBERS.fullmatch(text)
    return (int(match[1]), int(match[2])) if match else NAMED.get(text)

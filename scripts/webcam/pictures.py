"""The webcam's picture, eight bars at 75%, in each of its formats. None of this uses v4l2yuv."""

import functools
import io
import re

from webcam.switches import Switches

# White, yellow, cyan, green, magenta, red, blue, black.
_BARS = [(1, 1, 1), (1, 1, 0), (0, 1, 1), (0, 1, 0), (1, 0, 1), (1, 0, 0), (0, 0, 1), (0, 0, 0)]


def _colours(width: int, brightness: int) -> list[tuple[int, ...]]:
    """Returns one row of the bars, as RGB pixels."""
    bars = [tuple(max(191 * on + brightness, 0) for on in bar) for bar in _BARS]
    return [colour for colour in bars for _ in range(width // 8)]


@functools.cache
def _codes(colour: tuple[int, ...], bt709: bool) -> tuple[int, int, int]:
    """Converts an RGB pixel to limited-range Y, Cb and Cr."""
    (red, green, blue), (kr, kb) = colour, (0.2126, 0.0722) if bt709 else (0.299, 0.114)
    y = kr * red + (1 - kr - kb) * green + kb * blue
    cb, cr = (round(128 + 112 * (side - y) / (1 - k) / 255) for side, k in ((blue, kb), (red, kr)))
    return round(16 + 219 * y / 255), cb, cr


@functools.lru_cache(4)
def yuyv(width: int, height: int, brightness: int, switches: Switches) -> bytes:
    pairs = (_codes(colour, switches.bt709) for colour in _colours(width, brightness)[::2])
    return b"".join(bytes([y, cb, y, cr]) for y, cb, cr in pairs) * height


def _bare(data: bytes) -> bytes:
    """Rewrites a JPEG as some webcams send it.

    It has no Huffman tables, zeros before each restart marker, fill bytes before the end and zeros after it.
    """
    scan = data.index(b"\xff\xda")
    # The restart interval comes after the tables.
    head = data[: data.index(b"\xff\xc4")] + data[data.index(b"\xff\xdd") : scan]
    return head + re.sub(b"(?=\xff[\xd0-\xd7])", b"\0\0\0", data[scan:-2]) + b"\xff\xff\xff\xd9" + bytes(9)


@functools.lru_cache(4)
def jpeg(width: int, height: int, brightness: int, switches: Switches) -> bytes:
    """Returns a 4:2:2 JPEG, in JPEG's own matrix and range whatever the colour descriptor says."""
    from PIL import Image

    rows = -(-height // 16) * 16 if switches.tall_jpeg else height
    row = b"".join(map(bytes, _colours(width, brightness)))
    restarts = {"restart_marker_rows": 1} if switches.bare_jpeg else {}
    image, file = Image.frombytes("RGB", (width, rows), row * rows), io.BytesIO()
    image.save(file, "jpeg", quality=95, subsampling="4:2:2", **restarts)
    data = _bare(file.getvalue()) if switches.bare_jpeg else file.getvalue()
    return data.replace(b"\xff\xdb", b"\0\xff\xdb", 1) if switches.spare_byte else data


def _golomb(*values: int) -> str:
    """Returns the unsigned Exp-Golomb codes of the values, as a string of bits."""
    return "".join(f"{value + 1:b}".zfill(2 * (value + 1).bit_length() - 1) for value in values)


def _packed(bits: str) -> bytes:
    """Packs a string of bits into bytes, padded with zeros."""
    size = -(-len(bits) // 8)
    return int(bits.ljust(8 * size, "0"), 2).to_bytes(size, "big")


def _nal(header: int, body: bytes) -> bytes:
    """Returns a NAL unit with its start code and emulation prevention bytes."""
    return b"\0\0\0\1" + bytes([header]) + re.sub(b"\0\0(?=[\0-\3])", b"\0\0\3", body)


def h264(width: int, height: int, number: int, switches: Switches) -> bytes:
    """Returns frame `number` of a Baseline H.264 stream.

    Frame 0 has the parameter sets and the picture, in I_PCM macroblocks. The others repeat it.
    """
    across, down = width // 16, -(-height // 16)
    if number:
        # A P slice in which every macroblock is skipped.
        head = f"{_golomb(0, 5, 0)}{number % 256:08b}000{_golomb(0, 1)}"
        return _nal(0x41, _packed(f"{head}{_golomb(across * down)}1"))
    crop = f"1{_golomb(0, 0, 0, (16 * down - height) // 2)}"
    sps = b"\x42\xc0\x28" + _packed(f"{_golomb(0, 4, 2, 1)}0{_golomb(across - 1, down - 1)}11{crop}01")
    pps = _packed(f"{_golomb(0, 0)}00{_golomb(0, 0, 0)}000{_golomb(0, 0, 0)}1001")
    y, cb, cr = map(bytes, zip(*(_codes(c, switches.bt709) for c in _colours(width, 0)), strict=True))
    spans = [slice(16 * column, 16 * column + 16) for column in range(across)]
    blocks = [y[span] * 16 + cb[span][::2] * 8 + cr[span][::2] * 8 for span in spans]
    pcm = _golomb(25)
    head = _packed(f"{_golomb(0, 7, 0)}{0:08b}{_golomb(0)}00{_golomb(0, 1)}{pcm}")
    return _nal(0x67, sps) + _nal(0x68, pps) + _nal(0x65, head + _packed(pcm).join(blocks * down) + b"\x80")

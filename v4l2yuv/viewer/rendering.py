"""What the page shows of a frame: its picture, its components, their histograms, and one pixel's bytes."""

import io
import math
from typing import Any

import numpy as np

from v4l2yuv.decode.arrays import YUV, Array
from v4l2yuv.decode.conversion import reading
from v4l2yuv.decode.frame import Frame
from v4l2yuv.decode.pipeline import description, fields
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.files import images
from v4l2yuv.formats import sample_offsets
from v4l2yuv.formats.bayer import visible_pattern
from v4l2yuv.formats.colorimetry import code_scale, effective_colorimetry
from v4l2yuv.formats.model import bits_of, descriptor_of, traits

# What a browser's canvas and a JPEG both hold.
MOST_SIDE, MOST_PIXELS = 16384, 8192 * 8192
_LIVE_SAMPLES = 150_000


def require_showable(width: int, height: int) -> None:
    if max(width, height) > MOST_SIDE or width * height > MOST_PIXELS:
        raise LayoutError(
            f"{width}x{height} is more than the page can show: {MOST_SIDE} a side, 64 megapixels."
        )


def channels(frame: Frame) -> list[str]:
    kind = traits(frame.layout.format)
    if kind.raw:
        return ["Picture", *["Developed"] * kind.is_bayer, "Codes", "Stretched"]
    return ["Picture", *(YUV if kind.has_luma else "RGB")]


def _components(frame: Frame) -> dict[str, Array]:
    """Stored codes, each at its own resolution."""
    kind = traits(frame.layout.format)
    if kind.raw:
        return {"Codes": images.codes_of(frame)}
    if kind.has_luma:
        return dict(zip(YUV, frame.yuv(), strict=True))
    whole = frame.convert(frame.layout.format) if fields.are_sequential(frame.layout, frame.field) else frame
    found = reading.components(whole.layout, whole.buffers, True)
    return {name: found[name] for name in "RGB"}


def image(frame: Frame, channel: str) -> Array:
    """RGB, or a plane of grey."""
    format, (width, height) = frame.layout.format, frame.layout.visible.size
    require_showable(width, height)
    if channel not in channels(frame):
        raise UsageError(f"{format} has no channel {channel!r}.")
    if channel in ("Picture", "Developed"):
        return frame.rgb() if channel == "Picture" else frame.develop()
    codes = _components(frame)["Codes" if channel == "Stretched" else channel][:, :width]
    if channel == "Stretched":
        low, high = np.percentile(codes[:: len(codes) // 200 | 1, :: width // 200 | 1], (0.5, 99.5))
        return (
            ((codes - np.float32(low)) * np.float32(255 / max(high - low, 1))).clip(0, 255).astype(np.uint8)
        )
    more = bits_of(format, channel) - 8
    plane: Array = (codes >> more if more > 0 else codes << -more).astype(np.uint8, copy=False)
    if plane.shape != (height, width):
        end = description.of_layout(frame.layout, frame.colorimetry, frame.field)
        for axis, samples in zip((1, 0), (each.samples() for each in end.axes(channel)), strict=True):
            plane = plane.take(samples - samples.min(), axis, mode="clip")
    return plane


def encoded(picture: Array, *, exact: bool) -> tuple[bytes, str]:
    """With its media type. A JPEG is ten times as quick to make and to send."""
    from PIL import Image

    if not exact:
        try:
            from simplejpeg import encode_jpeg
        except ImportError:
            pass
        else:
            is_grey, rows = picture.ndim == 2, np.ascontiguousarray(np.atleast_3d(picture))
            return encode_jpeg(
                rows, 88, "GRAY" if is_grey else "RGB", "Gray" if is_grey else "420", True
            ), "image/jpeg"
    Image.fromarray(picture).save(
        file := io.BytesIO(), "png" if exact else "jpeg", compress_level=1, quality=88
    )
    return file.getvalue(), "image/png" if exact else "image/jpeg"


def histogram(frame: Frame, *, exact: bool) -> list[dict[str, Any]]:
    """`low` and `high` are the shares of the codes that lie at or beyond each end of the range."""
    format, found = frame.layout.format, []
    colours = effective_colorimetry(format, frame.colorimetry)
    for name, plane in _components(frame).items():
        bits, step = bits_of(format, name), 1 if exact else math.isqrt(plane.size // _LIVE_SAMPLES) | 1
        counts = np.bincount(plane[::step, ::step].ravel(), minlength=2**bits)
        zero, span = code_scale(colours, bits, chroma=name in description.CHROMA)
        least, most = (
            (zero - span / 2, zero + span / 2) if name in description.CHROMA else (zero, zero + span)
        )
        low, high = counts[: math.floor(least) + 1].sum(), counts[min(math.ceil(most), 2**bits - 1) :].sum()
        bins = counts.reshape(min(len(counts), 256), -1).sum(1).tolist()
        found.append({"name": name, "bins": bins, "low": low / counts.sum(), "high": high / counts.sum()})
    return found


def probe(frame: Frame, x: int, y: int) -> dict[str, Any]:
    """A pixel's codes, read from the very bytes whose offsets in the frame are given."""
    layout, (width, height) = frame.layout, frame.layout.visible.size
    if not (0 <= x < width and 0 <= y < height):
        raise UsageError(f"{x}, {y} lies outside the {width}x{height} picture.")
    if not layout.planes:
        decoded = [
            {"name": n, "code": int(p[y, x]), "bytes": []} for n, p in zip(YUV, frame.yuv(), strict=True)
        ]
        return {"samples": decoded}
    end, samples = description.of_layout(layout, frame.colorimetry, frame.field), []
    for name in end.codings:
        index, (across, down) = descriptor_of(layout.format).plane_of(name) or 0, end.axes(name)
        row = int(down.samples()[y])
        row = (
            int(fields.stored_rows(layout, index, frame.field)[row])
            if fields.are_sequential(layout, frame.field)
            else row
        )
        pieces, buffer = (
            sample_offsets.pieces_of(layout, name, int(across.samples()[x]), row),
            layout.planes[index].buffer,
        )
        data, start = frame.buffers[buffer], sum(layout.sizeimage[:buffer])
        code = sum((data[byte - start] >> shift & (1 << bits) - 1) << at for byte, shift, bits, at in pieces)
        label = visible_pattern(layout)[y % 2 * 2 + x % 2] if traits(layout.format).is_bayer else name
        samples.append({"name": label, "code": code, "bytes": sorted({piece.byte for piece in pieces})})
    order = [*YUV, "Y2", *"RGBAX"]
    return {"samples": sorted(samples, key=lambda sample: order.index(str(sample["name"])))}


def described(frame: Frame) -> dict[str, Any]:
    width, height = frame.layout.visible.size
    return {
        "format": frame.layout.format.name,
        "width": width,
        "height": height,
        "colours": str(frame.colorimetry),
        "channels": channels(frame),
        "sequence": frame.sequence,
        "timestamp": frame.timestamp,
        "damage": frame.damage,
    }

"""Turns a frame into what the page gets: a picture, a file to save, histograms, and a pixel's samples."""

import contextlib
import io
import math
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from v4l2yuv.decode.arrays import CHROMA, YUV, Array
from v4l2yuv.decode.conversion.samples import read_components
from v4l2yuv.decode.frame import Frame
from v4l2yuv.decode.pipeline import description, fields
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.files import images, saving
from v4l2yuv.formats import sample_offsets
from v4l2yuv.formats.bayer import visible_pattern
from v4l2yuv.formats.colorimetry import code_scale, effective_colorimetry
from v4l2yuv.formats.model import bits_of, descriptor_of, traits

Json = dict[str, object]
# The largest picture that both a browser's canvas and a JPEG hold.
_MAX_SIDE, _MAX_PIXELS = 16384, 8192 * 8192
_PREVIEW_SAMPLES, _JPEG_QUALITY = 150_000, 88
_COMPONENT_ORDER = (*YUV, "Y2", *"RGBAX")


@dataclass(frozen=True, eq=False)
class SourceFrame:
    """A frame as a camera or a file source gives it to the page.

    `number` is its index in a file of `count` frames, or a camera source's running number for it. The rest is
    for files: `file_offset` is where its bytes start, if they are stored as they are; `note` tells of bytes
    that are left over; and `command` is the `v4l2yuv convert` line that gives this picture.
    """

    frame: Frame
    number: int
    count: int = 0
    file_offset: int | None = None
    note: str = ""
    command: str = ""

    def info(self) -> Json:
        """Return what the page is told with the frame's picture. `tight` is what empty form fields mean."""
        frame, layout = self.frame, self.frame.layout
        stride, size = layout.bytesperline[0], sum(layout.sizeimage)
        tight = {"stride": stride, "rows": layout.height, "frame_bytes": size}
        info: Json = {key: getattr(self, key) for key in ("number", "count", "note", "command")}
        info |= {key: getattr(frame, key) for key in ("sequence", "timestamp", "damage")}
        info |= {"format": layout.format.name, **layout.visible.size._asdict(), "tight": tight}
        return info | {"colorimetry": str(frame.colorimetry), "channels": channels(frame)}


def require_showable(width: int, height: int) -> None:
    """Raise `LayoutError` for a picture that is too large for the page."""
    if max(width, height) > _MAX_SIDE or width * height > _MAX_PIXELS:
        raise LayoutError(f"{width}x{height} is more than the page shows: {_MAX_SIDE} a side, 64 megapixels.")


def channels(frame: Frame) -> list[str]:
    """Return the names of the ways in which the page can show a frame. The first is always "Picture"."""
    kind = traits(frame.layout.format)
    if kind.raw:
        return ["Picture", *(["Developed"] if kind.is_bayer else []), "Codes", "Stretched"]
    return ["Picture", *(YUV if kind.has_luma else "RGB")]


def _components(frame: Frame) -> dict[str, Array]:
    """Return a frame's stored samples by channel, each at its own resolution."""
    kind = traits(frame.layout.format)
    if kind.raw:
        return {"Codes": images.codes_of(frame)}
    if kind.has_luma:
        return dict(zip(YUV, frame.yuv(), strict=True))
    # Converting to the same format interleaves sequential fields.
    whole = frame.convert(frame.layout.format) if fields.are_sequential(frame.layout, frame.field) else frame
    planes = read_components(whole.layout, whole.buffers, True)
    return {name: planes[name] for name in "RGB"}


def image(frame: Frame, channel: str) -> Array:
    """Render one of a frame's `channels` at full size, as 8-bit RGB or grey."""
    format, (width, height) = frame.layout.format, frame.layout.visible.size
    require_showable(width, height)
    if channel not in channels(frame):
        raise UsageError(f"{format} has no channel {channel!r}.")
    if channel in ("Picture", "Developed"):
        return frame.rgb() if channel == "Picture" else frame.develop()
    samples = _components(frame)["Codes" if channel == "Stretched" else channel][:, :width]
    if channel == "Stretched":
        low, high = np.percentile(samples[:: len(samples) // 200 | 1, :: width // 200 | 1], (0.5, 99.5))
        stretched: Array = (samples - np.float32(low)) * np.float32(255 / max(high - low, 1))
        return stretched.clip(0, 255).astype(np.uint8)
    shift = bits_of(format, channel) - 8
    plane: Array = (samples >> shift if shift > 0 else samples << -shift).astype(np.uint8, copy=False)
    if plane.shape != (height, width):
        # Repeat subsampled chroma, so that each pixel shows the sample that it uses.
        source = description.describe_layout(frame.layout, frame.colorimetry, frame.field)
        for axis, indices in zip((1, 0), (each.samples() for each in source.grid(channel)), strict=True):
            plane = plane.take(indices - indices.min(), axis, mode="clip")
    return plane


def encode(picture: Array, *, exact: bool) -> tuple[bytes, str]:
    """Return a picture as a PNG if it must be `exact`, or else as a JPEG, and the media type.

    A JPEG is ten times as quick to make and to send. simplejpeg, where installed, is quicker than Pillow.
    """
    from PIL import Image

    if not exact:
        with contextlib.suppress(ImportError):
            from simplejpeg import encode_jpeg

            colorspace, subsampling = ("GRAY", "Gray") if picture.ndim == 2 else ("RGB", "420")
            pixels = np.ascontiguousarray(np.atleast_3d(picture))
            return encode_jpeg(pixels, _JPEG_QUALITY, colorspace, subsampling, fastdct=True), "image/jpeg"
    kind, file = "png" if exact else "jpeg", io.BytesIO()
    Image.fromarray(picture).save(file, kind, compress_level=1, quality=_JPEG_QUALITY)
    return file.getvalue(), f"image/{kind}"


def snapshot(source: SourceFrame, kind: str, channel: str) -> tuple[bytes, str]:
    """Return a file and its name: a PNG of the channel, or for another `kind` a zip of dump and sidecar."""
    frame = source.frame
    number = source.number if source.count else frame.sequence or 0
    stem = "frame-{}-{}x{}-{}".format(number, *frame.layout.visible.size, frame.layout.format)
    if kind == "png" and channel in channels(frame)[1:]:
        return encode(image(frame, channel), exact=True)[0], f"{stem}-{channel}.png"
    with tempfile.TemporaryDirectory(prefix="v4l2yuv-") as folder:
        saving.save(path := Path(folder, f"{stem}.{'png' if kind == 'png' else 'raw'}"), frame)
        if kind != "png":
            files = list(Path(folder).iterdir())
            with zipfile.ZipFile(path := path.with_suffix(".zip"), "w") as archive:
                for each in files:
                    archive.write(each, each.name)
        return path.read_bytes(), path.name


def histogram(frame: Frame, *, exact: bool) -> list[Json]:
    """Return each component's histogram, of all samples if `exact` and otherwise of a sparse grid.

    `low` and `high` are the shares of samples that lie at or beyond either end of the nominal range.
    """
    format, found = frame.layout.format, list[Json]()
    colorimetry = effective_colorimetry(format, frame.colorimetry)
    for name, plane in _components(frame).items():
        bits, is_chroma = bits_of(format, name), name in CHROMA
        step = 1 if exact else math.isqrt(plane.size // _PREVIEW_SAMPLES) | 1
        counts = np.bincount(plane[::step, ::step].ravel(), minlength=2**bits)
        zero, span = code_scale(colorimetry, bits, chroma=is_chroma)
        least = zero - span / 2 if is_chroma else zero
        low = counts[: math.floor(least) + 1].sum() / counts.sum()
        high = counts[min(math.ceil(least + span), 2**bits - 1) :].sum() / counts.sum()
        bins = counts.reshape(min(len(counts), 256), -1).sum(1).tolist()
        found.append({"name": name, "bins": bins, "low": low, "high": high})
    return found


def probe(frame: Frame, x: int, y: int) -> list[Json]:
    """Return a pixel's samples: each one's name, its value, and the offsets of its bytes in the frame.

    The value is read from those very bytes, so the two cannot disagree. A JPEG's samples have no offsets.
    """
    layout, (width, height) = frame.layout, frame.layout.visible.size
    if not (0 <= x < width and 0 <= y < height):
        raise UsageError(f"{x}, {y} lies outside the {width}x{height} picture.")
    if not layout.planes:
        return [{"name": n, "code": int(p[y, x]), "bytes": []} for n, p in zip(YUV, frame.yuv(), strict=True)]
    source, samples = description.describe_layout(layout, frame.colorimetry, frame.field), list[Json]()
    for name in sorted(source.codings, key=_COMPONENT_ORDER.index):
        plane, (across, down) = descriptor_of(layout.format).plane_of(name) or 0, source.grid(name)
        column, row = int(across.samples()[x]), int(down.samples()[y])
        if fields.are_sequential(layout, frame.field):
            row = int(fields.stored_rows(layout, plane, frame.field)[row])
        pieces, buffer = sample_offsets.pieces_of(layout, name, column, row), layout.planes[plane].buffer
        data, start = frame.buffers[buffer], sum(layout.sizeimage[:buffer])
        value = sum((data[byte - start] >> shift) % 2**bits << at for byte, shift, bits, at in pieces)
        label = visible_pattern(layout)[y % 2 * 2 + x % 2] if traits(layout.format).is_bayer else name
        samples.append({"name": label, "code": value, "bytes": sorted({piece.byte for piece in pieces})})
    return samples

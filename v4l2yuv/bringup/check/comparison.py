"""Compares a captured frame with the picture that it should show, and names what went wrong with it."""

import contextlib
import itertools
import math
from collections.abc import Iterator

import numpy as np

from v4l2yuv.bringup.check.case import Case, thumbnail
from v4l2yuv.bringup.check.findings import Finding, finding
from v4l2yuv.bringup.diagnose.dump import Dump
from v4l2yuv.decode.arrays import YUV, Array
from v4l2yuv.decode.frame import Frame, payload_of
from v4l2yuv.decode.pipeline import matrices
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.colorimetry import MATRICES, RANGES, Colorimetry, code_scale
from v4l2yuv.formats.layout import Layout, strides_of
from v4l2yuv.formats.model import bits_of, descriptor_of, round_up, traits, variant
from v4l2yuv.formats.packings import lsb_aligned, msb_aligned
from v4l2yuv.patterns import chart, pictures

_POINTS = 3000
# In 8-bit codes. Generators round in their own ways, and some keep clear of 0 and 255.
_TOLERANCE = 3.5
_FLIPS = {"": (1, 1), "left to right": (1, -1), "upside down": (-1, 1), "both ways": (-1, -1)}


def _psnr(frame: Frame, image: Array) -> dict[str, float | None]:
    """Return each plane's PSNR against the image in the frame's own format, or None where it is exact."""
    format = frame.layout.format
    layout = Layout(format if frame.layout.planes else "YUV24", *frame.layout.visible.size)
    found: dict[str, float | None] = {}
    expected = Frame.from_rgb(layout, image, frame.colorimetry)
    for name, ours, theirs in zip(YUV, expected.yuv(), frame.yuv(), strict=True):
        error = float(np.mean((ours.astype(np.float32) - theirs) ** 2))
        white = (1 << bits_of(format, name)) - 1
        found[name] = round(10 * math.log10(white**2 / error), 1) if error else None
    return found


class ReferencePicture:
    """An 8-bit image, sampled at points where it is flat: there subsampling and filters change nothing.

    `usable` masks the pixels that may be sampled. `allowance` is the share of the points that may be wrong,
    as under a generator's logo.
    """

    def __init__(self, image: Array, usable: Array | None, allowance: float) -> None:
        height, width = image.shape[:2]
        y, x = (np.random.default_rng(0).random((2, 4 * _POINTS)) * [[height], [width]]).astype(int)
        centre, close = image[y, x].astype(np.int16), np.ones((len(y), 3), bool)
        pixels, reach = image.reshape(-1, 3), np.arange(-3, 4)[:, None]
        rows, columns = (y + reach).clip(0, height - 1) * width, (x + reach).clip(0, width - 1)
        for row, column in itertools.product(rows, columns):
            close &= abs(pixels.take(row + column, axis=0) - centre) <= 3
        flat = close.all(1) & (True if usable is None else usable[y, x])
        self._y, self._x = (np.array(v[flat] if flat.sum() > 50 else v)[:_POINTS] for v in (y, x))
        self._rgb = image[self._y, self._x] / 255
        self._allowance, self._size = allowance, (height, width)

    def samples(self, frame: Frame, flip: tuple[int, int] = (1, 1)) -> Array:
        """Return the frame's three codes at each point, on the 8-bit scale. -1 in `flip` reverses y or x."""
        format = frame.layout.format
        y = self._y if flip[0] > 0 else self._size[0] - 1 - self._y
        x = self._x if flip[1] > 0 else self._size[1] - 1 - self._x
        (luma, *chroma), (across, down) = frame.yuv(), format.subsampling
        codes = [luma[y, x], *(plane[y // down, x // across] for plane in chroma)]
        return np.array([c * 2.0 ** (8 - bits_of(format, name)) for c, name in zip(codes, YUV, strict=True)])

    def error(self, frame: Frame, codes: Array, colorimetry: Colorimetry) -> Array:
        """Return how far each code is beyond what rounding explains."""
        signal = matrices.yuv_from_rgb(colorimetry) @ self._rgb.T
        zero, span = np.array([code_scale(colorimetry, 8, chroma=name != "Y") for name in YUV]).T[..., None]
        format = frame.layout.format
        slack = np.array([[_TOLERANCE + 2 ** max(8 - bits_of(format, name), 0) - 1] for name in YUV])
        beyond: Array = (abs(codes - (signal * span + zero)) - slack).clip(0)
        return beyond[: 3 if traits(format).colour else 1]

    def under_text(self, codes: Array, error: Array) -> Array:
        """Mark the wrong points that lie under white text on black, such as vivid and many cameras draw."""
        grey = error.any(0) & (abs(codes[1:] - 128) <= 16).all(0)
        black, white = grey & (codes[0] <= 20), grey & (codes[0] >= 170)
        share = (black | white).mean()
        # In a picture without colour, any fault looks like that.
        is_text = 0.03 * share < white.mean() < 0.5 * share < 0.3 and np.ptp(self._rgb, axis=1).any()
        points: Array = (black | white) & is_text
        return points

    def passes(self, codes: Array, error: Array) -> bool:
        """Say whether few enough points are wrong, those under text aside."""
        return bool((error.any(0) & ~self.under_text(codes, error)).mean() <= self._allowance)

    def matches(self, frame: Frame, planes: slice = slice(None)) -> bool:
        """Say whether these planes of a frame show the picture."""
        codes = self.samples(frame)
        return self.passes(codes, self.error(frame, codes, frame.colorimetry)[planes])


def _explain_by_colours_or_flip(frame: Frame, reference: ReferencePicture) -> list[Finding] | None:
    """Find the fewest of a flip, swapped chroma and another colorimetry that make the frame right."""
    stated, candidates = frame.colorimetry, []
    for (how, flip), swapped in itertools.product(_FLIPS.items(), (False, True)):
        codes = reference.samples(frame, flip)[[0, 2, 1] if swapped else [0, 1, 2]]
        for true in itertools.starmap(Colorimetry, itertools.product(MATRICES, RANGES)):
            if not reference.passes(codes, error := reference.error(frame, codes, true)):
                continue
            found = [finding("flipped", f"The picture is flipped {how}.")] if how else []
            if swapped:
                found.append(finding("chroma-swapped", "Cb and Cr are in each other's places."))
            if true.range != stated.range:
                why = f"It reports {stated.range} range and gives {true.range}."
                found.append(finding("wrong-range", why))
            # A grey format has no matrix to report, and any weights of luma will do.
            if true.matrix != stated.matrix and traits(frame.layout.format).colour:
                found.append(finding("wrong-matrix", f"It reports {stated.matrix} and gives {true.matrix}."))
            candidates.append(((len(found), error.sum()), found))
    return min(candidates, key=lambda ranked: ranked[0])[1] if candidates else None


def _read_as(frame: Frame, **changes: object) -> Frame | None:
    """Read the same bytes in another layout, if that can exist. What they lack for it is zero."""
    old = frame.layout
    arguments = {"format": old.format, "bytesperline": strides_of(old), "visible": old.visible} | changes
    with contextlib.suppress(LayoutError):
        layout = Layout(width=old.width, height=old.height, **arguments)  # type: ignore[arg-type]
        parts = zip(payload_of(frame), layout.sizeimage, strict=True)
        return Frame(layout, [bytes(data).ljust(size, b"\0") for data, size in parts], frame.colorimetry)
    return None


def _explain_by_layout(frame: Frame, reference: ReferencePicture) -> Iterator[Finding]:
    """Yield the errors of bit alignment, stride or chroma offset that explain the frame, best first."""
    layout, format, luma = frame.layout, frame.layout.format, slice(1)
    packing, stride = descriptor_of(format).packing, layout.bytesperline[0]
    if packing in (msb_aligned(format.bits), lsb_aligned(format.bits)) and format.bits < 16:
        at_top = packing == msb_aligned(format.bits)
        opposite = lsb_aligned(format.bits) if at_top else msb_aligned(format.bits)
        other = _read_as(frame, format=variant(format, packing=opposite))
        if other and reference.matches(other, luma):
            where = ("bottom", "top") if at_top else ("top", "bottom")
            why = "The {} bits are at the {} of each word, not the {}.".format(format.bits, *where)
            yield finding("bits-misaligned", why)
    if not reference.matches(frame, luma):
        tight = Layout(format, layout.width, 1).bytesperline[0]
        guesses = [round_up(tight, 1 << n) for n in range(10)] + Dump(frame.buffers[0]).strides
        for guess in dict.fromkeys(guess for guess in guesses if guess != stride and guess < 4 * stride):
            if (other := _read_as(frame, bytesperline=guess)) and reference.matches(other, luma):
                why = f"bytesperline is {stride}, but the rows lie {guess} bytes apart."
                yield finding("wrong-stride", why)
        return
    if len(layout.planes) == 1:
        return
    offset = layout.planes[1].offset
    padded = (_read_as(frame, rows=round_up(layout.height + 1, 1 << n)) for n in range(1, 8))
    offsets = ([round_up(plane.offset, 1 << n) for plane in layout.planes] for n in (8, 12, 16))
    aligned = (_read_as(frame, offsets=each) for each in offsets)
    for other in () if descriptor_of(format).separate else itertools.chain(padded, aligned):
        if other and reference.matches(other):
            true = other.layout.planes[1].offset
            why = f"Chroma starts at byte {true}, after {true / stride:g} rows, not at {offset}."
            yield finding("chroma-misplaced", why)
    # Flat chroma may as well be a picture that has lost its colour.
    if np.ptp(frame.yuv()[1]):
        why = f"Luma is right, and the chroma at byte {offset} of its buffer is not this picture's."
        yield finding("chroma-misplaced", why)


def _causes(frame: Frame, reference: ReferencePicture) -> list[Finding]:
    """Name what is wrong with a frame. None of the findings is an error if it shows the picture."""
    codes = reference.samples(frame)
    error = reference.error(frame, codes, frame.colorimetry)
    if reference.passes(codes, error):
        overlay = finding("overlay", "Text covers part of the picture, which was not judged.")
        return [overlay] if reference.under_text(codes, error).mean() > 0.01 else []
    if (found := _explain_by_colours_or_flip(frame, reference)) is not None:
        return found
    if frame.layout.planes and (cause := next(_explain_by_layout(frame, reference), None)):
        return [cause]
    why = f"{error.any(0).mean():.0%} of the picture is not what was expected, for no reason that we know."
    return [finding("mismatch", why)]


def compare_with_pattern(case: Case, frames: list[Frame], name: str, *, explain: bool) -> Frame:
    """Measure the last wrong frame, or else the last, against a pattern, and return that frame.

    The case gets its PSNR and difference picture, and with `explain` the findings that say what is wrong.
    """
    size, is_chart = frames[0].layout.visible.size, pictures.parse(name)[0] == "chart"
    # A source may need a frame to settle. And a loop may show something else while its sender is late.
    judged = frames[1:] or frames
    numbers = {frame: chart.top_or_bottom(*chart.read_numbers(frame)) for frame in judged if is_chart}
    judged = [frame for frame in judged if numbers.get(frame) is not None] or judged
    image = pictures.pattern(name, size, dtype=np.uint8)
    usable, allowance = (chart.static_mask(*size), 0.03) if is_chart else (None, 0.15)
    reference = ReferencePicture(image, usable, allowance)
    frame = next((frame for frame in reversed(judged) if not reference.matches(frame)), judged[-1])
    if number := numbers.get(frame):
        image = pictures.pattern(name, size, number, dtype=np.uint8)
    case.measurements["psnr"] = psnr = _psnr(frame, image)
    if any(value is not None for value in psnr.values()):
        difference = abs(frame.rgb() - image.astype(np.int16))
        case.pictures["difference"] = thumbnail((difference * 4).clip(0, 255).astype(np.uint8))
        if explain:
            case.findings += _causes(frame, reference)
    return frame

"""Holds a captured frame to the picture that it should show, and names what went wrong with it."""

import contextlib
import itertools
import math
from collections.abc import Iterator

import numpy as np

from v4l2yuv.bringup.check.findings import Finding, finding
from v4l2yuv.bringup.diagnose.dump import Dump
from v4l2yuv.decode.arrays import YUV, Array
from v4l2yuv.decode.frame import Frame, payload_of
from v4l2yuv.decode.pipeline import matrices
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.colorimetry import MATRICES, RANGES, Colorimetry, code_scale
from v4l2yuv.formats.layout import Layout, strides_of
from v4l2yuv.formats.model import bits_of, descriptor_of, round_up, traits, variant
from v4l2yuv.formats.packings import low_words, words

_POINTS = 3000
# In 8-bit codes. Generators round in their own ways, and some keep clear of 0 and 255.
_TOLERANCE = 3.5
_FLIPS = {"": (1, 1), "left to right": (1, -1), "upside down": (-1, 1), "both ways": (-1, -1)}


def psnr(frame: Frame, image: Array) -> dict[str, float | None]:
    """For each plane, against the image in the frame's own format. None where they are the same."""
    format = frame.layout.format
    layout = Layout(format if frame.layout.planes else "YUV24", *frame.layout.visible.size)
    found: dict[str, float | None] = {}
    for name, ours, theirs in zip(
        YUV, Frame.from_rgb(layout, image, frame.colorimetry).yuv(), frame.yuv(), strict=True
    ):
        error = float(np.mean((ours.astype(np.float32) - theirs) ** 2))
        white = (1 << bits_of(format, name)) - 1
        found[name] = round(10 * math.log10(white**2 / error), 1) if error else None
    return found


class Reference:
    """An 8-bit image, at some places where it is flat: there subsampling and filters change nothing.

    `allowance` is the share of them that may be wrong, as under a generator's logo.
    """

    def __init__(self, image: Array, usable: Array | None, allowance: float) -> None:
        height, width = image.shape[:2]
        y, x = (np.random.default_rng(0).random((2, 4 * _POINTS)) * [[height], [width]]).astype(int)
        centre, close = image[y, x].astype(np.int16), np.ones((len(y), 3), bool)
        for dy, dx in itertools.product(range(-3, 4), repeat=2):
            near = image[(y + dy).clip(0, height - 1), (x + dx).clip(0, width - 1)]
            close &= abs(near - centre) <= 3
        flat = close.all(1) & (True if usable is None else usable[y, x])
        self._y, self._x = (np.array(v[flat] if flat.sum() > 50 else v)[:_POINTS] for v in (y, x))
        self._rgb, self._allowance, self._size = image[self._y, self._x] / 255, allowance, (height, width)

    def samples(self, frame: Frame, flip: tuple[int, int] = (1, 1)) -> Array:
        """The frame's three codes at each place, on the 8-bit scale."""
        format = frame.layout.format
        y, x = (
            v if way > 0 else side - 1 - v
            for v, way, side in zip((self._y, self._x), flip, self._size, strict=True)
        )
        (luma, *chroma), (across, down) = frame.yuv(), format.subsampling
        codes = [luma[y, x], *(plane[y // down, x // across] for plane in chroma)]
        return np.array([c * 2.0 ** (8 - bits_of(format, name)) for c, name in zip(codes, YUV, strict=True)])

    def error(self, frame: Frame, codes: Array, colorimetry: Colorimetry) -> Array:
        """How far each code is beyond what rounding explains."""
        signal = matrices.yuv_from_rgb(colorimetry) @ self._rgb.T
        zero, span = np.array([code_scale(colorimetry, 8, chroma=name != "Y") for name in YUV]).T[..., None]
        format = frame.layout.format
        slack = np.array([[_TOLERANCE + 2.0 ** (8 - bits_of(format, name)) - 1] for name in YUV]).clip(
            _TOLERANCE
        )
        beyond: Array = (abs(codes - (signal * span + zero)) - slack).clip(0)
        return beyond[: 3 if traits(format).colour else 1]

    def covered(self, codes: Array, error: Array) -> Array:
        """The wrong places that are under white text on black, such as vivid and many cameras draw."""
        grey = error.any(0) & (abs(codes[1:] - 128) <= 16).all(0)
        black, white = grey & (codes[0] <= 20), grey & (codes[0] >= 170)
        share = (black | white).mean()
        # In a picture without colour, any fault looks like that.
        is_text = np.ptp(self._rgb, axis=1).any() and 0.03 * share < white.mean() < 0.5 * share < 0.3
        places: Array = (black | white) & is_text
        return places

    def passes(self, codes: Array, error: Array) -> bool:
        return bool((error.any(0) & ~self.covered(codes, error)).mean() <= self._allowance)

    def matches(self, frame: Frame, planes: slice = slice(None)) -> bool:
        codes = self.samples(frame)
        return self.passes(codes, self.error(frame, codes, frame.colorimetry)[planes])


def _wrong_meaning(frame: Frame, reference: Reference) -> list[Finding] | None:
    """The fewest of flipping, swapping and other colorimetries that make the frame right."""
    stated, best = frame.colorimetry, None
    for (how, flip), swapped in itertools.product(_FLIPS.items(), (False, True)):
        codes = reference.samples(frame, flip)[[0, 2, 1] if swapped else [0, 1, 2]]
        for true in itertools.starmap(Colorimetry, itertools.product(MATRICES, RANGES)):
            if not reference.passes(codes, error := reference.error(frame, codes, true)):
                continue
            found = [finding("flipped", f"The picture is flipped {how}.")] if how else []
            found += [finding("chroma-swapped", "Cb and Cr are in each other's places.")] * swapped
            if true.range != stated.range:
                found.append(
                    finding("wrong-range", f"It reports {stated.range} range and gives {true.range}.")
                )
            # A grey format has no matrix to report, and any weights of luma will do.
            if true.matrix != stated.matrix and traits(frame.layout.format).colour:
                found.append(finding("wrong-matrix", f"It reports {stated.matrix} and gives {true.matrix}."))
            rank = len(found), error.sum()
            best = min(best or (rank, found), (rank, found), key=lambda entry: entry[0])
    return best[1] if best else None


def _read_as(frame: Frame, **changes: object) -> Frame | None:
    """The same bytes in another layout. What they lack for it is zero."""
    old = frame.layout
    strides = strides_of(old)
    arguments = {"format": old.format, "bytesperline": strides, "visible": old.visible} | changes
    with contextlib.suppress(LayoutError):
        layout = Layout(width=old.width, height=old.height, **arguments)  # type: ignore[arg-type]
        parts = zip(payload_of(frame), layout.sizeimage, strict=True)
        return Frame(layout, [bytes(data).ljust(size, b"\0") for data, size in parts], frame.colorimetry)
    return None


def _wrong_places(frame: Frame, reference: Reference) -> Iterator[Finding]:
    layout, format, luma = frame.layout, frame.layout.format, slice(1)
    packing, stride = descriptor_of(format).packing, layout.bytesperline[0]
    if packing in (words(format.bits), low_words(format.bits)) and format.bits < 16:
        at_top = packing == words(format.bits)
        other = _read_as(frame, format=variant(format, packing=(low_words if at_top else words)(format.bits)))
        if other and reference.matches(other, luma):
            where = ("bottom", "top") if at_top else ("top", "bottom")
            why = "The {} bits are at the {} of each word, not the {}.".format(format.bits, *where)
            yield finding("bits-misaligned", why)
    if not reference.matches(frame, luma):
        tight = Layout(format, layout.width, 1).bytesperline[0]
        guesses = [round_up(tight, 1 << n) for n in range(10)] + Dump(frame.buffers[0]).strides
        for guess in dict.fromkeys(guess for guess in guesses if guess != stride and guess < 4 * stride):
            if (other := _read_as(frame, bytesperline=guess)) and reference.matches(other, luma):
                yield finding(
                    "wrong-stride", f"bytesperline is {stride}, but the rows lie {guess} bytes apart."
                )
        return
    if len(layout.planes) == 1:
        return
    offset = layout.planes[1].offset
    places: list[dict[str, object]] = [{"rows": round_up(layout.height + 1, 1 << n)} for n in range(1, 8)]
    places += [
        {"offsets": [0, *(round_up(p.offset, 1 << n) for p in layout.planes[1:])]} for n in (8, 12, 16)
    ]
    for other in (_read_as(frame, **place) for place in places if not descriptor_of(format).separate):
        if other and reference.matches(other):
            true = other.layout.planes[1].offset
            why = f"Chroma starts at byte {true}, after {true / stride:g} rows, not at {offset}."
            yield finding("chroma-misplaced", why)
    # Flat chroma may as well be a picture that has lost its colour.
    if np.ptp(frame.yuv()[1]):
        why = f"Luma is right, and the chroma at byte {offset} of its buffer is not this picture's."
        yield finding("chroma-misplaced", why)


def causes(frame: Frame, reference: Reference) -> list[Finding]:
    """No error if the frame shows the picture."""
    codes = reference.samples(frame)
    error = reference.error(frame, codes, frame.colorimetry)
    if reference.passes(codes, error):
        overlay = finding("overlay", "Text covers part of the picture, which was not judged.")
        return [overlay] if reference.covered(codes, error).mean() > 0.01 else []
    if (found := _wrong_meaning(frame, reference)) is not None:
        return found
    if frame.layout.planes and (cause := next(_wrong_places(frame, reference), None)):
        return [cause]
    why = f"{error.any(0).mean():.0%} of the picture is not what was expected, for no reason that we know."
    return [finding("mismatch", why)]

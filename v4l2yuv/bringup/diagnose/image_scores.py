"""Measures of how much a reading of some bytes looks like a picture."""

import math

import numpy as np

from v4l2yuv.bringup.diagnose.dump import fractions
from v4l2yuv.decode.arrays import Array
from v4l2yuv.formats.model import PixelFormat, bits_of, traits

Planes = dict[str, Array]
_LINES = 48
_CLASSES = 18


def _points(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Places that have two neighbours above and to the left, and one to the right."""
    y, x = fractions()
    return 2 + (y * (shape[0] - 2)).astype(np.intp), 2 + (x * (shape[1] - 3)).astype(np.intp)


def is_measurable(planes: Planes, format: PixelFormat) -> bool:
    return bool(planes) and all(
        min(plane.shape) >= (8 if traits(format).is_bayer else 4) for plane in planes.values()
    )


class _Around:
    """A plane's samples at some places, and their neighbours'."""

    def __init__(self, plane: Array, y: Array, x: Array, bits: int) -> None:
        self._plane, self.y, self.x, self.bits, self.unit = plane, y, x, bits, 2.0 ** (8 - bits)
        self.here, self.left, self.up, self.corner = (self.at(*by) for by in ((0, 0), (0, 1), (1, 0), (1, 1)))
        low, high = np.minimum(self.left, self.up), np.maximum(self.left, self.up)
        self.surprise = self.here - (self.left + self.up - self.corner).clip(low, high)
        # A deep picture that was made of a shallow one has codes this far apart.
        gaps = np.diff(np.unique(self.here)) if bits > 8 else ()
        self.grain = min(int(np.min(gaps)), 1 << bits - 8) if len(gaps) > 8 else 1

    def at(self, up: int, left: int) -> Array:
        found: Array = self._plane[self.y - up, self.x - left].astype(np.int32)
        return found

    def far(self) -> list[Array]:
        """At distances that are whole groups in one packing or another."""
        return [self.at(min(n, len(self._plane) - 2), min(n, self._plane.shape[1] - 2)) for n in (4, 5, 6)]

    def rough(self, other: Array) -> float:
        """In 8-bit codes, with the steepest edges counting for less."""
        return float(np.sqrt(np.abs(self.here - other) * self.unit).mean() ** 2) + 0.02

    @property
    def edges(self) -> Array:
        found: Array = np.log2(1 + self.unit * np.abs([self.here - self.left, self.here - self.up])).ravel()
        return found

    def cost(self, surprise: Array | None = None) -> float:
        """The bits that a lossless coder would spend on a sample."""
        surprise, half = self.surprise if surprise is None else surprise, 1 << self.bits - 1
        size = np.frexp(np.abs((surprise + half & 2 * half - 1) - half) // self.grain)[1]
        busy = np.frexp((np.abs(self.left - self.corner) + np.abs(self.up - self.corner)) // self.grain)[1]
        counts = np.bincount(busy * _CLASSES + size, minlength=_CLASSES**2).reshape(-1, _CLASSES)
        chances = counts / counts.sum(1, keepdims=True).clip(1)
        return float((size.sum() - (counts * np.log2(chances.clip(1e-9))).sum()) / len(size))


def _cells(planes: Planes, format: PixelFormat) -> Planes:
    """A mosaic as its four colours, with G the first of its greens."""
    if not (pattern := traits(format).pattern):
        return planes
    height, width = (side // 2 * 2 for side in planes["Y"].shape)
    names = pattern[::-1].replace("G", "g", 1)[::-1]
    return {name: planes["Y"][at // 2 : height : 2, at % 2 : width : 2] for at, name in enumerate(names)}


def _sampled(planes: Planes, format: PixelFormat) -> dict[str, _Around]:
    return {name: _Around(p, *_points(p.shape), bits_of(format, name)) for name, p in planes.items()}


def _bits_a_pixel(planes: Planes, found: dict[str, _Around]) -> float:
    total = 0.0
    for name, each in found.items():
        cost = each.cost()
        if name in ("R", "B", "g") and "G" in found and cost > 0.01:
            share = 2.0 ** (each.bits - found["G"].bits)
            cost = min(cost, each.cost(each.surprise - (found["G"].surprise * share).astype(np.int32)))
        total += cost * planes[name].size
    return total


def bits_a_byte(planes: Planes, format: PixelFormat, length: int) -> float:
    """What it takes to code so many bytes as these planes. The right reading needs the fewest."""
    cells = _cells(planes, format)
    return _bits_a_pixel(cells, _sampled(cells, format)) / length


def _seam(plane: Array, unit: float) -> tuple[float, float]:
    """The sharpest break from one row to the next: against the rows near it, and how much of it breaks."""
    lines = plane[:, np.linspace(0, plane.shape[1] - 1, _LINES).astype(np.intp)].astype(np.float32) * unit
    steps = np.sqrt(np.abs(np.diff(lines, axis=0)))
    means = np.pad(steps.mean(1), 3, "reflect" if len(steps) > 3 else "edge")
    ratios = (means[3:-3] + 0.3) / (np.maximum(means[:-6] + means[1:-5], means[5:-1] + means[6:]) / 2 + 0.3)
    return math.log(ratios.max()), float(np.median(steps[ratios.argmax()]) / 8)


def _texture(each: _Around) -> dict[str, float]:
    across, down = each.rough(each.left), each.rough(each.up)
    slants = each.rough(each.corner), each.rough(each.at(1, -1))
    return {
        "rough": math.log(across + down),
        "shape": math.log(across / down),
        "comb_across": math.log(across / each.rough(each.at(0, 2))),
        "comb_down": math.log(down / each.rough(each.at(2, 0))),
        "slant": math.log(min(slants) / down),
        "skew": abs(math.log(slants[0] / slants[1])),
        "order": math.log((across + down) / each.rough(np.roll(each.here, 1))),
    }


def _correlation(a: Array, b: Array) -> float:
    a, b = a - a.mean(), b - b.mean()
    return float(a @ b / math.sqrt(float(a @ a) * float(b @ b) + 1e-6))


def _colour(cells: Planes, found: dict[str, _Around], format: PixelFormat) -> dict[str, float]:
    is_yuv = "Cb" in cells
    names = ("Cb", "Cr") if is_yuv else ("R", "B")
    a, b = (found[name] for name in names)
    if is_yuv:
        coarse = cells["Y"][:: format.subsampling.down, :: format.subsampling.across]
        main = _Around(coarse, a.y, a.x, bits_of(format, "Y"))
    else:
        main = found["G"]
    light, one, two = (each.here * each.unit for each in (main, a, b))
    tints = (one - 128, two - 128) if is_yuv else (one - light, two - light)
    rgb = np.array(
        [light + 1.4 * tints[1], light - 0.34 * tints[0] - 0.71 * tints[1], light + 1.77 * tints[0]]
    )
    agreements = [_correlation(main.edges, each.edges) for each in (a, b)]
    signed = [abs(_correlation(np.cbrt(main.here - main.left), np.cbrt(e.here - e.left))) for e in (a, b)]
    textures, seams = (_texture(a), _texture(b)), [_seam(cells[n], a.unit) for n in names]
    measures = {f"colour_{key}": (textures[0][key] + textures[1][key]) / 2 for key in textures[0]}
    return measures | {
        "agreement": max(agreements),
        "least_agreement": min(agreements),
        "same_detail": sum(signed) / 2,
        "own_agreement": _correlation(a.edges, b.edges),
        "twins": _correlation(np.cbrt(a.here - a.left), np.cbrt(b.here - b.left)),
        "sameness": math.log(0.1 + float(np.abs(one - two).mean())),
        "saturation": math.log(0.5 + float(np.hypot(*tints).mean())),
        "impossible": math.sqrt((np.abs(rgb - 128) > 165).any(0).mean()) * is_yuv,
        "colour_seam": max(seam[0] for seam in seams),
        "colour_seam_across": max(_seam(cells[n].T, a.unit)[0] for n in names),
        "colour_holes": math.sqrt((a.here == 0).mean() + (b.here == 0).mean()),
        "unevenness": abs(textures[0]["rough"] - textures[1]["rough"]),
    }


def measures(planes: Planes, format: PixelFormat, length: int) -> dict[str, float]:
    """`length` is the count of bytes that the planes take."""
    cells = _cells(planes, format)
    found, name = _sampled(cells, format), "Y" if "Y" in cells else "G"
    main, whole = found[name], planes.get("Y", cells[name])
    result = _texture(main) | {"cost": _bits_a_pixel(cells, found) / length}
    for prefix, plane in (("", cells[name]), ("across_", cells[name].T)):
        result[f"{prefix}seam"], result[f"{prefix}seam_depth"] = _seam(plane, main.unit)
    for key, plane in (("wrap", whole), ("wrap_down", whole.T)):
        first, second, last = (plane[:, at].astype(np.float32) * main.unit for at in (0, 2, -2))
        result[key] = math.log((np.abs(first - last).mean() + 0.3) / (np.abs(first - second).mean() + 0.3))
    # Neighbours on the two slants of a 2x2 cell. A mosaic's greens lie on one.
    y, x = _points((len(whole) - 1, whole.shape[1] - 1))
    cell = _Around(whole, y | 1, x | 1, main.bits)
    slants = (
        cell.rough(cell.corner),
        float(np.sqrt(np.abs(cell.left - cell.up) * cell.unit).mean() ** 2) + 0.02,
    )
    lean = math.log(slants[0] / slants[1])
    pattern = traits(format).pattern
    result["greens"] = abs(lean) if not pattern else -lean if pattern[0] == "G" else lean
    result["checker"] = math.log(min(cell.rough(cell.left), cell.rough(cell.up)) / min(slants))
    result["near"] = result["rough"] - math.log(2 * min(map(main.rough, main.far())))
    result["holes"], result["flat"] = math.sqrt((main.here == 0).mean()), float((main.surprise == 0).mean())
    result["level"] = float(main.here.mean() * main.unit / 255)
    result["spread"] = math.log(0.1 + float(main.here.std() * main.unit))
    if "A" in found:
        result["alpha"] = found["A"].cost() / found["A"].bits
    return result | (_colour(cells, found, format) if traits(format).colour else {})


def colour_measures(image: Array) -> Array:
    """What tells a small picture's colours from the same with red and blue exchanged."""
    red, green, blue = np.moveaxis(image.astype(np.float32) / max(int(image.max()), 1), 2, 0)
    light, warm, purple = (red + green + blue) / 3, red - blue, (red + blue) / 2 - green
    warm, purple = (np.tanh(each / (2 * np.abs(each).mean() + 0.02)) for each in (warm, purple))
    busy = np.sqrt(np.abs(light - np.roll(light, 1, 1)))
    height = np.linspace(-1, 1, len(light))[:, None]
    weights = [1, light - light.mean(), height, purple, np.abs(purple), np.abs(warm), busy - busy.mean()]
    weights += [height * light, purple * light, (np.abs(red - blue) > 0.25) * 1.0]
    return np.array([(warm * weight).mean() for weight in weights] + [(warm**2 * purple).mean()])

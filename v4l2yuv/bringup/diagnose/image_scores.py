"""Measures how much decoded planes look like a natural picture. The results are the classifier's features.

The right layout gives smooth planes with no seams, whose chroma has its edges where luma has. To be quick,
most measures look only at a fixed random set of points and their neighbours.
"""

import math

import numpy as np

from v4l2yuv.bringup.diagnose.dump import sample_points
from v4l2yuv.decode.arrays import Array
from v4l2yuv.formats.model import PixelFormat, bits_of, traits

# Samples by component name: Y, Cb, Cr, R, G, B or A.
Planes = dict[str, Array]
_SEAM_COLUMNS = 48
# A difference between 16-bit samples, or the sum of two, has 0 to 17 significant bits.
_CLASSES = 18


def _points(height: int, width: int) -> tuple[Array, Array]:
    """Return the y and x of sample points that have two neighbours above and left, and one to the right."""
    y, x = sample_points()
    return 2 + (y * (height - 2)).astype(np.intp), 2 + (x * (width - 3)).astype(np.intp)


def is_measurable(planes: Planes, format: PixelFormat) -> bool:
    """Return whether every plane is large enough to have such points."""
    smallest = 8 if traits(format).is_bayer else 4
    return bool(planes) and all(min(plane.shape) >= smallest for plane in planes.values())


class _Neighbourhoods:
    """A plane's samples at some points (`here`), with those to their `left`, `up` and in the `corner`.

    `residual` is the error of JPEG-LS's median predictor, and `unit` scales a sample to 8 bits.
    """

    def __init__(self, plane: Array, y: Array, x: Array, bits: int) -> None:
        self._plane, self.y, self.x = plane, y, x
        self.bits, self.unit = bits, 2.0 ** (8 - bits)
        self.corner, self.up = self.at(1, 1), self.at(1, 0)
        self.left, self.here = self.at(0, 1), self.at(0, 0)
        low, high = np.minimum(self.left, self.up), np.maximum(self.left, self.up)
        self.residual = self.here - (self.left + self.up - self.corner).clip(low, high)
        # A deep picture that was scaled up from a shallow one uses only values this far apart.
        gaps = np.diff(np.unique(self.here)) if bits > 8 else ()
        self._quantum = min(int(np.min(gaps)), 1 << bits - 8) if len(gaps) > 8 else 1

    def at(self, up: int, left: int) -> Array:
        """Return the samples that lie this far above and to the left of the points."""
        return np.asarray(self._plane[self.y - up, self.x - left], np.int32)

    def roughness(self, neighbours: Array, samples: Array | None = None) -> float:
        """Return the mean difference of samples from their neighbours in 8 bits, with steep edges damped."""
        differences = np.abs((self.here if samples is None else samples) - neighbours)
        return float(np.sqrt(differences * self.unit).mean() ** 2) + 0.02

    def edges(self) -> Array:
        """Return the log of the horizontal and vertical gradients' sizes."""
        return np.ravel(np.log2(1 + self.unit * np.abs([self.here - self.left, self.here - self.up])))

    def gradients(self) -> Array:
        """Return the signed horizontal gradients, with steep ones damped."""
        return np.asarray(np.cbrt(self.here - self.left))

    def entropy(self, residual: Array) -> float:
        """Estimate the bits that a lossless coder would spend on each of these prediction errors.

        An error costs its significant bits, plus the entropy of their count given the local activity.
        """
        half = 1 << self.bits - 1
        wrapped = (residual + half) % (2 * half) - half
        activity = np.abs(self.left - self.corner) + np.abs(self.up - self.corner)
        length, context = (np.frexp(each // self._quantum)[1] for each in (np.abs(wrapped), activity))
        counts = np.bincount(context * _CLASSES + length, minlength=_CLASSES**2).reshape(-1, _CLASSES)
        probabilities = counts / counts.sum(1, keepdims=True).clip(1)
        return float((length.sum() - (counts * np.log2(probabilities.clip(1e-9))).sum()) / len(length))


def _sample(planes: Planes, format: PixelFormat) -> tuple[Planes, dict[str, _Neighbourhoods]]:
    """Return the planes and their sample points. A Bayer mosaic becomes four planes: R, G, g and B."""
    if pattern := traits(format).pattern:
        mosaic, names = planes["Y"], "g".join(pattern.rsplit("G", 1))
        height, width = (side // 2 * 2 for side in mosaic.shape)
        planes = {name: mosaic[at // 2 : height : 2, at % 2 : width : 2] for at, name in enumerate(names)}
    return planes, {n: _Neighbourhoods(p, *_points(*p.shape), bits_of(format, n)) for n, p in planes.items()}


def _coded_bits(planes: Planes, sampled: dict[str, _Neighbourhoods]) -> float:
    """Estimate the planes' losslessly coded size. Other colours may be predicted from green's error."""
    total = 0.0
    for name, each in sampled.items():
        bits = each.entropy(each.residual)
        if name in ("R", "B", "g") and (green := sampled.get("G")) and bits > 0.01:
            shared = (green.residual * 2.0 ** (each.bits - green.bits)).astype(np.int32)
            bits = min(bits, each.entropy(each.residual - shared))
        total += bits * planes[name].size
    return total


def bits_per_byte(planes: Planes, format: PixelFormat, length: int) -> float:
    """Estimate how well `length` bytes compress when read as these planes. The right reading is lowest."""
    return _coded_bits(*_sample(planes, format)) / length


def _seam(plane: Array, unit: float) -> tuple[float, float]:
    """Find the sharpest break between two rows. Return its log ratio to the rows nearby, and its depth."""
    columns = np.linspace(0, plane.shape[1] - 1, _SEAM_COLUMNS).astype(np.intp)
    steps = np.sqrt(np.abs(np.diff(plane[:, columns].astype(np.float32) * unit, axis=0)))
    means = np.pad(steps.mean(1), 3, "reflect" if len(steps) > 3 else "edge")
    nearby = np.maximum(means[:-6] + means[1:-5], means[5:-1] + means[6:]) / 2
    ratios = (means[3:-3] + 0.3) / (nearby + 0.3)
    return math.log(ratios.max()), float(np.median(steps[ratios.argmax()]) / 8)


def _texture(plane: _Neighbourhoods) -> dict[str, float]:
    """Compare a plane's roughness in several directions.

    A wrong stride shears the picture, which shows on the diagonals. Interleaved components that are read as
    one make a comb: each sample is more like the next but one than like the next.
    """
    across, down = plane.roughness(plane.left), plane.roughness(plane.up)
    falling, rising = plane.roughness(plane.corner), plane.roughness(plane.at(1, -1))
    return {
        "roughness": math.log(across + down),
        "anisotropy": math.log(across / down),
        "comb_x": math.log(across / plane.roughness(plane.at(0, 2))),
        "comb_y": math.log(down / plane.roughness(plane.at(2, 0))),
        "diagonal_roughness": math.log(min(falling, rising) / down),
        "shear": abs(math.log(falling / rising)),
        "near_to_random": math.log((across + down) / plane.roughness(np.roll(plane.here, 1))),
    }


def _correlation(a: Array, b: Array) -> float:
    a, b = a - a.mean(), b - b.mean()
    return float(a @ b / math.sqrt(float(a @ a) * float(b @ b) + 1e-6))


def _chroma(planes: Planes, sampled: dict[str, _Neighbourhoods], format: PixelFormat) -> dict[str, float]:
    """Relate Cb and Cr to each other and to Y, or R and B to each other and to G."""
    is_yuv = "Cb" in planes
    names = ("Cb", "Cr") if is_yuv else ("R", "B")
    a, b = (sampled[name] for name in names)
    if is_yuv:
        subsampled = planes["Y"][:: format.subsampling.down, :: format.subsampling.across]
        main = _Neighbourhoods(subsampled, a.y, a.x, bits_of(format, "Y"))
    else:
        main = sampled["G"]
    y, first, second = (each.here * each.unit for each in (main, a, b))
    u, v = (each - (128 if is_yuv else y) for each in (first, second))
    rgb = np.array([y + 1.4 * v, y - 0.34 * u - 0.71 * v, y + 1.77 * u])
    edge_correlations = [_correlation(main.edges(), each.edges()) for each in (a, b)]
    texture_a, texture_b = _texture(a), _texture(b)
    return {f"chroma_{key}": (texture_a[key] + texture_b[key]) / 2 for key in texture_a} | {
        "edge_correlation": max(edge_correlations),
        "least_edge_correlation": min(edge_correlations),
        "gradient_correlation": sum(abs(_correlation(main.gradients(), c.gradients())) for c in (a, b)) / 2,
        "chroma_edge_correlation": _correlation(a.edges(), b.edges()),
        "chroma_gradient_correlation": _correlation(a.gradients(), b.gradients()),
        "chroma_difference": math.log(0.1 + float(np.abs(first - second).mean())),
        "saturation": math.log(0.5 + float(np.hypot(u, v).mean())),
        "out_of_gamut": math.sqrt((np.abs(rgb - 128) > 165).any(0).mean()) if is_yuv else 0,
        "chroma_row_seam": max(_seam(planes[name], a.unit)[0] for name in names),
        "chroma_column_seam": max(_seam(planes[name].T, a.unit)[0] for name in names),
        "chroma_zeros": math.sqrt((a.here == 0).mean() + (b.here == 0).mean()),
        "chroma_roughness_gap": abs(texture_a["roughness"] - texture_b["roughness"]),
    }


def _mosaic(plane: Array, bits: int, pattern: str) -> dict[str, float]:
    """Look for a Bayer pattern in 2x2 cells: the two greens lie on one diagonal, and resemble each other."""
    y, x = _points(plane.shape[0] - 1, plane.shape[1] - 1)
    cell = _Neighbourhoods(plane, y | 1, x | 1, bits)
    falling, rising = cell.roughness(cell.corner), cell.roughness(cell.left, cell.up)
    lean = math.log(falling / rising)
    straight = min(cell.roughness(cell.left), cell.roughness(cell.up))
    green_diagonal = abs(lean) if not pattern else -lean if pattern[0] == "G" else lean
    return {"green_diagonal": green_diagonal, "checkerboard": math.log(straight / min(falling, rising))}


def picture_features(planes: Planes, format: PixelFormat, length: int) -> dict[str, float]:
    """Return all the features of a decoded frame, whose samples took `length` bytes."""
    channels, sampled = _sample(planes, format)
    name = "Y" if "Y" in channels else "G"
    main, full_size = sampled[name], planes.get("Y", channels[name])
    found = _texture(main) | _mosaic(full_size, main.bits, traits(format).pattern)
    found["cost"] = _coded_bits(channels, sampled) / length
    found["row_seam"], found["row_seam_depth"] = _seam(channels[name], main.unit)
    found["column_seam"], found["column_seam_depth"] = _seam(channels[name].T, main.unit)
    # A picture's opposite borders are unrelated, unless the size is wrong and they are really neighbours.
    for key, plane in (("wrap_x", full_size), ("wrap_y", full_size.T)):
        first, inner, last = (plane[:, at].astype(np.float32) * main.unit for at in (0, 2, -2))
        found[key] = math.log((np.abs(first - last).mean() + 0.3) / (np.abs(first - inner).mean() + 0.3))
    # One of these distances is whole groups of samples in every packing.
    height, width = channels[name].shape
    far = min(main.roughness(main.at(min(n, height - 2), min(n, width - 2))) for n in (4, 5, 6))
    found["near_to_far"] = found["roughness"] - math.log(2 * far)
    found["zeros"] = math.sqrt((main.here == 0).mean())
    found["flat"] = float((main.residual == 0).mean())
    found["brightness"] = float(main.here.mean() * main.unit / 255)
    found["contrast"] = math.log(0.1 + float(main.here.std() * main.unit))
    if alpha := sampled.get("A"):
        found["alpha_cost"] = alpha.entropy(alpha.residual) / alpha.bits
    return found | (_chroma(channels, sampled, format) if traits(format).colour else {})


def colour_order_features(image: Array) -> Array:
    """Return features of an RGB thumbnail that change sign when red and blue are swapped.

    Each relates red minus blue to something else, such as height: skies are blue and at the top.
    """
    red, green, blue = np.moveaxis(image.astype(np.float32) / max(int(image.max()), 1), 2, 0)
    light, warm, purple = (red + green + blue) / 3, red - blue, (red + blue) / 2 - green
    warm, purple = (np.tanh(each / (2 * np.abs(each).mean() + 0.02)) for each in (warm, purple))
    detail = np.sqrt(np.abs(light - np.roll(light, 1, 1)))
    height = np.linspace(-1, 1, len(light))[:, None]
    factors = [1, light - light.mean(), height, purple, np.abs(purple), np.abs(warm), detail - detail.mean()]
    factors += [height * light, purple * light, (np.abs(red - blue) > 0.25) * 1.0]
    return np.array([(warm * factor).mean() for factor in factors] + [(warm**2 * purple).mean()])

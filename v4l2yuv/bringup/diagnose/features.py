"""Decodes each candidate layout, and describes it by the numbers that the classifier takes."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

from v4l2yuv.bringup.diagnose import candidates, families, image_scores
from v4l2yuv.bringup.diagnose.dump import Dump
from v4l2yuv.decode.arrays import split, subsampling_of
from v4l2yuv.decode.conversion.samples import read_components
from v4l2yuv.errors import LayoutError
from v4l2yuv.files.suggestions import COMMON_SIZES
from v4l2yuv.formats.colorimetry import is_yuv_video
from v4l2yuv.formats.layout import Layout, Size, arguments_of, stated_rows, strides_of
from v4l2yuv.formats.model import PixelFormat, descriptor_of, divide_up, traits

# The budget for all candidates together. Past it, the least likely ones are left out.
_MAX_CANDIDATES, _MAX_PIXELS = 140, 600e6


class Candidate(NamedTuple):
    """A layout that the dump could have, which stands for a whole family of `formats`.

    `plane_cost` is that of the first-plane hypothesis which it came from.
    """

    layout: Layout
    formats: families.Family
    plane_cost: float
    features: dict[str, float]


def reinterpreted(layout: Layout, format: PixelFormat, size: tuple[int, int] | None = None) -> Layout:
    """Return a layout with the same strides and stored rows, but another format or size."""
    rows = arguments_of(layout)["rows"]
    return Layout(format, *size or layout.visible.size, bytesperline=strides_of(layout), rows=rows)


def planes_of(dump: Dump, layout: Layout) -> image_scores.Planes:
    """Decode the dump's first frame into its components."""
    return read_components(layout, split(dump.head.data, layout.sizeimage), True)


def _nonzero_padding(dump: Dump, layout: Layout) -> float:
    """Return the share of the first plane's rows whose padding is not all zeros."""
    stride, used = layout.planes[0].stride, descriptor_of(layout.format).row_bytes(0, layout.width)
    if descriptor_of(layout.format).tile or used >= stride:
        return 0
    rows = dump.head[: layout.height * stride].reshape(layout.height, -1)
    return float(rows[:: layout.height // 32 + 1, used:].any(1).mean())


def _layout_features(dump: Dump, layout: Layout) -> dict[str, float]:
    """Describe how a layout fits the file's length and structure, and how usual its format and size are."""
    format, (width, height), frame_size = layout.format, layout.visible.size, sum(layout.sizeimage)
    stride, rows = layout.bytesperline[0], layout.planes[0].rows
    frames, left_over = divmod(dump.length, frame_size)
    # If one of these is the true frame size, the layout takes several frames for one.
    parts = [part for part in dump.divisors if frame_size % part == 0 and 16 * stride <= part < frame_size]
    return {
        "fills_file": not left_over,
        "nearly_fills_file": 0 < left_over < 4096 * frames,
        "several_frames": frames > 1,
        "frames": math.log(frames),
        "frame_correlation": dump.correlation(frame_size) if frames > 1 else 0,
        "shifted_correlation": dump.correlation(frame_size + 4 * stride) if frames > 1 else 0,
        "inner_periodicity": max((dump.periodicity(part, stride) for part in parts[-24:]), default=0),
        "plane_break": dump.discontinuity(rows * stride, stride) if len(layout.planes) > 1 else 0,
        "frame_break": dump.frame_discontinuity(frame_size, stride),
        "inner_break": max((dump.frame_discontinuity(part, stride) for part in parts[-12:]), default=0),
        "nonzero_padding": _nonzero_padding(dump, layout),
        "aspect": math.log(width / height),
        "distance_from_4_3": abs(math.log(width / height) - 0.3),
        "common_size": (width, height) in COMMON_SIZES,
        "round_sides": sum(side % 8 == 0 or side % 10 == 0 for side in (width, height)),
        "partial_chroma": width % format.subsampling.across + height % format.subsampling.down > 0,
        "odd_sides": width % 2 + height % 2,
        "pixels": math.log(width * height) / 10,
        "padding": 1 - descriptor_of(format).row_bytes(0, width) / stride,
        "padded_rows": stated_rows(layout) != height,
        "yuv": is_yuv_video(format),
        "grey": not traits(format).colour,
        "bayer": traits(format).is_bayer,
        "tiled": bool(descriptor_of(format).tile),
        "planes": len(layout.planes),
        "deep": format.bits > 8,
        "subsampled": math.log2(math.prod(format.subsampling)),
    }


def _measure(dump: Dump, layout: Layout, has_size: bool) -> tuple[Layout, dict[str, float]] | None:
    """Return a layout with its features, or None if it is too small. A guessed height loses its padding."""
    format, planes = layout.format, planes_of(dump, layout)
    height = layout.height if has_size else candidates.unpadded_rows(candidates.main_plane(planes), format)
    if height < layout.height:
        planes = {key: planes[key][: divide_up(height, subsampling_of(format, key).down)] for key in planes}
        layout = reinterpreted(layout, format, (layout.width, height))
    if not image_scores.is_measurable(planes, format):
        return None
    descriptor = descriptor_of(format)
    rows = [divide_up(height, plane.down) for plane in descriptor.planes]
    length = sum(descriptor.row_bytes(index, layout.width) * count for index, count in enumerate(rows))
    found = image_scores.picture_features(planes, format, length) | _layout_features(dump, layout)
    return layout, found | {"padded_cost": found["cost"] * length / sum(layout.sizeimage)}


def _measured_candidates(dump: Dump, size: Size | None) -> Iterator[Candidate]:
    """Yield candidates within the budget: first those that fill the file, then the cheap and common."""
    ranked, proposals = candidates.hypotheses(dump, size), []
    for plane in candidates.shortlist(dump, ranked):
        for layout, family in candidates.layouts(dump, plane, size):
            cost = plane.cost - 0.1 * math.log(families.prior(family[0]))
            proposals.append(((dump.length % sum(layout.sizeimage) > 0, cost), layout, family, plane))
    pixels, multiples = 0, {factor * stride for factor in (2, 3, 4) for stride in dump.strides[:2]}
    for _, layout, family, plane in sorted(proposals, key=lambda proposal: proposal[0])[:_MAX_CANDIDATES]:
        if (pixels := pixels + layout.width * layout.height) > _MAX_PIXELS:
            return
        with contextlib.suppress(LayoutError):
            if result := _measure(dump, layout, bool(size)):
                layout, features = result
                features["extra_plane_cost"] = _log_ratio(plane.cost, ranked[0].cost)
                features["prior"] = math.log(families.prior(*family))
                features["has_size"] = bool(size)
                features["best_stride"] = plane.stride in dump.strides[:1]
                features["half_best_stride"] = 2 * plane.stride in dump.strides[:1]
                features["stride_multiple"] = plane.stride in multiples
                yield Candidate(layout, family, plane.cost, features)


def _log_ratio(cost: float, least: float) -> float:
    return math.log((cost + 0.05) / (least + 0.05))


def extract(dump: Dump, size: Size | None) -> list[Candidate]:
    """Return a dump's candidates with all their features, including those that compare each with the best."""
    found = list(_measured_candidates(dump, size))
    for key in ("cost", "padded_cost"):
        least = min((each.features[key] for each in found), default=0)
        for each in found:
            each.features[f"extra_{key}"] = _log_ratio(each.features[key], least)
    for key in ("edge_correlation", "frame_correlation"):
        best = max((each.features.get(key, 0) for each in found), default=0)
        for each in found:
            each.features[f"best_{key}"] = best
    return found

"""All that speaks for and against each candidate, as numbers for the scale to weigh."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

from v4l2yuv.bringup.diagnose import candidates, families, image_scores
from v4l2yuv.bringup.diagnose.candidates import Size, Way
from v4l2yuv.bringup.diagnose.dump import Dump
from v4l2yuv.bringup.diagnose.families import Family
from v4l2yuv.decode.arrays import split, subsampling_of
from v4l2yuv.decode.conversion import reading
from v4l2yuv.errors import LayoutError
from v4l2yuv.files.suggestions import COMMON_SIZES
from v4l2yuv.formats.layout import Layout, arguments_of, stated_rows
from v4l2yuv.formats.model import PixelFormat, descriptor_of, divide_up, traits

# So many pixels are read for all candidates together. Past that, the least likely are left out.
_MOST_PIXELS = 600e6
_MOST_CANDIDATES = 140


class Candidate(NamedTuple):
    layout: Layout
    formats: Family
    way: Way
    measures: dict[str, float]


def resized(layout: Layout, format: PixelFormat, size: Size) -> Layout:
    stored = arguments_of(layout)
    return Layout(format, *size, bytesperline=stored["bytesperline"], rows=stored["rows"])


def planes_of(dump: Dump, layout: Layout) -> image_scores.Planes:
    return reading.components(layout, split(dump.head.data, layout.sizeimage), True)


def _used_padding(dump: Dump, layout: Layout) -> float:
    """The share of the first plane's rows that end in more than zeros."""
    first, used = layout.planes[0], descriptor_of(layout.format).row_bytes(0, layout.width)
    if descriptor_of(layout.format).tile or used >= first.stride:
        return 0
    rows = dump.head[: layout.height * first.stride].reshape(layout.height, -1)
    return float(rows[:: layout.height // 32 + 1, used:].any(1).mean())


def _of_geometry(dump: Dump, layout: Layout) -> dict[str, float]:
    format, (width, height), period = layout.format, layout.visible.size, sum(layout.sizeimage)
    stride, rows, kind = layout.bytesperline[0], layout.planes[0].rows, traits(format)
    frames, rest = divmod(dump.length, period)
    inner = [p for p in dump.divisors.tolist() if period % p == 0 and 16 * stride <= p < period]
    return {
        "exact": not rest,
        "nearly": 0 < rest < 4096 * frames,
        "several": frames > 1,
        "frames": math.log(frames),
        "repeat": dump.repeat(period) if frames > 1 else 0,
        "near_repeat": dump.repeat(period + 4 * stride) if frames > 1 else 0,
        "inner_repeat": max((dump.repeat(p) - dump.repeat(p + 4 * stride) for p in inner[-24:]), default=0),
        "plane_break": dump.step_at(rows * stride, stride) if len(layout.planes) > 1 else 0,
        "frame_break": dump.steps_every(period, stride),
        "inner_break": max((dump.steps_every(p, stride) for p in inner[-12:]), default=0),
        "used_padding": _used_padding(dump, layout),
        "aspect": math.log(width / height),
        "oblong": abs(math.log(width / height) - 0.3),
        "common": (width, height) in COMMON_SIZES,
        "round": sum(side % 8 == 0 or side % 10 == 0 for side in (width, height)),
        "ragged": width % format.subsampling.across + height % format.subsampling.down > 0,
        "odd": width % 2 + height % 2,
        "pixels": math.log(width * height) / 10,
        "padding": 1 - descriptor_of(format).row_bytes(0, width) / stride,
        "padded_rows": stated_rows(layout) != height,
        "yuv": candidates.is_video(format),
        "grey": not kind.colour,
        "mosaic": kind.is_bayer,
        "tiled": bool(descriptor_of(format).tile),
        "planes": len(layout.planes),
        "deep": format.bits > 8,
        "subsampled": math.log2(math.prod(format.subsampling)),
    }


def _measured(dump: Dump, layout: Layout, has_size: bool) -> tuple[Layout, dict[str, float]] | None:
    format, planes = layout.format, planes_of(dump, layout)
    if (
        not has_size
        and (height := candidates.filled(candidates.main_plane(planes), candidates.is_video(format)))
        < layout.height
    ):
        planes = {
            name: plane[: divide_up(height, subsampling_of(format, name).down)]
            for name, plane in planes.items()
        }
        layout = resized(layout, format, (layout.width, height))
    if not image_scores.is_measurable(planes, format):
        return None
    form = descriptor_of(format)
    length = sum(
        form.row_bytes(i, layout.width) * divide_up(layout.height, p.down) for i, p in enumerate(form.planes)
    )
    found = image_scores.measures(planes, format, length) | _of_geometry(dump, layout)
    return layout, found | {"whole_cost": found["cost"] * length / sum(layout.sizeimage)}


def _each(dump: Dump, measured: list[int], size: Size | None) -> Iterator[Candidate]:
    ways = candidates.ways(dump, measured, size)
    found = [
        (*pair, way)
        for way in candidates.survivors(ways, measured)
        for pair in candidates.layouts(dump, way, size)
    ]
    found.sort(
        key=lambda entry: (
            dump.length % sum(entry[0].sizeimage) > 0,
            entry[2].cost - 0.1 * math.log(families.share(entry[1][0])),
        )
    )
    pixels = 0
    for layout, family, way in found[:_MOST_CANDIDATES]:
        if (pixels := pixels + layout.width * layout.height) > _MOST_PIXELS:
            return
        with contextlib.suppress(LayoutError):
            if result := _measured(dump, layout, bool(size)):
                lead = math.log((way.cost + 0.05) / (ways[0].cost + 0.05))
                more = {
                    "first_plane": lead,
                    "share": math.log(sum(map(families.share, family))),
                    "has_size": bool(size),
                    "clearest": way.stride in measured[:1],
                    "half_clearest": 2 * way.stride in measured[:1],
                    "multiple": any(way.stride in (2 * s, 3 * s, 4 * s) for s in measured[:2]),
                }
                yield Candidate(result[0], family, way, result[1] | more)


def gathered(dump: Dump, measured: list[int], size: Size | None) -> list[Candidate]:
    """Some measures mean most beside the best among the rivals."""
    found = list(_each(dump, measured, size))
    least = min((each.measures["cost"] for each in found), default=0)
    best = {
        key: max((each.measures.get(key, 0) for each in found), default=0) for key in ("agreement", "repeat")
    }
    tidiest = min((each.measures["whole_cost"] for each in found), default=0)
    for each in found:
        each.measures["extra_whole_cost"] = math.log((each.measures["whole_cost"] + 0.05) / (tidiest + 0.05))
        each.measures["extra_cost"] = math.log((each.measures["cost"] + 0.05) / (least + 0.05))
        each.measures.update({f"best_{key}": value for key, value in best.items()})
    return found

"""`diagnose`: the likely format, size, stride and stored rows of bytes that hold an ordinary picture."""

import contextlib
import dataclasses
import io
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from v4l2yuv.bringup.diagnose import anomalies, candidates, classifier, families, features, strides
from v4l2yuv.bringup.diagnose.candidates import Size
from v4l2yuv.bringup.diagnose.dump import Dump
from v4l2yuv.bringup.diagnose.features import Candidate, resized
from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import Error, FileError
from v4l2yuv.files import names
from v4l2yuv.files.names import Hints
from v4l2yuv.files.pipes import PipeReader
from v4l2yuv.files.recording import Recording, checked_offset
from v4l2yuv.files.sidecar import read_sidecar
from v4l2yuv.files.signatures import Signature
from v4l2yuv.files.suggestions import COMMON_SIZES
from v4l2yuv.formats.layout import Layout, checked_size
from v4l2yuv.formats.model import PixelFormat, descriptor_of, round_up, traits
from v4l2yuv.log import log

_FEWEST_READINGS, _MOST_READINGS, _LEAST_SCORE = 3, 8, 0.1
# Only a file that says what it is, or a name that agrees with the bytes, gets more than this.
_SUREST = 0.89
# The logarithms of the odds that a name adds.
_NAMED_SIZE, _NAMED_FORMAT = 4, 3
# And those against chroma strides that do not follow from luma's, which are rare.
_OWN_STRIDES = 3
# Three frames of a grey clip look much like planar RGB, and are far commoner.
_PLANAR_RGB = 1.2
_FAR_BETTER, _UNSURE = 0.8, 0.4
# A picture whose codes spread less than this is blank.
_FLATTEST = math.log(0.1 + 0.02)
# In noise, neighbours are no more alike than pixels some way apart.
_NOISIEST = math.log(0.95)


@dataclasses.dataclass(frozen=True)
class Reading:
    """`score` is the chance that it is right, from 0 to 1.

    `alike` are the formats that read the same bytes as the same picture, but perhaps for the order of its
    colours or its brightness. `kind` is "a dump", or what the file says that it is.
    """

    layout: Layout
    score: float
    alike: tuple[PixelFormat, ...] = ()
    kind: str = "a dump"


def _described(data: Any, dump: Dump, offset: int, sign: Signature) -> list[Reading]:
    try:
        if isinstance(data, str | os.PathLike) and not offset:
            frames = iter(Recording(data))
        else:
            frames = PipeReader(io.BytesIO(dump.head.data), "The file").frames(None)
        return [Reading(next(frames).layout, 1, kind=sign.description)]
    except (Error, StopIteration) as error:
        why = "" if sign.kind == "other" else f" {error}".rstrip()
        log.warning("This is %s, and no dump.%s", sign.description, why)
        return []


def _said_of(data: Any) -> tuple[Hints, str]:
    """And what says so. A sidecar is only a hint here, as it may have a driver's wrong word."""
    if not isinstance(data, str | os.PathLike):
        return Hints(), ""
    with contextlib.suppress(Error):
        if (sidecar := read_sidecar(data)) and (layout := sidecar.runs[0].layout).planes:
            return Hints((layout.format,), (layout.visible.size,)), "sidecar"
    return names.hints(data), "name"


def thumbnail(frame: Frame) -> Array:
    width, height = frame.layout.visible.size
    return frame.rgb(size=(min(width, 64), min(height, 48)))


def _by_colours(dump: Dump, found: Candidate, hints: Hints) -> tuple[Layout, float]:
    """The named or else the likeliest of its family, and the bytes' own chance for that order of colours."""
    named = [format for format in hints.formats if format in found.formats and not hints.is_guessed]
    first, size = named[0] if named else found.formats[0], found.layout.visible.size
    orders = [
        [f for f in found.formats if families.exchanges_colours(f, first) == other] for other in (False, True)
    ]
    if not orders[1]:
        return resized(found.layout, first, size), 1
    layouts = [resized(found.layout, format, size) for format in (first, orders[1][0])]
    one, other = (classifier.colour_merit(thumbnail(Frame(layout, dump.head))) for layout in layouts)
    odds = one - other
    if not named:
        odds += math.log(sum(map(families.share, orders[0])) / sum(map(families.share, orders[1])))
    is_other = odds < 0 and not named
    return layouts[is_other], 1 / (1 + math.exp(min(odds if is_other else -odds, 30)))


def _repeats_its_edge(plane: Array, count: int) -> bool:
    """From there on, each row is the last of the picture, as codecs pad."""
    changes = np.abs(np.diff(plane[count - 4 :, ::4].astype(np.int32), axis=0)).mean(1)
    return bool(changes[3:].mean() < 0.25 * changes[:3].mean())


def _shown_sizes(dump: Dump, layout: Layout) -> dict[Size, float]:
    """Padding that is not blank looks like picture. Each size that the picture may have, with its chance."""
    stored = layout.width, layout.height
    if stored in COMMON_SIZES:
        return {stored: 1}
    plane = candidates.main_plane(features.planes_of(dump, layout))
    for size in reversed(COMMON_SIZES):
        if all(
            any(round_up(a, n) == b for n in (1, 16, 32, 64, 128)[: 5 - axis])
            for axis, (a, b) in enumerate(zip(size, stored, strict=True))
        ):
            pairs = zip((plane.T, plane), size, stored, strict=True)
            is_plain = all(count == whole or _repeats_its_edge(side, count) for side, count, whole in pairs)
            return {size: 0.9, stored: 0.1} if is_plain else {size: 0.45, stored: 0.55}
    return {stored: 1}


def deeper(format: PixelFormat) -> list[PixelFormat]:
    """Dark raw codes could be those of a deeper format."""
    form = descriptor_of(format)
    return [
        other
        for other in families.tried()
        if traits(format).raw
        and form.packing.size == 2
        and not form.packing.big_endian
        and other.bits > format.bits
        if (descriptor_of(other).packing.size, descriptor_of(other).packing.big_endian) == (2, False)
        if traits(other).raw and traits(other).pattern == traits(format).pattern
    ]


def _readings(dump: Dump, found: Candidate, chance: float, hints: Hints) -> Iterator[Reading]:
    layout, order = _by_colours(dump, found, hints)
    alike = [*found.formats, *(other for each in found.formats for other in deeper(each))]
    format = next((f for f in hints.formats if f in alike and not hints.is_guessed), layout.format)
    sizes = {layout.visible.size: 1.0} if found.measures["has_size"] else _shown_sizes(dump, layout)
    is_named = format in hints.formats and not hints.is_guessed
    # A name wins, but is only sure where the colours clearly agree and the codes use its depth.
    is_borne_out = is_named and order > _SUREST and format in found.formats
    if is_named:
        order = 1 / (1 + math.exp(-_NAMED_FORMAT) * (1 - order) / order)
    for size, share in sizes.items():
        score = chance * order * share * (1 if is_borne_out and size in hints.sizes else _SUREST)
        yield Reading(resized(layout, format, size), score, tuple(f for f in alike if f != format))


def _chances(dump: Dump, found: list[Candidate], hints: Hints) -> Array:
    merits = classifier.merits([each.measures for each in found])
    for index, each in enumerate(found):
        is_named = set(hints.formats) & {*each.formats, *deeper(each.layout.format)}
        if each.layout.visible.size in hints.sizes:
            merits[index] += _NAMED_SIZE * (-1 if anomalies.cuts_the_picture(dump, each.layout) else 1)
        merits[index] -= _PLANAR_RGB * (
            len(each.layout.planes) > 1 and not traits(each.layout.format).has_luma
        )
        merits[index] += _NAMED_FORMAT * bool(is_named) * (0.2 if hints.is_guessed else 1)
        merits[index] -= _OWN_STRIDES * (not candidates.has_plain_strides(each.layout))
    weights = np.exp(np.append(merits, 0) - max(merits.max(), 0))
    # If the likeliest reading is blank or noise, so are the bytes.
    is_picture = [each.measures["spread"] > _FLATTEST and each.measures["near"] < _NOISIEST for each in found]
    chances: Array = weights[:-1] / weights.sum() * is_picture
    return chances


def _cheapest(found: list[Candidate]) -> float:
    return min((each.way.cost for each in found), default=math.inf)


def readings_of(dump: Dump, measured: list[int], size: Size | None, hints: Hints) -> list[Reading]:
    found = features.gathered(dump, measured, size)
    for named in () if size else hints.sizes[:1]:
        by_name, least = features.gathered(dump, measured, named), _cheapest(found)
        if _cheapest(by_name) * _FAR_BETTER < least:
            found = list({each.layout: each for each in (*found, *by_name)}.values())
    if not found:
        return []
    chances = _chances(dump, found, hints)
    order = np.argsort(-chances, kind="stable")[:_MOST_READINGS]
    readings = [
        each for index in order for each in _readings(dump, found[index], float(chances[index]), hints)
    ]
    merged: dict[Layout, Reading] = {}
    for each in readings:
        score = each.score + (merged[each.layout].score if each.layout in merged else 0)
        merged[each.layout] = dataclasses.replace(each, score=score)
    readings = sorted(merged.values(), key=lambda reading: -reading.score)[:_MOST_READINGS]
    readings[_FEWEST_READINGS:] = [each for each in readings[_FEWEST_READINGS:] if each.score >= 0.005]
    return readings if readings[0].score >= _LEAST_SCORE else []


def _doubt_the_size(dump: Dump, measured: list[int], size: Size, found: list[Reading]) -> None:
    """Some reading is always the best, even at a wrong size."""
    if found and anomalies.cuts_the_picture(dump, best := found[0].layout):
        log.warning(
            "%dx%d is probably not the size: the picture goes on for %d rows.", *size, best.planes[0].rows
        )
        return
    own = found[0].score if found else 0
    rival = next(iter(readings_of(dump, measured, None, Hints()) if own < _UNSURE else ()), None)
    if rival and rival.score > max(2 * own, _UNSURE) and rival.layout.visible.size != size:
        log.warning(
            "%dx%d is probably not the size: %s, with rows that lie %d bytes apart, fits far better. "
            "Try without it.",
            *(*size, rival.layout, rival.layout.bytesperline[0]),
        )


def _doubt_the_word(best: Reading, hints: Hints, source: str) -> None:
    formats = () if hints.is_guessed else hints.formats
    own_sizes = {best.layout.visible.size, (best.layout.width, best.layout.height)}
    is_other_size = hints.sizes and own_sizes.isdisjoint(hints.sizes)
    if best.score >= _UNSURE and (is_other_size or (formats and best.layout.format not in formats)):
        said = [*map(str, formats[:1]), *("{}x{}".format(*size) for size in hints.sizes[:1])]
        log.warning("Its %s says %s, but the bytes fit %s better.", source, " ".join(said), best.layout)


def diagnose(data: Any, size: Size | None = None, *, offset: int = 0, first: int = 0) -> list[Reading]:
    """Likely readings of a dump's first frame, best first. `data` is its bytes or its path.

    Without a `size`, sizes are guessed too. A path's sidecar or name counts as a hint.
    `offset` bytes are passed over, and so are the frames before number `first`.
    The list is empty where it cannot tell, as for noise, a blank, or too few bytes. A file that says what it
    holds, such as Y4M or JPEG, has one reading; or none and a word in the log, if it cannot be read here.
    """
    dump = Dump(data, checked_offset(offset))
    size = None if size is None else checked_size(size)
    if sign := dump.signature:
        return _described(data, dump, offset, sign)
    hints, source = _said_of(data)
    measured = strides.linear_strides(dump)
    found = readings_of(dump, measured, size, hints)
    # Many a clip starts black. One of these parts of it is likely to be whole frames.
    for part in (2, 3, 5):
        if (not found or found[0].score < _LEAST_SCORE * 3) and dump.length % part == 0 and dump.starts_blank:
            rest = Dump(data, offset + dump.length // part)
            later = readings_of(rest, strides.linear_strides(rest), size, hints)
            found = later if later and (not found or later[0].score > found[0].score) else found
    is_whole = found and dump.length % sum(found[0].layout.sizeimage) == 0
    if not is_whole and (header := anomalies.header_bytes(dump, measured)):
        log.warning("It seems to start with a header. Try --offset %d.", offset + header)
        return [dataclasses.replace(each, score=each.score / 2) for each in found]
    if size:
        _doubt_the_size(dump, measured, size, found)
    elif found:
        _doubt_the_word(found[0], hints, source)
    if found and not first and (blank := anomalies.blank_frames(dump, found[0].layout)):
        log.warning("It starts blank. --first %d shows a picture.", blank)
    if found and checked_offset(first):
        rest = Dump(data, offset + first * (each := sum(found[0].layout.sizeimage)))
        if rest.length < each:
            raise FileError(
                f"As {found[0].layout}, it has {dump.length // each} frames, so no frame {first}."
            )
        return readings_of(rest, strides.linear_strides(rest), size, hints)
    return found


def frame_bytes(data: Any, offset: int, number: int, layout: Layout) -> bytes:
    """Zeros where the frame would lie past the end."""
    each = sum(layout.sizeimage)
    return Dump(data, offset + number * each).head[:each].tobytes().ljust(each, b"\0")

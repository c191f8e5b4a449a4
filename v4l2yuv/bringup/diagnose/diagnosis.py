"""`diagnose`: ranks a dump's candidate layouts, weighs in its name, and warns of contradictions."""

import dataclasses
import io
import math
import os
from collections.abc import Iterator

import numpy as np

from v4l2yuv.bringup.diagnose import anomalies, candidates, classifier, families, features
from v4l2yuv.bringup.diagnose.dump import Dump
from v4l2yuv.bringup.diagnose.features import Candidate, reinterpreted
from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import Error, FileError
from v4l2yuv.files import names, suggestions
from v4l2yuv.files.names import Hints
from v4l2yuv.files.pipes import PipeReader
from v4l2yuv.files.recording import Recording, checked_offset
from v4l2yuv.files.sidecar import usable_sidecar
from v4l2yuv.files.signatures import Signature
from v4l2yuv.formats.layout import Layout, Size, checked_size
from v4l2yuv.formats.model import PixelFormat, round_up, traits
from v4l2yuv.log import log

_MIN_READINGS, _MAX_READINGS = 3, 8
# Scores: below the first there is no answer, and from the second on a reading may contradict a hint.
_MIN_SCORE, _CONFIDENT = 0.1, 0.4
# Only a file that says what it is, or a name that agrees with the bytes, gets more than this.
_MAX_SCORE = 0.89
# The log-odds that a name adds to the size and the format that it states.
_NAMED_SIZE, _NAMED_FORMAT = 4, 3
# The log-odds against two rarities: chroma strides that do not follow from luma's, and planar RGB, which
# looks much like three frames of a grey clip.
_OWN_STRIDES, _PLANAR_RGB = 3, 1.2
# A picture with less "contrast" is blank, and one with more "near_to_far" is noise.
_BLANK, _NOISE = math.log(0.1 + 0.02), math.log(0.95)


@dataclasses.dataclass(frozen=True)
class Reading:
    """One way to read a file, as `diagnose` gives it. Pass its `layout` to `Recording` or `Frame`.

    `score` estimates the probability that it is right, from 0 to 1. `alike` are the other formats that read
    the same bytes as the same picture, except perhaps for the order of its colours or its brightness.
    `kind` is "a dump", or what the file says that it is.
    """

    layout: Layout
    score: float
    alike: tuple[PixelFormat, ...] = ()
    kind: str = "a dump"


def _self_described(data: object, dump: Dump, offset: int, signature: Signature) -> list[Reading]:
    """Return the one reading of a file that has a header, or log why it cannot be read."""
    try:
        if isinstance(data, str | os.PathLike) and not offset:
            frames = iter(Recording(data))
        else:
            frames = PipeReader(io.BytesIO(dump.head.data), "The file").frames(None)
        return [Reading(next(frames).layout, 1, kind=signature.description)]
    except (Error, StopIteration) as error:
        why = "" if signature.kind == "other" else f" {error}".rstrip()
        log.warning("This is %s, and no dump.%s", signature.description, why)
        return []


def _hints(data: object) -> tuple[Hints, str]:
    """Return what a path's "sidecar" or "name" says, and which. A sidecar may hold a driver's misreport."""
    if not isinstance(data, str | os.PathLike):
        return Hints(), ""
    if (sidecar := usable_sidecar(data)) and sidecar.layout.planes:
        return Hints((sidecar.layout.format,), (sidecar.layout.visible.size,)), "sidecar"
    return names.hints(data), "name"


def thumbnail(frame: Frame) -> Array:
    """Return the small RGB picture from which the order of the colours is judged."""
    return frame.rgb(size=(min(frame.layout.visible.width, 64), min(frame.layout.visible.height, 48)))


def _colour_order(dump: Dump, candidate: Candidate, hints: Hints) -> tuple[PixelFormat, float]:
    """Pick a format from a candidate's family: the named one, or else the one with the more natural colours.

    Also return the probability, by the bytes, that its order of colours is right.
    """
    named = [format for format in hints.stated_formats if format in candidate.formats]
    first = named[0] if named else candidate.formats[0]
    if not (swapped := [format for format in candidate.formats if families.swaps_colours(format, first)]):
        return first, 1
    frames = (Frame(reinterpreted(candidate.layout, format), dump.head) for format in (first, swapped[0]))
    own_score, swapped_score = (classifier.colour_score(thumbnail(frame)) for frame in frames)
    odds = own_score - swapped_score
    if not named:
        odds += math.log(families.prior(*candidate.formats) / families.prior(*swapped) - 1)
        first, odds = (swapped[0], -odds) if odds < 0 else (first, odds)
    return first, 1 / (1 + math.exp(min(-odds, 30)))


def _repeats_edge(plane: Array, count: int) -> bool:
    """Return whether the rows from `count` on repeat the last one before them, as a codec's padding does."""
    changes = np.abs(np.diff(plane[count - 4 :, ::4].astype(np.int32), axis=0)).mean(1)
    return bool(changes[3:].mean() < 0.25 * changes[:3].mean())


def _visible_sizes(dump: Dump, layout: Layout) -> dict[tuple[int, int], float]:
    """Return the sizes that a picture may have within its stored size, each with its probability.

    Padding that is not blank passes for picture, so 1920x1088 may well be 1920x1080.
    """
    stored = layout.width, layout.height
    for width, height in () if stored in suggestions.COMMON_SIZES else reversed(suggestions.COMMON_SIZES):
        fits_width = any(round_up(width, n) == layout.width for n in (1, 16, 32, 64, 128))
        if fits_width and any(round_up(height, n) == layout.height for n in (1, 16, 32, 64)):
            plane = candidates.main_plane(features.planes_of(dump, layout))
            axes = (plane.T, width), (plane, height)
            is_padded = all(count == len(rows) or _repeats_edge(rows, count) for rows, count in axes)
            return {(width, height): 0.9, stored: 0.1} if is_padded else {(width, height): 0.45, stored: 0.55}
    return {stored: 1}


def _candidate_readings(dump: Dump, candidate: Candidate, chance: float, hints: Hints) -> Iterator[Reading]:
    """Settle a candidate's format within its family, and yield a reading for each size that it may show."""
    layout, family = candidate.layout, candidate.formats
    format, order_chance = _colour_order(dump, candidate, hints)
    alike = [*family, *(other for each in family for other in families.deeper(each))]
    is_confirmed = False
    if named := [each for each in hints.stated_formats if each in alike]:
        format = named[0]
        # A name wins, but is only sure where the colours clearly agree and the samples use its depth.
        is_confirmed = order_chance > _MAX_SCORE and format in family
        order_chance = 1 / (1 + math.exp(-_NAMED_FORMAT) * (1 - order_chance) / order_chance)
    sizes = {layout.visible.size: 1.0} if candidate.features["has_size"] else _visible_sizes(dump, layout)
    for size, size_chance in sizes.items():
        ceiling = 1 if is_confirmed and size in hints.sizes else _MAX_SCORE
        score = chance * order_chance * size_chance * ceiling
        yield Reading(reinterpreted(layout, format, size), score, tuple(f for f in alike if f != format))


def _probabilities(dump: Dump, found: list[Candidate], hints: Hints) -> Array:
    """Return each candidate's probability. What is missing from 1 is that of none being right."""
    odds = classifier.log_odds([each.features for each in found])
    for index, (layout, family, _, _) in enumerate(found):
        if layout.visible.size in hints.sizes:
            odds[index] += -_NAMED_SIZE if anomalies.cuts_the_picture(dump, layout) else _NAMED_SIZE
        if len(layout.planes) > 1 and not traits(layout.format).has_luma:
            odds[index] -= _PLANAR_RGB
        if set(hints.formats) & {*family, *families.deeper(layout.format)}:
            odds[index] += _NAMED_FORMAT * (0.2 if hints.is_guessed else 1)
        if not suggestions.has_derived_strides(layout):
            odds[index] -= _OWN_STRIDES
    weights = np.exp(np.append(odds, 0) - max(odds.max(), 0))
    # Blanks and noise keep their weight but get no score: if one of them is the likeliest, none is right.
    is_picture = [c.features["contrast"] > _BLANK and c.features["near_to_far"] < _NOISE for c in found]
    return np.asarray(weights[:-1] / weights.sum() * is_picture)


def _ranked_readings(dump: Dump, size: Size | None, hints: Hints) -> list[Reading]:
    """Return the readings of a dump's first frame, best first, or none if no score is high enough."""
    found = features.extract(dump, size)
    if hints.sizes and not size:
        named = features.extract(dump, Size(*hints.sizes[0]))
        least_cost = min((each.plane_cost for each in found), default=math.inf)
        # The named size joins the contest unless another explains the bytes far better.
        if any(0.8 * each.plane_cost < least_cost for each in named):
            found = list({each.layout: each for each in (*found, *named)}.values())
    if not found:
        return []
    chances = _probabilities(dump, found, hints)
    # Several candidates may come to the same layout once their padding is taken off.
    merged: dict[Layout, Reading] = {}
    for index in np.argsort(-chances, kind="stable")[:_MAX_READINGS]:
        for each in _candidate_readings(dump, found[index], float(chances[index]), hints):
            earlier = merged[each.layout].score if each.layout in merged else 0
            merged[each.layout] = dataclasses.replace(each, score=each.score + earlier)
    readings = sorted(merged.values(), key=lambda reading: -reading.score)[:_MAX_READINGS]
    readings = [each for rank, each in enumerate(readings) if rank < _MIN_READINGS or each.score >= 0.005]
    return readings if _best_score(readings) >= _MIN_SCORE else []


def _best_score(readings: list[Reading]) -> float:
    return readings[0].score if readings else 0


def _warn_of_wrong_size(dump: Dump, size: Size, found: list[Reading]) -> None:
    """Warn if the bytes contradict the size that the caller gave. Even a wrong size has a best reading."""
    start = f"{size.width}x{size.height} is probably not the size"
    if found and anomalies.cuts_the_picture(dump, found[0].layout):
        log.warning("%s: the picture goes on for %d rows.", start, found[0].layout.planes[0].rows)
    elif _best_score(found) < _CONFIDENT and (rivals := _ranked_readings(dump, None, Hints())):
        rival = rivals[0].layout
        if rivals[0].score > max(2 * _best_score(found), _CONFIDENT) and rival.visible.size != size:
            message = "%s: %s, with rows that lie %d bytes apart, fits far better. Try without it."
            log.warning(message, start, rival, rival.bytesperline[0])


def _warn_of_wrong_hints(best: Reading, hints: Hints, source: str) -> None:
    """Warn if a confident reading contradicts the file's name or sidecar."""
    formats, layout = hints.stated_formats, best.layout
    is_other_size = hints.sizes and layout.visible.size not in hints.sizes
    if best.score >= _CONFIDENT and (is_other_size or (formats and layout.format not in formats)):
        said = [*map(str, formats[:1]), *(f"{width}x{height}" for width, height in hints.sizes[:1])]
        log.warning("Its %s says %s, but the bytes fit %s better.", source, " ".join(said), layout)


def diagnose(
    data: object, size: tuple[int, int] | None = None, *, offset: int = 0, first: int = 0
) -> list[Reading]:
    """Find the format, size, stride and stored rows of raw bytes that hold an ordinary picture.

    `data` is a path, or any object with the buffer protocol. A path's sidecar or name counts as a hint.
    `size` is the picture's (width, height) if you know it; otherwise it is guessed too. `offset` bytes are
    skipped, and so are the frames before number `first`.

    Returns up to eight `Reading`s, best first. The list is empty where the bytes do not tell, as for noise, a
    blank or too few of them. A file that says what it holds, such as Y4M or JPEG, has one reading, or none if
    it cannot be read. A likely header, blank first frames and a size or name that the bytes contradict are
    logged as warnings. An `Error` is raised for a bad argument, or if there is no frame `first`.
    """
    dump = Dump(data, checked_offset(offset))
    size = None if size is None else checked_size(size)
    if signature := dump.signature:
        return _self_described(data, dump, offset, signature)
    hints, hint_source = _hints(data)
    found = _ranked_readings(dump, size, hints)
    # Many clips start black. Skipping a half, a third or a fifth is likely to land on the start of a frame.
    for parts in (2, 3, 5) if dump.is_blank(0, min(dump.length // 8, 1 << 20), 0.5) else ():
        if _best_score(found) < 3 * _MIN_SCORE and dump.length % parts == 0:
            later = _ranked_readings(Dump(data, offset + dump.length // parts), size, hints)
            found = max(found, later, key=_best_score)
    frame_size = sum(found[0].layout.sizeimage) if found else 0
    if (not found or dump.length % frame_size) and (header := anomalies.header_bytes(dump)):
        log.warning("It seems to start with a header. Try --offset %d.", offset + header)
        return [dataclasses.replace(each, score=each.score / 2) for each in found]
    if size:
        _warn_of_wrong_size(dump, size, found)
    elif found:
        _warn_of_wrong_hints(found[0], hints, hint_source)
    if found and checked_offset(first):
        if first >= (count := dump.length // frame_size):
            raise FileError(f"As {found[0].layout}, it has {count} frames, so no frame {first}.")
        return _ranked_readings(Dump(data, offset + first * frame_size), size, hints)
    if found and (blank := anomalies.blank_frames(dump, found[0].layout)):
        log.warning("It starts blank. --first %d shows a picture.", blank)
    return found


def frame_bytes(data: object, offset: int, number: int, layout: Layout) -> bytes:
    """Return the bytes of a dump's nth frame in a layout, with zeros for any that lie past the end."""
    size = sum(layout.sizeimage)
    return Dump(data, offset + number * size).head[:size].tobytes().ljust(size, b"\0")

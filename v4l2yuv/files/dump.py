"""A driver's bytes, frame after frame, with a sidecar."""

import contextlib
import dataclasses
import itertools
import os
from typing import Any, BinaryIO

from v4l2yuv.decode.frame import Frame, payload_of
from v4l2yuv.errors import FileError, LayoutError
from v4l2yuv.files import names, suffixes, suggestions
from v4l2yuv.files.index import FrameIndex, FrameRun, StoredFormat
from v4l2yuv.files.mjpeg import index_jpegs
from v4l2yuv.files.output_file import STDIO, replace_end, write_file
from v4l2yuv.files.sidecar import (
    LARGEST_SIDECAR,
    STAMPS_END,
    ForeignFileError,
    Sidecar,
    encode,
    encode_stamp,
    read_sidecar,
    require_no_foreign_sidecar,
    sidecar_path,
)
from v4l2yuv.files.sinks import FileSink
from v4l2yuv.files.timing import FRAMES_FOR_A_RATE, Stamp, measured_rate, stamp_of
from v4l2yuv.formats.layout import Layout, fits
from v4l2yuv.formats.model import PixelFormat, traits
from v4l2yuv.log import log

_SINGLE_FIELDS = {2, 3}


class UndescribedError(FileError):
    """Nothing says what a dump holds."""


def needs_layout(name: object, why: str = "") -> FileError:
    return UndescribedError(
        f"{name} does not say what it holds. {why}Give its format and size (-f and -s, or a Layout), "
        "or let `v4l2yuv diagnose` find them."
    )


def layout_by_name(
    name: str,
    length: int,
    format: PixelFormat | None = None,
    size: tuple[int, int] | None = None,
    **geometry: Any,
) -> Layout | None:
    """What is not given comes from a file's name. Raises if its length contradicts every reading."""
    hints, tried = names.hints(name), []
    frame_bytes = geometry.pop("frame_bytes", None)
    geometry = {"bytesperline": hints.stride} | {key: value for key, value in geometry.items() if value}
    for each, sides in itertools.product(
        [format] if format else hints.formats, [size] if size else hints.sizes
    ):
        with contextlib.suppress(LayoutError):
            tried.append(layout := Layout(each, *sides, **geometry))
            if not layout.planes or length % (frame_bytes or sum(layout.sizeimage)) == 0:
                usual = f", as .yuv files usually are {each}" * (hints.is_guessed and not format)
                log.warning(
                    "%s is taken for %s by its name%s. -f and -s, or a Layout, overrule that.",
                    name,
                    layout,
                    usual,
                )
                return layout
    if not tried:
        return None
    hint = suggestions.explain_remainder(tried[0], length)
    raise needs_layout(
        name, f"Its name says {tried[0]}, but its {length} bytes are no whole frames of that. {hint} "
    )


def _sidecar(name: str, layout: Layout | None, length: int, frame_bytes: int | None) -> Sidecar:
    foreign = ""
    try:
        sidecar = read_sidecar(name)
    except ForeignFileError as error:
        sidecar, foreign = None, f"{error} "
    except FileError as error:
        if layout is None:
            raise
        log.warning("%s", error)
        sidecar = None
    if sidecar and layout is None:
        return sidecar
    if not (layout := layout or layout_by_name(name, length, frame_bytes=frame_bytes)):
        raise needs_layout(name, foreign)
    old = sidecar and sidecar.runs[0]
    same_size = old and (old.layout.width, old.layout.height) == (layout.width, layout.height)
    if not (sidecar and old and same_size):
        return Sidecar({0: StoredFormat.tight(layout)}, None if sidecar else names.hints(name).fps)
    storage = StoredFormat.tight(layout, old.colorimetry, old.field)
    # Another reading of the same frames: they still take the room that they took.
    alike = old.layout.format == layout.format or sum(old.layout.sizeimage) == sum(layout.sizeimage)
    if alike and layout.planes and fits(layout, old.sizes):
        sizes = old.sizes if len(old.sizes) == len(layout.sizeimage) else (sum(old.sizes),)
        storage = dataclasses.replace(storage, sizes=sizes)
    return Sidecar({0: storage}, sidecar.fps, sidecar.stamps if storage.sizes == old.sizes else None)


def index_dump(
    file: BinaryIO, name: str, size: int, layout: Layout | None, frame_bytes: int | None
) -> tuple[FrameIndex, bool]:
    """From where the file stands. Then whether its sidecar has stamps for these frames."""
    at = start = file.tell()
    sidecar = _sidecar(name, layout, size - start, frame_bytes)
    is_stamped = sidecar.stamps is not None and not start and frame_bytes is None
    if traits(sidecar.runs[0].layout.format).compressed:
        index = index_jpegs(file, name, size, sidecar.runs[0])._replace(fps=sidecar.fps)
        # A frame with no header is not found again, and the stamps after it would be another's.
        return index, is_stamped and not index.left_out
    runs = []
    for first, last in itertools.pairwise([*sidecar.runs, None]):
        storage = sidecar.runs[first or 0].with_frame_bytes(frame_bytes)
        if not (each := sum(storage.sizes)):
            raise FileError(f"{name} holds {storage.layout} packets of many sizes, not pictures.")
        wanted = last and last - (first or 0)
        runs.append(FrameRun(storage, range(at, size - each + 1, each)[:wanted]))
        at += each * len(runs[-1].starts)
        if len(runs[-1].starts) != wanted:
            break
    why = suggestions.explain_remainder(layout, size - start) if layout and size > at else "It was cut short."
    return FrameIndex(runs, sidecar.fps, size - at, why), is_stamped


def _doubt_the_name(name: str, layout: Layout) -> None:
    hints = names.hints(name)
    if (
        hints.formats
        and hints.sizes
        and (layout.format not in hints.formats or layout.visible.size not in hints.sizes)
    ):
        said = "{} {}x{}".format(hints.formats[0], *hints.sizes[0])
        log.warning("%s holds %s, but without its sidecar its name would pass for %s.", name, layout, said)


class DumpSink(FileSink):
    """The sidecar is written before the frames that need it, in case we are killed."""

    replaces_a_dump = False

    def __init__(self, path: str, count: int | None, fps: float | None = None) -> None:
        if path != STDIO:
            require_no_foreign_sidecar(path)
        super().__init__(path, count, fps)
        self._runs: dict[int, StoredFormat] = {}
        self._current: StoredFormat | None = None
        self._stamps, self._has_room = bytearray(), True
        self._first_times: list[float | None] | None = None if fps else []

    def put(self, frame: Frame) -> None:
        frame = suffixes.as_named(self.path, frame, is_first=not self.count)
        if not self.count:
            _doubt_the_name(self.path, frame.layout)
        payload = payload_of(frame)
        sizes = () if traits(frame.layout.format).compressed else tuple(map(len, payload))
        now, before = (
            StoredFormat(frame.layout, frame.colorimetry, sizes, frame.field, frame.pixel_aspect),
            self._current,
        )
        if not before or not _same_but_for_surplus(before, now):
            self._describe(self.count, now)
        elif before.sizes and frame.layout.planes:
            payload = tuple(map(_fitted, payload, before.sizes))
        elif before.sizes and before.sizes != sizes:
            # Packets of a codec that we do not know.
            self._describe(max(self._runs), dataclasses.replace(now, sizes=()))
        if self.target.is_file:
            self._stamp(stamp_of(frame))
        self.target.write(*payload)

    def _describe(self, number: int, now: StoredFormat) -> None:
        self._runs[number] = self._current = now
        self._write_sidecar()

    def _write_sidecar(self) -> None:
        if self.target.is_file:
            write_file(sidecar_path(self.target.written), encode(Sidecar(self._runs, self.fps), self._stamps))

    def _measure(self) -> None:
        if self._first_times and (fps := measured_rate(self._first_times)):
            self.fps = fps
            self._write_sidecar()
        self._first_times = None

    def _stamp(self, stamp: Stamp) -> None:
        """None are stored while they say no more than the frames' places do."""
        if self._first_times is not None:
            self._first_times.append(stamp.timestamp)
            if len(self._first_times) == FRAMES_FOR_A_RATE:
                self._measure()
        time = self.count / self.fps if self.fps else None
        is_plain = (
            stamp.sequence in (None, self.count) and stamp.timestamp in (None, time) and not stamp.wall_time
        )
        if not self._stamps and not (is_plain and stamp.field not in _SINGLE_FIELDS):
            self._stamps += b"".join(
                encode_stamp(stamp if n == self.count else None, not n) for n in range(self.count + 1)
            )
            self._write_sidecar()
        elif self._stamps and len(self._stamps) < LARGEST_SIDECAR * 0.9:
            self._stamps += (row := encode_stamp(stamp, False))
            replace_end(sidecar_path(self.target.written), STAMPS_END, row + STAMPS_END)
        elif self._stamps and self._has_room:
            self._has_room = False
            log.warning(
                "%s has no room for the timestamps from frame %d on.", sidecar_path(self.path), self.count
            )

    def finish(self, success: bool) -> None:
        written = sidecar_path(self.target.written)
        if self.target.size:
            with contextlib.suppress(OSError):
                self._measure()
        super().finish(success)
        if self._runs and self.target.is_file:
            if not self.target.size:
                written.unlink(missing_ok=True)
            elif success:
                os.replace(written, sidecar_path(self.path))


def _fitted(data: memoryview, size: int) -> memoryview:
    return data[:size] if len(data) >= size else memoryview(bytes(data).ljust(size, b"\0"))


def _same_but_for_surplus(a: StoredFormat, b: StoredFormat) -> bool:
    # Top and bottom fields take turns, and that is no change.
    fields = {a.field, b.field}
    alike = (a.layout, a.colorimetry) == (b.layout, b.colorimetry)
    return alike and (len(fields) == 1 or fields == _SINGLE_FIELDS)

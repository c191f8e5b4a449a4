"""Reads and writes raw dumps: a driver's buffers one after the other, described by a sidecar."""

import contextlib
import itertools
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from v4l2yuv.decode.frame import Frame, metadata_of, payload_of
from v4l2yuv.errors import FileError, LayoutError, UsageError
from v4l2yuv.files import mjpeg, names, sinks, suffixes, timing
from v4l2yuv.files.index import FrameIndex, FrameRun, StoredFormat
from v4l2yuv.files.output_file import STDIO
from v4l2yuv.files.sidecar import ForeignFileError, Sidecar, SidecarWriter, StampTable, read_sidecar
from v4l2yuv.files.suggestions import PartialLayout, explain_remainder
from v4l2yuv.formats.colorimetry import file_colorimetry
from v4l2yuv.formats.field import SINGLE_FIELDS
from v4l2yuv.formats.layout import Layout, fits
from v4l2yuv.formats.model import traits
from v4l2yuv.formats.table import pixel_format
from v4l2yuv.log import log


class UndescribedError(FileError):
    """Neither a sidecar, nor the file's name, nor the caller says what a dump holds."""


def undescribed_error(name: str, reason: str = "") -> FileError:
    advice = "Give its format and size (-f and -s, or a Layout), or let `v4l2yuv diagnose` find them."
    return UndescribedError(f"{name} does not say what it holds. {reason}{advice}")


def layout_by_name(name: str, length: int, frame_bytes: int | None, given: PartialLayout) -> Layout | None:
    """Complete the `given` parts of a layout from a dump's name.

    None means that the name does not say enough. If no layout that it suggests divides the file's `length`
    into whole frames, UndescribedError is raised.
    """
    hints, layouts = names.hints(name), []
    formats = [given.format] if given.format else hints.formats
    for format, size in itertools.product(formats, [given.size] if given.size else hints.sizes):
        with contextlib.suppress(LayoutError):
            layouts.append(Layout(format, *size, bytesperline=given.stride or hints.stride, rows=given.rows))
    for layout in layouts:
        if not layout.planes or length % (frame_bytes or sum(layout.sizeimage)) == 0:
            is_guessed = hints.is_guessed and not given.format
            guess = f", as .yuv files usually are {layout.format}" if is_guessed else ""
            log.warning(f"{name} is taken for {layout} by its name{guess}. -f, -s or a Layout overrule it.")
            return layout
    if not layouts:
        return None
    mismatch = f"Its name says {layouts[0]}, but its {length} bytes are no whole frames of that."
    raise undescribed_error(name, f"{mismatch} {explain_remainder(layouts[0], length)} ")


def _overruled(sidecar: Sidecar, layout: Layout) -> Sidecar:
    """Put a caller's layout in place of a sidecar's, and keep what still applies."""
    old = sidecar.runs[0]
    if (old.layout.width, old.layout.height) != (layout.width, layout.height):
        return Sidecar({0: StoredFormat.tight(layout)})
    storage = replace(StoredFormat.tight(layout), colorimetry=old.colorimetry, field=old.field)
    is_same_frame = old.layout.format == layout.format or sum(old.layout.sizeimage) == sum(layout.sizeimage)
    if is_same_frame and layout.planes and fits(layout, old.sizes):
        # However the frames are interpreted, each takes as many bytes in the file as it did.
        sizes = old.sizes if len(old.sizes) == len(layout.sizeimage) else (sum(old.sizes),)
        storage = replace(storage, sizes=sizes)
    return Sidecar({0: storage}, sidecar.fps, sidecar.stamps if storage.sizes == old.sizes else None)


def _describe(name: str, layout: Layout | None, length: int, frame_bytes: int | None) -> Sidecar:
    """Describe a dump by the caller's layout, else by its sidecar, else by its name."""
    reason = ""
    try:
        if sidecar := read_sidecar(name):
            return _overruled(sidecar, layout) if layout else sidecar
    except ForeignFileError as error:
        reason = f"{error} "
    except FileError as error:
        if layout is None:
            raise
        log.warning(str(error))
    layout = layout or layout_by_name(name, length, frame_bytes, PartialLayout())
    if not layout:
        raise undescribed_error(name, reason)
    return Sidecar({0: StoredFormat.tight(layout)}, names.hints(name).fps)


def index_dump(
    file: BinaryIO, name: str, size: int, layout: Layout | None, frame_bytes: int | None
) -> tuple[FrameIndex, StampTable | None]:
    """Index a dump of `size` bytes from its current position. Also return its frames' stamps, if known."""
    position = start = file.tell()
    sidecar = _describe(name, layout, size - start, frame_bytes)
    has_stamps = sidecar.stamps is not None and not start and frame_bytes is None
    stamps = StampTable(Path(name).absolute(), sidecar.stamps) if has_stamps else None
    if traits(sidecar.runs[0].layout.format).compressed:
        index = mjpeg.index_jpegs(file, name, size, sidecar.runs[0])
        # A frame without a header is not found, and each later frame would get another's stamp.
        return index._replace(fps=sidecar.fps), None if index.unread else stamps
    runs = []
    # No file has more frames than bytes, so the last run reaches to the end.
    for first, following in itertools.pairwise([*sidecar.runs, max(sidecar.runs) + size]):
        storage = sidecar.runs[first].with_frame_bytes(frame_bytes)
        length = sum(storage.sizes)
        if not length:
            raise FileError(f"{name} holds {storage.layout} packets of many sizes, not pictures.")
        starts = range(position, size - length + 1, length)[: following - first]
        runs.append(FrameRun(storage, starts))
        position += length * len(starts)
        if len(starts) < following - first:
            break
    advice = explain_remainder(layout, size - start) if layout and size > position else "It was cut short."
    return FrameIndex(runs, sidecar.fps, size - position, advice), stamps


def _resized(data: memoryview, size: int) -> memoryview:
    return data[:size] if len(data) >= size else memoryview(bytes(data).ljust(size, b"\0"))


def _continues(run: StoredFormat, frame: Frame) -> bool:
    """Whether a frame belongs to that run. Top and bottom fields alternate within one."""
    is_same_field = run.field == frame.field or {run.field, frame.field} == SINGLE_FIELDS
    return is_same_field and run.layout == frame.layout and run.colorimetry == frame.colorimetry


class DumpSink(sinks.FileSink[Frame]):
    """Writes frames with the driver's padding. The sidecar goes first, in case the process is killed."""

    replaces_dump = False

    def __init__(self, path: str, options: sinks.SinkOptions) -> None:
        try:
            if path != STDIO:
                read_sidecar(path)
        except FileError as error:
            advice = "Choose another name, or move that file away."
            raise FileError(f"{error} A dump named {path} would write over it. {advice}") from None
        super().__init__(path, options)
        self._sidecar = SidecarWriter(self.file.working_path, options.fps)
        self._first_times: list[float | None] = []

    def _as_suffix_promises(self, frame: Frame) -> Frame:
        """Convert a frame to the format that the file's suffix names, if it names one."""
        format, kind = frame.layout.format, traits(frame.layout.format)
        suffix, named = suffixes.suffix_of(self.path), suffixes.named_format(self.path)
        fourccs = suffixes.FOURCCS.get(suffix)
        if fourccs and format.fourcc not in fourccs:
            promise = f"{self.path} is named like a coded stream of {fourccs[0]}"
            advice = "Capture in that format (-f), encode them, or use .raw, .y4m or .mp4."
            raise UsageError(f"{promise}, but these frames are {format}. {advice}")
        if suffix == "yuv" and (kind.compressed or not kind.has_luma):
            named = pixel_format("YUV420")
        if named is None or named == format:
            return frame
        if not kind.decodable or (kind.raw and (format.bits > 8 or kind.is_bayer)):
            loss = f"these frames are {format}, whose codes would not survive"
            advice = f"Use .raw, or ask for {named} (`convert --to`)."
            raise UsageError(f"{self.path} is named for {named}, but {loss}. {advice}")
        if not self.count:
            log.warning(f"{self.path} gets {named} as its name says, made of {format}.")
        return frame.convert(named, file_colorimetry(format, frame.colorimetry, named, keep_grey=True))

    def _warn_of_misleading_name(self, layout: Layout) -> None:
        formats, sizes, *_ = names.hints(self.path)
        if formats and sizes and (layout.format not in formats or layout.visible.size not in sizes):
            named = "{} {}x{}".format(formats[0], *sizes[0])
            log.warning(f"{self.path} holds {layout}, but without its sidecar would pass for {named}.")

    def put(self, frame: Frame) -> None:
        frame = self._as_suffix_promises(frame)
        if not self.count:
            self._warn_of_misleading_name(frame.layout)
        payload = payload_of(frame)
        sizes = () if traits(frame.layout.format).compressed else tuple(map(len, payload))
        first, run = next(reversed(self._sidecar.runs.items()), (0, None))
        if not run or not _continues(run, frame):
            self._set_run(self.count, frame, sizes)
        elif run.sizes and frame.layout.planes:
            payload = tuple(map(_resized, payload, run.sizes))
        elif run.sizes and run.sizes != sizes:
            # These are packets of a codec that we do not know.
            self._set_run(first, frame, ())
        if self.file.is_regular:
            self._store_stamp(frame)
        self.file.write(*payload)

    def _set_run(self, first: int, frame: Frame, sizes: tuple[int, ...]) -> None:
        run = StoredFormat(frame.layout, frame.colorimetry, sizes, frame.field, frame.pixel_aspect)
        self._sidecar.runs[first] = run
        if self.file.is_regular:
            self._sidecar.write()

    def _measure_rate(self) -> None:
        if not self._sidecar.fps and (fps := timing.measured_rate(self._first_times)):
            self._sidecar.fps = fps
            self._sidecar.write()

    def _store_stamp(self, frame: Frame) -> None:
        """Store stamps from the first one on that says more than the frame's number and the rate do."""
        if self.count < timing.FRAMES_TO_MEASURE:
            self._first_times.append(frame.timestamp)
        if self.count == timing.FRAMES_TO_MEASURE - 1:
            self._measure_rate()
        implied_time = self.count / self._sidecar.fps if self._sidecar.fps else None
        is_implied = frame.sequence in (None, self.count) and frame.timestamp in (None, implied_time)
        if self._sidecar.stamps or not is_implied or frame.wall_time or frame.field in SINGLE_FIELDS:
            self._sidecar.add_stamp(self.count, metadata_of(frame))

    def finish(self, success: bool) -> None:
        if self.file.size:
            with contextlib.suppress(OSError):
                self._measure_rate()
        super().finish(success)
        if self._sidecar.runs and self.file.is_regular:
            if not self.file.size:
                self._sidecar.path.unlink(missing_ok=True)
            elif success:
                self._sidecar.move_beside(self.path)

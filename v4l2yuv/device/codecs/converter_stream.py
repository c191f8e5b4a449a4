"""A converter's formats and buffers, for as long as its pictures are of one kind."""

import errno
from dataclasses import replace
from typing import NamedTuple

from v4l2yuv.decode.frame import Frame, with_colorimetry
from v4l2yuv.device.codecs import crop_compose, format_pairs
from v4l2yuv.device.codecs.crop_compose import Orientation, QueueGeometry
from v4l2yuv.device.codecs.format_pairs import ColorimetryChoice, FormatPair, PairRefusedError
from v4l2yuv.device.codecs.m2m import M2mDevice, min_buffers
from v4l2yuv.device.streams.capture_queue import CaptureQueue
from v4l2yuv.device.streams.handle import State
from v4l2yuv.device.streams.negotiation import FormatRequest, NegotiatedFormat, require_interleaved
from v4l2yuv.device.streams.output_queue import OutputQueue
from v4l2yuv.device.streams.stream import Stats
from v4l2yuv.device.streams.validation import InputPicture
from v4l2yuv.errors import DeviceError, NegotiationError
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.field import BOTH_FIELDS, SEQUENTIAL_FIELDS, Field, interleaved_field
from v4l2yuv.formats.model import PixelFormat, traits
from v4l2yuv.formats.table import pixel_format


class InputDescription(NamedTuple):
    """All that the device's set-up depends on. `strides` are asked for if the picture may go in as it is."""

    format: PixelFormat
    size: tuple[int, int]
    orientation: Orientation = Orientation()
    colorimetry: Colorimetry | None = None
    field: int | None = None
    strides: tuple[int, ...] = ()


class ConverterStream:
    """A converter that is set up for one kind of picture. Once started, it converts them one at a time.

    Making one stops the device, and negotiates its `input` and `results` as the best pair of formats allows.
    Each picture gives `result_count` results, whose field order is `field`.
    """

    def __init__(self, m2m: M2mDevice, source: InputDescription, request: FormatRequest) -> None:
        self._m2m, self.source = m2m, source
        m2m.handle.reset()
        refusals = []
        wanted = None if request.format is None else pixel_format(request.format)
        for pair in format_pairs.pairs(m2m, source.format, wanted):
            try:
                self._negotiate(pair, request)
                return
            except PairRefusedError as error:
                refusals.append(str(error))
            except DeviceError as error:
                if type(error) is not DeviceError or error.errno != errno.EINVAL:
                    raise
                refusals.append(f"{m2m.node} lists {pair.input}, but refuses it. {error}")
        raise NegotiationError(refusals[0], errno.EINVAL)

    def _negotiate(self, pair: FormatPair, request: FormatRequest) -> None:
        """Negotiate both sides for one pair of formats, or raise `PairRefusedError`."""
        m2m, source = self._m2m, self.source
        colours = ColorimetryChoice(m2m.output, pair, source.colorimetry, request.colorimetry)
        wanted = colours.driver_format(pair.input, source.size)
        if source.strides and pair.input == source.format:
            wanted = replace(wanted, bytesperline=source.strides)
        # Only a device that takes nothing else is told of fields, as drivers differ in their use of them.
        if m2m.output.set_format(wanted).field in BOTH_FIELDS and source.field in BOTH_FIELDS:
            wanted = replace(wanted, field=interleaved_field(source.field) or wanted.field)
        input = QueueGeometry(m2m.output, wanted)
        result_size = request.size or source.orientation.rotated(source.size)
        results = QueueGeometry(m2m.capture, colours.driver_format(pair.result, result_size))
        result_layout = crop_compose.set_geometry(input, results, source.orientation)
        require_interleaved(m2m.output, input.answer.field not in (*SEQUENTIAL_FIELDS, Field.ALTERNATE))
        # An answer to S_FMT may echo colours that the driver does not keep.
        input_colours, result_colours = colours.settled(m2m.output.get_format(), m2m.capture.get_format())
        self.input = NegotiatedFormat(input.answer, input.visible_layout(), input_colours)
        self.results = NegotiatedFormat(results.answer, result_layout, result_colours)

    def start(self) -> None:
        """Allocate both sides' buffers, and start them."""
        m2m, source = self._m2m, self.source
        handle, memory = m2m.handle, m2m.options.memory
        handle.enter(State.CONFIGURED)
        takes_fields = self.input.reported.field in BOTH_FIELDS
        deinterlaces = takes_fields and self.results.reported.field == Field.NONE
        self.result_count = 2 if deinterlaces else 1
        # Only rows that stay where they are still belong to their fields.
        size = self.results.layout.visible.size
        moves_rows = size != source.size or source.orientation.rotate or source.orientation.vflip
        loses_fields = source.field in BOTH_FIELDS and (deinterlaces or moves_rows)
        self.field = Field.NONE if loses_fields else interleaved_field(source.field) or Field.NONE
        # A deinterlacer keeps each picture until it has the next. The stream's counts are of its results.
        count = max(2, min_buffers(m2m.output))
        self._pictures = handle.add(OutputQueue(m2m.output, count, memory, self.input, Stats()))
        least = max(2, min_buffers(m2m.capture))
        count = least + m2m.options.buffers
        self._frames = handle.add(CaptureQueue(m2m.capture, count, memory, self.results, m2m.stats, least))
        try:
            handle.start(self._pictures, self._frames)
        except DeviceError as error:
            if error.errno != errno.ERANGE:
                raise
            message = "{} cannot scale {}x{} to {}x{}: the ratio is too large. Go in two steps."
            raise NegotiationError(message.format(m2m.node, *source.size, *size), errno.ERANGE) from None

    def _step(self) -> Frame | None:
        """Take back the pictures that are converted, and return a result if one is ready."""
        m2m = self._m2m
        m2m.progressed = bool(self._pictures.reclaim())
        # A converter has no stream to end, whatever flags its buffers have.
        m2m.saw_last = False
        if not (buffer := m2m.dequeue(self._frames)):
            return None
        if not self._frames.accept(buffer):
            failed = f"{m2m.node} failed on a frame, after {m2m.stats.delivered} good ones"
            raise DeviceError(f"{failed}: {self._frames.last_damage}. dmesg may say why.", errno.EIO)
        return self._frames.frame(buffer)

    def _in_input_colorimetry(self, frame: Frame) -> Frame:
        """Convert a frame of the device's own format, which the queue would send whatever its codes mean."""
        own, layout, wanted = frame.layout, self.input.layout, self.input.colorimetry
        if own.format != layout.format:
            return frame
        is_same_size = (own.width, own.height) == (layout.width, layout.height)
        if not layout.planes and not (is_same_size and own.bytesperline == layout.bytesperline):
            message = f"{self._m2m.node} takes {layout!r}, and v4l2yuv cannot rearrange {own!r}."
            raise NegotiationError(message, errno.EINVAL)
        if frame.colorimetry == wanted:
            return frame
        if layout.planes and (traits(layout.format).has_luma or frame.colorimetry.range != wanted.range):
            return frame.convert(layout, wanted)
        return with_colorimetry(frame, wanted)

    def convert(self, given: InputPicture, idle: float) -> list[Frame]:
        """Send a picture, and wait for its result, or from a deinterlacer for one of each field.

        `idle` seconds of the timeout have already gone by.
        """
        m2m, pictures = self._m2m, self._pictures
        number = m2m.begin_stream()
        if isinstance(given.picture, Frame):
            given = given._replace(picture=self._in_input_colorimetry(given.picture))
        results = list(m2m.pump(number, self._step, lambda: pictures.free))
        m2m.call(number, lambda: pictures.send(pictures.prepare(given), 0.0))
        for frame in m2m.pump(number, self._step, lambda: len(results) >= self.result_count, idle=idle):
            results.append(frame)
        return results

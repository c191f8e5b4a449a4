"""A converter's formats and buffers, for as long as its pictures are of one kind."""

import dataclasses
import errno
from typing import NamedTuple

from v4l2yuv.decode.frame import Frame, with_colorimetry
from v4l2yuv.device.codecs import crop_compose, format_pairs
from v4l2yuv.device.codecs.crop_compose import Orientation, QueueGeometry
from v4l2yuv.device.codecs.format_pairs import ColorimetryChoice, FormatPair, PairRefusedError
from v4l2yuv.device.codecs.m2m import M2mSession, least_buffers
from v4l2yuv.device.quirks import reported
from v4l2yuv.device.streams.capture_queue import CaptureQueue
from v4l2yuv.device.streams.negotiation import NegotiatedFormat
from v4l2yuv.device.streams.output_queue import OutputQueue
from v4l2yuv.device.streams.session import Stats
from v4l2yuv.device.streams.validation import PictureLike
from v4l2yuv.device.uapi.enumeration import Size
from v4l2yuv.device.uapi.queue import BufferQueue
from v4l2yuv.errors import DeviceError, NegotiationError
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.field import BOTH_FIELDS, SEQUENTIAL_FIELDS, Field, interleaved_field
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import PixelFormat, traits


class ResultRequest(NamedTuple):
    """What the caller wants of the results. None leaves a thing to the pictures."""

    format: PixelFormat | None
    size: Size | None
    colorimetry: Colorimetry | None


class InputDescription(NamedTuple):
    """All that matters of a picture to the set-up. `strides` are asked for if it may go in as it is."""

    format: PixelFormat
    size: Size
    turn: Orientation = Orientation()
    colorimetry: Colorimetry | None = None
    field: int | None = None
    strides: tuple[int, ...] = ()


def _agree_on(
    session: M2mSession, pair: FormatPair, source: InputDescription, asked: ResultRequest
) -> tuple[NegotiatedFormat, NegotiatedFormat]:
    colours = ColorimetryChoice(session.input, pair, source.colorimetry, asked.colorimetry)

    def request(format: PixelFormat, size: Size) -> DriverFormat:
        unset = (0,) * format.memory_planes
        return DriverFormat(format.code, *size, unset, unset, Field.NONE, **colours.fields(format))

    taken = request(pair.taken, source.size)
    if source.strides and pair.taken == source.format:
        taken = dataclasses.replace(taken, bytesperline=source.strides)
    # Only a device that takes nothing else is told of fields, as drivers differ in what they make of them.
    if session.input.set_format(taken).field in BOTH_FIELDS and source.field in BOTH_FIELDS:
        taken = dataclasses.replace(taken, field=interleaved_field(source.field) or taken.field)
    input = QueueGeometry(session.input, taken)
    results = QueueGeometry(session.results, request(pair.given, asked.size or source.turn.size(source.size)))
    layouts = crop_compose.frame(input, results, source.turn)
    if input.answer.field in (*SEQUENTIAL_FIELDS, Field.ALTERNATE):
        raise NegotiationError(
            f"{session.node} takes one field after the other only, and v4l2yuv writes rows in order.",
            errno.EINVAL,
        )
    # An answer may echo colours that the driver does not keep.
    meanings = colours.agreed(session.input.get_format(), session.results.get_format())
    return (
        NegotiatedFormat(input.answer, layouts[0], meanings[0], None),
        NegotiatedFormat(results.answer, layouts[1], meanings[1], None),
    )


def agree(
    session: M2mSession, source: InputDescription, asked: ResultRequest
) -> tuple[NegotiatedFormat, NegotiatedFormat]:
    """For the input, and for the results. The device must have no buffers."""
    refusals = []
    for pair in format_pairs.pairs(session.input, session.results, source.format, asked.format):
        try:
            return _agree_on(session, pair, source, asked)
        except PairRefusedError as error:
            refusals.append(str(error))
        except DeviceError as error:
            if type(error) is not DeviceError or error.errno != errno.EINVAL:
                raise
            refusals.append(f"{session.node} lists {pair.taken}, but refuses it. {error}")
    raise NegotiationError(refusals[0], errno.EINVAL)


def _are_alike(a: Layout, b: Layout) -> bool:
    return (a.width, a.height, a.bytesperline) == (b.width, b.height, b.bytesperline)


class ConverterStream:
    """Streams from the start. It takes one picture at a time, and waits for what comes of it."""

    def __init__(self, session: M2mSession, source: InputDescription, asked: ResultRequest) -> None:
        self._session, self.source = session, source
        self.taken, self.given = agree(session, source, asked)
        self.deinterlaces = (
            self.taken.reported.field in BOTH_FIELDS and self.given.reported.field == Field.NONE
        )
        # A deinterlacer keeps each picture until it has the next.
        self._sender = OutputQueue(session, session.input, self.taken, max(2, least_buffers(session.input)))
        # The stream's counts are of its results.
        self._sender.stats = Stats()
        least = max(2, least_buffers(session.results))
        sizes = self.given.reported.sizeimage
        queue = session.hold(BufferQueue(session.results, least + session.buffers, session.memory, sizes))
        reported.require_buffers_fit(session.node, self.given.layout, queue.lengths)
        self._receiver = CaptureQueue(queue, self.given, session.stats, least)
        queue.refill()
        self._sender.start()
        try:
            queue.start()
        except DeviceError as error:
            if error.errno != errno.ERANGE:
                raise
            sides = (*source.size, *self.given.layout.visible.size)
            raise NegotiationError(
                "{} cannot scale {}x{} to {}x{}: the ratio is too large. ".format(session.node, *sides)
                + "Go in two steps.",
                errno.ERANGE,
            ) from None

    def _step(self) -> Frame | None:
        session = self._session
        # A converter has no stream to end, whatever flags its buffers have.
        session.progressed, session.last = self._sender.reclaim(), False
        if not (buffer := session.take(self._receiver.queue)):
            return None
        if not self._receiver.accept(buffer):
            raise DeviceError(
                f"{session.node} failed on a frame, after {session.stats.delivered} good ones: "
                f"{self._receiver.last_damage}. dmesg may say why.",
                errno.EIO,
            )
        return self._receiver.frame(buffer)

    def _fitting(self, frame: Frame) -> Frame:
        """The sender leaves a frame of the device's own format as it is, whatever its codes mean."""
        layout, wanted = self.taken.layout, self.taken.colorimetry
        if frame.layout.format != layout.format:
            return frame
        if not layout.planes and not _are_alike(frame.layout, layout):
            raise NegotiationError(
                f"{self._session.node} takes {layout!r}, and v4l2yuv cannot rearrange {frame.layout!r}.",
                errno.EINVAL,
            )
        if frame.colorimetry == wanted:
            return frame
        if layout.planes and (traits(layout.format).has_luma or frame.colorimetry.range != wanted.range):
            return frame.convert(layout, wanted)
        return with_colorimetry(frame, wanted)

    def run(self, picture: PictureLike, order: str) -> list[Frame]:
        """One frame, or from a deinterlacer one for each field."""
        session = self._session
        run = session.begin()
        picture = self._fitting(picture) if isinstance(picture, Frame) else picture
        found = list(session.pump(self._step, run, self._sender.queue.free.__len__))
        self._sender.send(picture, self._sender.prepare(picture, order), 0.0)
        for frame in session.pump(self._step, run, lambda: len(found) > self.deinterlaces):
            found.append(frame)
        return found

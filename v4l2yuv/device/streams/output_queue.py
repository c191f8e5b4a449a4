"""Puts pictures into an output queue's buffers, laid out as the driver asked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from v4l2yuv.decode.arrays import Array, split
from v4l2yuv.decode.conversion import writing
from v4l2yuv.decode.conversion.reformatting import write_picture
from v4l2yuv.decode.frame import Frame, driver_buffer_of, picture_of
from v4l2yuv.decode.picture import Picture
from v4l2yuv.decode.pipeline import fields
from v4l2yuv.device.streams.negotiation import FormatRequest, NegotiatedFormat
from v4l2yuv.device.streams.stream import Stats
from v4l2yuv.device.streams.validation import InputPicture, InputValidator, size_of
from v4l2yuv.device.uapi.port import Buffer, BufferPlane, Port
from v4l2yuv.device.uapi.queue import BufferQueue, DequeuedBuffer
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.field import Field
from v4l2yuv.formats.layout import Layout
from v4l2yuv.log import log


def request_for(picture: object, request: FormatRequest, current: NegotiatedFormat) -> FormatRequest | None:
    """Fill a request's gaps from a picture. Return None if the current format suits the picture as well."""
    better, size = request, size_of(picture)
    if request.size is None and size and size != current.layout.visible.size:
        better = replace(better, size=size)
    if request.colorimetry is None and isinstance(picture, Frame):
        is_same_format = picture.layout.format == current.layout.format
        if is_same_format and picture.colorimetry != current.colorimetry:
            better = replace(better, colorimetry=picture.colorimetry, is_colorimetry_hint=True)
    return None if better is request else better


def _is_laid_out(frame: Frame, layout: Layout) -> bool:
    """Say whether every sample of a frame lies where `layout` has it."""
    own = frame.layout
    return own.format == layout.format and own.planes == layout.planes and own.visible == layout.visible


class PreparedBuffer(NamedTuple):
    """The planes that are ready to be queued, and the buffer of another queue if they are its DMA-BUFs."""

    planes: Sequence[BufferPlane]
    imported: DequeuedBuffer | None = None


class OutputQueue(BufferQueue):
    """A queue of pictures to a driver: `prepare` fills its next free buffer, and `send` queues that.

    `why_size` explains the stream's size to whoever sends a picture of another. `imported` has, by our
    slot, the buffers of other queues that the driver is reading.
    """

    prepared: PreparedBuffer | None = None
    _has_warned = False

    def __init__(
        self, port: Port, count: int, memory: str, format: NegotiatedFormat, stats: Stats, why_size: str = ""
    ) -> None:
        self.negotiated, self._stats = format, stats
        self._validator = InputValidator(port, format, why_size)
        self.imported: dict[int, DequeuedBuffer] = {}
        super().__init__(port, count, memory, format.reported.sizeimage, format.layout)

    def reclaim(self) -> list[Buffer]:
        done = super().reclaim()
        for buffer in done:
            self.imported.pop(buffer.slot, None)
            self._stats.damaged += buffer.has_error
        return done

    def release(self) -> None:
        super().release()
        self.imported.clear()
        self.prepared = None

    def prepare(self, given: InputPicture) -> PreparedBuffer:
        """Validate a picture, and get the next free buffer ready with it."""
        picture = self._validator.checked(given)
        self.prepared = None
        self.prepared = self._import(picture) or PreparedBuffer(self.own_planes(self._fill(picture, given)))
        return self.prepared

    def send(self, prepared: PreparedBuffer, timestamp: float) -> None:
        """Queue the buffer that was prepared last."""
        field = self.negotiated.reported.field
        if field == Field.ALTERNATE:
            field = Field.BOTTOM if self._stats.delivered % 2 else Field.TOP
        self.prepared = None
        slot = self.enqueue(prepared.planes, field, timestamp)
        if prepared.imported:
            self.imported[slot] = prepared.imported
        else:
            self._stats.copied += 1
        self._stats.delivered += 1

    def _import(self, picture: Frame | Array) -> PreparedBuffer | None:
        """Take a captured frame's own DMA-BUFs, if the driver can read them just as they are."""
        layout, sizeimage = self.negotiated.layout, self.negotiated.reported.sizeimage
        if not (self.memory == "dmabuf" and isinstance(picture, Frame) and _is_laid_out(picture, layout)):
            return None
        if not isinstance(buffer := driver_buffer_of(picture), DequeuedBuffer):
            return None
        planes = buffer.dmabuf_planes()
        if not planes or len(planes) != len(sizeimage):
            return None
        for plane, least in zip(planes, sizeimage, strict=True):
            if plane.length < least or (plane.data_offset and not self.port.multiplanar):
                return None
        self._warn_of_colorimetry(picture)
        return PreparedBuffer(planes, buffer)

    def _fill(self, picture: Frame | Array, given: InputPicture) -> Sequence[int]:
        """Write a validated picture into the next free buffer, and return each plane's bytesused."""
        layout, colorimetry = self.negotiated.layout, self.negotiated.colorimetry
        memory = self.next_free()
        if isinstance(picture, Frame) and not layout.planes:
            return self._copy(picture, memory)
        # A driver may want in one buffer what the format has in several.
        is_joined = len(memory) != len(layout.sizeimage)
        buffers = split(memory[0], layout.sizeimage) if is_joined else memory
        if not isinstance(picture, Frame):
            writing.write_image(Picture(layout, buffers, colorimetry), picture, given.order, given.fit)
        else:
            if (picture.layout.format, picture.layout.visible.size) == (layout.format, layout.visible.size):
                self._warn_of_colorimetry(picture)
                colorimetry = picture.colorimetry
            if _is_laid_out(picture, layout) and not fields.are_sequential(layout, picture.field):
                self._copy(picture, buffers)
            else:
                write_picture(Picture(layout, buffers, colorimetry), picture_of(picture), given.fit)
        return [sum(layout.sizeimage)] if is_joined else layout.sizeimage

    def _copy(self, frame: Frame, memory: Sequence[memoryview]) -> list[int]:
        for view, data in zip(memory, frame.buffers, strict=True):
            if len(data) > len(view):
                message = f"{self.port.node} has buffers of {len(view)} bytes; this frame has {len(data)}."
                raise LayoutError(message)
            view[: len(data)] = data
        return [len(data) for data in frame.buffers]

    def _warn_of_colorimetry(self, frame: Frame) -> None:
        if frame.colorimetry != self.negotiated.colorimetry and not self._has_warned:
            self._has_warned = True
            message = "%s shows %s, but %s frames go out unchanged because the format is the same. %s"
            way_out = "Give the stream their colorimetry, or convert them first."
            log.warning(message, self.port.node, self.negotiated.colorimetry, frame.colorimetry, way_out)

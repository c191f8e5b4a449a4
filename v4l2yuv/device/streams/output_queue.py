"""Puts pictures into an output queue's buffers, laid out as the driver asked."""

import dataclasses
from typing import Any

from linuxpy.video import raw

from v4l2yuv.decode.arrays import Array, split
from v4l2yuv.decode.conversion import writing
from v4l2yuv.decode.frame import Frame, driver_buffer_of, picture_of
from v4l2yuv.decode.picture import Picture
from v4l2yuv.decode.pipeline import fields
from v4l2yuv.device.quirks import reported
from v4l2yuv.device.streams import format_selection, size_advice, validation
from v4l2yuv.device.streams.negotiation import FormatRequest, NegotiatedFormat
from v4l2yuv.device.streams.session import Session
from v4l2yuv.device.streams.validation import PictureLike, size_of
from v4l2yuv.device.uapi.port import BufferPlane, Port
from v4l2yuv.device.uapi.queue import BufferQueue, DequeuedBuffer
from v4l2yuv.errors import LayoutError
from v4l2yuv.formats.field import Field
from v4l2yuv.formats.layout import Layout
from v4l2yuv.log import log


def request_for(
    picture: PictureLike, request: FormatRequest, agreed: NegotiatedFormat
) -> FormatRequest | None:
    """The wish with its gaps filled from a picture, if that suits the picture better than what is agreed."""
    changes: dict[str, Any] = {}
    size = size_of(picture)
    if request.size is None and size and size != agreed.layout.visible.size:
        changes["size"] = size
    same_format = isinstance(picture, Frame) and picture.layout.format == agreed.layout.format
    if request.colorimetry is None and same_format and picture.colorimetry != agreed.colorimetry:
        changes |= {"colorimetry": picture.colorimetry, "insists": False}
    return dataclasses.replace(request, **changes) if changes else None


def _same_samples(a: Layout, b: Layout) -> bool:
    return (a.format, a.visible.size) == (b.format, b.visible.size)


def _same_places(a: Layout, b: Layout) -> bool:
    return (a.format, a.planes, a.visible) == (b.format, b.planes, b.visible)


class InputValidator:
    """Judges pictures by an agreement, and needs no buffers. `why` explains its size to one of another."""

    def __init__(self, port: Port, negotiated: NegotiatedFormat, why: str | None = None) -> None:
        self.negotiated, self._port, self._why = negotiated, port, why
        layout = negotiated.layout
        coded = not layout.bytesperline[0] or format_selection.is_coded(port, layout.format)
        self._target = validation.Destination(port.node, negotiated, coded)

    def checked(self, picture: PictureLike, order: str, fit: str | None = None) -> Frame | Array:
        layout, size = self.negotiated.layout, size_of(picture)
        if (
            size
            and size != layout.visible.size
            and not (validation.is_bytes(picture) or (fit and layout.planes))
        ):
            error = size_advice.mismatch(self._port, layout, size, self._why)
            if getattr(picture, "ndim", 0) == 2 and picture.nbytes == sum(layout.sizeimage):
                raise LayoutError(
                    f"{error} If the array holds {layout.format.name} bytes, write its ravel()."
                )
            raise error
        return validation.checked(picture, order, self._target)


def _dequeued_buffer(frame: Frame) -> DequeuedBuffer:
    buffer = driver_buffer_of(frame)
    assert isinstance(buffer, DequeuedBuffer)
    return buffer


class OutputQueue:
    def __init__(
        self, session: Session, port: Port, negotiated: NegotiatedFormat, count: int, why: str | None = None
    ) -> None:
        self.negotiated, self.stats = negotiated, session.stats
        self._intake = InputValidator(port, negotiated, why)
        self.queue = BufferQueue(port, count, session.memory, negotiated.reported.sizeimage)
        # The buffers of other streams that the driver is reading, by our slot.
        self.borrowed: dict[int, DequeuedBuffer] = {}
        self._warned = False
        session.hold(self)
        reported.require_buffers_fit(port.node, negotiated.layout, self.queue.lengths)

    def start(self) -> None:
        self.queue.start()

    def reclaim(self) -> bool:
        """Take back what the driver has finished with, and say whether there was any."""
        done = self.queue.reclaim()
        for buffer in done:
            self.borrowed.pop(buffer.slot, None)
            self.stats.damaged += bool(buffer.flags & raw.BufferFlag.ERROR)
        return bool(done)

    def release(self) -> None:
        self.queue.release()
        self.borrowed.clear()

    def prepare(
        self, picture: PictureLike, order: str, fit: str | None = None
    ) -> list[int] | list[BufferPlane]:
        """Get the next free buffer ready. Gives what `send` needs."""
        picture = self._intake.checked(picture, order, fit)
        return self._shared(picture) or self._fill(picture, order, fit)

    def send(self, picture: PictureLike, prepared: list[Any], timestamp: float) -> None:
        field = self.negotiated.reported.field
        if field == Field.ALTERNATE:
            field = (Field.TOP, Field.BOTTOM)[self.stats.delivered % 2]
        if isinstance(prepared[0], BufferPlane):
            slot = self.queue.enqueue(imported=prepared, field=field, timestamp=timestamp)
            self.borrowed[slot] = _dequeued_buffer(picture)
        else:
            self.queue.enqueue(prepared, field=field, timestamp=timestamp)
            self.stats.copied += 1
        self.stats.delivered += 1

    def _shared(self, picture: PictureLike) -> list[BufferPlane] | None:
        """A captured frame's own buffer, if the driver can read it just as it is."""
        layout, asked = self.negotiated.layout, self.negotiated.reported.sizeimage
        if (
            self.queue.memory != "dmabuf"
            or not isinstance(picture, Frame)
            or driver_buffer_of(picture) is None
        ):
            return None
        planes = _dequeued_buffer(picture).shared_planes() if _same_places(picture.layout, layout) else None
        if not planes or len(planes) != len(asked):
            return None
        for plane, least in zip(planes, asked, strict=True):
            if plane.length < least or (plane.data_offset and not self.queue.port.multiplanar):
                return None
        self._note_colorimetry(picture)
        return list(planes)

    def _fill(self, picture: Frame | Array, order: str, fit: str | None) -> list[int]:
        layout, colorimetry = self.negotiated.layout, self.negotiated.colorimetry
        memory = self.queue.next_free()
        if isinstance(picture, Frame) and not layout.planes:
            return self._copy(picture, memory)
        # A driver may want in one buffer what the format has in several.
        whole = len(memory) == len(layout.sizeimage)
        buffers = memory if whole else split(memory[0], layout.sizeimage)
        is_own = isinstance(picture, Frame) and _same_samples(picture.layout, layout)
        if not isinstance(picture, Frame):
            writing.write_image(Picture(layout, buffers, colorimetry), picture, order, fit)
        elif _same_places(picture.layout, layout) and not fields.are_sequential(layout, picture.field):
            self._copy(picture, buffers)
        else:
            target = picture.colorimetry if is_own else colorimetry
            writing.write_picture(Picture(layout, buffers, target), picture_of(picture), fit)
        if isinstance(picture, Frame) and is_own:
            self._note_colorimetry(picture)
        return list(layout.sizeimage) if whole else [sum(layout.sizeimage)]

    def _copy(self, frame: Frame, memory: Any) -> list[int]:
        for view, data in zip(memory, frame.buffers, strict=True):
            if len(data) > len(view):
                raise LayoutError(
                    f"{self.queue.port.node} has buffers of {len(view)} bytes; this frame has {len(data)}."
                )
            view[: len(data)] = data
        return [len(data) for data in frame.buffers]

    def _note_colorimetry(self, frame: Frame) -> None:
        if frame.colorimetry != self.negotiated.colorimetry and not self._warned:
            self._warned = True
            log.warning(
                "%s shows %s, but %s frames go out unchanged because the format is the same. "
                "Give the stream their colorimetry, or convert them first.",
                *(self.queue.port.node, self.negotiated.colorimetry, frame.colorimetry),
            )

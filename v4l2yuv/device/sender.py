"""Puts pictures into an output queue's buffers, laid out as the driver asked."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from linuxpy.video import raw

from .._errors import LayoutError
from .._log import log
from ..decode import fields, writers
from ..decode.frame import Frame
from ..formats.layout import Layout
from . import reported
from .negotiate import Agreement, Wish
from .port import BufferPlane, Port
from .queue import BufferQueue, Loan
from .stream import Stats

# A Frame, an RGB array, or the bytes of a format that we do not encode.
Picture = Any


def size_of(picture: Picture) -> tuple[int, int] | None:
    if isinstance(picture, Frame):
        return picture.layout.visible[2:]
    shape = () if isinstance(picture, bytes | bytearray | memoryview) else np.shape(picture)
    return (shape[1], shape[0]) if len(shape) == 3 else None


def wish_for(picture: Picture, wish: Wish, agreed: Agreement) -> Wish | None:
    """The wish with its gaps filled from a picture, if that suits the picture better than what is agreed."""
    changes: dict[str, Any] = {}
    size = size_of(picture)
    if wish.size is None and size and size != agreed.layout.visible[2:]:
        changes["size"] = size
    same_format = isinstance(picture, Frame) and picture.layout.format == agreed.layout.format
    if wish.colorimetry is None and same_format and picture.colorimetry != agreed.colorimetry:
        changes |= {"colorimetry": picture.colorimetry, "insists": False}
    return dataclasses.replace(wish, **changes) if changes else None


def _same_places(a: Layout, b: Layout) -> bool:
    return (a.format, a.planes, a.visible) == (b.format, b.planes, b.visible)


class Sender:
    def __init__(self, port: Port, agreement: Agreement, stats: Stats, count: int, memory: str) -> None:
        self.agreement, self.stats = agreement, stats
        self.queue = BufferQueue(port, count, memory, agreement.reported.sizeimage)
        # The buffers of other streams that the driver is reading, by our slot.
        self.borrowed: dict[int, Loan] = {}
        self._warned = False

    def start(self) -> None:
        reported.require_room(self.queue.port.node, self.agreement.layout, self.queue.lengths)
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

    def prepare(self, picture: Picture, order: str) -> list[int] | list[BufferPlane]:
        """Get the next free buffer ready. Gives what `send` needs."""
        layout, size = self.agreement.layout, size_of(picture)
        if size and size != layout.visible[2:]:
            node = self.queue.port.node
            why = (
                " Another program may have pinned its format: close its readers." if node.is_loopback else ""
            )
            raise LayoutError(
                f"{node} takes {layout.visible.width}x{layout.visible.height}, but this picture is "
                f"{size[0]}x{size[1]}; v4l2yuv does not scale.{why}"
            )
        return self._shared(picture) or self._fill(picture, order)

    def send(self, picture: Picture, prepared: list[Any], timestamp: float) -> None:
        field = self.agreement.reported.field
        if field == raw.Field.ALTERNATE:
            field = (raw.Field.TOP, raw.Field.BOTTOM)[self.stats.delivered % 2]
        if isinstance(prepared[0], BufferPlane):
            slot = self.queue.enqueue(imported=prepared, field=field, timestamp=timestamp)
            self.borrowed[slot] = picture._loan
        else:
            self.queue.enqueue(prepared, field=field, timestamp=timestamp)
            self.stats.copied += 1
        self.stats.delivered += 1

    def _shared(self, picture: Picture) -> list[BufferPlane] | None:
        """A captured frame's own buffer, if the driver can read it just as it is."""
        layout, asked = self.agreement.layout, self.agreement.reported.sizeimage
        if self.queue.memory != "dmabuf" or not isinstance(picture, Frame) or picture._loan is None:
            return None
        planes = picture._loan.shared_planes() if _same_places(picture.layout, layout) else None
        if not planes or len(planes) != len(asked):
            return None
        for plane, least in zip(planes, asked, strict=True):
            if plane.length < least or (plane.data_offset and not self.queue.port.multiplanar):
                return None
        self._note_colorimetry(picture)
        return list(planes)

    def _fill(self, picture: Picture, order: str) -> list[int]:
        layout, colorimetry = self.agreement.layout, self.agreement.colorimetry
        memory = self.queue.next_free()
        if isinstance(picture, bytes | bytearray | memoryview):
            picture = Frame(layout, picture, colorimetry)
        same_format = isinstance(picture, Frame) and picture.layout.format == layout.format
        if same_format and not layout.planes:
            return self._copy(picture, memory)
        # A driver may want in one buffer what the format has in several.
        whole = len(memory) == len(layout.sizeimage)
        buffers = memory if whole else writers.split(memory[0], layout.sizeimage)
        if not isinstance(picture, Frame):
            writers.write_rgb(layout, buffers, picture, colorimetry, order)
        elif _same_places(picture.layout, layout) and not fields.are_stacked(picture):
            self._copy(picture, buffers)
        else:
            target = picture.colorimetry if same_format else colorimetry
            picture._write(layout, buffers, target)
        if same_format:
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
        if frame.colorimetry != self.agreement.colorimetry and not self._warned:
            self._warned = True
            log.warning(
                "%s shows %s, but %s frames go out unchanged because the format is the same. "
                "Give the stream their colorimetry, or convert them first.",
                *(self.queue.port.node, self.agreement.colorimetry, frame.colorimetry),
            )

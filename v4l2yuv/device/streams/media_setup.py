"""Agrees a capture node's format together with the media pipeline behind it, if it has one."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from linuxpy.video import raw

from v4l2yuv.device.discovery import lookup
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.streams import negotiation
from v4l2yuv.device.uapi import media
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.errors import DeviceError, LayoutError, NegotiationError
from v4l2yuv.formats.table import FormatLike, pixel_format
from v4l2yuv.log import log

if TYPE_CHECKING:
    from v4l2yuv.device.media.pipeline import MediaPipeline


def open_camera(device: DeviceLike, sensor: str | None = None, format: FormatLike | None = None) -> Node:
    """Also a media device, which stands for the node at the end of its best path."""
    name = os.fspath(device) if isinstance(device, str | os.PathLike) else ""
    name = f"/dev/{name}" if re.fullmatch(r"media\d+", name) else name
    if sensor is None and not media.is_media_path(name):
        return lookup.open_node(device, "capture")
    from v4l2yuv.device.media import pipeline

    if device is None:
        # The board that has the sensor, or else any: its error lists those that it has.
        for wanted in (sensor, None):
            suits = functools.partial(pipeline.media_device_of, sensor=wanted)
            with lookup.open_node(None, "capture", suits) as node, contextlib.suppress(NegotiationError):
                if name := suits(node) or "":
                    break
    if not media.is_media_path(name):
        return lookup.open_node(device, "capture", lambda node: pipeline.media_device_of(node, sensor))
    with contextlib.suppress(LayoutError):
        return Node(pipeline.best_node(name, sensor, None if format is None else pixel_format(format)))
    return Node(pipeline.best_node(name, sensor, None))


def open_pipeline(node: Node, sensor: str | None = None) -> MediaPipeline | None:
    """A webcam's program need not load any of this."""
    if sensor is None and not node.caps & raw.Capability.IO_MC:
        return None
    from v4l2yuv.device.media import pipeline

    return pipeline.open_pipeline(node, sensor)


@contextlib.contextmanager
def opened_pipeline(node: Node, sensor: str | None = None) -> Iterator[MediaPipeline | None]:
    pipeline = open_pipeline(node, sensor)
    with contextlib.closing(pipeline) if pipeline else contextlib.nullcontext():
        yield pipeline


@contextlib.contextmanager
def agreed(
    port: Port, pipeline: MediaPipeline | None, request: negotiation.FormatRequest
) -> Iterator[negotiation.NegotiatedFormat]:
    """The block starts the stream. If it fails, it must free its buffers, and the graph is put back."""
    if not pipeline:
        yield negotiation.negotiate(port, request)
        return
    try:
        format = None if request.format is None else negotiation.offered_format(port, request.format)
        result = pipeline.set_up(format, request.size)
        if request.size and request.size != result.bus_format.size:
            log.warning("%s gives %dx%d instead of %dx%d.", port.node, *result.bus_format.size, *request.size)
        negotiated = negotiation.negotiate(
            port, dataclasses.replace(request, format=result.format, size=None, fps=None)
        )
        fps = pipeline.rate(request.fps) or negotiated.fps
        negotiation.mention_rate(port, request.fps, fps)
        try:
            yield dataclasses.replace(negotiated, fps=fps)
        except DeviceError as error:
            if type(error) is not DeviceError or not (found := pipeline.problems()):
                raise
            raise DeviceError(f"{error} {' '.join(found)}", error.errno) from None
    except BaseException:
        pipeline.undo()
        raise
    pipeline.commit(result)

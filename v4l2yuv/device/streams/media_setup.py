"""Opens a capture node with the media pipeline behind it, if it has one."""

from __future__ import annotations

import contextlib
import functools
import os
import re
from typing import TYPE_CHECKING

from linuxpy.video import raw

from v4l2yuv.device.discovery import lookup
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.uapi import media
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.errors import LayoutError, NegotiationError
from v4l2yuv.formats.table import FormatLike, pixel_format

if TYPE_CHECKING:
    from v4l2yuv.device.media.pipeline import MediaPipeline


def open_camera(device: DeviceLike, sensor: str | None = None, format: FormatLike | None = None) -> Node:
    """Open a capture node. A media device stands for the node at the end of its best path to `sensor`."""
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
    """Open the media pipeline that feeds a node, or return None.

    For a webcam, media/ is not even imported.
    """
    if sensor is None and not node.caps & raw.Capability.IO_MC:
        return None
    from v4l2yuv.device.media import pipeline

    return pipeline.open_pipeline(node, sensor)


def opened_pipeline(
    node: Node, sensor: str | None
) -> contextlib.AbstractContextManager[MediaPipeline | None]:
    """Do `open_pipeline` for the length of a block."""
    pipeline = open_pipeline(node, sensor)
    return contextlib.closing(pipeline) if pipeline else contextlib.nullcontext()

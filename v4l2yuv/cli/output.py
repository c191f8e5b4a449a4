"""`v4l2yuv output`."""

import contextlib
from collections.abc import Iterator
from typing import Annotated

from v4l2yuv.cli import options, sending
from v4l2yuv.cli.terminal import progress, say
from v4l2yuv.cli.transform import TransformFlags, uncompressed
from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import LayoutError
from v4l2yuv.files.images import as_frame
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import traits
from v4l2yuv.text import counted


class _DeviceTransformFlags(TransformFlags):
    """The same flags, where --fit alone fits the frames to the device's size."""

    fits_device = True


def _adapt_to_device(
    arguments: sending.StreamArguments, device: str | None, first: Frame | None, transforms: bool
) -> None:
    """Choose a file's own format if the device offers it, and a rate if the device has no clock."""
    from v4l2yuv.device.discovery import lookup
    from v4l2yuv.device.uapi import enumeration, port

    with lookup.open_node(device, "output") as node:
        offered = [each.format for each in enumeration.formats(port.streaming_port(node, output=True))]
        if node.quirks.unclocked and not arguments["fps"]:
            arguments["fps"] = 30
    if first and traits(first.layout.format).has_luma:
        format = uncompressed(first.layout.format) if transforms else first.layout.format
        if not arguments["format"] and format in offered:
            arguments["format"] = format
        arguments["colorimetry"] = first.colorimetry


def run(
    *,
    send: sending.SendFlags,
    loop: Annotated[bool, options.flag("--loop", "Start a file over at its end.")] = False,
    memory: options.Memory = "mmap",
    transform: _DeviceTransformFlags,
) -> None:
    """Send a test pattern or a file to an output device. A pattern or a picture runs until Ctrl-C, or -n.

    -f, -s, --stride and --rows describe a raw input; otherwise they describe the device's side.
    """
    from v4l2yuv.device.streams.output import Output

    flags, count = send.flags, send.count
    scales = bool(flags.sides and (flags.sides == transform.size or (transform.fit and not transform.size)))
    source = send.open(scales=scales)
    if loop and source and not source.recording:
        raise options.misuse("--loop", "a pipe cannot start over; save it to a file first.")
    arguments = send.arguments(source)
    if scales and source and not source.is_dump:
        arguments["size"] = flags.sides
    elif transform:
        given = source.first.layout if source else flags.sides and Layout("RGB24", *flags.sides)
        arguments["size"] = transform.result_size(given) if given else transform.size
    _adapt_to_device(arguments, send.device, source.first if source else None, bool(transform))
    rows = (source.output_flags if source else flags).padding["rows"]
    with Output(send.device, **arguments, rows=rows, memory=memory) as out:
        if transform and not out.layout.planes:
            raise LayoutError(f"v4l2yuv cannot cut, scale or turn frames into {out.layout.format}. Use --to.")
        frames: Iterator[Frame | Array]
        if source:
            is_still = len(source.recording or ()) == 1 and not (source.is_dump or source.fps)
            frames = source.frames(loop=loop or is_still)
            count = count if loop or is_still else source.count
        elif transform:
            deep = Layout("RGB48", *(flags.sides or out.layout.visible.size))
            frames = send.pattern_frames(deep, None)
        else:
            frames = send.pattern_frames(out.layout, out.colorimetry)
        with progress("Sending", count) as step, contextlib.suppress(KeyboardInterrupt):
            for frame in frames:
                if transform:
                    frame = as_frame(frame)
                    # A file keeps its size without --fit, so that `write` can say if the device has another.
                    keeps_size = source and not transform.fit
                    layout = transform.result_layout(frame, out.layout.format) if keeps_size else out.layout
                    frame = transform.apply(frame, layout, out.colorimetry)
                out.write(frame)
                step()
        sent = f"{out.layout}, {out.colorimetry}"
    say(f"Sent {counted(out.stats.delivered, 'frame')} of {sent}.")

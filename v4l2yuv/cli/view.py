import contextlib
import errno
import os
from typing import TYPE_CHECKING, Annotated

import typer

from v4l2yuv.cli import options, reading
from v4l2yuv.cli.options import flag
from v4l2yuv.cli.terminal import say
from v4l2yuv.errors import Error, FileError
from v4l2yuv.files.dump import UndescribedError

if TYPE_CHECKING:
    from v4l2yuv.viewer.api import Api
    from v4l2yuv.viewer.file_source import FileSource
    from v4l2yuv.viewer.server import Server

_USUAL_PORT = 8642


def _file(path: str, flags: reading.Flags, frame_bytes: int | None, offset: int) -> "FileSource":
    from v4l2yuv.viewer.file_source import FileSource

    if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
        raise FileError(f"{path} is no file. Give a device with -d, and save a pipe to a file first.")
    try:
        file = FileSource(path, *reading.open_recording(path, flags, frame_bytes, offset), offset)
    except (UndescribedError, typer.BadParameter):
        say(f"{path} does not say what it holds, so the page starts with a guess.")
        file = FileSource(path, None, True, offset)
        given = {"format": flags.format, "size": flags.size, "stride": flags.stride, "rows": flags.rows}
        file.fields |= {key: value for key, value in given.items() if value}
    file.fields |= {
        key: getattr(options.colorimetry_of(flags.matrix, flags.range), key)
        for key in ("matrix", "range")
        if getattr(flags, key)
    }
    return file


def _server(calls: "Api", host: str, port: int | None) -> "Server":
    from v4l2yuv.viewer.server import Server

    try:
        return Server(calls, host, _USUAL_PORT if port is None else port)
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return Server(calls, host)
        raise Error(f"Cannot listen on {host}, port {port or _USUAL_PORT}: {error.strerror}.") from None


def run(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE [FILE]]", help="In place of a device.", show_default=False),
    ] = None,
    device: options.Device = None,
    format: options.Format = None,
    size: options.Size = None,
    stride: options.Stride = None,
    rows: options.Rows = None,
    matrix: options.Matrix = None,
    range: options.Range = None,
    fps: options.Fps = None,
    input: options.Input = None,
    sensor: options.Sensor = None,
    settings: options.Settings = None,
    frame_bytes: reading.FrameBytes = None,
    first: reading.First = 0,
    offset: reading.Offset = 0,
    host: Annotated[str, flag("--host ADDRESS", "Where to listen. 0.0.0.0 is every network.")] = "127.0.0.1",
    port: Annotated[
        int | None,
        flag("--port N", f"0 is any free one. Default: {_USUAL_PORT}, if it is free.", min=0, max=65535),
    ] = None,
) -> None:
    """Show a camera, a file, or two files and their difference, on a page for a browser. Ctrl-C ends it."""
    from v4l2yuv.viewer.api import Api
    from v4l2yuv.viewer.camera_source import CameraSource

    if files and (device or len(files) > 2):
        raise typer.BadParameter("give a device, one file or two.", param_hint="FILE")
    flags, camera = reading.Flags(format, size, stride, rows, matrix, range), None
    if format and files:
        options.format_of(format)
    with contextlib.ExitStack() as stack:
        if not files:
            colours = options.colorimetry_of(matrix, range) if matrix or range else None
            wish = {"format": format, "size": flags.sides, "fps": fps, "input": input, "sensor": sensor}
            camera = CameraSource(
                device, options.settings_of(settings), **wish, **flags.geometry, colorimetry=colours
            )
            stack.callback(camera.close)
        stored = [_file(path, flags, frame_bytes, offset) for path in files or ()]
        if stored and first and first >= (count := max(each.shown({}, 0).about["count"] for each in stored)):
            raise FileError(f"There are {count} frames, so no frame {first}. The first is 0.")
        server = stack.enter_context(_server(Api(camera, stored, first), host, port))
        number = server.server_address[1]
        tunnel = f"From another machine, first run `ssh -L {number}:localhost:{number}` to this one."
        exposed = "Nothing is encrypted, and whoever has the address can see and set the device."
        say(f"Open this address. {tunnel if server.is_loopback else exposed}")
        with contextlib.suppress(KeyboardInterrupt):
            print(server.url, flush=True)
            server.serve_forever()

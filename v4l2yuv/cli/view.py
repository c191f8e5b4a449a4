"""`v4l2yuv view`."""

import contextlib
import errno
import os
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from v4l2yuv.cli import opening, options
from v4l2yuv.cli.options import argument, flag
from v4l2yuv.cli.terminal import say
from v4l2yuv.errors import Error, FileError
from v4l2yuv.files.dump import UndescribedError

if TYPE_CHECKING:
    from v4l2yuv.viewer.api import Api
    from v4l2yuv.viewer.file_source import FileSource
    from v4l2yuv.viewer.server import Server

_DEFAULT_PORT = 8642
_PORT_HELP = f"0 is any free one. Default: {_DEFAULT_PORT}, if it is free."


def _open_file(path: str, flags: options.FormatFlags, seek: options.SeekFlags) -> "FileSource":
    from v4l2yuv.viewer.file_source import FileSource

    if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
        raise FileError(f"{path} is no file. Give a device with -d, and save a pipe to a file first.")
    given = {key: value for key, value in asdict(flags).items() if value}
    try:
        file = FileSource(path, *opening.open_recording(path, flags, seek), seek.offset)
    except (UndescribedError, typer.BadParameter):
        say(f"{path} does not say what it holds, so the page starts with a guess.")
        file = FileSource(path, None, True, seek.offset)
        file.form |= given
    file.form |= {key: getattr(flags.colorimetry, key) for key in given.keys() & {"matrix", "range"}}
    return file


def _listen(api: "Api", host: str, port: int | None) -> "Server":
    from v4l2yuv.viewer.server import Server

    try:
        return Server(api, host, _DEFAULT_PORT if port is None else port)
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return Server(api, host)
        raise Error(f"Cannot listen on {host}, port {port or _DEFAULT_PORT}: {error.strerror}.") from None


def run(
    *,
    files: Annotated[list[str] | None, argument("[FILE [FILE]]", "In place of a device.")] = None,
    device: options.Device = None,
    flags: options.FormatFlags,
    fps: options.Fps = None,
    input: options.Input = None,
    sensor: options.Sensor = None,
    settings: options.Settings = None,
    seek: options.SeekFlags,
    host: Annotated[str, flag("--host ADDRESS", "Where to listen. 0.0.0.0 is every network.")] = "127.0.0.1",
    port: Annotated[int | None, flag("--port N", _PORT_HELP, min=0, max=65535)] = None,
) -> None:
    """Show a camera, a file, or two files and their difference, on a page for a browser. Ctrl-C ends it."""
    from v4l2yuv.viewer.api import Api
    from v4l2yuv.viewer.camera_source import CameraSource

    if files and (device or len(files) > 2):
        raise options.misuse("FILE", "give a device, one file or two.")
    if flags.format and files:
        options.parse_format(flags.format)
    with contextlib.ExitStack() as stack:
        camera = None
        if not files:
            request: dict[str, object] = {"format": flags.format, "size": flags.sides, **flags.padding}
            request |= {"fps": fps, "input": input, "sensor": sensor, "colorimetry": flags.colorimetry}
            camera = CameraSource(device, options.parse_controls(settings), **request)
            stack.callback(camera.close)
        sources = [_open_file(path, flags, seek) for path in files or ()]
        if sources and seek.first:
            count = max(source.read({}, 0).count for source in sources)
            if seek.first >= count:
                raise FileError(f"There are {count} frames, so no frame {seek.first}. The first is 0.")
        server = stack.enter_context(_listen(Api(camera, sources, seek.first), host, port))
        port = server.server_address[1]
        tunnel = f"From another machine, first run `ssh -L {port}:localhost:{port}` to this one."
        exposed = "Nothing is encrypted, and whoever has the address can see and set the device."
        say(f"Open this address. {tunnel if server.is_loopback else exposed}")
        with contextlib.suppress(KeyboardInterrupt):
            print(server.url, flush=True)
            server.serve_forever()

"""The endpoints that the page calls. Each takes a JSON object, and returns JSON or a `Response`."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from v4l2yuv.bringup.compare import compare
from v4l2yuv.errors import UsageError
from v4l2yuv.formats.colorimetry import MATRICES
from v4l2yuv.formats.model import descriptor_of
from v4l2yuv.formats.table import KNOWN
from v4l2yuv.viewer import rendering
from v4l2yuv.viewer.camera_source import CameraSource
from v4l2yuv.viewer.file_source import FileSource
from v4l2yuv.viewer.rendering import Json, SourceFrame

_Value = TypeVar("_Value")


class Response(NamedTuple):
    """A body of any media type. `info` is JSON that goes with it, in the X-Info header."""

    body: bytes
    media_type: str
    info: Json | None = None


def _parameter(request: Json, key: str, default: _Value) -> _Value:
    """Return a request's parameter, which must have the type of its default. No number may be negative."""
    value = request.get(key, default)
    if type(value) is not type(default) or (isinstance(value, int) and not 0 <= value < 1 << 53):
        raise UsageError(f"{key} cannot be {str(value)[:40]!r}.")
    return value


class Api:
    """Serves a camera, or one or two files from frame number `first`. `endpoints` has its methods by name.

    A request names a camera's frame by its `number`. It names a file's frame by `side` (0 or 1), `number`
    and the `form` that says how to read the file. `exact` asks for a PNG in place of a JPEG.
    """

    def __init__(self, camera: CameraSource | None, files: Sequence[FileSource], first: int = 0) -> None:
        self._camera, self._files, self._first = camera, files, first
        methods = [self.start, self.picture, self.histogram, self.probe, self.snapshot]
        methods += [self.controls, self.change] if camera else [self.readings, self.difference]
        self.endpoints: dict[str, Callable[[Json], object]] = {method.__name__: method for method in methods}
        if camera:
            self.endpoints |= {"status": lambda _: camera.status(), "modes": lambda _: camera.modes()}

    def _file(self, request: Json) -> FileSource:
        if (side := _parameter(request, "side", 0)) >= len(self._files):
            raise UsageError(f"There is no file {side}.")
        return self._files[side]

    def _frame(self, request: Json) -> SourceFrame:
        number = _parameter(request, "number", 0)
        if self._camera:
            return self._camera.read(number)
        return self._file(request).read(_parameter(request, "form", Json()), number)

    def start(self, request: Json) -> object:
        """Tell a page that has just loaded what it is to show, and the choices for its menus."""
        files = [file.describe() for file in self._files]
        menus = {"formats": [f.name for f in KNOWN if descriptor_of(f).planes], "matrices": list(MATRICES)}
        return {"live": bool(self._camera), "files": files, "first": self._first, **menus}

    def picture(self, request: Json) -> object:
        """Render a `channel` of a frame. With `after`, wait for a camera's frame later than that number."""
        if self._camera and "after" in request:
            if not (source := self._camera.wait_for_frame(_parameter(request, "after", 0))):
                return None
        else:
            source = self._frame(request)
        channel = _parameter(request, "channel", "")
        channel = channel if channel in rendering.channels(source.frame) else "Picture"
        info = source.info() | {"channel": channel}
        if channel == "Developed" and source.command:
            info["command"] = f"{source.command} --develop"
        image = rendering.image(source.frame, channel)
        return Response(*rendering.encode(image, exact=_parameter(request, "exact", False)), info)

    def difference(self, request: Json) -> object:
        """Render where two files' frames differ. `a` and `b` are their forms."""
        a = self._frame(request | {"side": 0, "form": request.get("a", {})})
        b = self._frame(request | {"side": 1, "form": request.get("b", {})})
        if a.number != b.number:
            raise UsageError(f"The lengths differ: {a.count} and {b.count} frames.")
        result = compare(a.frame, b.frame)
        psnr = {name: f"{value:.2f}" for name, value in result.psnr.items()}
        info = {"equal": result.equal, "note": result.note, "largest": result.largest_error, "psnr": psnr}
        image = a.frame.gray() // 3 if result.picture is None else result.picture
        return Response(*rendering.encode(image, exact=_parameter(request, "exact", False)), info)

    def histogram(self, request: Json) -> object:
        """Return a frame's histograms."""
        return rendering.histogram(self._frame(request).frame, exact=_parameter(request, "exact", False))

    def probe(self, request: Json) -> object:
        """Return the samples of the pixel at `x`, `y`, and where their frame starts in its file."""
        source = self._frame(request)
        samples = rendering.probe(source.frame, _parameter(request, "x", 0), _parameter(request, "y", 0))
        return {"samples": samples, "file_offset": source.file_offset}

    def snapshot(self, request: Json) -> object:
        """Return a frame as a file to save: a `channel` for the `kind` "png", or else its dump."""
        kind, channel = _parameter(request, "kind", "png"), _parameter(request, "channel", "")
        data, name = rendering.snapshot(self._frame(request), kind, channel)
        return Response(data, "application/octet-stream", {"name": name})

    def readings(self, request: Json) -> object:
        """Return what `diagnose` makes of a file."""
        return self._file(request).readings()

    def controls(self, request: Json) -> object:
        """Return the camera's controls, after setting the one of that `name`, if any, to `value`."""
        assert self._camera
        if name := _parameter(request, "name", ""):
            if not isinstance(value := request.get("value"), int | str):
                raise UsageError("A control takes a number or a text.")
            self._camera.set_control(name, value)
        return self._camera.controls()

    def change(self, request: Json) -> object:
        """Restart the camera with another `format`, `size` and `fps`, and return its status."""
        assert self._camera
        self._camera.change(*(_parameter(request, key, "") for key in ("format", "size", "fps")))
        return self._camera.status()

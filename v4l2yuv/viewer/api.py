"""What the page may ask for. Each call takes a JSON object, and gives one or a file."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from v4l2yuv.bringup.compare import compare
from v4l2yuv.errors import UsageError
from v4l2yuv.formats.colorimetry import MATRICES
from v4l2yuv.formats.model import descriptor_of
from v4l2yuv.formats.table import KNOWN
from v4l2yuv.viewer import rendering
from v4l2yuv.viewer.camera_source import CameraSource
from v4l2yuv.viewer.file_source import FileSource, Shown
from v4l2yuv.viewer.snapshots import snapshot

Asked = dict[str, Any]
_Value = TypeVar("_Value")


class File(NamedTuple):
    data: bytes
    media_type: str
    about: Any = None


def _given(asked: Asked, key: str, default: _Value) -> _Value:
    value = asked.get(key, default)
    if type(value) is not type(default) or (isinstance(value, int) and not 0 <= value < 1 << 53):
        raise UsageError(f"{key} cannot be {str(value)[:40]!r}.")
    return value


class Api:
    """It shows a camera, or one or two files."""

    def __init__(self, camera: CameraSource | None, files: Sequence[FileSource], first: int = 0) -> None:
        self._camera, self._files, self._first = camera, files, first
        self.by_name: dict[str, Callable[[Asked], Any]] = {
            call.__name__: call
            for call in (self.start, self.picture, self.histogram, self.probe, self.snapshot)
        }
        if camera:
            self.by_name |= {"status": lambda _: camera.status(), "modes": lambda _: camera.modes()}
            self.by_name |= {"controls": self.controls, "change": self.change}
        else:
            self.by_name |= {
                "readings": lambda asked: self._file(asked).readings(),
                "difference": self.difference,
            }

    def _file(self, asked: Asked) -> FileSource:
        if (side := _given(asked, "side", 0)) >= len(self._files):
            raise UsageError(f"There is no file {side}.")
        return self._files[side]

    def _shown(self, asked: Asked) -> Shown:
        if self._camera:
            return self._camera.shown(_given(asked, "serial", 0))
        return self._file(asked).shown(asked.get("fields", {}), _given(asked, "number", 0))

    def start(self, asked: Asked) -> Any:
        formats = [format.name for format in KNOWN if descriptor_of(format).planes]
        found = {"live": bool(self._camera), "files": [file.describe() for file in self._files]}
        return found | {"first": self._first, "formats": formats, "matrices": list(MATRICES)}

    def picture(self, asked: Asked) -> File | None:
        """With `after`, it waits for a later frame of the camera's."""
        shown = (
            self._camera.newest(_given(asked, "after", 0))
            if self._camera and "after" in asked
            else self._shown(asked)
        )
        if not shown:
            return None
        channel = _given(asked, "channel", "")
        channel = channel if channel in shown.about["channels"] else "Picture"
        data, media_type = rendering.encoded(
            rendering.image(shown.frame, channel), exact=_given(asked, "exact", False)
        )
        about = shown.about | {"channel": channel}
        if channel == "Developed" and "command" in about:
            about["command"] += " --develop"
        return File(data, media_type, about)

    def difference(self, asked: Asked) -> File:
        sides = (asked | {"side": side, "fields": asked.get(key, {})} for side, key in enumerate("ab"))
        a, b = map(self._shown, sides)
        if a.about["number"] != b.about["number"]:
            raise UsageError(f"The lengths differ: {a.about['count']} and {b.about['count']} frames.")
        found = compare(a.frame, b.frame)
        about = {"equal": found.equal, "note": found.note, "largest": found.largest_error}
        about["psnr"] = {name: f"{psnr:.2f}" for name, psnr in found.psnr.items()}
        picture = a.frame.gray() // 3 if found.picture is None else found.picture
        return File(*rendering.encoded(picture, exact=_given(asked, "exact", False)), about)

    def histogram(self, asked: Asked) -> Any:
        return rendering.histogram(self._shown(asked).frame, exact=_given(asked, "exact", False))

    def probe(self, asked: Asked) -> Any:
        shown = self._shown(asked)
        return rendering.probe(shown.frame, _given(asked, "x", 0), _given(asked, "y", 0)) | {
            "start": shown.start
        }

    def snapshot(self, asked: Asked) -> File:
        data, name = snapshot(self._shown(asked), _given(asked, "kind", "png"), _given(asked, "channel", ""))
        return File(data, "application/octet-stream", {"name": name})

    def controls(self, asked: Asked) -> Any:
        """With a `name`, that one is set first."""
        assert self._camera
        if name := _given(asked, "name", ""):
            if not isinstance(value := asked.get("value"), int | str):
                raise UsageError("A control takes a number or a text.")
            self._camera.set_control(name, value)
        return self._camera.controls()

    def change(self, asked: Asked) -> Any:
        assert self._camera
        self._camera.change(*(_given(asked, key, "") for key in ("format", "size", "fps")))
        return self._camera.status()

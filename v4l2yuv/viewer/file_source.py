"""A file on the page, read as it says or as the page asks."""

import functools
import os
import shlex
from typing import Any, NamedTuple

from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError, UsageError
from v4l2yuv.files import suggestions
from v4l2yuv.files.index import StoredFormat
from v4l2yuv.files.recording import Recording, frame_offset
from v4l2yuv.formats import sizes
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout, stated_rows, strides_of
from v4l2yuv.viewer import rendering

_LARGEST_FRAME = 512 << 20
GEOMETRY = ("format", "size", "stride", "rows", "offset", "spacing")


class Shown(NamedTuple):
    """`start` is where the frame lies in its file, if its bytes lie there as they are."""

    frame: Frame
    about: dict[str, Any]
    start: int | None = None


def fields_of(layout: Layout) -> dict[str, str]:
    """As the page's form has them. What is tight is left empty, to follow the size and the format."""
    found = dict.fromkeys(GEOMETRY, "") | {
        "format": layout.format.name,
        "size": f"{layout.width}x{layout.height}",
    }
    if layout.planes:
        sides, strides = (layout.format, layout.width, layout.height), strides_of(layout)
        if strides != strides_of(Layout(*sides)):
            is_tied = strides == strides_of(Layout(*sides, bytesperline=strides[0]))
            found["stride"] = ",".join(map(str, strides[: 1 if is_tied else None]))
        found["rows"] = str(stated_rows(layout)) * (stated_rows(layout) != layout.height)
    return found


def _tight(layout: Layout) -> dict[str, int]:
    """What the empty fields stand for."""
    return {"stride": layout.bytesperline[0], "rows": layout.height, "spacing": sum(layout.sizeimage)}


def _numbers(fields: dict[str, str], name: str) -> list[int] | None:
    try:
        found = [
            int(word, 16 if "x" in word else 10) for word in fields[name].lower().replace(",", " ").split()
        ]
    except ValueError:
        found = [-1]
    if not all(0 <= number < 1 << 60 for number in found):
        raise UsageError(f"The {name} {fields[name]!r} is not a whole number.")
    return found or None


class FileSource:
    """`recording` is None for a dump that nothing describes. `offset` is the one that it was opened with."""

    def __init__(self, path: str, recording: Recording | None, is_dump: bool, offset: int = 0) -> None:
        self.path, self._recording, self.is_dump, self._offset = path, recording, is_dump, offset
        self._own: dict[str, str] = {}
        # The picture, its histogram and each look under the pointer all want the same frame.
        self._shown = functools.lru_cache(2)(self._read)
        if recording:
            first = recording[0]
            rendering.require_showable(*first.layout.visible.size)
            self.is_dump &= bool(first.layout.planes)
            spacing = (
                frame_offset(recording, 1) - frame_offset(recording, 0)
                if self.is_dump and len(recording) > 1
                else 0
            )
            self._own = fields_of(first.layout) | {"offset": str(offset or "")}
            self._own["spacing"] = str(spacing) * (spacing not in (0, sum(first.layout.sizeimage)))
            self.fields = self._own | {"matrix": first.colorimetry.matrix, "range": first.colorimetry.range}
        else:
            rows = min(max(os.path.getsize(path) // 640, 1), 480)
            guess = next(iter(self.readings()), {"fields": fields_of(Layout("GREY", 640, rows))})["fields"]
            self.fields = guess | {"offset": str(offset or ""), "matrix": "", "range": ""}

    @functools.cached_property
    def _readings(self) -> list[dict[str, Any]]:
        from v4l2yuv.bringup.diagnose.contact_sheet import layouts_to_show
        from v4l2yuv.bringup.diagnose.diagnosis import diagnose

        found = diagnose(self.path, offset=self._offset) if self.is_dump else []
        scores = {reading.layout: reading.score for reading in found}
        shown = layouts_to_show(found) if found else []
        return [
            {"score": scores.get(layout), "fields": fields_of(layout) | {"offset": str(self._offset or "")}}
            for layout in shown
        ]

    def readings(self) -> list[dict[str, Any]]:
        return self._readings

    def describe(self) -> dict[str, Any]:
        found = {"name": os.path.basename(self.path), "is_dump": self.is_dump, "fields": self.fields}
        return found | {"is_guess": not self._recording}

    def shown(self, fields: Any, number: int) -> Shown:
        """Past its end, the last frame."""
        if not isinstance(fields, dict) or not all(
            isinstance(fields.get(key, ""), str) for key in self.fields
        ):
            raise UsageError("A reading's fields are text.")
        return self._shown(
            tuple((key, fields.get(key, self.fields[key]).strip()) for key in self.fields), number
        )

    def _read(self, given: tuple[tuple[str, str], ...], number: int) -> Shown:
        fields, recording = dict(given), self._recording
        if recording and (not self.is_dump or all(fields[key] == self._own[key] for key in GEOMETRY)):
            count, frame = len(recording), recording[number := min(number, len(recording) - 1)]
            start, note = (
                frame_offset(recording, number),
                f"{recording.remainder} bytes are left over." * bool(recording.remainder),
            )
        else:
            frame, count, number, start, note = self._as_asked(fields, number)
        own = frame.colorimetry
        frame.colorimetry = Colorimetry(fields["matrix"] or own.matrix, fields["range"] or own.range)
        about: dict[str, Any] = {
            "tight": _tight(frame.layout),
            "count": count,
            "number": number,
            "note": note,
            "command": self._command(frame, fields, number),
        }
        return Shown(
            frame, rendering.described(frame) | about, start if start >= 0 and frame.layout.planes else None
        )

    def _as_asked(self, fields: dict[str, str], number: int) -> tuple[Frame, int, int, int, str]:
        if not (size := sizes.size_of_text(fields["size"])):
            raise UsageError(f"The size {fields['size']!r} is not like 1920x1080.")
        rendering.require_showable(*size)
        own = self._recording.layout if self._recording else None
        visible = own.visible if own and (own.width, own.height) == size else None
        geometry: dict[str, Any] = {
            "bytesperline": _numbers(fields, "stride"),
            "rows": _numbers(fields, "rows"),
        }
        layout = Layout(fields["format"], *size, visible=visible, **geometry)
        (offset, *_), (spacing, *_) = (_numbers(fields, name) or [0] for name in ("offset", "spacing"))
        if (
            not layout.planes
            or sum((storage := StoredFormat.tight(layout).with_frame_bytes(spacing or None)).sizes)
            > _LARGEST_FRAME
        ):
            raise UsageError(
                f"The page reads formats with planes, in frames of up to {_LARGEST_FRAME >> 20} MiB."
            )
        each = sum(storage.sizes)
        with open(self.path, "rb") as file:
            if (length := os.fstat(file.fileno()).st_size - offset) <= 0:
                raise FileError(f"The file ends before the offset {offset}.")
            (count, rest), note = divmod(length, each), ""
            number = min(number, max(count - 1, 0))
            data = os.pread(file.fileno(), each, start := offset + number * each)
        if rest:
            note = (
                f"{rest} bytes are left over."
                if count
                else f"The file is {each - rest} bytes short of one frame."
            )
        return storage.frame(data.ljust(each, b"\0"), number, self.path), max(count, 1), number, start, note

    def _command(self, frame: Frame, fields: dict[str, str], number: int) -> str:
        words = [
            "v4l2yuv convert",
            shlex.quote(f"./{self.path}" if self.path.startswith("-") else self.path),
            "picture.png",
        ]
        words += [suggestions.layout_flags(frame.layout)] if self.is_dump else []
        for flag, name in (("--offset", "offset"), ("--frame-bytes", "spacing")):
            words += [f"{flag} {found[0]}"] if (found := _numbers(fields, name)) and found[0] else []
        words.append(f"--matrix {frame.colorimetry.matrix} --range {frame.colorimetry.range}")
        return " ".join([*words, *[f"--first {number}"] * bool(number), "-n 1"]) + " --keep-damaged" * bool(
            frame.damage
        )

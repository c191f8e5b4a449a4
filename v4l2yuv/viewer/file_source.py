"""A file as the page's source, read as it describes itself or as the page's form says.

A form has the text of each of the page's fields: those in `_GEOMETRY` and `_COLOUR`. An empty field
means the tight or usual value.
"""

import contextlib
import dataclasses
import functools
import os
import shlex

from v4l2yuv.errors import FileError, UsageError
from v4l2yuv.files import index, suggestions
from v4l2yuv.files.recording import Recording, frame_offset
from v4l2yuv.formats import sizes
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout, stated_rows, strides_of
from v4l2yuv.viewer.rendering import Json, SourceFrame, require_showable

_MAX_FRAME_BYTES = 512 << 20
_GEOMETRY = ("format", "size", "stride", "rows", "offset", "frame_bytes")
_COLOUR = ("matrix", "range")
Form = dict[str, str]


def _form_of(layout: Layout, offset: int) -> Form:
    """Fill in a form for a layout. What is tight stays empty, so that it follows a new size or format."""
    form = dict.fromkeys(_GEOMETRY, "")
    form.update(format=layout.format.name, size=f"{layout.width}x{layout.height}", offset=str(offset or ""))
    if layout.planes:
        strides = strides_of(layout)
        if strides != strides_of(Layout(layout.format, layout.width, layout.height)):
            needed = strides[:1] if suggestions.has_derived_strides(layout) else strides
            form["stride"] = ",".join(map(str, needed))
        if stated_rows(layout) != layout.height:
            form["rows"] = str(stated_rows(layout))
    return form


def _numbers(form: Form, name: str) -> list[int]:
    """Parse a field's decimal or hexadecimal numbers."""
    words = form[name].lower().replace(",", " ").split()
    with contextlib.suppress(ValueError):
        numbers = [int(word, 16 if "x" in word else 10) for word in words]
        if all(0 <= number < 1 << 60 for number in numbers):
            return numbers
    raise UsageError(f"The {name.replace('_', ' ')} {form[name]!r} is not a whole number.")


def _number(form: Form, name: str) -> int:
    return next(iter(_numbers(form, name)), 0)


def _left_over_note(count: int) -> str:
    return f"{count} bytes are left over." if count else ""


class FileSource:
    """Reads a file's frames for the page. `form` is how the page first shows it.

    `recording` is None for a dump that nothing describes, which starts with `diagnose`'s best reading.
    `offset` is the one that the recording was opened with. Only a dump's geometry can be changed.
    """

    def __init__(self, path: str, recording: Recording | None, is_dump: bool, offset: int = 0) -> None:
        self.path, self._recording, self._is_dump, self._offset = path, recording, is_dump, offset
        # The picture, its histogram and every probe under the pointer all want the same frame.
        self._read_cached = functools.lru_cache(2)(self._read)
        if recording:
            first = recording[0]
            require_showable(*first.layout.visible.size)
            self._is_dump &= bool(first.layout.planes)
            self._own_geometry = _form_of(first.layout, offset)
            if self._is_dump and len(recording) > 1:
                spacing = frame_offset(recording, 1) - frame_offset(recording, 0)
                if spacing not in (0, sum(first.layout.sizeimage)):
                    self._own_geometry["frame_bytes"] = str(spacing)
            self.form = self._own_geometry | {key: getattr(first.colorimetry, key) for key in _COLOUR}
        else:
            fallback = Layout("GREY", 640, min(max(os.path.getsize(path) // 640, 1), 480))
            self.form = _form_of(next(iter(self._diagnosis), fallback), offset) | dict.fromkeys(_COLOUR, "")

    @functools.cached_property
    def _diagnosis(self) -> dict[Layout, float | None]:
        """The layouts that a dump may have, best first. The best one's colour-swapped form has no score."""
        from v4l2yuv.bringup.diagnose.contact_sheet import layouts_to_show
        from v4l2yuv.bringup.diagnose.diagnosis import diagnose

        found = diagnose(self.path, offset=self._offset) if self._is_dump else []
        scores = {reading.layout: reading.score for reading in found}
        return {layout: scores.get(layout) for layout in layouts_to_show(found)} if found else {}

    def readings(self) -> list[Json]:
        """Return `diagnose`'s readings, each as a score and a form."""
        scores = self._diagnosis
        return [{"score": scores[layout], "form": _form_of(layout, self._offset)} for layout in scores]

    def describe(self) -> Json:
        """Return what a page needs to set up this file's section."""
        name = os.path.basename(self.path)
        return {"name": name, "is_dump": self._is_dump, "form": self.form, "is_guess": not self._recording}

    def read(self, form: Json, number: int) -> SourceFrame:
        """Read frame `number`, or past the file's end the last one. `form` may leave any field out."""
        texts = [form.get(key, default) for key, default in self.form.items()]
        if not all(isinstance(text, str) for text in texts):
            raise UsageError("A form's fields are text.")
        return self._read_cached(number, *(str(text).strip() for text in texts))

    def _read(self, number: int, *texts: str) -> SourceFrame:
        """Read through the recording while the form has its geometry, and otherwise as a bare dump."""
        form, recording = dict(zip(self.form, texts, strict=True)), self._recording
        if recording and (not self._is_dump or self._own_geometry.items() <= form.items()):
            number = min(number, len(recording) - 1)
            frame, start = recording[number], frame_offset(recording, number)
            file_offset = start if start >= 0 and frame.layout.planes else None
            note = _left_over_note(recording.remainder)
            source = SourceFrame(frame, number, len(recording), file_offset, note)
        else:
            source = self._read_as_dump(self._stored_format(form), _number(form, "offset"), number)
        own = source.frame.colorimetry
        source.frame.colorimetry = Colorimetry(form["matrix"] or own.matrix, form["range"] or own.range)
        return dataclasses.replace(source, command=self._command(source, form))

    def _stored_format(self, form: Form) -> index.StoredFormat:
        """Return how frames are stored according to a form. At the file's own size, its crop is kept."""
        if not (size := sizes.size_of_text(form["size"])):
            raise UsageError(f"The size {form['size']!r} is not like 1920x1080.")
        require_showable(*size)
        own = self._recording.layout if self._recording else None
        visible = own.visible if own and (own.width, own.height) == size else None
        strides, rows = _numbers(form, "stride") or None, _numbers(form, "rows") or None
        layout = Layout(form["format"], *size, bytesperline=strides, rows=rows, visible=visible)
        if layout.planes:
            stored = index.StoredFormat.tight(layout).with_frame_bytes(_number(form, "frame_bytes") or None)
            if sum(stored.sizes) <= _MAX_FRAME_BYTES:
                return stored
        raise UsageError(f"The page reads uncompressed frames of up to {_MAX_FRAME_BYTES >> 20} MiB.")

    def _read_as_dump(self, stored: index.StoredFormat, offset: int, number: int) -> SourceFrame:
        """Read a frame straight from the file's bytes. Less than one frame is filled up with zeros."""
        size = sum(stored.sizes)
        with open(self.path, "rb") as file:
            if (length := os.fstat(file.fileno()).st_size - offset) <= 0:
                raise FileError(f"The file ends before the offset {offset}.")
            count = max(length // size, 1)
            number = min(number, count - 1)
            data = os.pread(file.fileno(), size, offset + number * size)
        frame = stored.frame(data.ljust(size, b"\0"), number, self.path)
        short = f"The file is {size - length} bytes short of one frame."
        note = short if length < size else _left_over_note(length % size)
        return SourceFrame(frame, number, count, offset + number * size, note)

    def _command(self, source: SourceFrame, form: Form) -> str:
        """Return the command line that converts this frame, read in this way, to a PNG."""
        frame, path = source.frame, f"./{self.path}" if self.path.startswith("-") else self.path
        words = ["v4l2yuv convert", shlex.quote(path), "picture.png"]
        if self._is_dump:
            words.append(suggestions.layout_flags(frame.layout))
        for name in ("offset", "frame_bytes"):
            if value := _number(form, name):
                words.append(f"--{name.replace('_', '-')} {value}")
        words.append(f"--matrix {frame.colorimetry.matrix} --range {frame.colorimetry.range}")
        words.append(f"--first {source.number} -n 1" if source.number else "-n 1")
        if frame.damage:
            words.append("--keep-damaged")
        return " ".join(words)

"""The file beside a dump that says what it holds. docs/files.md has its format."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from v4l2yuv.errors import Error, FileError
from v4l2yuv.files.storage import Storage
from v4l2yuv.formats.colorimetry import Colorimetry, checked
from v4l2yuv.formats.layout import MAX_BYTES, Layout, arguments_of, checked_size, fits, heading, raw_layout
from v4l2yuv.formats.model import PixelFormat, fourcc_code, traits
from v4l2yuv.formats.rate import checked_fps
from v4l2yuv.formats.table import FORMATS, format_of_code, pixel_format

VERSION = 1
_LARGEST_SIDECAR = 16 << 20


@dataclass(frozen=True)
class Sidecar:
    """`runs` has each storage by the number of its first frame. A decoder's output may need several."""

    runs: dict[int, Storage]
    fps: float | None = None


def sidecar_path(dump: str | os.PathLike[str]) -> Path:
    return Path(f"{os.fspath(dump)}.json")


def _entry(storage: Storage) -> dict[str, Any]:
    layout = storage.layout
    return {
        **heading(layout),
        **(arguments_of(layout) if layout.planes else {"bytesperline": list(layout.bytesperline)}),
        "stored": list(storage.sizes),
        "matrix": storage.colorimetry.matrix,
        "range": storage.colorimetry.range,
        "field": storage.field,
    }


def encode(sidecar: Sidecar) -> bytes:
    first, *later = sidecar.runs.items()
    content = {"version": VERSION, **_entry(first[1]), "fps": sidecar.fps}
    if later:
        content["changes"] = [{"frame": number, **_entry(storage)} for number, storage in later]
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def _counts(entry: dict[str, Any], key: str) -> tuple[int, ...]:
    values = entry[key] if isinstance(entry[key], list) else [entry[key]]
    if not all(type(value) is int and value >= 0 for value in values) or sum(values) > MAX_BYTES:
        raise FileError(f"{key} must be counts of bytes, 2 GiB at most, not {entry[key]!r}.")
    return tuple(values)


def _format(name: Any, described: bool) -> PixelFormat:
    try:
        return pixel_format(name)
    except Error:
        if described or not isinstance(name, str):
            raise
    # A fourcc that we cannot decode, in the way that fourcc_text spells it.
    code = int(name, 16) if name.startswith("0x") else fourcc_code(name)
    if code >> 32 or (format := format_of_code(code)).name != name:
        return pixel_format(name)
    return format


def _storage(entry: dict[str, Any]) -> Storage:
    format = _format(entry["format"], "rows" in entry or "stored" not in entry)
    size = checked_size((entry["width"], entry["height"]))
    # A release that could not decode the format wrote no geometry, and YUV's range.
    was_opaque = {"stored", "field"} <= set(entry) and not {"rows", "offsets", "visible"} & set(entry)
    was_opaque &= entry["format"] == format.fourcc and not traits(format).compressed and format not in FORMATS
    if was_opaque and traits(format).range == "full":
        entry = entry | {"range": "full"}
    if was_opaque or not traits(format).decodable:
        stored = _counts(entry, "stored")
        layout = raw_layout(format, *size, _counts(entry, "bytesperline"), stored or (0,))
    else:
        keys = ("bytesperline", "rows", "offsets", "visible")
        layout = Layout(format, size[0], size[1], **{key: entry.get(key) for key in keys})
        stored = (
            _counts(entry, "stored") if "stored" in entry and layout.planes else Storage.tight(layout).sizes
        )
    if layout.planes and not fits(layout, stored):
        raise FileError(
            f"stored {list(stored)} is less than the {list(layout.sizeimage)} that {layout} needs."
        )
    usual, field = checked(None, format), entry.get("field")
    if field is not None and type(field) is not int:
        raise FileError(f"field must be the kernel's number, not {field!r}.")
    names = (str(entry.get(key, getattr(usual, key))).strip().lower() for key in ("matrix", "range"))
    return Storage(layout, Colorimetry(*names), stored, field)


def _decode(content: dict[str, Any]) -> Sidecar:
    if type(content["version"]) not in (int, float):
        raise FileError(f"its version must be a number, not {content['version']!r}.")
    if content["version"] != VERSION:
        raise FileError(
            f"its version is {content['version']!r}, and this v4l2yuv reads {VERSION}. Upgrade it."
        )
    runs = {0: _storage(content)}
    for change in content.get("changes") or ():
        if type(change["frame"]) is not int or change["frame"] <= max(runs):
            raise FileError(f"the change at frame {change['frame']!r} is out of order.")
        runs[change["frame"]] = _storage(change)
    return Sidecar(runs, checked_fps(content.get("fps")))


def read_sidecar(dump: str | os.PathLike[str]) -> Sidecar | None:
    path = sidecar_path(dump)
    if not path.is_file():
        return None
    try:
        if path.stat().st_size > _LARGEST_SIDECAR:
            raise FileError("it is far too large to be one.")
        data = path.read_bytes()
        # Bytes that are no Unicode can only be in a note that somebody added.
        content = json.loads(data.decode(json.detect_encoding(data), "replace"))
        if not isinstance(content, dict):
            raise FileError("it holds no JSON object.")
        return _decode(content)
    except KeyError as error:
        why = f"it lacks {error}."
    except (ValueError, TypeError, RecursionError) as error:
        why = str(error).rstrip(".") + "."
    raise FileError(f"The sidecar {path} cannot be used: {why}")

"""The file beside a dump that says what it holds. docs/files.md has its format."""

import contextlib
import functools
import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.errors import Error, FileError
from v4l2yuv.files.index import StoredFormat
from v4l2yuv.files.timing import Stamp
from v4l2yuv.formats.colorimetry import Colorimetry, checked
from v4l2yuv.formats.layout import MAX_BYTES, Layout, arguments_of, checked_size, fits, heading, raw_layout
from v4l2yuv.formats.model import PixelFormat, fourcc_code, traits
from v4l2yuv.formats.rate import checked_fps
from v4l2yuv.formats.table import FORMATS, format_of_code, pixel_format

VERSION = 1
LARGEST_SIDECAR = 64 << 20
_OWN_KEYS = {"version", "format", "width", "height"}
# What closes a sidecar that has stamps. The next one is written over it.
STAMPS_END = b"\n  ]\n}\n"


class ForeignFileError(FileError):
    """A file with a sidecar's name that is somebody else's."""


@dataclass(frozen=True)
class Sidecar:
    """`runs` has each storage by the number of its first frame. A decoder's output may need several.

    `stamps` has a row for each frame, with NaN for what it lacks.
    """

    runs: dict[int, StoredFormat]
    fps: float | None = None
    stamps: Array | None = None

    def stamp(self, number: int) -> Stamp | None:
        if self.stamps is None or number >= len(self.stamps) or np.isnan(self.stamps[number]).all():
            return None
        sequence, timestamp, wall_time, field = (
            v if math.isfinite(v) else None for v in self.stamps[number].tolist()
        )
        return Stamp(
            None if sequence is None else int(sequence),
            timestamp,
            wall_time,
            None if field is None else int(field),
        )


def sidecar_path(dump: str | os.PathLike[str]) -> Path:
    return Path(f"{os.fspath(dump)}.json")


def _entry(storage: StoredFormat) -> dict[str, Any]:
    layout = storage.layout
    return {
        **heading(layout),
        **(arguments_of(layout) if layout.planes else {"bytesperline": list(layout.bytesperline)}),
        "stored": list(storage.sizes),
        "matrix": storage.colorimetry.matrix,
        "range": storage.colorimetry.range,
        "field": storage.field,
        **({"pixel_aspect": list(storage.pixel_aspect)} if storage.pixel_aspect else {}),
    }


def encode_stamp(stamp: Stamp | None, is_first: bool) -> bytes:
    """With what leads to it from the one before."""
    values = [
        None if v is None or not math.isfinite(v) else float(v) if i in (1, 2) else int(v)
        for i, v in enumerate(stamp or (None,) * 4)
    ]
    return f"{'' if is_first else ','}\n    {json.dumps(values)}".encode()


def encode(sidecar: Sidecar, stamps: bytes | bytearray = b"") -> bytes:
    """`stamps` are as `encode_stamp` gives them."""
    first, *later = sidecar.runs.items()
    content = {"version": VERSION, **_entry(first[1]), "fps": sidecar.fps}
    if later:
        content["changes"] = [{"frame": number, **_entry(storage)} for number, storage in later]
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    start = ("{\n" + ",\n".join(lines)).encode()
    return start + (b',\n  "stamps": [' + stamps + STAMPS_END if stamps else b"\n}\n")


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


def _storage(entry: dict[str, Any]) -> StoredFormat:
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
            _counts(entry, "stored")
            if "stored" in entry and layout.planes
            else StoredFormat.tight(layout).sizes
        )
    if layout.planes and not fits(layout, stored):
        raise FileError(
            f"stored {list(stored)} is less than the {list(layout.sizeimage)} that {layout} needs."
        )
    usual, field = checked(None, format), entry.get("field")
    if field is not None and type(field) is not int:
        raise FileError(f"field must be the kernel's number, not {field!r}.")
    names = (str(entry.get(key, getattr(usual, key))).strip().lower() for key in ("matrix", "range"))
    aspect = entry.get("pixel_aspect")
    is_aspect = (
        isinstance(aspect, list)
        and len(aspect) == 2
        and all(type(n) is int and 0 < n < 1 << 31 for n in aspect)
    )
    return StoredFormat(
        layout, Colorimetry(*names), stored, field, tuple(aspect) if aspect and is_aspect else None
    )


def _stamps(rows: Any) -> Array | None:
    """The key was free for anybody's notes once, so what is no list of stamps is passed over."""
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        if (found := np.array(rows, float)).shape[1:] == (4,):
            return found
    return None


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
    return Sidecar(runs, checked_fps(content.get("fps")), _stamps(content.get("stamps")))


def _is_ours(content: dict[str, Any]) -> bool:
    """One that lacks a key is ours, but spoilt. A later version may have other keys."""
    is_later = type(content.get("version")) is int and "stored" in content
    return is_later or ("version" in content and len(_OWN_KEYS & set(content)) > 2)


def read_sidecar(dump: str | os.PathLike[str]) -> Sidecar | None:
    path = sidecar_path(dump)
    # A name that is nearly too long has no room for a sidecar's.
    if not os.path.isfile(path):
        return None
    status = path.stat()
    # The clock that stamps files is coarse, so only a large one is taken for unchanged.
    return (
        _read(path)
        if status.st_size < 1 << 16
        else _kept(path, status.st_ino, status.st_size, status.st_mtime_ns)
    )


@functools.lru_cache(4)
def _kept(path: Path, *identity: int) -> Sidecar:
    return _read(path)


def _read(path: Path) -> Sidecar:
    try:
        if path.stat().st_size > LARGEST_SIDECAR:
            raise FileError(f"it is larger than {LARGEST_SIDECAR >> 20} MiB.")
        data = path.read_bytes()
        # Bytes that are no Unicode can only be in a note that somebody added.
        content = json.loads(data.decode(json.detect_encoding(data), "replace"))
        if not isinstance(content, dict) or not _is_ours(content):
            raise ForeignFileError(f"{path} is not a sidecar of v4l2yuv's.")
        return _decode(content)
    except ForeignFileError:
        raise
    except KeyError as error:
        why = f"it lacks {error}."
    except (ValueError, TypeError, RecursionError, OverflowError, AttributeError) as error:
        why = str(error).rstrip(".") + "."
    raise FileError(f"The sidecar {path} cannot be used: {why}")


def has_sidecar(dump: str | os.PathLike[str]) -> bool:
    """Be it spoilt."""
    try:
        return read_sidecar(dump) is not None
    except FileError as error:
        return not isinstance(error, ForeignFileError)


def require_no_foreign_sidecar(dump: str) -> None:
    try:
        read_sidecar(dump)
    except FileError as error:
        raise FileError(
            f"{error} A dump named {dump} would write over it. Choose another name, or move that file away."
        ) from None

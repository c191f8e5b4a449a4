"""Reads and writes a dump's sidecar, the JSON file that describes it. docs/files.md specifies the format."""

import contextlib
import errno
import functools
import json
import math
import os
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.metadata import FrameMetadata
from v4l2yuv.errors import Error, FileError
from v4l2yuv.files.fingerprint import changed_error
from v4l2yuv.files.index import StoredFormat
from v4l2yuv.files.output_file import write_file
from v4l2yuv.formats.colorimetry import Colorimetry, checked
from v4l2yuv.formats.layout import MAX_BYTES, Layout, arguments_of, checked_size, fits, heading, raw_layout
from v4l2yuv.formats.model import PixelFormat, fourcc_code, traits
from v4l2yuv.formats.rate import checked_fps
from v4l2yuv.formats.table import FORMATS, format_of_code, pixel_format
from v4l2yuv.log import log

JsonObject = dict[str, Any]

_VERSION = 1
_LARGEST = 64 << 20
# A stamp is the part of the metadata that is stored for every frame.
_STAMP_FIELDS = {"sequence": int, "timestamp": float, "wall_time": float, "field": int}
# The end of a sidecar that has stamps. The next stamp is written over it.
_STAMPS_END = b"\n  ]\n}\n"


class ForeignFileError(FileError):
    """The file that has a sidecar's name is some other program's."""


class StampTable:
    """The stamps of a dump's frames: a row for each, with NaN for what it lacks.

    A pickle leaves the rows out to stay small. They are read from the sidecar again on first use.
    """

    def __init__(self, dump: Path, rows: Array | None = None) -> None:
        self._dump = dump
        self._rows = rows
        self._length = None if rows is None else len(rows)
        self._checksum = None if rows is None else zlib.crc32(rows.data)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_rows": None}

    def _reload(self) -> Array:
        sidecar = read_sidecar(self._dump)
        rows = sidecar.stamps[: self._length] if sidecar and sidecar.stamps is not None else np.empty(0)
        if sidecar and self._checksum not in (None, zlib.crc32(rows.data)):
            raise changed_error(sidecar_path(self._dump))
        return rows

    def get(self, number: int) -> FrameMetadata | None:
        if self._rows is None:
            self._rows = self._reload()
        if number >= len(self._rows) or np.isnan(self._rows[number]).all():
            return None
        return FrameMetadata(**_plain_stamp(self._rows[number].tolist()))


@dataclass(frozen=True)
class Sidecar:
    """A parsed sidecar. `runs` has each format by the number of its first frame: a decoder's may change."""

    runs: dict[int, StoredFormat]
    fps: float | None = None
    stamps: Array | None = None

    @property
    def layout(self) -> Layout:
        return self.runs[0].layout


def sidecar_path(dump: str | os.PathLike[str]) -> Path:
    return Path(f"{os.fspath(dump)}.json")


def _plain_stamp(values: Sequence[float | None]) -> JsonObject:
    """Name a stamp's values and give them their Python types. One that is not finite becomes None."""
    finite = (value if value is not None and math.isfinite(value) else None for value in values)
    pairs = zip(_STAMP_FIELDS.items(), finite, strict=True)
    return {name: None if value is None else cast(value) for (name, cast), value in pairs}


def _encode_format(storage: StoredFormat) -> JsonObject:
    layout = storage.layout
    return {
        **heading(layout),
        **(arguments_of(layout) if layout.planes else {"bytesperline": layout.bytesperline}),
        "stored": storage.sizes,
        "matrix": storage.colorimetry.matrix,
        "range": storage.colorimetry.range,
        "field": storage.field,
        **({"pixel_aspect": storage.pixel_aspect} if storage.pixel_aspect else {}),
    }


class SidecarWriter:
    """Writes the sidecar of a dump that is being recorded. The file is valid JSON after every call."""

    def __init__(self, dump: Path, fps: float | None) -> None:
        self.path = sidecar_path(dump)
        self.fps = fps
        self.runs: dict[int, StoredFormat] = {}
        self.stamps = bytearray()
        self._is_full = False

    def write(self) -> None:
        """Write the whole file, after a change to `fps` or `runs`."""
        content = {"version": _VERSION, **_encode_format(self.runs[0]), "fps": self.fps}
        if changes := [{"frame": frame, **_encode_format(run)} for frame, run in self.runs.items() if frame]:
            content["changes"] = changes
        lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        end = b',\n  "stamps": [' + self.stamps + _STAMPS_END if self.stamps else b"\n}\n"
        write_file(self.path, b"{\n" + lines.encode() + end)

    def add_stamp(self, number: int, metadata: FrameMetadata) -> None:
        """Store the next frame's stamp. If it is the first to be stored, earlier frames get empty ones."""
        stamp = _plain_stamp([getattr(metadata, name) for name in _STAMP_FIELDS])
        row = f"\n    {json.dumps(list(stamp.values()))}".encode()
        if not self.stamps:
            self.stamps += b"\n    [null, null, null, null]," * number + row
            self.write()
        elif len(self.stamps) < 0.9 * _LARGEST:
            self.stamps += b"," + row
            self._replace_end(b"," + row + _STAMPS_END)
        elif not self._is_full:
            self._is_full = True
            log.warning(f"{self.path} has no room for the timestamps from frame {number} on.")

    def move_beside(self, dump: str) -> None:
        os.replace(self.path, sidecar_path(dump))

    def _replace_end(self, end: bytes) -> None:
        """Replace _STAMPS_END in a single write. If the disk is full, put it back."""
        with open(self.path, "r+b", buffering=0) as file:
            position = file.seek(-len(_STAMPS_END), os.SEEK_END)
            try:
                if file.write(end) != len(end):
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(self.path))
            except OSError:
                os.pwrite(file.fileno(), _STAMPS_END, position)
                file.truncate(position + len(_STAMPS_END))
                raise


def _byte_counts(entry: JsonObject, key: str) -> tuple[int, ...]:
    values = entry[key] if isinstance(entry[key], list) else [entry[key]]
    if not all(type(value) is int and value >= 0 for value in values) or sum(values) > MAX_BYTES:
        raise FileError(f"{key} must be counts of bytes, 2 GiB at most, not {entry[key]!r}.")
    return tuple(values)


def _decode_pixel_format(entry: JsonObject) -> PixelFormat:
    name = entry["format"]
    try:
        return pixel_format(name)
    except Error:
        # A format that we cannot decode has sizes but no rows, and is named as `fourcc_text` spells it.
        if "stored" in entry and "rows" not in entry and isinstance(name, str):
            code = int(name, 16) if name.startswith("0x") else fourcc_code(name)
            if not code >> 32 and format_of_code(code).name == name:
                return format_of_code(code)
        raise


def _decode_format(entry: JsonObject) -> StoredFormat:
    format = _decode_pixel_format(entry)
    width, height = checked_size((entry["width"], entry["height"]))
    default = checked(None, format)
    # A release that could not decode the format wrote its fourcc, no geometry, and YUV's range.
    was_opaque = {"stored", "field"} <= set(entry) and not {"rows", "offsets", "visible"} & set(entry)
    was_opaque &= entry["format"] == format.fourcc and not traits(format).compressed and format not in FORMATS
    if was_opaque and default.range == "full":
        entry = entry | {"range": "full"}
    if was_opaque or not traits(format).decodable:
        sizes = _byte_counts(entry, "stored")
        layout = raw_layout(format, width, height, _byte_counts(entry, "bytesperline"), sizes or (0,))
    else:
        geometry = {key: entry.get(key) for key in ("bytesperline", "rows", "offsets", "visible")}
        layout = Layout(format, width, height, **geometry)
        has_sizes = "stored" in entry and layout.planes
        sizes = _byte_counts(entry, "stored") if has_sizes else StoredFormat.tight(layout).sizes
    if layout.planes and not fits(layout, sizes):
        raise FileError(f"stored {list(sizes)} is less than the {list(layout.sizeimage)} of {layout}.")
    field = entry.get("field")
    if field is not None and type(field) is not int:
        raise FileError(f"field must be the kernel's number, not {field!r}.")
    matrix, range = entry.get("matrix", default.matrix), entry.get("range", default.range)
    aspect = _decode_aspect(entry.get("pixel_aspect"))
    return StoredFormat(layout, Colorimetry(str(matrix), str(range)), sizes, field, aspect)


def _decode_aspect(value: object) -> tuple[int, int] | None:
    match value:
        case [int(width), int(height)] if 0 < width < 1 << 31 and 0 < height < 1 << 31:
            return int(width), int(height)
    return None


def _decode_stamps(value: object) -> Array | None:
    """Ignore a value that is no list of stamps: before we used this key, anybody's notes could have it."""
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        rows = np.array(value, float)
        if rows.shape[1:] == (len(_STAMP_FIELDS),):
            return rows
    return None


def _is_ours(content: JsonObject) -> bool:
    """Whether it is a sidecar, even one that lacks a key or is of a later version with other keys."""
    is_later = type(content.get("version")) is int and "stored" in content
    return is_later or ("version" in content and len({"format", "width", "height"} & set(content)) > 1)


# Opening a dump asks for its sidecar several times, and a pool's worker opens it for every task.
@functools.lru_cache(2)
def _decode(data: bytes) -> Sidecar | None:
    """Parse a sidecar. Another program's JSON gives None."""
    # Bytes that are not Unicode can only be in a note that somebody added.
    content = json.loads(data.decode(json.detect_encoding(data), "replace"))
    if not isinstance(content, dict) or not _is_ours(content):
        return None
    version = content["version"]
    if type(version) not in (int, float):
        raise FileError(f"its version must be a number, not {version!r}.")
    if version != _VERSION:
        raise FileError(f"its version is {version!r}, and this v4l2yuv reads {_VERSION}. Upgrade it.")
    runs = {0: _decode_format(content)}
    for change in content.get("changes") or ():
        if type(change["frame"]) is not int or change["frame"] <= max(runs):
            raise FileError(f"the change at frame {change['frame']!r} is out of order.")
        runs[change["frame"]] = _decode_format(change)
    return Sidecar(runs, checked_fps(content.get("fps")), _decode_stamps(content.get("stamps")))


def read_sidecar(dump: str | os.PathLike[str]) -> Sidecar | None:
    """Return a dump's sidecar, or None if it has none. One that cannot be used raises FileError."""
    path = sidecar_path(dump)
    # Unlike Path.is_file, this does not raise for a dump whose name is too long to take another suffix.
    if not os.path.isfile(path):
        return None
    try:
        if path.stat().st_size > _LARGEST:
            raise FileError(f"it is larger than {_LARGEST >> 20} MiB.")
        sidecar = _decode(path.read_bytes())
    except (KeyError, ValueError, TypeError, RecursionError, OverflowError, AttributeError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise FileError(f"The sidecar {path} cannot be used: {reason}.") from None
    if not sidecar:
        raise ForeignFileError(f"{path} is not a sidecar of v4l2yuv's.")
    return sidecar


def usable_sidecar(dump: str | os.PathLike[str]) -> Sidecar | None:
    """Return a dump's sidecar, or None if it has none that can be used."""
    with contextlib.suppress(FileError):
        return read_sidecar(dump)
    return None


def has_sidecar(dump: str | os.PathLike[str]) -> bool:
    """Whether a file has a sidecar, even one that cannot be used."""
    try:
        return read_sidecar(dump) is not None
    except FileError as error:
        return not isinstance(error, ForeignFileError)

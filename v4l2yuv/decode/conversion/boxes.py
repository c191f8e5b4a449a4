"""A caller's boxes: their checks, their three formats, and the work of `Frame.map_boxes`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from v4l2yuv.decode.arrays import Array
from v4l2yuv.decode.pipeline.geometry import Geometry
from v4l2yuv.errors import LayoutError, UsageError
from v4l2yuv.formats.layout import MAX_SIDE, Size

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_FORMATS = {
    "xywh": "(left, top, width, height)",
    "xyxy": "(left, top, right, bottom)",
    "cxcywh": "(centre x, centre y, width, height)",
}
MAX_BOXES = 1 << 20


def checked_rows(boxes: ArrayLike, box_format: str) -> Array:
    """A caller's boxes as n rows of four numbers. An array is not copied, and its values are not read."""
    if not isinstance(box_format, str) or box_format not in _FORMATS:
        raise UsageError(f"Unknown box_format {box_format!r}; choose one of {', '.join(_FORMATS)}.")
    wanted = f"boxes must be rows of four numbers, {_FORMATS[box_format]}"
    try:
        rows = np.asarray(boxes)
    except (TypeError, ValueError, RuntimeError) as error:
        raise UsageError(f"{wanted}, and numpy says: {error}") from None
    if rows.shape == (0,):
        rows = rows.reshape(0, 4)
    if rows.dtype.kind not in "uif":
        raise UsageError(f"{wanted}, not {rows.dtype if rows.ndim else type(boxes).__name__}.")
    if rows.ndim != 2 or rows.shape[1] != 4:
        hint = " For one box, give [box]." if rows.shape == (4,) else ""
        if rows.ndim == 2 and rows.shape[1] > 4:
            hint = " To leave out scores and classes, give boxes[:, :4]."
        raise UsageError(f"{wanted}, with shape (n, 4). These have shape {rows.shape}.{hint}")
    if len(rows) > MAX_BOXES:
        raise LayoutError(f"{len(rows)} boxes are past the limit of {MAX_BOXES} in one call.")
    return rows


def _require(is_valid: Array, rows: Array, box_format: str, fault: str) -> None:
    """Raise `LayoutError` for the first box that has a value which is not valid."""
    if not is_valid.all():
        number = int(is_valid.all(1).argmin())
        values = ", ".join(f"{value:g}" for value in rows[number].tolist())
        raise LayoutError(f"Box {number}, which is ({values}) as {_FORMATS[box_format]}, {fault}.")


def _finite(rows: Array, box_format: str) -> Array:
    """A copy in doubles, in which no sum of two values overflows."""
    values = rows.astype(np.float64)
    _require(np.isfinite(values), rows, box_format, "is not finite")
    _require(abs(values) <= 16 * MAX_SIDE, rows, box_format, "has a value that is far beyond any picture")
    return values


def _to_corner_and_size(values: Array, box_format: str) -> None:
    if box_format == "xyxy":
        values[:, 2:] -= values[:, :2]
    elif box_format == "cxcywh":
        values[:, :2] -= values[:, 2:] / 2


def whole_boxes(rows: Array, box_format: str) -> Array:
    """The boxes as int32 rows of (left, top, width, height). A bad one raises `LayoutError`."""
    values = _finite(rows, box_format)
    # Corners are rounded as they are given. Of a centred box, the size is, and then its top left corner.
    given = values[:, 2:] if box_format == "cxcywh" else values
    np.rint(given, out=given)
    _to_corner_and_size(values, box_format)
    _require(values[:, 2:] >= 1, rows, box_format, "is empty: in whole pixels it has no width or no height")
    _require(values[:, 2:] <= MAX_SIDE, rows, box_format, f"has a side that is past the limit of {MAX_SIDE}")
    boxes: Array = np.rint(values).astype(np.int32, "C")
    return boxes


def mapped_to_source(rows: Array, box_format: str, geometry: Geometry, source: Size, result: Size) -> Array:
    """Boxes in the pixels of a result of this geometry, as boxes of its source in the same format."""
    values = _finite(rows, box_format)
    _to_corner_and_size(values, box_format)
    _require(values[:, 2:] >= 0, rows, box_format, "has a negative width or height")
    placement = geometry.placement(source, result)
    scale = np.divide(geometry.turned(source), placement.size)
    corners, sizes = (values[:, :2] - placement[:2]) * scale, values[:, 2:] * scale
    if geometry.transposes:
        corners, sizes = corners[:, ::-1], sizes[:, ::-1]
    corners = np.where(
        [span.is_flipped for span in geometry.spans(source, result)], source - corners - sizes, corners
    )
    if box_format == "xyxy":
        return np.hstack([corners, corners + sizes])
    return np.hstack([corners + sizes / 2 if box_format == "cxcywh" else corners, sizes])

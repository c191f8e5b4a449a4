"""`Layout`: a format at a size, with its strides, stored rows, offsets and visible rectangle."""

import contextlib
import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn, ParamSpec, TypeVar, cast

from v4l2yuv.errors import LayoutError
from v4l2yuv.formats import geometry, rules
from v4l2yuv.formats.geometry import Plane
from v4l2yuv.formats.model import PixelFormat, descriptor_of, identity_of, traits
from v4l2yuv.formats.rules import Violation
from v4l2yuv.formats.table import FormatLike, pixel_format, unknown_format

MAX_SIDE = 65536
MAX_BYTES = 2 << 30
_MAX_CACHED = 128

PerPlane = int | Sequence[int]
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Size(NamedTuple):
    """A picture's size in pixels."""

    width: int
    height: int


class Rectangle(NamedTuple):
    """A part of a picture, in pixels."""

    left: int
    top: int
    width: int
    height: int

    @property
    def size(self) -> Size:
        """(width, height)."""
        return Size(self.width, self.height)


class Layout:
    """Where every byte of a frame lies: a pixel format at a size, with strides, stored rows and offsets.

    It is immutable. Whatever is left out is as tight as the format allows, and a layout that cannot exist
    raises `LayoutError`.

    Args:
        format: A name such as "NV12", a fourcc or its number, or a `PixelFormat`.
        width, height: The picture's size in pixels.
        bytesperline: The luma stride in bytes, or one stride for each colour plane.
        rows: The count of stored luma rows, or one for each colour plane.
        offsets: Where the first plane starts in its buffer, or where each one does.
        visible: The part that conversions use, as (left, top, width, height).

    A colour plane is one array of samples, and a memory plane is one V4L2 buffer: NV12 has two colour planes
    in one memory plane, and NV12M has two of each. The attribute `planes` has each colour plane's stride,
    rows and offset. The attributes `bytesperline` and `sizeimage` are for each memory plane, as V4L2 reports
    them.
    """

    format: PixelFormat
    width: int
    height: int
    visible: Rectangle
    planes: tuple[Plane, ...]
    bytesperline: tuple[int, ...]
    sizeimage: tuple[int, ...]
    # The height rule judges what the caller stated, before tiles round it up.
    _stated_rows: int
    _cache: dict[object, Any]
    _was_undecodable = False
    _uncropped: "Layout | None" = None

    def __init__(
        self,
        format: FormatLike,
        width: int,
        height: int,
        *,
        bytesperline: PerPlane | None = None,
        rows: PerPlane | None = None,
        offsets: PerPlane | None = None,
        visible: Sequence[int] | None = None,
    ) -> None:
        format = pixel_format(format)
        try:
            if traits(format).compressed:
                sides = _checked_side("width", width), _checked_side("height", height)
                self.__dict__.update(raw_layout(format, *sides, [0], [0]).__dict__)
                return
            if traits(format).refusal:
                self.__dict__.update(_undecodable_layout(format, width, height, bytesperline, rows).__dict__)
                return
            if not descriptor_of(format).planes:
                raise LayoutError("this format's layout is not known; only a device can report its sizes.")
            width, height = _checked_side("width", width), _checked_side("height", height)
            stated = _per_plane("rows", rows, format)
            given = _per_plane("bytesperline", bytesperline, format)
            starts = _per_plane("offsets", offsets, format)
            if descriptor_of(format).shares_columns:
                counts = geometry.stored_rows(format, height, stated)
                planes = geometry.place_in_columns(format, width, given[0] if given else None, counts, starts)
            else:
                strides = geometry.strides(format, width, given)
                planes = geometry.place(format, strides, geometry.stored_rows(format, height, stated), starts)
            sizes = geometry.buffer_sizes(format, planes)
            if sum(sizes) > MAX_BYTES:
                raise LayoutError(f"a frame of {sum(sizes)} bytes is past the limit of 2 GiB.")
            rectangle = _checked_visible(visible, width, height)
        except LayoutError as error:
            raise LayoutError(f"{format.name} {width}x{height}: {error}") from None
        strides = geometry.stated_strides(format, planes)[: format.memory_planes]
        self.__dict__.update(_without_planes(format, width, height, strides, sizes).__dict__)
        self.__dict__.update(visible=rectangle, planes=planes, _stated_rows=stated[0] if stated else height)

    def violations(self, align: int | None = None) -> list[Violation]:
        """Return the alignment rules that this layout breaks. `align` adds a hardware stride alignment."""
        if align is not None and _checked_integer("align", align) < 1:
            raise LayoutError(f"align must be at least 1, not {align}.")
        return list(
            rules.violations(self.format, self.width, self.height, self._stated_rows, self.planes, align)
        )

    def validate(self, align: int | None = None) -> None:
        """Raise `LayoutError` if `violations(align)` finds any."""
        if found := self.violations(align):
            raise LayoutError(f"{self}: " + " Also, ".join(map(str, found)))

    def _key(self) -> tuple[object, ...]:
        return self.format, self.width, self.height, self.visible, self.planes, self.sizeimage

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and self._key() == other._key()

    def __hash__(self) -> int:
        if (found := self._cache.get(hash)) is None:
            found = self._cache[hash] = hash(self._key())
        return found

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError(f"A Layout is immutable; make a new one to change {name}.")

    __delattr__ = __setattr__

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        if not self.planes or (self._was_undecodable and self.visible.size == (self.width, self.height)):
            return raw_layout, (self.format, self.width, self.height, self.bytesperline, self.sizeimage)
        return _restore, (self.format, self.width, self.height, arguments_of(self))

    def __str__(self) -> str:
        return f"{self.format.name} {self.width}x{self.height}"

    def __repr__(self) -> str:
        shown: dict[str, Any] = {}
        if self.planes:
            for name, value in arguments_of(self).items():
                if value != arguments_of(Layout(self.format, self.width, self.height, **shown))[name]:
                    shown[name] = tuple(value)
        keywords = "".join(f", {name}={value}" for name, value in shown.items())
        return f"Layout({self.format.name!r}, {self.width}, {self.height}{keywords})"


def _restore(format: PixelFormat, width: int, height: int, arguments: dict[str, Any]) -> Layout:
    return Layout(format, width, height, **arguments)


def raw_layout(
    format: PixelFormat, width: int, height: int, bytesperline: Sequence[int], sizeimage: Sequence[int]
) -> Layout:
    """The layout, as a driver reports it, of a format whose planes are not known. No rule applies to it.

    Pickles name this function. One from a release that did not know the format gets its planes now, if they
    fit, and keeps its sizes.
    """
    if not descriptor_of(format).planes:
        return _without_planes(format, width, height, bytesperline, sizeimage)
    with contextlib.suppress(LayoutError):
        layout = Layout(format, width, height, bytesperline=bytesperline if all(bytesperline) else None)
        if len(sizeimage) == len(layout.sizeimage) and fits(layout, sizeimage):
            layout.__dict__.update(sizeimage=tuple(sizeimage), _was_undecodable=True)
            return layout
    return _without_planes(unknown_format(format.code), width, height, bytesperline, sizeimage)


def was_undecodable(layout: Layout) -> bool:
    """Whether the layout was pickled by a release that could not decode its format."""
    return layout._was_undecodable


def _undecodable_layout(
    format: PixelFormat, width: int, height: int, bytesperline: PerPlane | None, rows: PerPlane | None
) -> Layout:
    """The layout of a format of which only the bytes for each pixel are known."""
    width, height = _checked_side("width", width), _checked_side("height", height)
    least = {"bytesperline": descriptor_of(format).packing.bytes_for(width), "rows": height}
    stride, count = (
        (_per_plane(name, given, format) or [least[name]])[0]
        for name, given in zip(least, (bytesperline, rows), strict=True)
    )
    if stride < least["bytesperline"] or count < height or stride * count > MAX_BYTES:
        raise LayoutError(
            f"{count} rows of {stride} bytes are not between {height} of {least['bytesperline']} and 2 GiB."
        )
    return _without_planes(format, width, height, [stride], [stride * count])


def _without_planes(
    format: PixelFormat, width: int, height: int, bytesperline: Sequence[int], sizeimage: Sequence[int]
) -> Layout:
    layout = object.__new__(Layout)
    layout.__dict__.update(format=format, width=width, height=height, visible=Rectangle(0, 0, width, height))
    layout.__dict__.update(planes=(), bytesperline=tuple(bytesperline), sizeimage=tuple(sizeimage))
    layout.__dict__.update(_stated_rows=height, _cache={})
    return layout


def _checked_integer(name: str, value: object) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise LayoutError(f"{name} must be a whole number, not {value!r}.")
    return operator.index(value)


def _checked_side(name: str, value: int) -> int:
    side = _checked_integer(name, value)
    if not 1 <= side <= MAX_SIDE:
        raise LayoutError(f"{name} {side} is outside 1 to {MAX_SIDE}.")
    return side


def _per_plane(name: str, given: PerPlane | None, format: PixelFormat) -> list[int] | None:
    """A caller's argument that is one number, or one for each colour plane, as a list."""
    if given is None:
        return None
    is_several = hasattr(given, "__len__") and not isinstance(given, str | bytes)
    values = [
        _checked_integer(name, value) for value in (cast(Sequence[int], given) if is_several else [given])
    ]
    planes = len(descriptor_of(format).planes) or 1
    if len(values) not in (1, planes):
        counts = "one value" if planes == 1 else f"one value or {planes}, one for each plane"
        raise LayoutError(f"{name} takes {counts}, not {len(values)}.")
    if min(values) < 0:
        raise LayoutError(f"{name} {min(values)} is negative.")
    return values


def _checked_visible(visible: Sequence[int] | None, width: int, height: int) -> Rectangle:
    if visible is None:
        return Rectangle(0, 0, width, height)
    if not hasattr(visible, "__len__") or len(visible) != 4:
        raise LayoutError(f"visible must be (left, top, width, height), not {visible!r}.")
    area = Rectangle(*(_checked_integer("visible", value) for value in visible))
    across = 0 <= area.left < area.left + area.width <= width
    if not (across and 0 <= area.top < area.top + area.height <= height):
        raise LayoutError(f"the visible rectangle {tuple(area)} is empty or reaches outside the picture.")
    return area


def checked_size(size: Any) -> Size:
    """A caller's `size` argument as two whole numbers. Anything else raises `LayoutError`."""
    if type(size) is tuple and len(size) == 2:
        # The usual case is told apart quickly, since every conversion to a size comes here.
        width, height = size
        if type(width) is type(height) is int and 0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE:
            return tuple.__new__(Size, size)
    if isinstance(size, str) or not hasattr(size, "__len__") or len(size) != 2:
        raise LayoutError(f"size must be (width, height), not {size!r}.")
    return Size(_checked_side("width", size[0]), _checked_side("height", size[1]))


def heading(described: Any) -> dict[str, Any]:
    """The first keys of the JSON of a layout, or of anything else with a format and a size."""
    return {"format": str(described.format), "width": described.width, "height": described.height}


def strides_of(layout: Layout) -> list[int]:
    """The `bytesperline` of each colour plane, where the attribute has that of each memory plane."""
    return geometry.stated_strides(layout.format, layout.planes)


def arguments_of(layout: Layout) -> dict[str, Any]:
    """The keyword arguments that make this layout again."""
    return {
        "bytesperline": strides_of(layout),
        "rows": [layout._stated_rows, *(plane.rows for plane in layout.planes[1:])],
        "offsets": [plane.offset for plane in layout.planes],
        "visible": list(layout.visible),
    }


def fits(layout: Layout, sizes: Sequence[int]) -> bool:
    """Whether buffers of these sizes hold a frame: one for each memory plane, or one for all."""
    if len(sizes) != len(layout.sizeimage):
        return len(sizes) == 1 and sum(layout.sizeimage) <= sizes[0]
    return all(needed <= size for needed, size in zip(layout.sizeimage, sizes, strict=True))


def with_visible(layout: Layout, visible: Rectangle, cropped_from: Layout | None = None) -> Layout:
    """The same layout with another visible area, which the caller has checked."""
    other = object.__new__(Layout)
    other.__dict__.update(layout.__dict__, visible=visible, _cache={}, _uncropped=cropped_from)
    return other


def per_layout(work: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Cache a function's results on the layout that is its first argument, for as long as that lives.

    If another argument is a layout or a format, pass its `cache_key` too.
    """

    def cached(layout: Layout, *others: object) -> object:
        try:
            return layout._cache[work, others]
        except (KeyError, TypeError):
            # Arguments that cannot be hashed are wrong ones, and `work` says so.
            pass
        result = work(layout, *others)  # type: ignore[arg-type, call-arg]
        if len(layout._cache) >= _MAX_CACHED:
            layout._cache.clear()
        return layout._cache.setdefault((work, others), result)

    return cast(Callable[_Arguments, _Result], functools.wraps(work)(cached))


@per_layout
def _whole_frame(layout: Layout) -> Layout:
    everything = Rectangle(0, 0, layout.width, layout.height)
    return layout if layout.visible == everything else with_visible(layout, everything)


def whole_frame(layout: Layout) -> Layout:
    """The same layout with the whole picture visible. All crops of a layout share it."""
    return layout._uncropped or _whole_frame(layout)


@per_layout
def _cropper(layout: Layout) -> Callable[[int, int, int, int], Layout]:
    whole = whole_frame(layout)

    # A box that stays put gets the same object again, and with it the conversions that are cached on it.
    @functools.lru_cache(64)
    def crop(*visible: int) -> Layout:
        return with_visible(whole, Rectangle._make(visible), whole)

    return crop


def cropped(layout: Layout, left: int, top: int, width: int, height: int) -> Layout:
    """The layout of a part of the visible area. A part that is empty or outside raises `LayoutError`."""
    sides = left, top, width, height
    try:
        left, top, width, height = map(operator.index, sides)
    except TypeError:
        raise LayoutError(f"A crop is (left, top, width, height) in whole pixels, not {sides}.") from None
    visible_left, visible_top, visible_width, visible_height = layout.visible
    if not (0 <= left < left + width <= visible_width and 0 <= top < top + height <= visible_height):
        raise LayoutError(
            f"The crop {left, top, width, height}, as (left, top, width, height), is empty or reaches "
            f"outside the {visible_width}x{visible_height} picture."
        )
    if width == visible_width and height == visible_height:
        return layout
    return _cropper(layout._uncropped or layout)(visible_left + left, visible_top + top, width, height)


def uncropped(layout: Layout) -> Layout | None:
    """If `cropped` made this layout, the one with the whole picture visible that all its siblings share."""
    return layout._uncropped


def cache_key(value: object) -> object:
    """A key that tells apart layouts, or formats, that are equal and yet give different results.

    yuvj420p equals yuv420p, a faulty driver's variant equals its format, and stated rows are not compared.
    """
    if isinstance(value, Layout):
        return identity_of(value.format), value._stated_rows
    return identity_of(value) if isinstance(value, PixelFormat) else None


def widened(layout: Layout, by: int) -> Layout:
    """The same layout with so many more pixels visible on each side, as far as the picture has them."""
    left, top, width, height = layout.visible
    right, bottom = min(left + width + by, layout.width), min(top + height + by, layout.height)
    left, top = max(left - by, 0), max(top - by, 0)
    return with_visible(layout, Rectangle(left, top, right - left, bottom - top))


def stated_rows(layout: Layout) -> int:
    """The count of luma rows as it was given, before tiles rounded it up."""
    return layout._stated_rows

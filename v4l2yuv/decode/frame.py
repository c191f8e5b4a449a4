"""`Frame`: a layout, its bytes, and what their codes mean."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._errors import LayoutError, UsageError
from ..formats.colorimetry import Colorimetry, checked
from ..formats.layout import Layout, raw_layout
from ..formats.table import FormatLike, format_of_code, pixel_format
from . import engine, fields, readers, writers
from .arrays import YUV, Array, Buffers

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, DTypeLike


class SharedPlane(NamedTuple):
    fd: int
    offset: int
    size: int


class Frame:
    """One picture. Nothing is copied: the frame reads the buffers that it is given.

    `buffers` is one bytes-like for each memory plane, or a single one with them back to back.
    A surplus is ignored; too little raises `LayoutError`. A frame from a device also has `sequence`,
    `timestamp` (seconds, the driver's clock), `wall_time` (that moment as `time.time()` has it) and
    `field` (the kernel's number); otherwise they are None. `damage` says what is wrong with one
    that came through `keep_damaged`.
    """

    layout: Layout
    buffers: tuple[memoryview, ...]
    colorimetry: Colorimetry
    sequence: int | None = None
    timestamp: float | None = None
    field: int | None = None
    wall_time: float | None = None
    damage: str | None = None
    # From a device: all that it sent, surplus included, and its loan of the buffer unless that was copied.
    _payload: tuple[memoryview, ...] = ()
    _loan: Any = None

    def __init__(self, layout: Layout, buffers: Any, colorimetry: Colorimetry | None = None) -> None:
        self.layout = checked_layout(layout)
        self.buffers = _memory_planes(layout, buffers)
        self.colorimetry = checked(colorimetry, layout.format)

    @classmethod
    def from_yuv(
        cls,
        layout: Layout,
        y: ArrayLike,
        cb: ArrayLike,
        cr: ArrayLike,
        colorimetry: Colorimetry | None = None,
    ) -> Frame:
        """A frame of samples shaped and scaled as `yuv()` returns them. Padding is zero."""
        buffers = writers.allocate(checked_layout(layout))
        writers.write_yuv(layout, buffers, (y, cb, cr))
        return cls(layout, buffers, colorimetry)

    @classmethod
    def from_rgb(
        cls, layout: Layout, image: ArrayLike, colorimetry: Colorimetry | None = None, *, order: str = "rgb"
    ) -> Frame:
        """A frame of a (height, width, 3 or 4) image: uint8, uint16, or float from 0 to 1.

        Each chroma sample is the mean of its pixels. Padding is zero.
        """
        buffers = writers.allocate(checked_layout(layout))
        writers.write_rgb(layout, buffers, image, checked(colorimetry, layout.format), order)
        return cls(layout, buffers, colorimetry)

    @classmethod
    def from_v4l2py(cls, frame: Any, colorimetry: Colorimetry | None = None) -> Frame:
        """A v4l2py or linuxpy frame, without a copy. It has no colorimetry: give the driver's here."""
        return _from_v4l2py(frame, colorimetry)

    def yuv(self) -> tuple[Array, Array, Array]:
        """(y, cb, cr) of the visible area, each at its own resolution, as read-only arrays.

        Codes are as stored and right-aligned: uint8 up to 8 bits, else uint16. The arrays are views of
        the buffers wherever the layout allows.
        """
        if self.layout.format.family in ("rgb", "jpeg") or fields.are_stacked(self):
            return self._plain_yuv().yuv()
        cache = self.layout._cache
        if "yuv" not in cache:
            cache["yuv"] = readers.sample_reader(self.layout)
        found = cache["yuv"](self.buffers)
        y, cb, cr = (found[name] for name in YUV)
        y.flags.writeable = cb.flags.writeable = cr.flags.writeable = False
        return y, cb, cr

    def rgb(
        self,
        order: str = "rgb",
        *,
        dtype: DTypeLike = np.uint8,
        chroma: str = "nearest",
        out: Array | None = None,
        threads: int = 1,
    ) -> Array:
        """The visible area as (height, width, channels), in the frame's colorimetry.

        `order` is "rgb", "bgr", "rgba" or "bgra". `dtype` is uint8, uint16 (0..65535) or float32 (0..1).
        `chroma="linear"` interpolates from centre-sited chroma. `out` is filled and returned.
        """
        return self._image(order or "", dtype, chroma, out, threads)

    def gray(self, *, dtype: DTypeLike = np.uint8, out: Array | None = None, threads: int = 1) -> Array:
        """Luma as (height, width), scaled like `rgb()`: black is 0 whatever the frame's range."""
        return self._image(None, dtype, "nearest", out, threads)

    def _image(
        self, order: str | None, dtype: DTypeLike, chroma: str, out: Array | None, threads: int
    ) -> Array:
        key = (self.colorimetry, order, dtype, chroma)
        try:
            reader = self.layout._cache[key]
        except (KeyError, TypeError):
            reader = readers.rgb_reader(self.layout, checked(self.colorimetry), order, dtype, chroma)
            self.layout._cache[key] = reader
        shape, wanted, job = reader
        image = readers.empty(shape, wanted) if out is None else _target(out, shape, wanted)
        if fields.are_stacked(self):
            for field, rows in fields.split(self):
                field._image(order, dtype, chroma, image[rows], threads)
        elif threads == 1:
            job(self.buffers, (image,), 0, shape[0])
        elif isinstance(threads, int | np.integer) and threads > 1:
            engine.in_threads(functools.partial(job, self.buffers, (image,)), shape[0], int(threads))
        else:
            raise UsageError(f"threads must be a whole number from 1 up, not {threads!r}.")
        if out is None or out is image:
            return image
        out[...] = image
        return out

    def jpeg(self) -> bytes:
        """An MJPEG frame as a JPEG file: its own bytes, with the standard Huffman tables if it has none."""
        from . import jpeg

        if self.layout.format.family != "jpeg":
            raise UsageError(
                f"This frame is {self.layout.format.name}; only MJPEG and JPEG ones have a JPEG."
            )
        return jpeg.as_file(bytes(self.buffers[0]))

    def copy(self) -> Frame:
        """The same frame in memory of its own."""
        return self._like(self.layout, [bytes(buffer) for buffer in self.buffers], self.colorimetry)

    def convert(self, layout: Layout | FormatLike, colorimetry: Colorimetry | None = None) -> Frame:
        """The same picture in another layout, or in a format's tightest one, without going through RGB.

        Samples are kept exactly where the subsampling, depth and colorimetry allow.
        """
        if not isinstance(layout, Layout):
            layout = Layout(layout, *self.layout.visible[2:])
        # RGB's range says nothing about the range that YUV made of it should have, nor the other way.
        if colorimetry is None and (layout.format.family == "rgb") == (self.layout.format.family == "rgb"):
            colorimetry = self.colorimetry
        colorimetry = checked(colorimetry, layout.format)
        buffers = writers.allocate(layout)
        self._write(layout, buffers, colorimetry)
        frame = self._like(layout, buffers, colorimetry)
        frame.field = fields.WOVEN.get(self.field, self.field)
        return frame

    def _write(self, layout: Layout, buffers: Buffers, colorimetry: Colorimetry) -> None:
        """Lay this picture out in other memory."""
        own, area = self.layout, layout.visible
        if area[2:] != own.visible[2:]:
            raise LayoutError(
                f"A {own.visible.width}x{own.visible.height} picture does not fit {layout.format.name} with "
                f"{area.width}x{area.height} visible; v4l2yuv does not scale."
            )
        if "rgb" in (own.format.family, layout.format.family):
            order = "rgb" if own.format._plane_of("A") is None else "rgba"
            exact = max(own.format.bits, layout.format.bits) <= 8
            image = self.rgb(order, dtype=np.uint8 if exact else np.uint16)
            writers.write_rgb(layout, buffers, image, colorimetry)
        else:
            plain = self._plain_yuv()
            writers.write_converted(
                layout, buffers, colorimetry, plain.layout, plain.buffers, plain.colorimetry
            )

    def _plain_yuv(self) -> Frame:
        """The picture as YUV samples with their rows in order: this frame, if that is what it is."""
        format, size = self.layout.format, self.layout.visible[2:]
        if format.family == "jpeg":
            from . import jpeg

            return Frame(Layout("YUV24", *size), jpeg.samples(self.layout, self.buffers[0]), self.colorimetry)
        if format.family == "rgb":
            return self.convert(pixel_format("YUV444P16" if format.bits > 8 else "YUV444M"), self.colorimetry)
        if fields.are_stacked(self):
            return Frame.from_yuv(Layout(format, *size), *fields.woven_samples(self), self.colorimetry)
        return self

    def _like(self, layout: Layout, buffers: Any, colorimetry: Colorimetry) -> Frame:
        """Another picture with this one's place in the stream."""
        frame = Frame(layout, buffers, colorimetry)
        frame.__dict__ = self._portable() | frame.__dict__
        return frame

    def _portable(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name not in ("_payload", "_loan")}

    def export(self) -> tuple[SharedPlane, ...]:
        """Each memory plane as a DMA-BUF: its `fd`, and the `offset` and `size` of the data in it.

        The descriptors are this frame's. They stay open, and their pixels unchanged, while it lives.
        """
        if self._loan is None:
            raise UsageError(
                "This frame is not in a driver's buffer, so it has no DMA-BUF. A device's frames are "
                "copied while too many are kept: keep fewer, or ask for more buffers."
            )
        return tuple(map(SharedPlane._make, self._loan.export()))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise UsageError("A frame becomes an RGB array only by conversion, never without a copy.")
        return np.asarray(self.rgb(), dtype)

    def __getstate__(self) -> dict[str, Any]:
        return self._portable() | {"buffers": [bytes(buffer) for buffer in self.buffers]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state | {"buffers": _memory_planes(state["layout"], state["buffers"])}

    def __repr__(self) -> str:
        number = "" if self.sequence is None else f" #{self.sequence}"
        return f"<Frame{number} {self.layout}, {self.colorimetry}>"


def _from_v4l2py(source: Any, colorimetry: Colorimetry | None) -> Frame:
    try:
        stated, buffer, data = source.format, source.buff, source.data
    except AttributeError:
        raise UsageError(f"from_v4l2py takes a v4l2py.Frame, not {type(source).__name__}.") from None
    format, stride = format_of_code(int(stated.pixel_format)), getattr(stated, "bytes_per_line", 0)
    if format._planes:
        layout = Layout(format, stated.width, stated.height, bytesperline=stride or None)
    else:
        layout = raw_layout(format, stated.width, stated.height, [stride], [len(data)])
    frame = Frame(layout, data, colorimetry)
    frame.sequence, frame.timestamp, frame.field = buffer.sequence, source.timestamp, int(buffer.field)
    return frame


def checked_layout(layout: Layout) -> Layout:
    if not isinstance(layout, Layout):
        raise LayoutError(f"A frame needs a layout such as Layout('NV12', 640, 480), not {layout!r}.")
    return layout


def _bytes_of(buffer: Any) -> memoryview:
    try:
        view = memoryview(buffer)
    except TypeError:
        raise LayoutError(f"A buffer must be bytes-like, not {type(buffer).__name__}.") from None
    if not view.c_contiguous or not view.nbytes:
        return memoryview(view.tobytes())
    return view.cast("B").toreadonly()


def _memory_planes(layout: Layout, buffers: Any) -> tuple[memoryview, ...]:
    views = tuple(map(_bytes_of, buffers if isinstance(buffers, list | tuple) else [buffers]))
    sizes = layout.sizeimage
    if len(views) not in (1, len(sizes)):
        counts = "one buffer" if len(sizes) == 1 else f"{len(sizes)} buffers, or one with all its planes"
        raise LayoutError(f"{layout} takes {counts}, not {len(views)}.")
    # Only the driver knows how much of its buffer a format that we cannot decode needs.
    if not layout.planes and len(views) == len(sizes):
        return views
    for index, (view, size) in enumerate(zip(views, sizes if len(views) > 1 else [sum(sizes)], strict=True)):
        if len(view) < size:
            which = f"buffer {index}" if len(views) > 1 else "the buffer"
            raise LayoutError(
                f"{layout}: {which} has {len(view)} bytes, {size - len(view)} short of the {size} that "
                f"bytesperline {layout.bytesperline[index]} needs. Check the size, stride and rows."
            )
    if len(views) == 1:
        return writers.split(views[0], sizes)
    return tuple(view[:size] for view, size in zip(views, sizes, strict=True))


def _target(out: Array, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """`out` itself if the kernels can fill it, else an array to fill in its stead."""
    if not isinstance(out, np.ndarray):
        raise UsageError(f"out must be a numpy array, not {type(out).__name__}.")
    if out.shape != shape or out.dtype != dtype:
        raise UsageError(f"out is {out.dtype} with shape {out.shape}; it must be {dtype} with shape {shape}.")
    flags = out.flags
    if not flags.writeable:
        raise UsageError("out is read-only.")
    return out if flags.c_contiguous or out[0].flags.c_contiguous else readers.empty(shape, dtype)

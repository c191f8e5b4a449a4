"""`BoxProgram`: scales boxes of a frame to arrays of one size, all in one call of the kernels.

It does in C what cropping.py does for one crop, and gives the same bytes. See kernels/boxes.h.
"""

from collections.abc import Iterator

from v4l2yuv.decode import engine
from v4l2yuv.decode.arrays import Array, Memories
from v4l2yuv.decode.conversion import cropping
from v4l2yuv.decode.engine import abi, native
from v4l2yuv.decode.engine.plan import Plan
from v4l2yuv.decode.engine.resampling import FilterEncoder
from v4l2yuv.decode.pipeline import build, scaling
from v4l2yuv.decode.pipeline.description import ImageDescription
from v4l2yuv.decode.pipeline.geometry import Geometry
from v4l2yuv.formats.layout import Layout


def _box_tables(plan: Plan) -> Iterator[bytes]:
    """A struct box_table for each of the plan's tables that a box decides."""
    for number, encode, indices in plan.encoders:
        name = plan.names[indices[0]]
        if isinstance(encode, FilterEncoder) or name in ("placement", "window"):
            kind = abi.constant(name.upper().replace(" ", "_"))
            arguments = vars(encode) if isinstance(encode, FilterEncoder) else {}
            yield bytes(abi.struct("box_table", number=number, kind=kind, **arguments))


class BoxProgram:
    """The plans that convert any box of the `layout`'s visible area to the target. `whole` is its frame.

    Boxes whose filters are alike form a class and share a plan, which is compiled when one first needs it.
    """

    def __init__(
        self, layout: Layout, whole: ImageDescription, target: ImageDescription, geometry: Geometry
    ) -> None:
        self._whole, self._target, self._geometry = whole, target, geometry
        self._level_name = engine.level()
        self._level = native.levels().index(self._level_name)
        self._plans: tuple[tuple[bytes, ...], ...] = ((),) * abi.constant("BOX_CLASSES")
        self._shape = len(target.arrays), target.size.height
        has_chroma = "Cb" in build.needed_components(whole, target) and not whole.is_read_as_rgb
        factors = [axis.factor if has_chroma else 1 for axis in whole.chroma_grid]
        x, y = geometry.spans(target.size, target.size)
        self._outlines = x.outline(True), y.outline(True)
        visible = layout.visible
        sides = zip(visible[:2], visible.size, whole.size, factors, self._outlines, strict=True)
        axes = tuple((*axis, span.total, span.is_flipped) for *axis, span in sides)
        self._fitting = bytes(
            abi.struct(
                "fitting",
                axes=axes,
                fit=abi.constant(geometry.fit.upper()),
                is_centred=geometry.align == "center",
                is_linear=geometry.filter == "linear",
                window_margin=cropping.window_margin(layout),
            )
        )

    def _compiled(self, box_class: int) -> tuple[bytes, ...]:
        """The tables of a class's plan, and last its struct box_tables. Empty if it is too large for C."""
        shrinks = {
            "horizontal filter": False,
            "vertical filter": bool(box_class & abi.constant("LUMA_SHRINKS")),
            "horizontal chroma filter": False,
            "vertical chroma filter": bool(box_class & abi.constant("CHROMA_SHRINKS")),
        }
        crop = build.CropScaling(
            self._outlines, scaling.TAPS_LIMITS[box_class % 4], (*shrinks.items(),), True
        )
        program = cropping.shared_program(self._whole, self._target, self._geometry, crop, self._level_name)
        return (*program.tables, b"".join(_box_tables(program.plan))) if program else ()

    def __call__(self, sources: Memories, boxes: bytes, out: Array, threads: int) -> bool:
        """Fill a contiguous array with a result for each struct box. False means that no plan can."""
        plans = self._plans
        while missing := native.run_boxes(
            self._level, self._fitting, plans, boxes, sources, out, *self._shape, threads
        ):
            added = {number: self._compiled(number) for number in range(len(plans)) if missing >> number & 1}
            if not all(added.values()):
                return False
            plans = self._plans = tuple(added.get(number, plan) for number, plan in enumerate(plans))
        return True

"""Compiles a pipeline to a plan: load the source's planes, lower each stage, pack and store the target's."""

import functools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from v4l2yuv.decode.engine import fused, lowering, resampling  # noqa: F401  They register lowerings.
from v4l2yuv.decode.engine.builder import PlanBuilder
from v4l2yuv.decode.engine.calls import KernelCall, Rows, table_of, with_dependencies
from v4l2yuv.decode.engine.plan import Plan, Program
from v4l2yuv.decode.engine.planes import PackedPlane, load_planes, planes_of, store_planes, store_transposed
from v4l2yuv.decode.engine.tensor import fuse_tensor
from v4l2yuv.decode.engine.views import View
from v4l2yuv.decode.pipeline.build import Pipeline
from v4l2yuv.decode.pipeline.stage import Stage
from v4l2yuv.decode.pipeline.steps import AddMargins, Parameter, Placement, Transpose
from v4l2yuv.formats.layout import Rectangle
from v4l2yuv.formats.model import divide_up
from v4l2yuv.log import log


def _packed_rows(plane: PackedPlane, stages: Mapping[str, Stage], builder: PlanBuilder) -> Rows:
    """The plane's visible rows, packed as it stores them. Samples outside the visible area are zero."""
    groups = divide_up(plane.linear_bytes, plane.group_size)
    whole = {}
    for name, left in dict(zip(plane.names, plane.first_columns, strict=True)).items():
        stage, width = stages[name], groups * plane.names.count(name)
        if width != stage.width:
            visible = Parameter("visible area", Placement(left, 0, stage.width, stage.height))
            stage = stage.then(AddMargins(visible, Parameter("zero", (0,))), width=width)
        whole[name] = stage
    components = dict(zip(whole, builder.operands(list(whole.values())), strict=True))
    operands = []
    for index, name in enumerate(plane.names):
        operand, count, nth = components[name], plane.names.count(name), plane.names[:index].count(name)
        operands.append(operand.columns(count, nth) if count > 1 and isinstance(operand, View) else operand)
    return builder.gatherer.pack(operands, plane.places, plane.group_size, (len(plane.rows), groups))


def _store_transposed(plane: PackedPlane, stages: Mapping[str, Stage], builder: PlanBuilder) -> KernelCall:
    """Each group of the plane is packed from as many upright rows as it has samples, and transposed whole."""
    upright = [stages[name] for name in plane.names]
    operands = builder.operands(upright)
    # Rows that would have to be reversed are stored from the bottom up instead.
    backwards = all(view.cycle.pitch < 0 for view in operands if isinstance(view, View))
    groups = divide_up(plane.linear_bytes, plane.group_size)
    views = builder.views(upright)
    for index, name in enumerate(plane.names):
        view = views[index]
        if backwards and isinstance(operands[index], View):
            view = view.columns(-1, upright[index].width - 1)
        columns = np.arange(groups) * plane.names.count(name) + plane.names[:index].count(name)
        views[index] = view._replace(rows=view.rows.select(columns - plane.first_columns[index]))
    rows = builder.gatherer.pack(views, plane.places, plane.group_size, (groups, len(plane.rows)))
    return store_transposed(plane, rows, backwards)


def _store_cropped(plane: PackedPlane, rows: Rows, rectangle: Parameter[Rectangle]) -> KernelCall:
    # The array has the rectangle's size, which the kernel checks when it knows it.
    smallest = plane._replace(region=plane.region._replace(rows=1, bytes=1))
    call = smallest.call("crop", plane.region.bytes // plane.group_size, len(plane.rows), [rows])
    call.arguments, call.table, call.rows_at_once = {"size": plane.group_size}, table_of(rectangle), 1
    return call


def _target_shifts(plane: PackedPlane) -> dict[int, int]:
    """If the plane has each sample in 16 bits of its own: their depth, and how far up they lie."""
    sample = plane.places[0]
    has_words = plane.group_size == 2 * len(plane.places) and len(sample) == 2
    return {sample[0].bits + sample[1].bits: sample[0].shift} if has_words else {}


@dataclass(frozen=True)
class _Request:
    """What is compiled. Requests are equal if they differ at most in the values of their parameters."""

    level: str
    source_planes: tuple[PackedPlane, ...]
    target_planes: tuple[PackedPlane, ...]
    structure: Hashable
    pipeline: Pipeline = field(compare=False)
    parameters: list[Parameter[object]] = field(compare=False)


def _structure(pipeline: Pipeline) -> tuple[Hashable, list[Parameter[object]]]:
    """The pipeline's graph as a tuple in which stages and parameters are numbers, and those parameters."""
    parameters: dict[Parameter[object], int] = {}
    numbers: dict[Stage, int] = {}
    graph = []

    def without_value(value: object) -> object:
        if not isinstance(value, Parameter):
            return value
        return value.name, parameters.setdefault(value, len(parameters))

    def number_of(stage: Stage) -> int:
        if stage not in numbers:
            step = type(stage.step), *map(without_value, vars(stage.step).values())
            graph.append((step, *map(number_of, stage.inputs), stage.signature, stage.channel))
            numbers[stage] = len(graph)
        return numbers[stage]

    outputs = tuple((name, number_of(stage)) for name, stage in pipeline.outputs.items())
    cropping = tuple(map(without_value, [pipeline.window, *(pipeline.crops or {}).values()]))
    return (
        tuple(graph),
        outputs,
        cropping,
        pipeline.target.is_image,
        pipeline.target.coding.is_bounded,
    ), list(parameters)


@functools.lru_cache(256)
def _compile(request: _Request) -> Plan:
    pipeline, planes = request.pipeline, request.target_planes
    is_planar_image = pipeline.target.is_image and len(planes) > 1
    loaded = load_planes(request.source_planes)
    builder = PlanBuilder(
        loaded, _target_shifts(planes[0]), is_planar_image, request.level, [*pipeline.outputs.values()]
    )
    fused.fuse(pipeline.outputs, planes, builder)
    transposes = any(isinstance(stage.step, Transpose) for stage in pipeline.outputs.values())
    stages = {name: stage.inputs[0] if transposes else stage for name, stage in pipeline.outputs.items()}
    is_tensor = is_planar_image or not pipeline.target.coding.is_bounded
    if is_tensor and len(stages) == 3 and not pipeline.crops:
        fuse_tensor(list(stages.values()), not is_planar_image, builder)
    # Components that are lowered in one go can share their calls.
    builder.operands(list(stages.values()))
    if transposes:
        last = [_store_transposed(plane, stages, builder) for plane in planes]
    elif crops := pipeline.crops:
        last = [_store_cropped(p, _packed_rows(p, stages, builder), crops[p.names[0]]) for p in planes]
    else:
        last = store_planes([(plane, _packed_rows(plane, stages, builder)) for plane in planes])
    if pipeline.window:
        readers = [call for call in with_dependencies(last) if call.kernel in ("filter_horizontal", "crop")]
        for call in with_dependencies(reader.inputs[0].call for reader in readers):
            call.window = table_of(pipeline.window)
    return Plan(last, request.parameters, request.level)


def compile_pipeline(pipeline: Pipeline, level: str) -> Program:
    """The program that runs a pipeline at a level. Its plan is compiled once for all pipelines like it.

    It raises `TooLargeError` if the C runtime cannot hold the plan.
    """
    source = pipeline.source
    source_memories = len(source.layout.sizeimage if source.layout else source.arrays)
    planes = tuple(planes_of(source, 0)), tuple(planes_of(pipeline.target, source_memories))
    structure, parameters = _structure(pipeline)
    plan = _compile(_Request(level, *planes, structure, pipeline, parameters))
    log.debug("%s to %s runs on the %s kernels:\n%s", source, pipeline.target, level, plan)
    return Program(plan, [parameter.value for parameter in parameters])

"""Finds kernels for the steps of the road. Components that lie interleaved go through a kernel together."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from v4l2yuv.decode.engine.moves import Mover, Source
from v4l2yuv.decode.engine.program import Kind, Run, Step, rowwise
from v4l2yuv.decode.engine.views import View, interleaved, view_of
from v4l2yuv.decode.pipeline import steps
from v4l2yuv.decode.pipeline.steps import BYTES, Node
from v4l2yuv.formats.model import bit_field, divide_up, round_up

_TYPES = {"uint8": 0, "uint16": 1, "float32": 2, "float16": 3}
Nodes = Sequence[Node]


class Lowering:
    """`ups` says, by depth, how far up in their words the target wants codes: kernels can put them there.
    Floats are made `apart` for a target that wants them so."""

    def __init__(self, stored: dict[str, View], ups: dict[int, int], apart: bool) -> None:
        self.stored, self.ups, self.apart = stored, ups, apart
        self.mover = Mover()
        self.known: dict[Node, Source] = {}
        self._planar: dict[Node, Run] = {}
        self.demosaiced: dict[tuple[steps.Demosaic, Node], Run] = {}

    def sources(self, nodes: Nodes) -> list[Source]:
        alike: dict[object, dict[Node, None]] = {}
        for node in nodes:
            if node not in self.known:
                shapes = tuple(
                    (part.bits, part.type, part.height, part.width) for part in (node, *node.inputs)
                )
                alike.setdefault((node.step, shapes), {})[node] = None
        for group in alike.values():
            if group := {node: None for node in group if node not in self.known}:
                self.known.update(zip(group, lower(next(iter(group)).step, list(group), self), strict=True))
        return [self.known[node] for node in nodes]

    def inputs(self, nodes: Nodes) -> list[Source]:
        return self.sources([node.inputs[0] for node in nodes])

    def plain(self, sources: Sequence[Source], like: Node, up: int = 0) -> Run:
        return self.mover.gather(sources, like.type.itemsize, like.bits, (like.height, like.width), up)

    def planar(self, nodes: Nodes) -> list[Run]:
        """Luma and both kinds of chroma ask for the same red, green and blue."""
        for source, node in zip(self.sources(nodes), nodes, strict=True):
            if node not in self._planar:
                self._planar[node] = self.plain([source], node)
        return [self._planar[node] for node in nodes]

    def made(self, run: Run, count: int, like: Node, up: int = 0) -> list[View]:
        return interleaved(run, count, like.type.itemsize, like.bits, up)

    def up(self, node: Node) -> int:
        return self.ups.get(node.bits, 0) if node.type == steps.WORDS else 0


def _belong_together(sources: Sequence[Source]) -> bool:
    """Whether they lie interleaved, or so that it costs no more to gather them that way."""
    views = [source for source in sources if isinstance(source, View)]
    if len(views) < len(sources) or not all(views[0].shares_rows(view) for view in views):
        return False
    if not (step := views[0].byte_step):
        return True
    starts = sorted(view.run.offset for view in views)
    return all((start - starts[0]) * len(views) == index * abs(step) for index, start in enumerate(starts))


def each_bundle(
    sources: Sequence[Source], most: int, work: Callable[[list[int]], Sequence[Source]]
) -> list[Source]:
    """`work` gets the indices of the sources that go together, in the order in which they lie."""
    bundles = [[index] for index in range(len(sources))]
    if 1 < len(sources) <= most and _belong_together(sources):
        bundles = [sorted(range(len(sources)), key=lambda index: getattr(sources[index], "run").offset)]  # noqa: B009
    found = {index: view for bundle in bundles for index, view in zip(bundle, work(bundle), strict=True)}
    return [found[index] for index in range(len(sources))]


def _views(sources: Sequence[Source], change: Callable[[View], View]) -> Iterator[Source]:
    return (change(source) if isinstance(source, View) else source for source in sources)


def _bytes_of(node: Node, up: int = 0) -> bytes:
    return np.array(node.detail if node.type.kind == "f" else int(node.detail) << up, node.type).tobytes()


@functools.singledispatch
def lower(step: steps.Step, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    """Where the samples are of some nodes that have this step, and one shape."""
    raise NotImplementedError(step)


@lower.register
def _(step: steps.Stored, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    return [lowering.stored[node.detail] for node in nodes]


@lower.register
def _(step: steps.Constant, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    return [int.from_bytes(_bytes_of(node), "little") for node in nodes]


@lower.register
def _(step: steps.Rows, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    return list(
        _views(lowering.inputs(nodes), lambda view: view._replace(run=view.run.taking(step.numbers.values)))
    )


@lower.register
def _(step: steps.Columns, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    return list(_views(lowering.inputs(nodes), lambda view: view.columns(step.times, step.plus, step.over)))


def with_margins(run: Run, size: int, before: int, count: int, total: int, fill: bytes | None) -> Run:
    """With no `fill`, the edges are repeated."""
    numbers = (size, before, total - before - count, fill is None)
    return Step(
        Kind.PLACE, count, len(run.rows), [run], [(1, total * size)], numbers, fill or bytes(size)
    ).run()


@lower.register(steps.Edges)
@lower.register(steps.Margins)
def _(step: steps.Edges | steps.Margins, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    sources, node, inner, up = lowering.inputs(nodes), nodes[0], nodes[0].inputs[0], lowering.up(nodes[0])

    def work(bundle: list[int]) -> list[View]:
        run, size = lowering.plain([sources[i] for i in bundle], inner, up), len(bundle) * node.type.itemsize
        if isinstance(step, steps.Edges):
            run = with_margins(run, size, step.before, inner.width, node.width, None)
        else:
            fill = b"".join(_bytes_of(nodes[i], up) for i in bundle)
            run = with_margins(
                run.taking(np.arange(node.height) - step.top), size, step.left, inner.width, node.width, fill
            )
        return lowering.made(run, len(bundle), node, up)

    return each_bundle(sources, 4, work)


def _whole_words(source: Source, bits: int) -> tuple[View, int] | None:
    """The little-endian words that hold a view's codes, and how far up, if each has a word of its own."""
    if isinstance(source, View) and len(source.pattern.samples) == 1 and bits > 8:
        sample = source.pattern.samples[0]
        if sample == bit_field(0, sample[0].shift, bits):
            return view_of(source.run, (bit_field(0, 0, 16),), source.pattern.step), sample[0].shift
    return None


def _pooled(nodes: Nodes, sums: Nodes | None, lowering: Lowering) -> list[Source]:
    """Sums, or shifts, or shifts of sums."""
    step = sums[0].step if sums else None
    node, inner, sources = nodes[0], (sums or nodes)[0].inputs[0], lowering.inputs(sums or nodes)
    across, size, up = (
        step.across if isinstance(step, steps.Sum) else 1,
        inner.type.itemsize,
        lowering.up(node),
    )
    down = (sums[0] if sums else inner).bits - node.bits
    up = 0 if sums is nodes else up

    def work(bundle: list[int]) -> list[View]:
        words = [found for i in bundle if (found := _whole_words(sources[i], inner.bits))]
        if len(words) == len(bundle) and len({shift for _, shift in words}) == 1:
            run, shift = (
                lowering.mover.gather([view for view, _ in words], 2, 16, (inner.height, inner.width)),
                words[0][1],
            )
        else:
            run, shift = lowering.plain([sources[i] for i in bundle], inner), 0
        run = run.taking(step.rows.values) if isinstance(step, steps.Sum) else run
        count, pair, reading = (
            node.width * len(bundle),
            len(bundle) * (across > 1),
            (size, shift, 2**inner.bits - 1),
        )
        if across == 4:
            run = rowwise(Kind.POOL, 2 * count, [run], 2, (size, 2, pair, *reading[1:], 0, 0xFFFF, 0))
            reading = 2, 0, 0xFFFF
        numbers = (reading[0], node.type.itemsize, pair, *reading[1:], down, 2**node.bits - 1, up)
        return lowering.made(
            rowwise(Kind.POOL, count, [run], node.type.itemsize, numbers), len(bundle), node, up
        )

    return each_bundle(sources, 2 if across > 1 else 4, work)


@lower.register
def _(step: steps.Sum, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    return _pooled(nodes, nodes, lowering)


@lower.register
def _(step: steps.Shift, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    inputs = [node.inputs[0] for node in nodes]
    if (more := nodes[0].bits - inputs[0].bits) > 0:
        return [s.lifted(more) if isinstance(s, View) else s << more for s in lowering.sources(inputs)]
    are_sums = isinstance(inputs[0].step, steps.Sum) and all(part.step == inputs[0].step for part in inputs)
    return _pooled(
        nodes, inputs if are_sums and len({part.inputs[0].bits for part in inputs}) == 1 else None, lowering
    )


@lower.register
def _(step: steps.Blend, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    table = np.array(step.gains, np.uint16).tobytes()
    runs = (
        rowwise(Kind.BLEND, node.width, lowering.planar(node.inputs), 1, (step.bias,), table)
        for node in nodes
    )
    return [lowering.made(run, 1, nodes[0])[0] for run in runs]


@lower.register
def _(step: steps.Tint, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    inner = nodes[0].inputs[0]
    numbers = (inner.type.itemsize, 15 - inner.bits, 2 ** nodes[0].bits - 1, step.bias, *step.gains)
    return [
        lowering.made(rowwise(Kind.TINT, n.width, lowering.planar(n.inputs), 1, numbers), 1, n)[0]
        for n in nodes
    ]


def _mixed(
    runs: Sequence[Run], channels: int, node: Node, limits: Sequence[float], gains: object, up: int
) -> list[View]:
    table = np.append(np.asarray(limits, np.float32), np.asarray(gains, np.float32)).tobytes()
    numbers = (_TYPES[node.inputs[0].type.name], _TYPES[node.type.name], up, np.ndim(gains) == 2)  # type: ignore[arg-type]
    run = rowwise(Kind.MIX, node.width * channels, runs, node.type.itemsize, numbers, table)
    return interleaved(run, channels, node.type.itemsize, node.bits, up)


@lower.register
def _(step: steps.Mix, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    limits, up = (step.bias, step.low, step.high), lowering.up(nodes[0])
    if len(step.gains) > 1:
        return [_mixed(lowering.planar(node.inputs), 1, node, limits, step.gains, up)[0] for node in nodes]
    sources = lowering.inputs(nodes)

    def work(bundle: list[int]) -> list[View]:
        run = lowering.plain([sources[i] for i in bundle], nodes[0].inputs[0])
        return _mixed([run], len(bundle), nodes[0], limits, step.gains, up)

    return each_bundle(sources, 1 if lowering.apart else 4, work)


@lower.register
def _(step: steps.Down, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    sources, node, gains = lowering.inputs(nodes), nodes[0], step.gains.values
    taps = gains.shape[1]

    def work(bundle: list[int]) -> list[View]:
        run = lowering.plain([sources[i] for i in bundle], node.inputs[0])
        run = run.taking(step.first.values[:, None] + np.arange(taps))
        if node.type != BYTES:
            return _mixed([run], len(bundle), node, (0.5, 0, 65535), gains, 0)
        run = rowwise(
            Kind.BLEND, node.width * len(bundle), [run], 1, (128 + taps // 2, True), gains.tobytes()
        )
        return lowering.made(run, len(bundle), node)

    return each_bundle(sources, 4, work)


@lower.register
def _(step: steps.Across, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    sources, node, inner = lowering.inputs(nodes), nodes[0], nodes[0].inputs[0]
    size = node.type.itemsize
    rows = 16 // size

    def work(bundle: list[int]) -> list[View]:
        """The kernel takes samples in any order, so its result has the channels one after the other."""
        run, channels = lowering.plain([sources[i] for i in bundle], inner), len(bundle)
        count = node.width * channels
        order = np.arange(round_up(count, 32)).clip(0, count - 1)
        first = step.first.values[order % node.width] * channels + order // node.width
        table = first.astype("<i4").tobytes() + step.gains.values[order % node.width].tobytes()
        numbers = (size, step.gains.values.shape[1], channels, inner.width * channels)
        inputs = [run.taking(np.arange(round_up(node.height, rows)))]
        made = Step(
            Kind.ACROSS, count, len(inputs[0].rows) // rows, inputs, [(rows, count * size)], numbers, table
        ).run()
        made = made.taking(np.arange(node.height))
        return [
            lowering.made(made._replace(offset=i * node.width * size), 1, node)[0] for i in range(channels)
        ]

    return each_bundle(sources, 4 if inner.width * size * len(nodes) <= 12 << 10 else 1, work)


@lower.register
def _(step: steps.Smooth, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    found = []
    for node, source in zip(nodes, lowering.inputs(nodes), strict=True):
        inner, rows = node.inputs[0], step.rows.values
        run = lowering.mover.gather([source], 2, inner.bits, (inner.height, inner.width), 16 - inner.bits)
        run = with_margins(run, 2, 1, inner.width, inner.width + 2, None)
        if (rows[:, 0] == rows[:, 1]).all():
            run = run.taking(rows[:, 0])
        else:
            run = rowwise(
                Kind.NUDGE, inner.width + 2, [run.taking(rows)], 2, (), step.eighths.values.tobytes()
            )
        run = rowwise(Kind.WIDEN, inner.width, [run._replace(offset=2)], 2 * step.factor, (step.factor,))
        found.append(lowering.made(run, 1, node)[0].columns(1, step.phase))
    return found


@lower.register
def _(step: steps.Demosaic, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    node, channels = nodes[0], len(step.order)
    size, rows = node.type.itemsize, lowering.planar(node.inputs)[0].taking(step.rows.values)
    numbers = (size, channels, 2**node.bits - 1, *divmod(step.pattern.index("R"), 2), step.order.index("R"))
    if (key := (step, node.inputs[0])) not in lowering.demosaiced:
        lowering.demosaiced[key] = rowwise(Kind.DEMOSAIC, node.width, [rows], size * channels, numbers)
    views = lowering.made(lowering.demosaiced[key], channels, node)
    return [views[step.order.index(node.detail)] for node in nodes]


@lower.register
def _(step: steps.Mosaic, nodes: Nodes, lowering: Lowering) -> Sequence[Source]:
    """Each colour is laid over all rows, and is zero in those that are not its own."""
    (node,), sources = nodes, []
    size, rows = node.type.itemsize, np.arange(node.height)
    for place, source in enumerate(lowering.sources(node.inputs)):
        view = (
            source if isinstance(source, View) else lowering.made(lowering.plain([source], node), 1, node)[0]
        )
        run = view.run.taking(np.where(rows % 2 == place // 2, rows, -1))
        sources.append(view._replace(run=run).columns(2, place % 2))
    places = [bit_field(0, 0, node.bits), bit_field(size, 0, node.bits)] * 2
    run = lowering.mover.assemble(sources, places, 2 * size, (node.height, divide_up(node.width, 2)))
    return lowering.made(run, 1, node)

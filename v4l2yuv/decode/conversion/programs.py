"""Finds the program for a conversion: a compiled plan, or without the kernels the numpy reference."""

import functools
from typing import Protocol

from v4l2yuv.decode import engine
from v4l2yuv.decode.arrays import Memories
from v4l2yuv.decode.pipeline.description import ImageDescription
from v4l2yuv.decode.pipeline.geometry import Geometry
from v4l2yuv.formats.layout import uncropped, whole_frame
from v4l2yuv.log import log

# A crop that is converted this often is no moving one. It gets a plan of its own, which can be faster.
_RUNS_OF_A_STEADY_CROP = 32


class Runnable(Protocol):
    """A conversion that is ready to run: it fills the target's buffers or arrays from the source's."""

    def __call__(self, sources: Memories, targets: Memories, threads: int = 1, /) -> None: ...


@functools.lru_cache(256)
def _own_program(
    source: ImageDescription, target: ImageDescription, geometry: Geometry, level: str
) -> Runnable:
    # A process that only lists devices, or copies bytes, need not import any of this.
    from v4l2yuv.decode.pipeline.build import build_pipeline

    if engine.has_kernels():
        from v4l2yuv.decode.engine.compiler import compile_pipeline
        from v4l2yuv.decode.engine.plan import TooLargeError
        from v4l2yuv.decode.engine.resampling import make_filter_fast

        try:
            return compile_pipeline(build_pipeline(source, target, geometry, make=make_filter_fast), level)
        except TooLargeError as why:
            log.warning("%s to %s runs in numpy, which is exact but far slower, as %s.", source, target, why)
    from v4l2yuv.decode.reference import interpreter

    log.debug("%s to %s runs in numpy.", source, target)
    return functools.partial(interpreter.run, build_pipeline(source, target, geometry))


def program_for(source: ImageDescription, target: ImageDescription, geometry: Geometry) -> Runnable:
    """The program that converts the source to the target. It leaves a target layout's padding as it is."""
    level = engine.level()
    is_box = source.layout and (uncropped(source.layout) or any(geometry.overhang))
    if not (source.layout and is_box and engine.has_kernels()):
        return _own_program(source, target, geometry, level)
    from v4l2yuv.decode.conversion.cropping import crop_program

    if (shared := crop_program(source, whole_frame(source.layout), target, geometry, level)) is None:
        return _own_program(source, target, geometry, level)
    program: Runnable = shared
    runs = 0

    def run(sources: Memories, targets: Memories, threads: int = 1) -> None:
        nonlocal program, runs
        runs += 1
        if runs == _RUNS_OF_A_STEADY_CROP:
            program = _own_program(source, target, geometry, level)
        program(sources, targets, threads)

    return run

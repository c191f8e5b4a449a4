"""`convert -d`: frames go through a memory-to-memory converter on their way to the file."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Annotated

import typer

from v4l2yuv.cli import options, transform
from v4l2yuv.cli.options import flag
from v4l2yuv.cli.reading import Flags
from v4l2yuv.decode.frame import Frame
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import traits

Device = Annotated[
    str | None, flag("-d --device DEVICE", "Do --to and --resize on this hardware scaler or converter.")
]


def check_flags(device: str | None, settings: list[str] | None, fit: str | None, filter: str | None) -> None:
    if device is None and settings:
        raise typer.BadParameter("it needs -d.", param_hint="--set")
    if device is not None and (filter or fit not in (None, "stretch")):
        raise typer.BadParameter(
            "a device stretches, with its own filter. Leave out this flag or -d.",
            param_hint="--filter" if filter else "--fit",
        )
    options.settings_of(settings)


def _colorimetry(first: Frame, wanted: Flags) -> Colorimetry | None:
    kind = traits(first.layout.format)
    is_video = kind.has_luma and kind.colour and not kind.compressed
    # A picture's full range is no reason to make full-range video of it.
    if wanted.matrix or wanted.range or (wanted.format and not is_video):
        return options.colorimetry_of(wanted.matrix, wanted.range, first.colorimetry if is_video else None)
    return None


def _without_padding(frame: Frame) -> Frame:
    layout = frame.layout
    tight = Layout(layout.format, *layout.visible.size) if layout.planes else layout
    return frame if tight == layout else frame.convert(tight)


def through(
    device: str,
    frames: Iterable[Frame],
    first: Frame,
    before: transform.TransformOptions,
    wanted: Flags,
    size: tuple[int, int] | None,
    settings: list[str] | None,
) -> tuple[Iterator[Frame], int]:
    """The results, and how many come of each frame. `before` is done in software first.

    The first is made at once, so that a refusal leaves no file behind.
    """
    from v4l2yuv.device.codecs.converter import Converter, results_per_picture

    is_grey = wanted.format and not traits(options.format_of(wanted.format)).colour
    colorimetry = None if is_grey and not wanted.range else _colorimetry(first, wanted)
    converter = Converter(device, format=wanted.format, size=size, colorimetry=colorimetry)

    def results() -> Iterator[Frame]:
        with converter:
            converter.controls.update(options.settings_of(settings))
            yield from map(_without_padding, converter.convert(before.for_file(f, "raw") for f in frames))

    made = results()
    return itertools.chain([next(made)], made), results_per_picture(converter)

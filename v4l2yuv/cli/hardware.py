"""`convert -d`, where frames pass through a memory-to-memory converter on their way to the file."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator

from v4l2yuv.cli.options import FormatFlags, misuse, parse_format
from v4l2yuv.cli.reading import InputStream
from v4l2yuv.cli.transform import TransformFlags
from v4l2yuv.decode.frame import Frame
from v4l2yuv.formats.colorimetry import Colorimetry, file_colorimetry, is_yuv_video
from v4l2yuv.formats.layout import Layout
from v4l2yuv.formats.model import traits


def check_flags(device: str | None, controls: dict[str, str], transform: TransformFlags) -> None:
    """Refuse the flags that need -d or contradict it."""
    if device is None and controls:
        raise misuse("--set", "it needs -d.")
    if device is not None and (transform.filter or transform.fit not in (None, "stretch")):
        name = "--filter" if transform.filter else "--fit"
        raise misuse(name, "a device stretches, with its own filter. Leave out this flag or -d.")


def _result_colorimetry(source: InputStream, wanted: FormatFlags) -> Colorimetry | None:
    """Return the colorimetry to ask the converter for. With None, its results follow its input."""
    own, target = source.first.layout.format, parse_format(wanted.format or "YUV420")
    needs_asking = wanted.colorimetry or (wanted.format and not is_yuv_video(own))
    if not (needs_asking if traits(target).colour else wanted.range):
        return None
    return wanted.overrule(file_colorimetry(own, source.first.colorimetry, target, keep_grey=source.is_dump))


def _without_padding(frame: Frame) -> Frame:
    layout = frame.layout
    tight = Layout(layout.format, *layout.visible.size) if layout.planes else layout
    return frame if tight == layout else frame.convert(tight)


def convert(
    device: str,
    controls: dict[str, str],
    source: InputStream,
    frames: Iterable[Frame],
    transform: TransformFlags,
    wanted: FormatFlags,
) -> tuple[Iterator[Frame], int]:
    """Return the converter's results, and how many it makes of each frame.

    The device scales, and the rest of `transform` is done first, in software. The first result is made at
    once, so that a refusal leaves no file behind.
    """
    from v4l2yuv.device.codecs.converter import Converter, results_per_picture

    colorimetry = _result_colorimetry(source, wanted)
    converter = Converter(device, format=wanted.format, size=transform.size, colorimetry=colorimetry)
    software = dataclasses.replace(transform, resize=None, fit=None)

    def results() -> Iterator[Frame]:
        with converter:
            converter.controls.update(controls)
            yield from map(_without_padding, converter.convert(software.for_file(f, "raw") for f in frames))

    converted = results()
    return itertools.chain([next(converted)], converted), results_per_picture(converter)

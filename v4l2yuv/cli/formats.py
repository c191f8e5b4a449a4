"""`v4l2yuv formats`."""

from typing import Annotated

from v4l2yuv.cli import options
from v4l2yuv.cli.terminal import print_json, print_table
from v4l2yuv.formats.model import PixelFormat, descriptor_of, traits
from v4l2yuv.formats.rules import height_step, stride_step
from v4l2yuv.formats.table import FORMATS, KNOWN, foreign


def _row(format: PixelFormat) -> dict[str, object]:
    planes = descriptor_of(format).planes
    tiles = dict.fromkeys(f"{plane.tile.width}x{plane.tile.rows}" for plane in planes if plane.tile)
    return {
        "name": format.name,
        "fourcc": None if format.code in foreign() else format.fourcc,
        "family": format.family,
        "bits": format.bits,
        "subsampling": str(format.subsampling),
        "memory_planes": format.memory_planes,
        "order": traits(format).pattern or "|".join("".join(plane.components) for plane in planes),
        "tile": ",".join(tiles) or None,
        "stride_align": stride_step(format) if planes else None,
        "height_align": height_step(format) if planes else None,
    }


def run(
    format: options.Format = None,
    others: Annotated[bool, options.flag("--all", "Bayer, grey, RGB, MJPEG and the rest too.")] = False,
    json: options.Json = False,
) -> None:
    """List the YUV formats. Tiles are bytes by rows."""
    listed = (*KNOWN, *dict.fromkeys(foreign().values())) if others else FORMATS
    rows = [_row(entry) for entry in (listed if format is None else [options.parse_format(format)])]
    if json:
        print_json(rows)
    else:
        print_table(list(rows[0]), [list(row.values()) for row in rows])

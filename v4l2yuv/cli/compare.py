import math
from typing import Annotated, Any

import typer

from v4l2yuv.cli import options, reading
from v4l2yuv.cli.options import flag
from v4l2yuv.cli.terminal import counted, print_json, print_table, say
from v4l2yuv.errors import Error
from v4l2yuv.files import names, suffixes
from v4l2yuv.files.output_file import STDIO
from v4l2yuv.files.saving import save
from v4l2yuv.files.sidecar import has_sidecar

_PANEL: dict[str, Any] = {"rich_help_panel": "Give each once, or twice: for A, then for B"}
_Texts = list[str] | None


def _shared(paths: tuple[str, str], name: str, values: _Texts) -> list[str | None]:
    """One value is for both, unless one of them has a sidecar or says what it holds, and the other not."""
    if len(values := values or []) > 2:
        raise typer.BadParameter("give it once, or once for each file.", param_hint=name)
    if len(values) != 1 or name == "--first":
        return [*values, *values, None, None][:2]
    is_known = [has_sidecar(path) or bool(suffixes.named_kind(path)) for path in paths]
    if name == "-f" and not any(is_known):
        is_known = [bool(hints.formats and not hints.is_guessed) for hints in map(names.hints, paths)]
    return [None if known and not all(is_known) else values[0] for known in is_known]


def _source(path: str, given: dict[str, Any], count: int | None) -> reading.Source:
    flags = reading.Flags(given["-f"], given["-s"], given["--stride"], given["--rows"], None, None)
    frame_bytes, first, offset = (
        options.byte_count(given[n] or "0") for n in ("--frame-bytes", "--first", "--offset")
    )
    return reading.Source(path, flags, count, frame_bytes or None, first=first, offset=offset)


def _print(found: dict[str, Any], tolerance: int) -> None:
    if found["equal"]:
        print(f"The same{f' within {tolerance}' * bool(tolerance)}: {counted(found['lengths'][0], 'frame')}.")
    else:
        print(
            f"{found['differing_frames']} of {max(found['lengths'])} frames differ, "
            f"from frame {found['first_difference']} on."
        )
    if sample := found["first_sample"]:
        print("First in frame {frame}, {component} at x={x} y={y}: {a} against {b}.".format(**sample))
    if found["note"]:
        print(found["note"])
    if any(found["largest_error"].values()):
        rows = [
            (name, found["largest_error"][name], f"{math.inf if psnr is None else psnr:.3f}")
            for name, psnr in found["psnr"].items()
        ]
        print_table(["component", "largest error", "PSNR dB"], rows)


def run(
    a: Annotated[str, typer.Argument(metavar="A", help=reading.HELP)],
    b: Annotated[str, typer.Argument(metavar="B", help="Likewise.")],
    format: Annotated[_Texts, flag("-f --format FORMAT", "Of a dump.", **_PANEL)] = None,
    size: Annotated[_Texts, flag("-s --size WxH", "Of a dump.", **_PANEL)] = None,
    stride: Annotated[_Texts, flag("--stride BYTES", "Of a dump.", **_PANEL)] = None,
    rows: Annotated[_Texts, flag("--rows ROWS", "Of a dump.", **_PANEL)] = None,
    frame_bytes: Annotated[_Texts, flag("--frame-bytes BYTES", "Of a dump.", **_PANEL)] = None,
    first: Annotated[_Texts, flag("--first --skip N", "The first frame to take.", **_PANEL)] = None,
    offset: Annotated[_Texts, flag("--offset BYTES", "What to pass over at the start.", **_PANEL)] = None,
    count: options.Count = None,
    tolerance: Annotated[int, flag("--tolerance CODES", "Errors up to this are no difference.", min=0)] = 0,
    output: Annotated[
        str | None, flag("-o --output FILE", "A picture of the first frame that differs.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Say whether two files hold the same pictures, whatever their layouts.

    The exit status is 0 if they do, 1 if not, and 2 if they cannot be compared.
    """
    from v4l2yuv.bringup.compare import compare

    if a == b == STDIO:
        raise typer.BadParameter("only one of the two can be standard input.", param_hint="B")
    if output and suffixes.named_kind(output) not in suffixes.PICTURES:
        raise typer.BadParameter("it is a picture, such as a .png file.", param_hint="-o")
    lists = {"-f": format, "-s": size, "--stride": stride, "--rows": rows, "--frame-bytes": frame_bytes}
    lists |= {"--first": first, "--offset": offset}
    given = {name: _shared((a, b), name, values) for name, values in lists.items()}
    try:
        for path in (a, b):
            reading.require_apart(path, output)
        sources = [_source(path, {n: v[i] for n, v in given.items()}, count) for i, path in enumerate((a, b))]
        result = compare(*(source.frames(keep_damaged=True) for source in sources), tolerance=tolerance)
        if output and result.picture is not None:
            save(output, result.picture)
    except (Error, OSError) as error:
        say(
            str(error)
            if isinstance(error, Error) or not error.filename
            else f"{error.filename}: {error.strerror}."
        )
        raise typer.Exit(2) from None
    found = {
        key: getattr(result, key) for key in ("equal", "lengths", "first_difference", "differing_frames")
    }
    found |= {"first_sample": result.first_sample and result.first_sample._asdict(), "note": result.note}
    found |= {"largest_error": result.largest_error}
    found["psnr"] = {name: None if math.isinf(psnr) else psnr for name, psnr in result.psnr.items()}
    rests = [
        source.file.remainder if source.file and source.count == len(source.file) else 0 for source in sources
    ]
    if result.equal and rests[0] != rests[1]:
        note = "One ends in a partial frame: {} and {} bytes are left over.".format(*rests)
        found |= {"equal": False, "first_difference": result.lengths[0], "note": note}
    print_json(found) if json else _print(found, tolerance)
    if output and result.picture is None:
        say(f"No samples differ, so {output} was not written.")
    if not found["equal"]:
        raise typer.Exit(1)

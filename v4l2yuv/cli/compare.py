"""`v4l2yuv compare`."""

import math
from typing import Annotated

import typer

from v4l2yuv.cli import options, overwriting
from v4l2yuv.cli.options import argument, flag, misuse
from v4l2yuv.cli.reading import HELP, InputStream
from v4l2yuv.cli.terminal import print_json, print_table, say, say_failure
from v4l2yuv.errors import Error
from v4l2yuv.files import names, saving, suffixes
from v4l2yuv.files.output_file import STDIO
from v4l2yuv.files.sidecar import JsonObject, has_sidecar
from v4l2yuv.text import counted

_Texts = list[str] | None


def _open(paths: tuple[str, str], index: int, given: dict[str, _Texts], count: int | None) -> InputStream:
    """Open one of the two files, with its share of the flags' values."""

    def value(name: str) -> str | None:
        values = given[name] or []
        if len(values) > 2:
            raise misuse(name, "give it once, or once for each file.")
        if len(values) != 1:
            return values[index] if values else None
        # One value is for both files, unless just one of them says what it holds.
        is_known = [has_sidecar(path) or bool(suffixes.named_kind(path)) for path in paths]
        if name == "-f" and not any(is_known):
            is_known = [bool(names.hints(path).stated_formats) for path in paths]
        return None if is_known[index] and not all(is_known) and name != "--first" else values[0]

    flags = options.FormatFlags(*map(value, ("-f", "-s", "--stride", "--rows")))
    counts = [options.parse_bytes(value(name) or "0") for name in ("--frame-bytes", "--first", "--offset")]
    seek = options.SeekFlags(counts[0] or None, *counts[1:])
    return InputStream(paths[index], flags, seek, count)


def _remainder(source: InputStream) -> int:
    """Return the bytes of a partial last frame, if the comparison got that far."""
    return source.recording.remainder if source.recording and source.count == len(source.recording) else 0


def _print(summary: JsonObject, tolerance: int) -> None:
    length, start = max(summary["lengths"]), summary["first_difference"]
    if summary["equal"]:
        print(f"The same{f' within {tolerance}' if tolerance else ''}: {counted(length, 'frame')}.")
    else:
        print(f"{summary['differing_frames']} of {length} frames differ, from frame {start} on.")
    if sample := summary["first_sample"]:
        print("First in frame {frame}, {component} at x={x} y={y}: {a} against {b}.".format(**sample))
    if summary["note"]:
        print(summary["note"])
    errors, psnr = summary["largest_error"], summary["psnr"]
    if any(errors.values()):
        rows = [(name, errors[name], "inf" if psnr[name] is None else f"{psnr[name]:.3f}") for name in psnr]
        print_table(["component", "largest error", "PSNR dB"], rows)


def run(
    a: Annotated[str, argument("A", HELP)],
    b: Annotated[str, argument("B", "Likewise.")],
    format: Annotated[_Texts, flag("-f --format FORMAT", "Of a dump.")] = None,
    size: Annotated[_Texts, flag("-s --size WxH", "Of a dump.")] = None,
    stride: Annotated[_Texts, flag("--stride BYTES", "Of a dump.")] = None,
    rows: Annotated[_Texts, flag("--rows ROWS", "Of a dump.")] = None,
    frame_bytes: Annotated[_Texts, flag("--frame-bytes BYTES", "Of a dump.")] = None,
    first: Annotated[_Texts, flag("--first --skip N", "The first frame to take.")] = None,
    offset: Annotated[_Texts, flag("--offset BYTES", "What to skip at the file's start.")] = None,
    count: options.Count = None,
    tolerance: Annotated[int, flag("--tolerance CODES", "Errors up to this are no difference.", min=0)] = 0,
    output: Annotated[str | None, flag("-o --output FILE", "A picture of the first difference.")] = None,
    json: options.Json = False,
) -> None:
    """Say whether two files hold the same pictures, whatever their layouts.

    Give each flag from -f to --offset once, or twice: for A, then for B. The exit status is 0 if the
    pictures are the same, 1 if not, and 2 if they cannot be compared.
    """
    from v4l2yuv.bringup.compare import compare

    if a == b == STDIO:
        raise misuse("B", "only one of the two can be standard input.")
    if output and suffixes.named_kind(output) not in suffixes.PICTURES:
        raise misuse("-o", "it is a picture, such as a .png file.")
    given = {"-f": format, "-s": size, "--stride": stride, "--rows": rows}
    given |= {"--frame-bytes": frame_bytes, "--first": first, "--offset": offset}
    try:
        for path in (a, b):
            overwriting.require_different(path, output)
        sources = [_open((a, b), index, given, count) for index in (0, 1)]
        result = compare(*(source.frames(keep_damaged=True) for source in sources), tolerance=tolerance)
        if output and result.picture is not None:
            saving.save(output, result.picture)
    except (Error, OSError) as error:
        say_failure(error)
        raise typer.Exit(2) from None
    keys = ("equal", "lengths", "first_difference", "differing_frames", "note", "largest_error")
    summary = {key: getattr(result, key) for key in keys}
    summary["first_sample"] = result.first_sample and result.first_sample._asdict()
    summary["psnr"] = {name: None if math.isinf(psnr) else psnr for name, psnr in result.psnr.items()}
    left_in_a, left_in_b = map(_remainder, sources)
    if result.equal and left_in_a != left_in_b:
        note = f"One ends in a partial frame: {left_in_a} and {left_in_b} bytes are left over."
        summary |= {"equal": False, "first_difference": result.lengths[0], "note": note}
    if json:
        print_json(summary)
    else:
        _print(summary, tolerance)
    if output and result.picture is None:
        say(f"No samples differ, so {output} was not written.")
    if not summary["equal"]:
        raise typer.Exit(1)

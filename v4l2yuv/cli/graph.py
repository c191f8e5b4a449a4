"""`v4l2yuv graph`."""

from pathlib import Path
from typing import Annotated

import typer

from v4l2yuv.cli import opening, options
from v4l2yuv.cli.options import argument, flag, misuse
from v4l2yuv.cli.terminal import print_json, say
from v4l2yuv.errors import FileError, NegotiationError
from v4l2yuv.files.output_file import write_file

_MOST_PATHS = 12


def _print_section(title: str, lines: list[str]) -> None:
    if lines:
        print(f"\n{title}", *lines, sep="\n  ")


def run(
    file: Annotated[str | None, argument("[FILE]", "What `media-ctl -p` printed, or -.")] = None,
    device: Annotated[str | None, flag("-d --device DEVICE", "A media device, or a video node.")] = None,
    format: Annotated[str | None, flag("-f --format FORMAT", "What the commands are to set up.")] = None,
    size: options.Size = None,
    sensor: options.Sensor = None,
    output: Annotated[str | None, flag("-o --output FILE", "Also draw it, as .svg or .png.")] = None,
    only_commands: Annotated[bool, flag("--commands", "Print the commands alone, for sh.")] = False,
    json: options.Json = False,
) -> None:
    """Show a media graph, what stops it from streaming, and the commands that would set it up.

    It changes nothing. A problem gives exit status 1, unless --commands is given.
    """
    from v4l2yuv.device.media import drawing, paths, printout, problems
    from v4l2yuv.device.media.graph import MediaGraph, snapshot_of
    from v4l2yuv.device.media.model import entity_names

    wanted = options.parse_format(format) if format else None
    sides = options.optional_size(size)
    kind = (output or ".svg").rpartition(".")[2].lower()
    if kind not in ("svg", "png"):
        raise misuse("-o", "the picture is an .svg or a .png file.")
    if file and device:
        raise misuse("-d", "give a printout or a device, not both.")
    if file is None or (Path(file).is_char_device() and file != "/dev/stdin"):
        media = MediaGraph(file or device)
    else:
        try:
            with opening.open_bytes(file) as stream:
                media = MediaGraph.parse(stream.read(2 * printout.MAX_CHARACTERS + 4))
        except FileError as error:
            raise FileError(f"{file}: {error}") from None
    with snapshot_of(media) as snapshot:
        graph, chosen = snapshot.graph, snapshot.chosen(sensor)
        faults = problems.of_graph(graph)
        if chosen and (snapshot.node or sensor):
            faults = [fault for fault in faults if fault == problems.NO_SOURCE]
            faults += problems.of_path(graph, chosen[0])
        needs = (note for path in chosen for note in problems.needs_parameters(graph, path))
        notes = list(dict.fromkeys(needs))
        commands = []
        try:
            commands = snapshot.commands(wanted, sides, sensor)
        except NegotiationError as error:
            if wanted or sides or only_commands:
                raise
            notes.append(str(error))
    all_paths = list(dict.fromkeys(map(entity_names, paths.all_paths(graph))))
    if output:
        write_file(output, drawing.picture(graph, kind))
    if only_commands and commands:
        print(*commands, sep="\n")
    elif only_commands:
        say("There is nothing to set up.")
    elif json:
        findings = {"paths": all_paths, "problems": faults, "notes": notes, "commands": commands}
        print_json(drawing.data(graph) | findings)
    else:
        print(f"{graph.device}: {graph.model or 'a graph'}, driver {graph.driver or '?'}")
        print("[pad format]  ===> enabled  ...> disabled  =X=> the ends disagree\n")
        print(*drawing.tree(graph), sep="\n")
        lines = [" -> ".join(path) for path in all_paths]
        if len(lines) > _MOST_PATHS:
            lines[_MOST_PATHS:] = [f"and {len(lines) - _MOST_PATHS} more"]
        _print_section("Paths, the best first:", lines)
        print("\nProblems:" if faults else "\nNo problems.", *faults, sep="\n  ")
        _print_section("Notes:", notes)
        _print_section("`v4l2yuv capture` sets it up by itself. So would these:", commands)
    if faults and not only_commands:
        raise typer.Exit(1)

import sys
from pathlib import Path
from typing import Annotated

import typer

from v4l2yuv.cli import options
from v4l2yuv.cli.options import flag
from v4l2yuv.cli.terminal import print_json, say
from v4l2yuv.errors import FileError, NegotiationError
from v4l2yuv.files.output_file import STDIO, write_file

_MOST_SHOWN = 12


def _section(title: str, lines: list[str]) -> None:
    if lines:
        print(f"\n{title}", *(f"  {line}" for line in lines), sep="\n")


def run(
    file: Annotated[
        str | None,
        typer.Argument(metavar="[FILE]", help="What `media-ctl -p` printed, or -.", show_default=False),
    ] = None,
    device: Annotated[
        str | None, flag("-d --device DEVICE", "A media device, or one of its video nodes.")
    ] = None,
    format: Annotated[str | None, flag("-f --format FORMAT", "What the commands are to set up.")] = None,
    size: options.Size = None,
    sensor: options.Sensor = None,
    output: Annotated[str | None, flag("-o --output FILE", "Also draw it, as .svg or .png.")] = None,
    only_commands: Annotated[
        bool, typer.Option("--commands", help="Print the commands alone, for sh.")
    ] = False,
    json: options.Json = False,
) -> None:
    """Show a media graph, what stops it from streaming, and the commands that would set it up.

    It changes nothing. A problem gives exit status 1, unless --commands is given.
    """
    from v4l2yuv.device.media import drawing, paths, printout, problems
    from v4l2yuv.device.media.graph import MediaGraph, snapshot_of
    from v4l2yuv.device.media.model import entity_names

    wanted, sides = format and options.format_of(format), options.optional_size(size)
    if (kind := Path(output or ".svg").name.rpartition(".")[2].lower()) not in ("svg", "png"):
        raise typer.BadParameter("the picture is an .svg or a .png file.", param_hint="-o")
    if file and device:
        raise typer.BadParameter("give a printout or a device, not both.", param_hint="-d")
    if file is None or (Path(file).is_char_device() and file != "/dev/stdin"):
        graph = MediaGraph(file or device)
    else:
        with open(sys.stdin.fileno() if file == STDIO else file, "rb", closefd=file != STDIO) as stream:
            data = stream.read(2 * printout.MAX_CHARACTERS + 4)
        try:
            graph = MediaGraph.parse(data)
        except FileError as error:
            raise FileError(f"{file}: {error}") from None
    with snapshot_of(graph) as view:
        chosen, faults = view.chosen(sensor), problems.of_graph(view.graph)
        if chosen and (view.node or sensor):
            faults = [problems.NO_SOURCE] * (problems.NO_SOURCE in faults) + problems.of_path(
                view.graph, chosen[0]
            )
        notes = list(
            dict.fromkeys(note for path in chosen for note in problems.needs_parameters(view.graph, path))
        )
        try:
            commands = view.commands(wanted or None, sides, sensor)
        except NegotiationError as error:
            if wanted or sides or only_commands:
                raise
            commands, notes = [], [*notes, str(error)]
    ways = list(dict.fromkeys(map(entity_names, paths.all_paths(view.graph))))
    if output:
        write_file(output, drawing.picture(view.graph, kind))
    if only_commands:
        print(*commands, sep="\n") if commands else say("There is nothing to set up.")
        return
    if json:
        print_json(
            drawing.data(view.graph)
            | {"paths": ways, "problems": faults, "notes": notes, "commands": commands}
        )
    else:
        print(f"{view.graph.device}: {view.graph.model or 'a graph'}, driver {view.graph.driver or '?'}")
        print("[pad format]  ===> enabled  ...> disabled  =X=> the ends disagree\n")
        print(*drawing.tree(view.graph), sep="\n")
        more = [f"and {len(ways) - _MOST_SHOWN} more"] * (len(ways) > _MOST_SHOWN)
        _section("Paths, the best first:", [" -> ".join(way) for way in ways[:_MOST_SHOWN]] + more)
        _section("Problems:", faults) if faults else print("\nNo problems.")
        _section("Notes:", notes)
        _section("`v4l2yuv capture` sets it up by itself. So would these:", commands)
    if faults:
        raise typer.Exit(1)

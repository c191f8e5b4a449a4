"""The `v4l2yuv` command. Each subcommand is one file's `run` function: parse, call the library, print."""

import errno
import functools
import gc
import importlib
import inspect
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import is_dataclass
from typing import Annotated, cast

import typer

from v4l2yuv import __version__
from v4l2yuv.cli.options import flag
from v4l2yuv.cli.terminal import escape_streams, say, say_failure
from v4l2yuv.errors import Error

_COMMANDS = (
    "list info graph controls formats layout capture output convert encode decode check diagnose compare view"
)


def _flat_parameters(function: Callable[..., object]) -> Iterator[inspect.Parameter]:
    """Yield a command's flags for Typer. A parameter whose type is a dataclass is a shared group of flags."""
    for parameter in inspect.signature(function).parameters.values():
        if is_dataclass(parameter.annotation):
            yield from _flat_parameters(cast(type, parameter.annotation))
        else:
            yield parameter.replace(kind=parameter.KEYWORD_ONLY)


def _call(function: Callable[..., object], values: dict[str, object]) -> object:
    """Call a command with the values of its flags, and build each of its groups of flags likewise."""
    types = {key: parameter.annotation for key, parameter in inspect.signature(function).parameters.items()}
    return function(**{key: values[key] if key in values else _call(types[key], values) for key in types})


def _run(command: Callable[[], object]) -> None:
    """Run a command whose flags have been parsed."""
    # What is loaded by now lives until the end. Searching it for garbage at exit would add a tenth to a
    # short command's time.
    gc.freeze()
    # Typer itself ends without a word on Ctrl-C, and on any EPIPE, even a driver's.
    try:
        command()
    except KeyboardInterrupt:
        say("Interrupted before the work was done.")
        raise
    except OSError as error:
        # A reader of our text that leaves early, as `head` does, has all that it wanted.
        if error.errno != errno.EPIPE or (isinstance(error, BrokenPipeError) and not error.filename):
            raise
        path = "Standard output" if error.filename == "-" else error.filename
        say(f"{path}: its reader left before the end." if path else str(error))
        raise typer.Exit(1) from None


def _add_command(app: typer.Typer, name: str) -> None:
    run = importlib.import_module(f"v4l2yuv.cli.{name}").run

    def command(**values: object) -> None:
        _run(lambda: _call(run, values))

    vars(command)["__signature__"] = inspect.Signature([*_flat_parameters(run)])
    app.command(name, help=run.__doc__)(command)


def _print_version(asked: bool) -> None:
    if asked:
        from v4l2yuv.decode import engine

        note = "" if engine.built_levels() else " (installed without the C kernels, so conversion is slow)"
        print(f"v4l2yuv {__version__}, kernels: {engine.level()}{note}")
        raise typer.Exit


_Version = Annotated[bool, flag("--version", "Show the version and the kernels.", callback=_print_version)]


def _global_flags(version: _Version = False) -> None:
    pass


def _commands_for(arguments: Sequence[str]) -> Sequence[str]:
    """Return the commands that these arguments can lead to. Help, completion and a misspelling need all."""
    if arguments and arguments[0] in _COMMANDS.split():
        return arguments[:1]
    return [] if arguments == ["--version"] else _COMMANDS.split()


def _make_app(commands: Sequence[str]) -> typer.Typer:
    """Return the application with these commands. Each costs the time to import it and build its flags."""
    app = typer.Typer(
        help="Capture, convert and check Video4Linux2 pictures.",
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback(no_args_is_help=True)(_global_flags)
    for name in commands:
        _add_command(app, name)
    return app


@functools.cache
def __getattr__(name: str) -> typer.Typer:
    """Make `app`, the application with every command, when it is first asked for."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _make_app(_COMMANDS.split())


def _list_without_flags() -> None:
    """Run a bare `list` as an application with no flags, where Typer still decides the exit status.

    Recent Typers load pydantic to check any flag, even its default, which nearly doubles this command's time.
    """
    run = importlib.import_module("v4l2yuv.cli.list").run
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.command(add_help_option=False)(lambda: _run(run))
    app([], prog_name="v4l2yuv")


def _flush_stdout() -> None:
    """Flush standard output. A reader that has left is no failure, and must not hide one."""
    try:
        sys.stdout.flush()
    except OSError as error:
        # Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno != errno.EPIPE:
            say(f"Standard output: {error.strerror}.")
            sys.exit(1)


def main() -> None:
    """Run the command line. A failure prints one message, and exits with status 1."""
    if sys.stdout is None:
        # Standard output is closed. A file that we open must not get its descriptor.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 1)
        sys.stdout = open(1, "w")  # noqa: SIM115
    escape_streams()
    logging.basicConfig(format="%(message)s")
    # A job that is told to stop finishes its files and puts its device back, as after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if sys.argv[1:] == ["list"]:
            _list_without_flags()
        else:
            _make_app(_commands_for(sys.argv[1:]))(prog_name="v4l2yuv")
    except (Error, OSError, MemoryError) as error:
        say_failure(error)
        sys.exit(1)
    finally:
        _flush_stdout()

"""The `v4l2yuv` command. Each command is one small file: parse, call the library, print."""

import errno
import functools
import importlib
import logging
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from v4l2yuv import __version__
from v4l2yuv.cli.terminal import guard_streams, say
from v4l2yuv.decode import engine
from v4l2yuv.errors import Error

app = typer.Typer(
    help="Capture, convert and check Video4Linux2 pictures.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _never_silent(run: Callable[..., None]) -> Callable[..., None]:
    """Typer ends without a word on Ctrl-C, and on any EPIPE, which it takes for a reader that has left."""

    @functools.wraps(run)
    def command(**arguments: object) -> None:
        try:
            run(**arguments)
        except KeyboardInterrupt:
            say("Interrupted before the work was done.")
            raise
        except OSError as error:
            # One who reads our text with `head` has all that was wanted.
            if error.errno != errno.EPIPE or (isinstance(error, BrokenPipeError) and not error.filename):
                raise
            name = "Standard output" if error.filename == "-" else error.filename
            say(f"{name}: its reader left before the end." if name else str(error))
            raise typer.Exit(1) from None

    return command


_COMMANDS = (
    "list info graph controls formats layout capture output convert encode decode check diagnose compare view"
)
for name in _COMMANDS.split():
    app.command(name)(_never_silent(importlib.import_module(f"v4l2yuv.cli.{name}").run))


def _version(asked: bool) -> None:
    if asked:
        why = "" if engine.built_levels() else " (installed without the C kernels, so conversion is slow)"
        print(f"v4l2yuv {__version__}, kernels: {engine.level()}{why}")
        raise typer.Exit


@app.callback(no_args_is_help=True)
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version and the kernels in use.")
    ] = False,
) -> None:
    pass


def _flush() -> None:
    """A reader that has had enough is no failure, and must not hide one."""
    try:
        sys.stdout.flush()
    except OSError as error:
        # Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno != errno.EPIPE:
            say(f"Standard output: {error.strerror}.")
            sys.exit(1)


def main() -> None:
    if sys.stdout is None:
        # It is closed. A file that we open must not take its number.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 1)
        sys.stdout = open(1, "w")  # noqa: SIM115
    guard_streams()
    logging.basicConfig(format="%(message)s")
    # A job that is told to stop finishes its files and puts its device back, as after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="v4l2yuv")
    except Error as error:
        say(str(error))
        sys.exit(1)
    except OSError as error:
        say(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        sys.exit(1)
    except MemoryError:
        say("There is not enough memory for a picture of this size.")
        sys.exit(1)
    finally:
        _flush()

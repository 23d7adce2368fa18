"""The `isac` command: its list of subcommands, and how it ends."""

from __future__ import annotations

import os
import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

_COMMANDS = (
    "demo",
    "init",
    "check",
    "calibrate",
    "run",
    "replay",
    "estimate",
    "report",
    "export",
    "waveform",
    "emulate",
    "sweep",
    "reproduce",
    "bench",
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"isac-testbed {version('isac-testbed')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    pass


def _build() -> typer.Typer:
    app = typer.Typer(
        help="Sense azimuth, range and velocity with OFDM, on a real or simulated radio.",
        epilog="Add --debug to any command to see the traceback of an error.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    for name in _COMMANDS:
        app.command(name)(getattr(import_module(f"experiments.commands.{name}"), name))
    return app


def _leave(number: int, _frame: object) -> None:
    # Raising unwinds the `with` blocks, which turn the transmitter off.
    raise SystemExit(128 + number)


def _report(error: Exception) -> int:
    from experiments._console import say
    from testbed.errors import InputError, IsacError

    if isinstance(error, IsacError):
        message = str(error)
    elif isinstance(error, OSError):
        message = f"{error.filename}: {error.strerror}." if error.filename else f"{error}."
    else:
        message = f"{type(error).__name__}: {error}. Run again with --debug to see where."
    say(f"Error: {message}", "red")
    bad_path = (FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError)
    return 2 if isinstance(error, (InputError, *bad_path)) else 1


def main() -> None:
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        # A signal that the caller ignores, as nohup does, stays ignored.
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), _leave)
    try:
        _build()(arguments, prog_name="isac")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        if "--debug" in sys.argv:
            raise
        sys.exit(_report(error))

"""The list of subcommands."""

from __future__ import annotations

from importlib import import_module
from typing import Annotated

import typer

_COMMANDS = (
    "demo",
    "init",
    "check",
    "probe",
    "calibrate",
    "run",
    "replay",
    "breathing",
    "survey",
    "fuse",
    "decode",
    "estimate",
    "report",
    "score",
    "export",
    "waveform",
    "import_",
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


def build_app() -> typer.Typer:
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
        command = getattr(import_module(f"experiments.commands.{name}"), name)
        app.command(name.removesuffix("_"))(command)
    return app

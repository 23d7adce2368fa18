"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer


def only_json(asked: bool) -> bool:
    if asked:
        from experiments._console.terminal import reserve_output

        reserve_output()
    return asked


ExperimentFile = Annotated[Path, typer.Argument(metavar="FILE", help="The experiment file.")]
Method = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="ml, pi-2dmusic, 3d-esprit, 3d-music, 3d-dft, or your own as module:function.",
    ),
]
Detector = Annotated[
    str | None, typer.Option(metavar="MODULE:NAME", help="Your own detector. Turns objects on.")
]
Tracker = Annotated[
    str | None, typer.Option(metavar="MODULE:NAME", help="Your own tracker. Turns objects on.")
]
TruthFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE.csv", help="True places: time_s or utc, x_m, y_m, and id. Turns objects on."
    ),
]
Targets = Annotated[
    int | None, typer.Option(metavar="N", help="Fit this many targets, instead of counting them.")
]
RemoveStatic = Annotated[
    bool | None,
    typer.Option("--remove-static/--keep-static", help="Ignore whatever does not move, or not."),
]
Group = Annotated[
    bool | None,
    typer.Option("--group/--no-group", help="Merge the parts of an extended object, or not."),
]
Objects = Annotated[
    bool | None,
    typer.Option("--objects/--no-objects", help="Follow people and vehicles, or not."),
]
Symbols = Annotated[
    int | None, typer.Option(metavar="N", help="For a cube file: how many symbols make a frame.")
]
Align = Annotated[
    bool | None,
    typer.Option(
        "--align/--no-align",
        help="For a cube file: take out each symbol's own delay and phase. [default: if needed]",
    ),
]
Json = Annotated[
    bool, typer.Option("--json", help="Print one line of JSON for each frame.", callback=only_json)
]
CalibrationFile = Annotated[
    Path | None, typer.Option(metavar="CAL", help="A file from `isac calibrate`.")
]
BackgroundRun = Annotated[
    Path | None,
    typer.Option(metavar="RUN", help="A run of the empty room to subtract, to see still targets."),
]
Track = Annotated[bool, typer.Option("--track", help="Link the estimates across frames.")]
View = Annotated[bool, typer.Option("--view", help="Show the frames in a browser.")]
Port = Annotated[int | None, typer.Option(metavar="N", help="The view's port. [default: 5006]")]
Host = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="This computer's IP address, to open the view on a phone. [default: loopback]",
    ),
]
Threads = Annotated[
    int | None, typer.Option(metavar="N", help="Threads that process frames. [default: one a core]")
]
Recording = Annotated[
    Path,
    typer.Argument(metavar="PATH", help="A run's folder, a SigMF recording, or a long cube file."),
]
OtherExperiment = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="What was sent, for another tool's file. For a run: new processing, array, truth.",
    ),
]


def check_view(view: bool, host: str | None, port: int | None) -> None:
    from testbed import InputError

    for name, value in (("host", host), ("port", port)):
        if value is not None and not view:
            raise InputError(f"--{name} is the view's {name}. Add --view.")

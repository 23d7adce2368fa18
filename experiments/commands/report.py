"""`isac report`: a recorded run as one HTML file."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.commands import _options


def report(
    run: _options.Recording,
    out: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="A folder, or an .html file. [default: RUN-report]"),
    ] = None,
    frame: Annotated[
        int | None, typer.Option(metavar="N", help="The maps' frame. [default: the middle one]")
    ] = None,
    track: _options.Track = False,
    experiment: _options.OtherExperiment = None,
    calibration: _options.CalibrationFile = None,
    background: _options.BackgroundRun = None,
    method: _options.Method = None,
    targets: _options.Targets = None,
    remove_static: _options.RemoveStatic = None,
    group: _options.Group = None,
) -> None:
    """Write a run's report as HTML, with its figures as PDF and PNG."""
    from experiments._console import progress, say
    from experiments._naming import unused
    from experiments._outputs import name_of
    from experiments.playback import Playback
    from experiments.report import write_report

    playback = Playback(
        run,
        experiment=experiment,
        calibration=calibration,
        background=background,
        method=method,
        targets=targets,
        remove_static=remove_static,
        group=group,
    )
    out = out or unused(Path(f"{name_of(run)}-report"))
    with progress("Reading", len(playback)) as advance:
        page = write_report(
            playback, out, title=name_of(run), track=track, frame=frame, on_frame=advance
        )
    say(f"Wrote {page}, with its figures as PDF and PNG in a folder beside it.")

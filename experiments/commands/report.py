"""`isac report`: a recorded run as one HTML file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.commands import _options
from experiments.commands._playback import with_playback

if TYPE_CHECKING:
    from experiments.playback import Playback


@with_playback
def report(
    playback: "Playback",
    run: _options.Recording,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="A folder, or an .html file. [default: the run's name-report]"
        ),
    ] = None,
    frame: Annotated[
        int | None, typer.Option(metavar="N", help="The maps' frame. [default: the middle one]")
    ] = None,
    track: _options.Track = False,
) -> None:
    """Write a run's report as HTML, with its figures as PDF and PNG."""
    from experiments._console.terminal import progress, say
    from experiments._output.naming import unused
    from experiments._output.places import name_of
    from experiments.report import write_report

    out = out or unused(Path(f"{name_of(run)}-report"))
    with progress("Reading", len(playback)) as advance:
        page = write_report(
            playback, out, title=name_of(run), track=track, frame=frame, on_frame=advance
        )
    say(f"Wrote {page}, with its figures as PDF and PNG in a folder beside it.")

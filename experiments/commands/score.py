"""`isac score`: a recording's objects and targets against the truth."""

from typing import TYPE_CHECKING, Annotated

import typer

from experiments.commands import _options
from experiments.commands._playback import with_playback

if TYPE_CHECKING:
    from experiments.playback import Playback


@with_playback
def score(
    playback: "Playback",
    run: _options.Recording,
    cutoff: Annotated[
        float | None,
        typer.Option(metavar="M", help="GOSPA's cutoff. [default: 2, or 5 with vehicles]"),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object.", callback=_options.only_json)
    ] = False,
) -> None:
    """Score a recording against a simulation's truth, or your own."""
    from experiments import scores
    from experiments._console.scores import print_scores

    print_scores(scores.score(playback, cutoff_m=cutoff), as_json=as_json)

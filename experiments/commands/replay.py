"""`isac replay`: the live run's processing, on a recording."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.commands import _options
from experiments.commands._playback import with_playback

if TYPE_CHECKING:
    from experiments.playback import Playback


@with_playback
def replay(
    playback: "Playback",
    run: _options.Recording,
    track: _options.Track = False,
    view: _options.View = False,
    host: _options.Host = None,
    port: _options.Port = None,
    workers: _options.Threads = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Process on this Dask cluster.")
    ] = None,
    as_json: _options.Json = False,
) -> None:
    """Process a run's folder, a SigMF file or a long cube file."""
    from experiments._console.printing import print_results
    from experiments.result import FrameResult
    from testbed import InputError

    _options.check_view(view, host, port)
    if view and scheduler is not None:
        raise InputError("--view and --scheduler are both given. A cluster returns no pictures.")
    results: Iterable[FrameResult]
    if view:
        from experiments.view import browse

        results = browse(playback, host=host, port=port, track=track)
    else:
        results = playback.results(workers=workers, scheduler=scheduler)
        if track:
            from experiments.tracks import tracker_for, with_tracks

            results = with_tracks(results, tracker_for(playback.experiment))
    print_results(results, len(playback), as_json=as_json)

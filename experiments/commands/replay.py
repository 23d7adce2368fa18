"""`isac replay`: the live run's processing, on a recording."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from experiments.commands import _options


def replay(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A run's folder, or a SigMF recording.")
    ],
    experiment: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="What was transmitted. Another tool's file needs it."),
    ] = None,
    calibration: _options.CalibrationFile = None,
    background: _options.BackgroundRun = None,
    method: _options.Method = None,
    targets: _options.Targets = None,
    remove_static: _options.RemoveStatic = None,
    group: _options.Group = None,
    track: _options.Track = False,
    view: _options.View = False,
    port: _options.Port = None,
    workers: _options.Threads = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Process on this Dask cluster.")
    ] = None,
    as_json: _options.Json = False,
) -> None:
    """Process a run's folder or a SigMF file."""
    from experiments._printing import print_results
    from experiments.playback import Playback
    from experiments.result import FrameResult
    from testbed import InputError

    if port is not None and not view:
        raise InputError("--port is the view's port. Add --view.")
    if view and scheduler is not None:
        raise InputError("--view and --scheduler are both given. A cluster returns no pictures.")
    playback = Playback(
        path,
        experiment=experiment,
        calibration=calibration,
        background=background,
        method=method,
        targets=targets,
        remove_static=remove_static,
        group=group,
    )
    results: Iterable[FrameResult]
    if view:
        from experiments.view import browse

        results = browse(playback, port=port, track=track)
    else:
        results = playback.results(workers=workers, scheduler=scheduler)
        if track:
            from experiments.tracks import with_tracks

            results = with_tracks(results)
    print_results(results, len(playback), as_json=as_json)

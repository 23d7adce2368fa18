"""`isac fuse`: several stations' detections, as objects on one floor plan."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from experiments.commands import _options


def fuse(
    file: Annotated[
        Path,
        typer.Argument(metavar="SITE", help="A site file, from `isac survey` or `isac init site`."),
    ],
    seconds: Annotated[
        float | None,
        typer.Option(metavar="S", help="Stop after so long. [simulated, without --view: 10]"),
    ] = None,
    detector: _options.Detector = None,
    tracker: _options.Tracker = None,
    view: _options.View = False,
    host: _options.Host = None,
    port: _options.Port = None,
    as_json: _options.Json = False,
) -> None:
    """Follow people with several stations: recorded, live or simulated."""
    from experiments._console.site import print_site
    from experiments.site import SitePlayback, SiteResult, paced

    _options.check_view(view, host, port)
    if view and seconds is None:
        seconds = math.inf
    playback = SitePlayback(file, seconds=seconds, detector=detector, tracker=tracker)
    results: Iterable[SiteResult] = playback.results()
    if view:
        from experiments.view import watch

        timely = results if playback.site.is_live else paced(results)
        results = watch(timely, playback, host=host, port=port)
    print_site(results, len(playback) or None, as_json=as_json)

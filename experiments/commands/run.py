"""`isac run`: an experiment, live."""

from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.commands import _options

_USUAL_FRAMES = 10


class Keep(StrEnum):
    SAMPLES = "samples"
    CUBES = "cubes"
    RESULTS = "results"


def run(
    file: _options.ExperimentFile,
    frames: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help=f"[default: {_USUAL_FRAMES}, or until Ctrl-C with --view or --forever]",
        ),
    ] = None,
    forever: Annotated[bool, typer.Option("--forever", help="Run until Ctrl-C.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The new run. [default: runs/DATE-TIME]")
    ] = None,
    no_record: Annotated[
        bool, typer.Option("--no-record", help="Keep nothing, as when aiming antennas.")
    ] = False,
    keep: Annotated[
        Keep | None,
        typer.Option(
            case_sensitive=False,
            help="What is stored of each frame. Cubes and results are smaller. [default: samples]",
        ),
    ] = None,
    send: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Carry this file on the link, in as many frames as it takes."
        ),
    ] = None,
    calibration: _options.CalibrationFile = None,
    background: _options.BackgroundRun = None,
    method: _options.Method = None,
    targets: _options.Targets = None,
    remove_static: _options.RemoveStatic = None,
    group: _options.Group = None,
    objects: _options.Objects = None,
    detector: _options.Detector = None,
    tracker: _options.Tracker = None,
    publish: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Send each frame over ZeroMQ, as to tcp://127.0.0.1:5556, for `isac fuse`.",
        ),
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="NAME", help="Run only this station of a simulated site.")
    ] = None,
    track: _options.Track = False,
    view: _options.View = False,
    host: _options.Host = None,
    port: _options.Port = None,
    workers: _options.Threads = None,
    as_json: _options.Json = False,
) -> None:
    """Transmit, capture, record and estimate."""
    from datetime import datetime

    from experiments import live, site
    from experiments._console.printing import print_results
    from experiments._console.site import print_site
    from experiments._console.terminal import say, warn
    from experiments._output.naming import unused
    from experiments.checking import bandwidth_advice
    from experiments.experiment_file import load_experiment, with_overrides
    from experiments.link.delivery import Delivery
    from experiments.link.stages import sender_of
    from experiments.result import FrameResult
    from testbed import InputError

    _options.check_view(view, host, port)
    if forever and frames is not None:
        raise InputError("--frames and --forever are both given. Keep one.")
    if no_record and (out or keep):
        raise InputError(f"--{'out' if out else 'keep'} and --no-record are both given. Keep one.")
    if out is None and not no_record:
        out = unused(Path("runs") / f"{datetime.now():%Y%m%d-%H%M%S}")
    experiment, usual_frames, data = load_experiment(file), _USUAL_FRAMES, None
    delivery = None
    if send is not None:
        sender = sender_of(experiment, send)
        usual_frames, data, delivery = sender.frames, sender.data, Delivery(sender)
        say(f"Sending {len(data):,} bytes in {usual_frames:,} frame{'s' * (usual_frames > 1)}.")
    if frames is None and not (forever or view):
        frames = usual_frames
    if advice := bandwidth_advice(experiment):
        warn(advice)
    options: dict[str, Any] = {
        "calibration": calibration,
        "background": background,
        "method": method,
        "targets": targets,
        "remove_static": remove_static,
        "group": group,
        "objects": objects,
        "detector": detector,
        "tracker": tracker,
        "workers": workers,
        "send": data,
        "keep": str(keep or Keep.SAMPLES),
    }
    start = None
    if station is not None:
        experiment, options["calibration"], start = site.rehearsed_station(
            experiment, station, calibration, on_the_clock=bool(publish)
        )
    elif experiment.stations:
        if out is None or frames is None:
            raise InputError(
                f"{file} is a site, whose stations `isac run` records for so many --frames. To "
                "watch it, use `isac fuse`. To run one station, name it with --station."
            )
        say(f"Recording each station to {out}")
        path = site.record_site(experiment, out, frames=frames, **options)
        fused = site.SitePlayback(path, tracker=tracker)
        print_site(fused, len(fused), as_json=as_json)
        say(f"Wrote {path}, for `isac fuse`, `report`, `export` and `score`.")
        return
    if publish and objects is None:
        experiment = site.with_detections(experiment)
    results: Iterable[FrameResult] = live.run(experiment, frames=frames, out=out, **options)
    if delivery:
        results = delivery.watch(results)
    if track:
        from experiments.tracks import tracker_for, with_tracks

        results = with_tracks(results, tracker_for(experiment))
    if publish:
        results = site.publish(results, experiment, publish, start=start)
    if view:
        from experiments.view import watch

        objects = True if detector or tracker else objects
        flags = {"remove_static": remove_static, "objects": objects}
        changes = {f"estimate.{key}": on for key, on in flags.items() if on is not None}
        results = watch(results, with_overrides(experiment, changes), host=host, port=port)
    if out is not None:
        say(f"Recording to {out}")
    print_results(results, frames, as_json=as_json)
    if delivery:
        delivery.check()

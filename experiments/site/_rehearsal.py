"""One simulated scene before several stations."""

from __future__ import annotations

import heapq
import itertools
import math
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from calibration import Calibration
from experiments._inputs import build_pipeline
from experiments.calibrating import calibrate
from experiments.experiment import Experiment
from experiments.live import run
from experiments.result import FrameResult
from experiments.run_folder import check_free
from experiments.session import Session
from experiments.site._file import Site, SiteStation
from experiments.site._frames import StationFrame
from experiments.tracks.staleness import StaleHold
from testbed import InputError
from testbed.support.checks import check_choice
from testbed.support.files import PathLike
from testbed.support.utc import utc_at

USUAL_S = 10.0  # of the scene, where nothing else ends a rehearsal


def site_of(experiment: Experiment) -> Site:
    """The true poses and clocks. Each source is the name of its station."""
    if not experiment.stations:
        raise InputError("The experiment lists no [[stations]]. `isac init site` writes one.")
    entries = (
        SiteStation(
            source=name,
            name=name,
            position_m=each.position_m,
            heading_deg=each.heading_deg,
            clock_offset_s=round(start_s, 6),
        )
        for each, name, start_s in zip(
            experiment.stations, _names(experiment), _starts_s(experiment), strict=True
        )
    )
    return Site(stations=tuple(entries), note=experiment.note, tracking=experiment.tracking)


def station_experiment(experiment: Experiment, name: str, start_s: float = 0.0) -> Experiment:
    """What one station of a simulated site runs, with the scene on its own axes.

    Args:
        experiment: One with `stations`.
        name: The station's.
        start_s: The scene's time in the first station's first frame.
    """
    if not experiment.radio.capabilities.plays_scene:
        raise InputError(
            'Stations that share a scene need driver = "sim". Give each real radio its own '
            "experiment file, and list their runs or addresses in a site file."
        )
    site = site_of(experiment)
    check_choice("station", name, _names(experiment))
    number = _names(experiment).index(name)
    entry = site.stations[number]
    station, outline_m = entry.placed(), experiment.tracking.room_outline_m
    try:
        scene = experiment.scene.seen_from(station, number, start_s + entry.clock_offset_s)
    except InputError as error:
        raise InputError(f"Station {name}: {error}") from None
    own_m = tuple(tuple(station.to_own(corner).tolist()) for corner in outline_m)
    return replace(
        experiment,
        stations=(),
        scene=scene,
        estimate=replace(experiment.estimate, objects=True),
        tracking=replace(experiment.tracking, room_outline_m=own_m),
    )


def own_calibration(experiment: Experiment) -> Calibration | None:
    """A simulated station calibrates itself, as its owner would have done."""
    is_array = len(experiment.radio.rx_channels) > 1
    return calibrate(experiment, reference="direct") if is_array else None


def rehearsed_station(
    experiment: Experiment, name: str, calibration: PathLike | None, *, on_the_clock: bool
) -> tuple[Experiment, Calibration | PathLike | None, datetime | None]:
    """One station's experiment, its calibration, and the UTC of its first frame.

    On the clock, the scene's time is the time of day. So stations that start one by one, each in
    its own process, see the same moment.
    """
    own = station_experiment(experiment, name)
    calibrated = calibration or own_calibration(own)
    if not on_the_clock:
        return own, calibrated, None
    start_s = math.ceil(time.time()) + 1.0
    start = utc_at(start_s + own.scene.start_s - experiment.scene.start_s)
    return station_experiment(experiment, name, start_s % 86400), calibrated, start


def record_site(experiment: Experiment, out: PathLike, *, frames: int, **options: Any) -> Path:
    """Simulate a run of each station, and write the site file that joins them.

    Args:
        experiment: One with `stations`.
        out: A new folder, for `site.toml` and a run by each station's name.
        frames: Of each station.
        options: As for `run`.

    Returns:
        The site file's path.
    """
    site, folder = site_of(experiment), Path(out)
    owns = [station_experiment(experiment, each.name) for each in site.stations]
    check_free(folder)
    for entry, own in zip(site.stations, owns, strict=True):
        given: dict[str, Any] = options | {
            "calibration": options.get("calibration") or own_calibration(own)
        }
        for _ in run(own, frames=frames, out=folder / entry.name, **given):
            pass
    entries = (replace(each, source=str(folder / each.name)) for each in site.stations)
    replace(site, stations=tuple(entries)).save(folder / "site.toml")
    return folder / "site.toml"


class Rehearsal:
    """The stations' frames straight from their simulated radios. `options` are those of `run`."""

    def __init__(self, experiment: Experiment, seconds: float | None, **options: Any) -> None:
        self._experiment, self._options = experiment, options
        self._owns = [station_experiment(experiment, name) for name in _names(experiment)]
        self._count = None if seconds is None else math.ceil(seconds / _interval_s(experiment))

    def __len__(self) -> int:
        return (self._count or 0) * len(self._owns)

    def frames(self) -> Generator[StationFrame, None, None]:
        with ExitStack() as stack:
            runs = [self._results(own, stack.enter_context(Session(own))) for own in self._owns]
            yield from in_turn(self._experiment, runs)

    def _results(self, own: Experiment, session: Session) -> Iterator[FrameResult]:
        pipeline = build_pipeline(own, own_calibration(own), None, None, **self._options)
        for number in itertools.islice(itertools.count(), self._count):
            yield pipeline.process(session.capture(), number)


def in_turn(
    experiment: Experiment, runs: Sequence[Iterable[FrameResult]]
) -> Iterator[StationFrame]:
    """The results of each simulated station, merged in the order of the scene's time."""

    def timed(index: int, start_s: float) -> Iterator[StationFrame]:
        for each in map(StaleHold(), runs[index]):
            yield StationFrame(index, start_s + each.time_s, each, experiment.array.tx_position_m)

    streams = itertools.starmap(timed, enumerate(_starts_s(experiment)))
    return heapq.merge(*streams, key=lambda frame: frame.time_s)


def _names(experiment: Experiment) -> list[str]:
    return [each.name or f"station{k}" for k, each in enumerate(experiment.stations, 1)]


def _interval_s(experiment: Experiment) -> float:
    capture_s = experiment.frame.capture_length / experiment.radio.sample_rate_hz
    return max(experiment.scene.frame_interval_s, capture_s)


def _starts_s(experiment: Experiment) -> list[float]:
    """Real stations' frames do not coincide, so these are spread evenly."""
    count = len(experiment.stations)
    return [_interval_s(experiment) * k / count for k in range(count)]

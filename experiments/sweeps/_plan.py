"""From an experiment and a sweep's settings to the points of a Monte Carlo study."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from experiments._config.mixups import Kind, expecting
from experiments._config.schema import from_table
from experiments.experiment import Experiment
from experiments.experiment_file import with_overrides
from experiments.site import site_of, station_experiment
from experiments.sweeps._file import Settings
from experiments.sweeps._objects import ObjectRuns
from experiments.sweeps._sites import SiteRuns
from experiments.sweeps._sources import REFERENCES, ThroughRadio, synthetic
from experiments.sweeps.points import Method, Point, Source, point_aliases
from experiments.sweeps.table import label_text
from experiments.sweeps.vary import combinations, label
from radio.interface import USRP_ONLY
from testbed import Cube, Grid, InputError, Target
from testbed.estimation.methods import takes_subarray
from testbed.scoring import ambiguity_notes
from testbed.support.checks import check_count
from testbed.support.limits import MAX_CHANNELS

_OWN_KEYS = ("source", "calibration", "redraw", "frames")
_FRAMES = 20  # chosen: five seconds at four frames a second, in which a walker crosses a room
# What the simulated radio ignores, and what synthetic cubes ignore besides.
_IDLE = {"note", "truth", "driver", "address", "rx_gain_db", "tx_attenuation_db", "tx_channel"}
_IDLE |= {"tune_hz", "bandwidth_hz", "frame_interval_s", *USRP_ONLY}
_RADIO_ONLY = {"front_end", "element_shifts_m", "restart", "modulation", "c_init", "range_zero"}
_RADIO_ONLY |= {"inverted_spectrum", "cross_velocity_mps", "turn_after_s", "redraw"}
_RADIO_ONLY |= {"impairments", "user", "mcs"}


def plan(
    experiment: Experiment, settings: Settings, followers: Sequence[Method] = ()
) -> list[Point]:
    """`followers` are a user's detectors and trackers, to compare with ours."""
    if followers or experiment.stations:
        experiment = with_overrides(experiment, {"estimate.objects": True})
    for method in settings.methods:
        _check_options(method)
    points = []
    for values in combinations(settings.vary):
        try:
            points.append(_point(experiment, settings, values, followers))
        except InputError as error:
            if not values:
                raise
            raise InputError(f"With {describe(values):.200}: {error}") from None
    return points


def describe(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {label_text(value)}" for key, value in labels.items())


def caveats(points: Sequence[Point], settings: Settings) -> Iterator[str]:
    """What would make the curves say something other than they seem to."""
    radios = [point.source for point in points if isinstance(point.source, ThroughRadio)]
    runs = [source for source in radios if isinstance(source, ObjectRuns)]
    idle = _IDLE - ({"frame_interval_s"} if runs else set())
    if any(source.experiment.scene.is_physical for source in radios):
        idle -= {"rx_gain_db", "tx_attenuation_db"}
    if settings.frames is not None and not runs:
        yield "frames changes nothing: a trial is one frame, unless estimate.objects is on."
    if any(s.experiment.scene.bodies for s in radios if not isinstance(s, ObjectRuns)):
        yield "Echoes of people and vehicles count as false alarms, unless estimate.objects is on."
    for key in points[0].labels:
        if idle & set(key.split(".")):
            yield f"{key} changes nothing in a simulation. Signal levels are set by snr_db."
        elif _RADIO_ONLY & set(key.split(".")) and not radios:
            yield f'{key} changes nothing in synthetic cubes. Set the source to "radio".'
    said: set[str] = set()
    for point in points:
        for note in (*ambiguity_notes(point.source.grid), *point_aliases(point)):
            if (kind := re.sub(r"[-\d.e+]+", "", note)) not in said:
                said.add(kind)
                yield f"With {describe(point.labels):.200}: {note}" if point.labels else note


def _check_options(method: Method) -> None:
    """Try a built-in on an empty cube, so that a slip is not found only after hours of refusals."""
    from testbed.estimation import estimate

    if method.options and isinstance(method.runs, str):
        grid = Grid(1e9, *[np.arange(16)] * 3)
        options: dict[str, Any] = {**method.options, "subarray": None}
        estimate(Cube(np.zeros(grid.shape, complex), grid), method.runs, **options)


def _point(
    base: Experiment,
    settings: Settings,
    values: Mapping[str, Any],
    followers: Sequence[Method],
) -> Point:
    own = {key: values[key] for key in _OWN_KEYS if key in values}
    varied = from_table(Settings, own)
    settings = replace(settings, **{key: getattr(varied, key) for key in own})
    changes = dict(_spelt_out(key, value) for key, value in values.items() if key not in own)
    count = changes.pop("stations") if type(changes.get("stations")) is int else None
    experiment = _changed(base, changes)
    if count is not None:  # the first so many
        check_count("stations", count, 1, len(experiment.stations))
        experiment = replace(experiment, stations=experiment.stations[:count])
    if settings.methods and "estimate.method" in changes:
        raise InputError("The methods are both listed and varied. Keep the list.")

    processing = experiment.estimate
    labels = {key: label(key, value) for key, value in values.items()}
    source = _source(experiment, settings, values)
    if processing.objects:
        if settings.methods or "estimate.method" in changes:
            raise InputError(
                "Objects are made from detections, whatever the method. To compare methods, set "
                "estimate.objects to false."
            )
        return Point(labels, source, [Method("built-in", "ml"), *followers])
    if followers:
        raise InputError("A detector or a tracker is given, but estimate.objects is off.")
    methods = []
    for method in settings.methods or [Method(processing.method)]:
        options = {
            "n_targets": processing.targets,
            "false_alarm": processing.false_alarm,
            "remove_static": processing.remove_static,
            "subarray": processing.subarray if takes_subarray(method.runs) else None,
            **method.options,
        }
        if isinstance(method.runs, str) and method.runs != "ml":
            # Its wrong answers are what a sweep measures, so ml must not screen them out.
            options.setdefault("strict", False)
        after = method.after or (_group if processing.group else None)
        methods.append(replace(method, options=options, after=after))
    return Point(labels, source, methods)


def _changed(experiment: Experiment, changes: Mapping[str, Any]) -> Experiment:
    """Whole tables go first and `*` next, so that neither undoes a narrower key."""

    def is_table(value: Any) -> bool:
        return isinstance(value, dict) or (isinstance(value, list) and any(map(is_table, value)))

    tables = {key: value for key, value in changes.items() if is_table(value)}
    rest = sorted((key for key in changes if key not in tables), key=lambda key: "*" not in key)
    for step in filter(None, (tables, {key: changes[key] for key in rest})):
        experiment = with_overrides(experiment, step)
    return experiment


def _spelt_out(key: str, value: Any) -> tuple[str, Any]:
    if key == "antennas":
        if type(value) is not int or not 1 <= value <= MAX_CHANNELS:
            raise InputError(f"antennas must be a whole number from 1 to {MAX_CHANNELS}.")
        return "radio.rx_channels", list(range(value))
    if key in Settings.__dataclass_fields__:
        raise InputError(f"{key} is one setting for the whole sweep, and cannot be varied.")
    if key == "snr":
        raise InputError("snr is not a known key. Did you mean snr_db?")
    return "scene.targets.*.snr_db" if key == "snr_db" else key, value


def _source(experiment: Experiment, settings: Settings, values: Mapping[str, Any]) -> Source:
    is_calibrated = settings.calibration is not None or "calibration" in values
    needs_radio = experiment.estimate.objects or experiment.scene.is_physical
    usual = "radio" if is_calibrated or needs_radio or experiment.link else "synthetic"
    if (settings.source or usual) == "synthetic":
        if needs_radio:
            raise InputError(
                "Synthetic cubes hold only points, for one frame. For objects, people or a room, "
                'set the source to "radio".'
            )
        if is_calibrated and "source" not in values:
            raise InputError('Synthetic cubes need no calibration. Set the source to "radio".')
        return synthetic(experiment)
    # Whatever radio the file names, a sweep never opens it.
    simulated = replace(experiment, radio=replace(experiment.radio, driver="sim", address=None))
    calibration = _calibration(settings.calibration, simulated)
    if experiment.stations:
        if not experiment.estimate.objects:
            raise InputError("Stations are fused into objects. Set estimate.objects to true.")
        for entry in site_of(simulated).stations:  # refuses one that stands outside the room
            station_experiment(simulated, entry.name)
        frames = settings.frames or _FRAMES
        return SiteRuns(simulated, calibration or "direct", settings.redraw, frames)
    if experiment.estimate.objects:
        return ObjectRuns(simulated, calibration, settings.redraw, settings.frames or _FRAMES)
    return ThroughRadio(simulated, calibration, settings.redraw)


def _calibration(how: str | None, experiment: Experiment) -> str | None:
    """A reference's name, or a file's contents, since a worker may not see the file."""
    if how is None or how.lower() in REFERENCES:
        return how and how.lower()
    from calibration import Calibration
    from experiments.calibrating import check_calibration

    if not Path(how).exists():
        raise InputError(
            f"The calibration {how!r} is not a file, nor one of none, {', '.join(REFERENCES)}."
        )
    with expecting(Kind.CALIBRATION, how):
        calibration = Calibration.load(how)
    check_calibration(calibration, experiment)
    return calibration.to_json()


def _group(targets: list[Target], cube: Cube) -> list[Target]:
    from testbed.grouping import group_targets

    return group_targets(targets, cube.grid)

"""`isac sweep` as a function."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from experiments._config.methods import Estimator, method_name, resolve_own
from experiments._config.schema import from_table, to_table
from experiments.experiment import Experiment
from experiments.sweeps._file import Settings, read_sweep
from experiments.sweeps._monte_carlo import monte_carlo
from experiments.sweeps._plan import caveats, plan
from experiments.sweeps._study import Study
from experiments.sweeps.points import Method
from experiments.sweeps.vary import flatten
from testbed.support.files import PathLike


def sweep(
    experiment: Experiment | PathLike,
    *,
    vary: Mapping[str, Any] | None = None,
    methods: Iterable[str | Estimator | Method] = (),
    detector: Any = None,
    tracker: Any = None,
    trials: int | None = None,
    source: str | None = None,
    calibration: PathLike | None = None,
    redraw: bool | None = None,
    frames: int | None = None,
    seed: int | None = None,
    gate: float | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    warn: Callable[[str], None] = warnings.warn,
) -> Study:
    """Score `methods` at every combination of the values in `vary`, by Monte Carlo trials.

    Most arguments up to `gate` are the keys of a sweep file's `[sweep]` table. `vary` and `methods`
    add to the file's, and the others replace them.

    Args:
        experiment: An experiment, or the path of an experiment file or a sweep file.
        vary: For each dotted key, the values to try.
        methods: Built-ins' names, functions from a cube to targets, or `Method`s.
        detector, tracker: Your own, or a list of them. Objects are then followed, with each
            detector and each tracker, ours included, on the same samples.
        trials: At each point.
        source: `"synthetic"`, or `"radio"` for the simulated radio and the receiver.
        calibration: `"none"`, `"direct"`, `"reflector"`, `"mover"` or a file.
        redraw: Another room and radio in each trial.
        frames: In each trial, where `estimate.objects` is on.
        seed: Fixes the noise.
        gate: How far off a detection may be, in resolution cells.
        out: A folder that stores trials as they end, so that the same call resumes. The tables
            and figures follow.
        workers: Local processes. By default, one a core.
        scheduler: The address of a Dask cluster to run on instead.
        progress: Called with the trials done and in all.
        warn: Called with each reason to doubt the curves.

    Returns:
        The study.
    """
    settings = Settings()
    if not isinstance(experiment, Experiment):
        experiment, settings = read_sweep(Path(experiment))
    given = {
        "trials": trials,
        "source": source,
        "calibration": None if calibration is None else os.fspath(calibration),
        "redraw": redraw,
        "frames": frames,
        "seed": seed,
        "gate": gate,
    }
    given = {key: to_table(value) for key, value in given.items() if value is not None}
    checked = from_table(Settings, given)
    settings = replace(
        settings,
        **{key: getattr(checked, key) for key in given},
        methods=_added(settings.methods, methods),
        vary={**settings.vary, **flatten(vary or {})},
    )
    points = plan(experiment, settings, _followers(detector, tracker))
    for caveat in caveats(points, settings):
        warn(caveat)
    about = {key: getattr(settings, key) for key in ("source", "calibration", "redraw", "frames")}
    outcomes = monte_carlo(
        points,
        trials=settings.trials,
        seed=settings.seed,
        gate=settings.gate,
        out=None if out is None else Path(out),
        workers=workers,
        scheduler=scheduler,
        progress=progress,
        on_refusal=lambda name, reason: warn(f"{name} gave no answer in a trial: {reason}"),
        about={
            **about,
            "options": {method.name: dict(method.options) for method in settings.methods},
            "experiment": to_table(experiment),
        },
    )
    study = Study(outcomes)
    if out is not None:
        study.save(out)
    return study


def _followers(detector: Any, tracker: Any) -> list[Method]:
    """Every pair of a detector and a tracker that has a part of the user's own in it."""

    def named(kind: str, given: Any) -> list[tuple[str, Any]]:
        listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
        own = [
            (each, resolve_own(kind, each)) if isinstance(each, str) else (method_name(each), each)
            for each in listed
        ]
        return [("", None), *own]

    pairs = product(named("detector", detector), named("tracker", tracker))
    return [
        Method(" + ".join(filter(None, (first, second))), "ml", detector=finds, tracker=follows)
        for (first, finds), (second, follows) in pairs
        if first or second
    ]


def _added(
    listed: tuple[Method, ...], more: Iterable[str | Estimator | Method]
) -> tuple[Method, ...]:
    methods = list(listed)
    for entry in [more] if isinstance(more, str | Method) or callable(more) else more:
        method = entry if isinstance(entry, Method) else Method(method_name(entry), entry)
        if method not in methods:
            methods.append(method)
    return tuple(methods)

"""`isac sweep` as a function."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments._methods import Estimator, method_name
from experiments._schema import from_table, to_table
from experiments.experiment import Experiment
from experiments.sweeps._file import Settings, read_sweep
from experiments.sweeps._monte_carlo import monte_carlo
from experiments.sweeps._plan import doubts, plan
from experiments.sweeps._points import Method
from experiments.sweeps._study import Study
from experiments.sweeps._vary import flatten
from testbed._files import PathLike


def sweep(
    experiment: Experiment | PathLike,
    *,
    vary: Mapping[str, Any] | None = None,
    methods: Iterable[str | Estimator | Method] = (),
    trials: int | None = None,
    source: str | None = None,
    calibration: PathLike | None = None,
    redraw: bool | None = None,
    seed: int | None = None,
    gate: float | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    warn: Callable[[str], None] = warnings.warn,
) -> Study:
    """Score `methods` at every combination of the values in `vary`, by Monte Carlo trials.

    `experiment` may be the path of an experiment file or a sweep file. The options up to `gate`
    are the keys of its `[sweep]` table: `vary` and `methods` add to the file's, and the others
    replace them. With `out`, trials are stored there as they end, so that the same call resumes,
    and the tables and figure follow. `progress(done, total)` counts trials.
    """
    settings = Settings()
    if not isinstance(experiment, Experiment):
        experiment, settings = read_sweep(Path(experiment))
    given = {
        "trials": trials,
        "source": source,
        "calibration": None if calibration is None else os.fspath(calibration),
        "redraw": redraw,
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
    points = plan(experiment, settings)
    for doubt in doubts(points):
        warn(doubt)
    about = {key: getattr(settings, key) for key in ("source", "calibration", "redraw")}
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


def _added(
    listed: tuple[Method, ...], more: Iterable[str | Estimator | Method]
) -> tuple[Method, ...]:
    methods = list(listed)
    for entry in [more] if isinstance(more, str | Method) or callable(more) else more:
        method = entry if isinstance(entry, Method) else Method(method_name(entry), entry)
        if method not in methods:
            methods.append(method)
    return tuple(methods)

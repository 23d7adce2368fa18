"""Run every trial of every point that is not yet stored, wherever there are workers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments._parallel.pool import release
from experiments._parallel.workers import check_workers, ordered_map
from experiments.sweeps._identity import digest
from experiments.sweeps._outcome import Outcome, gather
from experiments.sweeps._trial import Batch, Record, Runner
from experiments.sweeps.points import MAX_TRIALS, Method, Point
from experiments.sweeps.store import Store
from testbed import InputError
from testbed.support.checks import check_span

_BATCH_SAMPLES = 2**19  # small cubes go several at a time, so that sending them costs little
_MAX_BATCH = 8  # chosen: the most trials that a kill may cost one worker


def monte_carlo(
    points: Sequence[Point],
    *,
    trials: int,
    seed: int = 0,
    gate: float = 1.0,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    on_refusal: Callable[[str, str], None] | None = None,
    about: Mapping[str, Any] | None = None,
) -> list[Outcome]:
    """One outcome for each method of each point, in their order.

    Every method gets the same cube in a trial, and that cube depends only on `seed`, the point's
    source and the trial's number.

    Args:
        points: Where to measure.
        trials: At each point.
        seed: Fixes the noise.
        gate: How far off a detection may be, in resolution cells.
        out: A folder that stores trials as they end. The same call then resumes, or goes on to
            more `trials`.
        workers: Local processes. By default, one a core.
        scheduler: The address of a Dask cluster to run on instead.
        progress: Called with the trials done and in all, at the start and as trials end.
        on_refusal: Called with a method's name and the reason, when it first fails.
        about: Stored in the folder, for the reader.

    Returns:
        The outcomes, the methods changing fastest.
    """
    check_span("trials", trials, 1, MAX_TRIALS)
    check_span("seed", seed, 0)
    check_span("gate", gate, 1e-9)
    check_workers(workers, scheduler)
    for point in points:
        _check_methods(point.methods)
    counts = [max(_trials_of(m, trials) for m in point.methods) for point in points]
    if sum(counts) > MAX_TRIALS:
        raise InputError(f"{sum(counts):,} trials in all are past the limit of {MAX_TRIALS:,}.")

    store = None if out is None else Store(Path(out), identify(points, seed, gate), about)
    records: dict[tuple[int, int], Record] = {
        (record["point"], record["trial"]): record
        for record in (store.records() if store else ())
        if record["point"] < len(points)
        and record["trial"] < counts[record["point"]]
        and _is_complete(record, points[record["point"]])
    }
    report = progress or (lambda done, total: None)
    report(len(records), sum(counts))
    if batches := list(_batches(points, counts, records)):
        runner = Runner(points, seed, gate)
        refused: set[str] = set()
        with closing(ordered_map(runner, batches, workers=workers, scheduler=scheduler)) as results:
            for fresh in results:
                if store:
                    store.add(fresh)
                records.update({(r["point"], r["trial"]): r for r in fresh})
                report(len(records), sum(counts))
                for name, score in (item for r in fresh for item in r["methods"].items()):
                    if on_refusal and "refusal" in score and name not in refused:
                        refused.add(name)
                        on_refusal(name, score["refusal"])
    return [
        gather(point.labels, m.name, [records[i, n] for n in range(_trials_of(m, trials))])
        for i, point in enumerate(points)
        for m in point.methods
    ]


def identify(points: Sequence[Point], seed: int, gate: float) -> dict[str, Any]:
    """All that a trial's result depends on."""
    sources = [point.source for point in points]
    methods = [[replace(method, trials=None) for method in p.methods] for p in points]
    return {
        "release": release(),
        "seed": int(seed),
        "gate": float(gate),
        "points": [dict(point.labels) for point in points],
        "methods": list(dict.fromkeys(m.name for point in points for m in point.methods)),
        "sources": digest(sources),
        "estimators": digest(methods),
    }


def _check_methods(methods: Sequence[Method]) -> None:
    from testbed.estimation import METHODS

    for estimator in (method.runs for method in methods):
        if not callable(estimator) and estimator not in METHODS:
            raise InputError(
                f"There is no method {estimator!r}. Give a function or one of {', '.join(METHODS)}."
            )


def _trials_of(method: Method, trials: int) -> int:
    return min(method.trials or trials, trials)


def _is_complete(record: Record, point: Point) -> bool:
    due = (m.name for m in point.methods if record["trial"] < (m.trials or math.inf))
    return all(name in record["methods"] for name in due)


def _batches(
    points: Sequence[Point], counts: Sequence[int], done: Mapping[tuple[int, int], Record]
) -> Iterator[Batch]:
    for index, point in enumerate(points):
        due = [trial for trial in range(counts[index]) if (index, trial) not in done]
        samples = math.prod(point.source.grid.shape) * getattr(point.source, "frames", 1)
        size = max(1, min(_MAX_BATCH, _BATCH_SAMPLES // samples))
        stream = point.source.stream
        for first in range(0, len(due), size):
            yield Batch(index, stream, tuple(due[first : first + size]))

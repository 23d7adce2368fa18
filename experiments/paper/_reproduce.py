"""Run the paper's experiments, or what is left of them, and write the results."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np

from experiments._parallel.workers import check_workers
from experiments.paper._accuracy import Accuracy, accuracy_points, accuracy_rows, by_case
from experiments.paper._case import SIZES
from experiments.paper._claims import Claim, claims
from experiments.paper._timing import Job, Timing, plan, warm_up
from experiments.paper.tables import claim_rows, claims_markdown
from experiments.sweeps import monte_carlo
from experiments.sweeps.store import publish
from experiments.sweeps.table import csv_bytes
from testbed import InputError
from testbed.support.checks import check_span

Report = Callable[[int, int], None]
Progress = Callable[[str], AbstractContextManager[Report | None]]

_FULL, _QUICK = (200, 10.0), (8, 0.25)  # trials, and minutes for explicit forms
_MAX_TRIALS = 10_000  # chosen: fifty times the paper's
_TRIALS_PER_REPEAT, _MAX_REPEATS = 4, 5  # chosen: timings are repeated less than trials
_STORE = "trials"


def reproduce(
    out: str | Path,
    *,
    quick: bool = False,
    trials: int | None = None,
    explicit_minutes: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = lambda stage: nullcontext(),
) -> list[Claim]:
    """Write the nine panels, their data and the claims table into the folder `out`.

    Trials are stored as they end. The same call resumes, and one with more `trials` or more
    `explicit_minutes` adds to what is there.

    Args:
        out: The folder.
        quick: Lower the defaults of `trials` and `explicit_minutes`.
        trials: For each point of the accuracy panels.
        explicit_minutes: The planned CPU time for timing the explicit forms.
        seed: Fixes every cube.
        workers, scheduler: Processes, or a Dask scheduler's address, that share out the accuracy
            trials. Timings always run here, one at a time.
        progress: `progress(stage)` is a context manager that gives a `report(done, total)`.

    Returns:
        The paper's claims, each with what was measured.
    """
    defaults = _QUICK if quick else _FULL
    trials = defaults[0] if trials is None else trials
    explicit_minutes = defaults[1] if explicit_minutes is None else explicit_minutes
    check_span("trials", trials, 1, _MAX_TRIALS)
    check_span("explicit_minutes", explicit_minutes, 0)
    check_workers(workers, scheduler)
    folder = Path(out)
    _check_folder(folder)

    with progress("Accuracy") as report:
        outcomes = monte_carlo(
            accuracy_points(),
            trials=trials,
            seed=seed,
            out=folder / _STORE / "accuracy",
            workers=workers,
            scheduler=scheduler,
            progress=report,
        )
    repeats = min(-(-trials // _TRIALS_PER_REPEAT), _MAX_REPEATS)
    with progress("Timing") as report:
        timing = _time(plan(repeats, explicit_minutes), folder / _STORE, seed, report)
    return _write(folder, by_case(outcomes), timing)


def _check_folder(folder: Path) -> None:
    way_out = "Choose another folder."
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but the results need a folder. {way_out}")
    is_ours = (folder / _STORE / "accuracy").is_dir()
    if folder.exists() and not is_ours and any(p.name[0] != "." for p in folder.iterdir()):
        raise InputError(f"{folder} holds other files, and no reproduction to resume. {way_out}")


def _time(repeats: dict[Job, int], store: Path, seed: int, report: Report | None) -> Timing:
    """Each job is a study of its own, so that a larger budget later keeps what is done."""
    warm_up()
    seconds = {}
    for done, (job, trials) in enumerate(repeats.items()):
        if report:
            report(done, len(repeats))
        (outcome,) = monte_carlo(
            [job.point], trials=trials, seed=seed, out=store / "timing" / job.name, workers=1
        )
        is_right = outcome.detected.all(axis=1) & np.isfinite(outcome.cpu_seconds)
        seconds[job] = outcome.cpu_seconds[is_right]
    return Timing(seconds)


def _write(folder: Path, accuracy: Accuracy, timing: Timing) -> list[Claim]:
    from experiments.paper._figures import accuracy_figure, png, timing_figure

    table = claims(accuracy, timing)
    for name, content in {
        "accuracy.csv": csv_bytes(accuracy_rows(accuracy)),
        "timing.csv": csv_bytes(timing.rows()),
        "claims.csv": csv_bytes(claim_rows(table)),
        "claims.md": claims_markdown(table).encode(),
        "rmse-snr.png": png(accuracy_figure(accuracy, ["snr_db"] * 3)),
        "rmse-size.png": png(accuracy_figure(accuracy, SIZES)),
        "time.png": png(timing_figure(timing)),
    }.items():
        publish(folder / name, content)
    return table

"""One trial: draw a cube, hand it to every method, and score what they find."""

from __future__ import annotations

import math
import re
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PureWindowsPath
from typing import Any, TypeVar

import numpy as np

from experiments.sweeps.points import Draw, Method, Point
from testbed import Cube, Grid, InputError, IsacError, Target
from testbed.scoring import match
from testbed.support.arrays import RealArray

T = TypeVar("T")
Record = dict[str, Any]  # one line of the store
_MAX_REASON = 400  # characters; chosen to keep a line of the store short


@dataclass(frozen=True)
class Batch:
    """Some trials of one point. `stream` and a trial's number alone choose its random numbers."""

    point: int
    stream: int
    trials: tuple[int, ...]


@dataclass(frozen=True)
class Runner:
    """What each worker holds."""

    points: Sequence[Point]
    seed: int
    gate: float

    def __call__(self, batch: Batch) -> list[Record]:
        return [self._trial(batch, trial) for trial in batch.trials]

    def _trial(self, batch: Batch, trial: int) -> Record:
        point = self.points[batch.point]
        entropy = np.random.SeedSequence(self.seed, spawn_key=(batch.stream, trial))
        rng, source = np.random.default_rng(entropy), point.source
        methods = [method for method in point.methods if trial < (method.trials or math.inf)]
        draw = source.follow(rng, methods) if hasattr(source, "follow") else source.draw(rng)
        grid = point.source.grid
        return {
            "point": batch.point,
            "trial": trial,
            "flags": [str(flag) for flag in draw.flags],
            "bound": _listed(_bound(grid, draw)),
            **({"measures": finite(draw.measures)} if draw.measures else {}),
            "methods": {method.name: self._score(method, draw, grid) for method in methods},
        }

    def _score(self, method: Method, draw: Draw, grid: Grid) -> Record:
        if method.name in draw.scores:
            return draw.scores[method.name]
        if draw.cube is None:
            return {"refusal": draw.reason[:_MAX_REASON]}
        cube = Cube(draw.cube.z.copy(), draw.cube.grid)  # a method may write on its cube
        found, cost = attempt(method.name, lambda: _estimate(method, cube, draw.options))
        if found is None:
            return cost
        gated = match(draw.truth, found, grid, gate=self.gate)
        ungated = match(draw.truth, found, grid, gate=math.inf)
        spare = [found[i] for i in gated.false_alarms]
        return {
            "detected": [i not in gated.missed for i in range(len(draw.truth))],
            "errors": _listed(gated.errors),
            "ungated_errors": _listed(ungated.errors),
            "aliased": [i in gated.aliased for i in range(len(draw.truth))],
            "false_targets": len(match(draw.others, spare, grid, gate=self.gate).false_alarms),
            **cost,
        }


def attempt(name: str, work: Callable[[], T]) -> tuple[T | None, Record]:
    """What a method gave and how long it took, or None and why it refused."""
    started, cpu_started = time.perf_counter(), time.thread_time()
    try:
        answer = work()
    except MemoryError:  # a fact about this machine, which a resumed study must not inherit
        raise IsacError(f"{name} ran out of memory. Try fewer workers.") from None
    except ImportError as error:  # and so is this
        raise IsacError(f"{name} lacks a module ({error}). Install it.") from error
    except SystemExit:
        raise IsacError(f"{name} called sys.exit. It must return its answer.") from None
    except Exception as error:
        return None, {"refusal": _reason(error)}
    seconds, cpu_seconds = time.perf_counter() - started, time.thread_time() - cpu_started
    return answer, {"seconds": round(seconds, 6), "cpu_seconds": round(cpu_seconds, 6)}


def _estimate(method: Method, cube: Cube, options: Mapping[str, Any]) -> list[Target]:
    from testbed.estimation import estimate

    found = estimate(cube, method.runs, **{**options, **method.options}).targets
    return method.after(found, cube) if method.after else found


def _bound(grid: Grid, draw: Draw) -> RealArray:
    from testbed.bound import crb

    if not draw.truth or not draw.noise_variance:
        return np.zeros((len(draw.truth), 3))
    try:
        bound = crb(grid, draw.truth, noise_variance=draw.noise_variance)
    except InputError:  # targets that coincide have no bound, but can still be studied
        return np.full((len(draw.truth), 3), np.nan)
    return np.column_stack([bound.azimuth_std_deg, bound.range_std_m, bound.velocity_std_mps])


def _reason(error: Exception) -> str:
    text = str(error)
    if not isinstance(error, IsacError):
        frame, line = list(traceback.walk_tb(error.__traceback__))[-1]
        file = PureWindowsPath(frame.f_code.co_filename).name  # splits at either kind of slash
        text = f"{type(error).__name__} in {file}, line {line}: {error}"
    # An object's address would differ from one process to the next.
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(text.split()))[:_MAX_REASON]


def finite(measures: Mapping[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in measures.items() if math.isfinite(value)}


def _listed(values: RealArray) -> list[list[float | None]]:
    return [[v if math.isfinite(v) else None for v in row] for row in values.tolist()]

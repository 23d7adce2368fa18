"""How far the axes and the colour scales reach. They follow the targets, but seldom move."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from experiments.view._board import Glimpse
from testbed import Grid, Target
from testbed._axes import resolution
from testbed._doubt import is_doubtful
from testbed.maps import reach

_EMPTY_CELLS = 6  # of range and velocity, until there is a target
_USUAL = 0.95  # a false alarm in one frame of twenty does not stretch the axes
_LEAST_TOP_DB = 20.0  # so that noise alone stays dark


@dataclass(frozen=True)
class Choices:
    """What the user set in the page. None is automatic."""

    max_range_m: float | None = None
    max_speed_mps: float | None = None
    remove_static: bool = False


@dataclass(frozen=True)
class Framing:
    plan_m: float = math.nan
    range_m: float = math.nan
    speed_mps: float = math.nan
    top_db: float = math.nan

    def following(self, grid: Grid, history: Sequence[Glimpse], choices: Choices) -> Framing:
        clean = [each for each in history if not is_doubtful(each.result.flags)] or history
        found = [each.result.targets for each in clean]
        far_m = _usual(_largest(t.range_m for t in targets) for targets in found)
        fast_mps = _usual(_largest(t.velocity_mps for t in targets) for targets in found)
        range_m, speed_mps = reach(grid, [Target(0, far_m, fast_mps)])
        _, empty_m, empty_mps = np.nan_to_num(_EMPTY_CELLS * resolution(grid), nan=1)
        peak_db = _usual(float(g.profile_db.max()) for g in clean if g.profile_db is not None)
        top_db = self.top_db
        if not top_db - 10 < peak_db <= top_db + 1:
            top_db = float(np.fmax(5 * np.ceil(peak_db / 5), _LEAST_TOP_DB))
        return Framing(
            choices.max_range_m or _settled(self.plan_m, max(1.05 * far_m, 1), empty_m),
            choices.max_range_m or _settled(self.range_m, range_m or math.nan, empty_m),
            choices.max_speed_mps or _settled(self.speed_mps, speed_mps or math.nan, empty_mps),
            top_db,
        )


def round_up(value: float, steps: Sequence[float] = (1, 1.5, 2, 3, 4, 5, 6, 8, 10)) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return decade * next((step for step in steps if step * decade >= value), 10)


def _largest(values: Iterable[float]) -> float:
    return max((abs(value) for value in values if math.isfinite(value)), default=math.nan)


def _usual(values: Iterable[float]) -> float:
    known = sorted(value for value in values if math.isfinite(value))
    return known[math.ceil(_USUAL * (len(known) - 1))] if known else math.nan


def _settled(present: float, wanted: float, otherwise: float) -> float:
    if math.isnan(wanted):
        return round_up(otherwise) if math.isnan(present) else present
    return present if 0.5 * present < wanted <= present else round_up(wanted)

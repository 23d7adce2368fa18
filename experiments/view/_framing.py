"""How far the axes and the colour scales reach. They follow the targets, but seldom move."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from experiments._output.setup import Setup
from experiments.result import FrameResult
from experiments.view._board import PastFrame
from testbed import Target
from testbed.capture import is_doubtful
from testbed.maps import reach
from testbed.model.axes import resolution

_EMPTY_CELLS = 6  # of range and velocity, until there is a target
_EMPTY_ROOM_M = 10.0  # chosen: the most for people, until there is one
_USUAL = 0.95  # a false alarm in one frame of twenty does not stretch the axes
_BODY_MARGIN = 1.15  # chosen: room for an error ellipse
_LEAST_TOP_DB = 20.0  # so that noise alone stays dark


@dataclass(frozen=True)
class Choices:
    """What the user set in the page. None is automatic."""

    max_range_m: float | None = None
    max_speed_mps: float | None = None
    remove_static: bool = False
    object_id: int | None = None  # whose micro-Doppler is shown, however many there are


@dataclass(frozen=True)
class Framing:
    plan_m: float = math.nan
    range_m: float = math.nan
    speed_mps: float = math.nan
    top_db: float = math.nan

    def following(self, setup: Setup, history: Sequence[PastFrame], choices: Choices) -> Framing:
        grid = setup.grid
        clean = [each for each in history if not is_doubtful(each.result.flags)] or history
        found = [setup.framed(each.result) for each in clean]
        far_m = _usual(_largest(t.range_m for t in targets) for targets in found)
        fast_mps = _usual(_largest(t.velocity_mps for t in targets) for targets in found)
        range_m, speed_mps = reach(grid, [Target(0, far_m, fast_mps)])
        _, empty_m, empty_mps = np.nan_to_num(_EMPTY_CELLS * resolution(grid), nan=1)
        peak_db = _usual(float(np.fmax.reduce(g.columns[None], None)) for g in clean if g.columns)
        top_db = self.top_db
        if not top_db - 10 < peak_db <= top_db + 1:
            top_db = float(np.fmax(5 * np.ceil(peak_db / 5), _LEAST_TOP_DB))
        plan_m = 1.05 * far_m
        if setup.has_objects(history[-1].result):
            plan_m = _BODY_MARGIN * _usual(_furthest(each.result) for each in clean)
            empty_m = min(empty_m, _EMPTY_ROOM_M)
        if math.isfinite(room_m := setup.room_reach_m):  # a target may be a copy beyond the walls
            range_m = room_m if setup.has_objects(history[-1].result) else np.fmax(room_m, plan_m)
        return Framing(
            choices.max_range_m or _settled(self.plan_m, max(plan_m, 1), empty_m),
            choices.max_range_m or _settled(self.range_m, range_m or math.nan, empty_m),
            choices.max_speed_mps or _settled(self.speed_mps, speed_mps or math.nan, empty_mps),
            top_db,
        )


def round_up(value: float, steps: Sequence[float] = (1, 1.5, 2, 3, 4, 5, 6, 8, 10)) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return decade * next((step for step in steps if step * decade >= value), 10)


def _furthest(result: FrameResult) -> float:
    true_m = [math.hypot(each.x_m, each.y_m) for each in result.true_objects or ()]
    return _largest([*(each.range_m for each in result.objects or ()), *true_m])


def _largest(values: Iterable[float]) -> float:
    return max((abs(value) for value in values if math.isfinite(value)), default=math.nan)


def _usual(values: Iterable[float]) -> float:
    known = sorted(value for value in values if math.isfinite(value))
    return known[math.ceil(_USUAL * (len(known) - 1))] if known else math.nan


def _settled(present: float, wanted: float, otherwise: float) -> float:
    if math.isnan(wanted):
        return round_up(otherwise) if math.isnan(present) else present
    return present if 0.5 * present < wanted <= present else round_up(wanted)

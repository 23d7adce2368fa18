"""Estimates against the truth, beside the Cramér-Rao bound."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from experiments.experiment import Experiment
from experiments.result import FrameResult
from testbed import Flag, Target
from testbed._arrays import RealArray
from testbed._axes import FIELDS
from testbed._doubt import is_doubtful
from testbed.bound import crb
from testbed.scoring import match


@dataclass(frozen=True)
class Score:
    """One quantity of one true target, in that quantity's unit, over the frames that found it.

    `bias_std` is the standard error of the bias. `stated_std` is the RMS of the estimator's own
    error bars, and `bound` the RMS of the root Cramér-Rao bound. What is unknown is NaN.
    """

    target: int
    quantity: str
    found: int
    frames: int
    bias: float
    bias_std: float
    rmse: float
    stated_std: float
    bound: float


class Accuracy:
    """Scores frames one at a time, in constant memory.

    An estimate belongs to a true target within one resolution cell of it. Frames with no truth,
    or with any flag but `uncalibrated`, are left out. `unmatched` counts the other estimates.
    """

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._grid = experiment, experiment.grid
        self.frames = self.unmatched = 0
        self._present: dict[int, int] = defaultdict(int)
        self._found: dict[int, int] = defaultdict(int)
        # For each target: (count, sum, sum of squares) of (error, error bar, bound) on each axis.
        self._sums: dict[int, RealArray] = defaultdict(lambda: np.zeros((3, 3, 3)))

    def add(self, result: FrameResult) -> dict[int, RealArray]:
        """For each true target found, rows of error, error bar and bound, over the three axes."""
        scored: dict[int, RealArray] = {}
        if not result.truth or is_doubtful(result.flags):
            return scored
        truth, found = result.truth, result.targets
        # Without a calibration the azimuth is anywhere, and would hide how good the rest is.
        blind = Flag.UNCALIBRATED in result.flags and max(self._grid.shape[1:]) > 1
        compared = [replace(t, azimuth_deg=math.nan) for t in found] if blind else found
        matching = match(truth, compared, self._grid)
        self.frames += 1
        self.unmatched += len(matching.false_alarms)
        for index in range(len(truth)):
            self._present[index] += 1
        bounds = self._bounds(truth, {index: found[mine] for index, mine in matching.pairs})
        for index, mine in matching.pairs:
            errors, target = matching.errors[index], found[mine]
            if blind:
                errors[0] = target.azimuth_deg - truth[index].azimuth_deg
            stated = (target.azimuth_std_deg, target.range_std_m, target.velocity_std_mps)
            scored[index] = np.array([errors, stated, bounds[index]])
            known = np.isfinite(scored[index])
            values = np.where(known, scored[index], 0)
            self._sums[index] += [known, values, values**2]
            self._found[index] += 1
        return scored

    def scores(self) -> list[Score]:
        """Targets count from 0 in the truth's order. An axis of length one has no score."""
        scores = []
        for index, frames in sorted(self._present.items()):
            count, total, squares = self._sums[index]
            with np.errstate(invalid="ignore", divide="ignore"):
                bias, rms = total[0] / count[0], np.sqrt(squares / count)
                bias_std = np.sqrt(np.maximum(rms[0] ** 2 - bias**2, 0) / (count[0] - 1))
            table = np.array([bias, bias_std, *rms]).T.tolist()
            scores += [
                Score(index, quantity, self._found[index], frames, *values)
                for quantity, length, values in zip(FIELDS, self._grid.shape, table, strict=True)
                if length > 1
            ]
        return scores

    def _bounds(self, truth: tuple[Target, ...], found: dict[int, Target]) -> RealArray:
        """At the true places. A simulated scene states its SNRs; a surveyed one's are measured."""
        averaging_db = 10 * math.log10(self._experiment.waveform.average)
        echoes = {}
        for index, true in enumerate(truth):
            mine = found.get(index)
            snr_db = true.snr_db + averaging_db
            if math.isnan(snr_db) and mine is not None:
                snr_db = mine.snr_db
            if math.isfinite(snr_db):
                phase = cmath.phase(mine.amplitude) if mine is not None else 0.0
                size = 10 ** (snr_db / 20)
                echoes[index] = replace(true, amplitude=cmath.rect(size, np.nan_to_num(phase)))
        bounds = np.full((len(truth), 3), np.nan)
        if echoes:
            remove_static = self._experiment.estimate.remove_static
            bound = crb(self._grid, list(echoes.values()), remove_static=remove_static)
            columns = [bound.azimuth_std_deg, bound.range_std_m, bound.velocity_std_mps]
            bounds[list(echoes)] = np.transpose(columns)
        return bounds

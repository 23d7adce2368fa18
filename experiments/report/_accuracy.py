"""Estimates against the truth, beside the Cramér-Rao bound."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from experiments.experiment import Experiment
from experiments.result import FrameResult
from testbed import Flag, Grid, Target
from testbed.bound import crb
from testbed.capture import is_doubtful
from testbed.model.axes import FIELDS
from testbed.scoring import alias_notes, match
from testbed.support.arrays import RealArray


@dataclass(frozen=True)
class Score:
    """One quantity of one true target, in that quantity's unit, over the frames that found it.

    Attributes:
        target: Its place in the truth, from 0.
        quantity: `"azimuth_deg"`, `"range_m"` or `"velocity_mps"`.
        found, frames: In how many frames it was found, and in how many it was there.
        bias, bias_std: The mean of estimate minus truth, and its standard error. NaN if unknown.
        rmse: The root mean square of that error.
        stated_std: The RMS of the estimator's own error bars.
        bound: The RMS of the root Cramér-Rao bound.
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

    An estimate belongs to a true target within one resolution cell of it or of its alias, and an
    alias has the whole of its error. Frames with no truth, or with any flag but `uncalibrated`, are
    left out.

    Args:
        experiment: The one whose frames are scored.
        grid: A frame's axes, if not the experiment's: for a cube file, `playback.grid`.

    Attributes:
        frames: How many were scored.
        unmatched: The estimates that belonged to no target.
        aliased: The estimates that were an alias of their target.
        notes: Sentences on the first truth that lay outside what the frame can tell.
    """

    def __init__(self, experiment: Experiment, grid: Grid | None = None) -> None:
        self._experiment, self._grid = experiment, grid or experiment.grid
        self.frames = self.unmatched = self.aliased = 0
        self.notes: list[str] = []
        self.pairs: tuple[tuple[int, int], ...] = ()  # (true, found), in the last frame scored
        self._present: dict[int, int] = defaultdict(int)
        self._found: dict[int, int] = defaultdict(int)
        # For each target: (count, sum, sum of squares) of (error, error bar, bound) on each axis.
        self._sums: dict[int, RealArray] = defaultdict(lambda: np.zeros((3, 3, 3)))

    def add(self, result: FrameResult) -> dict[int, RealArray]:
        """Score the next frame.

        Args:
            result: A frame with its `truth`.

        Returns:
            For each true target found, rows of error, error bar and bound, over azimuth in degrees,
            range in metres and velocity in metres a second.
        """
        scored: dict[int, RealArray] = {}
        self.notes = self.notes or alias_notes(self._grid, result.truth, result.true_objects)
        if not result.truth or is_doubtful(result.flags):
            return scored
        truth, found = result.truth, result.targets
        # Without a calibration the azimuth is anywhere, and would hide how good the rest is.
        blind = Flag.UNCALIBRATED in result.flags and max(self._grid.shape[1:]) > 1
        compared = [replace(t, azimuth_deg=math.nan) for t in found] if blind else found
        matching = match(truth, compared, self._grid)
        self.aliased += len(matching.aliased)
        self.frames += 1
        self.pairs = matching.pairs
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
        """Sum up the frames so far.

        Returns:
            A score for each target and quantity. An axis of length one has none.
        """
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
        averaging_db = 10 * math.log10(self._experiment.sensing_gain)
        echoes = {}
        for index, true in enumerate(truth):
            mine = found.get(index)
            snr_db = true.snr_db + averaging_db
            if math.isnan(snr_db) and mine is not None:
                snr_db = mine.snr_db
            if math.isfinite(snr_db):
                phase = cmath.phase(mine.amplitude) if mine is not None else 0.0
                size = 10 ** (snr_db / 20)
                amplitude = cmath.rect(size, np.nan_to_num(phase))
                echoes[index] = replace(true, amplitude=amplitude, snr_db=snr_db)
        bounds = np.full((len(truth), 3), np.nan)
        if echoes:
            remove_static = self._experiment.estimate.remove_static
            bound = crb(self._grid, list(echoes.values()), remove_static=remove_static)
            columns = [bound.azimuth_std_deg, bound.range_std_m, bound.velocity_std_mps]
            bounds[list(echoes)] = np.transpose(columns)
        return bounds

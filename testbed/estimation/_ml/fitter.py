"""The steps of maximum likelihood: add the residual's peaks, refine all together, drop the weak."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from testbed.estimation._ml.fit import Fit
from testbed.estimation._ml.mismatch import pinned_as_mismatch
from testbed.estimation._ml.peaks import Peaks, Search
from testbed.estimation._ml.phase_noise import PhaseNoise
from testbed.estimation._ml.problem import Problem
from testbed.estimation._ml.refine import refine, refined
from testbed.estimation._ml.threshold import threshold_share
from testbed.support.arrays import RealArray

BATCH = 24  # peaks that one round may add; chosen so that 20 targets take one round
STRONG_MISMATCH = 100  # times the threshold; the sidelobes of fainter mismatch (-13 dB) hide little
BODY_STEPS = 2  # chosen: once a body's parts are counted, more steps cost time and gain nothing
_MAX_PINNED = 36  # three rounds of mismatch


@dataclass
class Fitter:
    """One cube's settings. `dynamic_range` is a ratio of energies. `notes` collects caveats.

    The rest is the state of a count: whether it has `zoomed`, the places of the body's parts that
    were `counted` so, beside which no more are looked for, and whether it was left `unfinished`.
    """

    false_alarm: float
    dynamic_range: float | None = None
    phase_noise: PhaseNoise | None = None
    counting: bool = False
    zoomed: bool = False
    counted: RealArray | None = None
    unfinished: bool = False
    notes: list[str] = field(default_factory=list)

    def level(self, fit: Fit) -> float:
        """The energy that a peak of the residual needs to count as one more target."""
        problem = fit.problem
        share = threshold_share(
            (problem.whole or problem).manifold, problem.freedom(len(fit)), self.false_alarm
        )
        return max(share * fit.unexplained, problem.floor)

    def counts(self, fit: Fit, gains: RealArray | float, strictness: float = 1.0) -> RealArray:
        """Whether a last component of `fit` that explained so much would be counted."""
        problem = fit.problem
        freedom = problem.freedom(len(fit) - 1)
        share = threshold_share(
            (problem.whole or problem).manifold, freedom, self.false_alarm / strictness
        )
        least = share / (1 - share) * fit.unexplained if share < 1 else np.inf
        passed: RealArray = np.greater(gains, max(least, problem.floor))
        return passed

    def insignificant(self, fit: Fit, strictness: float = 1.0) -> RealArray:
        """Which targets would not have been counted, had they been added last."""
        if fit.separate and self.counts(fit, fit.strengths.min(initial=np.inf) / 10, strictness):
            return np.zeros(len(fit), bool)
        failed: RealArray = ~(self.counts(fit, fit.gains, strictness) | fit.pinned)
        return failed

    def search(self, fit: Fit) -> Search:
        return Search(fit, self.dynamic_range, self.counted)

    def peaks(self, search: Search, fit: Fit, level: float, wanted: int) -> Peaks:
        """Up to `wanted` peaks that may reach `level`, and the mismatch that is worth fitting."""
        peaks = self._candidates(search, fit, level, wanted)
        weakest = peaks.energies[~peaks.mismatch].min(initial=np.inf)
        if weakest < 2 * len(fit.problem.z) * level and search.allow_for_colour():
            peaks = self._candidates(search, fit, level, wanted)
        spare = min(_MAX_PINNED - int(fit.pinned.sum()), fit.room // 2)
        return peaks[~peaks.mismatch | (np.cumsum(peaks.mismatch) <= spare)]

    def _candidates(self, search: Search, fit: Fit, level: float, wanted: int) -> Peaks:
        # Strong targets that are yet to be fitted raise `level`, but not the spectrum's median.
        lowered = level
        if fit.problem.samples >= 4096 and fit.problem.manifold.dense and not len(fit):
            lowered *= min(1, 2 * search.noise_variance * fit.problem.samples / fit.unexplained)
        peaks = search.clear_peaks(max(lowered, fit.problem.floor), wanted)
        if peaks.mismatch.all():
            faint = search.faint_peaks(level)[:wanted]
            peaks = faint if len(faint) else peaks
        return peaks

    def best_peaks(self, search: Search, fit: Fit, wanted: int = 1) -> Peaks:
        """The likeliest places for more targets, even if noise could have made them."""
        for share in (0.5, 0.2):
            peaks = search.faint_peaks(share * min(self.level(fit), 1.9 * search.top))
            if len(peaks):
                return peaks[:wanted]
        return search.highest_bin()

    def grown(
        self, fit: Fit, peaks: Peaks | None = None, *, drop_weak: bool = False, warm: bool = False
    ) -> Fit:
        """Add `peaks`, refine, and decide again which components are mismatch."""
        if peaks is not None:
            fit = fit.joined(peaks.theta, peaks.mismatch)
        fit = self.settled(fit, drop_weak=drop_weak, warm=warm)
        if self.dynamic_range is None:
            return fit
        pinned = pinned_as_mismatch(fit, self.dynamic_range)
        if (fit.pinned & ~pinned).any():
            return refined(replace(fit, pinned=pinned), drop_weak=drop_weak, rough=self.counting)
        return replace(fit, pinned=pinned) if pinned.any() else fit

    def settled(self, fit: Fit, *, drop_weak: bool = False, warm: bool = False) -> Fit:
        """Refine, with the phase noise kept up to date."""
        if self.counted is not None:
            return refine(fit, steps=BODY_STEPS)
        fit = refined(fit, drop_weak=drop_weak, warm=warm, rough=self.counting)
        if self.phase_noise is None:
            return fit

        def refit(problem: Problem, old: Fit) -> Fit:
            return refined(
                Fit.at(problem, old.theta, old.pinned), drop_weak=drop_weak, rough=self.counting
            )

        return self.phase_noise.improved(fit, refit)

    def pruned(self, fit: Fit) -> Fit:
        """Drop the targets that the others have made needless, one at a time."""
        count = len(fit)
        while self.insignificant(fit).any():
            fit = fit.without_weakest()
            if len(fit) <= 8:
                fit = refined(fit)
        if not 8 < len(fit) < count:
            return fit
        return refined(fit) if self.counted is None else refine(fit, steps=BODY_STEPS)

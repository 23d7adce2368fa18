"""The steps of maximum likelihood: add the residual's peaks, refine all together, drop the weak."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from testbed._arrays import RealArray
from testbed.estimation._fit import Fit, refine
from testbed.estimation._misfit import pinned_as_misfit
from testbed.estimation._peaks import Peaks, Search
from testbed.estimation._threshold import threshold_share
from testbed.estimation._wander import Wander

BATCH = 24  # peaks that one round may add
LOUD_MISFIT = 100  # times the threshold; fainter misfit has no sidelobes that could hide a target
_MAX_PINNED = 36
_SINGLE_PRECISION_DEPTH = 1e-4  # a residual below this share of the cube needs double precision


@dataclass
class Fitter:
    """One cube's settings. `dynamic_range` is a ratio of energies. `notes` collects caveats."""

    false_alarm: float
    dynamic_range: float | None = None
    wander: Wander | None = None
    notes: list[str] = field(default_factory=list)

    def level(self, fit: Fit) -> float:
        """The energy that a peak of the residual needs to count as one more target."""
        problem = fit.problem
        share = threshold_share(problem.manifold, problem.freedom(len(fit)), self.false_alarm)
        return max(share * fit.unexplained, problem.floor)

    def counts(self, fit: Fit, gains: RealArray | float, strictness: float = 1.0) -> RealArray:
        """Whether a last component of `fit` that explained so much would be counted."""
        problem = fit.problem
        freedom = problem.freedom(len(fit) - 1)
        share = threshold_share(problem.manifold, freedom, self.false_alarm / strictness)
        least = share / (1 - share) * fit.unexplained if share < 1 else np.inf
        passed: RealArray = np.greater(gains, max(least, problem.floor))
        return passed

    def doubtful(self, fit: Fit, strictness: float = 1.0) -> RealArray:
        """Which targets would not have been counted, had they been added last."""
        if fit.separate and self.counts(fit, fit.strengths.min(initial=np.inf) / 10, strictness):
            return np.zeros(len(fit), bool)
        failed: RealArray = ~(self.counts(fit, fit.gains, strictness) | fit.pinned)
        return failed

    def search(self, fit: Fit) -> Search:
        return Search(fit, self.dynamic_range)

    def peaks(self, search: Search, fit: Fit, level: float, wanted: int) -> Peaks:
        """Up to `wanted` peaks that may reach `level`, and the misfit that is worth fitting."""
        peaks = self._candidates(search, fit, level, wanted)
        weakest = peaks.energies[~peaks.misfit].min(initial=np.inf)
        if weakest < 2 * len(fit.problem.z) * level and search.allow_for_colour():
            peaks = self._candidates(search, fit, level, wanted)
        spare = min(_MAX_PINNED - int(fit.pinned.sum()), fit.room // 2)
        return peaks[~peaks.misfit | (np.cumsum(peaks.misfit) <= spare)]

    def _candidates(self, search: Search, fit: Fit, level: float, wanted: int) -> Peaks:
        # Strong targets that are yet to be fitted raise `level`, but not the spectrum's median.
        lowered = level
        if fit.problem.samples >= 4096 and fit.problem.manifold.dense and not len(fit):
            lowered *= min(1, 2 * search.noise_variance * fit.problem.samples / fit.unexplained)
        peaks = search.clear_peaks(max(lowered, fit.problem.floor), wanted)
        if peaks.misfit.all():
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

    def grown(self, fit: Fit, peaks: Peaks, *, shed: bool = False) -> Fit:
        theta = np.concatenate([fit.theta, peaks.theta])
        pinned = np.concatenate([fit.pinned, peaks.misfit])
        fit = self.settled(Fit.at(fit.problem, theta, pinned), shed=shed)
        if self.dynamic_range is None:
            return fit
        pinned = pinned_as_misfit(fit, self.dynamic_range)
        if (fit.pinned & ~pinned).any():
            return refined(replace(fit, pinned=pinned), shed=shed)
        return replace(fit, pinned=pinned) if pinned.any() else fit

    def settled(self, fit: Fit, *, shed: bool = False) -> Fit:
        """Refine, with the wander kept up to date."""
        fit = refined(fit, shed=shed)
        if self.wander is None:
            return fit
        return self.wander.improved(
            fit, lambda problem, old: refined(Fit.at(problem, old.theta, old.pinned), shed=shed)
        )

    def pruned(self, fit: Fit) -> Fit:
        """Drop the targets that the others have made needless, one at a time."""
        count = len(fit)
        while self.doubtful(fit).any():
            fit = fit.without_weakest()
            if len(fit) <= 8:
                fit = refined(fit)
        return refined(fit) if 8 < len(fit) < count else fit


def refined(fit: Fit, *, shed: bool = False) -> Fit:
    """Refine, in the precision that the noise calls for."""
    fit = refine(fit, shed=shed)
    problem = fit.problem
    left = problem.energy - fit.explained
    if problem.z.itemsize == 8 and left < _SINGLE_PRECISION_DEPTH * problem.energy:
        fit = refine(Fit.at(problem.in_double_precision(), fit.theta, fit.pinned), shed=shed)
    return fit

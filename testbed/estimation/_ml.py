"""Maximum likelihood: add the residual's peaks, refine all targets together, and repeat."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from testbed._arrays import RealArray
from testbed.estimation._fit import Fit, refine
from testbed.estimation._misfit import is_misfit
from testbed.estimation._peaks import Peaks, Search
from testbed.estimation._problem import Problem
from testbed.estimation._threshold import threshold_share
from testbed.estimation._wander import Wander

MAX_COUNT = 100
MAX_CROWDED = 24  # components within reach of another, as the parts of an extended object are
_MAX_PINNED = 36
_CROWD_CELLS = 1.5
_BATCH = 24
_SINGLE_PRECISION_DEPTH = 1e-4  # a residual below this share of the cube needs double precision
_FEW_SAMPLES = 100
_LOOKAHEAD = 8


@dataclass
class Fitter:
    """One cube's search. `dynamic_range` is a ratio of energies. `notes` collects the caveats."""

    false_alarm: float
    dynamic_range: float | None = None
    wander: Wander | None = None
    notes: list[str] = field(default_factory=list)

    def level(self, fit: Fit) -> float:
        """The energy that a peak of the residual needs to count as one more target."""
        problem = fit.problem
        share = threshold_share(problem.manifold, problem.freedom(len(fit)), self.false_alarm)
        return max(share * fit.unexplained, problem.floor)

    def significant(self, fit: Fit, strictness: float = 1.0) -> RealArray:
        """Which components would have been counted, had they been added last."""
        problem = fit.problem
        freedom = problem.freedom(len(fit) - 1)
        share = threshold_share(problem.manifold, freedom, self.false_alarm / strictness)
        gains = fit.gains
        passed: RealArray = (gains > share * (gains + fit.unexplained)) & (gains > problem.floor)
        return passed

    def settle(self, fit: Fit, steps: int = 40) -> Fit:
        """Refine, in the precision that the noise calls for and with the wander up to date."""
        fit = self._refine(fit, steps)
        for _ in range(4):
            problem = self.wander.again(fit) if self.wander else None
            if problem is None:
                break
            fit = self._refine(Fit.at(problem, fit.theta, fit.pinned), steps)
        return fit

    def count(self, fit: Fit) -> Fit:
        """Add targets until what is left could be noise."""
        fit = self._pruned(fit)
        idle = 0
        while idle < 3:
            room = min(MAX_COUNT - _reported(fit), self._room(fit))
            level, search = self.level(fit), Search(fit, self.dynamic_range)
            peaks = self._peaks(search, fit, level, max(1, min(room, _BATCH)))
            if not len(peaks):
                masked = fit.problem.samples < _FEW_SAMPLES or self._is_masked(search, fit)
                return self._look_ahead(fit) if masked else fit
            del search
            new = not peaks.misfit.all()
            if new and (room < 1 or _crowded(fit) >= MAX_CROWDED):
                self.notes.append(
                    f"Counting stopped at {_reported(fit)} components with more to find: the "
                    "scene is not a few points. Give the number of targets, or group them."
                )
                return fit
            grown = self._pruned(self._grown(fit, peaks))
            if grown.unexplained > fit.unexplained - level / 2 and len(grown) <= len(fit):
                return min(fit, grown, key=lambda each: each.unexplained)
            idle += _reported(grown) <= _reported(fit)
            fit = grown
            if not new and peaks.energies[0] < 100 * level:
                break  # such misfit has no sidelobes that could hide a target
        return fit

    def find(self, fit: Fit, count: int) -> Fit:
        """The `count` targets that explain the most."""
        noise = None
        for _ in range(2 * count + 4):
            missing = count - _reported(fit)
            if missing <= 0 or not fit.unexplained:
                break
            search = Search(fit, self.dynamic_range)
            noise = search.noise_variance
            peaks = self._best_peaks(search, fit, min(missing, _BATCH))
            del search
            fit = self._grown(fit, peaks)
        while _reported(fit) > count:
            fit = self._without_weakest(fit)
        for _ in range(min(count, 8)):
            if self._is_complete(fit, noise) or not _reported(fit):
                break
            # A close pair may have passed for one target, and left its place to a lesser peak.
            weakest = fit.gains[~fit.pinned].min()
            level = max(self.level(fit), weakest / 30) if self._room(fit) else np.inf
            peaks = self._peaks(Search(fit, self.dynamic_range), fit, min(level, weakest), 1)
            if peaks.misfit.all() or self._room(fit) < 1:
                break
            other = self._grown(fit, peaks)
            while _reported(other) > count:
                other = self._without_weakest(other)
            if _reported(other) < count or other.unexplained > fit.unexplained - 0.01 * weakest:
                break
            fit = other
        return fit

    def _refine(self, fit: Fit, steps: int) -> Fit:
        fit = refine(fit, steps)
        problem = fit.problem
        left = problem.energy - fit.explained
        if problem.z.itemsize == 8 and left < _SINGLE_PRECISION_DEPTH * problem.energy:
            fit = refine(Fit.at(problem.in_double_precision(), fit.theta, fit.pinned), steps)
        return fit

    def _room(self, fit: Fit) -> int:
        """How many more components the samples can determine."""
        return int(fit.problem.freedom(len(fit)) / (1 + len(fit.problem.manifold.live) / 2))

    def _peaks(self, search: Search, fit: Fit, level: float, wanted: int) -> Peaks:
        peaks = search.clear_peaks(level, wanted)
        if peaks.misfit.all():
            faint = search.faint_peaks(level)
            faint = faint[faint.energies > 0.9 * level][:wanted]
            peaks = faint if len(faint) else peaks
        spare = min(_MAX_PINNED - int(fit.pinned.sum()), self._room(fit) // 2)
        return peaks[~peaks.misfit | (np.cumsum(peaks.misfit) <= spare)]

    def _best_peaks(self, search: Search, fit: Fit, wanted: int) -> Peaks:
        """Peaks to add, even if noise could have made them."""
        level = self.level(fit)
        for share in (1, 0.5):
            peaks = self._peaks(search, fit, share * level, wanted if share == 1 else 1)
            if not peaks.misfit.all() or (len(peaks) and peaks.energies[0] > 100 * level):
                return peaks
        peaks = search.faint_peaks(level / 8)[:1]
        return peaks if len(peaks) else search.highest_bin()

    def _grown(self, fit: Fit, peaks: Peaks) -> Fit:
        theta = np.concatenate([fit.theta, peaks.theta])
        pinned = np.concatenate([fit.pinned, peaks.misfit])
        fit = self.settle(Fit.at(fit.problem, theta, pinned), 40 if len(theta) <= 8 else 12)
        if self.dynamic_range is None:
            return fit
        hidden = is_misfit(fit.problem.manifold, fit.theta, fit.strengths, self.dynamic_range)
        return replace(fit, pinned=fit.pinned | hidden)

    def _without_weakest(self, fit: Fit) -> Fit:
        weakest = np.where(fit.pinned, np.inf, fit.gains).argmin()
        return self._refine(fit.keeping(np.arange(len(fit)) != weakest), 40)

    def _pruned(self, fit: Fit) -> Fit:
        """Drop what the other components have made needless, one at a time."""
        pruned = fit
        while not (self.significant(pruned) | pruned.pinned).all():
            weakest = np.where(pruned.pinned, np.inf, pruned.gains).argmin()
            pruned = pruned.keeping(np.arange(len(pruned)) != weakest)
            if len(pruned) <= 8:
                pruned = self._refine(pruned, 40)
        return self._refine(pruned, 12) if pruned is not fit and len(pruned) > 8 else pruned

    def _is_complete(self, fit: Fit, noise: float | None) -> bool:
        """Whether the residual is too small to hold anything as strong as the weakest target."""
        weakest = fit.gains[~fit.pinned].min(initial=np.inf)
        if fit.unexplained < weakest / 30:
            return True
        if noise is None or fit.problem.samples < 4096 or not fit.problem.manifold.dense:
            return False
        excess = abs(fit.unexplained - noise * fit.problem.samples) + 0.1 * fit.unexplained
        return bool(excess < weakest / 2)

    def _is_masked(self, search: Search, fit: Fit) -> bool:
        """Whether several targets may be passing for noise, and so raising the threshold."""
        expected = search.noise_variance * fit.problem.samples
        few = fit.problem.samples < 4096
        return few and fit.unexplained > max(1.5 * expected, fit.problem.floor)

    def _look_ahead(self, fit: Fit) -> Fit:
        """Among few samples no one of several equal targets stands out, but together they do."""
        best, ahead = fit, 0
        while ahead < _LOOKAHEAD and self._room(fit) > 1 and fit.unexplained > fit.problem.floor:
            fit = self._grown(fit, self._best_peaks(Search(fit, self.dynamic_range), fit, 1))
            ahead += 1
            if (self.significant(fit, strictness=100) | fit.pinned).all():
                best, ahead = fit, 0
            elif fit.unexplained < 1e-6 * best.unexplained:
                pruned = self._pruned(fit)
                return pruned if self.significant(pruned, strictness=100).all() else best
        return best


def starting_fit(problem: Problem, parameters: RealArray) -> Fit:
    manifold = problem.manifold
    theta = manifold.wrap(parameters * manifold.scales * (np.array(problem.z.shape) > 1))
    if problem.remove_static:
        # A target that stands exactly still has no vector left to refine.
        theta[np.abs(theta[:, 2]) < 1e-3, 2] = 0.1
    return Fit.at(problem, theta)


def _reported(fit: Fit) -> int:
    return len(fit) - int(fit.pinned.sum())


def _crowded(fit: Fit) -> int:
    theta = fit.theta[~fit.pinned]
    near = fit.problem.manifold.cells_apart(theta, theta).max(axis=2) < _CROWD_CELLS
    return int((near.sum(axis=1) > 1).sum())

"""Maximum likelihood for a given number of targets."""

from __future__ import annotations

import numpy as np

from testbed.estimation._ml.coarse_search import coarse_search
from testbed.estimation._ml.fit import Fit
from testbed.estimation._ml.fitter import BATCH, STRONG_MISMATCH, Fitter
from testbed.estimation._ml.peaks import Search
from testbed.estimation._ml.refine import refined

_MAX_SWAPS = 8  # chosen; each resolves one close pair
# The residual of a close pair that was fitted as one can be this much weaker than another target,
# and still explain more once the pair is split. The factor is chosen.
_SWAP_DEPTH = 4


def find_targets(fitter: Fitter, fit: Fit, count: int) -> Fit:
    """The `count` targets that explain the most."""
    fit, noise = coarse_search(fitter, fit, count)
    for turn in range(3 * count + 8):
        missing = count - fit.reported
        if missing <= 0 or not fit.unexplained or fit.room < 1:
            break
        level, search = fitter.level(fit), fitter.search(fit)
        noise = search.noise_variance
        peaks = fitter.peaks(search, fit, level, min(missing, BATCH))
        if not peaks.mismatch.all() or peaks.energies.max(initial=0) > STRONG_MISMATCH * level:
            del search  # its arrays are the size of the cube
            fit = fitter.grown(fit, peaks, drop_weak=turn < count)
        else:
            split = _split(fitter, fit) if len(peaks) or fit.pinned.any() else None
            fit = split or fitter.grown(fit, fitter.best_peaks(search, fit, 1 + missing // 3))
    fit = _cut(fit, count)

    # A close pair may have passed for one target, and left its other place to a lesser peak.
    for _ in range(_MAX_SWAPS):
        weakest = fit.gains[~fit.pinned].min(initial=np.inf)
        if fit.reported < count or fit.room < 1 or _is_complete(fit, weakest, noise):
            break
        level = max(min(fitter.level(fit), weakest), weakest / _SWAP_DEPTH, fit.problem.floor)
        if fit.problem.samples < 256:  # here the threshold says little
            level = max(weakest / _SWAP_DEPTH, fit.problem.floor)
        peaks = fitter.peaks(fitter.search(fit), fit, level, 1)
        if peaks.mismatch.all():
            break
        other = _cut(fitter.grown(fit, peaks), count)
        if other.reported < count or other.unexplained > fit.unexplained - 0.01 * weakest:
            break
        fit = other
    return fit


def _cut(fit: Fit, count: int) -> Fit:
    while fit.reported > count:
        fit = refined(fit.without_weakest())
    return fit


def _is_complete(fit: Fit, weakest: float, noise: float | None) -> bool:
    """Whether the residual, less the noise, is too small to rival the weakest target."""
    problem, excess = fit.problem, fit.unexplained
    if noise is not None and problem.samples >= 4096 and problem.manifold.dense:
        excess = min(excess, abs(excess - noise * problem.samples) + 0.1 * excess)
    return excess < max(weakest / 2, problem.floor)


def _split(fitter: Fitter, fit: Fit) -> Fit | None:
    """One more target, if what passed for an echo's mismatch is better fitted as a close pair."""
    plain = refined(fit.keeping(~fit.pinned))
    peak = Search(plain, None).clear_peaks(fitter.level(plain), 1)
    if not len(peak):
        return None
    pair = fitter.grown(plain, peak)
    explains_all = plain.unexplained - pair.unexplained > 1.3 * peak.energies[0]
    return pair if explains_all and not pair.pinned.any() else None

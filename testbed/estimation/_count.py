"""Maximum likelihood when the number of targets is unknown."""

from __future__ import annotations

import numpy as np

from testbed.estimation._fit import Fit
from testbed.estimation._fitter import BATCH, LOUD_MISFIT, Fitter, refined
from testbed.estimation._glance import glance

MAX_COUNT = 100
_MAX_CROWDED = 24  # components within reach of another, as the parts of an extended object are
_CROWD_CELLS = 1.5
_MAX_MISFIT_ROUNDS = 3
_MAX_SETBACKS = 8  # rounds that only rearrange the components
_TINY, _SMALL = 100, 4096  # samples
_LOOKAHEAD = 8
_LOOKAHEAD_STRICTNESS = 100  # so that looking ahead adds next to no false alarms


def count_targets(fitter: Fitter, fit: Fit) -> Fit:
    """Add targets until what is left could be noise."""
    return _merged(fitter, _added(fitter, fit))


def _added(fitter: Fitter, fit: Fit) -> Fit:
    fit = fitter.pruned(glance(fitter, fit)[0])
    misfit_rounds = setbacks = 0
    for _ in range(2 * MAX_COUNT):
        room = min(MAX_COUNT - fit.reported, fit.room)
        level, search = fitter.level(fit), fitter.search(fit)
        peaks = fitter.peaks(search, fit, level, max(1, min(room, BATCH)))
        if not len(peaks):
            samples = fit.problem.samples
            uneven = samples < _SMALL and fit.unexplained > 1.5 * samples * search.noise_variance
            return _look_ahead(fitter, fit) if uneven or samples < _TINY else fit
        del search  # its arrays are the size of the cube
        new = not peaks.misfit.all()
        if new and (room < 1 or setbacks >= _MAX_SETBACKS or _crowded(fit) >= _MAX_CROWDED):
            break
        grown = fitter.pruned(fitter.grown(fit, peaks, shed=True))
        if len(grown) <= len(fit) and grown.unexplained > fit.unexplained - level / 2:
            return _look_ahead(fitter, fit) if fit.problem.samples < _TINY else fit
        misfit_rounds += not new
        setbacks += new and grown.reported <= fit.reported
        fit = grown
        loud = peaks.energies[0] > LOUD_MISFIT * level
        if not new and not (loud and misfit_rounds < _MAX_MISFIT_ROUNDS):
            return fit
    fitter.notes.append(
        f"Counting stopped at {fit.reported} components with more to find: the scene is not a few "
        "points. Give the number of targets, or group them."
    )
    return fit


def _merged(fitter: Fitter, fit: Fit, strictness: float = 1.0) -> Fit:
    """Drop each component whose work its neighbours can do, once they are let move."""
    while 1 < len(fit) < _MAX_CROWDED and fit.reported and not fit.separate:
        evidence = np.abs(fit.amplitudes) ** 2 / fit.amplitude_variances
        evidence[fit.pinned] = np.inf
        for at in np.argsort(evidence)[:2]:
            if fitter.counts(fit, evidence[at], strictness):
                return fit
            fewer = refined(fit.keeping(np.arange(len(fit)) != at))
            if not fitter.counts(fit, fewer.unexplained - fit.unexplained, strictness):
                fit = fewer
                break
        else:
            break
    return fit


def _crowded(fit: Fit) -> int:
    if fit.separate:
        return 0
    return int(np.count_nonzero(fit.neighbours(_CROWD_CELLS)) + fit.pinned.sum() // 2)


def _look_ahead(fitter: Fitter, fit: Fit) -> Fit:
    """Among few samples no one of several equal targets stands out, but together they do."""
    best, ahead = fit, 0
    while ahead < _LOOKAHEAD and fit.room > 1 and fit.unexplained > fit.problem.floor:
        fit = fitter.grown(fit, fitter.best_peaks(fitter.search(fit), fit))
        ahead += 1
        trial = fitter.pruned(fit) if fit.unexplained < 1e-4 * best.unexplained else fit
        if len(trial) > len(best) and not fitter.doubtful(trial, _LOOKAHEAD_STRICTNESS).any():
            trial = _merged(fitter, trial, _LOOKAHEAD_STRICTNESS)
            if len(trial) > len(best):
                best, fit, ahead = trial, trial, 0
    return best

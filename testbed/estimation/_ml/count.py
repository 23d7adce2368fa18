"""Maximum likelihood when the number of targets is unknown."""

from __future__ import annotations

import numpy as np

from testbed.estimation._ml.coarse_search import coarse_search
from testbed.estimation._ml.fit import Fit
from testbed.estimation._ml.fitter import BATCH, BODY_STEPS, STRONG_MISMATCH, Fitter
from testbed.estimation._ml.refine import refine, refined
from testbed.estimation._ml.zoom import Zoom

# The caps bound the time that a scene takes which is not a few points. All are chosen.
MAX_COUNT = 100
_MAX_CROWDED = 24  # components within reach of another, as the parts of an extended object are
_CROWD_CELLS = 1.5  # that reach
_MAX_MISMATCH_ROUNDS = 3  # each pins a dozen
_MAX_IDLE_ROUNDS = 8  # rounds that only rearrange the components
_LAST_STEPS = 3  # from within an error bar, true points need one
_TINY, _SMALL = 100, 4096  # samples; among so few, several targets raise the threshold much
_LOOKAHEAD = 8  # components; about what a tiny cube can determine
_LOOKAHEAD_STRICTNESS = 100  # so that looking ahead adds 1% to the false alarms


def count_targets(fitter: Fitter, fit: Fit) -> Fit:
    """Add targets until what is left could be noise."""
    fitter.counting = True
    fit = _add_until_noise(fitter, fitter.pruned(coarse_search(fitter, fit)[0]))
    if fit.separate or _is_a_body(fitter, fit):
        return fit
    if fit.problem.whole is None and fit.gradient.any():  # it may have been refined only roughly
        fit = refine(fit, steps=_LAST_STEPS if fitter.zoomed else 4 * _LAST_STEPS)
    return _merged(fitter, fit)


def _is_a_body(fitter: Fitter, fit: Fit) -> bool:
    """A crowd that explains all but the noise may still be points, some of them counted twice."""
    is_whole = fit.problem.whole is None and not (fitter.unfinished or fit.pinned.any())
    return bool(fit.body_parts.any()) and not (is_whole and len(fit) < _MAX_CROWDED)


def _add_until_noise(fitter: Fitter, fit: Fit) -> Fit:
    mismatch_rounds = idle_rounds = 0
    zoomed, most_crowded = None, _MAX_CROWDED
    for _ in range(2 * MAX_COUNT):
        room = min(MAX_COUNT - fit.reported, fit.room)
        level, search = fitter.level(fit), fitter.search(fit)
        peaks = fitter.peaks(search, fit, level, max(1, min(room, BATCH)))
        if not len(peaks):
            samples = fit.problem.samples
            uneven = samples < _SMALL and fit.unexplained > 1.5 * samples * search.noise_variance
            return _look_ahead(fitter, fit) if uneven or samples < _TINY else fit
        del search  # its arrays are the size of the cube
        new, loud = not peaks.mismatch.all(), peaks.energies[0] > STRONG_MISMATCH * level
        if new and (room < 1 or idle_rounds >= _MAX_IDLE_ROUNDS or _crowded(fit) >= most_crowded):
            break
        many = fitter.unfinished and np.count_nonzero(~peaks.mismatch) > _MAX_CROWDED // 4
        if many or (not new and (fit.body_parts.any() or (fit is zoomed and not loud))):
            return fit
        seeded = fit.joined(peaks.theta, peaks.mismatch)
        if zoomed is None and (zoom := Zoom.on_crowd(seeded)):
            fit = zoomed = _counted_in_zoom(fitter, zoom)
            most_crowded = max(most_crowded, _crowded(fit) + _MAX_CROWDED // 4)
            continue
        grown = fitter.pruned(fitter.grown(seeded, drop_weak=True))
        if len(grown) <= len(fit) and grown.unexplained > fit.unexplained - level / 2:
            return _look_ahead(fitter, fit) if fit.problem.samples < _TINY else fit
        mismatch_rounds += not new
        if new and grown.reported <= fit.reported:
            idle_rounds += _MAX_IDLE_ROUNDS // 2 if fit.body_parts.any() else 1
        fit = grown
        if not new and not (loud and mismatch_rounds < _MAX_MISMATCH_ROUNDS):
            return fit
    fitter.unfinished = True
    return fit


def _counted_in_zoom(fitter: Fitter, zoom: Zoom) -> Fit:
    """The whole cube's fit, with the crowd's components counted in the small cube."""
    inner, fitter.zoomed = Fitter(fitter.false_alarm, fitter.dynamic_range), True
    fit = zoom.undone(count_targets(inner, inner.pruned(inner.grown(zoom.fit, drop_weak=True))))
    if not fit.body_parts.any():
        return fitter.pruned(fitter.grown(fit, drop_weak=True))
    fitter.counted, fitter.unfinished = fit.theta[fit.body_parts], inner.unfinished
    return fitter.pruned(fit if zoom.near.all() else refine(fit, steps=BODY_STEPS))


def _merged(fitter: Fitter, fit: Fit, strictness: float = 1.0) -> Fit:
    """Drop each component that its neighbours can replace, once they are refitted."""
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
        if len(trial) > len(best) and not fitter.insignificant(trial, _LOOKAHEAD_STRICTNESS).any():
            trial = _merged(fitter, trial, _LOOKAHEAD_STRICTNESS)
            if len(trial) > len(best):
                best, fit, ahead = trial, trial, 0
    return best

"""Reining in amplitudes that have swollen until they cancel.

Where the data are not a few points, least squares pushes two components together and lets their
amplitudes grow in opposite phase, to mimic a slope. With the static scene removed, one very slow
component does the same. Those amplitudes are arbitrary, so "strongest" would mean nothing. A true
close pair or slow target swells too, but the data determine it, and it is left alone.
"""

from __future__ import annotations

import numpy as np

from testbed._arrays import RealArray
from testbed.estimation._fit import Fit, refine
from testbed.estimation._fitter import Fitter

_SWOLLEN = 2.5  # a component's energy alone, over what it and its neighbours add up to
_UNDETERMINED = 0.3  # an amplitude's standard deviation, over its size
_IN_A_CROWD = 0.01  # three or more can mimic any shape, so they must be far better determined
_NEAR_CELLS = 3.0
_RUNGS = 14


def tamed(fitter: Fitter, fit: Fit) -> Fit:
    """`fit`, with a growing penalty on each amplitude that is both swollen and undetermined."""
    if fit.separate:
        return fit
    swollen = _swelling(fit) > _SWOLLEN
    if not swollen.any() or not fit.noise_variance > 0:
        return fit
    doubt = np.maximum(fit.noise_variance, _misfit_near(fitter, fit, swollen))
    penalties = np.zeros(len(fit))
    for _ in range(_RUNGS):
        wild = _swelling(fit) > _SWOLLEN
        allowed = np.where(fit.neighbours(_NEAR_CELLS / 2) > 1, _IN_A_CROWD, _UNDETERMINED)
        wild &= fit.amplitude_variances * doubt > (allowed * np.abs(fit.amplitudes)) ** 2
        if not wild.any():
            break
        first = np.minimum(doubt[wild] / fit.strengths[wild], 0.01)
        penalties[wild] = np.minimum(np.maximum(8 * penalties[wild], first), 0.1)
        fit = refine(Fit.at(fit.problem, fit.theta, fit.pinned, penalties.copy()))
    return fit


def _swelling(fit: Fit) -> RealArray:
    swelling: RealArray = ~fit.pinned * fit.strengths / fit.group_energies
    return swelling


def _misfit_near(fitter: Fitter, fit: Fit, swollen: RealArray) -> RealArray:
    """The highest peak that is left near each component: more may be wrong there than noise."""
    manifold = fit.problem.manifold
    slow = fit.problem.remove_static & (np.abs(fit.theta[:, 2]) < 0.5 * manifold.cells[2])
    if not (swollen & ((fit.neighbours(1) > 0) | slow)).any():
        return np.zeros(len(fit))  # it only lies close to the leakage
    energies = fitter.search(fit).highest_near(fit.theta, _NEAR_CELLS)
    return np.where(energies > fitter.level(fit), energies, 0)

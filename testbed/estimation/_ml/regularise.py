"""Ridge regularisation of amplitudes that are large and cancel each other.

Where the data are not a few points, least squares pushes two components together and lets their
amplitudes grow in opposite phase, to mimic a slope. With the static scene removed, one very slow
component does the same. Those amplitudes are arbitrary, so "strongest" would mean nothing. A true
close pair or slow target cancels too, but the data determine its amplitudes, and it is left alone.
"""

from __future__ import annotations

import numpy as np

from testbed.estimation._ml.fit import Fit
from testbed.estimation._ml.fitter import Fitter
from testbed.estimation._ml.refine import refine
from testbed.estimation._ml.zoom import Zoom
from testbed.support.arrays import RealArray

# All chosen, to shrink the parts of a body or a fading echo, and not a true close pair.
_MAX_ENERGY_RATIO = 2.5  # a component's energy alone, over what it and its neighbours add up to
_MAX_RELATIVE_STD = 0.3  # an amplitude's standard deviation, over its size
_MAX_RELATIVE_STD_IN_CROWD = 0.01  # three or more components can mimic any shape
_NEAR_CELLS = 3.0  # how far off a peak of the residual casts doubt on a component
_MAX_PENALTY = 0.1  # of a component's energy; it shrinks a lone amplitude by a tenth
_MAX_RIDGE_STEPS = 14  # enough to climb from a penalty of 1e-13
_SCHEDULE, _CROWD_SCHEDULE = (8, 60), (30, 2)  # the penalty's growth, and the steps after it


def regularised(fitter: Fitter, fit: Fit) -> Fit:
    """`fit`, with a growing penalty on each amplitude that is both inflated and undetermined."""
    if (
        fit.separate
        or not (_energy_ratios(fit) > _MAX_ENERGY_RATIO).any()
        or not fit.noise_variance > 0
    ):
        return fit
    zoom = Zoom.on_crowd(fit) if fitter.counting else None
    if zoom is None or (_energy_ratios(fit)[~zoom.near] > _MAX_ENERGY_RATIO).any():
        return _ridge_regularised(fitter, fit)
    held = _ridge_regularised(fitter, zoom.fit)
    return fit if held is zoom.fit else zoom.penalised(held)


def _ridge_regularised(fitter: Fitter, fit: Fit) -> Fit:
    inflated = _energy_ratios(fit) > _MAX_ENERGY_RATIO
    uncertainty = np.maximum(fit.noise_variance, _mismatch_near(fitter, fit, inflated))
    growth, steps = _CROWD_SCHEDULE if fitter.counting and fit.is_crowded else _SCHEDULE
    penalties = np.zeros(len(fit))
    for _ in range(_MAX_RIDGE_STEPS):
        unstable = _energy_ratios(fit) > _MAX_ENERGY_RATIO
        allowed = np.where(
            fit.neighbours(_NEAR_CELLS / 2) > 1, _MAX_RELATIVE_STD_IN_CROWD, _MAX_RELATIVE_STD
        )
        unstable &= fit.amplitude_variances * uncertainty > (allowed * np.abs(fit.amplitudes)) ** 2
        unstable &= penalties < _MAX_PENALTY
        if not unstable.any():
            break
        first = np.minimum(uncertainty[unstable] / fit.strengths[unstable], _MAX_PENALTY / 10)
        penalties[unstable] = np.minimum(
            np.maximum(growth * penalties[unstable], first), _MAX_PENALTY
        )
        fit = refine(fit.moved(fit.theta, penalties.copy()), steps=steps)
    return fit


def _energy_ratios(fit: Fit) -> RealArray:
    ratios: RealArray = ~fit.pinned * fit.strengths / fit.group_energies
    return ratios


def _mismatch_near(fitter: Fitter, fit: Fit, inflated: RealArray) -> RealArray:
    """The highest peak that is left near each component: more may be wrong there than noise."""
    manifold = fit.problem.manifold
    slow = fit.problem.remove_static & (np.abs(fit.theta[:, 2]) < 0.5 * manifold.cells[2])
    if not (inflated & ((fit.neighbours(1) > 0) | slow)).any():
        return np.zeros(len(fit))  # it only lies close to the leakage
    energies = fitter.search(fit).highest_near(fit.theta, _NEAR_CELLS)
    return np.where(energies > fitter.level(fit), energies, 0)

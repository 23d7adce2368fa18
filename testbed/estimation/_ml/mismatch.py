"""Telling a strong echo's imperfections from weak targets.

No real echo is exactly a point. Errors of calibration spread it in range and azimuth, at its own
velocity. Walking through range, accelerating and fading spread it in range and velocity, at its
own azimuth. Crossing the beam spreads it at its own range. So mismatch shares a coordinate with its
echo, closely, and a weak target seldom does. What two causes make together shares none, but is
weaker still.
"""

from __future__ import annotations

import numpy as np

from testbed.estimation._ml.fit import Fit
from testbed.estimation._ml.problem import product
from testbed.model.manifold import Manifold
from testbed.support.arrays import ComplexArray, RealArray

# Chosen to cover range walk and calibration errors; the manual tabulates them.
_MAIN_LOBE_CELLS, _RANGE_RIDGE, _VELOCITY_RIDGE = 1.6, 4.0, 2.0  # cells
_SIDELOBES = 1.0  # further out, mismatch falls as this over the cells, squared
_MIN_SAME_CELLS, _RIDGE_WIDTH = (
    0.05,
    0.6,
)  # cells within which a coordinate is the same: least and most
_PLACE_ERROR = 1.4  # 3.5 standard deviations of a peak's place, times the root of its SNR
_HYSTERESIS = 8  # how far a pinned component must outgrow the limit to be set free
_MAX_MASKING = 50  # how much of a near mover the projections may hide
_SECOND_ORDER = 10 ** (-12 / 10)  # what two causes make together, against what one makes


def mismatch_shares(
    manifold: Manifold, places: RealArray, snrs: RealArray, echoes: RealArray, dynamic_range: float
) -> RealArray:
    """The share of each echo's energy that its mismatch may have at each place: (place, echo).

    `snrs` are those of the peaks at `places`, over the whole cube.
    """
    apart = manifold.cells_apart(places, echoes).transpose(2, 0, 1)
    slack = np.minimum(_MIN_SAME_CELLS + _PLACE_ERROR / np.sqrt(np.maximum(snrs, 1)), _RIDGE_WIDTH)
    same = apart <= slack[:, None]
    near = np.where(
        apart <= _MAIN_LOBE_CELLS, 1, (_SIDELOBES / np.maximum(apart, _MAIN_LOBE_CELLS)) ** 2
    )
    beside = near.prod(axis=0)
    ridge = 1 / np.maximum(apart[1] / _RANGE_RIDGE, 1) ** 2
    shared = np.maximum(same[2] * ridge, (same[0] | same[1]) * beside)
    fading = (same[0] & same[1]) / np.maximum(apart[2] / _VELOCITY_RIDGE, 1) ** 2
    shared = np.maximum(shared, fading)
    compound = np.maximum((apart[2] <= _RIDGE_WIDTH) * ridge, near[1] * near[2])
    # The mean square of the phase that an echo's own velocity puts there, by its walk in range.
    walk = (echoes[:, 2] * manifold.scales[1] * manifold.grid.wavelength_m / (4 * np.pi)) ** 2
    shares = np.maximum(shared, _SECOND_ORDER * compound) / dynamic_range
    shares = np.maximum(shares, np.minimum(2 * walk, 1 / dynamic_range) * near[1] * near[2])
    # Off the ridges, only what is close counts.
    close = (apart[1:].min(axis=0) <= _RIDGE_WIDTH) | (
        apart[1:].max(axis=0) <= 2 * _MAIN_LOBE_CELLS
    )
    return np.where(close, shares, 0.0)


def remove_walk(residual: ComplexArray, fit: Fit, dynamic_range: float) -> None:
    """Take each strong echo's walk in range out of `residual`, so that no search trips over it.

    To first order it is the echo's mixed derivative in range and velocity. Its size is fitted, and
    it is left in if that is too much for mismatch.
    """
    problem = fit.problem
    whole = energies_of(fit)[0] * ~(fit.pinned | fit.body_parts)
    strong = whole * problem.samples > 10 * dynamic_range * fit.unexplained
    if not strong.any() or 1 in residual.shape[1:]:
        return
    flat = residual.reshape(-1, residual.shape[2])
    spatial, over = problem.echoes(fit.theta[strong], np.ones(1), projected=True, mixed=True)
    gram = (spatial.conj().T @ spatial) * (over.conj() @ over.T) + 1e-4 * flat.size * np.eye(
        len(over)
    )
    sizes = np.linalg.solve(gram, ((spatial.conj().T @ flat) * over.conj()).sum(axis=1))
    energies = np.abs(sizes) ** 2 * gram.diagonal().real
    sizes *= (energies < whole[strong] / dynamic_range) & (
        energies * problem.samples > 8 * fit.unexplained
    )
    if sizes.any():
        flat -= product(spatial, over * sizes[:, None])


def energies_of(fit: Fit) -> tuple[RealArray, RealArray]:
    """Each component's energy as an echo, and the part of it that the projections leave.

    Amplitudes that swell and cancel must not make their neighbours look like mismatch.
    """
    seen = np.minimum(np.abs(fit.amplitudes) ** 2 * fit.gram.diagonal().real, fit.group_energies)
    return seen * np.minimum(fit.problem.z.size / fit.gram.diagonal().real, _MAX_MASKING), seen


def pinned_as_mismatch(fit: Fit, dynamic_range: float) -> RealArray:
    """Which components are mismatch now. One that was, and has since taken over an echo, is not."""
    noise = max(fit.unexplained, fit.problem.floor) / fit.problem.samples
    whole, seen = energies_of(fit)
    snrs = seen / noise / np.where(fit.pinned, _HYSTERESIS, 1)
    return is_mismatch(
        fit.problem.manifold, fit.theta, snrs, whole * ~fit.pinned / noise, dynamic_range
    )


def is_mismatch(
    manifold: Manifold, theta: RealArray, snrs: RealArray, echoes: RealArray, dynamic_range: float
) -> RealArray:
    """Which peaks of `snrs` are mismatch of the others, whose SNRs as echoes are `echoes`."""
    if echoes.max(initial=0) <= dynamic_range * snrs.min(initial=np.inf):
        return np.zeros(len(theta), bool)
    limits = mismatch_shares(manifold, theta, snrs, theta, dynamic_range) * echoes
    hidden: RealArray = snrs < (limits * (snrs > snrs[:, None])).max(axis=1)
    return hidden

"""Telling a strong echo's imperfections from weak targets.

No real echo is exactly a point. Errors of calibration spread it in range and azimuth, at its own
velocity. Walking through range, accelerating and fading spread it in range and velocity, at its
own azimuth. Crossing the beam spreads it at its own range. So misfit shares a coordinate with its
echo, closely, and a weak target seldom does. What two causes make together shares none, but is
weaker still.
"""

from __future__ import annotations

import numpy as np

from testbed._arrays import RealArray
from testbed._manifold import Manifold

# In cells. Further out, misfit falls off as sidelobes do.
_BESIDE, _RANGE_RIDGE = 1.6, 4.0
_SHARED, _RIDGE_WIDTH = 0.08, 0.6
_JITTER = 1.4  # 3.5 standard deviations of a peak's place, times the root of its SNR
_COMPOUND = 10 ** (-12 / 10)


def misfit_shares(
    manifold: Manifold, places: RealArray, snrs: RealArray, echoes: RealArray, dynamic_range: float
) -> RealArray:
    """The share of each echo's energy that its misfit may have at each place: (place, echo).

    `snrs` are those of the peaks at `places`, over the whole cube.
    """
    apart = manifold.cells_apart(places, echoes).transpose(2, 0, 1)
    slack = np.minimum(_SHARED + _JITTER / np.sqrt(np.maximum(snrs, 1)), _RIDGE_WIDTH)
    same = apart <= slack[:, None]
    near = 1 / np.maximum(apart / _BESIDE, 1) ** 2
    beside = near.prod(axis=0)
    ridge = 1 / np.maximum(apart[1] / _RANGE_RIDGE, 1) ** 2
    shared = np.maximum(same[2] * ridge, (same[0] | same[1]) * beside)
    compound = np.maximum((apart[2] <= _RIDGE_WIDTH) * ridge, near[1] * near[2])
    # The mean square of the phase that an echo's own velocity puts there, by its walk in range.
    walk = (echoes[:, 2] * manifold.scales[1] * manifold.grid.wavelength_m / (4 * np.pi)) ** 2
    shares: RealArray = np.maximum(shared, _COMPOUND * compound) / dynamic_range
    shares = np.maximum(shares, np.minimum(2 * walk, 1 / dynamic_range) * near[1] * near[2])
    # Off the ridges, only what is close counts.
    shares *= (apart[1:].min(axis=0) <= _RIDGE_WIDTH) | (apart[1:].max(axis=0) <= 2 * _BESIDE)
    return shares


def is_misfit(
    manifold: Manifold,
    theta: RealArray,
    snrs: RealArray,
    dynamic_range: float,
    seen: RealArray | float = 1.0,
) -> RealArray:
    """Which components another's misfit explains. `seen` is the share that projections leave."""
    left = snrs * seen
    if snrs.max(initial=0) <= dynamic_range * left.min(initial=np.inf):
        return np.zeros(len(theta), bool)
    limits = misfit_shares(manifold, theta, left, theta, dynamic_range) * snrs
    hidden: RealArray = left < (limits * (snrs > snrs[:, None])).max(axis=1)
    return hidden

"""Noise that comes from a direction.

A strong echo's Doppler shift leaks between subcarriers, and one later than the prefix leaks between
symbols. Both are random over range and velocity, but arrive from that echo's azimuth, so the array
adds them up as it does a target. An interferer does the same. The threshold rises there to match.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.model.manifold import Manifold
from testbed.support.arrays import ComplexArray, RealArray

_MIN_SNAPSHOTS = 1024  # gives a beam's power to 3%
_MAX_ANTENNAS = 256  # chosen: the covariance costs their square
_POINTS_PER_CELL = 8  # linear interpolation is then within 2%


@dataclass(frozen=True, eq=False)
class Colour:
    """The residual's power in the beam at each `theta`, over the mean of all beams; at least 1."""

    theta: RealArray
    ratios: RealArray

    @classmethod
    def of(cls, manifold: Manifold, residual: ComplexArray) -> Colour | None:
        """None where the noise is white, or the samples are too few to tell."""
        antennas, snapshots = len(residual), residual[0].size
        if not 1 < antennas <= _MAX_ANTENNAS or snapshots < _MIN_SNAPSHOTS:
            return None
        rows = residual.reshape(antennas, -1)
        covariance = (rows @ rows.conj().T).astype(complex)
        theta, beams = _beams(manifold)
        ratios = ((beams.conj() @ covariance) * beams).sum(axis=1).real
        ratios /= max(covariance.trace().real, 1e-300)
        if ratios.max() < 1 + max(0.05, 6 / math.sqrt(snapshots)):
            return None
        return cls(theta, np.maximum(ratios, 1))

    def at(self, theta: RealArray) -> RealArray:
        ratios: RealArray = np.interp(theta[:, 0], self.theta, self.ratios)
        return ratios

    def around(self, theta: RealArray, reach: float) -> RealArray:
        """The most within `reach` in azimuth, for a place that is only roughly known."""
        sides = theta[:, 0] + [[-reach], [0], [reach]]
        ratios: RealArray = np.interp(sides, self.theta, self.ratios).max(axis=0)
        return ratios


@lru_cache(maxsize=4)
def _beams(manifold: Manifold) -> tuple[RealArray, ComplexArray]:
    axis = manifold.axes[0]
    points = math.ceil(_POINTS_PER_CELL * (axis.span / axis.cell + 2))
    theta = np.linspace(axis.low - axis.cell, axis.low + axis.span + axis.cell, points)
    theta *= manifold.scales[0]
    return theta, np.exp(1j * np.outer(theta, manifold.rates[0]))

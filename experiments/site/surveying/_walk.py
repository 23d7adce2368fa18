"""One person's walk, as a cubic B-spline with even knots."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from testbed.support.arrays import IntArray, RealArray

KNOT_S = 0.4  # under a step, and so under the quickest turn
_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_DERIVATIVE = np.diag([1.0, 2.0, 3.0], -1) / KNOT_S


@dataclass(frozen=True)
class Walk:
    """`points_m`, shape (knot, 2), are its control points. The first belongs to `start_s`."""

    start_s: float
    points_m: RealArray

    @property
    def span_s(self) -> tuple[float, float]:
        return self.start_s + KNOT_S, self.start_s + KNOT_S * (len(self.points_m) - 2)

    def basis(self, times_s: RealArray) -> tuple[IntArray, RealArray]:
        """Each time's four control points, and their weights for place, velocity and acceleration,
        shape (..., 3, 4). Beyond its ends, the walk is as it was there."""
        at = np.clip((times_s - self.start_s) / KNOT_S - 1, 0, len(self.points_m) - 3 - 1e-9)
        powers = (at % 1)[..., None] ** np.arange(4)
        orders = [powers, powers @ _DERIVATIVE.T, powers @ _DERIVATIVE.T @ _DERIVATIVE.T]
        return at.astype(int)[..., None] + np.arange(4), np.stack(orders, axis=-2) @ _BASIS

    def at(self, times_s: RealArray) -> RealArray:
        """Place, velocity and acceleration, each as (x, y), shape (..., 6)."""
        index, weights = self.basis(times_s)
        return np.asarray(weights @ self.points_m[index]).reshape(*np.shape(times_s), 6)

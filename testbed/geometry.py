"""A station on the floor plan, and what it measures of a place and a velocity."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from testbed.support.arrays import RealArray
from testbed.support.checks import check_span

__all__ = ["Station"]

NEAREST_M = 0.3  # closer than a body's size, a direction means nothing


@dataclass(frozen=True, kw_only=True)
class Station:
    """One array and its TX antenna. By default its own axes are those of the floor plan.

    Its own x runs along the array from the middle, and its own y is broadside.

    Attributes:
        name: Tells it from the other stations of a site.
        position_m: The array's middle, on the floor plan.
        heading_deg: Its broadside, clockwise from +y.
        tx_position_m: The TX antenna, on the station's own axes.
    """

    name: str = ""
    position_m: tuple[float, float] = (0.0, 0.0)
    heading_deg: float = 0.0
    tx_position_m: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        check_span("heading_deg", self.heading_deg, -math.inf)
        for name in ("position_m", "tx_position_m"):
            x_m, y_m = getattr(self, name)
            for value in (x_m, y_m):
                check_span(name, value, -math.inf)
            object.__setattr__(self, name, (float(x_m), float(y_m)))

    @cached_property
    def axes(self) -> RealArray:
        """Its own x and y as rows, on the floor plan."""
        angle = math.radians(self.heading_deg)
        return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])

    def to_floor(self, own_m: ArrayLike) -> RealArray:
        """Places on its own axes, shape (..., 2), as places on the floor plan."""
        return np.asarray(own_m @ self.axes + self.position_m)

    def to_own(self, floor_m: ArrayLike) -> RealArray:
        """Places on the floor plan, shape (..., 2), as places on its own axes."""
        return np.asarray(np.subtract(floor_m, self.position_m) @ self.axes.T)

    def measure(self, state: ArrayLike) -> tuple[RealArray, RealArray]:
        """What it measures of (x, y, vx, vy) on the floor plan, shape (..., 4).

        Returns:
            (sin azimuth, range, velocity) as a cube gives them, by the two legs from TX and to the
            array, shape (..., 3). And their Jacobian, shape (..., 3, 4).
        """
        state = np.asarray(state, float)
        antennas = np.array([self.position_m, self.to_floor(self.tx_position_m)])
        legs, velocity = state[..., None, :2] - antennas, state[..., None, 2:]
        lengths = np.maximum(np.hypot(legs[..., :1], legs[..., 1:]), 1e-6)
        outward, turning = legs / lengths, 1 / np.maximum(lengths, NEAREST_M)
        receding = (outward * velocity).sum(axis=-1, keepdims=True)
        sine = outward[..., 0, :] @ self.axes[0]
        range_m = (lengths.sum(axis=(-2, -1)) - math.hypot(*self.tx_position_m)) / 2
        values = np.stack([sine, range_m, -receding.sum(axis=(-2, -1)) / 2], axis=-1)
        jacobian = np.zeros((*values.shape, 4))
        across = self.axes[0] - sine[..., None] * outward[..., 0, :]
        jacobian[..., 0, :2] = across * turning[..., 0, :]
        jacobian[..., 1, :2] = outward.sum(axis=-2) / 2
        jacobian[..., 2, :2] = ((receding * outward - velocity) * turning).sum(axis=-2) / 2
        jacobian[..., 2, 2:] = -jacobian[..., 1, :2]
        return values, jacobian

    def locate(self, sine: ArrayLike, range_m: ArrayLike) -> RealArray:
        """The place in front of the array that has this sine of azimuth and this range."""
        sine = np.clip(sine, -1, 1)
        outward = np.stack([sine, np.sqrt(1 - sine**2)], axis=-1)
        baseline_m = math.hypot(*self.tx_position_m)
        path_m = 2 * np.maximum(range_m, NEAREST_M / 2) + baseline_m
        distance_m = (path_m**2 - baseline_m**2) / (2 * (path_m - outward @ self.tx_position_m))
        return self.to_floor(distance_m[..., None] * outward)

"""A station on the floor plan, and what it measures of a place and a velocity."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from testbed.support.arrays import Array, RealArray, like, namespace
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
        """The same places on the floor plan.

        Args:
            own_m: On its own axes, shape (..., 2).
        """
        return np.asarray(own_m @ self.axes + self.position_m)

    def to_own(self, floor_m: ArrayLike) -> RealArray:
        """The same places on its own axes.

        Args:
            floor_m: On the floor plan, shape (..., 2).
        """
        return np.asarray(np.subtract(floor_m, self.position_m) @ self.axes.T)

    def measure(self, state: ArrayLike) -> tuple[RealArray, RealArray]:
        """What it measures of a body.

        Args:
            state: (x, y, vx, vy) on the floor plan, shape (..., 4).

        Returns:
            (sin azimuth, range, velocity) as a cube gives them, by the two legs from TX and to the
            array, shape (..., 3). And their Jacobian, shape (..., 3, 4).
        """
        turn = np.kron(np.eye(2), self.axes)
        own = np.subtract(state, (*self.position_m, 0, 0)) @ turn.T
        values, jacobian = measurement(own, np.array(self.tx_position_m))
        return values, jacobian @ turn

    def locate(self, sine: ArrayLike, range_m: ArrayLike) -> RealArray:
        """The place on the floor plan, in front of the array, of what it measured.

        Args:
            sine, range_m: Of the azimuth, and as a cube gives it.
        """
        tx_m = np.array(self.tx_position_m)
        return self.to_floor(location(np.asarray(sine, float), np.asarray(range_m, float), tx_m))


def length(vectors: Array) -> Array:
    """Along the last axis, which stays. It is never zero, so it can divide."""
    return ((vectors**2).sum(-1)[..., None] + 1e-12) ** 0.5


def measurement(state: Array, tx_m: Array) -> tuple[Array, Array]:
    """`Station.measure`, on the station's own axes."""
    xp, place, velocity = namespace(state), state[..., :2], state[..., 2:]
    legs = xp.stack([place, place - tx_m], -2)
    lengths, velocity = length(legs), velocity[..., None, :]
    outward, turning = legs / lengths, 1 / lengths.clip(NEAREST_M)
    receding = (outward * velocity).sum(-1)[..., None]
    sine, range_m = outward[..., 0, :1], (lengths.sum(-2) - length(tx_m)) / 2
    across = (like(state, [1, 0]) - sine * outward[..., 0, :]) * turning[..., 0, :]
    along, swing = outward.mean(-2), ((receding * outward - velocity) * turning).mean(-2)
    rows = [(across, 0 * along), (along, 0 * along), (swing, -along)]
    jacobian = xp.stack([xp.concatenate(row, -1) for row in rows], -2)
    return xp.concatenate([sine, range_m, -receding.mean(-2)], -1), jacobian


def location(sine: Array, range_m: Array, tx_m: Array) -> Array:
    """`Station.locate`, on the station's own axes."""
    sine, baseline_m = sine.clip(-1, 1), length(tx_m)
    outward = namespace(tx_m).stack([sine, (1 - sine**2) ** 0.5], -1)
    path_m = 2 * range_m.clip(NEAREST_M / 2)[..., None] + baseline_m
    toward_m = (outward * tx_m).sum(-1)[..., None]
    return outward * (path_m**2 - baseline_m**2) / (2 * (path_m - toward_m))

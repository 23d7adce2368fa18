"""A station's strongest detections over time, and how well a walk explains them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from testbed.geometry import Station
from testbed.model.axes import resolution
from testbed.objects import Detections
from testbed.support.arrays import ComplexArray, IntArray, RealArray

SPACING_S = 0.19  # closer frames repeat each other's errors, and are skipped
STRONGEST = 4  # weaker detections are mostly limbs and copies
# How far a walker's strongest echo lies from the body's centre, in sine of azimuth, range and
# velocity, and over how much its copies and limbs spread. Both are from simulated rooms.
_BODY_STD = np.array([0.06, 0.25, 0.14])
_CLUTTER_SPAN = np.array([1.6, 6.0, 3.0])
_UNSEEN = 0.3  # the share of frames in which none of them came by the straight path
_TAILS = 5  # Student's degrees of freedom
_PEAK = math.gamma(_TAILS / 2 + 1.5) / math.gamma(_TAILS / 2) / (_TAILS * math.pi) ** 1.5

Row = tuple[float, RealArray, RealArray, RealArray]


@dataclass(frozen=True)
class Sightings:
    """Frames by rows. Each has `STRONGEST` detections, of which the absent have no share.

    Attributes:
        times_s: Shape (frame,).
        values, stds: Sine of azimuth, range and velocity, shape (frame, detection, 3).
        shares: Of each frame's power, shape (frame, detection).
    """

    times_s: RealArray
    values: RealArray
    stds: RealArray
    shares: RealArray

    @classmethod
    def of(cls, rows: Sequence[Row]) -> Sightings:
        return cls(*map(np.array, zip(*rows, strict=True)))

    def __len__(self) -> int:
        return len(self.times_s)

    def __getitem__(self, rows: slice | IntArray) -> Sightings:
        return Sightings(*(getattr(self, each.name)[rows] for each in fields(self)))

    def mirrored(self) -> Sightings:
        """With left and right swapped, as in a wall's image of the walk."""
        return replace(self, values=self.values * [-1, 1, 1])

    def places(self, station: Station) -> ComplexArray:
        """Each frame's strongest detection on the floor plan, as x + jy."""
        return np.asarray(station.locate(*self.values[:, 0, :2].T) @ [1, 1j])

    def explained(self, expected: RealArray, blur: float = 1.0) -> tuple[RealArray, RealArray]:
        """Compare each frame with what a walker would give, shape (..., frame, 3).

        Returns:
            Each frame's log-likelihood ratio against clutter alone. And each detection's weight in
            a fit: the chance that it is the walker's, lessened as Student's tails have it.
        """
        stds = self.stds * blur
        scaled = (self.values - expected[..., None, :]) / stds
        tail = 1 / (1 + np.einsum("...i,...i", scaled, scaled) / _TAILS)
        peaks = (1 - _UNSEEN) * _PEAK * self.shares * np.prod(_CLUTTER_SPAN / stds, axis=-1)
        ratios = peaks * tail ** (_TAILS / 2 + 1.5)
        total = _UNSEEN + ratios.sum(axis=-1)
        return np.log(total), ratios / total[..., None] * tail * (1 + 3 / _TAILS)


def row_of(time_s: float, detections: Detections) -> Row | None:
    """None for a frame that places nothing."""
    rows = [
        (
            *(t.azimuth_deg, t.range_m, t.velocity_mps, abs(t.amplitude) ** 2),
            *(t.azimuth_std_deg, t.range_std_m, t.velocity_std_mps),
        )
        for t in detections.targets[:STRONGEST]
    ]
    table = np.reshape(rows, (-1, 7))
    table = table[np.isfinite(table[:, :4]).all(axis=1) & (table[:, 3] > 0)]
    if not (count := len(table)):
        return None
    table = np.resize(table, (STRONGEST, 7))
    values, noise = table[:, :3], np.nan_to_num(table[:, 4:])
    angles = np.radians(values[:, 0])
    values[:, 0], noise[:, 0] = np.sin(angles), np.radians(noise[:, 0]) * np.cos(angles)
    # Near zero Doppler, the notch takes the torso, and copies share a bin with what is left.
    slow = np.minimum(resolution(detections.grid)[2] / (np.abs(values[:, 2:]) + 1e-9), 2)
    # A detection's own bars count the rest of the body as noise, which is counted here already.
    stds = np.sqrt(_BODY_STD**2 * (1 + slow**2) + (noise / 3) ** 2)
    power = table[:, 3] * (np.arange(STRONGEST) < count)
    return time_s, values, stds, power / power.sum()


def rigid_fit(
    own: ComplexArray, floor: ComplexArray, weights: RealArray
) -> tuple[ComplexArray, ComplexArray, RealArray]:
    """The turn and shift for which floor = turn · own + shift, along the last axis.

    The first round uses `weights`, and later ones only the pairs that agree. The third value
    counts those. A pair with NaN on the floor plan counts for nothing.
    """
    is_known = np.isfinite(floor)
    floor, weights = np.where(is_known, floor, 0), weights * is_known
    for gate_m in (3.0, 2.0, 1.5, 1.0, 0.8, 0.8):
        shares = weights / (weights.sum(axis=-1, keepdims=True) + 1e-12)
        own_mean, mean = ((shares * each).sum(axis=-1, keepdims=True) for each in (own, floor))
        moment = (shares * (floor - mean) * np.conj(own - own_mean)).sum(axis=-1, keepdims=True)
        turn = np.exp(1j * np.angle(moment))
        shift = mean - turn * own_mean
        weights = is_known / (1 + np.abs(turn * own + shift - floor) ** 2 / gate_m**2) ** 2
    return turn[..., 0], shift[..., 0], weights.sum(axis=-1)


def posed(station: Station, turn: complex, shift: complex) -> Station:
    """The station whose own axes lie on the floor plan by that turn and shift."""
    heading_deg = -math.degrees(np.angle(turn))
    return replace(station, position_m=(shift.real, shift.imag), heading_deg=heading_deg)


def at_origin(station: Station) -> Station:
    return replace(station, position_m=(0.0, 0.0), heading_deg=0.0)

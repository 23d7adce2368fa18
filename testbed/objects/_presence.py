"""What one station's channel says of someone who may be at rest: whether they are there, and where.

Two things show them. Their echo is added to the static scene when they stop, and it then keeps
changing as they breathe and sway. Each is a likelihood ratio between what the room gives without
them and what their echo, as it was when they walked, would add.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.geometry import Station
from testbed.model.axes import axes_of
from testbed.model.profiles import power_of
from testbed.objects._channel_history import Alignment, Sample
from testbed.support.arrays import ComplexArray, RealArray

REACH_M = 10.0  # of the search for someone whose range is unknown
_GATE_M = (-0.75, 1.5)  # about a body's range; its copies are longer
_RECENT_S = 1.5  # over which changes are averaged
_CHEST_M = 0.001  # RMS, that a chest moves from where it was over the last second
_MIN_SECONDARY = 8  # changes, from which the room without a person counts as known
# The power that is expected of a body is uncertain by 8 dB, and the room's own by 2.5 dB. One time
# in ten, something unknown adds up to 60 dB. One time in twenty, a body adds nothing.
_BODY_DB, _ROOM_DB, _UNKNOWN, _UNKNOWN_DB, _HIDDEN = 8.0, 2.5, 0.1, 60.0, 0.05
_BODY_STEPS = np.linspace(-2.5, 2.5, 21)
_BODY_SHARES = np.exp(-(_BODY_STEPS**2) / 2) / np.exp(-(_BODY_STEPS**2) / 2).sum()
_COPIES = 1.5  # the directions that copies spread over, in effect; set so that error bars hold
_MISFIT = 0.05  # of an echo's energy, that no place is taken to explain


def log_ratio(observed: float, expected: float) -> float:
    """The log likelihood ratio of a body to none. Both powers are over the room's own."""
    observed = max(observed, 1.0)
    expected = max(expected, observed - 1)  # more than was expected is no sign against it
    level_db = 10 * math.log10(observed)
    means_db = 10 * np.log10(1 + np.append(expected * 10 ** (_BODY_STEPS * _BODY_DB / 10), 0))
    densities = np.exp(-0.5 * ((level_db - means_db) / _ROOM_DB) ** 2) / (_ROOM_DB * 2.507)
    absent = (1 - _UNKNOWN) * densities[-1] + _UNKNOWN / _UNKNOWN_DB
    return math.log(_HIDDEN + (1 - _HIDDEN) * (densities[:-1] @ _BODY_SHARES) / absent)


@dataclass(frozen=True, eq=False)
class Gate:
    """The rows that echoes from about one range can make, from any direction.

    Attributes:
        basis: Orthonormal over one antenna's subcarrier groups, shape (group, any).
        echoes: Typical echoes of amplitude 1, inside the gate.
    """

    basis: ComplexArray
    echoes: ComplexArray

    @classmethod
    def at(cls, alignment: Alignment, range_m: float) -> Gate:
        antennas, cell_m = alignment.grid.shape[0], axes_of(alignment.grid)[1].cell
        low, high = (0.5, REACH_M) if math.isnan(range_m) else np.add(range_m, _GATE_M)
        count = int(np.clip(np.nan_to_num(1.5 * (high - low) / cell_m), 4, 64))
        echoes = alignment.echoes(np.eye(antennas, dtype=complex), np.linspace(low, high, count))
        own = np.einsum("rllg->rlg", echoes.reshape(count, antennas, antennas, -1))
        _, sizes, basis = np.linalg.svd(own.reshape(count * antennas, -1), full_matrices=False)
        gate = cls(basis[sizes >= sizes[0] / 30].conj().T, echoes)
        return cls(gate.basis, gate.of(echoes.reshape(count * antennas, -1)) / math.sqrt(count))

    def of(self, rows: ComplexArray | Sequence[ComplexArray]) -> ComplexArray:
        inside = np.reshape(rows, (-1, len(self.basis))) @ self.basis
        return np.asarray(inside.reshape(len(rows), -1))


class Watch:
    """One station's evidence on one person at rest.

    Args:
        gate: About their range.
        echo_power: Of their echo in one sample of a cube, or 0 if this station never saw them.
        secondary: The channel's changes from before they came, while nobody walked. Whatever made
            those, such as a curtain or another person, is whitened away.
    """

    def __init__(self, gate: Gate, echo_power: float, secondary: Sequence[ComplexArray]) -> None:
        self._gate, self._echo_power = gate, echo_power
        self.knows_room = len(secondary) >= _MIN_SECONDARY
        self.step = 0.0  # the log likelihood ratio that their echo joined the static scene
        self._directions, self._variances = gate.echoes[:0].T, np.zeros(0)
        if self.knows_room:
            _, sizes, directions = np.linalg.svd(gate.of(secondary), full_matrices=False)
            self._directions, self._variances = directions.conj().T, sizes**2 / len(secondary)
        self._changes: deque[tuple[float, float]] = deque(maxlen=32)

    def weigh_step(self, before: Sequence[Sample], after: Sequence[Sample]) -> None:
        """Compare the static scene on the two sides of the stop. Medians ignore walkers."""
        if len(before) < 3 or len(after) < 2:
            return
        levels, scatter = [], 0.0
        for side in (before, after):
            rows = self._gate.of([each.row for each in side])
            levels.append(np.median(rows.real, axis=0) + 1j * np.median(rows.imag, axis=0))
            spread = np.median(power_of(rows - levels[-1]).sum(axis=1))
            scatter += max(2 * spread, side[-1].noise * rows.shape[1], 1e-300) / (len(side) - 1)
        expected = self._echo_power * power_of(self._gate.echoes).sum()
        self.step = log_ratio(power_of(levels[1] - levels[0]).sum() / scatter, expected / scatter)

    def weigh_change(self, change: Sample, wavelength_m: float) -> float:
        """The log likelihood ratio of the last moments' changes, or NaN where they say nothing."""
        if not change.noise > 0:
            return math.nan
        row, guard = self._gate.of([change.row, change.guard])
        room = max(self._whitened(guard, change.noise) / len(row), 1.0)
        changes = self._changes
        changes.append((change.time_s, self._whitened(row, change.noise) / len(row) / room))
        while changes[0][0] < change.time_s - _RECENT_S:
            changes.popleft()
        observed = sum(power for _, power in changes) / len(changes)
        swing = min((4 * math.pi * _CHEST_M / wavelength_m) ** 2, 1.0)
        expected = self._echo_power * swing * self._whitened(self._gate.echoes, change.noise)
        expected /= len(row) * room
        is_blind = 10 * math.log10(max(expected + 1, observed)) < 3 * _ROOM_DB
        return math.nan if is_blind else log_ratio(observed, expected)

    def learn(self, breath_power: float, wavelength_m: float) -> None:
        """From now on, expect what their breathing was seen to give."""
        swing = min((4 * math.pi * _CHEST_M / wavelength_m) ** 2, 1.0)
        self._echo_power = breath_power / swing / (power_of(self._gate.echoes).sum() + 1e-300) / 2

    def _whitened(self, inside: ComplexArray, noise: float) -> float:
        removed = power_of(inside @ self._directions) @ (
            self._variances / (self._variances + noise)
        )
        return float(power_of(inside).sum() - removed.sum()) / noise


class Locator:
    """Where a breathing echo may come from. Its copies do not average out, so that is vague."""

    def __init__(self, alignment: Alignment) -> None:
        self._alignment = alignment
        across, along, _ = axes_of(alignment.grid)
        self.sines = np.linspace(-0.95, 0.95, 1 if math.isnan(across.cell) else 39)
        reach_m = min(REACH_M, np.nan_to_num(along.span, nan=REACH_M))
        step_m = min(0.25, np.nan_to_num(along.cell, nan=1) / 2)
        self.ranges_m = np.arange(min(0.5, reach_m / 2), reach_m, step_m)
        self._across = np.exp(1j * np.outer(self.sines, across.rates))

    @cached_property
    def _along(self) -> ComplexArray:
        """Each antenna's part of an echo at each range, shape (range, antenna, group)."""
        antennas = self._across.shape[1]
        echoes = self._alignment.echoes(np.ones((1, antennas), complex), self.ranges_m)
        echoes /= np.linalg.norm(echoes, axis=-1, keepdims=True) + 1e-300
        return echoes.reshape(len(self.ranges_m), antennas, -1)

    def chances(self, signature: ComplexArray, calibrated: bool) -> RealArray:
        """Of each range and each sine of azimuth. What a place leaves unexplained is its noise."""
        unit = signature.reshape(self._along.shape[1:]) / np.linalg.norm(signature)
        parts = np.einsum("rlg,lg->rl", self._along.conj(), unit)
        across = self._across.conj().T
        fits = power_of(parts @ across if calibrated else np.abs(parts) @ np.abs(across))
        best = fits.max()
        # Over a wide band most of the misfit lies at other ranges, and does not disturb this one.
        chances = (fits / best) * (1 - fits + _MISFIT) ** -_COPIES
        chances *= np.minimum(1, (3 / self.ranges_m[:, None]) ** 2)  # rooms are mostly small
        return np.asarray(chances / chances.sum())

    def places_m(self, station: Station) -> RealArray:
        """Where those are on the floor plan, shape (range, sine, 2)."""
        return station.locate(*np.meshgrid(self.sines, self.ranges_m))

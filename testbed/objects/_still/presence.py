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

import numpy as np

from testbed.model.axes import axes_of
from testbed.model.profiles import power_of
from testbed.objects._still.channel import CHEST_MPS, Alignment, Sample
from testbed.support.arrays import ComplexArray, RealArray

REACH_M = 10.0  # of the search for someone whose range is unknown
_GATE_M = (-0.75, 1.5)  # about a body's range; its copies are longer
_RECENT_S = 1.5  # over which changes are averaged
_CHEST_M = 0.001  # RMS, that a chest moves from where it was over the last second
_SWINGING = 1e-3  # and of the changes' power, which a radio's own faults are taken to stay under
_FROZEN = 0.25  # of a walker's echoes, which add by power, once they add in one fixed phase
_DISTURBED = 0.1  # of a breath's power in the guard channel, where a breath itself has none
_MIN_SECONDARY = 8  # changes, from which the room without a person counts as known
# The power that is expected of a body is uncertain by 8 dB, and the room's own by 2.5 dB. One time
# in ten, something unknown adds up to 60 dB. One time in twenty, a body adds nothing.
_BODY_DB, _ROOM_DB, _UNKNOWN, _UNKNOWN_DB, _HIDDEN = 8.0, 2.5, 0.1, 60.0, 0.05
_BODY_STEPS = np.linspace(-2.5, 2.5, 21)
_BODY_SHARES = np.exp(-(_BODY_STEPS**2) / 2) / np.exp(-(_BODY_STEPS**2) / 2).sum()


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
        self.change = math.nan  # and the latest that it still changes
        self.is_disturbed = False  # something fast was near them in the latest frame
        self.is_swinging = False  # what changes there is too fast for a body at rest
        self._directions, self._variances = gate.echoes[:0].T, np.zeros(0)
        if self.knows_room:
            _, sizes, directions = np.linalg.svd(gate.of(secondary), full_matrices=False)
            self._directions, self._variances = directions.conj().T, sizes**2 / len(secondary)
        self._changes: deque[tuple[float, RealArray]] = deque(maxlen=32)

    def weigh_step(self, before: Sequence[Sample], after: Sequence[Sample]) -> None:
        """Compare the static scene on the two sides of the stop. Medians ignore walkers."""
        if len(before) < 3 or len(after) < 2:
            return
        sides = [self._gate.of([each.row for each in side]).view(float) for side in (before, after)]
        levels = [np.median(rows, axis=0) for rows in sides]
        # A walker averages out. What breathes or swings does not, so its directions are left out.
        courses, _, moving = np.linalg.svd(sides[1] - sides[1].mean(axis=0), full_matrices=False)
        count = min(len(after) // 3, moving.shape[1] // 4, 2)
        moving = moving[:count][(courses[1:] * courses[:-1]).sum(axis=0)[:count] > 0.4]

        def power(rows: RealArray) -> RealArray:
            return np.asarray(np.square(rows - rows @ moving.T @ moving).sum(axis=-1))

        noise = np.fmax(after[-1].noise * sides[1].shape[1] / 2, 1e-300)
        scatter = sum(
            max(2 * np.median(power(rows - level)), noise) / (len(rows) - 1)
            for rows, level in zip(sides, levels, strict=True)
        )
        known = np.ascontiguousarray((self._directions * np.sqrt(self._variances)).conj().T)
        scatter += power(known.view(float)).sum()
        expected = self._echo_power * power_of(self._gate.echoes).sum() * _FROZEN
        expected /= 1 + len(moving)
        self.step = log_ratio(float(power(levels[1] - levels[0])) / scatter, expected / scatter)

    def weigh_change(self, change: Sample, wavelength_m: float) -> None:
        """Judge the last moments' changes. Where they could show nobody, `change` is NaN."""
        if not change.noise > 0:
            return
        row, guard = self._gate.of([change.row, change.guard])
        swing = min((4 * math.pi * _CHEST_M / wavelength_m) ** 2, 1.0)
        expected = self._echo_power * swing * self._powers(self._gate.echoes, change.noise)
        room = np.maximum(self._powers(guard, change.noise), 1)
        self.is_disturbed = room[1] > max(expected[1] * _DISTURBED, 10 ** (_ROOM_DB / 4))
        changes = self._changes
        changes.append((change.time_s, self._powers(row, change.noise) / room))
        while changes[0][0] < change.time_s - _RECENT_S:
            changes.popleft()
        observed = np.sort([powers for _, powers in changes], axis=0)[len(changes) // 2]
        fastest = (2 * CHEST_MPS * change.frame_s / wavelength_m) ** 4  # a chest's guard power
        self.is_swinging = room[1] - 1 > max(fastest, _SWINGING) * observed[1] * room[1]
        plain, whitened = (
            log_ratio(seen, wanted) if max(wanted + 1, seen) > 10 ** (0.3 * _ROOM_DB) else math.nan
            for seen, wanted in zip(observed.tolist(), (expected / room).tolist(), strict=True)
        )
        # A room that has fallen quiet is empty, whatever moved in it before.
        self.change = plain if plain < 0 else whitened

    def learn(self, breath_power: float, wavelength_m: float) -> None:
        """From now on, expect what their breathing was seen to give."""
        swing = min((4 * math.pi * _CHEST_M / wavelength_m) ** 2, 1.0)
        self._echo_power = breath_power / swing / (power_of(self._gate.echoes).sum() + 1e-300) / 2

    def _powers(self, inside: ComplexArray, noise: float) -> RealArray:
        """Over the noise's, and over the whole room's."""
        shares = self._variances / (self._variances + noise)
        whole, known = power_of(inside).sum(), (power_of(inside @ self._directions) @ shares).sum()
        return np.asarray(np.array([whole, whole - known]) / (noise * inside.shape[-1]))

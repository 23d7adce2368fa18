"""How a body moves at rest: it breathes and sways. Both are functions of time alone."""

from __future__ import annotations

import numpy as np

from radio.simulation.bodies import Person
from testbed.support.arrays import RealArray

# All chosen, as round figures for adults.
_SEATED_SWAY_M, _STANDING_SWAY_M = 0.001, 0.004
_SWAY_HZ = (0.02, 0.8)  # within which the sway's amplitude falls as 1 / frequency
_SWAY_TONES = 24
_WANDER, _WANDER_S = (
    0.02,
    (15, 60),
)  # each of two slow changes of the breathing rate, and its period
_SKEW = 0.3  # breathing in takes 40% of a breath


class Rest:
    """One person's breathing and sway."""

    def __init__(self, person: Person, rng: np.random.Generator) -> None:
        self._rate_hz, self._depth_m = person.breaths_per_min / 60, person.breath_m
        self._wander_hz, self._phases = 1 / rng.uniform(*_WANDER_S, 2), 2 * np.pi * rng.random(3)
        steps = (np.arange(_SWAY_TONES) + rng.random((2, _SWAY_TONES))) / _SWAY_TONES
        self._sway_hz = _SWAY_HZ[0] * (_SWAY_HZ[1] / _SWAY_HZ[0]) ** steps
        self._sway_phases = 2 * np.pi * rng.random(steps.shape)
        usual_m = _SEATED_SWAY_M if person.sits else _STANDING_SWAY_M
        rms_m = usual_m if person.sway_m is None else person.sway_m
        sizes = 1 / self._sway_hz
        self._sway_m = rms_m * sizes * np.sqrt(2 / (sizes**2).sum(axis=1, keepdims=True))

    def chest_m(self, times_s: RealArray) -> RealArray:
        """How far the chest is ahead of its mean place."""
        slow = np.sin(2 * np.pi * np.outer(times_s, self._wander_hz) + self._phases[1:])
        angle = self._rate_hz * (2 * np.pi * times_s + slow @ (_WANDER / self._wander_hz))
        angle += self._phases[0]
        return np.asarray(self._depth_m / 2 * np.sin(angle + _SKEW * np.sin(angle)))

    def sway_m(self, times_s: RealArray) -> RealArray:
        """The chest's sway ahead and to the left. Shape (time, 2)."""
        angles = 2 * np.pi * self._sway_hz * times_s[:, None, None] + self._sway_phases
        return np.asarray((self._sway_m * np.sin(angles)).sum(axis=2))

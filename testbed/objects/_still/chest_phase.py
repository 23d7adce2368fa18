"""The phase of echoes that go round the complex plane, as a chest's does at millimetre waves.

A swing of more than about π spreads its spectrum over many harmonics, and a millimetre of sway
smears them. The unwrapped phase is the displacement again, whatever its size.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from testbed.model.profiles import power_of
from testbed.support.arrays import ComplexArray, RealArray

_MAX_ECHOES = 3
_COMPONENTS = 6  # that the beam is formed from; few, so that noise cannot be fitted to a circle
_ROUNDNESS = 0.25  # the most spread of the radius over its mean; Gaussian noise has 0.52
_CONCENTRATION = 0.6  # the most length of the mean phasor: J0 of a swing of 2.7 rad in all


def rotating_echoes(
    times_s: RealArray, rows: ComplexArray, weights: RealArray
) -> Iterator[tuple[RealArray, ComplexArray]]:
    """Each such echo's unwrapped phase, and the row that turns with it. The strongest first.

    The beam on each is found by the least-squares constant-modulus algorithm.
    """
    roots, shares = np.sqrt(weights)[:, None], weights / weights.sum()
    rows = rows - shares @ rows
    for _ in range(_MAX_ECHOES):
        components = _principal(rows, weights)
        basis = np.column_stack([components, np.ones(len(rows))])
        solver = np.linalg.pinv(basis * roots) * roots.T
        beam = components[:, 0]
        for _ in range(6):
            centred = beam - _centre(beam, roots)
            turning = np.exp(1j * np.angle(centred))
            if abs(shares @ turning) > _CONCENTRATION:
                return
            beam = basis @ (solver @ turning)
        radii = np.abs(centred)
        if shares @ radii**2 > (1 + _ROUNDNESS**2) * (shares @ radii) ** 2:
            return
        varying = turning - shares @ turning
        signature = (shares * varying.conj()) @ rows / (shares @ power_of(varying))
        yield _unwrapped(times_s, np.angle(turning)), signature
        rows = rows - np.outer(varying, signature)


def _principal(rows: ComplexArray, weights: RealArray) -> ComplexArray:
    """The rows along their strongest directions, by two steps of subspace iteration."""
    rows, weights = rows.astype(np.complex64), weights.astype(np.float32)[:, None]
    count = min(_COMPONENTS, rows.shape[1], max(len(rows) // 20, 1))
    directions = rows[np.linspace(0, len(rows) - 1, count).astype(int)].conj().T
    for _ in range(2):
        spread = ((rows @ directions) * weights).conj().T @ rows
        directions = np.linalg.svd(spread, full_matrices=False)[2].conj().T
    return np.asarray(rows @ directions, complex)


def _centre(points: ComplexArray, roots: RealArray) -> complex:
    """Of the circle that fits best, by Kåsa's linear method."""
    terms = np.column_stack([2 * points.real, 2 * points.imag, np.ones(len(points))])
    x, y, _ = np.linalg.lstsq(terms * roots, power_of(points) * roots[:, 0], rcond=None)[0]
    return complex(x, y)


def _unwrapped(times_s: RealArray, angles: RealArray) -> RealArray:
    """With the whole turns between frames that make the speed smoothest (Viterbi).

    At 77 GHz and four frames a second, a chest does turn its echo by more than π between two.
    """
    steps_s = np.diff(times_s)
    turns = (np.diff(angles) + math.pi) % (2 * math.pi) - math.pi
    speeds = (turns[:, None] + 2 * math.pi * np.arange(-2, 3)) / steps_s[:, None]
    # A breath's speed, in m/s, is about as large as its acceleration over 1.6 rad/s.
    apart_s = (steps_s[1:] + steps_s[:-1])[:, None, None] / 2
    changes = ((speeds[1:, :, None] - speeds[:-1, None]) / (1.6 * apart_s)) ** 2
    costs, choices = speeds[0] ** 2, []
    for change, speed in zip(changes, speeds[1:], strict=True):
        totals = costs + change
        choices.append(totals.argmin(axis=1))
        costs = totals.min(axis=1) + speed**2
    path = [int(costs.argmin())]
    for choice in reversed(choices):
        path.append(choice[path[-1]])
    moves = speeds[np.arange(len(speeds)), path[::-1]] * steps_s
    return np.asarray(angles[0] + np.concatenate([[0], np.cumsum(moves)]))

"""Comparing a frame's static scene with the stored one: what to correct, and when to give up.

A restart or a drift turns a whole channel. Furniture and people change some ranges, on all
channels. A moved antenna changes every path, on one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration._drift.faults import fault, gain
from calibration._drift.scene import Change, Explanation
from calibration._signal.new_paths import rough_shift_m, with_new_paths
from calibration._signal.spectra import Band, band_of, energy
from calibration._signal.still import Still
from testbed import Grid
from testbed.support.arrays import ComplexArray, RealArray

_DRIFT_RAD = math.radians(2)  # how far a warming radio's channels turn apart
_HIDDEN_PULL = 3.0  # its variance over `near`: at worst this, and as a rule the inverse
_STRONG, _MOST_PATHS = 0.03, 6  # of a channel's energy, beyond the first range cell
_NOTED_DEG = 2.0  # about 0.6° of azimuth
# Within these, another scene may pass for a splitter.
_SAME_CHANGE, _SAME_LEVEL_DB, _SAME_PHASE_RAD = 1e-4, 0.5, math.radians(10)


@dataclass(frozen=True)
class Verdict:
    """Each channel's phase against the first's, the shift of range zero, and why it is stale.

    `sine_std` is the error that those phases leave in sin(azimuth).
    """

    phases_rad: RealArray
    shift_m: float
    cause: str | None = None
    array_moved: bool = False
    change: float = math.nan
    sine_std: float = 0.0

    def notes(self, cell_m: float) -> tuple[str, ...]:
        notes = []
        drift_deg = np.degrees(self.phases_rad)
        if np.abs(drift_deg).max() >= _NOTED_DEG:
            listed = ", ".join(f"{round(value):+d}°" for value in drift_deg)
            notes.append(f"Corrected the channels' phases, which had turned by {listed}.")
        if abs(self.shift_m) > cell_m / 2:
            notes.append(f"Corrected range zero, which had moved by {self.shift_m:+.0f} m.")
        if self.cause:
            notes.append(
                f"The calibration is stale: {self.cause}. If an antenna or a cable was moved, "
                "calibrate again."
            )
        return tuple(notes)


def judge(
    still: Still,
    signature: ComplexArray,
    grid: Grid,
    names: Sequence[str],
    *,
    bare: bool = False,
    occupied: bool = False,
) -> Verdict:
    """`bare` says that the signature is the reference itself, which may have been a splitter.

    `occupied` says that somebody was in the room, whether or not `still` shows them move.
    """
    nothing, band = np.zeros(len(signature)), band_of(grid)
    if not energy(still.mean):
        return Verdict(nothing, 0.0, "the frame holds no static scene")
    known_size, size = (math.sqrt(energy(each) / len(each)) for each in (signature, still.mean))
    still, known = still.times(1 / size), signature / known_size
    change = _change(still, known, band)
    if energy(change.gains) < 100 * change.noise.sum():
        return Verdict(nothing, 0.0, "the static scene is not the one that was stored")
    found, largest = change.explain(), float(change.sizes.max())
    phases, sine_std = _turns(found, grid, moves=change.unrest > 0)
    if bare:
        unchanged = largest < _SAME_CHANGE + 3 * change.unrest + 0.3 * change.noise.max() * len(
            known.T
        )
        level_db = 20 * np.log10(np.abs(found.gains) * size / known_size + 1e-30)
        if np.abs(phases).max() < _SAME_PHASE_RAD:
            if not unchanged:
                return Verdict(nothing, found.shift_m, gain(change, found))
        elif (
            not unchanged or np.abs(level_db).max() > _SAME_LEVEL_DB or _is_a_bearing(phases, grid)
        ):
            return Verdict(
                nothing,
                0.0,
                "the stored static scene is the reference alone, as through a splitter, and this "
                "frame's is another, so no phase was checked or corrected",
            )
    cause = fault(change, found, names, occupied)
    return Verdict(phases, found.shift_m, cause, bool(cause), largest, sine_std)


def _change(still: Still, known: ComplexArray, band: Band) -> Change:
    """Strong new reflectors that range resolves are taken out first, as points."""
    change = Change(still, known, band, rough_shift_m(still.mean, known, band))
    rest = change.seen - change.gains[:, None] * change.known
    if energy(rest) - energy(rest @ band.polynomials()[:, :3]) < _STRONG * len(known):
        return change
    fit = with_new_paths(still.mean, known, band, most=_MOST_PATHS)
    amplitudes, shift_m = fit.amplitudes[:, :-1], float(fit.shape[0])
    sizes = np.abs(amplitudes)
    is_point = (fit.delays > band.cell) & (2 * sizes.min(axis=0) > sizes.max(axis=0))
    if not is_point.all():
        return change
    points = amplitudes @ band.echo(fit.delays + shift_m)
    return Change(Still(still.mean - points, still.trends), known, band, shift_m)


def _turns(found: Explanation, grid: Grid, *, moves: bool) -> tuple[RealArray, float]:
    """The phases to undo, and the error that is then left in sin(azimuth).

    A restart turns them by any angle. Otherwise they drift little, so where a body makes them
    uncertain they are drawn toward zero.
    """
    count = len(found.gains)
    if count == 1:
        return np.zeros(1), 0.0
    phases = np.angle(found.gains[1:] * found.gains[0].conj())
    differences = np.eye(count)[1:] - np.eye(count)[0]
    covariance = differences @ found.log_covariance[count:, count:] @ differences.T
    drift = _DRIFT_RAD**2 / 2 * differences @ differences.T
    # A body's nearest echoes pass for a gain unseen, so its pull may be far beyond that covariance.
    pull = found.near * differences @ differences.T
    inverse = np.linalg.inv(covariance + drift + moves * pull)
    widest = np.linalg.inv(covariance + drift + _HIDDEN_PULL * pull)
    # The log odds of a restart, whose phases are uniform, against a drift.
    log_odds = (phases @ widest @ phases - np.linalg.slogdet(2 * np.pi * widest)[1]) / 2
    rates = grid.phase_rates[0] - grid.phase_rates[0].mean()
    slope = rates[1:] / (rates @ rates)
    variance = abs(slope @ (covariance + pull / _HIDDEN_PULL) @ slope)
    if log_odds < 0:
        drifted, restart = drift @ inverse @ phases, math.exp(log_odds) / (1 + math.exp(log_odds))
        variance = restart * (variance + (slope @ (phases - drifted)) ** 2)
        variance += (1 - restart) * abs(slope @ (drift - drift @ inverse @ drift) @ slope)
        phases = drifted
    return np.append(0, phases), math.sqrt(variance)


def _is_a_bearing(phases: RealArray, grid: Grid) -> bool:
    """Whether the phases are those of another direction. With two channels, any could be."""
    array, turns = Band(grid.phase_rates[0]), np.exp(1j * phases)
    beam = np.vdot(array.echo(array.strongest(turns[None])), turns)
    return phases.size > 2 and bool(abs(beam) > 0.999 * phases.size)

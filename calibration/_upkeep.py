"""Comparing a frame's static scene with the stored one: what to correct, and when to give up.

A restart or a drift turns a whole channel. Moved furniture changes a few paths, on all channels.
A moved antenna changes every path, on one. Energies here are shares of the stored scene's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calibration._changes import Comparison, Fit
from calibration._spectra import Band, band_of, decibels, energies, energy
from calibration._still import Still
from testbed import Grid
from testbed._arrays import ComplexArray, RealArray
from testbed.grid import SPEED_OF_LIGHT_MPS

_FLOOR = 3e-6  # a change below this cannot bend a phase by more than a few tenths of a degree
_MOST_PATHS = 4
_ONE_CHANNEL = 1e-4  # a change that counts when one channel has it and another has not
_ALL_CHANNELS = 1.5e-3  # a change that counts on all, unless a few new paths explain it
_UNEXPLAINED, _UNEXPLAINED_OF_CHANGE = 3e-5, 1.5e-3
_ONE_SIDED = 20.0  # the most changed channel over the least
_GAIN_DB = 1.5
_DELAY_S = 0.3e-9
_SAME_LEVEL_DB = 0.5
_SAME_PHASE_RAD = np.radians(10)


@dataclass(frozen=True)
class Verdict:
    """Each channel's phase against the first's, the shift of range zero, and any cause of doubt."""

    phases_rad: RealArray
    shift_m: float
    doubt: str | None = None


def judge(still: Still, signature: ComplexArray, grid: Grid, bare: bool) -> Verdict:
    """`bare` says that the signature is the reference itself, which may have been a splitter."""
    nothing = np.zeros(len(signature))
    if not energy(still.mean):
        return Verdict(nothing, 0.0, "the frame holds no static scene")
    scale = np.sqrt(energy(signature) / energy(still.mean))
    comparison = Comparison(still.mean * scale, signature, band_of(grid))
    plain = comparison.plain()
    fit = comparison.explain(plain, _MOST_PATHS, _FLOOR)
    evidence = _Evidence(comparison, plain, fit, still.unrest * scale**2)
    if evidence.lost():
        return Verdict(nothing, 0.0, "the static scene is not the one that was stored")
    phases = np.angle(fit.gains * fit.gains[0].conj())
    phases[0] = 0
    if bare:
        if np.abs(phases).max() < _SAME_PHASE_RAD and not evidence.unchanged():
            return Verdict(nothing, fit.shift_m, evidence.gain())
        level_db = 20 * np.log10(np.abs(fit.gains) / scale + 1e-30)
        same = evidence.unchanged() and np.abs(level_db).max() < _SAME_LEVEL_DB
        if np.abs(phases).max() >= _SAME_PHASE_RAD and (not same or _is_a_bearing(phases, grid)):
            return Verdict(
                nothing,
                0.0,
                "the stored static scene is the reference alone, as through a splitter, and this "
                "frame's is another, so no phase was checked or corrected",
            )
    doubt = evidence.gain() or evidence.cable() or evidence.antenna() or evidence.room()
    if not evidence.stands_out(phases):
        phases = nothing
    return Verdict(phases, fit.shift_m, doubt)


def _is_a_bearing(phases: RealArray, grid: Grid) -> bool:
    """Whether the phases are those of another direction. With two channels, any could be."""
    array, turns = Band(grid.phase_rates[0]), np.exp(1j * phases)
    beam = np.vdot(array.echo(array.strongest(turns[None])), turns)
    return phases.size > 2 and bool(abs(beam) > 0.999 * phases.size)


class _Evidence:
    """Each test returns the cause of doubt that it finds, or None."""

    def __init__(self, comparison: Comparison, plain: Fit, fit: Fit, unrest: RealArray) -> None:
        self._comparison, self._plain, self._fit = comparison, plain, fit
        self._band = band = comparison.band
        self._noise = band.noise_variance(fit.residual) * band.rates.size
        self._moving = np.maximum(unrest - self._noise, 0)
        self._channel = comparison.known_energy(fit) / len(unrest) + 1e-300

    def _excess(self, residual: ComplexArray) -> RealArray:
        """Each channel's change, beyond what noise and movers account for."""
        allowed = 1.3 * self._noise + 3 * self._moving
        excess: RealArray = np.maximum(energies(residual) - allowed, 0) / self._channel
        return excess

    def lost(self) -> bool:
        in_noise = self._channel < 100 * self._noise.mean() / self._band.rates.size
        return bool(in_noise or self._excess(self._fit.residual).mean() > 0.3)

    def unchanged(self) -> bool:
        return bool(self._excess(self._plain.residual).max() < _ONE_CHANNEL)

    def stands_out(self, phases: RealArray) -> bool:
        """Whether the phases are more than noise, which correcting would add to the frame."""
        variance = self._noise.mean() / self._band.rates.size / self._channel
        return bool(np.abs(phases).max() > 3 * np.sqrt(variance))

    def gain(self) -> str | None:
        levels_db = np.array([decibels(abs(gain) ** 2) for gain in self._fit.gains])
        if np.ptp(levels_db) > _GAIN_DB:
            return f"the channels' levels have moved apart by {np.ptp(levels_db):.1f} dB"
        return None

    def _own_delays(self) -> tuple[RealArray, ComplexArray]:
        """Each channel's shift, and what is left when each may have its own."""
        band, known = self._band, self._comparison.known
        seen = self._comparison.seen * band.echo(-self._plain.shift_m)
        shifts_m = np.array([band.peak_near(row[None], 0.0) for row in seen * known.conj()])
        seen = seen * band.echo(-shifts_m)
        gains = np.sum(known.conj() * seen, axis=1) / energies(known)
        return shifts_m, seen - gains[:, None] * known

    def cable(self) -> str | None:
        if self._excess(self._plain.residual).max() < _FLOOR:
            return None
        shifts_m, left = self._own_delays()
        delay_s = 2 * np.ptp(shifts_m) / SPEED_OF_LIGHT_MPS
        only_delay = energy(left) < 1.3 * self._noise.sum() + 3e-3 * energy(self._plain.residual)
        if delay_s > _DELAY_S and only_delay:
            return f"the channels' delays have moved apart by {delay_s * 1e9:.1f} ns"
        return None

    def antenna(self) -> str | None:
        if self.unchanged():
            return None
        changes = self._excess(self._own_delays()[1])
        worst = int(changes.argmax())
        if changes[worst] < max(_ONE_CHANNEL, _ONE_SIDED * changes.min()):
            return None
        # One thing that moved is two paths, which can cancel on a channel by chance.
        pair = self._comparison.explain(self._plain, 2, _FLOOR)
        if self._excess(pair.residual)[worst] < _FLOOR + 3e-3 * changes[worst]:
            # It was furniture if there is more to the room, and that has stayed as it was.
            room = self._comparison.known[worst] * pair.gains[worst]
            waves = self._band.echo(np.append(0, pair.ranges_m)).T
            others = room - waves @ np.linalg.lstsq(waves, room, rcond=1e-3)[0]
            witness = (energy(others) - self._noise[worst]) / self._channel
            if witness > 0.03 * changes[worst]:
                return None
        return f"antenna {worst} sees the room differently, and another does not"

    def room(self) -> str | None:
        fit, known = self._fit, self._comparison.known
        direct = np.abs(fit.ranges_m) < self._band.cell / 12
        taken = fit.amplitudes[:, direct] @ self._band.echo(fit.ranges_m[direct])
        along = np.abs(np.sum(known.conj() * fit.change, axis=1)) ** 2 / energies(known)
        if energies(taken).max() > 0.02 * self._channel or along.max() > 0.5 * self._channel:
            return "the direct path from the transmitter has changed"
        change, left = (self._excess(f.residual).max() for f in (self._plain, fit))
        if change > _ALL_CHANNELS and left > max(_UNEXPLAINED, _UNEXPLAINED_OF_CHANGE * change):
            return "more of the static scene has changed than a few moved objects explain"
        return None

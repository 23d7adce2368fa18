"""Range zero: the earliest significant path of the static scene, since a wall can be stronger.

Paths are added one by one and refined together. Each channel has its own delay and its own
amplitudes, so no calibration is needed, and the answer is the plain mean over the channels.
Delays in this file are in resolution cells.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv

from testbed._arrays import ComplexArray, RealArray
from testbed.receiver._offset import delay_profile
from testbed.waveform import Frame

_MAX_TRIES = 8
_FLOOR = 1e-3  # of the strongest path's power
_FALSE_PATH = 1e-9  # chance that noise passes, at each delay
_STRONG = 10**-1.2  # of a neighbour's power: more than a filter's ripple gives
_APART_STRONG, _APART_WEAK = 0.3, 0.6  # closer paths are one
_RIPPLE_REACH, _ROLL_OFF_REACH = 8.0, 1.5
_CHANNEL_SPREAD = 0.2  # expected of the channels' own delays


@dataclass(frozen=True)
class _Fit:
    delays: RealArray  # one a path
    skews: RealArray  # one a channel, with a mean of zero
    amplitudes: ComplexArray  # (path, channel)
    residual: ComplexArray  # (subcarrier, channel), with the skews taken off

    @property
    def powers(self) -> RealArray:
        powers: RealArray = (np.abs(self.amplitudes) ** 2).sum(axis=1)
        return powers


def direct_delay(static: ComplexArray, noise: float, frame: Frame) -> float | None:
    """The direct path's delay in samples, in `static[channel, subcarrier]` with that variance."""
    channels, subcarriers = static.shape
    if subcarriers < 4:
        return 0.0
    span = int(np.ptp(frame.bins)) + 1
    cell, rates = frame.fft_size / span, -2j * np.pi * (frame.bins - frame.bins.mean()) / span
    data = static.T.astype(complex)
    noise = max(noise, 1e-7 * float(np.vdot(data, data).real) / channels)
    least = noise / subcarriers * gammainccinv(channels, _FALSE_PATH)

    fit = _Fit(np.zeros(0), np.zeros(channels), np.zeros((0, channels)), data)
    tried: list[float] = []
    for _ in range(min(_MAX_TRIES, subcarriers // 4)):
        profile, delays = delay_profile(fit.residual.T, frame, 4)
        power, delays = (np.abs(profile / subcarriers) ** 2).sum(axis=0), delays / cell
        for delay in (*tried, *fit.delays):
            power[np.abs(delays - delay) < _APART_WEAK] = 0
        if power.max() <= max(least, _FLOOR / 4 * fit.powers.max(initial=0)):
            break
        tried.append(delays[power.argmax()])
        larger = _refine(data, rates, np.append(fit.delays, tried[-1]), fit.skews, noise)
        if larger is not None and _is_resolved(larger):
            fit = larger

    for path in np.argsort(fit.delays):
        significant = fit.powers[path] > max(least, _FLOOR * fit.powers.max())
        if significant and not _is_ripple(fit, rates, path):
            return _middle_of_twins(fit, path) * cell
    return None


def _refine(
    data: ComplexArray, rates: ComplexArray, delays: RealArray, skews: RealArray, noise: float
) -> _Fit | None:
    """Gauss-Newton on the delays and skews, with the amplitudes in closed form."""
    prior = noise / (2 * _CHANNEL_SPREAD**2)
    paths = delays.size
    for _ in range(12):
        if np.diff(np.sort(delays)).min(initial=1) < _APART_STRONG / 2:
            return None
        aligned = data * np.exp(-np.outer(rates, skews))
        steering = np.exp(np.outer(rates, delays))
        slopes = rates[:, None] * steering
        solved = np.linalg.solve(
            steering.conj().T @ steering, steering.conj().T @ np.hstack([aligned, slopes])
        )
        amplitudes = solved[:, :-paths]
        fit = _Fit(delays, skews, amplitudes, aligned - steering @ amplitudes)
        slopes -= steering @ solved[:, -paths:]
        pulls = (amplitudes.conj() * (slopes.conj().T @ fit.residual)).real
        curves = (amplitudes.T.conj()[:, :, None] * (slopes.conj().T @ slopes)) * amplitudes.T[
            :, None
        ]
        cross = curves.real.sum(axis=2)  # a skew moves every path of its channel
        curvature = np.block(
            [
                [curves.real.sum(axis=0) + 1e-3 * prior * np.eye(paths), cross.T],
                [cross, np.diag(cross.sum(axis=1) + prior)],
            ]
        )
        pull = np.concatenate([pulls.sum(axis=1), pulls.sum(axis=0) - prior * skews])
        step = np.linalg.solve(curvature, pull)
        # A weak path's place matters less, so it need not settle as well.
        weights = np.append(np.sqrt(fit.powers / fit.powers.max()), np.ones(skews.size))
        if np.abs(step * weights).max() < 3e-4:
            break
        step /= max(1, 4 * np.abs(step).max())
        delays, skews = delays + step[:paths], skews + step[paths:]
    return fit


def _is_resolved(fit: _Fit) -> bool:
    order = np.argsort(fit.delays)
    ratios = fit.powers[order][1:] / fit.powers[order][:-1]
    alike = (ratios > _STRONG) & (ratios < 1 / _STRONG)
    return bool((np.diff(fit.delays[order]) > np.where(alike, _APART_STRONG, _APART_WEAK)).all())


def _is_ripple(fit: _Fit, rates: ComplexArray, path: int) -> bool:
    """A filter's ripple gives every path a pair of echoes, one early and one late."""
    parts = np.exp(np.outer(rates, fit.delays))
    for parent in np.flatnonzero((fit.powers > fit.powers[path]) & (fit.delays > fit.delays[path])):
        lead = fit.delays[parent] - fit.delays[path]
        share = fit.powers[path] / fit.powers[parent]
        if lead > _RIPPLE_REACH or (share > _STRONG and lead > _ROLL_OFF_REACH):
            continue
        others = np.delete(np.arange(fit.delays.size), [path, parent])
        rest = fit.residual + parts[:, others] @ fit.amplitudes[others]
        late = np.exp(-rates * (fit.delays[parent] + lead)) @ rest / rates.size
        # Clutter may hide the late echo, so a weaker path needs a cleaner proof that it has none.
        if np.vdot(late, late).real > min(25 * share, 0.3) * fit.powers[path]:
            return True
    return False


def _middle_of_twins(fit: _Fit, path: int) -> float:
    """A filter's roll-off makes one path look like two equal ones, in phase on every channel."""
    gaps = fit.delays - fit.delays[path]
    unlike = (np.abs(fit.amplitudes - fit.amplitudes[path]) ** 2).sum(axis=1) / fit.powers[path]
    twins = (gaps >= 0) & (gaps < _ROLL_OFF_REACH) & (unlike < 0.25)
    return float(np.average(fit.delays[twins], weights=np.sqrt(fit.powers[twins])))

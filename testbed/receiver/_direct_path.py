"""Range zero: the earliest significant path of the static scene, since a wall can be stronger.

Paths are added one by one and refined together. Each channel has its own delay and its own
amplitudes, so no calibration is needed, and the answer is the plain mean over the channels.
Delays in this file are in resolution cells.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv

from testbed._arrays import ComplexArray, RealArray
from testbed.receiver._offset import delay_profile, taper
from testbed.waveform import Frame

_MAX_TRIES = 8
_FLOOR = 1e-3  # of the strongest path's power
_FALSE_PATH = 1e-9  # chance that noise passes, at each delay
_STRONG = 10**-1.2  # of a neighbour's power: more than a filter's ripple gives
_CLUTTER = 10**-1.7  # of the first path's power
_APART_STRONG, _APART_WEAK = 0.3, 0.6  # closer paths are one
_SWELL, _SPLIT_GAIN = 4.0, 6.0
_RIPPLE_REACH, _ROLL_OFF_REACH = 8.0, 1.5
_CLUTTER_PULL = 0.09  # RMS over random rooms, against the amplitude of the clutter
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


def static_part(
    z: ComplexArray, times_s: RealArray, frequency_hz: float
) -> tuple[ComplexArray, float]:
    """The part of `z[channel, symbol, subcarrier]` at that frequency, and its noise variance."""
    weights = taper(times_s.size) / taper(times_s.size).sum()
    static = (weights * np.exp(-2j * np.pi * frequency_hz * times_s)).astype(np.complex64) @ z
    # Echoes fill a small part of the delays, so the median over all of them is noise.
    along = taper(z.shape[2])
    power = np.abs(np.fft.fft(static * along)) ** 2
    return static, float(np.median(power)) / math.log(2) / float(along @ along)


def direct_delay(static: ComplexArray, noise: float, frame: Frame) -> tuple[float, float] | None:
    """The direct path's delay and its standard deviation, both in samples.

    `static` has shape (channel, subcarrier), and `noise` is the variance of one entry.
    """
    channels, subcarriers = static.shape
    if subcarriers < 4:
        return 0.0, 0.0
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
        if fit.delays.size:
            power = power * _may_matter(power, delays, fit, tried)
        if power.max() <= least:
            break
        tried.append(delays[power.argmax()])
        larger = _refine(data, rates, np.append(fit.delays, tried[-1]), fit.skews, noise)
        if larger is not None and _is_resolved(larger) and _is_earned(larger, fit, power.max()):
            fit = larger

    for path in np.argsort(fit.delays):
        significant = fit.powers[path] > max(least, _FLOOR * fit.powers.max())
        if significant and not _is_ripple(fit, rates, path):
            return _middle_of_twins(fit, path) * cell, _doubt(fit, path, noise) * cell
    return None


def _may_matter(power: RealArray, delays: RealArray, fit: _Fit, tried: list[float]) -> RealArray:
    """Where the residual may hold a strong path or an earlier one. Weak, late clutter is many
    paths, and fitting it gains next to nothing."""
    first = fit.delays.argmin()
    after, share = delays - fit.delays[first], power / fit.powers[first]
    mirrored = np.interp(fit.delays[first] - after, delays, power)
    is_early = (after < 0) & (power > 2 * mirrored) & (power > _FLOOR / 2 * fit.powers.max())
    # Two paths that were fitted as one leave little, on both sides. One try tells.
    was_near = np.abs(np.array(tried[1:]) - fit.delays[first]) < _ROLL_OFF_REACH
    is_near = (np.abs(after) < _ROLL_OFF_REACH) & (share > _CLUTTER / 10) & ~was_near.any()
    is_new = np.abs(delays[:, None] - [*tried, *fit.delays]).min(axis=1) >= _APART_WEAK
    matters: RealArray = is_new & ((share > _CLUTTER) | is_early | is_near)
    return matters


def _refine(
    data: ComplexArray, rates: ComplexArray, delays: RealArray, skews: RealArray, noise: float
) -> _Fit | None:
    """Gauss-Newton on the delays and skews, with the amplitudes in closed form."""
    prior = noise / (2 * _CHANNEL_SPREAD**2)
    paths = delays.size
    for _ in range(8):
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


def _is_earned(larger: _Fit, fit: _Fit, peak: float) -> bool:
    """Splitting a strong path in two always fits clutter a little better. A true split leaves
    almost nothing."""
    if not fit.delays.size:
        return True
    moved = np.abs(larger.delays[:-1] - fit.delays)[fit.powers.argmax()]
    is_split = larger.powers[-1] > _SWELL * peak or (
        peak < _STRONG * fit.powers.max() and moved > 0.08
    )
    gain = np.linalg.norm(fit.residual) / max(float(np.linalg.norm(larger.residual)), 1e-300)
    return bool(not is_split or gain**2 > _SPLIT_GAIN)


def _is_ripple(fit: _Fit, rates: ComplexArray, path: int) -> bool:
    """A filter's ripple gives every path a pair of echoes, one early and one late."""
    parts = np.exp(np.outer(rates, fit.delays))
    for parent in np.flatnonzero((fit.powers > fit.powers[path]) & (fit.delays > fit.delays[path])):
        lead = fit.delays[parent] - fit.delays[path]
        share = fit.powers[path] / fit.powers[parent]
        if lead > _RIPPLE_REACH or (share > _STRONG and lead > _ROLL_OFF_REACH):
            continue
        if lead < 1 and share < _STRONG / 4:
            return True
        others = np.delete(np.arange(fit.delays.size), [path, int(parent)])
        rest = fit.residual + parts[:, others] @ fit.amplitudes[others]
        late = np.exp(-rates * (fit.delays[parent] + lead)) @ rest / rates.size
        # Clutter may hide the late echo, so a weaker path needs a cleaner proof that it has none.
        if np.vdot(late, late).real > min(25 * share, 0.3) * fit.powers[path]:
            return True
    return False


def _doubt(fit: _Fit, path: int, noise: float) -> float:
    """Clutter within the direct path's own cell pulls it, and is judged by the clutter beyond."""
    subcarriers, channels = fit.residual.shape
    unfitted = float(np.vdot(fit.residual, fit.residual).real) / subcarriers - noise * channels
    clutter = max(unfitted, 0) + fit.powers[fit.powers < _STRONG * fit.powers[path]].sum()
    variance = _CLUTTER_PULL**2 * clutter + 1.5 / np.pi**2 * noise / subcarriers
    gaps = np.abs(fit.delays - fit.delays[path])[fit.powers > _STRONG * fit.powers[path]]
    crowding = 1 + float((2 / gaps[gaps > 0] ** 2).sum())  # a strong neighbour loosens the fit
    return float(np.sqrt(variance * crowding / fit.powers[path]))


def _middle_of_twins(fit: _Fit, path: int) -> float:
    """A filter's roll-off makes one path look like two equal ones, in phase on every channel."""
    gaps = fit.delays - fit.delays[path]
    unlike = (np.abs(fit.amplitudes - fit.amplitudes[path]) ** 2).sum(axis=1) / fit.powers[path]
    twins = (gaps >= 0) & (gaps < 0.85) & (unlike < 0.15)
    return float(np.average(fit.delays[twins], weights=np.sqrt(fit.powers[twins])))

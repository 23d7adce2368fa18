"""Range zero: the earliest significant path of the static scene, since a wall can be stronger.

Paths are added one by one and refined together. The filters' roll-off is fitted too: left out, it
makes one path look like two or three. The answer is the plain mean over the channels. Delays in
this file are in resolution cells.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gammainccinv

from testbed.model.axes import FINE_SEARCH
from testbed.model.paths import PathFitter, Paths
from testbed.receiver._sync.profile import delay_profile
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.solvers import gauss_newton
from testbed.waveform import Frame

_MAX_TRIES = 8  # chosen to bound the time
_FLOOR = 1e-3  # of the strongest path's power: chosen, above the fit's own errors
_FALSE_PATH = 1e-9  # chance that noise passes, at each delay
_STRONG = 10**-1.2  # of a neighbour's power: more than a filter's ripple gives
_CLUTTER = 10**-1.7  # of the first path's power: chosen; less hardly pulls it
_APART_STRONG, _APART_WEAK = 0.3, 0.6  # closer paths are one: chosen against random rooms
_MAX_GROWTH, _MIN_SPLIT_GAIN = 4.0, 6.0  # in power, for `_improves`: chosen against the same
_RIPPLE_REACH, _ROLL_OFF_REACH = 8.0, 1.6  # of a filter's echoes: chosen against the tests' filters
_UNEVEN = 0.1  # RMS of a gain across the band; a second path at -17 dB gives as much
CLUTTER_PULL = 0.09  # RMS over random rooms, against the amplitude of the clutter
_CLOSEST = 0.15  # paths that come nearer have merged: chosen, half of what is resolved
_CHANNEL_SPREAD = 0.2  # expected of the channels' own delays: chosen, 12 ns in 17 MHz
# Expected of each of `_filter_shapes`, in nepers or radians: chosen for a few dB of roll-off.
_SHAPE_SPREADS = np.array([0.2, 0.03, 0.05])


def direct_delay(static: ComplexArray, noise: float, frame: Frame) -> tuple[float, float] | None:
    """The direct path's delay and its standard deviation, both in samples.

    `static` has shape (channel, subcarrier), with all of the frame's subcarriers or those that it
    uses. `noise` is the variance of an entry of weight 1.
    """
    used = frame.allocation.used
    static = (static[:, used] if static.shape[1] == used.size else static).astype(complex)
    (channels, subcarriers), bins = static.shape, frame.bins[used]
    if subcarriers < 4:
        return 0.0, 0.0
    span, weights = int(np.ptp(bins)) + 1, frame.allocation.weights[used]
    cell, rates = frame.fft_size / span, -2j * np.pi * (bins - bins.mean()) / span
    noise = max(noise, 1e-7 * float(np.vdot(static, static * weights).real) / channels)
    least = noise / subcarriers * gammainccinv(channels, _FALSE_PATH)
    fitter = PathFitter(
        static,
        rates,
        weights=weights,
        shapes=_filter_shapes(rates),
        shape_spreads=_SHAPE_SPREADS,
        skew_spread=_CHANNEL_SPREAD,
        noise=noise,
    )

    fit, matched = fitter.at(np.zeros(0)), np.zeros((channels, used.size), complex)
    tried: list[float] = []
    parts = 2 * FINE_SEARCH if frame.allocation.has_high_sidelobes else 4
    for _ in range(min(_MAX_TRIES, subcarriers // 4)):
        matched[:, used] = fit.residual * fitter.sizes
        profile, delays = delay_profile(matched, frame, parts)
        power, delays = (np.abs(profile / subcarriers) ** 2).sum(axis=0), delays / cell
        if fit.delays.size:
            power = power * _may_matter(power, delays, fit, tried)
        if power.max() <= least:
            break
        tried.append(delays[power.argmax()])
        larger = _with_path(fitter, fit, tried[-1])
        if larger is not None and _is_resolved(larger) and _improves(larger, fit, power.max()):
            fit = larger

    for path in np.argsort(fit.delays):
        significant = fit.powers[path] > max(least, _FLOOR * fit.powers.max())
        if significant and not _is_ripple(fitter, fit, path):
            return _place(fitter, fit, path) * cell, _uncertainty(fitter, fit, path, noise) * cell
    return None


def _across_band(rates: ComplexArray) -> RealArray:
    """Each subcarrier's place, from -1 to 1."""
    places: RealArray = rates.imag / np.abs(rates.imag).max()
    return places


def _filter_shapes(rates: ComplexArray) -> ComplexArray:
    """A low-pass filter's gain is even and its phase odd. Legendre's forms add no delay."""
    u = _across_band(rates)
    square = u * u
    return np.array(
        [1.5 * square - 0.5, (35 * square - 30) * square / 8 + 0.375, 1j * u * (2.5 * square - 1.5)]
    ).T


def _with_path(fitter: PathFitter, last: Paths, delay: float) -> Paths | None:
    """The fit with one more path, or None if two of them merge."""

    def unless_merged(delays: RealArray, shape: RealArray, skews: RealArray) -> Paths | None:
        is_apart = np.diff(np.sort(delays)).min(initial=1) >= _CLOSEST
        return fitter.at(delays, shape, skews) if is_apart else None

    def moved(fit: Paths, step: RealArray) -> Paths | None:
        delays, shape, skews = step[:paths], step[paths:shared], step[shared:]
        return unless_merged(fit.delays + delays, fit.shape + shape, fit.skews + skews)

    def negligible(fit: Paths, step: RealArray) -> bool:
        # A weak path's place matters less, and so does the shape: they need not settle as well.
        powers = fit.powers
        scales = [np.sqrt(powers / powers.max()), np.full(shared - paths, 0.1), fit.skews * 0 + 1]
        return bool(np.abs(step * np.concatenate(scales)).max() < 3e-4)

    paths = last.delays.size + 1
    shared = paths + last.shape.size
    if (start := unless_merged(np.append(last.delays, delay), last.shape, last.skews)) is None:
        return None
    return gauss_newton(
        start, fitter.normal_equations, moved, steps=11, max_step=0.25, negligible=negligible
    )


def _may_matter(power: RealArray, delays: RealArray, fit: Paths, tried: list[float]) -> RealArray:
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


def _is_resolved(fit: Paths) -> bool:
    order = np.argsort(fit.delays)
    ratios = fit.powers[order][1:] / fit.powers[order][:-1]
    alike = (ratios > _STRONG) & (ratios < 1 / _STRONG)
    return bool((np.diff(fit.delays[order]) > np.where(alike, _APART_STRONG, _APART_WEAK)).all())


def _improves(larger: Paths, fit: Paths, peak: float) -> bool:
    """Splitting a strong path in two always fits clutter a little better. A true split leaves
    almost nothing."""
    if not fit.delays.size:
        return True
    moved = np.abs(larger.delays[:-1] - fit.delays)[fit.powers.argmax()]
    is_split = larger.powers[-1] > _MAX_GROWTH * peak or (
        peak < _STRONG * fit.powers.max() and moved > 0.08
    )
    gain = np.linalg.norm(fit.residual) / max(float(np.linalg.norm(larger.residual)), 1e-300)
    return bool(not is_split or gain**2 > _MIN_SPLIT_GAIN)


def _is_ripple(fitter: PathFitter, fit: Paths, path: int) -> bool:
    """A filter's ripple gives every path a pair of echoes, one early and one late."""
    shares = fit.powers[path] / fit.powers
    for parent in np.flatnonzero((shares < _STRONG) & (fit.delays > fit.delays[path])):
        lead, share = fit.delays[parent] - fit.delays[path], shares[parent]
        if lead < 1 and share < _STRONG / 4:
            return True
        mirror = fit.delays[parent] + lead
        there = np.abs(fit.delays - mirror) < 1  # the others would add only their sidelobes
        there[parent] = False
        rest = fit.residual + fit.amplitudes[:, there] @ fitter.echoes(fit.delays[there])
        # Ripples of several periods blur the pair, so look around the mirror image too.
        around = mirror + np.linspace(-0.5, 0.5, 5)
        echoes = fitter.echoes(-around) @ rest.T / rest.shape[1]
        late = (np.abs(echoes) ** 2).sum(axis=1) / fit.powers[path]
        if lead > _RIPPLE_REACH:
            if late[2] > 0.5 and late.max() < 2:  # so fine a ripple is rare: ask for a true twin
                return True
        # Clutter may hide the late echo, so a weaker path needs a cleaner proof that it has none.
        elif late.max() > min(25 * share, 0.15):
            return True
    return False


def _uncertainty(fitter: PathFitter, fit: Paths, path: int, noise: float) -> float:
    """Clutter within the direct path's own cell pulls it, and is judged by the clutter beyond."""
    channels, subcarriers = fit.residual.shape
    unfitted = float(np.vdot(fit.residual, fit.residual).real) / subcarriers - noise * channels
    clutter = max(unfitted, 0) + fit.powers[fit.powers < _STRONG * fit.powers[path]].sum()
    spread = np.cov(fitter.rates.imag, aweights=fitter.sizes**2, bias=True)
    variance = CLUTTER_PULL**2 * clutter + noise / (2 * spread * subcarriers)
    gaps = np.abs(fit.delays - fit.delays[path])[fit.powers > _STRONG * fit.powers[path]]
    crowding = 1 + float((2 / gaps[gaps > 0] ** 2).sum())  # a strong neighbour loosens the fit
    return float(np.sqrt(variance * crowding / fit.powers[path]))


def _place(fitter: PathFitter, fit: Paths, path: int) -> float:
    """The path's delay. Neighbours that together leave the gain flat are one path, bent."""
    near = np.abs(fit.delays - fit.delays[path]) < _ROLL_OFF_REACH
    strong = near & (fit.powers > _STRONG * fit.powers[near].max())
    if strong.sum() < 2 or not strong[path]:
        return float(fit.delays[path])
    anchor = fit.delays[near][fit.powers[near].argmax()]
    near |= np.abs(fit.delays - anchor) < _ROLL_OFF_REACH
    own = (fit.residual + fit.amplitudes[:, near] @ fitter.echoes(fit.delays[near])).T
    places = anchor + np.linspace(-1, 1, 129)
    peaks = places[np.abs(fitter.echoes(-places) @ own).argmax(axis=0)]
    basis = np.linalg.qr(np.vander(_across_band(fitter.rates), 6))[0]
    gains = np.abs(basis @ (basis.T @ (own * fitter.echoes(-peaks).T / fitter.sizes[:, None] ** 2)))
    is_flat = gains.var(axis=0).sum() < _UNEVEN**2 * (gains.mean(axis=0) ** 2).sum()
    return float(peaks.mean() if is_flat else fit.delays[path])

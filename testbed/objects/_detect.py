"""Detections: the strongest echoes in each Doppler bin, found by CFAR.

A body is often far smaller than a resolution cell in range and azimuth, but its limbs and its
multipath copies spread over many in velocity. So the frame is split by Doppler first.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from testbed.cube import Cube
from testbed.errors import InputError
from testbed.grid import Grid
from testbed.model.axes import axes_of, resolution, wrap
from testbed.model.phase_noise import separate_static
from testbed.model.profiles import phasors, power_of, range_profiles
from testbed.objects._clutter import jitter_energy
from testbed.objects._doppler import DopplerFilters
from testbed.objects._echo_fit import EchoFit
from testbed.objects._object import Detections
from testbed.objects._still.channel import guard_of
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.support.checks import check_span
from testbed.target import Target

MIN_SYMBOLS = 8  # with fewer, Hann's main lobe at zero covers every velocity
_MAX_ECHOES = 3  # in one bin, where the array and the band resolve little
_MAX_RESOLVED = 8  # in one bin, if they lie cells apart
_MAX_BINS = 48  # bounds the work: a walker fills about 15
_MAX_OVERLAP = 0.5  # squared correlation; closer echoes trade power under any model mismatch
_BIN_RANGE = 10 ** (-20 / 10)  # beside an echo, coupling and multipath leave about this much
_FRAME_RANGE = 10 ** (-60 / 10)  # below the strongest mover lie its products in the radio
_PRECISION = 1e-12  # of the cube's power, where single precision ends
_CFAR_LOSS = 1.25  # covers the median's own error and the search between grid points
_OWN_BIN = 0.8  # cells from its bin, within which an echo's velocity holds even in the notch
_MAIN_LOBE = 1.6  # and beyond which it came by a sidelobe; Hann's first null is at 2
_SAME_PLACE, _SAME_VELOCITY = 0.15, 0.2  # cells within which two bins hold one echo
_SIDEBAND_CELLS = (0.7, 0.7, 0.3)  # how alike two sidebands are in place, at a modest SNR
_SIDEBAND_RATIO = 3.0  # and in power
_SIDEBAND_MPS = 0.8  # slower than this, a swaying body has both signs of Doppler too
_AT_THE_LEAKAGE = 0.04  # cells of range, within which a mover is the direct path shaking


@dataclass(frozen=True)
class _Found:
    """One row an echo. `values` and `variances` are over (sin azimuth, range, velocity)."""

    values: RealArray
    variances: RealArray
    amplitudes: ComplexArray
    bin_mps: RealArray


def detect(cube: Cube, *, false_alarm: float = 1e-3, remove_static: bool = True) -> Detections:
    """Find the strongest echoes in each Doppler bin, by ordered-statistic CFAR.

    It gives the point cloud that `Tracker.follow` makes objects from, in a few milliseconds however
    many parts and copies a body has. For point targets at full resolution, use `estimate`.

    Args:
        cube: Calibrated, shape (antenna, subcarrier, symbol), with 8 symbols or more.
        false_alarm: The chance, at most, that a frame of pure noise gives any detection.
        remove_static: Take out the static scene and its phase noise first.

    Returns:
        The detections, strongest first. Their error bars count what else is in their bin as noise.
    """
    check_span("false_alarm", false_alarm, 1e-15, 0.5)
    grid = cube.grid
    if grid.shape[2] < MIN_SYMBOLS:
        raise InputError(
            f"Objects are told from the room by their Doppler, which takes {MIN_SYMBOLS} symbols "
            f"or more in a frame, and not {grid.shape[2]}."
        )
    scale = float(np.abs(cube.z[:, :, :: grid.shape[2] // 2]).max()) or 1.0
    z = (cube.z * (1 / scale)).astype(np.complex64, copy=False)
    if grid.subcarrier_weights is not None:  # whitened, so that each counts by its power
        z = z * np.sqrt(grid.subcarrier_weights).astype(np.float32)[:, None]
    bank = DopplerFilters.on(axes_of(grid)[2])
    parts = separate_static(z, grid, bank.taper) if remove_static else None
    shaky = None if parts is None or parts.gains is None else parts.static
    search = _Search(grid, bank, parts.moving if parts else z, shaky, false_alarm)
    found = _merged(search.echoes(), grid, notched=remove_static)
    noise_variance = search.noise / float(np.sum(bank.taper**2))
    targets = _targets(found, grid, scale, noise_variance)
    channel, guard = cube.z.mean(axis=2), guard_of(cube)
    return Detections(targets, grid, noise_variance * scale**2, channel=channel, guard=guard)


class _Search:
    """Matching pursuit in all bins at once. Energies are those of one bin's samples together."""

    def __init__(
        self,
        grid: Grid,
        bank: DopplerFilters,
        moving: ComplexArray,
        static: ComplexArray | None,
        false_alarm: float,
    ) -> None:
        from scipy.special import gammainccinv, gammaincinv

        self._grid, self._bank, self._static = grid, bank, static
        self._moving = moving.reshape(-1, grid.shape[2]).T
        antennas, subcarriers, _ = grid.shape
        across, self._along, _ = axes_of(grid)
        self._bins = bank.applied(self._moving).reshape(-1, antennas, subcarriers)
        self._fit = EchoFit((across.rates, self._along.rates), grid.subcarrier_weights)
        self._ranges, self._profiles = range_profiles(self._fit.matched(self._bins), self._along)
        # Summed without their phases, so that an uncalibrated array detects as well.
        self._power = power_of(self._profiles).sum(axis=1) / subcarriers
        middle = len(self._power) // 2
        levels = np.partition(self._power, middle, axis=0)[middle] / gammaincinv(antennas, 0.5)
        self.noise = max(float(np.median(levels)), _PRECISION)
        factor = _CFAR_LOSS * gammainccinv(antennas, false_alarm / self._power.size)
        self._threshold = np.maximum(
            factor * np.maximum(levels, self.noise), _FRAME_RANGE * self._power.max()
        )
        reach = min(1, across.span / 2) if antennas > 1 else 0
        self._sines = np.linspace(-reach, reach, 1 + round(8 * reach / across.cell) if reach else 1)
        self._beams = phasors(-np.outer(across.rates, self._sines))

    def echoes(self) -> _Found:
        margins = (self._power / self._threshold).max(axis=1)
        index = np.argsort(-margins)[: min(_MAX_BINS, int((margins > 1).sum()))]
        bins, profiles, power = self._bins[index], self._profiles[index], self._power[index]
        sloped = (self._bank.slopes[index] @ self._moving).reshape(bins.shape)
        places, explained = np.empty((len(index), 0, 2)), np.zeros(len(index))
        best: dict[int, tuple[RealArray, ...]] = {}
        while len(index):
            seeds, at = self._peaks(profiles, power)
            echoes = self._fit.refine(bins, np.concatenate([places, seeds[:, None]], axis=1), 2)
            residual = self._fit.matched(self._fit.residual(bins, echoes))
            _, profiles = range_profiles(residual, self._along)
            power = power_of(profiles).sum(axis=1) / self._grid.shape[1]
            good = echoes.overlap.max(axis=1) < _MAX_OVERLAP
            good &= echoes.explained - explained > self._threshold[at] / self._grid.shape[0]
            if not places.shape[1]:
                good &= ~self._is_jitter(bins, echoes.explained)
            ratio = self._fit.amplitudes(sloped, echoes.places) / (echoes.amplitudes + 1e-30)
            velocities = self._bank.velocities_mps[index, None] - ratio.imag
            left = self.noise + np.maximum(power - self._threshold / 2, 0).max(axis=1)
            # Only the part of a shaking that fits a plane wave was taken out; the rest pulls.
            shaking = power_of(echoes.amplitudes) * self._shakes(echoes.places[..., 1])
            left += shaking.sum(axis=1) * math.prod(self._grid.shape[:2])
            for k in np.flatnonzero(good):
                parts = (echoes.places[k], velocities[k], echoes.variances[k] * left[k])
                best[int(index[k])] = (
                    *parts,
                    echoes.amplitudes[k],
                    np.full(len(parts[1]), left[k]),
                )
            places = echoes.places
            more = good & self._holds_more(power, places, echoes.explained)
            index, bins, sloped, places = index[more], bins[more], sloped[more], places[more]
            profiles, power, explained = profiles[more], power[more], echoes.explained[more]
        return self._gathered(best)

    def _is_jitter(self, bins: ComplexArray, explained: RealArray) -> RealArray:
        """Whether the static scene's shaking leaves under half of what the best echo leaves."""
        if self._static is None:
            return np.zeros(len(bins), bool)
        jitter = jitter_energy(bins, self._static, self._along.rates)
        energy = power_of(bins).sum(axis=(1, 2)) - self.noise * bins[0].size
        return np.asarray((jitter > explained) & (energy - jitter < (energy - explained) / 2))

    def _shakes(self, ranges_m: RealArray) -> RealArray:
        near = np.abs(ranges_m) < _AT_THE_LEAKAGE * self._along.cell
        return np.asarray(near & (self._static is not None))

    def _peaks(self, profiles: ComplexArray, power: RealArray) -> tuple[RealArray, IntArray]:
        at = np.argmax(np.where(power > self._threshold, power, 0), axis=1)
        beams = power_of(profiles[np.arange(len(at)), :, at] @ self._beams)
        return np.column_stack([self._sines[np.argmax(beams, axis=1)], self._ranges[at]]), at

    def _holds_more(self, power: RealArray, places: RealArray, explained: RealArray) -> RealArray:
        """Beside the echoes found, only a strong peak counts. Cells away, any does."""
        above = np.where(power > self._threshold, power, 0)
        peak, at = above.max(axis=1), np.argmax(above, axis=1)
        cells = np.abs(self._ranges[at, None] - places[..., 1]).min(axis=1) / self._along.cell
        cells = np.maximum(np.nan_to_num(cells), 1)
        room = np.where(cells > 3, _MAX_RESOLVED, _MAX_ECHOES) > places.shape[1]
        return np.asarray(room & (peak > _BIN_RANGE * explained / cells**2))

    def _gathered(self, best: dict[int, tuple[RealArray, ...]]) -> _Found:
        if not best:
            return _Found(np.empty((0, 3)), np.empty((0, 3)), np.empty(0, complex), np.empty(0))
        places, velocities, variances, amplitudes, left = map(
            np.concatenate, zip(*best.values(), strict=True)
        )
        bin_mps = np.repeat(
            self._bank.velocities_mps[list(best)], [len(b[1]) for b in best.values()]
        )
        energy = power_of(amplitudes) * self._bins[0].size
        # An even aperture's bound is 3 / (2π² SNR) squared cells, and Hann's taper doubles it.
        spread = 3 / np.pi**2 * axes_of(self._grid)[2].cell ** 2 * left / (energy + 1e-30)
        values = wrap(self._grid, np.column_stack([places, velocities]))
        values[:, 2] = velocities
        keep = ~self._shakes(values[:, 1])
        variances = np.column_stack([variances, spread])
        return _Found(values[keep], variances[keep], amplitudes[keep], bin_mps[keep])


def _merged(found: _Found, grid: Grid, *, notched: bool) -> _Found:
    """One row for an echo that several bins hold, and none for sidelobes.

    An echo from the bin beside its own is kept, since a stronger one may hide it in its own.
    Without its mean, a slow echo shows in the bins on both sides of zero. Their velocities say
    little, but their powers' balance gives its own.
    """
    cells = np.nan_to_num(resolution(grid), nan=1.0)
    power = power_of(found.amplitudes)
    slow = (np.abs(found.bin_mps) < 1.5 * cells[2]) & notched
    order = np.argsort(-power, kind="stable")
    offsets = (found.values[:, 2] - found.bin_mps) / cells[2]
    is_own = np.abs(offsets) < np.where(slow, _OWN_BIN, _MAIN_LOBE)
    slow |= notched & is_own & (np.abs(found.values[:, 2]) < 1.2 * cells[2])
    order = order[((is_own | slow) & ~_is_modulation(found, cells))[order]]
    if not order.size:
        return _Found(*(each[order] for each in vars(found).values()))
    values, variances, power, slow = (
        e[order] for e in (found.values, found.variances, power, slow)
    )
    values[:, 2] = np.where(is_own, found.values[:, 2], found.bin_mps)[order]
    apart = np.abs(values[:, None] - values) / cells
    same = (apart[..., :2] < _SAME_PLACE).all(axis=2)
    same &= (apart[..., 2] < _SAME_VELOCITY) | (slow[:, None] & slow)
    head = np.argmax(same, axis=1)
    head = head[head]
    heads = np.unique(head[is_own[order[head]]])
    weights = (head == heads[:, None]) * power
    weights /= weights.sum(axis=1, keepdims=True)
    means = weights @ values
    # Bins that disagree on a place widen its error bar. In the notch, velocities always do.
    scatter = np.maximum(weights @ values**2 - means**2, 0)
    variances = variances[heads] + scatter * [1, 1, 1 / 16]
    kept = order[heads]
    return _Found(means, variances, found.amplitudes[kept], found.bin_mps[kept])


def _is_modulation(found: _Found, cells: RealArray) -> RealArray:
    """Lamps, fans and a radio's own supply give two equal lines, at opposite velocities."""
    mirrored = found.values * [1, 1, -1]
    apart = np.abs(found.values[:, None] - mirrored) / cells
    power = power_of(found.amplitudes)
    pairs = (apart < _SIDEBAND_CELLS).all(axis=2) & (power < _SIDEBAND_RATIO * power[:, None])
    is_fast = np.abs(found.bin_mps) > max(2.5 * cells[2], _SIDEBAND_MPS)
    return np.asarray((pairs & pairs.T).any(axis=1) & is_fast)


def _targets(found: _Found, grid: Grid, scale: float, noise_variance: float) -> list[Target]:
    values, spreads = wrap(grid, found.values), np.sqrt(np.abs(found.variances))
    # The fit's phases are those in the middle of each axis, and a target's is at zero.
    across, along, over = grid.phase_rates
    middles = [across.mean(), along.mean(), (over.max() + over.min()) / 2]
    amplitudes = found.amplitudes * np.exp(-1j * values @ middles) * scale
    sines = values[:, 0].clip(-1, 1)
    low, high = (np.arcsin((sines + side * spreads[:, 0]).clip(-1, 1)) for side in (-1, 1))
    values[:, 0], spreads[:, 0] = np.degrees(np.arcsin(sines)), np.degrees(high - low) / 2
    unknown = np.array(grid.shape) == 1
    values[:, unknown] = spreads[:, unknown] = math.nan
    snrs_db = 10 * np.log10(power_of(found.amplitudes) / noise_variance)
    rows = zip(
        values.tolist(), amplitudes.tolist(), snrs_db.tolist(), spreads.tolist(), strict=True
    )
    return [
        Target(
            az, r, v, size, snr_db=db, azimuth_std_deg=a, range_std_m=b, velocity_std_mps=c, id=at
        )
        for at, ((az, r, v), size, db, (a, b, c)) in enumerate(rows)
    ]

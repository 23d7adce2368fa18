"""One station's channel from frame to frame, without what the radio does to it.

    h[l, n] = g[l] · exp(−2πj · f[n] · τ) · (room[l, n] + people[l, n]) + noise

Each channel's complex gain `g` and the common delay `τ` are new in every frame. They are fitted
against one fixed reference frame and divided out, which leaves a function of the scene alone.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from testbed.cube import Cube
from testbed.grid import Grid
from testbed.model.axes import axes_of
from testbed.model.profiles import power_of, range_profiles
from testbed.objects._object import Detections
from testbed.support.arrays import ComplexArray, RealArray

WINDOW_S = 40.0  # four of the slowest breaths
PAUSE_S = 10.0  # over a longer one, the breaths cannot be counted
_MISFIT_S = 3.0
_SPAN_M = 40.0  # subcarriers are merged until ranges wrap here; at 10 m that loses 0.9 dB
_MIN_GROUPS = 8
_MIN_COHERENCE = 0.25  # below this share of its energy, a frame is not of the reference's scene
CHEST_MPS = 0.03  # the fastest, with sway
_STEP_S = (0.1, 0.2)  # the limits of `step_s`


def step_s(wavelength_m: float) -> float:
    """Frames closer than this are averaged. A chest turns its echo by π in it at most."""
    return float(np.clip(wavelength_m / (4 * CHEST_MPS), *_STEP_S))


def guard_weights(times_s: RealArray) -> RealArray:
    """One cycle of a cosine over a frame's symbols, with no mean and no slope, for a sum over them.

    With the plain mean it adds up to a Hann window. An echo that lies `x` Doppler cells from zero
    is `x²` times as large in this sum as in that window: nothing of a breath, and more of a fan or
    a walker. That makes it the guard channel of a sidelobe blanker.
    """
    count = len(times_s)
    if count < 4:
        return np.zeros(count)
    offsets = times_s - (times_s.min() + times_s.max()) / 2
    cosine = np.cos(2 * math.pi * offsets * (count - 1) / (count * np.ptp(times_s)))
    offsets -= offsets.mean()
    cosine -= cosine.mean() + offsets * (offsets @ cosine) / (offsets @ offsets)
    return np.asarray(cosine / count)


def guard_of(cube: Cube) -> ComplexArray:
    """A frame's guard channel, shape (antenna, subcarrier)."""
    weights = guard_weights(cube.grid.symbol_times_s).astype(cube.z.dtype)
    return np.asarray(cube.z.reshape(-1, len(weights)) @ weights).reshape(cube.z.shape[:2])


class Alignment:
    """Divides the gains and the delay out of channels, and merges neighbouring subcarriers.

    What comes out are *rows*, of length antennas × groups, in which white noise stays white.
    """

    def __init__(self, reference: ComplexArray, grid: Grid, min_groups: int = _MIN_GROUPS) -> None:
        self.grid, self._along = grid, axes_of(grid)[1]
        self._rates = self._along.rates - self._along.rates.mean()
        self._weights = grid.weights[0]
        reference = reference.astype(complex)
        self._matched = reference.conj() * self._weights
        self._energies = np.maximum(power_of(reference) @ self._weights, 1e-300)
        self._order = np.argsort(self._rates)
        count = len(self._rates)
        cells = _SPAN_M / self._along.cell if count > 1 else 1
        groups = min(count, max(min_groups, math.ceil(cells)))
        edges = np.linspace(0, count, groups + 1).astype(int)
        self._starts = edges[:-1]
        self._scales = np.add.reduceat(self._weights[self._order], self._starts) ** -0.5
        # Merging must not cancel a scene that an uncalibrated latency has put far away.
        far_m = self._strongest_m(reference[None])[0]
        self._centring = np.exp(-1j * self._rates * (far_m if abs(far_m) > _SPAN_M / 4 else 0))
        self._scene = self._merged(reference * self._centring)

    def correction(self, channels: ComplexArray) -> tuple[ComplexArray, RealArray]:
        """For channels of shape (frame, antenna, subcarrier): the factors that align each, and
        whether it shows the reference's scene at all."""
        products, rates = channels * self._matched, self._rates
        shifts_m = self._strongest_m(products)
        powers = np.stack([rates**0, rates, rates**2], axis=1).astype(complex)
        for _ in range(3 if len(rates) > 1 else 0):  # Newton, on the energy that the gains explain
            turned = products * np.exp(-1j * np.outer(shifts_m, rates))[:, None]
            level, first, second = np.moveaxis(turned @ powers, -1, 0)
            slope = ((first * level.conj()).imag / self._energies).sum(axis=1)
            bend = (((second * level.conj()).real - power_of(first)) / self._energies).sum(axis=1)
            limit_m = self._along.cell / 3
            shifts_m = shifts_m + (slope / np.maximum(bend, 1e-200)).clip(-limit_m, limit_m)
        ramps = np.exp(-1j * np.outer(shifts_m, rates))[:, None]
        gains = (products * ramps).sum(axis=2) / self._energies
        explained = power_of(gains) @ self._energies
        fits = explained > _MIN_COHERENCE * (power_of(channels) @ self._weights).sum(axis=1)
        inverses = np.divide(1, gains, out=np.zeros_like(gains), where=gains != 0)
        return inverses[..., None] * ramps, fits

    def rows(self, aligned: ComplexArray) -> ComplexArray:
        """From shape (..., antenna, subcarrier), without the part that a gain could explain."""
        return self._projected(self._merged(aligned * self._centring))

    def echoes(self, across: ComplexArray, ranges_m: RealArray) -> ComplexArray:
        """The rows that echoes of amplitude 1 add, shape (range, pattern, antenna × group).

        `across` holds their patterns over the antennas, shape (pattern, antenna).
        """
        along = self._merged(np.exp(1j * np.outer(ranges_m, self._rates)))
        return self._projected(across[:, :, None] * along[:, None, None])

    def _merged(self, channels: ComplexArray) -> ComplexArray:
        weighted = (channels * self._weights)[..., self._order]
        return np.add.reduceat(weighted, self._starts, axis=-1) * self._scales

    def _projected(self, merged: ComplexArray) -> ComplexArray:
        scene = self._scene
        gains = (merged * scene.conj()).sum(axis=-1) / (power_of(scene).sum(axis=-1) + 1e-300)
        return np.asarray(merged - gains[..., None] * scene).reshape(*merged.shape[:-2], -1)

    def _strongest_m(self, channels: ComplexArray) -> RealArray:
        scaled = channels / np.maximum(np.abs(channels).max(axis=(1, 2), keepdims=True), 1e-300)
        ranges_m, profiles = range_profiles(scaled.astype(np.complex64), self._along)
        return np.asarray(ranges_m[power_of(profiles).sum(axis=1).argmax(axis=1)])


class Sample(NamedTuple):
    """A frame, or the mean of a few.

    Attributes:
        row, guard: Its channel under a Hann window, and its guard channel.
        noise: The variance of one element of `row`.
        frame_s: How long the frame lasted.
    """

    time_s: float
    row: ComplexArray
    guard: ComplexArray
    noise: float
    frame_s: float


def mean_of(samples: Sequence[Sample]) -> Sample:
    mean = Sample._make(sum(each) / len(samples) for each in zip(*samples, strict=True))
    return mean._replace(noise=mean.noise / len(samples))


class ChannelHistory:
    """The latest `WINDOW_S` of one station's frames, all of them on one alignment.

    When frames have not fitted it for a while, as after an antenna is lost, it takes a new one.
    """

    def __init__(self) -> None:
        self.alignment: Alignment | None = None
        self.samples: deque[Sample] = deque()
        self._pending: list[Sample] = []
        self._fitted_s = -math.inf

    def add(self, time_s: float, frame: Detections) -> Sample | None:
        """Take a frame, and return the sample that it completes, if any."""
        if frame.channel is None or not np.isfinite(frame.channel).all():
            return None
        samples, pending, grid = self.samples, self._pending, frame.grid
        guard = 0 * frame.channel if frame.guard is None else frame.guard
        both = np.array([frame.channel + guard, guard], complex)
        factors = self._factors(both[0], grid)
        if time_s - self._fitted_s > (PAUSE_S if factors is not None else _MISFIT_S):
            samples.clear()
            pending.clear()
            if factors is None:
                self.alignment = Alignment(both[0], grid)
                factors = self._factors(both[0], grid)
        if factors is None or self.alignment is None:
            return None
        self._fitted_s = time_s
        noise = frame.noise_variance * float(np.mean(1 / grid.weights[1])) / grid.shape[2]
        noise *= float(power_of(factors[:, 0]).mean())
        noise *= 1 if frame.guard is None else 1.5  # Hann's noise bandwidth
        # Phase noise puts a copy of this very frame's channel into its guard.
        copied = (both[0].conj() * both).sum(axis=2, keepdims=True)
        both[1] -= both[0] * copied[1] / (copied[0] + 1e-300)
        row, guard = self.alignment.rows(both * factors)
        pending.append(Sample(time_s, row, guard, noise, float(np.ptp(grid.symbol_times_s))))
        mean_s = sum(each.time_s for each in pending) / len(pending)
        if samples and mean_s - samples[-1].time_s < 0.95 * step_s(grid.wavelength_m):
            del pending[:-1000]  # a clock that stands still
            return None
        samples.append(mean_of(pending))
        pending.clear()
        while samples[0].time_s < mean_s - WINDOW_S:
            samples.popleft()
        return samples[-1]

    def _factors(self, channel: ComplexArray, grid: Grid) -> ComplexArray | None:
        if (alignment := self.alignment) is None:
            return None
        own = alignment.grid
        if not (
            grid.carrier_hz == own.carrier_hz
            and np.array_equal(grid.element_positions_m, own.element_positions_m)
            and np.array_equal(grid.subcarrier_offsets_hz, own.subcarrier_offsets_hz)
        ):
            return None
        factors, fits = alignment.correction(channel[None])
        return factors[0] if fits[0] else None

    def between(self, start_s: float, end_s: float = math.inf) -> list[Sample]:
        """The samples after `start_s`, up to and with `end_s`."""
        return [each for each in self.samples if start_s < each.time_s <= end_s]

"""A stretch of uneven times: its weights, its drift and its spectra."""

from __future__ import annotations

import math

import numpy as np

from testbed.model.profiles import power_of
from testbed.support.arrays import ComplexArray, RealArray

SLOWEST_HZ, FASTEST_HZ = 5.5 / 60, 40 / 60
_DRIFT_S = 3.0  # the width of the smoother that drift is taken out with: 83% of 6 a minute is left
OVERSAMPLING = 4
_SINE_SPREAD = 0.18  # the RMS width of a sine window's power, over its length
GUARD_CELLS, _GUARD_SHARE = 1.75, 0.12  # the window's main lobe, and a real rate's own spread


class Stretch:
    """Uneven times, each with a weight that falls where something larger than a breath happens."""

    def __init__(self, times_s: RealArray, values: RealArray) -> None:
        self.times_s = times_s
        self.apart_s = (times_s - times_s[:, None]).astype(np.float32)
        step_s = float(np.median(np.diff(times_s)))
        duration_s = float(np.ptp(times_s)) + step_s
        # Above this, a rate could be the alias of another in the band.
        self.fastest_hz = min(FASTEST_HZ, 1 / step_s - FASTEST_HZ)
        self.weights = np.ones(len(times_s), np.float32)
        self._kernel = np.exp(-0.5 * np.minimum((self.apart_s / _DRIFT_S) ** 2, 60))
        for _ in range(3):
            self._drift = self._smoother()
            energies = np.square(self.steady(values)).sum(axis=1)
            # A sine's peak has 3.7 times the energy of this quantile, so a breath is left whole.
            limit = 5 * np.quantile(energies, 0.35) + 1e-30
            self.weights = (limit / np.maximum(energies, limit)).astype(np.float32)
        self._drift = self._smoother()
        self.step_hz = 1 / (duration_s * OVERSAMPLING)
        top_hz = min(0.5 / step_s, 2 * FASTEST_HZ)
        steps = np.arange(0.75 * OVERSAMPLING, top_hz * duration_s * OVERSAMPLING)
        self.frequencies_hz = steps * self.step_hz
        since_s = times_s - times_s[0] + step_s / 2
        window = self.weights * np.sin(math.pi * since_s / duration_s)
        # Where part of the stretch has no weight, cells are as wide as a shorter one's.
        spread_s = math.sqrt(np.cov(since_s, aweights=window**2, bias=True))
        self.cell_hz = max(1 / duration_s, _SINE_SPREAD / (spread_s + 1e-9))
        self.cell_steps = round(self.cell_hz / self.step_hz)
        phases = (2 * math.pi * np.outer(self.frequencies_hz, since_s)).astype(np.float32)
        gains = (window * math.sqrt(2) / window.sum()).astype(np.float32)
        transform = np.array([np.cos(phases), -np.sin(phases)]) * gains
        # Scaled so that white noise is still flat once its drift is gone.
        passed = np.square(transform - transform @ self._drift).sum(axis=(0, 2)) / (gains @ gains)
        self._transform = transform / np.sqrt(passed + 1e-6)[:, None]

    def _smoother(self) -> RealArray:
        """A weighted straight line through each time's neighbours, as a matrix."""
        near = self._kernel * np.maximum(self.weights, 1e-6)
        near /= near.sum(axis=1, keepdims=True)
        centres_s = (near * self.apart_s).sum(axis=1, keepdims=True)
        offsets_s = self.apart_s - centres_s
        spreads = (near * offsets_s**2).sum(axis=1, keepdims=True) + 1e-4
        return np.asarray(near * (1 - centres_s * offsets_s / spreads))

    def steady(self, values: RealArray) -> RealArray:
        """Without drift."""
        return np.asarray(values - self._drift @ values)

    def spectra(self, values: RealArray, at: slice | np.intp = np.s_[:]) -> ComplexArray:
        """Of steady values, shape (frequency, ...). A sine's peak is its RMS."""
        real, imaginary = self._transform[:, at] @ values
        return np.asarray(real + 1j * imaginary)

    def power(self, series: ComplexArray) -> RealArray:
        """The spectrum of one complex series, at both signs of frequency together."""
        parts = np.array([series.real, series.imag], np.float32).T
        return np.asarray(power_of(self.spectra(parts)).sum(axis=1))

    def rms(self, trace: RealArray) -> float:
        return math.sqrt(np.average(trace**2, weights=self.weights)) + 1e-30

    def regress(self, trace: RealArray, values: RealArray) -> RealArray:
        """What goes with a trace of RMS 1."""
        return np.asarray((self.weights * trace) @ values / self.weights.sum())

    def sine(self, trace: RealArray, rate_hz: float) -> RealArray:
        """The sine of RMS 1 at that rate that is in phase with a trace."""
        turns = np.exp(2j * math.pi * rate_hz * self.times_s)
        return np.asarray(
            math.sqrt(2) * np.cos(np.angle(turns * np.vdot(turns, self.weights * trace)))
        )

    def around(self, rate_hz: float) -> tuple[RealArray, float]:
        """Each frequency's distance from a line, and how far the line itself reaches."""
        reach_hz = max(GUARD_CELLS * self.cell_hz, _GUARD_SHARE * rate_hz)
        return self.frequencies_hz - rate_hz, reach_hz

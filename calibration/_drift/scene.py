"""A frame's static scene, as the stored one with new channel gains, a new delay, and a change:

    seen[l] = gain[l] · echo(shift) · known[l] + β · trends[l] + change[l] + noise

People and furniture change all channels with one power delay profile, which is estimated from the
frame. Gains and delay are then read from the ranges that they left alone. A moved antenna changes
the room's echoes on one channel, and its evidence is the log-likelihood that this adds.

Spectra are reduced to a few polynomials across the band. Energies are shares of one channel's.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from calibration._drift.regression import Regression
from calibration._signal.spectra import Band, energies, energy
from calibration._signal.still import Still
from testbed.support.arrays import ComplexArray, RealArray

LEAST_CHANGE = 1e-6  # less turns no phase by a tenth of a degree
_FEWEST_SHAPES, _MOST_SHAPES = 12, 64  # polynomials; π of them span a range cell
_FLOOR = 3e-8  # in each: how far a radio's own response may wander
_RESPONSE_ERROR = 2e-3  # the share of any path that a calibration leaves as ripple
_NEAREST_M = 0.35  # a body's range, at the least
_SKEW_M = 0.005  # one channel's delay, as it warms: 0.03 ns
_TREND_STD = 2.0  # what movers leave in a frame's mean, against its slope or curvature in time
_TREND_SCATTER = 0.1  # the share of that energy which differs from channel to channel
_COUPLING = 0.01  # the share of one antenna's change that reaches the others
_FIRST_ROUNDS, _ROUNDS = 4, 8


@dataclass(frozen=True)
class Explanation:
    """The gains and the shift if no antenna has moved, and the evidence that one has.

    `log_covariance` is that of the gains' log sizes, and then of their phases. `evidence` is a
    log-likelihood ratio, for the antenna of the channel `suspect`. `near` is the energy of the
    change within half a range cell.
    """

    gains: ComplexArray
    log_covariance: RealArray
    shift_m: float
    evidence: float = 0.0
    suspect: int = 0
    near: float = 0.0


class Change:
    """What is left of a frame once each channel's gain and the common `shift_m` are taken out.

    Attributes:
        seen, known: The two scenes, with the first path at range zero.
        sizes: Each channel's energy of the change, without the noise.
        noise: Each channel's variance on one subcarrier.
        unrest: The energy of what moves during the frame. Zero unless it stands out of the noise.
    """

    def __init__(self, still: Still, known: ComplexArray, band: Band, shift_m: float) -> None:
        self.band, self._scene, self._shift_m = band, known.tobytes(), shift_m
        zero_m, self.known, fewest = _centred(self._scene, band)
        still = still.times(band.echo(-shift_m - zero_m))
        self.seen = still.mean
        self.gains = np.sum(self.known.conj() * self.seen, axis=1) / energies(known)
        residual = self.seen - self.gains[:, None] * self.known
        size, self.noise = _shapes(residual, band, fewest)
        self.sizes = np.maximum(energies(residual) - self.noise * band.rates.size, 0)
        self._basis = band.polynomials()[:, :size]
        self._data, trends = residual @ self._basis, still.trends @ self._basis
        # Phase noise is a trend too, and has the shape of the scene.
        scene = self.seen @ self._basis
        self._trends = trends - np.tensordot(trends, scene.conj(), 2)[
            :, None, None
        ] * scene / energy(scene)
        moving = np.abs(self._trends) ** 2  # noise seldom gives a shape 5 times its variance
        self.unrest = float(np.maximum(moving.mean(axis=1)[:, :4] - 5 * self.noise.mean(), 0).sum())

    def explain(self) -> Explanation:
        if self.sizes.max() < LEAST_CHANGE:
            variances = self.noise / (2 * np.abs(self.gains) ** 2 + 1e-100)
            return Explanation(self.gains, np.diag(np.tile(variances, 2)), self._shift_m)
        (channels, size), regression = self._data.shape, self._regression()
        faults = np.zeros((3, channels, size, size), complex)  # none, one antenna, and all
        level = energy(self._data) / channels + _FLOOR
        start = np.full((1, len(regression.components)), level)
        first = regression.fit(faults[:1], start, np.zeros(1), _FIRST_ROUNDS)

        # At most, a move gives the direct path and every echo a new phase. The stored scene hides
        # some echoes by chance, so the profile that this frame shows is allowed for as well.
        echoes, suspect = _echoes(self._scene, self.band, size), int(first.misfits.argmax())
        shown = np.tensordot(first.powers[0], regression.components, 1)
        moved = 2 * (echoes + shown * echoes[1:, 1:].trace() / (shown[1:, 1:].trace() + 1e-100))
        moved[0, 0] += 2
        faults[1], faults[1, suspect], faults[2] = _COUPLING * moved, moved, moved
        strengths = np.full(3, min(level / echoes.trace().real, 1))
        fit = regression.fit(faults, first.powers * [[1], [0.03], [0.03]], strengths, _ROUNDS)

        real, imaginary, delays_m = fit.x[0, : 3 * channels].reshape(3, -1)
        gains, (none, one, every) = self.gains + real + 1j * imaginary, fit.log_likelihoods
        inverse = np.diag(1 / (gains + 1e-100))
        to_logs = np.block([[inverse.real, -inverse.imag], [inverse.imag, inverse.real]])
        covariance = to_logs @ fit.covariance[0, : 2 * channels, : 2 * channels] @ to_logs.T
        shift_m = self._shift_m + float(delays_m.mean())
        parts = regression.components[2:].diagonal(0, 1, 2).real
        is_near = parts[:, 0] > 0.3  # so that it overlaps the direct path
        near = float(fit.powers[0, 2:][is_near] @ parts[is_near, 1:].sum(axis=1))
        return Explanation(gains, covariance, shift_m, one - max(none, every), suspect, near)

    def _regression(self) -> Regression:
        """Its unknowns are the gains' real and imaginary parts, the channels' delays, and β."""
        (channels, size), known, trends = self._data.shape, self.known, self._trends
        slope = 1j * self.band.centred_rates * self.gains[:, None] * known
        own = np.stack([known, 1j * known, slope]) @ self._basis
        own = (own[:, None] * np.eye(channels)[..., None]).reshape(-1, channels, size)
        columns = np.moveaxis(np.concatenate([own, trends, 1j * trends]), 0, 2)
        stds = [*[10.0] * 2 * channels, *[_SKEW_M] * channels, *[_TREND_STD] * 2 * len(trends)]
        prior, delays = np.diag(np.square(stds)), slice(2 * channels, 3 * channels)
        prior[delays, delays] += self.band.cell**2  # their common part is free
        rows = trends.reshape(-1, size)
        noise = (self.noise + _FLOOR)[:, None, None] * np.eye(size)
        noise = noise + _TREND_SCATTER / channels * rows.T @ rows.conj()
        return Regression(self._data, columns, prior, _components(self.band, size), noise)


def _shapes(spectra: ComplexArray, band: Band, fewest: int) -> tuple[int, RealArray]:
    """How many polynomials hold what stands above the noise, and each channel's variance beyond."""
    count = band.rates.size
    most = max(min(count // 2, _MOST_SHAPES), 1)
    powers = np.abs(spectra @ band.polynomials()[:, :most]) ** 2
    beyond = np.maximum(energies(spectra)[:, None] - powers.cumsum(axis=1), 0)
    variances = beyond / np.maximum(count - 1 - np.arange(most), 1)
    gained = np.cumsum(np.mean(powers / (variances[:, -1:] + _FLOOR), axis=0) - 2)
    size = min(max(4 * (int(gained.argmax()) // 4 + 1), fewest), most)
    return size, variances[:, size - 1]


@lru_cache(maxsize=16)
def _components(band: Band, size: int) -> ComplexArray:
    """The covariances of white noise, of a channel's ripple, and of echoes in each span of range.

    Spans double in width, up to half a range cell.
    """
    basis, edges_m = band.polynomials()[:, :size], [min(_NEAREST_M, band.cell / 4)]
    while edges_m[-1] < band.cell * (size / math.pi + 0.5):
        edges_m.append(edges_m[-1] + min(edges_m[-1], band.cell / 2))

    def covariance(ranges_m: RealArray) -> ComplexArray:
        waves = band.echo(ranges_m) @ basis
        return np.asarray(waves.T @ waves.conj() / (len(waves) * band.rates.size))

    ripple_m = band.cell * np.linspace(-2, 2, 17)
    spans_m = [np.linspace(low, high, 4) for low, high in pairwise(edges_m)]
    echoes = (covariance(at) + _RESPONSE_ERROR * covariance(at[1] + ripple_m) for at in spans_m)
    return np.array([np.eye(size) / size, covariance(ripple_m), *echoes])


@lru_cache(maxsize=4)
def _centred(scene: bytes, band: Band) -> tuple[float, ComplexArray, int]:
    """The range of the stored scene's first strong path, the scene with that at zero, and how many
    polynomials hold most of its echoes."""
    known = np.frombuffer(scene, complex).reshape(-1, band.rates.size)
    zero_m = band.strongest(known)
    # Range zero is the direct path, which a wall's echo may outshine.
    if zero_m > band.cell / 4 and energy(known.sum(1)) > 0.1 * energy(known @ band.echo(-zero_m)):
        zero_m = 0.0
    known = known * band.echo(-zero_m)
    powers = energies((known @ band.polynomials()[:, 1 : _MOST_SHAPES // 2]).T)
    return zero_m, known, max(int(np.sum(powers.cumsum() < 0.9 * powers.sum())) + 2, _FEWEST_SHAPES)


@lru_cache(maxsize=16)
def _echoes(scene: bytes, band: Band, size: int) -> ComplexArray:
    """The covariance of the stored scene's echoes, without its first path."""
    known, components = _centred(scene, band)[1], _components(band, size)
    data, channels = known @ band.polynomials()[:, :size], len(known)
    columns = np.zeros((channels, size, 2 * channels), complex)
    columns[:, 0] = np.hstack([np.eye(channels), 1j * np.eye(channels)])
    noise = (_shapes(known, band, size)[1] + _FLOOR)[:, None, None] * np.eye(size, dtype=complex)
    regression = Regression(data, columns, 100 * np.eye(2 * channels), components, noise)
    start = np.full((1, len(components)), energy(data[:, 1:]) + _FLOOR)
    fit = regression.fit(0 * noise[None], start, np.zeros(1), 2 * _ROUNDS)
    return np.asarray(np.tensordot(fit.powers[0, 2:] + _FLOOR, components[2:], 1))

"""Following the phase between the oscillators, by the static scene that it turns.

    z[l, n, m] = g[m] · (S[l, n] + movers[l, n, m]) + noise

`S` is so strong that a degree of `g` smears it over every velocity. Dividing by an estimate of `g`
is not enough: near movers leak into that estimate and come back as ghosts. So everything of the
form S · (any function of time) is also projected out of the data and the steering vectors, and `g`
is estimated again once the movers are known.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.fft

from testbed._arrays import ComplexArray
from testbed.estimation._fit import Fit
from testbed.estimation._problem import Problem, energy_of, product, time_mean

_MIN_SYMBOLS = 4
_MIN_EVIDENCE = 16  # symbols
_MIN_SAMPLES = 4  # in a symbol, for each gain that it gives
_MAX_TURNS = 5
_SMALL_CHANGE = 100  # after which the next is negligible
_WORSE = 1.03
_GAIN_LIMITS = (0.8, 1.25)  # a symbol that is lost must not have its noise blown up


class Wander:
    """One cube's wander. `gains` has shape (antenna, symbol), and is None if none is followed."""

    def __init__(self, raw: Problem) -> None:
        self._raw = raw
        self.possible = raw.z.shape[2] >= _MIN_SYMBOLS and raw.z[..., 0].size >= _MIN_SAMPLES
        self._static = time_mean(raw.z)
        self._moving = raw.z - self._static[..., None]
        self._powers = (np.abs(self._static).astype(float) ** 2).sum(axis=1)
        # Each channel's gain in each symbol, less one, times that channel's static power.
        self._along = (self._static.conj()[:, None] @ self._moving)[:, 0].astype(complex)
        self._energy = energy_of(self._moving)
        self._apart = False
        self.gains: ComplexArray | None = None

    def is_evident(self) -> bool:
        """Whether the static scene's phase shakes more than its size, as noise and movers cannot
        make it. A smooth drift is left out, since a slow mover has one."""
        symbols, total = self._along.shape[1], self._powers.sum()
        if not self.possible or symbols < _MIN_EVIDENCE or total * symbols <= self._raw.floor:
            return False
        gains = 1 + self._along.sum(axis=0) / total
        parts = np.column_stack([np.abs(gains), np.angle(gains)])
        smooth = np.linalg.qr(np.vander(self._raw.manifold.rates[2], 4))[0]
        size, phase = (parts - smooth @ (smooth.T @ parts)).var(axis=0)
        shakes = phase > (1 + 11 / math.sqrt(symbols)) * size
        return bool(
            shakes and phase * total * symbols > self._raw.floor and _is_wander(gains, self._static)
        )

    def ignored(self) -> Problem:
        """The problem with the static scene removed, and no more."""
        return self._raw.without_static(self._moving, None)

    def first(self) -> Problem:
        """The problem to fit before any mover is known."""
        inside = (np.abs(self._along) ** 2).sum(axis=1) / np.maximum(self._powers, 1e-300)
        noise = max(self._energy - inside.sum(), 0) / self._raw.z.size
        self._follow(self._along, self._static, noise, None)
        return self._problem(self._static)

    def improved(self, fit: Fit, refit: Callable[[Problem, Fit], Fit]) -> Fit:
        """Estimate the gains without the movers, and the movers with those gains, in turns."""
        for _ in range(_MAX_TURNS):
            state = (self.gains, self._apart)
            problem, change = self._again(fit)
            if problem is None:
                break
            better = refit(problem, fit)
            if better.noise_variance > _WORSE * fit.noise_variance:
                self.gains, self._apart = state
                break
            fit = better
            if change < _SMALL_CHANGE:
                break
        return fit

    def _again(self, fit: Fit) -> tuple[Problem | None, float]:
        """A better problem, or None, and what it changes in the movers, in noise variances."""
        if not len(fit):
            return None, 0.0
        before, apart = self.gains, self._apart
        antennas, subcarriers, symbols = self._raw.z.shape
        spatial, over = fit.problem.echoes(fit.theta, fit.amplitudes, projected=False)
        spatial = spatial.reshape(antennas, subcarriers, -1)
        turned = over if before is None else over * before[:, None]
        mean = turned.mean(axis=-1, keepdims=True)
        static = self._static - (spatial @ mean)[..., 0].astype(spatial.dtype)
        along = (static.conj()[:, None] @ self._moving)[:, 0].astype(complex)
        along -= (static.conj()[:, None] @ spatial @ (turned - mean))[:, 0]
        self._powers = (np.abs(static).astype(float) ** 2).sum(axis=1)
        # A gain's error turns the movers too, so they scale its effect. They may even cancel it.
        powers = np.maximum(self._powers, 1e-300)[:, None]
        effect = 1 + (static.conj()[:, None] @ spatial @ over)[:, 0] / powers
        known = 0 if before is None else (before - 1) * powers
        along = known + (along - known) * effect.conj() / np.maximum(np.abs(effect) ** 2, 0.7)
        noise = np.nan_to_num(fit.noise_variance)
        self._follow(along, static, noise, over[np.argsort(-fit.gains)[: symbols // 8]])

        if before is None or self.gains is None:
            return None if before is self.gains else self._problem(static), math.inf
        change = float(np.mean(np.abs(self.gains - before) ** 2) * fit.strengths.sum())
        change /= max(noise, fit.problem.floor)
        if change < 0.5 and apart == self._apart:
            self.gains = before
            return None, change
        return self._problem(static), change

    def _follow(
        self, along: ComplexArray, static: ComplexArray, noise: float, movers: ComplexArray | None
    ) -> None:
        _, subcarriers, symbols = self._raw.z.shape
        total = self._powers.sum()
        self.gains, self._apart = None, False
        if not self.possible or total <= 10 * noise or total * symbols <= self._raw.floor:
            return
        common = along.sum(axis=0) / total
        if not _is_wander(1 + common, static):
            return
        powers = np.maximum(self._powers, 1e-12 * total)[:, None]
        own = along / powers - common
        noise = max(noise, 1e-13 * total / static.size)
        self._apart = subcarriers >= _MIN_SAMPLES and _differ(own * np.sqrt(powers), noise, movers)
        gains = 1 + _shrunk(common[None], noise / total) + 0 * own
        if movers is None:
            gains = _phase_only(gains)
        if self._apart:
            rest = 1 + _shrunk(own, noise / powers) / (1 + common + 1e-9)
            gains *= _phase_only(rest) if movers is None else rest
        self.gains = np.clip(np.abs(gains), *_GAIN_LIMITS) * np.exp(1j * np.angle(gains))

    def _problem(self, static: ComplexArray) -> Problem:
        if self.gains is None:
            return self.ignored()
        antennas, _, symbols = self._raw.z.shape
        z = self._raw.z * (1 / self.gains).astype(static.dtype)[:, None]
        mean = time_mean(z)
        z -= mean[..., None]
        # `mean` still holds the movers' own means, which `static` is rid of.
        scene = (mean - (self._static - static)).astype(complex)
        patterns = np.eye(antennas)[..., None] * scene if self._apart else scene[None]
        norms = np.linalg.norm(patterns, axis=(1, 2))
        patterns = patterns[norms > 0] / norms[norms > 0, None, None]
        rows = patterns.reshape(len(patterns), -1).astype(z.dtype)
        flat = z.reshape(-1, symbols)
        flat -= product(rows.T, np.stack([row.conj() @ flat for row in rows]))
        return self._raw.without_static(z, patterns)

    def steadied(self) -> Problem:
        """The whole cube, static scene included, as it would be without the wander."""
        raw = self._raw
        if self.gains is None:
            return raw
        z = raw.z * (1 / self.gains).astype(raw.z.dtype)[:, None]
        return Problem(z, raw.manifold, raw.scale, energy_of(z), raw.floor)


def _is_wander(gains: ComplexArray, static: ComplexArray) -> bool:
    """Whether the cube's mean is a static scene with these gains, and not what movers leave."""
    power = float(np.mean(np.abs(gains) ** 2))
    if power < 1.1:
        return True
    steady = np.mean(np.abs(gains)) ** 2 > 0.97 * power
    tone = np.abs(scipy.fft.fft(gains, 8 * gains.size)).max() ** 2 > 0.9 * power * gains.size**2
    direct = energy_of(static.sum(axis=1)) > 0.5 * static.shape[1] * energy_of(static)
    return bool(steady and not tone and (power < 2 or direct))


def _differ(departures: ComplexArray, noise: float, movers: ComplexArray | None) -> bool:
    """Whether the channels' departures from the common gain are more than noise and movers."""
    antennas, symbols = departures.shape
    if antennas == 1:
        return False
    if movers is not None and len(movers):
        basis = np.linalg.qr((movers - movers.mean(axis=1, keepdims=True)).T)[0]
        departures = departures - departures @ basis.conj() @ basis.T
    spectrum = (np.abs(scipy.fft.fft(departures, 2 * symbols)) ** 2).sum(axis=0) / symbols
    each, freedom = antennas - 1, (antennas - 1) * (symbols - 1)
    broad = spectrum.sum() / 2 > (freedom + 5 * math.sqrt(freedom)) * noise
    return bool(broad or spectrum.max() > (each + 3 * math.sqrt(each) + 9) * noise)


def _phase_only(gains: ComplexArray) -> ComplexArray:
    """A first guess. Movers that leak into the gains change their size as much as their phase, and
    wander does not, so the size tells how far the phase can be trusted."""
    sizes, phases = np.abs(gains), np.angle(gains)
    leaked = (sizes.var(axis=1) / sizes.mean(axis=1) ** 2)[:, None]
    trust = np.maximum(0, 1 - leaked / np.maximum(phases.var(axis=1, keepdims=True), 1e-300))
    turns: ComplexArray = np.exp(1j * trust * (leaked < 0.01) * phases)
    return turns


def _shrunk(changes: ComplexArray, variance: float | ComplexArray) -> ComplexArray:
    """Wiener's estimate, so that a weak static scene does not add its noise to the movers."""
    power = np.maximum(np.mean(np.abs(changes) ** 2, axis=1, keepdims=True), 1e-300)
    shrunk: ComplexArray = changes * np.maximum(0, 1 - variance / power)
    return shrunk

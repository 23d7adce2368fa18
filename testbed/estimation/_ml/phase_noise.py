"""Phase noise as a nuisance of the fit.

`testbed.model.phase_noise` reads each symbol's gain. The static scene `S` is so strong that the
least error in a gain would still come back as ghosts, so everything of the form
S · (any function of time) is also projected out of the data and the steering vectors. Movers that
rival the scene feel that error themselves. Then the gains are corrected with the fitted movers.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from testbed.estimation._ml.fit import Fit
from testbed.estimation._ml.mismatch import energies_of
from testbed.estimation._ml.problem import Problem, energy_of, product
from testbed.model.phase_noise import (
    Reading,
    can_follow,
    denoised,
    is_phase_noise,
    read_phase_noise,
    time_mean,
    unexplained_by,
)
from testbed.support.arrays import ComplexArray

_MIN_SYMBOLS = 16  # symbols; chosen so that a cubic trend leaves a dozen
_MAX_ALTERNATIONS = 5  # chosen: two or three do, for a mover 15 dB above the scene
_STRONG_MOVER_SHARE = 0.01  # of the scene's energy; weaker movers hardly feel a gain's error
_MIN_SIGNATURE_CHANGE = 1e-3  # squared; it moves an estimate by about 0.03 error bars
_MAX_CORRECTION = 0.3  # of a gain; chosen: a larger one comes from a fit that is still wrong
_MIN_NOISE_RATIO = 1.03  # chosen: a smaller change of the noise variance does not matter


def is_evident(raw: Problem) -> bool:
    """Whether the static scene's phase varies more than its size, as noise and movers cannot
    make it. A smooth drift is left out, since a slow mover has one."""
    symbols, static = raw.z.shape[2], time_mean(raw.z)
    total = energy_of(static)
    if not can_follow(raw.z.shape) or symbols < _MIN_SYMBOLS or total * symbols <= raw.floor:
        return False
    gains = (static.conj().ravel() @ raw.z.reshape(-1, symbols)).astype(complex) / total
    parts = np.column_stack([np.abs(gains), np.angle(gains)])
    smooth = np.linalg.qr(np.vander(raw.manifold.rates[2], 4))[0]
    size, phase = (parts - smooth @ (smooth.T @ parts)).var(axis=0)
    jitters = phase > (1 + 11 / math.sqrt(symbols)) * size
    return bool(jitters and phase * total * symbols > raw.floor and is_phase_noise(gains, static))


def _strongest_movers_mean(
    moving: ComplexArray, movers: ComplexArray, scene: float
) -> ComplexArray:
    """What a mover that rivals the scene adds to the cube's mean, known by its Doppler shift alone.

    Left in the signature, it would make the mover and the leakage fit each other's place.
    """
    symbols = moving.shape[2]
    if not len(movers) or energy_of(movers[-1]) < _STRONG_MOVER_SHARE / 10 * scene:
        return np.zeros(moving.shape[:2])
    waveform = movers[-1] - movers[-1].mean()
    measured, leaks = (
        np.abs(scipy.fft.fft([waveform, np.ones(symbols) / symbols], 16 * symbols)) ** 2
    )
    best = np.argmax(measured / np.maximum(1 - leaks, 0.3))  # slower tones are mostly their mean
    tone = np.exp(2j * np.pi * best / len(measured) * np.arange(symbols))
    weights = tone.conj() * tone.mean() / (symbols * max(1 - leaks[best], 0.3))
    mean: ComplexArray = moving @ weights.astype(moving.dtype)
    return mean


@dataclass(frozen=True, eq=False)
class _State:
    """`mean` is that of the cube over `gains`, and `scene` the same less the movers' own means.
    If the channels move `apart`, each one's part of the scene is projected out by itself."""

    gains: ComplexArray
    apart: bool
    mean: ComplexArray
    scene: ComplexArray


class PhaseNoise:
    """One cube's phase noise. `problem` is the cube without it and without the static scene."""

    def __init__(self, raw: Problem, reading: Reading) -> None:
        self._raw, self._reading = raw, reading
        self._state, self.problem = self._projected(
            reading.gains, self._channels_differ(None), None
        )

    @classmethod
    def of(cls, raw: Problem) -> PhaseNoise | None:
        """None where no static scene stands out."""
        reading = read_phase_noise(raw.z, raw.manifold.grid)
        return None if reading is None else cls(raw, reading)

    def improved(self, fit: Fit, refit: Callable[[Problem, Fit], Fit]) -> Fit:
        """Correct the scene and the gains for the movers, and the movers for those, in turns."""
        for _ in range(_MAX_ALTERNATIONS):
            if not len(fit):
                break
            state, (gains, means) = self._state, self._corrected(fit)
            apart = state.apart if fit.is_crowded else self._channels_differ(fit)
            scene = energy_of(state.scene)
            if apart != state.apart:
                gains, most = state.gains, math.inf
            elif energy_of(state.mean - means - state.scene) > _MIN_SIGNATURE_CHANGE * scene:
                gains, most = state.gains, _MIN_NOISE_RATIO
            elif self._changes_the_fit(fit, gains - state.gains):
                most = 1 / _MIN_NOISE_RATIO  # for less, velocities would only drift with the gains
            else:
                break
            following, problem = self._projected(gains, apart, means)
            better = refit(problem, fit)
            if better.noise_variance > most * fit.noise_variance:
                break
            self._state, self.problem, fit = following, problem, better
        return fit

    def _changes_the_fit(self, fit: Fit, correction: ComplexArray) -> bool:
        """Whether the movers rival the scene, and so small a correction could change their fit."""
        movers, sizes = energies_of(fit)[0].sum(), np.abs(correction)
        is_strong = movers > _STRONG_MOVER_SHARE * fit.problem.scene_energy
        matters = np.mean(sizes**2) * movers > (_MIN_NOISE_RATIO - 1) * fit.unexplained
        return bool(is_strong and matters and sizes.max() < _MAX_CORRECTION)

    def steadied(self, fit: Fit) -> Problem:
        """The whole cube, static scene included, as it would be without phase noise."""
        raw, gains = self._raw, self._corrected(fit)[0]
        z = raw.z * (1 / gains).astype(raw.z.dtype)[:, None]
        return replace(raw, z=z, energy=energy_of(z))

    def _corrected(self, fit: Fit) -> tuple[ComplexArray, ComplexArray]:
        """The gains that make the beam on the scene agree with `fit`, and the movers' mean."""
        state, z = self._state, self._raw.z
        across, along, over = fit.problem.manifold.factors(fit.theta, False, slopes=False)
        across = across.T * fit.amplitudes
        means = (across * over.mean(axis=1)) @ along
        scene = state.mean - means
        powers = (np.abs(scene) ** 2).sum(axis=1, keepdims=True)
        measured = (scene.conj().astype(z.dtype)[:, None] @ z)[:, 0] / state.gains
        model = powers + (across * (scene.conj() @ along.T)) @ over
        if not state.apart:
            powers, measured, model = (
                a.sum(axis=0, keepdims=True) for a in (powers, measured, model)
            )
        # A gain's error turns the movers too, so they scale its effect. They may even cancel it.
        weights = model.conj() / np.maximum(np.abs(model) ** 2, 0.7 * powers**2 + 1e-300)
        gains = state.gains * (1 + (measured - model) * weights)
        variances = np.broadcast_to(self._reading.noise / (powers + 1e-300), (len(gains), 1))
        return np.array([*map(denoised, gains, variances[:, 0])]), means

    def _projected(
        self, gains: ComplexArray, apart: bool, means: ComplexArray | None
    ) -> tuple[_State, Problem]:
        antennas, _, symbols = self._raw.z.shape
        z = self._raw.z * (1 / gains).astype(self._raw.z.dtype)[:, None]
        mean = time_mean(z)
        z -= mean[..., None]
        if means is None:
            means = _strongest_movers_mean(z, self._reading.movers, energy_of(mean) * symbols)
        scene = mean.astype(complex) - means
        patterns = np.eye(antennas)[..., None] * scene if apart else scene[None]
        norms = np.linalg.norm(patterns, axis=(1, 2))
        patterns = patterns[norms > 0] / norms[norms > 0, None, None]
        energy = max(energy_of(scene) * symbols, 1e-300)
        rows = patterns.reshape(len(patterns), -1).astype(z.dtype)
        flat = z.reshape(-1, symbols)
        flat -= product(rows.T, np.stack([row.conj() @ flat for row in rows]))
        problem = replace(self._raw.without_static(z, patterns), scene_energy=energy)
        return _State(gains, apart, mean, scene), problem

    def _channels_differ(self, fit: Fit | None) -> bool:
        """Whether the channels' departures from the common gain are more than noise and movers."""
        reading = self._reading
        if len(reading.gains) > 1 or reading.departures is None:
            return len(reading.gains) > 1
        antennas, symbols = reading.departures.shape
        movers, noise = reading.movers, reading.noise
        if fit is not None:
            strongest = fit.theta[np.argsort(-fit.gains)[: symbols // 8]]
            movers = np.vstack([movers, fit.problem.factors(strongest)[2][::2]])
            noise = max(np.nan_to_num(fit.noise_variance), reading.rounding)
        left = unexplained_by(movers, reading.departures)
        parts = scipy.fft.rfft([left.real, left.imag], 2 * symbols)
        spectra = (np.abs(parts) ** 2).sum(axis=1) / symbols
        each, freedom = antennas - 1, (antennas - 1) * (symbols - 1)
        # What is left of a mover changes a channel's size as much as its phase.
        less, more = np.sort(spectra.sum(axis=1))
        lower, higher = np.sort(spectra.max(axis=1))
        broad = less + more > (freedom + 5 * math.sqrt(freedom)) * noise
        narrow = higher > (each + 3 * math.sqrt(each) + 9) * noise / 2
        return bool(
            (broad and more > (1 + 8 / math.sqrt(freedom)) * less)
            or (narrow and higher > 3 * lower)
        )

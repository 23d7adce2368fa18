"""The common phase error of each symbol, read from the static scene without harm to the movers.

    z[l, n, m] = g[m] · (S[l, n] + movers[l, n, m]) + noise

A beam on `S` hears `g`, but also every mover within about a range cell of the leakage. Dividing
by that beam would take half of such a mover away and mirror it in velocity. So the movers are
first cancelled from it, as in a sidelobe canceller, by auxiliary beams that are orthogonal to `S`.
The weights are those that leave a gain of constant size and smooth phase. Nothing is assumed of
the movers' shape or of the array, which need not be calibrated.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from testbed.grid import Grid
from testbed.model._canceller import cancelled, noise_in, principal, scene_beams
from testbed.support.arrays import ComplexArray, RealArray

_MIN_SYMBOLS = 4  # chosen: with fewer, the mean is no static scene
_MIN_SAMPLES = 4  # in a symbol, for each gain; chosen so that a gain takes a quarter at most
_MIN_SNR = 10.0  # of the scene in one symbol; below it the phase is uncertain by over 13°
_NOISE_BEAMS = 16  # chosen: their spectra give the noise to a few per cent
_PHASE_TO_GAIN_RATIO = 2.0  # chosen: phase over size, in energy, which noise and movers keep near 1
_MAX_PHASE_TURNS = 1.5  # in a frame; such a ramp is 155° RMS, which no oscillator's noise gives
_ROUNDING = 1e-13  # of the scene's power, in single precision
_GAIN_LIMITS = (0.8, 1.25)  # chosen: a symbol that is lost must not have its noise blown up


@dataclass(frozen=True, eq=False)
class Separation:
    """A frame's two parts, both without phase noise: z = gains[:, None] · (static + moving).

    Attributes:
        moving: Movers and noise, shape (antenna, subcarrier, symbol), in the precision of `z`.
        static: Shape (antenna, subcarrier).
        gains: Shape (1, symbol), or (antenna, symbol) where the channels' phases move apart.
            None where no static scene stands out, and nothing was divided.
    """

    moving: ComplexArray
    static: ComplexArray
    gains: ComplexArray | None


@dataclass(frozen=True, eq=False)
class Reading:
    """The gains, and what a fit needs to tell whether the channels share them.

    Attributes:
        gains: As in `Separation`.
        departures: Each channel's beam on the scene, less its share of the common one, shape
            (antenna, symbol). None where a channel has too few samples for a gain of its own.
        movers: The courses in time of the movers near the scene's range, shape (any, symbol),
            strongest last.
        noise: The variance of one sample, roughly.
        rounding: The least that it is taken to be.
    """

    gains: ComplexArray
    departures: ComplexArray | None
    movers: ComplexArray
    noise: float
    rounding: float


def separate_static(z: ComplexArray, grid: Grid, taper: RealArray | None = None) -> Separation:
    """Take the phase noise out of a frame, and then its static scene.

    Args:
        z: Shape (antenna, subcarrier, symbol). It is left as it is.
        grid: Its axes.
        taper: Weights of the mean over symbols, in any scale. Give the window of the Doppler
            transform that follows, and no mover's sidelobe is left at zero velocity.

    Returns:
        The movers, the static scene and the gains.
    """
    gains = symbol_gains(z, grid)
    moving = z.copy() if gains is None else z * (1 / gains).astype(z.dtype)[:, None]
    static = time_mean(moving, taper)
    moving -= static[..., None]
    return Separation(moving, static, gains)


def time_mean(z: ComplexArray, taper: RealArray | None = None) -> ComplexArray:
    """The mean over symbols, shape (antenna, subcarrier)."""
    symbols = z.shape[2]
    weights = np.full(symbols, 1 / symbols) if taper is None else taper / taper.sum()
    mean: ComplexArray = z.reshape(-1, symbols) @ weights.astype(z.dtype)
    return mean.reshape(z.shape[:2])


def can_follow(shape: tuple[int, ...]) -> bool:
    """Whether a cube of this shape has the samples to tell phase noise from movers."""
    return shape[2] >= _MIN_SYMBOLS and shape[0] * shape[1] >= _MIN_SAMPLES


def symbol_gains(z: ComplexArray, grid: Grid) -> ComplexArray | None:
    """The `gains` of `Separation` alone, for three passes over `z`. Their mean size is 1."""
    reading = read_phase_noise(z, grid)
    return None if reading is None else reading.gains


def read_phase_noise(z: ComplexArray, grid: Grid) -> Reading | None:
    """The gains with the evidence for them, or None where no static scene stands out."""
    if not can_follow(z.shape):
        return None
    static = time_mean(z).astype(complex)
    size = float(np.abs(static).max())
    if not size:
        return None
    static /= size
    beams, levels = scene_beams(z, static, grid)
    beams /= size
    level = math.sqrt(levels @ levels)
    main = levels @ beams[:, 0] / level
    across = beams[:, 0] - np.outer(levels / level, main)
    along = beams[:, 1:].reshape(-1, len(main))
    auxiliary = np.concatenate([across, along])
    rounding = _ROUNDING * level**2 / static.size
    noise = max(noise_in((along if len(along) else across[1:])[:_NOISE_BEAMS]), rounding)
    if np.vdot(main, main).real < _MIN_SNR * noise * len(main):
        return None
    may_part = len(z) > 1 and z.shape[1] >= _MIN_SAMPLES
    far_apart = may_part and _far_apart(beams[:, 0], levels)
    if far_apart:  # their sum would fade, so the strongest channel leads
        main, auxiliary = beams[levels.argmax(), 0], beams[levels.argmax(), 1:]
    common = cancelled(main, principal(auxiliary, noise), noise)
    steadied = z.reshape(-1, len(common)) @ np.exp(-1j * np.angle(common)).astype(z.dtype)
    if not is_phase_noise(common / common.mean(), steadied.reshape(static.shape).astype(complex)):
        return None
    gains = denoised(common, noise)[None]
    if not may_part:
        return Reading(gains, None, along[:0], noise * size**2, rounding * size**2)
    turn = np.exp(-1j * np.angle(gains))
    departures, movers = _departures(beams[:, 0] * turn), principal(along, noise) * turn
    if far_apart or _move_apart(departures, movers):
        own = (cancelled(b[0], principal(b[1:], noise), noise) for b in beams * turn)
        gains = np.array([denoised(gain, noise) for gain in own]) * turn.conj()
    return Reading(gains, departures * size, movers * size, noise * size**2, rounding * size**2)


def is_phase_noise(gains: ComplexArray, static: ComplexArray) -> bool:
    """Whether a cube's mean is a static scene with these gains, and not what movers leave.

    `gains` has a mean of 1. The limits are chosen to refuse a lone mover and pass 90° of noise.
    """
    power = float(np.mean(np.abs(gains) ** 2))
    if power < 1.1:
        return True
    steady = np.mean(np.abs(gains)) ** 2 > 0.97 * power
    spectrum = np.abs(scipy.fft.fft(gains, 8 * gains.size)) ** 2 / (power * gains.size**2)
    tone, turns = spectrum.max(), abs(math.remainder(spectrum.argmax() / 8, gains.size))
    at_range_zero = np.sum(np.abs(static.sum(axis=1)) ** 2) / static.shape[1]
    direct = at_range_zero / np.sum(np.abs(static) ** 2)
    if tone > 0.9:  # a mover, unless it is the direct path and its phase only happens to ramp
        return bool(steady and tone < 0.99 and direct > 0.9 and turns < _MAX_PHASE_TURNS)
    return bool(steady and (power < 2 or direct > 0.5))


def _departures(own: ComplexArray) -> ComplexArray:
    """Turned so that a channel's phase is the imaginary part, and its size the real."""
    means = own.mean(axis=1)
    levels = np.abs(means)
    own = own * np.exp(-1j * np.angle(means))[:, None]
    departures: ComplexArray = own - np.outer(levels, levels @ own) / (levels @ levels)
    return departures


def unexplained_by(movers: ComplexArray, departures: ComplexArray) -> ComplexArray:
    """`departures` less a constant and the movers' courses, in size and in phase separately."""
    basis = np.linalg.qr(np.vstack([np.ones(movers.shape[1]), movers.real, movers.imag]).T)[0]
    left: ComplexArray = departures - departures @ basis @ basis.T
    return left


def _far_apart(own: ComplexArray, levels: RealArray) -> bool:
    """Whether the channels' phases part by tens of degrees while their sizes hold still."""
    sizes = np.abs(own)
    means = sizes.mean(axis=1) + 1e-100
    together = np.abs(own @ own[levels.argmax()].conj()) / (sizes @ sizes[levels.argmax()] + 1e-300)
    phase_variance = levels**2 @ (2 - 2 * together)
    size_variance = levels**2 @ (sizes.var(axis=1) / means**2)
    return bool(phase_variance > max(0.02 * levels @ levels, 10 * size_variance))


def _move_apart(departures: ComplexArray, movers: ComplexArray) -> bool:
    """Whether the channels' phases shake against each other, as those of two chips do."""
    antennas, symbols = departures.shape
    left = unexplained_by(movers, departures)
    chance = 8 / math.sqrt((antennas - 1) * symbols)  # four standard deviations of the ratio
    return bool(np.sum(left.imag**2) > (_PHASE_TO_GAIN_RATIO + chance) * np.sum(left.real**2))


def denoised(gain: ComplexArray, noise: float) -> ComplexArray:
    """Wiener's estimate of a gain's size and phase, so that a weak scene adds no noise.

    `gain` has shape (symbol,), any scale, and noise of variance `noise`.
    """
    sizes = np.abs(gain)
    mean = sizes.mean()
    if mean**2 <= _MIN_SNR * noise:
        return np.ones(len(gain), complex)
    variance = noise / 2 / mean**2
    phases = np.angle(gain * gain.mean().conjugate())
    sizes = sizes / mean - 1
    sizes *= max(0, 1 - variance / max(sizes @ sizes / len(sizes), 1e-300))
    spread = phases @ phases / len(phases)
    if spread < 0.25:  # beyond that the phase may wrap, and noise is the least of it
        phases *= max(0, 1 - variance / max(spread, 1e-300))
    result: ComplexArray = np.clip(1 + sizes, *_GAIN_LIMITS) * np.exp(1j * phases)
    return result

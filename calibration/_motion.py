"""A frame split into its static scene and its movers, on an array that need not be calibrated:

    z[l, n, m] = gain[m] · (static[l, n] + Σ mover[k][l, n] · tone(velocity[k])[m]) + noise

`gain` is the oscillators' wander. Read from the static scene alone it would absorb part of each
mover, so it is fitted together with them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from calibration._spectra import Band, energies, energy, unit
from testbed import Cube
from testbed._arrays import ComplexArray, RealArray

SLOWEST_CELLS = 0.4  # anything slower cannot be told from the static scene
_FOLLOWED_SNR = 100.0  # of the static scene in one symbol, below which its phase is mostly noise
_ROUNDS = 4


@dataclass(frozen=True)
class Motion:
    """`movers` has shape (mover, channel, subcarrier), strongest first. `gain` has a mean
    magnitude of one, and `noise_variance` is that of each entry of `static`."""

    static: ComplexArray
    movers: ComplexArray
    velocities_mps: RealArray
    gain: ComplexArray
    noise_variance: float


def separate(cube: Cube, most: int) -> Motion:
    """Find the static scene and up to `most` movers."""
    symbols = Band(cube.grid.phase_rates[2])
    z = cube.z.reshape(-1, symbols.rates.size).astype(np.complex128)
    gain = _first_gain(z)
    follow = gain is not None
    if gain is None:
        gain = np.ones(z.shape[1], complex)
    velocities = np.zeros(0)
    parts, tones = _fit(z, gain, symbols, velocities)
    while velocities.size < min(most, z.shape[1] // 4):
        rest = z * gain.conj() - parts @ tones
        found = _next_velocity(_apart(rest, parts[:, 0]) if follow else rest, symbols, velocities)
        if found is None or found[1] < 1e-10 * energy(z):
            break
        velocities = np.append(velocities, found[0])
        for _ in range(_ROUNDS):
            parts, tones = _fit(z, gain, symbols, velocities)
            velocities += _velocity_steps(z * gain.conj(), parts, tones, symbols, follow)
            parts, tones = _fit(z, gain, symbols, velocities)
            if follow:
                gain = _refit_gain(z, parts, tones)
        parts, tones = _fit(z, gain, symbols, velocities)
    model = parts @ tones
    rest = z * gain.conj() - model
    noise = energy(rest) / max(rest.size - parts.size, 1) / z.shape[1]
    if follow:
        gain = gain * (1 + np.sum(model.conj() * rest, axis=0).real / energies(model.T))
    order = np.argsort(-energies(parts.T[1:]))
    spectra = parts.T.reshape(-1, *cube.z.shape[:2])
    return Motion(spectra[0], spectra[1:][order], velocities[order], gain, noise)


def _first_gain(z: ComplexArray) -> ComplexArray | None:
    """The phase of the strongest thing in the frame, if that is strong and stands still."""
    series = z[:, z.shape[1] // 2].conj() @ z
    for _ in range(2):
        shape = z @ unit(series).conj() / z.shape[1]
        series = shape.conj() @ z
    noise = (energy(z) - energy(shape) * z.shape[1]) / z.size
    stands = energy(z.mean(axis=1)) > 0.25 * energy(shape)
    # Following noise makes a shape as strong as this, in a frame that holds nothing else.
    by_chance = 4 * noise * z.shape[0] / z.shape[1] * (z.shape[1] > 1)
    if stands and energy(shape) > _FOLLOWED_SNR * noise + by_chance:
        return unit(series * series.sum().conj())
    return None


def _fit(
    z: ComplexArray, gain: ComplexArray, symbols: Band, velocities: RealArray
) -> tuple[ComplexArray, ComplexArray]:
    """The spectra, one a column with the static scene first, and their tones, one a row."""
    tones = symbols.echo(np.append(0, velocities))
    return z @ (gain.conj()[:, None] * np.linalg.pinv(tones, 1e-3)), tones


def _apart(values: ComplexArray, static: ComplexArray) -> ComplexArray:
    """What wander cannot have caused."""
    apart: ComplexArray = values - np.outer(static, static.conj() @ values / energy(static))
    return apart


def _next_velocity(
    rest: ComplexArray, symbols: Band, taken: RealArray
) -> tuple[float, float] | None:
    """The velocity and energy of the strongest tone that stands out, summed over all rows."""
    velocities, power = symbols.profile(rest.astype(np.complex64), 2)
    power = power.sum(axis=0)
    distances = np.abs(velocities[:, None] - np.append(0, taken)).min(axis=1)
    best = np.argmax(power * (distances >= SLOWEST_CELLS * symbols.cell))
    usual, rows = float(np.median(power)), len(rest)
    if power[best] <= usual * (1 + 5 / math.sqrt(rows) + 12 / rows):
        return None
    return float(velocities[best]), float(power[best] - usual) / rest.shape[1]


def _velocity_steps(
    z: ComplexArray, parts: ComplexArray, tones: ComplexArray, symbols: Band, follow: bool
) -> RealArray:
    """One Gauss-Newton step for each mover, of a quarter of a cell at most."""
    movers = _apart(parts[:, 1:], parts[:, 0]) if follow else parts[:, 1:]
    slopes = 1j * symbols.centred_rates * tones[1:]
    slopes -= slopes @ np.linalg.pinv(tones, 1e-3) @ tones
    pull = np.sum((movers.conj().T @ z) * slopes.conj(), axis=1).real
    steps = pull / np.maximum(energies(movers.T) * energies(slopes), 1e-300)
    clipped: RealArray = np.clip(steps, -symbols.cell / 4, symbols.cell / 4)
    return clipped


def _refit_gain(z: ComplexArray, parts: ComplexArray, tones: ComplexArray) -> ComplexArray:
    """The wander, with the movers' share of the static scene's phase taken out.

    Wander turns the static scene but does not scale it, whereas a mover does both in equal parts.
    So the magnitude shows how much of each mover lies along the scene.
    """
    static = parts[:, 0]
    series = static.conj() @ z / energy(static)
    shares = static.conj() @ parts / energy(static)
    for _ in range(2):
        model = shares @ tones
        turned = tones * unit(model).conj()
        columns = np.vstack([turned.real, -turned.imag[1:]]).T
        step = np.linalg.lstsq(columns, np.abs(series) - np.abs(model), rcond=1e-2)[0]
        shares = shares + step[: len(tones)] + 1j * np.append(0, step[len(tones) :])
    return unit(series * (shares @ tones).conj())

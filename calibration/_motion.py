"""A frame split into its static scene and its movers, on an array that need not be calibrated:

    z[l, n, m] = gain[l, m] · (static[l, n] + Σ mover[k][l, n] · tone(velocity[k])[m]) + noise

`gain` is the oscillators' wander. Read from the static scene alone it would absorb part of each
mover, so it is fitted together with them. Channels on separate chips wander separately, so each has
its own where the scene is strong enough. Inside this file, `z` has shape (group, row, symbol), and
the rows of a group share a gain.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from calibration._spectra import Band, band_of, energies, energy, unit
from testbed import Cube
from testbed._arrays import ComplexArray, RealArray

SLOWEST_CELLS = 0.4  # anything slower cannot be told from the static scene
_FOLLOWED_SNR = 100.0  # of the static scene in one symbol, below which its phase is mostly noise
_OWN_GAIN_SNR = 1e4  # the same on the weakest channel, for each to be followed alone
_ROUNDS = 4


@dataclass(frozen=True)
class Motion:
    """`movers` has shape (mover, channel, subcarrier), strongest first. `gain` has shape
    (channel or 1, 1, symbol), and `noise_variance` is that of each entry of `static`."""

    static: ComplexArray
    movers: ComplexArray
    velocities_mps: RealArray
    gain: ComplexArray
    noise_variance: float


def separate(cube: Cube, most: int) -> Motion:
    """Find the static scene and up to `most` movers."""
    symbols, count = Band(cube.grid.phase_rates[2]), cube.z.shape[2]
    z = cube.z.astype(np.complex128)
    gain = _first_gain(z, band_of(cube.grid), symbols)
    follow = gain is not None
    if gain is None:
        gain = np.ones((1, 1, count), complex)
    z = z.reshape(len(gain), -1, count)
    velocities = np.zeros(0)
    parts, tones = _fit(z, gain, symbols, velocities)
    while velocities.size < min(most, count // 4):
        rest = z * gain.conj() - parts @ tones
        found = _next_velocity(_apart(rest, parts) if follow else rest, symbols, velocities)
        if found is None or found[1] < 1e-10 * energy(z):
            break
        velocities = np.append(velocities, found[0])
        for _ in range(_ROUNDS):
            parts, tones = _fit(z, gain, symbols, velocities)
            movers = _apart(parts[..., 1:], parts) if follow else parts[..., 1:]
            velocities += _velocity_steps(z * gain.conj(), movers, tones, symbols)
            if follow:
                parts, tones = _fit(z, gain, symbols, velocities)
                gain = np.array([[_wander(*group, tones)] for group in zip(z, parts, strict=True)])
        parts, tones = _fit(z, gain, symbols, velocities)
    model = parts @ tones
    rest = z * gain.conj() - model
    noise = energy(rest) / max(rest.size - parts.size, 1) / count
    if follow:
        swell = np.sum(model.conj() * rest, axis=1).real / energies(model.swapaxes(1, 2))
        gain = gain * (1 + swell[:, None])
    spectra = np.moveaxis(parts, 2, 0).reshape(-1, *cube.z.shape[:2])
    order = np.argsort(-energies(spectra[1:]).sum(axis=1))
    return Motion(spectra[0], spectra[1:][order], velocities[order], gain, noise)


def _first_gain(z: ComplexArray, band: Band, symbols: Band) -> ComplexArray | None:
    """The phase of the strongest thing in the frame, if that is strong and stands still."""
    count = z.shape[2]
    shape = z[:, :, count // 2]
    for _ in range(2):
        series = np.tensordot(shape.conj(), z, 2)
        shape = z @ unit(series).conj() / count
    tone = symbols.profile(series)[1].max()
    stands = abs(series.sum()) ** 2 > 0.25 * tone
    if not stands and tone < 0.95 * count * energy(series):
        # Wide wander leaves no mean, but the direct path is still known by its range.
        stands = abs(band.strongest(shape)) < band.cell / 8
    rest = (energy(z) - energy(shape) * count) / z.size
    # Following noise makes a shape as strong as this, in a frame that holds nothing else.
    by_chance = 4 * rest * shape.size / count
    if not stands or energy(shape) <= _FOLLOWED_SNR * rest + by_chance:
        return None
    each = shape.conj()[:, None, :] @ z
    rest = (energy(z) - np.sum(energies(each[:, 0]) / (energies(shape) + 1e-300))) / z.size
    if energies(shape).min() <= _OWN_GAIN_SNR * abs(rest):
        each = each.sum(axis=0, keepdims=True)
    return unit(each)


def _fit(
    z: ComplexArray, gain: ComplexArray, symbols: Band, velocities: RealArray
) -> tuple[ComplexArray, ComplexArray]:
    """The spectra, one a column with the static scene first, and their tones, one a row."""
    tones = symbols.echo(np.append(0, velocities))
    return z @ (gain.conj().swapaxes(1, 2) * np.linalg.pinv(tones, 1e-3)), tones


def _apart(values: ComplexArray, parts: ComplexArray) -> ComplexArray:
    """What wander cannot have caused."""
    static = parts[..., 0] / np.sqrt(energies(parts[..., 0]))[:, None]
    apart: ComplexArray = values - static[:, :, None] * (static.conj()[:, None, :] @ values)
    return apart


def _next_velocity(
    rest: ComplexArray, symbols: Band, taken: RealArray
) -> tuple[float, float] | None:
    """The velocity and energy of the strongest tone that stands out, summed over all rows."""
    rows = rest.reshape(-1, rest.shape[2])
    scale = float(np.abs(rows).max()) or 1.0  # so that squares fit in single precision
    velocities, power = symbols.profile((rows / scale).astype(np.complex64), 2)
    power = power.sum(axis=0)
    distances = np.abs(velocities[:, None] - np.append(0, taken)).min(axis=1)
    best = np.argmax(power * (distances >= SLOWEST_CELLS * symbols.cell))
    usual = float(np.median(power))
    if power[best] <= usual * (1 + 5 / math.sqrt(len(rows)) + 12 / len(rows)):
        return None
    return float(velocities[best]), float(power[best] - usual) * scale**2 / rows.shape[1]


def _velocity_steps(
    z: ComplexArray, movers: ComplexArray, tones: ComplexArray, symbols: Band
) -> RealArray:
    """One Gauss-Newton step for each mover, of a quarter of a cell at most."""
    rows = movers.reshape(-1, movers.shape[2]).T
    slopes = 1j * symbols.centred_rates * tones[1:]
    slopes -= slopes @ np.linalg.pinv(tones, 1e-3) @ tones
    pull = np.sum((rows.conj() @ z.reshape(-1, z.shape[2])) * slopes.conj(), axis=1).real
    steps = pull / np.maximum(energies(rows) * energies(slopes), 1e-300)
    clipped: RealArray = np.clip(steps, -symbols.cell / 4, symbols.cell / 4)
    return clipped


def _wander(z: ComplexArray, parts: ComplexArray, tones: ComplexArray) -> ComplexArray:
    """One group's wander, with the movers' share of the static scene's phase taken out.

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

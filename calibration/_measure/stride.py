"""One frame of a walk: its static scene, and the walker's echo in each Doppler bin.

Doppler is the only axis that parts a body's limbs, and its copies in the walls, from its torso.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from calibration._signal.motion import SLOWEST_CELLS
from calibration._signal.spectra import Band, energies, energy
from testbed import Cube
from testbed.model.phase_noise import separate_static
from testbed.support.arrays import ComplexArray, RealArray

FEWEST_SYMBOLS = 8  # to tell a mover from the room
_MOST_BINS = 12  # a gait spans 0 to 3 times the torso's speed, which is 10 bins in 64 ms
_FAINTEST = 3e-3  # of the strongest bin: above the taper's sidelobes, at -31 dB
_ONE_WAY = 2.0  # chosen: a bin's power over its mirror image's, which is 1 for a vibration
_ROUNDING = 1e-11  # of the static scene's power, in single precision


@dataclass(frozen=True)
class Stride:
    """Nothing walked if there are no `echoes`.

    Attributes:
        static: Shape (channel, subcarrier), with noise of `noise_variance` in each entry.
        echoes: The strongest Doppler bins in order, shape (bin, channel, subcarrier), as noisy.
        velocity_mps: That of the strongest echo.
        spread: The share of that echo which is not one steady tone. A gliding point has none.
    """

    static: ComplexArray
    noise_variance: float
    echoes: ComplexArray
    velocity_mps: float = 0.0
    spread: float = 0.0

    @property
    def powers(self) -> RealArray:
        """Each echo's energy, less the noise's."""
        noise = self.noise_variance * self.static.size
        powers: RealArray = np.maximum(energies(self.echoes).sum(axis=1) - noise, 1e-3 * noise)
        return powers


def stride_of(cube: Cube) -> Stride:
    times_s, symbols = cube.grid.symbol_times_s, Band(cube.grid.phase_rates[2])
    count, scale = times_s.size, float(np.abs(cube.z).max()) or 1.0
    places = (times_s - times_s.min()) / (np.ptp(times_s) or 1)
    taper = np.sin(np.pi * (places * (count - 1) + 1) / (count + 1)) ** 2
    taper /= taper.sum()
    parts = separate_static(cube.z / scale, cube.grid, taper)
    static = parts.static.astype(complex)
    rows = parts.moving.reshape(-1, count) * taper.astype(cube.z.real.dtype)

    velocities, power = symbols.profile(rows, 1)
    power = power.sum(axis=0, dtype=float)
    noise = max(float(np.median(power)), _ROUNDING * energy(static), 1e-300)
    excess = (power - noise) * (velocities != 0)
    bins = excess.argsort()[::-1][:_MOST_BINS]
    by_chance = noise * (5 / math.sqrt(len(rows)) + 12 / len(rows))
    bins = bins[excess[bins] > max(by_chance, _FAINTEST * excess.max())]
    variance = noise / len(rows) * scale**2
    if not bins.size or excess[bins[0]] < _ONE_WAY * excess[-bins[0]]:
        return Stride(static * scale, variance, np.zeros((0, *static.shape), complex))

    echoes = (symbols.echo(-velocities[bins]).astype(rows.dtype) @ rows.T).astype(complex)
    series = echoes[0].conj().astype(rows.dtype) @ rows / np.linalg.norm(echoes[0])
    velocity, tone, held = _tone(series.astype(complex), taper, symbols, velocities[bins[0]])
    whole = float(np.sum(np.abs(series) ** 2 / taper))
    noises = noise / len(rows) / (taper @ taper)
    spread = max(whole - held - 2 * noises, 0) / whole
    # The taper leaves a slow walker in the mean, by as much as it leaves of that tone.
    centred = tone - taper @ tone
    walker = (rows @ centred.conj()).reshape(static.shape) / (taper @ np.abs(centred) ** 2)
    static -= walker * (taper @ tone)
    echoes = echoes.reshape(-1, *static.shape) * scale
    return Stride(static * scale, variance, echoes, velocity, spread)


def has_movers(cube: Cube) -> bool:
    return cube.grid.shape[2] >= FEWEST_SYMBOLS and bool(len(stride_of(cube).echoes))


def _tone(
    series: ComplexArray, taper: RealArray, symbols: Band, velocity: float
) -> tuple[float, ComplexArray, float]:
    """The velocity, the tone and its power that best fit a tapered series without its mean."""
    for width in (1, 1 / 8, 1 / 64):
        tried = velocity + symbols.cell * width * np.linspace(-1, 1, 17)
        tried = tried[np.abs(tried) >= SLOWEST_CELLS * symbols.cell]
        tones = symbols.echo(tried)
        powers = np.abs(tones.conj() @ series) ** 2 / (1 - np.abs(tones @ taper) ** 2 + 1e-12)
        velocity = float(tried[best := powers.argmax()])
    return velocity, tones[best], float(powers[best])

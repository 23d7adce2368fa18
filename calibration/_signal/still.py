"""The part of a frame that stands still."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from calibration._signal.spectra import band_of, energies, energy
from testbed import Cube
from testbed.support.arrays import ComplexArray, RealArray


@dataclass(frozen=True)
class Still:
    """A frame's tapered mean over its symbols, shape (channel, subcarrier).

    `trends` are its slope and curvature in time, shape (2, channel, subcarrier), scaled so that
    noise and movers put about as much into each as into the mean.
    """

    mean: ComplexArray
    trends: ComplexArray

    @cached_property
    def unrest(self) -> RealArray:
        """For each channel, about the energy that noise and movers have left in the mean."""
        # Phase noise is a trend too, but has the shape of the scene, and leaves that alone.
        common = np.sum(self.trends * self.mean.conj(), axis=2) / (energies(self.mean) + 1e-300)
        return np.asarray(energies(self.trends - common[..., None] * self.mean).max(0, initial=0))

    def times(self, factors: ComplexArray | float) -> Still:
        return Still(self.mean * factors, self.trends * factors)


def still_part(cube: Cube) -> Still:
    weights = _weights(cube.grid.symbol_times_s.tobytes()).astype(cube.z.dtype)
    flat = cube.z.reshape(-1, len(weights)) @ weights
    parts = flat.T.reshape(-1, *cube.z.shape[:2]).astype(np.complex128)
    return Still(parts[0], parts[1:])


def same_scene(first: Cube, second: Cube, within: float) -> bool:
    """Whether two frames of one session show one static scene, to `within` of its energy."""
    band, one, other = band_of(first.grid), still_part(first), still_part(second)
    aligned = band.align(other.mean, one.mean)
    scale = np.vdot(one.mean, aligned).real / (energy(one.mean) or 1)
    change = aligned - np.clip(scale, 0.9, 1.1) * one.mean  # phase noise shrinks a mean
    noise = band.noise_variance(change).sum() * band.rates.size
    allowed = 1.5 * noise + 4 * max(float(np.sum(one.unrest + other.unrest)) - noise, 0)
    return bool(energy(change) <= allowed + within * energy(one.mean))


@lru_cache(maxsize=64)  # the long prefixes fall differently as the frame starts elsewhere
def _weights(times: bytes) -> RealArray:
    times_s = np.frombuffer(times)
    count = times_s.size
    x = (times_s - (times_s.max() + times_s.min()) / 2) / (np.ptp(times_s) or 1)
    x *= count / (count + 1)
    taper = np.cos(np.pi * x) ** 2
    # Orthogonal to a constant under the taper, so that a still scene leaves no trend.
    root = np.sqrt(taper)[:, None]
    columns = root * np.linalg.qr(root * np.vander(x, min(3, count), increasing=True))[0]
    columns *= np.linalg.norm(columns[:, 0]) / np.linalg.norm(columns, axis=0)
    weights: RealArray = columns / columns[:, 0].sum()
    return weights

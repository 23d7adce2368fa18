"""The point-target model of a cube."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from testbed._arrays import ComplexArray, Seed
from testbed._axes import parameters_of, steering
from testbed._checks import check_span
from testbed.cube import Cube
from testbed.errors import InputError
from testbed.grid import Grid
from testbed.target import Target

__all__ = ["synthesize"]


def synthesize(
    grid: Grid, targets: Iterable[Target], noise_variance: float = 0.0, rng: Seed = None
) -> Cube:
    """The complex128 cube of point targets in white, circular Gaussian noise.

        z[l, n, m] = Σ amplitude · exp(2πj · (x[l]·sin(azimuth)/λ − 2·range·f[n]/c
                                              + 2·velocity·t[m]/λ)) + noise

    `noise_variance` is that of one complex sample. `rng` is a seed or a NumPy generator.
    """
    check_span("noise_variance", noise_variance, 0)
    targets = list(targets) if isinstance(targets, Iterable) else targets
    across, along, over = steering(grid, parameters_of(grid, targets))
    spatial = (across * amplitudes_of(targets))[:, None, :] * along
    antennas, subcarriers, _ = grid.shape
    z = (spatial.reshape(antennas * subcarriers, len(targets)) @ over.T).reshape(grid.shape)
    if noise_variance:
        try:
            noise = np.random.default_rng(rng).standard_normal(2 * z.size)
        except (TypeError, ValueError):
            raise InputError(
                f"rng is {rng!r}, but must be a whole number from 0 up, or a NumPy generator."
            ) from None
        noise *= math.sqrt(noise_variance / 2)
        z += noise.view(np.complex128).reshape(z.shape)
    return Cube(z, grid)


def amplitudes_of(targets: Sequence[Target]) -> ComplexArray:
    amplitudes = np.array([target.amplitude for target in targets], complex)
    for number in np.flatnonzero(~np.isfinite(amplitudes)):
        raise InputError(f"targets[{number}].amplitude is {amplitudes[number]}; give a number.")
    return amplitudes

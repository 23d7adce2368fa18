"""The point-target model of a cube."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np

from testbed.cube import Cube
from testbed.errors import InputError
from testbed.grid import Grid
from testbed.model.axes import parameters_of, steering
from testbed.model.weights import whitening
from testbed.support.arrays import ComplexArray, Seed
from testbed.support.checks import check_span
from testbed.target import Target

_MAX_SNR_DB = 300  # about the depth of double precision
_SAME_SNR_DB = 0.5  # chosen to allow for a rounded figure


def synthesize(
    grid: Grid, targets: Iterable[Target], noise_variance: float = 0.0, rng: Seed = None
) -> Cube:
    """The complex128 cube of point targets in white, circular Gaussian noise.

        z[l, n, m] = Σ amplitude · exp(2πj · (x[l]·sin(azimuth)/λ − 2·range·f[n]/c
                                              + 2·velocity·t[m]/λ)) + noise

    Args:
        grid: The axes: positions `x` in m, subcarrier offsets `f` in Hz and times `t` in s.
        targets: The echoes. One with an `snr_db` and no `amplitude` gets the amplitude that has
            this SNR in one sample, against a variance of 1 if there is no noise.
        noise_variance: That of one complex sample of weight 1.
        rng: A seed or a NumPy generator.

    Returns:
        A cube of shape `grid.shape`.
    """
    check_span("noise_variance", noise_variance, 0)
    targets = list(targets) if isinstance(targets, Iterable) else targets
    across, along, over = steering(grid, parameters_of(grid, targets))
    spatial = (across * amplitudes_of(targets, noise_variance))[:, None, :] * along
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
        drawn = noise.view(np.complex128).reshape(z.shape)
        z += drawn / whitening(grid) if grid.is_weighted else drawn
    return Cube(z, grid)


def amplitudes_of(targets: Sequence[Target], noise_variance: float = 0.0) -> ComplexArray:
    """Each target's `amplitude`, or that of its `snr_db` where the size was left at 1.

    An estimate has both, in agreement with its own noise, and keeps its amplitude. Where a
    target that has no error bars states both and they disagree, neither is chosen in silence.
    """
    amplitudes = np.array([target.amplitude for target in targets], complex)
    for number in np.flatnonzero(~np.isfinite(amplitudes)).tolist():
        raise InputError(f"targets[{number}].amplitude is {amplitudes[number]}; give a number.")
    for number, target in enumerate(targets):
        snr_db, size = target.snr_db, abs(amplitudes[number])
        if target.covariance is not None or (isinstance(snr_db, Real) and math.isnan(snr_db)):
            continue
        if math.isclose(size, 1):
            check_span(f"targets[{number}].snr_db", snr_db, -_MAX_SNR_DB, _MAX_SNR_DB)
            amplitudes[number] *= math.sqrt(noise_variance or 1) * 10 ** (snr_db / 20)
        elif noise_variance and size and not _has_bars(target):
            implied_db = 20 * math.log10(size) - 10 * math.log10(noise_variance)
            if abs(implied_db - snr_db) > _SAME_SNR_DB:
                warnings.warn(
                    f"targets[{number}] has snr_db={snr_db:g}, but its amplitude, which is used, "
                    f"gives {implied_db:.1f} dB. Give one of the two.",
                    stacklevel=3,
                )
    return amplitudes


def _has_bars(target: Target) -> bool:
    return not np.isnan([target.azimuth_std_deg, target.range_std_m, target.velocity_std_mps]).all()

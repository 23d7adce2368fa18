"""The Cramér-Rao bound: the least spread that any unbiased estimator can have."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from testbed.errors import InputError
from testbed.grid import Grid
from testbed.model import amplitudes_of
from testbed.model.axes import parameters_of
from testbed.model.manifold import information, manifold_of
from testbed.model.weights import whitened_factors
from testbed.support.arrays import RealArray
from testbed.support.checks import check_span
from testbed.support.limits import MAX_TARGETS
from testbed.target import Target

__all__ = ["Bound", "crb"]

_ROUNDING = 1e-13  # eigenvalues below this, of a matrix of order one, are double precision's noise


@dataclass(frozen=True, eq=False)
class Bound:
    """Root bounds, one entry a target.

    An entry is NaN on an axis of length one, and infinite where the cube cannot tell the value:
    for a target with no amplitude, for two in one place, or for a static one that is removed.

    Attributes:
        azimuth_std_deg: Shape (target,), in degrees.
        range_std_m: Shape (target,), in metres.
        velocity_std_mps: Shape (target,), in metres a second.
    """

    azimuth_std_deg: RealArray
    range_std_m: RealArray
    velocity_std_mps: RealArray


def crb(
    grid: Grid,
    targets: Iterable[Target],
    noise_variance: float = 1.0,
    *,
    remove_static: bool = False,
) -> Bound:
    """The bound for all the targets together, with their complex amplitudes unknown.

        CRB = σ²/2 · Re[Σᴴ Dᴴ (I − A A⁺) D Σ]⁻¹,   Σ = I₃ ⊗ diag(amplitudes)

    `A` holds the steering vectors and `D` their derivatives: Theorem 1 of Zhang et al.,
    arXiv 2405.09443.

    Args:
        grid: The axes of the cube, and its weights if it has any.
        targets: The echoes, each with an `amplitude` or an `snr_db`, as for `synthesize`.
        noise_variance: σ², that of one complex sample of weight 1.
        remove_static: Whether an unknown static scene is present as well.

    Returns:
        The root of the bound on each target's azimuth, range and velocity.
    """
    check_span("noise_variance", noise_variance, 0)
    targets = list(targets) if isinstance(targets, Iterable) else targets
    parameters = parameters_of(grid, targets)
    if len(targets) > MAX_TARGETS:
        raise InputError(f"{len(targets)} targets are past the limit of {MAX_TARGETS}.")
    manifold = manifold_of(grid)
    count, live = len(targets), list(manifold.live)
    std = np.full((3, count), np.nan)
    if not count or not live:
        return Bound(*std)

    amplitudes = amplitudes_of(targets, noise_variance)
    sizes = np.abs(amplitudes)
    # With a single antenna, say, azimuth only adds a phase, but that phase matters between targets.
    phases = np.exp(1j * (np.angle(amplitudes) + parameters @ manifold.centres))
    gram = manifold.gram(whitened_factors(manifold, parameters * manifold.scales, remove_static))
    gram /= np.prod(grid.shape)
    inverse, tangled = _invert(gram[:count, :count])
    covariance, hidden = _invert(information(gram, inverse @ gram[:count, count:], phases))

    spread = np.sqrt(covariance.diagonal() * noise_variance / 2 / np.prod(grid.shape))
    unknown = hidden.reshape(-1, count) | tangled | (sizes == 0)
    std[live] = np.where(unknown, np.inf, spread.reshape(-1, count) / np.where(sizes, sizes, 1))
    std /= manifold.scales[:, None]
    std[0] = np.degrees(std[0] / np.abs(np.cos(np.radians([t.azimuth_deg for t in targets]))))
    return Bound(*std)


def _invert(matrix: RealArray) -> tuple[RealArray, RealArray]:
    """The pseudo-inverse of a Gram matrix of order-one entries, and which columns it cannot fix."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _ROUNDING
    inverse = (vectors[:, kept] / values[kept]) @ vectors[:, kept].conj().T
    return inverse, (np.abs(vectors[:, ~kept]) ** 2).sum(axis=1) > 1e-6

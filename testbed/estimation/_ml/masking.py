"""Seeds that the leakage masks.

Projecting out the static signature removes the middle of a near mover's peak. What is left has two
lobes, a cell or so to either side, and refinement cannot cross from the wrong one. So such a seed
is placed by the exact likelihood, on a fine grid of azimuth and range.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from testbed.estimation._ml.problem import Problem
from testbed.model.manifold import Manifold
from testbed.support.arrays import ComplexArray, RealArray

_MASKED_CELLS = 2.2  # chosen: the two lobes lie within this of the leakage
_OFFSETS = (np.linspace(-1, 1, 17), np.linspace(-2.5, 2.5, 51))  # in cells; they span both lobes


def unmasked(problem: Problem, residual: ComplexArray, theta: RealArray) -> RealArray:
    """`theta`, with each seed that lies near the signature's range moved to its best place."""
    manifold, signature = problem.manifold, problem.signature
    if signature is None or not len(theta):
        return theta
    centre = problem.signature_place
    masked = np.flatnonzero(manifold.cells_apart(theta, centre)[:, 0, 1] < _MASKED_CELLS)
    if not masked.size:
        return theta
    theta = theta.copy()
    theta[masked, 1] = centre[0, 1]
    across, ranges, over = map(np.conj, manifold.factors(theta[masked], True, slopes=False))
    snapshots = over.astype(residual.dtype) @ residual.reshape(-1, over.shape[1]).T
    beams, delays = _kernels(manifold)
    beams, delays = beams * across[:, None], delays * ranges[0, :, None]
    powers = np.abs(beams @ (snapshots.reshape(len(masked), *signature.shape[1:]) @ delays)) ** 2
    lost = (np.abs(beams[:, None] @ (signature @ delays)) ** 2).sum(axis=1)
    scores = powers / np.maximum(signature[0].size - lost, 1e-3 * signature[0].size)
    best = np.unravel_index(scores.reshape(len(masked), -1).argmax(axis=1), scores.shape[1:])
    for index in {0, 1} & set(manifold.live):
        theta[masked, index] += _OFFSETS[index][best[index]] * manifold.cells[index]
    return manifold.wrap(theta)


@lru_cache(maxsize=16)
def _kernels(manifold: Manifold) -> tuple[ComplexArray, ComplexArray]:
    beams, delays = (
        np.exp(-1j * np.outer(offsets * manifold.cells[index], manifold.rates[index]))
        for index, offsets in enumerate(_OFFSETS)
    )
    return beams, delays.T

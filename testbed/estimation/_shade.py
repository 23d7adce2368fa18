"""Seeds in the shade of the leakage.

Projecting out the static signature removes the middle of a near mover's peak. What is left has two
lobes, a cell or so to either side, and refinement cannot cross from the wrong one. So such a seed
is placed by the exact likelihood, on a fine grid of azimuth and range.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from testbed._arrays import ComplexArray, RealArray
from testbed._manifold import Manifold
from testbed.estimation._problem import Problem
from testbed.estimation._spectrum import Bins, bins_of, transform

_SHADE_CELLS = 2.2
_OFFSETS = (np.linspace(-1, 1, 17), np.linspace(-2.5, 2.5, 51))  # in cells


def out_of_shade(problem: Problem, residual: ComplexArray, theta: RealArray) -> RealArray:
    """`theta`, with each seed that lies near the signature's range moved to its best place."""
    manifold, signature = problem.manifold, problem.signature
    if signature is None or not len(theta):
        return theta
    along = bins_of(manifold)[1]
    profile = np.abs(transform(signature.sum(axis=0)[..., None], (Bins(1), along, Bins(1))))
    centre = np.array([[0, along.first + along.step * profile.sum(axis=0).argmax(), 0]])
    theta = theta.copy()
    for at in np.flatnonzero(manifold.cells_apart(theta, centre)[:, 0, 1] < _SHADE_CELLS):
        theta[at, 1] = centre[0, 1]
        across, ranges, over = (f[0].conj() for f in problem.factors(theta[at : at + 1]))
        snapshot = residual.reshape(-1, over.size) @ over.astype(residual.dtype)
        planes = np.concatenate([snapshot.reshape(1, -1, ranges.size), signature])
        beams, delays = _kernels(manifold)
        maps = np.abs((beams * across) @ ((planes * ranges) @ delays)) ** 2
        left = np.maximum(snapshot.size - maps[1:].sum(axis=0), 1e-3 * snapshot.size)
        best = np.unravel_index((maps[0] / left).argmax(), left.shape)
        for index in {0, 1} & set(manifold.live):
            theta[at, index] += _OFFSETS[index][best[index]] * manifold.cells[index]
    return manifold.wrap(theta)


@lru_cache(maxsize=16)
def _kernels(manifold: Manifold) -> tuple[ComplexArray, ComplexArray]:
    beams, delays = (
        np.exp(-1j * np.outer(offsets * manifold.cells[index], manifold.rates[index]))
        for index, offsets in enumerate(_OFFSETS)
    )
    return beams, delays.T

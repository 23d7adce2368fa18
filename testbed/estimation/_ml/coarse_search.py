"""Seeds for strong targets from a corner of the cube, which costs a fraction of its FFT.

Nothing rests on them: they are refined on the whole cube, and what they miss is searched for there.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from testbed.estimation._ml.fit import Fit
from testbed.estimation._ml.fitter import Fitter
from testbed.estimation._ml.peaks import Peaks
from testbed.estimation._ml.problem import Problem, energy_of
from testbed.grid import AXIS_NAMES, Grid
from testbed.model.manifold import Manifold, manifold_of

_MIN_CUBE = 2**17  # samples; chosen: for fewer, the FFT is not what takes the time
_MIN_AXIS = 64  # samples; chosen so that half an axis still has 32 cells
_MAX_TARGETS = 12  # chosen: more would often hide each other at half the resolution
_SEED_MARGIN = 4  # times the threshold; chosen so that no seed is noise


def coarse_search(fitter: Fitter, fit: Fit, count: int | None = None) -> tuple[Fit, float | None]:
    """`fit` with the targets that stand out, if it had none. With a `count`, the noise too."""
    problem, wanted = fit.problem, _MAX_TARGETS if count is None else count
    corner = (
        None if len(fit) or problem.remove_static or problem.whole else _corner(problem.manifold)
    )
    if corner is None or wanted > _MAX_TARGETS:
        return fit, None
    z = np.ascontiguousarray(problem.z[tuple(slice(size) for size in corner.grid.shape)])
    part = Fit.empty(Problem(z, corner, problem.scale, energy_of(z), problem.floor))
    search = fitter.search(part)
    peaks = search.clear_peaks(_SEED_MARGIN * fitter.level(part), wanted)
    if not len(peaks):
        return fit, None
    theta = peaks.theta * (problem.manifold.scales / corner.scales)
    seeds = Peaks(theta, peaks.energies, peaks.mismatch)
    return fitter.grown(
        fit, seeds, drop_weak=True, warm=True
    ), search.noise_variance if count else None


@lru_cache(maxsize=16)
def _corner(manifold: Manifold) -> Manifold | None:
    grid = manifold.grid
    shape = tuple(size // 2 if size >= _MIN_AXIS else size for size in grid.shape)
    if np.prod(grid.shape) < _MIN_CUBE or shape == grid.shape or not manifold.dense:
        return None
    axes = (getattr(grid, name)[:size] for name, size in zip(AXIS_NAMES, shape, strict=True))
    corner = manifold_of(Grid(grid.carrier_hz, *axes))
    same_spans = np.allclose(
        corner.periods / corner.scales, manifold.periods / manifold.scales, 1e-2
    )
    return corner if corner.dense and same_spans else None

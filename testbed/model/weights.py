"""Steering vectors on a grid whose samples differ in noise, scaled so that the noise is white."""

from __future__ import annotations

import numpy as np

from testbed.grid import Grid
from testbed.model.manifold import Factors, Manifold
from testbed.support.arrays import RealArray


def whitened_factors(manifold: Manifold, theta: RealArray, remove_static: bool) -> Factors:
    """`manifold.factors`, times the root of each sample's weight."""
    along_weights, over_weights = manifold.grid.weights
    across, along, over = manifold.factors(theta, False)
    if remove_static:
        over = over - (over @ over_weights / over_weights.sum())[:, None]
    return across, along * np.sqrt(along_weights), over * np.sqrt(over_weights)


def whitening(grid: Grid) -> RealArray:
    """The root of each sample's weight, shape (subcarrier, symbol)."""
    sizes: RealArray = np.sqrt(np.outer(*grid.weights))
    return sizes

"""Telling a strong echo's imperfections from weak targets.

No real echo is exactly a point. It walks in range and accelerates during the frame, which leaves
misfit beside it. Errors of calibration spread it along range, at its own velocity and any azimuth.
Changes in its strength spread it along velocity, at its own range and azimuth.
"""

from __future__ import annotations

import numpy as np

from testbed._arrays import RealArray
from testbed._manifold import Manifold

# All in cells.
_BESIDE = 1.6
_RIDGE_WIDTH = 0.5
_RANGE_RIDGE, _VELOCITY_RIDGE = 4.0, 2.0  # further out, misfit falls off as sidelobes do


def misfit_reach(manifold: Manifold, places: RealArray, echoes: RealArray) -> RealArray:
    """How much of each echo's misfit can lie at each place, from 0 to 1: shape (place, echo)."""
    across, along, over = manifold.cells_apart(places, echoes).transpose(2, 0, 1)
    in_range = (over <= _RIDGE_WIDTH) / np.maximum(along / _RANGE_RIDGE, 1) ** 2
    same_place = (along <= _RIDGE_WIDTH) & (across <= _RIDGE_WIDTH)
    in_velocity = same_place / np.maximum(over / _VELOCITY_RIDGE, 1) ** 2
    beside = (along <= _BESIDE) & (over <= _BESIDE)
    reach: RealArray = np.maximum(beside, np.maximum(in_range, in_velocity))
    return reach


def is_misfit(
    manifold: Manifold, theta: RealArray, strengths: RealArray, dynamic_range: float
) -> RealArray:
    """Which components lie more than the ratio `dynamic_range` below another that reaches them."""
    limits = misfit_reach(manifold, theta, theta) * strengths / dynamic_range
    hidden: RealArray = strengths < limits.max(axis=1, initial=0)
    return hidden

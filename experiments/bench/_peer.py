"""The nearest peer: TensorLy's CP decomposition, with each factor's phase slope."""

from __future__ import annotations

import math
import warnings

import numpy as np

from testbed import Cube, Target


def parafac_targets(cube: Cube, count: int) -> list[Target]:
    """For evenly spaced axes. TensorLy runs with its own defaults."""
    from tensorly.decomposition import parafac

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        factors = parafac(cube.z, count, random_state=0).factors
    columns = [
        np.polyfit(rates, np.unwrap(np.angle(factor), axis=0), 1)[0]
        for rates, factor in zip(cube.grid.phase_rates, factors, strict=True)
    ]
    return [
        Target(math.degrees(math.asin(np.clip(sine, -1, 1))), float(range_m), float(velocity_mps))
        for sine, range_m, velocity_mps in zip(*columns, strict=True)
    ]

"""A frame's columns of the micro-Doppler pictures, the same in the view and in the report."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from experiments._output.setup import Setup
from experiments.result import FrameResult
from testbed import Target
from testbed.maps import frame_profiles
from testbed.support.arrays import RealArray

Columns = dict[int | None, RealArray]


def doppler_columns(result: FrameResult, setup: Setup, velocity_mps: RealArray) -> Columns:
    """By object, shape (time, velocity), in dB above the noise. None is the whole scene."""
    if result.cube is None:
        return {}
    columns = frame_profiles(
        result.cube,
        result.objects or (),
        velocity_mps,
        setup.doppler_columns,
        result.noise_variance,
        setup.removes_static(result),
        setup.movers(result),
        setup.reach_m and 2 * setup.reach_m,  # echoes from further off have faded
    )
    return {key: column.astype(np.float16) for key, column in columns.items()}


def weakest_db(columns: Columns, velocity_mps: RealArray, targets: Iterable[Target]) -> float:
    """The scene's level at the weakest target's velocity, which a colour scale must reach."""
    speeds = [t.velocity_mps for t in targets if math.isfinite(t.velocity_mps)]
    if not (columns and speeds):
        return math.nan
    return float(np.interp(speeds, velocity_mps, np.fmax.reduce(columns[None])).min())

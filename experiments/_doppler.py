"""A frame's column of the micro-Doppler picture, the same in the view and in the report."""

from __future__ import annotations

import numpy as np

from experiments.experiment import Experiment
from experiments.result import FrameResult
from testbed._arrays import RealArray
from testbed.maps import velocity_profile


def doppler_column(
    result: FrameResult, experiment: Experiment, velocity_mps: RealArray
) -> RealArray | None:
    if result.cube is None:
        return None
    profile_db = velocity_profile(
        result.cube,
        velocity_mps,
        noise_variance=result.noise_variance,
        remove_static=experiment.estimate.remove_static,
        movers=result.targets,
        max_range_m=2 * experiment.frame.prefix_reach_m,  # echoes from further off have faded
    )
    return profile_db.astype(np.float16)

"""One frame of a run as a cube file, on the run's time."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from experiments.result import FrameResult
from experiments.run_folder._layout import frame_path
from testbed import Cube, Flag, save_cube


def save_frame(folder: Path, result: FrameResult, ending: str, start_s: float = 0.0) -> None:
    """Nothing is written for a frame that has no cube. `start_s` is added to its times."""
    if (cube := result.cube) is None:
        return
    times_s = cube.grid.symbol_times_s + (start_s + result.time_s)
    save_cube(
        frame_path(folder, result.frame).with_suffix(f".{ending}"),
        Cube(cube.z, replace(cube.grid, symbol_times_s=times_s)),
        tx_position_m=result.tx_position_m or (0.0, 0.0),
        calibrated=Flag.UNCALIBRATED not in result.flags,
    )

"""The demo's picture: one frame before and after calibration, beside the truth."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

from experiments.result import FrameResult
from testbed.plots import plot_plan, plot_range_velocity
from testbed.support.files import create


def save_demo_figure(path: Path, uncalibrated: FrameResult, calibrated: FrameResult) -> None:
    figure = Figure(figsize=(12, 2.9), layout="constrained")
    *plans, velocities = figure.subplots(1, 3, width_ratios=(1.5, 1.5, 1))
    reach_m = 1.1 * max(target.range_m for target in calibrated.truth or ())
    results = {"Uncalibrated": uncalibrated, "Calibrated": calibrated}
    for ax, (name, result) in zip(plans, results.items(), strict=True):
        plot_plan(ax, result.targets, truth=result.truth or (), flags=result.flags)
        ax.set_adjustable("box")  # one scale for both, so that the eye can compare them
        ax.set(xlim=(-reach_m, reach_m), ylim=(-0.08 * reach_m, 1.08 * reach_m))
        ax.set_title(f"{name}: {len(result.targets)} targets")
    plans[1].legend(loc="lower right")
    if calibrated.cube is not None:
        plot_range_velocity(velocities, calibrated.cube, calibrated.targets)
    velocities.set_title("Range and velocity")
    with create(path) as file:
        figure.savefig(file, format="png", dpi=110)

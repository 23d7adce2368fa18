"""The demo's picture: one frame before and after calibration, beside the truth."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

from experiments.result import FrameResult
from testbed._files import create
from testbed.plots import plot_plan, plot_range_velocity


def save_demo_figure(path: Path, uncalibrated: FrameResult, calibrated: FrameResult) -> None:
    figure = Figure(figsize=(12, 4), layout="constrained")
    before, after, velocities = figure.subplots(1, 3, width_ratios=(1, 1, 1.1))
    for ax, result, name in (
        (before, uncalibrated, "Uncalibrated"),
        (after, calibrated, "Calibrated"),
    ):
        plot_plan(ax, result.targets, truth=result.truth or ())
        ax.set_title(f"{name}: {len(result.targets)} targets")
    # One scale for both, so that the eye can compare them.
    width = max(abs(limit) for ax in (before, after) for limit in ax.get_xlim())
    depth = max(ax.get_ylim()[1] for ax in (before, after))
    for ax in (before, after):
        ax.set(xlim=(-width, width), ylim=(ax.get_ylim()[0], depth))
    if calibrated.cube is not None:
        plot_range_velocity(velocities, calibrated.cube, calibrated.targets, remove_static=False)
    velocities.set_title("Range and velocity")
    with create(path) as file:
        figure.savefig(file, format="png", dpi=110)

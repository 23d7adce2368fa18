"""A calibration against frequency. Each plot draws on the matplotlib `Axes` that it is given."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from testbed.plots._style import GUIDE_COLOUR, TRACK_COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from calibration._calibration import Calibration
    from testbed._arrays import RealArray

__all__ = ["plot_gain", "plot_phase"]

_DASHES = ("-", "--", ":", "-.")
_MOST_LABELS = 8


def plot_gain(ax: Axes, calibration: Calibration) -> None:
    """Each channel's gain, against the mean of all."""
    _plot(ax, calibration, 20 * np.log10(np.abs(_sorted(calibration))), "Gain (dB)")


def plot_phase(ax: Axes, calibration: Calibration) -> None:
    """Each channel's phase, against the first's at the middle of the band. A slope is a delay."""
    phases = np.unwrap(np.angle(_sorted(calibration)))
    middle = phases[:, phases.shape[1] // 2, None]
    phases -= 2 * np.pi * np.rint(middle / (2 * np.pi))
    _plot(ax, calibration, np.degrees(phases), "Phase (°)")


def _sorted(calibration: Calibration) -> RealArray:
    return calibration.response[:, np.argsort(calibration.grid.subcarrier_offsets_hz)]


def _plot(ax: Axes, calibration: Calibration, curves: RealArray, label: str) -> None:
    offsets_mhz = np.sort(calibration.grid.subcarrier_offsets_hz) / 1e6
    for index, curve in enumerate(curves):
        ax.plot(
            offsets_mhz,
            curve,
            color=TRACK_COLOURS[index % len(TRACK_COLOURS)],
            linestyle=_DASHES[index % len(_DASHES)],
            label=str(index),
        )
    ax.set(xlabel="Offset from the carrier (MHz)", ylabel=label)
    ax.grid(color=GUIDE_COLOUR)
    if len(curves) <= _MOST_LABELS:
        ax.legend(title="Antenna", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)

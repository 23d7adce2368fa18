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

_DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)))
_MOST_LABELS = 16


def plot_gain(ax: Axes, calibration: Calibration) -> None:
    """Each channel's gain, against the mean of all."""
    gains_db = 20 * np.log10(np.abs(_sorted(calibration)))
    _plot(ax, calibration, gains_db, "Gain (dB)", [str(index) for index in range(len(gains_db))])


def plot_phase(ax: Axes, calibration: Calibration) -> None:
    """Each channel's phase, less the offset that the legend gives. A slope is a delay."""
    offsets_deg = calibration.phase_deg
    turned = _sorted(calibration) * np.exp(-1j * np.radians(offsets_deg))[:, None]
    phases = np.unwrap(np.angle(turned))
    phases -= 2 * np.pi * np.rint(phases[:, phases.shape[1] // 2, None] / (2 * np.pi))
    names = [f"{index}: {offset:+z.1f}°" for index, offset in enumerate(offsets_deg)]
    _plot(ax, calibration, np.degrees(phases), "Phase, less its offset (°)", names)


def _sorted(calibration: Calibration) -> RealArray:
    return calibration.response[:, np.argsort(calibration.grid.subcarrier_offsets_hz)]


def _plot(
    ax: Axes, calibration: Calibration, curves: RealArray, label: str, names: list[str]
) -> None:
    offsets_mhz = np.sort(calibration.grid.subcarrier_offsets_hz) / 1e6
    for index, curve in enumerate(curves):
        ax.plot(
            offsets_mhz,
            curve,
            color=TRACK_COLOURS[index % len(TRACK_COLOURS)],
            linestyle=_DASHES[index % len(_DASHES)],
            label=names[index].replace("-", "−"),
        )
    ax.set(xlabel="Offset from the carrier (MHz)", ylabel=label)
    ax.grid(color=GUIDE_COLOUR)
    if len(curves) <= _MOST_LABELS:
        ax.legend(
            title="Antenna",
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
            fontsize="small",
            ncols=1 + (len(curves) > 8),
        )

"""The probe's one picture."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.probing._band import decibels
from experiments.probing._bench import Readings
from experiments.probing._channels import (
    Phases,
    leakage_dbfs,
    leakages,
    phases_of,
    working_channels,
    wrapped,
)
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.plots.style import FLAG_COLOUR, RANGE, TIME, TRACK_COLOURS

_SHOWN_CELLS = (-4, 16)  # of range around the leakage; chosen to cover a room and its corridor


def draw(readings: Readings, verdict: str) -> Figure:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    figure.suptitle(
        f"{readings.versions.get('device', readings.versions['driver'])}: {verdict}",
        parse_math=False,
    )
    panels = (_spectrum, _levels, _echoes, _phases)
    for axes, panel in zip(figure.subplots(2, 2).flat, panels, strict=True):
        panel(axes, readings)
        axes.grid(alpha=0.3)
        if not axes.has_data():
            axes.text(0.5, 0.5, "Not measured", ha="center", transform=axes.transAxes)
            axes.set(xticks=[], yticks=[])
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=8, frameon=False)
    return figure


def _colour(row: int) -> str:
    return TRACK_COLOURS[row % len(TRACK_COLOURS)]


def _spectrum(axes: Axes, readings: Readings) -> None:
    axes.set(
        title="Spectrum with TX on, and off (thin)", xlabel="From the carrier (MHz)", ylabel="dBFS"
    )
    if (band := readings.band) is None:
        return
    for row, channel in enumerate(readings.experiment.radio.rx_channels):
        megahertz, colour = band.offsets_hz / 1e6, _colour(row)
        axes.plot(megahertz, band.spectrum_dbfs[row], color=colour, linewidth=0.6)
        on = (
            np.full(megahertz.size, np.nan)
            if readings.spectrum_dbfs is None
            else readings.spectrum_dbfs[row]
        )
        axes.plot(megahertz, on, color=colour, label=f"channel {channel}")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], -120))


def _levels(axes: Axes, readings: Readings) -> None:
    axes.set(title="Levels at your gains", xlabel="Channel", ylabel="dBFS")
    if readings.band is None or readings.peaks is None:
        return
    channels = readings.experiment.radio.rx_channels
    rows = np.arange(len(channels))
    for label, marker, levels in (
        ("peak", "^", decibels(readings.peaks**2)),
        ("leakage", "o", leakage_dbfs(readings)),
        ("noise", "s", readings.band.noise_dbfs),
    ):
        axes.scatter(
            rows, levels.clip(-120), c=list(map(_colour, range(rows.size))), marker=marker, zorder=3
        )
        axes.scatter([], [], color="grey", marker=marker, label=label)
    axes.axhline(0, color=FLAG_COLOUR, label="full scale")
    axes.set_xticks(rows, [str(channel) for channel in channels])
    axes.set_xlim(-0.5, 1.4 * len(channels) - 0.3)
    axes.legend(loc="lower right")


def _echoes(axes: Axes, readings: Readings) -> None:
    axes.set(title="Static echoes", xlabel=RANGE, ylabel="dB")
    if not working_channels(readings).size:
        return
    leakage, frame = leakages(readings)[0], readings.probed.frame
    delays = np.linspace(*_SHOWN_CELLS, 400) * frame.sample_rate_hz / frame.bandwidth_hz
    tapered = leakage.response.mean(axis=1) * np.blackman(leakage.cycles.size)
    levels = decibels(np.abs(tapered @ np.exp(2j * np.pi * np.outer(leakage.cycles, delays))) ** 2)
    metres = (
        (delays - delays[levels.max(axis=0).argmax()])
        / frame.sample_rate_hz
        * SPEED_OF_LIGHT_MPS
        / 2
    )
    for row, level in enumerate(levels):
        axes.plot(metres, level - levels.max(), color=_colour(row))
    axes.set(ylim=(-70, 3))


def _phases(axes: Axes, readings: Readings) -> None:
    axes.set(title="Phase about its mean", xlabel=TIME, ylabel="Degrees")
    if (phases := phases_of(readings)) is None:
        return
    rows, duration_s = working_channels(readings), readings.probed.frame.duration_s
    starts_s = np.array([taken.time_s for taken in readings.frames if taken.leakage is not None])
    times_s = starts_s[:, None] + np.linspace(0, duration_s, phases.phases_deg.shape[2])
    shown = [(times_s, phases, ".")]
    if readings.retunes:
        step_s = times_s.max() / 8
        later_s = times_s.max() + step_s * np.arange(1, len(readings.retunes) + 1)
        after = Phases.of(readings.retunes, rows, phases.reference)
        shown.append((later_s[:, None] + 0 * times_s[0], after, "x"))
        axes.axvline(times_s.max() + step_s / 2, color="grey", linestyle=":")
        axes.set_title("Phase about its mean, and after each retune (×)")
    for when_s, found, marker in shown:
        for row in rows[rows != phases.reference]:
            errors = wrapped(found.phases_deg[:, row] - phases.mean_deg[row])
            axes.plot(when_s.ravel(), errors.ravel(), marker, color=_colour(row))
    limit = max(2, *np.abs(axes.get_ylim()))
    axes.set_ylim(-limit, limit)

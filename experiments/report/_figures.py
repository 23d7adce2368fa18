"""The report's figures, at the widths of a two-column paper."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from calibration.plots import plot_gain, plot_phase
from experiments.report._digest import Digest
from testbed import Flag, plots
from testbed._axes import FIELDS
from testbed._doubt import is_doubtful
from testbed.maps import reach
from testbed.plots import _style

if TYPE_CHECKING:
    from calibration import Calibration

_COLUMN_IN, _PAGE_IN = 3.5, 7.16
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "savefig.dpi": 300,
}
_MOST_IN_LEGEND = 8
_ERRORS = {
    "azimuth_deg": "Azimuth\nerror (°)",
    "range_m": "Range\nerror (m)",
    "velocity_mps": "Velocity\nerror (m/s)",
}
_DASHES = ("-", "--", ":", "-.")


@dataclass(frozen=True)
class Picture:
    name: str
    png: bytes
    pdf: bytes


def draw_all(digest: Digest, calibration: Calibration | None) -> dict[str, Picture]:
    pictures = {}
    with matplotlib.rc_context(_STYLE):
        for name, size, draw in _planned(digest, calibration):
            figure = Figure(figsize=size, layout="constrained")
            draw(figure)
            png, pdf = io.BytesIO(), io.BytesIO()
            figure.savefig(png, format="png", metadata={"Software": None})
            figure.set_layout_engine("none")  # both files then hold the same picture
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            pictures[name] = Picture(name, png.getvalue(), pdf.getvalue())
    return pictures


def _planned(
    digest: Digest, calibration: Calibration | None
) -> Iterator[tuple[str, tuple[float, float], Callable[[Figure], None]]]:
    shape = digest.experiment.grid.shape
    axes = [name for name, length in zip(FIELDS, shape, strict=True) if length > 1]
    if digest.example is not None:
        yield "range-velocity", (_COLUMN_IN, 2.7), lambda f: _map(f, digest, by_azimuth=False)
        if shape[0] > 1:
            yield "range-azimuth", (_COLUMN_IN, 2.7), lambda f: _map(f, digest, by_azimuth=True)
    if axes and any(frame.targets or frame.truth for frame in digest.drawn):
        yield "estimates", (_PAGE_IN, 0.7 + 1.2 * len(axes)), lambda f: _over_time(f, digest, axes)
        if digest.errors:
            yield "errors", (_PAGE_IN, 0.7 + len(axes)), lambda f: _errors(f, digest, axes)
        if min(shape[:2]) > 1:
            yield "plan", (_COLUMN_IN, 2.9), lambda f: _plan(f, digest)
    if shape[2] > 1 and digest.length > 1 and np.isfinite(digest.doppler_db).any():
        yield "micro-doppler", (_COLUMN_IN, 2.9), lambda f: _doppler(f, digest)
    if calibration is not None:
        yield "calibration", (_PAGE_IN, 2.2), lambda f: _calibration(f, calibration)
    if any(frame.peak_dbfs for frame in digest.drawn):
        yield "receivers", (_PAGE_IN, 2.2), lambda f: _receivers(f, digest)


def _map(figure: Figure, digest: Digest, *, by_azimuth: bool) -> None:
    example, ax = digest.example, figure.subplots()
    assert example is not None
    assert example.cube is not None
    far_m, fast_mps = reach(example.cube.grid, [*example.targets, *(example.truth or ())])
    (plots.plot_range_azimuth if by_azimuth else plots.plot_range_velocity)(
        ax,
        example.cube,
        example.targets,
        digest.experiment.estimate.remove_static,
        max_range_m=far_m or digest.experiment.frame.prefix_reach_m,
        max_speed_mps=fast_mps,
    )
    if example.flags:  # the doubt goes wherever the figure is pasted
        ax.set_title("Flagged: " + ", ".join(example.flags), color=_style.FLAG_COLOUR)


def _over_time(figure: Figure, digest: Digest, quantities: list[str]) -> None:
    axes = figure.subplots(len(quantities), sharex=True, squeeze=False)[:, 0]
    for ax, quantity in zip(axes, quantities, strict=True):
        plots.plot_over_time(ax, digest.drawn, quantity)
        ax.set_ylabel(ax.get_ylabel().replace(", ", ",\n"))
        ax.label_outer()
    figure.align_ylabels()
    _legend(figure, axes[0], 5)


def _errors(figure: Figure, digest: Digest, quantities: list[str]) -> None:
    axes = figure.subplots(len(quantities), sharex=True, squeeze=False)[:, 0]
    for ax, quantity in zip(axes, quantities, strict=True):
        for target, points in sorted(digest.errors.items()):
            times_s = [time_s for time_s, _ in points]
            error, _, bound = np.array([v[:, FIELDS.index(quantity)] for _, v in points]).T
            colour, marker = _style.track_colour(target + 1), _style.track_marker(target + 1)
            label = f"target {target + 1}" if target < _MOST_IN_LEGEND else None
            ax.plot(times_s, error, marker, color=colour, ms=2.5, label=label)
            dash = {"marker": "_", "ms": 10} if len(points) == 1 else {}
            ax.plot(times_s, np.transpose([bound, -bound]), "--", color=colour, lw=0.8, **dash)
        ax.axhline(0, color=_style.GUIDE_COLOUR, lw=0.8, zorder=0)
        ax.set(xlabel=_style.TIME, ylabel=_ERRORS[quantity])
        ax.label_outer()
    axes[0].plot([], [], "k--", lw=0.8, label="± root Cramér-Rao bound")
    figure.align_ylabels()
    _legend(figure, axes[0], 5)


def _plan(figure: Figure, digest: Digest) -> None:
    ax = figure.subplots()
    # A flagged frame's estimates can be anywhere, and would leave the others no room.
    clean = [frame for frame in digest.drawn if not is_doubtful(frame.flags)]
    plots.plot_tracks(ax, clean or digest.drawn)
    _legend(figure, ax, 2 if digest.flags[Flag.UNCALIBRATED] or not clean else 4)


def _doppler(figure: Figure, digest: Digest) -> None:
    clean = [frame for frame in digest.drawn if not is_doubtful(frame.flags)]
    found = sorted((t for f in clean for t in f.targets), key=lambda t: abs(t.velocity_mps))
    strays = len(found) // 50  # which would stretch the axis
    _, fast_mps = reach(digest.experiment.grid, found[: len(found) - strays])
    shown = np.abs(digest.velocity_mps) <= (fast_mps or np.inf)
    ax = figure.subplots()
    plots.plot_micro_doppler(
        ax, digest.times_s, digest.velocity_mps[shown], digest.doppler_db[:, shown]
    )
    if flagged_s := [frame.time_s for frame in digest.drawn if is_doubtful(frame.flags)]:
        marks: dict[str, Any] = {"color": _style.FLAG_COLOUR, "ms": 4, "label": "flagged frame"}
        top = ax.get_xaxis_transform()
        ax.plot(flagged_s, [1.02] * len(flagged_s), "v", transform=top, clip_on=False, **marks)
        _legend(figure, ax, 1)


def _calibration(figure: Figure, calibration: Calibration) -> None:
    gain, phase = figure.subplots(1, 2)
    plot_gain(gain, calibration)
    plot_phase(phase, calibration)


def _receivers(figure: Figure, digest: Digest) -> None:
    channels = digest.experiment.radio.rx_channels
    has_drift = len(channels) > 1 and any(
        np.isfinite(f.phase_drift_deg).any() for f in digest.drawn
    )
    axes = figure.subplots(1, 1 + has_drift, squeeze=False)[0]
    panels = (
        ("peak_dbfs", "Peak level (dBFS)"),
        ("phase_drift_deg", "Drift since calibration (°)"),
    )
    times_s = [frame.time_s for frame in digest.drawn]
    for ax, (name, label) in zip(axes, panels, strict=False):
        values = np.array([getattr(f, name) or [np.nan] * len(channels) for f in digest.drawn])
        for index, channel in enumerate(channels):
            ax.plot(
                times_s,
                values[:, index],
                color=_style.track_colour(index + 1),
                ls=_DASHES[index % len(_DASHES)],
                lw=1,
                marker=_style.track_marker(index + 1) if len(times_s) < 20 else "",
                ms=3,
                label=f"channel {channel}" if len(channels) <= _MOST_IN_LEGEND else None,
            )
        ax.set(xlabel=_style.TIME, ylabel=label)
    axes[0].axhline(0, color=_style.FLAG_COLOUR, lw=1.5, label="clipping")
    axes[0].set_ylim(min(axes[0].get_ylim()[0] - 3, -30), 3)
    _legend(figure, axes[0], 5)


def _legend(figure: Figure, ax: Any, columns: int) -> None:
    handles, labels = ax.get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside upper center", ncols=columns, columnspacing=1)

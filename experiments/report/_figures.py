"""The report's figures, at the widths of a two-column paper."""

from __future__ import annotations

import io
from collections import Counter
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from experiments.report import _object_figures, _radio_figures
from experiments.report._digest import Digest
from experiments.report._layout import (
    COLUMN_IN,
    DOPPLER_DEPTH_DB,
    MOST_IN_LEGEND,
    PAGE_IN,
    Plans,
    legend,
    mark_flagged,
    stacked,
    velocities_shown,
)
from testbed import Flag, plots
from testbed.capture import is_doubtful
from testbed.maps import reach
from testbed.model.axes import FIELDS
from testbed.plots import style

if TYPE_CHECKING:
    from calibration import Calibration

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
_ERRORS = {
    "azimuth_deg": "Azimuth\nerror (°)",
    "range_m": "Range\nerror (m)",
    "velocity_mps": "Velocity\nerror (m/s)",
}


@dataclass(frozen=True)
class Picture:
    name: str
    png: bytes
    pdf: bytes
    is_wide: bool


def draw_all(digest: Digest, calibration: Calibration | None) -> dict[str, Picture]:
    pictures = {}
    with matplotlib.rc_context(_STYLE):
        for name, size, draw in planned(digest, calibration):
            figure = Figure(figsize=size, layout="constrained")
            draw(figure)
            png, pdf = io.BytesIO(), io.BytesIO()
            figure.savefig(png, format="png", metadata={"Software": None})
            figure.set_layout_engine("none")  # both files then hold the same picture
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            pictures[name] = Picture(name, png.getvalue(), pdf.getvalue(), size[0] > COLUMN_IN)
    return pictures


def planned(digest: Digest, calibration: Calibration | None) -> Plans:
    return chain(
        _of_targets(digest),
        _object_figures.planned(digest) if digest.objects.frames else (),
        _radio_figures.planned(digest, calibration),
    )


def _of_targets(digest: Digest) -> Plans:
    shape = digest.setup.grid.shape
    axes = [name for name, length in zip(FIELDS, shape, strict=True) if length > 1]
    if digest.example is not None:
        yield "range-velocity", (COLUMN_IN, 2.7), lambda f: _map(f, digest, by_azimuth=False)
        if shape[0] > 1:
            yield "range-azimuth", (COLUMN_IN, 2.7), lambda f: _map(f, digest, by_azimuth=True)
    # A body's detections are many, and say little that its object does not.
    if axes and not digest.lists_detections and any(f.targets or f.truth for f in digest.drawn):
        yield "estimates", (PAGE_IN, 0.7 + 1.2 * len(axes)), lambda f: _over_time(f, digest, axes)
        if min(shape[:2]) > 1:
            yield "plan", (COLUMN_IN, 2.9), lambda f: _plan(f, digest)
    if axes and digest.errors:
        yield "errors", (PAGE_IN, 0.7 + len(axes)), lambda f: _errors(f, digest, axes)
    if shape[2] > 1 and digest.length > 1 and np.isfinite(digest.doppler_db).any():
        size = (PAGE_IN, 2.1) if digest.objects.frames else (COLUMN_IN, 2.9)
        yield "micro-doppler", size, lambda f: _doppler(f, digest)


def _map(figure: Figure, digest: Digest, *, by_azimuth: bool) -> None:
    example, setup, ax = digest.example, digest.setup, figure.subplots()
    assert example is not None
    assert example.cube is not None
    far_m, fast_mps = reach(example.cube.grid, [*setup.framed(example), *(example.truth or ())])
    if setup.has_objects(example) and setup.room_outline_m:
        far_m = 1.1 * setup.room_reach_m
    marked = setup.marked(example)
    (plots.plot_range_azimuth if by_azimuth else plots.plot_range_velocity)(
        ax,
        example.cube,
        [target for _, target in marked],
        setup.removes_static(example),
        max_range_m=far_m or setup.reach_m,
        max_speed_mps=fast_mps,
        colours=[style.track_colour(key) for key, _ in marked] if any(dict(marked)) else None,
    )
    if example.flags:  # the flag goes wherever the figure is pasted
        ax.set_title("Flagged: " + ", ".join(example.flags), color=style.FLAG_COLOUR)


def _over_time(figure: Figure, digest: Digest, quantities: list[str]) -> None:
    axes = stacked(figure, len(quantities))
    for ax, quantity in zip(axes, quantities, strict=True):
        plots.plot_over_time(ax, digest.drawn, quantity)
        ax.set_ylabel(ax.get_ylabel().replace(", ", ",\n"))
        ax.label_outer()
    figure.align_ylabels()
    legend(figure, _named(axes[0], digest), 5)


def _named(ax: Any, digest: Digest) -> Any:
    """Without a tracker, the digest gave each estimate the number of its true target."""
    for line in () if digest.is_tracked else ax.lines:
        line.set_label(line.get_label().replace("track", "target").replace("stray", "unmatched"))
    return ax


def _errors(figure: Figure, digest: Digest, quantities: list[str]) -> None:
    axes = stacked(figure, len(quantities))
    for ax, quantity in zip(axes, quantities, strict=True):
        for target, points in sorted(digest.errors.items()):
            times_s = np.array([time_s for time_s, _, _ in points])
            error, _, bound = np.array([v[:, FIELDS.index(quantity)] for _, _, v in points]).T
            # Each point has its estimate's colour, which changes where a track breaks.
            keys = Counter(key for _, key, _ in points).most_common()
            for rank, (key, _) in enumerate(keys):
                own = [each == key for _, each, _ in points]
                label = f"target {target + 1}" + f", track {key}" * (
                    digest.is_tracked and bool(key)
                )
                look: dict[str, Any] = {"color": style.track_colour(key), "ms": 2.5}
                look["label"] = label if target < MOST_IN_LEGEND and not rank else None
                ax.plot(times_s[own], error[own], style.track_marker(key), **look)
            dash = {"marker": "_", "ms": 10} if len(points) == 1 else {}
            colour = style.track_colour(keys[0][0])
            ax.plot(times_s, np.transpose([bound, -bound]), "--", color=colour, lw=0.8, **dash)
        ax.axhline(0, color=style.GUIDE_COLOUR, lw=0.8, zorder=0)
        ax.set(xlabel=style.TIME, ylabel=_ERRORS[quantity])
        ax.label_outer()
    axes[0].plot([], [], "k--", lw=0.8, label="± root Cramér-Rao bound")
    figure.align_ylabels()
    legend(figure, axes[0], 5)


def _plan(figure: Figure, digest: Digest) -> None:
    ax = figure.subplots()
    # A flagged frame's estimates can be anywhere, and would leave the others no room.
    clean = [frame for frame in digest.drawn if not is_doubtful(frame.flags)]
    plots.plot_tracks(ax, clean or digest.drawn)
    legend(figure, _named(ax, digest), 2 if digest.flags[Flag.UNCALIBRATED] or not clean else 4)


def _doppler(figure: Figure, digest: Digest) -> None:
    ax, shown = figure.subplots(), velocities_shown(digest)
    level_db = np.concatenate(digest.doppler_db)[:, shown]
    peak_db = float(np.nanmax(level_db))
    weak_db = float(np.median(digest.weakest_db)) if digest.weakest_db else np.nan
    floor_db = style.colour_floor_db(peak_db - DOPPLER_DEPTH_DB, weak_db, 0)
    plots.plot_micro_doppler(
        ax,
        digest.doppler_times_s,
        digest.velocity_mps[shown],
        level_db,
        dynamic_range_db=peak_db - floor_db,
    )
    mark_flagged(ax, digest)
    legend(figure, ax, 1)

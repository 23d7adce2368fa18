"""The report's figures of people and vehicles."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from experiments.report._digest import Digest
from experiments.report._layout import (
    COLUMN_IN,
    DOPPLER_DEPTH_DB,
    PAGE_IN,
    Plans,
    legend,
    mark_flagged,
    stacked,
    velocities_shown,
)
from testbed import Flag, plots
from testbed.plots import style

MOST_STRIPS = 6  # as many as fit on a page
_TRACE_GAP_S = 2.0  # half a breath: a line across more would be made up


def planned(digest: Digest) -> Plans:
    log = digest.objects
    found = [each for frame in digest.drawn for each in frame.objects or ()]

    def known(name: str) -> bool:
        is_by_azimuth = name in ("x_m", "azimuth_deg")
        return any(
            math.isfinite(getattr(o, name)) and not (is_by_azimuth and o.on_arc) for o in found
        )

    if stations := digest.setup.stations:
        yield "stations", (PAGE_IN, 0.9 + 0.25 * len(stations)), digest.site.draw
    if stations or known("range_m") or any(frame.true_objects for frame in digest.drawn):
        yield "floor-plan", (COLUMN_IN, 3.7), lambda f: _floor_plan(f, digest)
    places = ["x_m", "y_m"] if known("x_m") else ["azimuth_deg", "range_m"]
    if quantities := list(filter(known, places if stations else [*places, "velocity_mps"])):
        size = (COLUMN_IN, 3.7) if known("range_m") else (PAGE_IN, 0.8 + 1.3 * len(quantities))
        yield "objects", size, lambda f: _over_time(f, digest, quantities)
    if breathers := log.longest(MOST_STRIPS, [k for k, life in log.lives.items() if life.breaths]):
        size = (PAGE_IN, 0.6 + 1.2 * len(breathers))
        yield "breathing", size, lambda f: _breathing(f, digest, breathers)
    movers = [key for key, life in log.lives.items() if life.doppler_db and life.states["moving"]]
    keys = log.longest(MOST_STRIPS, movers)
    if keys and digest.setup.grid.shape[2] > 1 and digest.length > 1:
        size = (PAGE_IN, 0.9 + 1.2 * len(keys))
        yield "object-doppler", size, lambda f: _doppler(f, digest, keys)
    if np.isfinite(list(log.gospa_m.values())).any():
        yield "gospa", (PAGE_IN, 1.7), lambda f: _gospa(f, digest)


def _floor_plan(figure: Figure, digest: Digest) -> None:
    ax, setup = figure.subplots(), digest.setup
    plots.plot_floor_plan(
        ax,
        digest.drawn,
        room_outline_m=setup.room_outline_m,
        tx_position_m=None if setup.stations else setup.experiment.array.tx_position_m,
        stations=setup.stations,
    )
    legend(figure, ax, 2 if digest.flags[Flag.UNCALIBRATED] else 3)


def _over_time(figure: Figure, digest: Digest, quantities: list[str]) -> None:
    axes = stacked(figure, len(quantities))
    short = {"x_m": "x (m)", "y_m": "y (m)", "velocity_mps": "Velocity,\napproaching (m/s)"}
    for ax, quantity in zip(axes, quantities, strict=True):
        plots.plot_objects_over_time(ax, digest.drawn, quantity)
        ax.set_ylabel(short.get(quantity, ax.get_ylabel()))
        ax.label_outer()
    figure.align_ylabels()
    legend(figure, axes[0], 2 if digest.flags[Flag.UNCALIBRATED] else 3)


def _breathing(figure: Figure, digest: Digest, keys: list[int]) -> None:
    rows = figure.subplots(len(keys), 2, squeeze=False, width_ratios=(2, 1))
    for (chest, rate), key in zip(rows, keys, strict=True):
        colour, (times_s, movement) = style.track_colour(key), digest.objects.lives[key].trace
        after = np.flatnonzero(np.diff(times_s) > _TRACE_GAP_S) + 1
        chest.plot(*np.insert([times_s, movement], after, np.nan, axis=1), color=colour, lw=0.8)
        chest.set_title(f"Object {key}", loc="left", color=colour, weight="bold")
        chest.set(
            ylabel="Chest movement", ylim=(-style.BREATH_REACH, style.BREATH_REACH), yticks=[]
        )
        own = [
            replace(f, objects=tuple(o for o in f.objects or () if o.id == key), true_objects=None)
            for f in digest.drawn
        ]
        plots.plot_objects_over_time(rate, own, "breaths_per_min")
        chest.set_xlabel(style.TIME)


def _doppler(figure: Figure, digest: Digest, keys: list[int]) -> None:
    shown, axes = velocities_shown(digest), stacked(figure, len(keys))
    for ax, key in zip(axes, keys, strict=True):
        level_db = np.full(digest.doppler_db.shape, np.nan, np.float32)
        for column, values in digest.objects.lives[key].doppler_db.items():
            level_db[column] = values
        peak_db = float(np.nanmax(level_db))
        mesh = plots.plot_micro_doppler(
            ax,
            digest.doppler_times_s,
            digest.velocity_mps[shown],
            np.concatenate(level_db)[:, shown],
            dynamic_range_db=min(DOPPLER_DEPTH_DB, max(peak_db, 10)),  # down to the noise at most
            colorbar=False,
        )
        figure.colorbar(mesh, ax=ax, label="dB against\nits peak", pad=0.01, aspect=12)
        torso = [
            (frame.time_s, each.velocity_mps)
            for frame in digest.drawn
            for each in frame.objects or ()
            if each.id == key and each.state != "unseen"
        ]
        times_s, velocity_mps = np.reshape(torso, (-1, 2)).T
        plots.mark_torso(ax, times_s, velocity_mps, key)
        ax.set_title(f"Object {key}", loc="left", color=style.track_colour(key), weight="bold")
        ax.set_ylabel(ax.get_ylabel().replace(", ", ",\n"))
        ax.label_outer()
    mark_flagged(axes[0], digest)


def _gospa(figure: Figure, digest: Digest) -> None:
    ax, log = figure.subplots(), digest.objects
    gospa_m = [log.gospa_m.get(column, math.nan) for column in range(digest.times_s.size)]
    ax.plot(digest.times_s, gospa_m, "k.-", lw=0.8, ms=3)  # broken where the truth has a gap
    one_m = log.scorer.score().cutoff_m / math.sqrt(2)
    ax.axhline(one_m, color=style.WALL_COLOUR, ls=":", lw=0.8, label="one miss or false object")
    ax.set(xlabel=style.TIME, ylabel="GOSPA (m)", ylim=(0, 1.1 * ax.get_ylim()[1]))
    legend(figure, ax, 1)

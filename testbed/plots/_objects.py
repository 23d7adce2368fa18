"""People and vehicles: on the floor plan, over time, and each one's micro-Doppler."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from testbed.capture import Flag, is_doubtful
from testbed.cube import Cube
from testbed.errors import InputError
from testbed.geometry import Station
from testbed.maps import frame_profiles, picture_columns, reach, spread_times, velocity_axis
from testbed.model.plan import arc_centre, object_outline, station_wedge
from testbed.objects import TrackedObject, TrueObject
from testbed.plots import style
from testbed.plots._maps import plot_micro_doppler
from testbed.plots._targets import finish_plan, shade_flagged
from testbed.support.arrays import RealArray
from testbed.support.checks import check_choice
from testbed.target import Target

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh

_LABELS = {
    "x_m": style.ACROSS,
    "y_m": style.AHEAD,
    **style.LABELS,
    "breaths_per_min": "Breaths a minute",
}
_BARS = {"x_m": "x_std_m", "y_m": "y_std_m", "breaths_per_min": "breaths_std_per_min"}
_WEDGE_M = 0.45
_ELLIPSES = 5  # along each trail; chosen, since more hide it
_TRUTH: dict[str, Any] = {"color": "black", "ls": "--", "lw": 0.8, "zorder": 4}
_STILL: dict[str, Any] = {"marker": "o", "ms": 7, "mew": 0, "ls": "", "alpha": 0.3, "zorder": 1}
_UNSEEN: dict[str, Any] = {"ms": 3, "mfc": "white", "mew": 0.5, "ls": ":", "lw": 0.6}


class Moment(Protocol):
    """What these plots read from one frame. The results of a run or a replay fit."""

    @property
    def time_s(self) -> float: ...
    @property
    def flags(self) -> Sequence[Flag]: ...
    @property
    def objects(self) -> Sequence[TrackedObject] | None: ...
    @property
    def true_objects(self) -> Sequence[TrueObject] | None: ...
    @property
    def cube(self) -> Cube | None: ...
    @property
    def noise_variance(self) -> float: ...


def plot_floor_plan(
    ax: Axes,
    frames: Iterable[Moment],
    *,
    room_outline_m: ArrayLike | None = None,
    tx_position_m: tuple[float, float] | None = None,
    stations: Sequence[Station] = (),
) -> None:
    """Draw each object's trail from above, with 95% error ellipses along it and its id at the end.

    True paths are dashed, and predictions hollow. An object whose azimuth is not known is arcs.

    Args:
        ax: Where to draw.
        frames: The results of a run or a replay with objects. They are read once.
        room_outline_m: The room's corners in order, shape (corner, 2).
        tx_position_m: Where the TX antenna stands, as (x, y).
        stations: A site's, to draw in the place of the array.
    """
    paths = _Paths(frames)
    if room_outline_m is not None and np.size(room_outline_m):
        corners = np.asarray(room_outline_m, float)
        if corners.ndim != 2 or corners.shape[1] != 2:
            raise InputError(f"room_outline_m has shape {corners.shape}, but needs rows of x, y.")
        ax.plot(*np.vstack([corners, corners[0]]).T, color=style.WALL_COLOUR, lw=2, label="walls")
    for path, look in paths.styled():
        _draw_object(ax, [each for _, each in path], look, stations)
    paths.name_states(ax)
    for index, true in enumerate(paths.truth.values()):
        x, y = (_true_values(true, name) for name in ("x_m", "y_m"))
        _draw_truth(ax, x, y, is_named=not index)
        ax.plot(x[np.isfinite(x)][-1], y[np.isfinite(x)][-1], "k+", zorder=4)
    if tx_position_m is not None:
        ax.plot(*tx_position_m, "k*", ms=6, label="TX", zorder=3)
    for index, station in enumerate(stations):
        wedge: dict[str, Any] = {"color": style.STATUS_COLOURS["used"], "alpha": 0.6, "lw": 0}
        ax.fill(*station_wedge(station, _WEDGE_M), label=None if index else "station", **wedge)
        x_m, y_m = station.to_floor([0, 1.7 * _WEDGE_M])
        ax.text(x_m, y_m, station.name, ha="center", va="center", parse_math=False, zorder=6)
    finish_plan(ax, is_site=bool(stations))


def _draw_object(
    ax: Axes, found: list[TrackedObject], look: dict[str, Any], stations: Sequence[Station]
) -> None:
    colour = look["color"]
    is_placed = np.array([arc_centre(each, stations) is None for each in found])
    x, y = np.where(is_placed, np.transpose([(each.x_m, each.y_m) for each in found]), np.nan)
    _draw_states(ax, x, y, found, look)
    for index in {round(at) for at in np.linspace(len(found) - 1, 0, _ELLIPSES)}:
        line, is_unseen = object_outline(found[index], stations), found[index].state == "unseen"
        edge: dict[str, Any] = {"ls": ":" if is_unseen else "-", "lw": 0.5}
        if is_placed[index]:
            ax.fill(*line, fc=(colour, 0 if is_unseen else 0.1), ec=(colour, 0.6), **edge)
        else:
            ax.plot(*line, color=colour, ls=edge["ls"], lw=1.2 if index == len(found) - 1 else 0.5)
    end = x[-1], y[-1]
    if is_placed[-1]:
        fill, rim = ("white", colour) if found[-1].state == "unseen" else (colour, "white")
        ax.plot(*end, look["marker"], mfc=fill, mec=rim, ms=7, zorder=5)
    else:
        x, y = object_outline(found[-1], stations)
        end = x[x.size // 2], y[y.size // 2]
    name: dict[str, Any] = {"textcoords": "offset points", "weight": "bold", "zorder": 6}
    name["bbox"] = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": colour, "lw": 0.6}
    ax.annotate(str(found[-1].id), end, (7, 5), **name)


def _draw_states(
    ax: Axes, x: RealArray, y: RealArray, found: list[TrackedObject], look: dict[str, Any]
) -> None:
    """What was seen is a line, with a halo where it was still. Predictions are hollow."""
    states = np.array([each.state for each in found])
    ax.plot(x, np.where(states == "unseen", np.nan, y), **look)
    for state, own in (("still", _STILL), ("unseen", _UNSEEN)):
        if state in states:
            unnamed: dict[str, Any] = {**look, **own, "label": None}
            ax.plot(x, np.where(states == state, y, np.nan), **unnamed)


def _draw_truth(ax: Axes, x: ArrayLike, y: RealArray, *, is_named: bool) -> None:
    """A line that breaks at the truth's gaps, with a dot where one frame stands alone."""
    is_known = np.pad(np.isfinite(y), 1)
    is_alone = is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]
    dots: dict[str, Any] = {"marker": ".", "ms": 2, "markevery": is_alone.tolist()}
    if is_known.any():
        ax.plot(x, y, label="truth" if is_named else None, **dots, **_TRUTH)


def plot_objects_over_time(ax: Axes, frames: Iterable[Moment], quantity: str = "range_m") -> None:
    """Draw each object against time, and the truth dashed. Bands are 95% error bars.

    Args:
        ax: Where to draw.
        frames: The results of a run or a replay with objects. They are read once.
        quantity: `"x_m"`, `"y_m"`, `"azimuth_deg"`, `"range_m"`, `"velocity_mps"` or
            `"breaths_per_min"`.
    """
    check_choice("quantity", quantity, _LABELS)
    paths = _Paths(frames)
    for path, look in paths.styled():
        times_s, found = np.array([time_s for time_s, _ in path]), [each for _, each in path]
        values = np.array([getattr(each, quantity) for each in found])
        if quantity == "breaths_per_min":  # only the still have one
            ax.plot(times_s, values, **look)
        else:
            lacks_azimuth = [o.on_arc and quantity in ("x_m", "y_m", "azimuth_deg") for o in found]
            _draw_states(ax, times_s, np.where(lacks_azimuth, np.nan, values), found, look)
        if quantity in _BARS:
            band = 1.96 * np.array([getattr(each, _BARS[quantity]) for each in found])
            ax.fill_between(times_s, values - band, values + band, fc=(look["color"], 0.18))
    paths.name_states(ax)
    for index, true in enumerate(paths.truth.values()):
        times_s = np.array([time_s for time_s, _ in true])
        _draw_truth(ax, times_s, _true_values(true, quantity), is_named=not index)
    shade_flagged(ax, paths.flagged_s)
    ax.set(xlabel=style.TIME, ylabel=_LABELS[quantity])


def plot_object_doppler(
    ax: Axes,
    frames: Iterable[Moment],
    object_id: int,
    *,
    max_speed_mps: float | None = None,
    dynamic_range_db: float = 40.0,
    colorbar: bool = True,
) -> QuadMesh:
    """Draw one object's micro-Doppler, with the time within frames, and its torso's speed.

    Args:
        ax: Where to draw.
        frames: The results of a run or a replay with objects, with their cubes. They are read once.
        object_id: Whose.
        max_speed_mps: How far the axis goes each way. By default it fits the object's echoes.
        dynamic_range_db: How far below the peak the colours reach.
        colorbar: Whether to add the scale.

    Returns:
        The picture, in dB against its peak.
    """
    times_s, columns, torso_mps, fastest_mps = [], [], [], []
    axis_mps: RealArray | None = None
    for frame in frames:
        objects, cube = _objects_of(frame), frame.cube
        own = next((each for each in objects if each.id == object_id), None)
        if own is None or cube is None:
            continue
        if axis_mps is None:
            grid, axis_mps = cube.grid, velocity_axis(cube.grid, max_speed_mps)
        count, has_time = picture_columns(grid), grid.shape[2] > 1
        profiles = frame_profiles(cube, objects, axis_mps, count, frame.noise_variance, has_time)
        times_s.append(frame.time_s)
        columns.append(profiles[object_id])
        torso_mps.append(math.nan if own.state == "unseen" else own.velocity_mps)
        fastest_mps.append(max((abs(echo.velocity_mps) for echo in own.echoes), default=0))
    if axis_mps is None:
        raise InputError(f"No frame holds both a cube and an object with the id {object_id!r}.")
    _, fitting_mps = reach(grid, [Target(0, 0, float(np.percentile(fastest_mps, 95)))])
    shown = ~(np.abs(axis_mps) > (max_speed_mps or fitting_mps or math.inf))
    mesh = plot_micro_doppler(
        ax,
        spread_times(np.array(times_s), count),
        axis_mps[shown],
        np.concatenate(columns)[:, shown],
        dynamic_range_db=dynamic_range_db,
        colorbar=colorbar,
    )
    mark_torso(ax, times_s, torso_mps, object_id)
    return mesh


def mark_torso(ax: Axes, times_s: ArrayLike, velocity_mps: ArrayLike, object_id: int) -> None:
    look: dict[str, Any] = {"color": style.track_colour(object_id), "mec": "white", "mew": 0.4}
    look |= {"marker": style.track_marker(object_id), "ms": 3, "ls": "", "label": "torso"}
    look["markevery"] = math.ceil(np.size(times_s) / style.MOST_TORSO_DOTS) or 1
    ax.plot(times_s, velocity_mps, scalex=False, scaley=False, **look)


class _Paths:
    """A run's objects by id, read in one pass so that no cube is kept."""

    def __init__(self, frames: Iterable[Moment]) -> None:
        self.found: dict[int, list[tuple[float, TrackedObject]]] = defaultdict(list)
        self.truth: dict[int, list[tuple[float, TrueObject | None]]] = defaultdict(list)
        self.flagged_s: list[float] = []
        self.uncalibrated = False
        before: set[int] = set()
        listed: set[int] = set()
        for frame in frames:
            for each in _objects_of(frame):
                if each.id in self.found and each.id not in listed:  # no line crosses its absence
                    self.found[each.id].append((frame.time_s, TrackedObject(id=each.id)))
                light = replace(each, echoes=(), breath_trace=None)
                self.found[each.id].append((frame.time_s, light))
            listed = {each.id for each in _objects_of(frame)}
            now = {true.id: true for true in frame.true_objects or ()}
            for key in sorted(before | now.keys()):  # None marks where a gap begins
                self.truth[key].append((frame.time_s, now.get(key)))
            before = set(now)
            self.flagged_s += [frame.time_s] * is_doubtful(frame.flags)
            self.uncalibrated |= Flag.UNCALIBRATED in frame.flags

    def name_states(self, ax: Axes) -> None:
        states = {each.state for path in self.found.values() for _, each in path}
        if "still" in states:
            ax.plot([], [], color="grey", label="still", **_STILL)
        if "unseen" in states:
            ax.plot([], [], color="grey", marker="o", label="unseen", **_UNSEEN)

    def styled(self) -> Iterator[tuple[list[tuple[float, TrackedObject]], dict[str, Any]]]:
        longest = sorted(self.found, key=lambda key: -len(self.found[key]))
        for key, path in sorted(self.found.items()):
            label = f"object {key}" + ", uncalibrated" * self.uncalibrated
            look = {"color": style.track_colour(key), "marker": style.track_marker(key)}
            named = key in longest[: len(style.TRACK_COLOURS)]
            yield path, {**look, "ms": 2, "lw": 1, "label": label if named else None}


def _objects_of(frame: Moment) -> Sequence[TrackedObject]:
    if frame.objects is None:
        raise InputError("These results hold no objects. Run or replay with objects=True.")
    return frame.objects


def _true_values(path: list[tuple[float, TrueObject | None]], quantity: str) -> RealArray:
    return np.array([math.nan if true is None else _true_value(true, quantity) for _, true in path])


def _true_value(true: TrueObject, quantity: str) -> float:
    range_m = math.hypot(true.x_m, true.y_m)
    return {
        "x_m": true.x_m,
        "y_m": true.y_m,
        "azimuth_deg": math.degrees(math.atan2(true.x_m, true.y_m)),
        "range_m": range_m,
        "breaths_per_min": true.breaths_per_min or math.nan,
        "velocity_mps": -(true.x_m * true.vx_mps + true.y_m * true.vy_mps) / (range_m or math.nan),
    }[quantity]

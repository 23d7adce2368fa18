"""Maps, with the estimates marked on them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from testbed._arrays import RealArray
from testbed._checks import check_span
from testbed.cube import Cube
from testbed.errors import InputError
from testbed.maps import compute_maps, reach
from testbed.plots import _style
from testbed.target import Target

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh


class MapOptions(TypedDict, total=False):
    max_range_m: float | None
    max_speed_mps: float | None
    dynamic_range_db: float
    colorbar: bool


def plot_range_velocity(
    ax: Axes,
    cube: Cube,
    targets: Iterable[Target] = (),
    remove_static: bool = False,
    **options: Unpack[MapOptions],
) -> QuadMesh:
    """Draw power over velocity and range, with `targets` ringed.

    The axes close in on the targets, unless `max_range_m` or `max_speed_mps` is given. The other
    options are `dynamic_range_db` (50) and `colorbar` (True).
    """
    return _plot_map(ax, cube, list(targets), remove_static, "velocity_mps", **options)


def plot_range_azimuth(
    ax: Axes,
    cube: Cube,
    targets: Iterable[Target] = (),
    remove_static: bool = False,
    **options: Unpack[MapOptions],
) -> QuadMesh:
    """Draw power over azimuth and range, at each pixel's strongest velocity.

    The options are those of `plot_range_velocity`, with a `dynamic_range_db` of 30.
    """
    options.setdefault("dynamic_range_db", 30.0)
    return _plot_map(ax, cube, list(targets), remove_static, "azimuth_deg", **options)


def plot_micro_doppler(
    ax: Axes,
    times_s: ArrayLike,
    velocity_mps: ArrayLike,
    power_db: ArrayLike,
    *,
    dynamic_range_db: float = 40.0,
    colorbar: bool = True,
) -> QuadMesh:
    """Draw velocity against time from each frame's `velocity_profile`. NaN stays blank."""
    times, velocities, power = (np.asarray(a, float) for a in (times_s, velocity_mps, power_db))
    if power.shape != (times.size, velocities.size) or not power.size:
        raise InputError(
            f"power_db has shape {power.shape}, but needs one row for each of {times.size} times "
            f"and one column for each of {velocities.size} velocities."
        )
    mesh = _draw_power(ax, times, velocities, power.T, dynamic_range_db)
    ax.set_xlabel(_style.TIME)
    _label(ax.yaxis, "velocity_mps", velocities)
    return _with_colorbar(ax, mesh, colorbar)


def _plot_map(
    ax: Axes,
    cube: Cube,
    targets: Sequence[Target],
    remove_static: bool,
    across: str,
    *,
    max_range_m: float | None = None,
    max_speed_mps: float | None = None,
    dynamic_range_db: float = 50.0,
    colorbar: bool = True,
) -> QuadMesh:
    far_m, fast_mps = reach(cube.grid, targets)
    by_velocity = across == "velocity_mps"
    maps = compute_maps(
        cube,
        remove_static=remove_static,
        movers=targets,
        max_range_m=far_m if max_range_m is None else max_range_m,
        max_speed_mps=fast_mps if max_speed_mps is None and by_velocity else max_speed_mps,
    )
    power_db = maps.range_velocity_db if by_velocity else maps.range_azimuth_db
    mesh = _draw_power(ax, getattr(maps, across), maps.range_m, power_db, dynamic_range_db)
    _label(ax.xaxis, across, getattr(maps, across))
    _label(ax.yaxis, "range_m", maps.range_m)
    if targets:
        x, y = np.nan_to_num([(getattr(t, across), t.range_m) for t in targets]).T
        # White inside black shows on any colour of the map.
        for colour, width, label in (("black", 2.6, None), ("white", 1.2, "estimate")):
            ring: dict[str, Any] = {"ms": 9, "mfc": "none", "mec": colour, "mew": width}
            ax.plot(x, y, "o", label=label, scalex=False, scaley=False, **ring)
    return _with_colorbar(ax, mesh, colorbar)


def _draw_power(
    ax: Axes, x: RealArray, y: RealArray, power_db: RealArray, dynamic_range_db: float
) -> QuadMesh:
    check_span("dynamic_range_db", dynamic_range_db, 1e-3)
    known = power_db[np.isfinite(power_db)]
    peak_db = known.max() if known.size else 0.0
    x_edges, y_edges = _edges(x), _edges(y)
    ax.set(xlim=(x_edges[0], x_edges[-1]), ylim=(y_edges[0], y_edges[-1]))
    return ax.pcolormesh(
        x_edges,
        y_edges,
        power_db - peak_db,
        vmin=-dynamic_range_db,
        vmax=0,
        cmap=_style.COLOUR_MAP,
        rasterized=True,  # or a PDF holds each pixel as a polygon
    )


def _edges(centres: RealArray) -> RealArray:
    if centres.size == 1 or centres[0] == centres[-1]:
        return np.asarray(np.nan_to_num(centres[0]) + np.linspace(-0.5, 0.5, centres.size + 1))
    inner = (centres[:-1] + centres[1:]) / 2
    return np.concatenate([[2 * centres[0] - inner[0]], inner, [2 * centres[-1] - inner[-1]]])


def _label(axis: Any, name: str, values: RealArray) -> None:
    if np.isnan(values).all():
        axis.set_ticks([])
        axis.set_label_text(_style.MISSING[name])
    else:
        axis.set_label_text(_style.LABELS[name])


def _with_colorbar(ax: Axes, mesh: QuadMesh, wanted: bool) -> QuadMesh:
    if wanted:
        ax.figure.colorbar(mesh, ax=ax, label="Power against the peak (dB)")
    return mesh

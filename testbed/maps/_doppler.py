"""Micro-Doppler: a frame's power at each velocity, for the whole scene and for each object."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from testbed.cube import Cube
from testbed.grid import Grid
from testbed.maps._spectra import (
    noise_level_db,
    pooled_db,
    power_maps,
    prepared,
    range_span,
    sample_points,
    steering_rows,
    taper_gain_db,
    velocity_span,
)
from testbed.model.axes import resolution
from testbed.objects import TrackedObject
from testbed.support.arrays import RealArray
from testbed.target import Target

_LOBE_CELLS = 2.0  # from the peak of a Hann window's main lobe to its first null
_LIMB_MPS2 = 10.0  # about the acceleration of a walker's shin
_BRIEF_S = 0.02  # a limb hardly changes its speed within a frame this short
_FEWEST_SYMBOLS, _MAX_COLUMNS = 8, 64  # in a window, and in a frame


def velocity_axis(grid: Grid, max_speed_mps: float | None = None) -> RealArray:
    """Velocities for `velocity_profile`, four to a resolution cell.

    Args:
        grid: That of the frames.
        max_speed_mps: How far the axis goes each way: by default 128 cells, and never past the
            unambiguous span.

    Returns:
        Increasing velocities in m/s, or one NaN for a grid of one symbol.
    """
    return sample_points(*velocity_span(grid, max_speed_mps), resolution(grid)[2] / 2, 1).ravel()


def velocity_profile(
    cube: Cube,
    velocity_mps: RealArray,
    *,
    noise_variance: float = math.nan,
    remove_static: bool = False,
    movers: Iterable[Target] = (),
    max_range_m: float | None = None,
) -> RealArray:
    """One column of a micro-Doppler picture: the power at each velocity's strongest range.

    Args:
        cube: Shape (antenna, subcarrier, symbol).
        velocity_mps: Where to evaluate it, as from `velocity_axis`.
        noise_variance: Of one sample of the cube. If it is unknown, the median level is used.
        remove_static, movers, max_range_m: As for `compute_maps`.

    Returns:
        One level for each velocity, in dB above the noise.
    """
    _, level_db = levels(cube, velocity_mps, noise_variance, remove_static, movers, max_range_m)
    return np.asarray(level_db.max(axis=0))


def column_times(grid: Grid) -> tuple[RealArray, float]:
    """The middles of a frame's short windows, on its own time, and their length.

    A window is as long as an accelerating limb stays within its main lobe, and at most two thirds
    of the frame. They overlap by three quarters.
    """
    times_s = grid.symbol_times_s
    middle_s, span_s = (times_s.min() + times_s.max()) / 2, float(np.ptp(times_s))
    if times_s.size < 2 * _FEWEST_SYMBOLS:
        return np.array([middle_s]), math.inf
    limb_s = math.sqrt(grid.wavelength_m / _LIMB_MPS2)
    window_s = min(2 / 3 * span_s, max(limb_s, _FEWEST_SYMBOLS * span_s / times_s.size))
    count = min(1 + round(4 * (span_s - window_s) / window_s), _MAX_COLUMNS)
    return middle_s + np.linspace(-0.5, 0.5, count) * (span_s - window_s), window_s


def micro_doppler(
    cube: Cube,
    velocity_mps: RealArray,
    *,
    noise_variance: float = math.nan,
    remove_static: bool = True,
    max_range_m: float | None = None,
) -> tuple[RealArray, RealArray]:
    """A frame's spectrogram: several columns, which follow the limbs within the frame.

    Args:
        cube: Shape (antenna, subcarrier, symbol).
        velocity_mps: Where to evaluate it, as from `velocity_axis`.
        noise_variance: Of one sample of the cube. If it is unknown, the median level is used.
        remove_static, max_range_m: As for `compute_maps`.

    Returns:
        The columns' times, on the cube's own, and the power at each velocity's strongest range.
        That has shape (time, velocity), in dB above the noise.
    """
    columns = column_times(cube.grid)
    _, level_db = levels_over_time(
        cube, velocity_mps, noise_variance, remove_static, (), max_range_m, columns
    )
    return columns[0], level_db.max(axis=1)


def levels_over_time(
    cube: Cube,
    velocity_mps: RealArray,
    noise_variance: float,
    remove_static: bool,
    movers: Iterable[Target],
    max_range_m: float | None,
    columns: tuple[RealArray, float],
) -> tuple[RealArray, RealArray]:
    """As `levels`, for each of `column_times`: shape (time, range, velocity).

    The static scene is taken out of the whole frame first, so its notch stays narrow. A window
    that has lost all its symbols is NaN.
    """
    grid, (middles_s, window_s) = cube.grid, columns
    ranges = sample_points(*range_span(grid, max_range_m), resolution(grid)[1], 1).ravel()
    z, tapers, scale_db = prepared(cube, remove_static and grid.shape[2] > 1, movers)
    profiles = steering_rows(ranges, grid.phase_rates[1], tapers[1]) @ z.astype(np.complex64)
    level_db = np.full((middles_s.size, ranges.size, np.size(velocity_mps)), np.nan)
    for column, middle_s in zip(level_db, middles_s, strict=True):
        places = (grid.symbol_times_s - middle_s) / window_s
        if (inside := np.abs(places) < 0.5).any():
            taper = np.cos(np.pi * places[inside]) ** 2 if window_s < math.inf else tapers[2]
            taper = taper / taper.sum()
            dopplers = steering_rows(np.ravel(velocity_mps), grid.phase_rates[2][inside], taper)
            power = np.mean(np.abs(profiles[..., inside] @ dopplers.T) ** 2, axis=0)
            power_db = 10 * np.log10(np.maximum(power, 1e-30)) + scale_db
            gain_db = taper_gain_db([*tapers[:2], taper])
            column[:] = power_db - noise_level_db(power_db, gain_db, noise_variance)
    return ranges, level_db


def picture_columns(grid: Grid) -> int:
    """How many columns a frame gets in a picture of a whole run."""
    return 1 if np.ptp(grid.symbol_times_s) < _BRIEF_S else column_times(grid)[0].size


def frame_profiles(
    cube: Cube,
    objects: Sequence[TrackedObject],
    velocity_mps: RealArray,
    count: int,
    noise_variance: float,
    remove_static: bool,
    movers: Iterable[Target] = (),
    max_range_m: float | None = None,
) -> dict[int | None, RealArray]:
    """A frame's `count` columns, shape (time, velocity), by object; None is the whole scene."""
    given = (cube, velocity_mps, noise_variance, remove_static, movers, max_range_m)
    if count == 1:
        ranges_m, level_db = levels(*given)
        level_db = level_db[None]
    else:  # a frame that has lost symbols keeps the count of the others
        times_s, window_s = column_times(cube.grid)
        middles_s = np.linspace(times_s[0], times_s[-1], count)
        ranges_m, level_db = levels_over_time(*given, (middles_s, window_s))
    shares = [share_out(ranges_m, each, velocity_mps, cube.grid, objects) for each in level_db]
    own = {each.id: np.array([share[each.id] for share in shares]) for each in objects}
    return {None: level_db.max(axis=1), **own}  # type: ignore[dict-item]


def spread_times(times_s: RealArray, count: int) -> RealArray:
    """Times for `count` columns a frame, which fill the time from one frame to the next."""
    if times_s.size < 2:
        return np.repeat(times_s, count)
    steps_s = np.diff(times_s)
    own_s = np.minimum(np.r_[steps_s[0], steps_s], np.r_[steps_s, steps_s[-1]])
    return np.ravel(times_s[:, None] + own_s[:, None] * ((np.arange(count) + 0.5) / count - 0.5))


def object_profiles(
    cube: Cube,
    objects: Sequence[TrackedObject],
    velocity_mps: RealArray,
    *,
    noise_variance: float = math.nan,
) -> dict[int, RealArray]:
    """Each object's column of a micro-Doppler picture: the moving power at the object's range.

    Where two objects share a range cell, each velocity goes to the one with the nearer echo.

    Args:
        cube: Shape (antenna, subcarrier, symbol). Its static scene is left out.
        objects: All of the frame's, with their `echoes`.
        velocity_mps: Where to evaluate it, as from `velocity_axis`.
        noise_variance: Of one sample of the cube. If it is unknown, the median level is used.

    Returns:
        By id, one level for each velocity in dB above the noise, and 0 where another object has it.
    """
    ranges_m, level_db = levels(cube, velocity_mps, noise_variance, cube.grid.shape[2] > 1)
    return share_out(ranges_m, level_db, velocity_mps, cube.grid, objects)


def levels(
    cube: Cube,
    velocity_mps: RealArray,
    noise_variance: float,
    remove_static: bool,
    movers: Iterable[Target] = (),
    max_range_m: float | None = None,
) -> tuple[RealArray, RealArray]:
    """Ranges half a cell apart, and the level above noise at each (range, velocity)."""
    grid = cube.grid
    ranges = sample_points(*range_span(grid, max_range_m), resolution(grid)[1], 1).T
    velocities = np.reshape(velocity_mps, (-1, 1))
    z, tapers, scale_db = prepared(cube, remove_static, movers)
    power, _ = power_maps(z, grid, tapers, np.zeros((1, 1)), ranges, velocities)
    power_db = pooled_db(power, ranges, velocities) + scale_db
    floor_db = noise_level_db(power_db, taper_gain_db(tapers), noise_variance)
    return ranges.ravel(), power_db - floor_db


def share_out(
    ranges_m: RealArray,
    level_db: RealArray,
    velocity_mps: RealArray,
    grid: Grid,
    objects: Sequence[TrackedObject],
) -> dict[int, RealArray]:
    """Split what `levels` gave among the objects."""
    _, cell_m, cell_mps = resolution(grid)
    at_m = np.array([brightest_point(each).range_m for each in objects])
    # For each object, the velocity cells from each velocity to its nearest echo.
    gaps = np.full((len(objects), len(velocity_mps)), np.inf)
    for row, each in zip(gaps, objects, strict=True):
        for echo in each.echoes:
            np.fmin(row, np.abs(velocity_mps - echo.velocity_mps) / cell_mps, out=row)
    profiles = {}
    for each, here_m, own in zip(objects, at_m, gaps, strict=True):
        near = np.abs(ranges_m - here_m) <= cell_m
        profile_db = level_db[near if near.any() else slice(None)].max(axis=0)
        beside = ~(np.abs(at_m - here_m) > (1 + _LOBE_CELLS) * cell_m)  # unknown ranges too
        nearest = gaps[beside].min(axis=0)
        is_anothers = (nearest < own) & (nearest < _LOBE_CELLS)
        # Whatever moves at a still person's range is someone else.
        profiles[each.id] = np.where(is_anothers | (each.state == "still"), 0.0, profile_db)
    return profiles


def brightest_point(found: TrackedObject) -> Target:
    """Where an object shows in the maps: at its strongest echo, or at its place if it has none."""
    if found.echoes:
        return max(found.echoes, key=lambda echo: abs(echo.amplitude))
    return Target(found.azimuth_deg, found.range_m, found.velocity_mps)

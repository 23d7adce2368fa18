"""Pictures of a cube: its power over range and velocity, and over range and azimuth.

Maps are for looking at. They are tapered, so they resolve less than the estimators do.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from testbed._arrays import ComplexArray, RealArray
from testbed._axes import resolution, unambiguous_spans
from testbed._checks import check_span
from testbed._map_static import without_static
from testbed.cube import Cube
from testbed.grid import Grid
from testbed.target import Target

__all__ = ["Maps", "compute_maps", "reach", "velocity_axis", "velocity_profile"]

_SAMPLES_PER_CELL = 2  # with the taper, a peak between samples then loses under 0.4 dB an axis
_DEFAULT_CELLS = 256
_MAX_CELLS = 2048
_MARGIN_CELLS = 1  # below zero range, so that the direct path's peak shows
_FEWEST_TO_TAPER = 8  # a shorter axis has no resolution to spare
_BLOCK_SAMPLES = 2**21
_FLOOR = 1e-30


@dataclass(frozen=True, eq=False)
class Maps:
    """Power in dB at evenly spaced pixel centres, where an echo of amplitude 1 reads 0 dB.

    `range_velocity_db[range, velocity]` is the mean over antennas, so it needs no calibration.
    `range_azimuth_db[range, azimuth]` takes the strongest velocity in each pixel. An axis that the
    grid cannot give holds one NaN. Noise of variance 1 has the mean level `noise_gain_db` in the
    range-velocity map.
    """

    azimuth_deg: RealArray
    range_m: RealArray
    velocity_mps: RealArray
    range_velocity_db: RealArray
    range_azimuth_db: RealArray
    noise_gain_db: float

    def noise_floor_db(self, noise_variance: float = math.nan) -> float:
        """The level of noise in the range-velocity map; its median where no variance is known."""
        return _floor_db(self.range_velocity_db, self.noise_gain_db, noise_variance)


def reach(grid: Grid, targets: Iterable[Target]) -> tuple[float | None, float | None]:
    """The `max_range_m` and `max_speed_mps` that frame these targets; None if they give none."""
    listed = list(targets)
    _, range_cell, velocity_cell = resolution(grid)

    def furthest(values: list[float], cell: float) -> float | None:
        edge = 1.25 * max((abs(v) for v in values if math.isfinite(v)), default=math.nan) + 3 * cell
        return float(edge) if math.isfinite(edge) else None

    return (
        furthest([t.range_m for t in listed], range_cell),
        furthest([t.velocity_mps for t in listed], velocity_cell),
    )


def compute_maps(
    cube: Cube,
    *,
    remove_static: bool = False,
    movers: Iterable[Target] = (),
    max_range_m: float | None = None,
    max_speed_mps: float | None = None,
    pixels: int = 256,
) -> Maps:
    """Correlate the cube with the signal model at its true coordinates, however they are spaced.

    Each axis covers its unambiguous span, up to the given limit or else 256 resolution cells, in
    `pixels` steps. A pixel that is wider than half a cell shows the largest value within it.
    `remove_static` takes a part of each slow or near echo too, except of those in `movers`.
    """
    check_span("pixels", pixels, 2, 4096)
    grid = cube.grid
    cells = resolution(grid)
    azimuths = _samples(-90, 90, math.degrees(cells[0]), pixels)
    ranges = _samples(*_range_span(grid, max_range_m), cells[1], pixels)
    velocities = _samples(*_velocity_span(grid, max_speed_mps), cells[2], pixels)
    z, tapers, scale_db = _prepared(cube, remove_static, movers)
    by_velocity, by_azimuth = _power(z, grid, tapers, azimuths, ranges, velocities)
    return Maps(
        azimuth_deg=azimuths.mean(axis=1),
        range_m=ranges.mean(axis=1),
        velocity_mps=velocities.mean(axis=1),
        range_velocity_db=_pooled_db(by_velocity, ranges, velocities) + scale_db,
        range_azimuth_db=_pooled_db(by_azimuth, ranges, azimuths) + scale_db,
        noise_gain_db=_noise_gain_db(tapers),
    )


def velocity_axis(grid: Grid, max_speed_mps: float | None = None) -> RealArray:
    """Velocities for `velocity_profile`, four to a resolution cell."""
    return _samples(*_velocity_span(grid, max_speed_mps), resolution(grid)[2] / 2, 1).ravel()


def velocity_profile(
    cube: Cube,
    velocity_mps: RealArray,
    *,
    noise_variance: float = math.nan,
    remove_static: bool = False,
    movers: Iterable[Target] = (),
    max_range_m: float | None = None,
) -> RealArray:
    """One column of a micro-Doppler picture: each velocity's strongest range, in dB above noise."""
    grid = cube.grid
    ranges = _samples(*_range_span(grid, max_range_m), resolution(grid)[1], 1).T
    velocities = np.reshape(velocity_mps, (-1, 1))
    z, tapers, scale_db = _prepared(cube, remove_static, movers)
    power, _ = _power(z, grid, tapers, np.zeros((1, 1)), ranges, velocities)
    power_db = _pooled_db(power, ranges, velocities) + scale_db
    floor_db = _floor_db(power_db, _noise_gain_db(tapers), noise_variance)
    return np.asarray(power_db.max(axis=0) - floor_db)


def _range_span(grid: Grid, max_range_m: float | None) -> tuple[float, float]:
    check_span("max_range_m", max_range_m, 1e-9)
    cell, span = resolution(grid)[1], unambiguous_spans(grid)[1]
    below_m = min(_MARGIN_CELLS * cell, span / 8)
    return -below_m, min(span - below_m, max_range_m or _DEFAULT_CELLS * cell)


def _velocity_span(grid: Grid, max_speed_mps: float | None) -> tuple[float, float]:
    check_span("max_speed_mps", max_speed_mps, 1e-9)
    cell, span = resolution(grid)[2], unambiguous_spans(grid)[2]
    fast_mps = min(span / 2, max_speed_mps or _DEFAULT_CELLS / 2 * cell, _MAX_CELLS / 2 * cell)
    return -fast_mps, fast_mps


def _prepared(
    cube: Cube, remove_static: bool, movers: Iterable[Target]
) -> tuple[ComplexArray, list[RealArray], float]:
    """The samples at a scale that single precision holds, their tapers, and that scale in dB."""
    tapers = [_taper(rates) for rates in cube.grid.phase_rates]
    scale = float(np.abs(cube.z).max()) or 1.0
    z = cube.z / scale
    if remove_static:
        z = without_static(z, cube.grid, tapers, list(movers))
    return z, tapers, 20 * math.log10(scale)


def _noise_gain_db(tapers: list[RealArray]) -> float:
    return 10 * math.log10(np.sum(tapers[1] ** 2) * np.sum(tapers[2] ** 2))


def _floor_db(power_db: RealArray, noise_gain_db: float, noise_variance: float) -> float:
    if 0 < noise_variance < math.inf:
        return 10 * math.log10(noise_variance) + noise_gain_db
    return float(np.median(power_db))


def _samples(low: float, high: float, cell: float, pixels: int) -> RealArray:
    """Where to evaluate one axis, as (pixel, sample within it)."""
    if math.isnan(cell):
        return np.full((1, 1), np.nan)
    high = min(high, low + _MAX_CELLS * cell)
    within = math.ceil(_SAMPLES_PER_CELL * (high - low) / cell / pixels)
    edges = np.linspace(low, high, pixels * within + 1)
    return np.asarray((edges[:-1] + edges[1:]) / 2).reshape(pixels, within)


def _taper(coordinates: RealArray) -> RealArray:
    """A Hann window over the coordinates, not over their indices. It sums to 1."""
    count = coordinates.size
    if count < _FEWEST_TO_TAPER:
        return np.full(count, 1 / count)
    centred = coordinates - (coordinates.max() + coordinates.min()) / 2
    window = np.cos(np.pi * centred / np.ptp(coordinates) * (count - 1) / (count + 1)) ** 2
    return np.asarray(window / window.sum())


def _steering(values: RealArray, rates: RealArray, taper: RealArray) -> ComplexArray:
    """Tapered, conjugate steering vectors, as (value, coordinate)."""
    phases = np.outer(np.nan_to_num(values), rates.mean() - rates).astype(np.float32)
    return np.asarray((np.cos(phases) + 1j * np.sin(phases)) * taper, np.complex64)


def _power(
    z: ComplexArray,
    grid: Grid,
    tapers: list[RealArray],
    azimuths: RealArray,
    ranges: RealArray,
    velocities: RealArray,
) -> tuple[RealArray, RealArray]:
    """Power at (range, velocity) and at (range, azimuth), a block of ranges at a time."""
    rates = grid.phase_rates
    beams = _steering(np.sin(np.radians(azimuths)), rates[0], tapers[0])
    dopplers = _steering(velocities, rates[2], tapers[2])
    z = z.astype(np.complex64, copy=False)
    # Beams are formed at fewer velocities than are drawn, since only the strongest is kept.
    cells = np.ptp(np.nan_to_num(velocities)) * np.ptp(rates[2]) / (2 * np.pi)
    stride = max(1, int(velocities.size / max(_SAMPLES_PER_CELL * cells, 1)))
    widest = max(azimuths.size, z.shape[0]) * max(velocities.size, z.shape[2])
    rows = max(1, _BLOCK_SAMPLES // max(widest, z.shape[1]))
    by_velocity, by_azimuth = [], []
    for start in range(0, ranges.size, rows):
        delays = _steering(ranges.ravel()[start : start + rows], rates[1], tapers[1])
        spectrum = delays @ z @ dopplers.T
        by_velocity.append(np.mean(np.abs(spectrum) ** 2, axis=0))
        coarse = np.ascontiguousarray(spectrum[..., ::stride].transpose(2, 1, 0))
        by_azimuth.append(np.abs(coarse @ beams.T).max(axis=0) ** 2)
    return np.concatenate(by_velocity), np.concatenate(by_azimuth)


def _pooled_db(power: RealArray, rows: RealArray, columns: RealArray) -> RealArray:
    pooled = power.reshape(*rows.shape, *columns.shape).max(axis=(1, 3))
    return np.asarray(10 * np.log10(np.maximum(pooled, _FLOOR)))

"""A cube's tapered correlation with the signal model, from which every picture is made."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from testbed.cube import Cube
from testbed.grid import Grid
from testbed.maps._static import without_static
from testbed.model.axes import resolution, unambiguous_spans
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.checks import check_span
from testbed.target import Target

_SAMPLES_PER_CELL = 2  # with the taper, a peak between samples then loses under 0.4 dB an axis
_DEFAULT_CELLS = 256  # chosen: about one for each pixel of a figure
_MAX_CELLS = 2048  # chosen, to bound the time that a map takes
_MARGIN_CELLS = 1  # below zero range, so that the direct path's peak shows
_FEWEST_TO_TAPER = 8  # chosen: a shorter axis has no resolution to spare
_BLOCK_SAMPLES = 2**21  # 16 MB in single precision
_FLOOR = 1e-30  # keeps the logarithm finite, far below single precision's rounding


def range_span(grid: Grid, max_range_m: float | None) -> tuple[float, float]:
    check_span("max_range_m", max_range_m, 1e-9)
    cell, span = resolution(grid)[1], unambiguous_spans(grid)[1]
    below_m = min(_MARGIN_CELLS * cell, span / 8, (max_range_m or span) / 8)
    return -below_m, min(span - below_m, max_range_m or _DEFAULT_CELLS * cell)


def velocity_span(grid: Grid, max_speed_mps: float | None) -> tuple[float, float]:
    check_span("max_speed_mps", max_speed_mps, 1e-9)
    cell, span = resolution(grid)[2], unambiguous_spans(grid)[2]
    fast_mps = min(span / 2, max_speed_mps or _DEFAULT_CELLS / 2 * cell, _MAX_CELLS / 2 * cell)
    return -fast_mps, fast_mps


def prepared(
    cube: Cube, remove_static: bool, movers: Iterable[Target]
) -> tuple[ComplexArray, list[RealArray], float]:
    """The samples at a scale that single precision holds, their tapers, and that scale in dB."""
    tapers = [_taper(rates) for rates in cube.grid.phase_rates]
    scale = float(np.abs(cube.z).max()) or 1.0
    z = cube.z / scale
    if remove_static:
        z = without_static(z, cube.grid, tapers, list(movers))
    return z, tapers, 20 * math.log10(scale)


def taper_gain_db(tapers: list[RealArray]) -> float:
    return 10 * math.log10(np.sum(tapers[1] ** 2) * np.sum(tapers[2] ** 2))


def noise_level_db(power_db: RealArray, noise_gain_db: float, noise_variance: float) -> float:
    if 0 < noise_variance < math.inf:
        return 10 * math.log10(noise_variance) + noise_gain_db
    return float(np.median(power_db))


def sample_points(low: float, high: float, cell: float, pixels: int) -> RealArray:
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


def steering_rows(values: RealArray, rates: RealArray, taper: RealArray) -> ComplexArray:
    """Tapered, conjugate steering vectors, as (value, coordinate)."""
    phases = np.outer(np.nan_to_num(values), rates.mean() - rates).astype(np.float32)
    return np.asarray((np.cos(phases) + 1j * np.sin(phases)) * taper, np.complex64)


def power_maps(
    z: ComplexArray,
    grid: Grid,
    tapers: list[RealArray],
    azimuths: RealArray,
    ranges: RealArray,
    velocities: RealArray,
) -> tuple[RealArray, RealArray]:
    """Power at (range, velocity) and at (range, azimuth), a block of ranges at a time."""
    rates = grid.phase_rates
    beams = steering_rows(np.sin(np.radians(azimuths)), rates[0], tapers[0])
    dopplers = steering_rows(velocities, rates[2], tapers[2])
    z = z.astype(np.complex64, copy=False)
    # Beams are formed at fewer velocities than are drawn, since only the strongest is kept.
    cells = np.ptp(np.nan_to_num(velocities)) * np.ptp(rates[2]) / (2 * np.pi)
    stride = max(1, int(velocities.size / max(_SAMPLES_PER_CELL * cells, 1)))
    widest = max(azimuths.size, z.shape[0]) * max(velocities.size, z.shape[2])
    rows = max(1, _BLOCK_SAMPLES // max(widest, z.shape[1]))
    by_velocity, by_azimuth = [], []
    for start in range(0, ranges.size, rows):
        delays = steering_rows(ranges.ravel()[start : start + rows], rates[1], tapers[1])
        spectrum = delays @ z @ dopplers.T
        by_velocity.append(np.mean(np.abs(spectrum) ** 2, axis=0))
        coarse = np.ascontiguousarray(spectrum[..., ::stride].transpose(2, 1, 0))
        by_azimuth.append(np.abs(coarse @ beams.T).max(axis=0) ** 2)
    return np.concatenate(by_velocity), np.concatenate(by_azimuth)


def pooled_db(power: RealArray, rows: RealArray, columns: RealArray) -> RealArray:
    pooled = power.reshape(*rows.shape, *columns.shape).max(axis=(1, 3))
    return np.asarray(10 * np.log10(np.maximum(pooled, _FLOOR)))

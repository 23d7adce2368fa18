"""Pictures of a cube: its power over range and velocity, and over range and azimuth.

Maps are for looking at. They are tapered, so they resolve less than the estimators do.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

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
    taper_gain_db,
    velocity_span,
)
from testbed.model.axes import resolution
from testbed.support.arrays import RealArray
from testbed.support.checks import check_span
from testbed.target import Target


@dataclass(frozen=True, eq=False)
class Maps:
    """Power in dB at evenly spaced pixel centres, where an echo of amplitude 1 reads 0 dB.

    Attributes:
        azimuth_deg, range_m, velocity_mps: The pixels' centres. An axis that the grid cannot give
            holds one NaN.
        range_velocity_db: Shape (range, velocity). The mean over antennas, so it needs no
            calibration.
        range_azimuth_db: Shape (range, azimuth), at each pixel's strongest velocity.
        noise_gain_db: The mean level of noise of variance 1 in the range-velocity map.
    """

    azimuth_deg: RealArray
    range_m: RealArray
    velocity_mps: RealArray
    range_velocity_db: RealArray
    range_azimuth_db: RealArray
    noise_gain_db: float

    def noise_floor_db(self, noise_variance: float = math.nan) -> float:
        """The level of noise in the range-velocity map, in dB.

        Args:
            noise_variance: Of one sample of the cube. If it is unknown, the map's median is used.
        """
        return noise_level_db(self.range_velocity_db, self.noise_gain_db, noise_variance)

    def weakest_db(self, targets: Iterable[Target]) -> float:
        """The range-velocity map's level at the weakest target on it, in dB; NaN if there is none.

        Args:
            targets: Those that a colour scale must reach down to.
        """
        pixels = [
            (_pixel(self.range_m, t.range_m), _pixel(self.velocity_mps, t.velocity_mps))
            for t in targets
        ]
        levels = [float(self.range_velocity_db[at]) for at in pixels if min(at) >= 0]
        return min(levels, default=math.nan)

    def __repr__(self) -> str:
        sizes = self.azimuth_deg.size, self.range_m.size, self.velocity_mps.size
        return "<Maps of {} azimuths, {} ranges and {} velocities>".format(*sizes)


def _pixel(centres: RealArray, value: float) -> int:
    """The nearest, or -1 for a value that is off the axis."""
    if centres.size == 1:
        return 0
    gaps = np.abs(centres - value)
    return int(gaps.argmin()) if gaps.min() <= centres[1] - centres[0] else -1


def reach(grid: Grid, targets: Iterable[Target]) -> tuple[float | None, float | None]:
    """The limits that frame some targets in a map, with a margin.

    Args:
        grid: Its resolution sets the margin.
        targets: What must be in the picture.

    Returns:
        `max_range_m` and `max_speed_mps`, each None if the targets give none.
    """
    listed = list(targets)
    _, range_cell, velocity_cell = resolution(grid)
    far_m, fast_mps = (
        max((abs(v) for v in values if math.isfinite(v)), default=math.nan)
        for values in ([t.range_m for t in listed], [t.velocity_mps for t in listed])
    )
    # A range cell can be longer than the room, which would then be a sliver of the map.
    far_m = 1.25 * far_m + min(3 * range_cell, max(far_m / 4, 1.0))
    fast_mps = 1.25 * fast_mps + 3 * velocity_cell
    return (
        float(far_m) if math.isfinite(far_m) else None,
        float(fast_mps) if math.isfinite(fast_mps) else None,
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

    Args:
        cube: Shape (antenna, subcarrier, symbol).
        remove_static: Leave out the static scene. That takes a part of each slow or near echo too.
        movers: Targets whose part is put back.
        max_range_m, max_speed_mps: How far the axes go: by default over 256 resolution cells, and
            never past the unambiguous span.
        pixels: Steps along each axis. A pixel that is wider than half a cell shows the largest
            value within it.

    Returns:
        Both maps, with their axes.
    """
    check_span("pixels", pixels, 2, 4096)
    grid = cube.grid
    cells = resolution(grid)
    azimuths = sample_points(-90, 90, math.degrees(cells[0]), pixels)
    ranges = sample_points(*range_span(grid, max_range_m), cells[1], pixels)
    velocities = sample_points(*velocity_span(grid, max_speed_mps), cells[2], pixels)
    z, tapers, scale_db = prepared(cube, remove_static, movers)
    by_velocity, by_azimuth = power_maps(z, grid, tapers, azimuths, ranges, velocities)
    return Maps(
        azimuth_deg=azimuths.mean(axis=1),
        range_m=ranges.mean(axis=1),
        velocity_mps=velocities.mean(axis=1),
        range_velocity_db=pooled_db(by_velocity, ranges, velocities) + scale_db,
        range_azimuth_db=pooled_db(by_azimuth, ranges, azimuths) + scale_db,
        noise_gain_db=taper_gain_db(tapers),
    )

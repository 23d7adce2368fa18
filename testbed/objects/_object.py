"""People and vehicles on the floor plan, as they are tracked.

The origin is the array's middle. `x` runs along it toward increasing element position, and `y` is
broadside.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Literal

from testbed.geometry import Station
from testbed.grid import Grid
from testbed.support.arrays import ComplexArray, RealArray
from testbed.target import Target

OBJECT_FIELDS = (
    "x_m",
    "y_m",
    "x_std_m",
    "y_std_m",
    "vx_mps",
    "vy_mps",
    "azimuth_deg",
    "range_m",
    "velocity_mps",
    "confidence",
    "breaths_per_min",
    "breaths_std_per_min",
)
State = Literal["moving", "still", "unseen"]


@dataclass(frozen=True)
class Detections:
    """One frame's point cloud, which `Tracker.follow` makes objects from.

    Attributes:
        targets: The echoes, strongest first. Each is given its place in this list as its `id`.
        grid: The axes of the cube that they were found in.
        noise_variance: Of one sample of that cube.
        range_std_m: An error that all ranges share, such as that of range zero.
        azimuth_stds_deg: The calibration's error, at azimuths evenly spaced from −90° to 90°.
        time_s: The middle of the frame, on the site's time.
        station: Where they were measured. None stands for the tracker's own, at the origin.
        channel: The frame's mean over its symbols, shape (antenna, subcarrier). Still people show
            in how it changes from frame to frame.
        guard: The same shape, with only what is too fast for a breath, such as a fan's echo.
    """

    targets: list[Target]
    grid: Grid = field(repr=False)
    noise_variance: float = math.nan
    range_std_m: float = 0.0
    azimuth_stds_deg: tuple[float, ...] = field(default=(), repr=False)
    time_s: float = math.nan
    station: Station | None = None
    channel: ComplexArray | None = field(default=None, compare=False, repr=False)
    guard: ComplexArray | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        numbered = [t if t.id == at else replace(t, id=at) for at, t in enumerate(self.targets)]
        object.__setattr__(self, "targets", numbered)


@dataclass(frozen=True, kw_only=True)
class TrackedObject:
    """A person or a vehicle in one frame. What cannot be known is NaN.

    Attributes:
        id: Lasts from frame to frame, counting from 1.
        x_m, y_m: The place of the body's centre.
        x_std_m, y_std_m: One standard deviation, which covers the body's own size too.
        vx_mps, vy_mps: Its velocity over the floor.
        azimuth_deg, range_m: The same place, as seen from the array's middle.
        velocity_mps: The torso's measured radial velocity, positive when approaching.
        confidence: The probability that it is a real person or vehicle.
        state: "moving"; "still", when seen by breathing or sway; or "unseen", when its values are
            predictions.
        breaths_per_min, breaths_std_per_min: A still person's rate, and its error bar.
        breath_trace: What that rate was read from, shape (2, any): the times of the last 40 s, and
            the chest's movement in units of its RMS. Which way is in cannot be known.
        stations: The names of those that saw it in their latest frames.
        on_arc: The array is not calibrated, so it may be at any azimuth. Its error bars cover that.
        covariance: Of (x, y), shape (2, 2), in m². None where the place is unknown.
        echoes: This frame's detections that lie on it.
    """

    id: int
    x_m: float = math.nan
    y_m: float = math.nan
    x_std_m: float = math.nan
    y_std_m: float = math.nan
    vx_mps: float = math.nan
    vy_mps: float = math.nan
    azimuth_deg: float = math.nan
    range_m: float = math.nan
    velocity_mps: float = math.nan
    confidence: float = math.nan
    state: State = "moving"
    breaths_per_min: float = math.nan
    breaths_std_per_min: float = math.nan
    breath_trace: RealArray | None = field(default=None, compare=False, repr=False)
    stations: tuple[str, ...] = ()
    on_arc: bool = field(default=False, compare=False, repr=False)
    covariance: RealArray | None = field(default=None, compare=False, repr=False)
    echoes: tuple[Target, ...] = field(default=(), compare=False, repr=False)

"""Targets and objects as seen from above: x along the array, y along broadside, both in metres."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from testbed.geometry import Station
from testbed.support.arrays import RealArray
from testbed.target import Target

RADIUS_95 = math.sqrt(-2 * math.log(0.05))  # standard deviations that hold 95% in two dimensions
_OUTLINE_POINTS = 33  # chosen: an ellipse looks smooth
_HOME = Station()


class Placed(Protocol):
    """What is known of an object's place. `testbed.objects.TrackedObject` fits."""

    @property
    def x_m(self) -> float: ...
    @property
    def y_m(self) -> float: ...
    @property
    def x_std_m(self) -> float: ...
    @property
    def y_std_m(self) -> float: ...
    @property
    def range_m(self) -> float: ...
    @property
    def azimuth_deg(self) -> float: ...
    @property
    def covariance(self) -> RealArray | None: ...
    @property
    def on_arc(self) -> bool: ...
    @property
    def stations(self) -> tuple[str, ...]: ...


def place(azimuth_deg: ArrayLike, range_m: ArrayLike) -> tuple[RealArray, RealArray]:
    angle, distance = np.radians(azimuth_deg), np.asarray(range_m, float)
    return distance * np.sin(angle), distance * np.cos(angle)


def covariance_of(target: Target) -> RealArray:
    """Over azimuth, range and velocity: the target's own, or from its error bars, or zero."""
    bars = [target.azimuth_std_deg, target.range_std_m, target.velocity_std_mps]
    return _usable(target.covariance, bars)


def place_covariance(found: Placed) -> RealArray:
    """Over x and y: the object's own, or from its error bars, or zero."""
    return _usable(found.covariance, [found.x_std_m, found.y_std_m])


def _usable(covariance: RealArray | None, bars: list[float]) -> RealArray:
    matrix = np.diag(bars) ** 2 if covariance is None else np.asarray(covariance, float)
    # Infinity means "anywhere", which must not turn into "exactly here".
    matrix = np.nan_to_num(matrix, nan=0.0, posinf=1e6, neginf=0.0)
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T)


def arc(range_m: float) -> tuple[RealArray, RealArray]:
    return place(np.linspace(-90, 90, 2 * _OUTLINE_POINTS), range_m)


def outline(target: Target) -> tuple[RealArray, RealArray]:
    """The 95% error ellipse, bent along the range circle; the whole arc if there is no azimuth."""
    if math.isnan(target.azimuth_deg):
        return arc(target.range_m)
    offsets = _ellipse(covariance_of(target)[:2, :2])
    return place(np.clip(target.azimuth_deg + offsets[0], -90, 90), target.range_m + offsets[1])


def arc_centre(found: Placed, stations: Sequence[Station] = ()) -> Station | None:
    """The station around which an object is drawn as an arc, or None if it has a place.

    Where several stations see an object, its ellipse already covers one that is uncalibrated.
    """
    seeing = [each for each in stations if each.name in found.stations]
    if math.isnan(found.x_m + found.y_m):
        return next(iter([*seeing, *stations]), _HOME)
    if not found.on_arc or (stations and len(seeing) != 1):
        return None
    return seeing[0] if stations else _HOME


def object_outline(found: Placed, stations: Sequence[Station] = ()) -> tuple[RealArray, RealArray]:
    """The 95% error ellipse; an arc if only the range is known, and NaN if not even that."""
    if (centre := arc_centre(found, stations)) is None:
        offsets = _ellipse(place_covariance(found))
        return found.x_m + offsets[0], found.y_m + offsets[1]
    range_m = math.dist((found.x_m, found.y_m), centre.position_m)
    x, y = centre.to_floor(np.transpose(arc(found.range_m if math.isnan(range_m) else range_m))).T
    return x, y


def station_wedge(station: Station, size_m: float) -> tuple[RealArray, RealArray]:
    """A station's symbol: a sector that opens the way it faces."""
    own = np.transpose(place([0, *range(-45, 46, 15), 0], [0, *[size_m] * 7, 0]))
    x, y = station.to_floor(own).T
    return x, y


def _ellipse(covariance: RealArray) -> RealArray:
    values, vectors = np.linalg.eigh(covariance)
    turn = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS)
    axes = RADIUS_95 * vectors * np.sqrt(np.maximum(values, 0))
    return np.asarray(axes @ [np.cos(turn), np.sin(turn)])

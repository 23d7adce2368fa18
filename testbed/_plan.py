"""Targets as seen from above: x along the array, y along broadside, both in metres."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from testbed._arrays import RealArray
from testbed.target import Target

_RADIUS_95 = math.sqrt(-2 * math.log(0.05))  # standard deviations that hold 95% in two dimensions
_OUTLINE_POINTS = 33


def place(azimuth_deg: ArrayLike, range_m: ArrayLike) -> tuple[RealArray, RealArray]:
    angle, distance = np.radians(azimuth_deg), np.asarray(range_m, float)
    return distance * np.sin(angle), distance * np.cos(angle)


def covariance_of(target: Target) -> RealArray:
    """Over azimuth, range and velocity: the target's own, or from its error bars, or zero."""
    if target.covariance is not None:
        matrix = np.asarray(target.covariance, float)
    else:
        matrix = np.diag([target.azimuth_std_deg, target.range_std_m, target.velocity_std_mps]) ** 2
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
    values, vectors = np.linalg.eigh(covariance_of(target)[:2, :2])
    turn = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS)
    offsets = _RADIUS_95 * (vectors * np.sqrt(np.maximum(values, 0))) @ [np.cos(turn), np.sin(turn)]
    return place(np.clip(target.azimuth_deg + offsets[0], -90, 90), target.range_m + offsets[1])

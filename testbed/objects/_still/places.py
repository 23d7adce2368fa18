"""Where someone at rest is: where they stopped, or where their breathing seems to come from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from testbed.geometry import Station
from testbed.model.axes import axes_of
from testbed.model.profiles import power_of
from testbed.objects._object import TrackedObject
from testbed.objects._still.channel import Alignment
from testbed.objects._still.presence import REACH_M
from testbed.support.arrays import ComplexArray, RealArray

BODY_M = 0.4  # between two estimates of one body's place, beyond their error bars
_COPIES = 1.5  # the directions that copies spread over, in effect; set so that error bars hold
_MISFIT = 0.05  # of an echo's energy, that no place is taken to explain


class Locator:
    """Where a breathing echo may come from. Its copies do not average out, so that is vague."""

    def __init__(self, alignment: Alignment) -> None:
        self._alignment = alignment
        across, along, _ = axes_of(alignment.grid)
        self.sines = np.linspace(-0.95, 0.95, 1 if math.isnan(across.cell) else 39)
        reach_m = min(REACH_M, np.nan_to_num(along.span, nan=REACH_M))
        step_m = min(0.25, np.nan_to_num(along.cell, nan=1) / 2)
        self.ranges_m = np.arange(min(0.5, reach_m / 2), reach_m, step_m)
        self._across = np.exp(1j * np.outer(self.sines, across.rates))

    @cached_property
    def _along(self) -> ComplexArray:
        """Each antenna's part of an echo at each range, shape (range, antenna, group)."""
        antennas = self._across.shape[1]
        echoes = self._alignment.echoes(np.ones((1, antennas), complex), self.ranges_m)
        echoes /= np.linalg.norm(echoes, axis=-1, keepdims=True) + 1e-300
        return echoes.reshape(len(self.ranges_m), antennas, -1)

    def chances(self, signature: ComplexArray, calibrated: bool) -> RealArray:
        """Of each range and each sine of azimuth. What a place leaves unexplained is its noise."""
        unit = signature.reshape(self._along.shape[1:]) / np.linalg.norm(signature)
        parts = np.einsum("rlg,lg->rl", self._along.conj(), unit)
        across = self._across.conj().T
        fits = power_of(parts @ across if calibrated else np.abs(parts) @ np.abs(across))
        best = fits.max()
        # Over a wide band most of the misfit lies at other ranges, and does not disturb this one.
        chances = (fits / best) * (1 - fits + _MISFIT) ** -_COPIES
        chances *= np.minimum(1, (3 / self.ranges_m[:, None]) ** 2)  # rooms are mostly small
        return np.asarray(chances / chances.sum())

    def places_m(self, station: Station) -> RealArray:
        """Where those are on the floor plan, shape (range, sine, 2)."""
        return station.locate(*np.meshgrid(self.sines, self.ranges_m))


def stopped(last: TrackedObject) -> TrackedObject:
    """They stopped at some time in the quarter of a second after they were last measured."""
    rest = replace(last, vx_mps=0 * abs(last.vx_mps), vy_mps=0 * abs(last.vy_mps), velocity_mps=0.0)
    if last.covariance is None or math.isnan(last.vx_mps):
        return replace(rest, echoes=())
    further_m = 0.15 * np.array([last.vx_mps, last.vy_mps])
    return _with_covariance(
        replace(rest, echoes=()), last.covariance + np.outer(further_m, further_m)
    )


def hedged(first: TrackedObject, second: TrackedObject, chance: float) -> TrackedObject:
    """The first, with error bars that cover that chance of its being the second."""
    if first.covariance is None or second.covariance is None:
        return first
    apart_m = np.array([first.x_m - second.x_m, first.y_m - second.y_m])
    further = chance * (second.covariance + np.outer(apart_m, apart_m))
    return _with_covariance(first, first.covariance + further)


def _with_covariance(each: TrackedObject, covariance: RealArray) -> TrackedObject:
    x_std_m, y_std_m = map(float, np.sqrt(covariance.diagonal()))
    return replace(each, x_std_m=x_std_m, y_std_m=y_std_m, covariance=covariance)


def chi2(first: TrackedObject, second: TrackedObject, slack_m: float, errors: bool = True) -> float:
    """The squared distance in standard deviations: by place, or else by range, or else 0."""
    if first.covariance is None or second.covariance is None:
        apart = (first.range_m - second.range_m) / math.hypot(slack_m, errors * BODY_M)
        return 0.0 if math.isnan(apart) else apart**2
    apart_m = np.array([first.x_m - second.x_m, first.y_m - second.y_m])
    covariance = errors * (first.covariance + second.covariance) + slack_m**2 * np.eye(2)
    return float(apart_m @ np.linalg.solve(covariance, apart_m))


def place_ratio(
    shown: TrackedObject, chances: RealArray, station: Station, locator: Locator
) -> float:
    """The likelihood that a breath comes from this object's place, over that from anywhere."""
    places_m = locator.places_m(station)
    if shown.covariance is None or len(locator.sines) == 1:
        distances_m = np.linalg.norm(places_m - station.position_m, axis=-1)
        squares = np.nan_to_num((distances_m - shown.range_m) / (2 * BODY_M)) ** 2
    else:
        apart_m = places_m - (shown.x_m, shown.y_m)
        inverse = np.linalg.inv(shown.covariance + BODY_M**2 * np.eye(2))
        squares = ((apart_m @ inverse) * apart_m).sum(axis=-1)
    near = np.exp(-(squares - squares.min()) / 2)
    return 0.1 + 0.9 * float((near * chances).sum() / near.mean())  # a copy may be the strongest


def located(
    chances: RealArray, station: Station, locator: Locator, calibrated: bool
) -> TrackedObject:
    places_m, shares = locator.places_m(station).reshape(-1, 2), chances.ravel()
    if not calibrated or len(locator.sines) == 1:
        range_m = float(shares @ np.linalg.norm(places_m - station.position_m, axis=1))
        return TrackedObject(id=0, range_m=range_m, velocity_mps=0.0)
    mean_m = shares @ places_m
    covariance = (places_m - mean_m).T * shares @ (places_m - mean_m) + BODY_M**2 / 2 * np.eye(2)
    return _placed(mean_m, covariance)


def _placed(mean_m: RealArray, covariance: RealArray) -> TrackedObject:
    found = TrackedObject(
        id=0,
        x_m=float(mean_m[0]),
        y_m=float(mean_m[1]),
        vx_mps=0.0,
        vy_mps=0.0,
        azimuth_deg=math.degrees(math.atan2(*mean_m)),
        range_m=math.hypot(*mean_m),
        velocity_mps=0.0,
    )
    return _with_covariance(found, covariance)


def fused(fixes: Sequence[TrackedObject]) -> TrackedObject:
    """Each station's copies are its own, so their errors count as independent."""
    placed = [(np.linalg.inv(x.covariance), x) for x in fixes if x.covariance is not None]
    if len(placed) < 2:
        return placed[0][1] if placed else fixes[0]
    covariance = np.linalg.inv(sum(weight for weight, _ in placed))
    x_m, y_m = covariance @ sum(weight @ (x.x_m, x.y_m) for weight, x in placed)
    return _placed(np.array([x_m, y_m]), covariance)

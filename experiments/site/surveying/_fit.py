"""The stations' poses, their clocks and the walk, fitted together to the detections.

Expectation-maximisation: each round weighs the detections by the chance that they are the walker's,
and takes one Gauss-Newton step on the sparse normal equations.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from experiments.site._sightings import Sightings
from experiments.site.surveying._walk import KNOT_S, Walk
from testbed.geometry import Station
from testbed.support.arrays import RealArray

UNKNOWNS = 7  # of a station: x, y, heading, clock, and then its three biases
# A station's biases: the floor's and the ceiling's copies lengthen a range, a calibration leaves an
# offset in the sine, and coupling a ripple. The figures are those of simulated rooms.
_BIAS_MEANS, _BIAS_STDS = np.array([0.13, 0.0, 0.0]), np.array([0.1, 0.02, 0.04])
_BIAS_WEIGHTS = 2.5 / _BIAS_STDS  # more than their due, as frames are counted as independent
_ACCELERATION_MPS2, _SPEED_MPS = 2.0, 3.0  # priors on the walk
_BLURS = (2.0, 2.0, 1.5, 1.5, 1.2, 1.0, 1.0, 1.0)  # wide at first, to reach from a rough start
_USUAL_SHARE = 0.85  # of a station's frames that agree with the walk, where it sees it all
_CORRELATED_S = 3.0  # a copy pulls the same way for as long as the walker keeps to one place


@dataclass(frozen=True)
class Placed:
    """A station, what it saw, and what is believed of it."""

    station: Station
    seen: Sightings
    offset_s: float = 0.0
    biases: tuple[float, ...] = tuple(_BIAS_MEANS)

    @property
    def times_s(self) -> RealArray:
        return self.seen.times_s + self.offset_s

    def expected(self, states: RealArray) -> tuple[RealArray, RealArray]:
        """`Station.measure`, with the biases."""
        values, jacobian = self.station.measure(states[..., :4])
        range_m, offset, ripple = self.biases
        values[..., 0] += offset + ripple * np.sin(np.pi * values[..., 0])
        values[..., 1] += range_m
        return values, jacobian

    def stepped(self, step: RealArray) -> Placed:
        x_m, y_m = self.station.position_m + step[:2]
        heading_deg = self.station.heading_deg + math.degrees(step[2])
        station = replace(self.station, position_m=(x_m, y_m), heading_deg=heading_deg)
        return Placed(station, self.seen, self.offset_s + step[3], tuple(self.biases + step[4:]))


@dataclass(frozen=True)
class Fit:
    """The first of `placed` stays where it is. `score` is the log of the evidence."""

    placed: tuple[Placed, ...]
    walk: Walk
    score: float

    def agreement(self, index: int) -> RealArray:
        """The log-likelihood ratio of each of that station's frames."""
        one = self.placed[index]
        return one.seen.explained(one.expected(self.walk.at(one.times_s))[0])[0]


def fitted(
    placed: Sequence[Placed], walk: Walk | None = None, rounds: int = 0, width: float = 1.0
) -> Fit:
    """From a rough start, or for `rounds` more from an earlier fit's walk.

    Those rounds take a body's errors as `width` times the usual.
    """
    walk = walk or _rough_walk(placed)
    for blur in (width,) * rounds or _BLURS:
        system = _System(placed, walk, blur)
        step = system.solve(system.jacobian.T @ system.residuals)
        own, points = np.split(step, [UNKNOWNS * len(placed)])
        placed = [one.stepped(s) for one, s in zip(placed, own.reshape(-1, UNKNOWNS), strict=True)]
        walk = Walk(walk.start_s, walk.points_m + points.reshape(-1, 2))
    return Fit(tuple(placed), walk, _System(_simultaneous(placed), walk, 1.0).evidence())


def _simultaneous(placed: Sequence[Placed]) -> Sequence[Placed]:
    """Only the frames during which another station ran. A walk bends to explain any others, copies
    included, so clocks that kept the stations apart would otherwise score best."""
    if len(placed) == 1:
        return placed
    kept = []
    for one in placed:
        spans = [other.times_s[[0, -1]] for other in placed if other is not one]
        shared = np.any([(a <= one.times_s) & (one.times_s <= b) for a, b in spans], axis=0)
        kept.append(replace(one, seen=one.seen[np.flatnonzero(shared)]))
    return kept


def covariances(fit: Fit) -> RealArray:
    """Of each station's x, y, heading in radians and clock, shape (station, 4, 4).

    The fit's own covariance takes frames as independent. Errors that last for seconds are added by
    the sandwich estimator, over blocks of time, and so is what the biases may really be.
    """
    system, count = _System(fit.placed, fit.walk, 1.0), UNKNOWNS * len(fit.placed)
    inverse = system.solve(np.eye(system.jacobian.shape[1], count))
    influence = (system.jacobian @ inverse * system.residuals[:, None])[: len(system.times_s)]
    blocks = ((system.times_s - system.times_s.min()) / _CORRELATED_S).astype(int)
    sums = np.zeros((blocks.max() + 1, count))
    np.add.at(sums, blocks, influence)
    # Copies that take over many of a station's frames also bend the rest.
    shares = np.array([np.mean(fit.agreement(k) > 0) for k in range(len(fit.placed))])
    widths = (_USUAL_SHARE / shares.clip(0.1, _USUAL_SHARE)) ** 2
    pulls = np.kron(widths, [0, 0, 0, 0, *(_BIAS_WEIGHTS**2 * _BIAS_STDS)])
    biased = inverse[:count] * pulls
    whole = inverse[:count] + sums.T @ sums + biased @ biased.T
    return np.array([whole[k : k + 4, k : k + 4] for k in range(0, count, UNKNOWNS)])


class _System:
    """Whitened residuals and their Jacobian: three rows a frame, and then the priors'."""

    def __init__(self, placed: Sequence[Placed], walk: Walk, blur: float) -> None:
        self._own = UNKNOWNS * len(placed)
        self._log_posterior = 0.0
        parts = [self._frames(index, one, walk, blur) for index, one in enumerate(placed)]
        residuals, slopes, columns = map(np.concatenate, zip(*parts, strict=True))
        self.times_s = np.concatenate([one.times_s for one in placed]).repeat(3)
        starts = np.arange(len(residuals) + 1) * slopes.shape[1]
        shape = (len(residuals), self._own + walk.points_m.size)
        frames = sparse.csr_array((slopes.ravel(), columns.ravel(), starts), shape=shape)
        priors, misfits = _priors(placed, walk)
        self._log_posterior -= float(misfits @ misfits) / 2
        self._priors = priors
        self.jacobian = sparse.vstack([frames, priors], format="csr")
        self.residuals = np.concatenate([residuals, misfits])

    def solve(self, right: RealArray) -> RealArray:
        return np.asarray(_factors(self.jacobian).solve(right))

    def evidence(self) -> float:
        """By Laplace's method, which charges a fit for the freedom of its walk."""
        after, before = (
            np.log(np.abs(_factors(each).U.diagonal())).sum()
            for each in (self.jacobian, self._priors)
        )
        return self._log_posterior - float(after - before) / 2

    def _frames(self, index: int, one: Placed, walk: Walk, blur: float) -> tuple[Any, Any, Any]:
        points, basis = walk.basis(one.times_s)
        states = (basis @ walk.points_m[points]).reshape(-1, 6)
        expected, jacobian = one.expected(states)
        ratios, weights = one.seen.explained(expected, blur)
        self._log_posterior += float(ratios.sum())
        precisions = weights[..., None] / (blur * one.seen.stds) ** 2
        root = np.sqrt(precisions.sum(axis=1)) + 1e-12
        residuals = (precisions * (one.seen.values - expected[:, None])).sum(axis=1) / root

        slopes = np.zeros((len(states), 3, UNKNOWNS + 8))
        slopes[..., :2] = -jacobian[..., :2]
        # Turning the station clockwise is turning the walker the other way about it.
        (x, y), (vx, vy) = (states[:, :2] - one.station.position_m).T, states[:, 2:4].T
        slopes[..., 2] = np.einsum("fij,jf->fi", jacobian, [-y, x, -vy, vx])
        slopes[..., 3] = np.einsum("fij,fj->fi", jacobian, states[:, 2:])
        slopes[:, 1, 4] = slopes[:, 0, 5] = 1
        slopes[:, 0, 6] = np.sin(np.pi * expected[:, 0])
        by_point = np.einsum("fiox,fop->fipx", jacobian.reshape(-1, 3, 2, 2), basis[:, :2])
        slopes[..., UNKNOWNS:] = by_point.reshape(-1, 3, 8)
        own = np.broadcast_to(UNKNOWNS * index + np.arange(UNKNOWNS), (len(states), UNKNOWNS))
        columns = np.hstack([own, self._own + 2 * points[:, :1] + np.arange(8)])
        slopes = (slopes * root[..., None]).reshape(-1, UNKNOWNS + 8)
        return residuals.ravel(), slopes, columns.repeat(3, axis=0)


def _factors(jacobian: Any) -> Any:
    """Of the normal equations. A little damping keeps them regular where nothing is determined."""
    return splu((jacobian.T @ jacobian + 1e-3 * sparse.identity(jacobian.shape[1])).tocsc())


def _priors(placed: Sequence[Placed], walk: Walk) -> tuple[Any, RealArray]:
    weights = np.zeros((len(placed), UNKNOWNS))
    weights[:, 4:] = _BIAS_WEIGHTS
    misfits = weights * [[0, 0, 0, 0, *(_BIAS_MEANS - one.biases)] for one in placed]
    weights[0, :4] = 1e6  # the first station is the origin of place and time
    size = walk.points_m.size
    bend = np.array([1, -2, 1]) / (_ACCELERATION_MPS2 * KNOT_S**2)
    stride = np.array([-1, 1]) / (_SPEED_MPS * KNOT_S)
    smooth = sparse.vstack(
        [
            sparse.diags(bend, [0, 2, 4], shape=(size - 4, size)),
            sparse.diags(stride, [0, 2], shape=(size - 2, size)),
        ]
    )
    rows = sparse.block_diag([sparse.diags(weights.ravel()), smooth])
    return rows, np.concatenate([misfits.ravel(), -(smooth @ walk.points_m.ravel())])


def _rough_walk(placed: Sequence[Placed]) -> Walk:
    """At each knot, the nearby strongest detection that most others of that moment agree with."""
    times_s = np.concatenate([one.times_s for one in placed])
    places = np.concatenate([one.seen.places(one.station) for one in placed])
    order = np.argsort(times_s)
    times_s, places = times_s[order], places[order]
    knots_s = np.arange(times_s[0] - 3 * KNOT_S, times_s[-1] + 4 * KNOT_S, KNOT_S)
    reach = 3 * len(placed)
    near = np.searchsorted(times_s, knots_s)[:, None] + np.arange(-reach, reach)
    near = near.clip(0, len(times_s) - 1)
    apart_s = np.abs(times_s[near] - knots_s[:, None])
    recent = np.exp(-((apart_s - apart_s.min(axis=1, keepdims=True)) ** 2) / KNOT_S)
    votes = recent[:, None] * np.exp(-(np.abs(places[near, None] - places[near][:, None]) ** 2))
    best = votes[np.arange(len(near)), np.argmax(recent * votes.sum(axis=2), axis=1)]
    points = (best * places[near]).sum(axis=1) / best.sum(axis=1)
    return Walk(knots_s[0], np.column_stack([points.real, points.imag]))

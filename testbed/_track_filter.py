"""The tracker's Kalman filter and its association, as Stone Soup components.

The state is (azimuth, its rate, range, its rate). In these coordinates the measurement is linear,
and an axis that the radio cannot give is just a row left out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection, MissedDetection
from stonesoup.types.hypothesis import SingleDistanceHypothesis
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.prediction import GaussianStatePrediction
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.updater.kalman import KalmanUpdater

from testbed._arrays import RealArray
from testbed._plan import covariance_of
from testbed.target import Target

_MEASURED = np.array([0, 2, 3])  # where azimuth, range and velocity sit in the state
_SIGNS = np.array([1.0, 1.0, -1.0])  # range falls while velocity is positive
_RATES = [1, 3]
_GATE = 25.0  # squared standard deviations; a true estimate lies outside once in 65,000 frames
_TURN_COST = -math.log(0.02)  # the chance of turning round between two frames
# A new target is as likely as one in 50 frames, anywhere in 180°, 300 m and 100 m/s.
_NEW_TARGET_COST = -math.log(0.02 / (180 * 300 * 100))
_WALKING_MPS = 1.5
_NEAREST_M = 0.5  # closer than this, a step may change the azimuth by any amount
_UNKNOWN_VARIANCE = 1e4


@dataclass(frozen=True)
class TrackFilter:
    acceleration_mps2: float
    extent_m: float
    speed_spread_mps: float

    def detect(self, target: Target, when: datetime) -> Any:
        """A Stone Soup detection of the axes that the target has, or None if it has none."""
        values = _SIGNS * [target.azimuth_deg, target.range_m, target.velocity_mps]
        known = np.isfinite(values)
        if not known.any():
            return None
        across_deg = self.extent_m * _degrees_per_metre(target.range_m)
        body = np.diag([across_deg, self.extent_m, self.speed_spread_mps]) ** 2
        noise = covariance_of(target) * np.outer(_SIGNS, _SIGNS) + body
        model = LinearGaussian(4, tuple(_MEASURED[known].tolist()), noise[np.ix_(known, known)])
        return Detection(values[known], timestamp=when, measurement_model=model)

    def start(self, detection: Any) -> Any:
        model = detection.measurement_model
        rows = list(model.mapping)
        mean, covariance = np.zeros(4), _UNKNOWN_VARIANCE * np.eye(4)
        mean[rows] = np.ravel(detection.state_vector)
        covariance[np.ix_(rows, rows)] = model.noise_covar
        # Sideways speed is not measured: take it to be like the radial speed, or a walker's.
        covariance[1, 1] = (max(abs(mean[3]), _WALKING_MPS) * _degrees_per_metre(mean[2])) ** 2
        return Track([GaussianState(mean, covariance, timestamp=detection.timestamp)], id="")

    def associate(self, tracks: Sequence[Any], detections: Sequence[Any], when: datetime) -> Any:
        """Each track's hypothesis in the likeliest assignment; a false one where it was missed."""
        # Lists, where Stone Soup's examples use sets, so that ties break the same way every time.
        return GNNWith2DAssignment(self).associate(tracks, detections, when)

    def update(self, hypothesis: Any) -> Any:
        state = KalmanUpdater(None, force_symmetric_covariance=True).update(hypothesis)
        # A bare state: an update holds its prediction, and so every state before it.
        return Track([GaussianState(state.state_vector, state.covar, state.timestamp)], id="")

    def hypothesise(self, track: Any, detections: Sequence[Any], when: datetime) -> Any:
        """What the associator calls: each detection in the gate, by its negative log-likelihood."""
        steady = self._predict(track.state, when)
        motions = ((steady, 0.0), (_turned(track.state, steady), _TURN_COST))
        missed = MissedDetection(timestamp=when)
        hypotheses = [SingleDistanceHypothesis(steady, missed, _NEW_TARGET_COST)]
        for detection in detections:
            costs = [_cost(prediction, detection) + prior for prediction, prior in motions]
            if min(costs) < _NEW_TARGET_COST:
                prediction, _ = motions[costs.index(min(costs))]
                hypotheses.append(SingleDistanceHypothesis(prediction, detection, min(costs)))
        return MultipleHypothesis(hypotheses)

    def _predict(self, state: Any, when: datetime) -> Any:
        across = self.acceleration_mps2 * _degrees_per_metre(float(state.state_vector[2, 0]))
        model = CombinedLinearGaussianTransitionModel(
            [ConstantVelocity(across**2), ConstantVelocity(self.acceleration_mps2**2)]
        )
        return KalmanPredictor(model).predict(state, timestamp=when)


def _degrees_per_metre(range_m: float) -> float:
    return math.degrees(1 / range_m if range_m > _NEAREST_M else 1 / _NEAREST_M)


def _turned(before: Any, steady: Any) -> Any:
    """The prediction for a target that stopped or turned round at some time since `before`.

    It is where it was, give or take the way that it would have come, and its velocity is anywhere
    between the old one and its opposite.
    """
    mean = np.array(before.state_vector, float).ravel()
    spread = np.ravel(steady.state_vector) - mean
    spread[_RATES] = np.hypot(mean[_RATES], 0.5 * np.array([_degrees_per_metre(mean[2]), 1]))
    mean[_RATES] = 0
    return GaussianStatePrediction(mean, steady.covar + np.diag(spread**2), steady.timestamp)


def _cost(prediction: Any, detection: Any) -> float:
    model = detection.measurement_model
    rows = list(model.mapping)
    miss = np.asarray(detection.state_vector)[:, 0] - np.asarray(prediction.state_vector)[rows, 0]
    spread: RealArray = np.asarray(prediction.covar)[rows][:, rows] + np.asarray(model.noise_covar)
    if (miss**2 > _GATE * spread.diagonal()).any():  # most pairs, without the cost of a solve
        return math.inf
    distance = float(miss @ np.linalg.solve(spread, miss))
    if distance > _GATE:
        return math.inf
    return (distance + float(np.linalg.slogdet(2 * np.pi * spread)[1])) / 2

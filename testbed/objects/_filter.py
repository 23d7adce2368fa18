"""An extended Kalman filter over (x, y, vx, vy), on a station's own axes.

A measurement is (sin azimuth, range, radial velocity). Between two frames a body goes straight on,
or it stops, sets off or turns round. Both are tried, and merged by their likelihoods (a Gaussian
sum). Leading axes are free, so all tracks are filtered at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from testbed.geometry import NEAREST_M, length, location, measurement
from testbed.support.arrays import Array, like, namespace

RUNNING_MPS = 4.0  # what is faster is a vehicle: it accelerates harder, and cannot turn round
UNMEASURED = 1e4  # the variance of a value that a station does not measure
_TURN_INTERVAL_S = 5.0  # the mean time from one stop or turn to the next
_SETTING_OFF_MPS = 0.7  # on each axis
_ENDFIRE = 0.98  # the sine beyond which a new track's azimuth is not taken
_PLACES, _VELOCITIES = np.diag([1.0, 1, 0, 0]), np.diag([0.0, 0, 1, 1])
_SHIFT = np.eye(4, k=2)


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array


class Prediction(NamedTuple):
    """Each has an axis of the two motion hypotheses. `seen` is the measurement that they expect."""

    state: Gaussian
    weights: Array
    seen: Gaussian
    jacobian: Array


def outer(vectors: Array) -> Array:
    return vectors[..., None] * vectors[..., None, :]


def diagonal(matrices: Array) -> Array:
    return matrices.diagonal(0, -2, -1)


def transformed(state: Gaussian, matrix: Array) -> Gaussian:
    mean = (matrix @ state.mean[..., None])[..., 0]
    return Gaussian(mean, matrix @ state.covariance @ matrix.swapaxes(-1, -2))


def merged(parts: Gaussian, weights: Array) -> Gaussian:
    """The one Gaussian with a mixture's mean and covariance."""
    mean = (weights[..., None] * parts.mean).sum(-2)
    spreads = parts.covariance + outer(parts.mean - mean[..., None, :])
    return Gaussian(mean, (weights[..., None, None] * spreads).sum(-3))


def first(values: Array, variances: Array, sideways_mps: Array, tx_m: Array) -> Gaussian:
    """A track from one measurement, and the spread of its unmeasured speed across the beam."""
    xp = namespace(values)
    place = location(values[..., 0].clip(-_ENDFIRE, _ENDFIRE), values[..., 1], tx_m)
    distance_m, zero = length(place), 0 * place
    outward = place / distance_m
    across = xp.stack([outward[..., 1], -outward[..., 0]], -1)
    along = (outward + (place - tx_m) / length(place - tx_m)) / 2
    approach = -along / length(along).clip(0.3) ** 2
    angle = (variances[..., :1] / outward[..., 1:] ** 2).clip(0, 0.5) ** 0.5
    causes = [
        (across * distance_m * angle, zero),
        (outward * variances[..., 1:2] ** 0.5, zero),
        (zero, approach * variances[..., 2:] ** 0.5),
        (zero, across * sideways_mps[..., None]),
    ]
    covariance = sum(outer(xp.concatenate(each, -1)) for each in causes)
    return Gaussian(xp.concatenate([place, approach * values[..., 2:]], -1), covariance)


def predict(state: Gaussian, step_s: Array, acceleration_mps2: Array, tx_m: Array) -> Prediction:
    """`step_s` and `acceleration_mps2` have the leading axes of the state."""
    xp, mean = namespace(state.mean), state.mean
    places, velocities, shift = (like(mean, each) for each in (_PLACES, _VELOCITIES, _SHIFT))
    pace, t = length(mean[..., 2:])[..., 0] / RUNNING_MPS, step_s[..., None, None]
    steady = transformed(state, places + velocities + t * shift)
    density = (acceleration_mps2 * pace.clip(1))[..., None, None] ** 2 / 2
    noise = density * t * (places * t**2 / 3 + (shift + shift.T) * t / 2 + velocities)
    # After a turn it is where it was, give or take the way that it would have come, and its
    # velocity is anywhere between the old one and its opposite.
    doubt = outer(steady.mean - mean) / 2 + outer(mean @ velocities)
    doubt = doubt + velocities * _SETTING_OFF_MPS**2
    covariance = steady.covariance + noise
    both = Gaussian(
        xp.stack([steady.mean, mean @ places], -2), xp.stack([covariance, covariance + doubt], -3)
    )
    turns = (1 - xp.exp(-step_s / _TURN_INTERVAL_S)) / (1 + (pace / 2).clip(0, 9) ** 8) + 1e-9
    values, jacobian = measurement(both.mean, tx_m[..., None, :])
    seen = Gaussian(values, transformed(both, jacobian).covariance + _curvature(both))
    return Prediction(both, xp.stack([1 - turns, turns], -1), seen, jacobian)


def _curvature(state: Gaussian) -> Array:
    """To second order, doubt across the beam also lengthens the range and turns the Doppler."""
    xp, place, covariance = namespace(state.mean), state.mean[..., :2], state.covariance
    distance_m = length(place).clip(NEAREST_M)
    across = outer(xp.stack([place[..., 1], -place[..., 0]], -1) / distance_m)
    way, both, speed = (
        (across * covariance[..., i : i + 2, j : j + 2]).sum((-1, -2))
        for i, j in ((0, 0), (0, 2), (2, 2))
    )
    # Where azimuth is not measured at all, that doubt has no bound and the expansion fails.
    trust = 1 / (1 + (5 * way / distance_m[..., 0] ** 2) ** 2)
    bent = xp.stack([0 * way, way**2 / 2, way * speed + both**2], -1) / distance_m**2
    return (trust[..., None] * bent)[..., None] * like(place, np.eye(3))


def fit(prediction: Prediction, measured: Gaussian) -> tuple[Array, Array, Array]:
    """For each hypothesis: the innovation's inverse covariance, its χ², and its log-likelihood."""
    xp = namespace(measured.mean)
    total = prediction.seen.covariance + measured.covariance[..., None, :, :]
    inverse = xp.linalg.inv(total)
    chi2 = (inverse * outer(measured.mean[..., None, :] - prediction.seen.mean)).sum((-1, -2))
    return inverse, chi2, xp.log(prediction.weights) - (chi2 + xp.linalg.slogdet(total)[1]) / 2


def update(prediction: Prediction, measured: Gaussian) -> Gaussian:
    xp, state = namespace(measured.mean), prediction.state
    inverse, _, scores = fit(prediction, measured)
    shared = prediction.jacobian @ state.covariance
    gain = shared.swapaxes(-1, -2) @ inverse
    innovation = measured.mean[..., None, :] - prediction.seen.mean
    mean, covariance = state.mean + (gain @ innovation[..., None])[..., 0], gain @ shared
    covariance = state.covariance - (covariance + covariance.swapaxes(-1, -2)) / 2
    weights = xp.exp(scores - xp.amax(scores, -1)[..., None])
    return merged(Gaussian(mean, covariance), weights / weights.sum(-1)[..., None])


def in_front(state: Gaussian, wanted: Array) -> Gaussian:
    """A line of antennas cannot tell front from back, so one station alone takes the front."""
    flipped = wanted * (state.mean[..., 1] < 0)
    signs = 1 - flipped[..., None] * like(state.mean, [0, 2, 0, 2])
    return Gaussian(state.mean * signs, state.covariance * outer(signs))

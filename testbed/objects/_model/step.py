"""One station's frame, taken into the tracks: predict, assign, update, start new ones, believe."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from testbed.geometry import length, measurement
from testbed.objects import _filter
from testbed.objects._filter import Gaussian, diagonal, outer, transformed
from testbed.objects._model.association import Assignment, assign, measured, newcomers
from testbed.objects._model.existence import MEMORY, Evidence, believed, remember
from testbed.objects._model.layers import Network, joined, sigmoid
from testbed.objects._model.votes import Votes, scales
from testbed.support.arrays import Array, like, namespace

GUESS, GUESS_VARIANCES = (0.0, 10.0, 0.0), (0.3, 1.0, 25.0)  # of what is not measured
# Where the fit starts: the logarithms of `assign`'s gain and floor, of factors on the filter's
# noise, and of the slack that association allows beyond a vote's own variances.
_UNFITTED = (3.5, -5, 0, 0, 0, -2, -2, -1)
_BIRTH = 0.08  # the weight of votes that starts a track
_DEATH = 0.015  # the confidence below which its slot is freed
_TRAIL_S, _SIGHTING_RATE = 2.0, 0.3  # how long its places are remembered, and how fast its votes


class Tracks(NamedTuple):
    """A fixed number of slots, one row each, on the floor plan.

    `trail` is the running mean of a track's places, and `sightings` that of its votes' weight,
    with a column for each station.
    """

    mean: Array
    covariance: Array
    memory: Array
    trail: Array
    sightings: Array
    alive: Array


class View(NamedTuple):
    """A station's frame. Each has one row, to stand beside those of the tracks.

    Attributes:
        origin, turn: Its axes are `turn @ (state - origin)`.
        which, stations: 1 for this station, and for each station of the site.
        step_s: Since the last frame of any station.
        guess, guess_variances: What a new track takes for each value that is not `known`.
    """

    origin: Array
    turn: Array
    tx_m: Array
    known: Array
    which: Array
    stations: Array
    step_s: Array
    guess: Array
    guess_variances: Array


def no_tracks(*shape: int, stations: int) -> Tracks:
    mean, covariance = np.tile([0.0, 5, 0, 0], (*shape, 1)), np.tile(np.eye(4), (*shape, 1, 1))
    rest = (np.zeros((*shape, *width)) for width in ([MEMORY], [2], [stations], []))
    return Tracks(mean, covariance, *rest)


def advance(
    net: Network, tracks: Tracks, view: View, votes: Votes, acceleration: float
) -> tuple[Tracks, Array, Array]:
    """The tracks after the frame, each one's chance of having been seen, and 1 for the new."""
    xp, known, belief = namespace(tracks.mean), view.known, believed(net, tracks.memory)
    confidence, stations = tracks.alive * sigmoid(belief.log_odds), view.stations.sum(-1)
    own = transformed(Gaussian(tracks.mean - view.origin, tracks.covariance), view.turn)
    predicted = _filter.predict(own, view.step_s, acceleration * belief.agility, view.tx_m)
    expected = _filter.merged(predicted.seen, predicted.weights)

    constants = xp.exp(3 * net.matrix("track.constants", 1, 8)[0] + like(known, _UNFITTED))
    gain, floor, inflation, slack = constants[0], constants[1], constants[2:5], constants[5:]
    loose = votes._replace(variances=votes.variances + slack * scales(votes.values) ** 2)
    claims = tracks.alive * (0.1 + 0.9 * confidence)
    chances, shares = assign(expected, claims, loose, known, gain, floor)
    values, variances = measured(chances, votes, known)
    values = known * values + (1 - known) * expected.mean
    # A body that this station has been seeing is mostly missed for want of Doppler.
    missed = (1 - chances.sum(-1)) * (tracks.sightings * view.which).sum(-1)
    blind = (missed * belief.blindness)[..., None] * like(values, [0, 0, 1])
    shrink = 1 / (1 + blind * inflation * variances)
    noise = (shrink * inflation * variances)[..., None] * like(values, np.eye(3))
    own = _filter.update(predicted, Gaussian(shrink * values, noise))
    innovation = (values - expected.mean) / (variances + diagonal(expected.covariance)) ** 0.5

    born, cluster = _births(newcomers(shares, loose, known), votes, confidence)
    weights = cluster * votes.weights[..., None, :]
    weights = weights / (weights.sum(-1)[..., None] + 1e-9)
    own = Gaussian(*map(_either, 2 * [born], _first(weights, votes, view), own))
    own = _filter.in_front(own, stations == 1)
    assignment = Assignment(_either(born, weights, chances), _either(born, cluster, shares))
    alive, kept = tracks.alive + born * (1 - tracks.alive), 1 - born[..., None]

    mean, covariance = transformed(own, view.turn.swapaxes(-1, -2))
    mean = mean + view.origin
    travel = kept * xp.exp(-view.step_s / _TRAIL_S)[..., None] * (mean[..., :2] - tracks.trail)
    sightings, others = kept * tracks.sightings, view.stations - view.which
    recent = [
        (sightings * view.which).sum(-1),
        (sightings * others).sum(-1) / (stations - 1).clip(1),
        xp.amax(sightings * others, -1),
    ]
    seen, jacobian = measurement(own.mean, view.tx_m)
    context = [xp.log(view.step_s.clip(0.02, 2)) + 1.5, xp.log(stations.clip(1, 4))]
    evidence = Evidence(
        assignment,
        own,
        Gaussian(seen, transformed(own, jacobian).covariance),
        kept * innovation,
        (view.turn[..., :2, :2] @ travel[..., None])[..., 0],
        xp.stack(recent, -1),
        born,
        confidence * (1 - born),
        joined([xp.stack(context, -1), known]),
    )
    memory = remember(net, kept * tracks.memory, alive, evidence, votes)

    mass = assignment.shares @ votes.weights[..., None]
    sightings = sightings + _SIGHTING_RATE * view.which * (mass - sightings)
    after = Tracks(mean, covariance, memory, mean[..., :2] - travel, sightings, alive)
    return after, assignment.chances.sum(-1), born


def pruned(tracks: Tracks, log_odds: Array, wanted: Array = 1) -> Tracks:
    """With the slots of hopeless tracks freed, and of those that are not `wanted`."""
    alive = tracks.alive * wanted * (sigmoid(log_odds) > _DEATH)
    blank = no_tracks(1, stations=1)
    return Tracks(*(_either(alive, a, like(a, b)) for a, b in zip(tracks, blank, strict=True)))


def place_covariance(tracks: Tracks, errors: Array, origin: Array) -> Array:
    """The filter's, and what it cannot see, since errors by multipath last for many frames."""
    xp, away = namespace(errors), tracks.mean[..., :2] - origin[..., :2]
    factor, any_way, azimuth = (errors[..., k, None, None] for k in range(3))
    across = outer(xp.stack([away[..., 1], -away[..., 0]], -1))
    size = like(away, np.eye(2)) * (1 + length(away)[..., None] ** 2 / 100)
    return factor * tracks.covariance[..., :2, :2] + any_way * size + azimuth * across


def _births(clusters: Array, votes: Votes, confidence: Array) -> tuple[Array, Array]:
    """The heaviest clusters take the least confident slots. Gives those slots, and their shares."""
    masses = (clusters @ votes.weights[..., None]).swapaxes(-1, -2)
    ranks = confidence.argsort(-1).argsort(-1)[..., None]
    takes = like(masses, ranks == like(masses, np.arange(masses.shape[-1])))
    takes = takes * (masses > confidence[..., None].clip(_BIRTH))
    return takes.sum(-1), takes @ clusters


def _first(weights: Array, votes: Votes, view: View) -> Gaussian:
    values, variances = measured(weights, votes, view.known)
    values = view.known * values + (1 - view.known) * view.guess
    variances = view.known * variances + (1 - view.known) * view.guess_variances
    sideways_mps = (weights @ votes.sideways_mps[..., None])[..., 0]
    return _filter.first(values, variances, sideways_mps, view.tx_m)


def _either(chosen: Array, first: Array, second: Array) -> Array:
    """The rows of `first` where `chosen` is 1, and else those of `second`."""
    chosen = chosen.reshape(*chosen.shape, *[1] * (first.ndim - chosen.ndim))
    return namespace(first).where(chosen > 0, first, second)

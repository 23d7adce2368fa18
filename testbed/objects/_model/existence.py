"""The model's second part: whether each track is a body, from all that it has met so far.

Each track has a memory. In every frame it is told what it was given, how that fitted, and how it
lies to the station, and it is read beside the other tracks. So a copy shows by keeping step with a
better track or by lying behind a station, and a fan by having Doppler but going nowhere.
"""

from __future__ import annotations

from typing import NamedTuple

from testbed.geometry import length
from testbed.objects._filter import Gaussian, diagonal
from testbed.objects._model.association import Assignment
from testbed.objects._model.layers import Network, joined, pairs_of
from testbed.objects._model.votes import Votes, compressed, scales
from testbed.support.arrays import Array, namespace

MEMORY = 48
_WIDTH = 64


class Evidence(NamedTuple):
    """What a frame shows of each track, one row each.

    Attributes:
        state, seen: Its filtered state on the station's axes, and what that would measure.
        innovation: Of its measurement, in standard deviations.
        travel: From where it has been of late.
        sightings: The weight of votes that it has had of late: from this station, from the others
            on average, and from the best of those.
        confidence: Before this frame.
        context: The step since any station's frame, the number of stations, and what is known.
    """

    assignment: Assignment
    state: Gaussian
    seen: Gaussian
    innovation: Array
    travel: Array
    sightings: Array
    is_new: Array
    confidence: Array
    context: Array


class Belief(NamedTuple):
    """`agility` scales the filter's acceleration, and `blindness` is the information, in s²/m²,
    with which a miss says that there is no Doppler. `errors` are a factor on the filter's
    covariance of place, and the variances that it cannot see: in any direction, and in azimuth."""

    log_odds: Array
    agility: Array
    blindness: Array
    errors: Array


def believed(net: Network, memory: Array) -> Belief:
    out = net.perceptron("track.belief", memory, MEMORY, 6)
    sizes = namespace(out).exp(out[..., 1:].clip(-7, 5))
    errors = [sizes[..., 1], sizes[..., 2] * 0.02, sizes[..., 3] * 1e-3]
    agility, blindness = 0.4 + sizes[..., 0].clip(0, 5), 3 * sizes[..., 4]
    return Belief(3 * out[..., 0], agility, blindness, namespace(out).stack(errors, -1))


def remember(net: Network, memory: Array, alive: Array, evidence: Evidence, votes: Votes) -> Array:
    """Each track's memory after a frame."""
    xp, (chances, shares), seen = namespace(memory), evidence.assignment, evidence.seen
    known, place = evidence.context[..., -3:], evidence.state.mean[..., :2]
    placed, ranged = known[..., :1] * known[..., 1:2], known[..., 1:2]
    hit, mass = chances.sum(-1)[..., None], shares @ votes.weights[..., None]
    confidence = evidence.confidence[..., None]
    rivals = confidence.swapaxes(-1, -2)
    speed, scale = xp.arcsinh(length(evidence.state.mean[..., 2:])), scales(seen.mean)
    places = xp.concatenate([known * compressed(seen.mean), 2 * speed, 3 * confidence], -1)
    outward = place / length(place)
    nearer = (evidence.travel * outward).sum(-1)[..., None]
    offsets = (evidence.state.mean[..., None, :] - evidence.state.mean[..., None, :, :]) ** 2
    apart = (2 * offsets[..., :2].sum(-1), offsets.sum(-1))  # in place, and in motion too
    inputs = [
        memory,
        net.dense("track.echoes", chances @ votes.features, 24),
        xp.concatenate([hit, mass, xp.log(hit + 1e-3) / 3, xp.log(mass + 1e-3) / 3], -1),
        places / 3,
        placed * outward[..., 1:],
        placed * xp.tanh(place[..., 1:]),
        known * xp.log(diagonal(seen.covariance) / scale**2 + 1e-3) / 3,
        xp.tanh(evidence.innovation / 2),
        xp.log1p(evidence.innovation**2),
        ranged * xp.arcsinh(xp.concatenate([3 * length(evidence.travel), 3 * nearer], -1)),
        evidence.sightings,
        evidence.is_new[..., None],
        (rivals * (rivals > confidence)).sum(-1)[..., None].clip(0, 4),
        (rivals.sum(-1)[..., None] - confidence).clip(0, 4),
        votes.weights.sum(-1)[..., None, None].clip(0, 5) / 2,
        net.softmax(votes.counts)[..., None, :],
        evidence.context,
        *((rivals * (rivals > confidence) / (1 + each**2)).sum(-1)[..., None] for each in apart),
    ]
    x = net.relu(net.dense("track.input", joined(inputs), _WIDTH))
    x = net.block("track.others", x, places, pairs_of(places), alive)
    return net.recurrent("track.memory", memory, net.normalised(x))

"""The model's first part: where one frame's detections say that bodies are.

Each detection is read beside every other, and casts a vote: a Gaussian over (sin azimuth, range,
radial velocity), with a weight. The votes add up to the expected density of bodies' centres (a
probability hypothesis density), so one person's weigh 1 together and a copy's next to nothing.
"""

from __future__ import annotations

from typing import NamedTuple

from testbed.objects._model.layers import Network, joined, pairs_of
from testbed.support.arrays import Array, like, namespace

MAX_DETECTIONS, KEPT = 32, 16  # that are read, and whose votes go on to the tracks
CROWD = 5  # the count that stands for this many bodies or more
_WIDTH, _BLOCKS = 64, 4


class Cloud(NamedTuple):
    """One frame's detections, one row each. Columns are (sin azimuth, range, radial velocity).

    `snr_db` is over the whole cube, and `valid` is 0 in a row that only pads. The rest are the
    frame's own, in one row: 1 for each value that is `known`, the resolution `cells`, the TX
    antenna's place, and how many detections were `found` before the weakest were left out.
    """

    values: Array
    stds: Array
    snr_db: Array
    valid: Array
    known: Array
    cells: Array
    tx_m: Array
    found: Array


class Votes(NamedTuple):
    """One row a detection, and `counts`: the frame's log-odds of 0, 1, ... `CROWD` bodies.

    `sideways_mps` is the spread of the speed across the beam, and `features` are what else the
    network made of the detection.
    """

    weights: Array
    values: Array
    variances: Array
    sideways_mps: Array
    features: Array
    counts: Array


def scales(values: Array) -> Array:
    """The rough size of a body's errors, which grow with its range and its speed."""
    return like(values, [0.1, 0.2, 0.2]) + like(values, [0, 0.03, 0.03]) * abs(values)


def compressed(values: Array) -> Array:
    """Values on scales where a step of 1 matters about alike, for walkers and for cars."""
    bends = like(values, [9, 4, 1])
    return namespace(values).arcsinh(values / bends) * like(values, [36, 5, 2])


def votes_of(net: Network, cloud: Cloud) -> Votes:
    xp, known, valid = namespace(cloud.values), cloud.known, cloud.valid
    values, level = cloud.values * known, cloud.snr_db[..., None] / 10
    sine, range_m, velocity = values[..., :1], values[..., 1:2], values[..., 2:]
    cosine, distance = (1 - sine**2).clip(0) ** 0.5, xp.arcsinh(range_m / 4)
    cross_section = level + 4 * xp.log10(range_m.clip(0.7))
    levels = xp.concatenate([level, cross_section], -1)
    below = levels - xp.amax(levels * valid[..., None], -2)[..., None, :]
    places = xp.concatenate([compressed(values), level], -1)
    features = [
        places / 3 - like(level, [0, 1, 0, 1]),
        cosine,
        2 * distance * xp.concatenate([sine, cosine], -1),
        xp.log(range_m.clip(0.2, 20)),
        xp.log1p(abs(velocity) / cloud.cells[..., 2:]) - 1,
        below / 2 + 1,
        known * xp.log(cloud.stds.clip(1e-3, 99) / scales(values)) / 2,
        known,
        known * xp.log(cloud.cells) / 2,
        xp.arcsinh(2 * cloud.tx_m),
        xp.log1p(cloud.found) - 3,
    ]
    x, pairs = net.perceptron("frame.input", joined(features), _WIDTH, _WIDTH), pairs_of(places)
    for number in range(_BLOCKS):
        x = net.block(f"frame.{number}", x, places, pairs, valid)
    x = net.normalised(x)
    heeds = net.attention("frame.centre", x, pairs, valid)[..., :3, :, :]
    centres = (heeds @ values.swapaxes(-1, -2)[..., None])[..., 0].swapaxes(-1, -2)
    out, scale = net.perceptron("frame.votes", x, _WIDTH, 8), scales(centres)
    sizes = xp.exp(out[..., 3:].clip(-12, 4))
    whole = (x * valid[..., None]).sum(-2) / (valid.sum(-1)[..., None] + 1)
    return Votes(
        weights=valid * 1.5 * sizes[..., 3] / (9 + sizes[..., 3]),
        values=centres + scale * out[..., :3],
        variances=scale**2 * (sizes[..., :3] ** 2 + 0.01),
        sideways_mps=sizes[..., 4] + 0.1,
        features=x,
        counts=net.perceptron("frame.count", whole, _WIDTH, CROWD + 1),
    )


def heaviest(votes: Votes) -> Votes:
    """Of one frame. The others weigh next to nothing, and would slow the association."""
    kept = (-votes.weights).argsort()[:KEPT]
    return Votes._make([*(each[kept] for each in votes[:-1]), votes.counts])

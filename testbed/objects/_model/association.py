"""Which votes are whose: soft assignment to the tracks, and new tracks from what is left."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from testbed.objects._filter import UNMEASURED, Gaussian, diagonal
from testbed.objects._model.votes import Votes, scales
from testbed.support.arrays import Array, like, namespace

_TAILS = 5.0  # degrees of freedom of Student's t; multipath gives errors heavy tails
_BIRTHS = 3  # in one frame, at most


class Assignment(NamedTuple):
    """One row a track. `chances` are those of each vote being its measurement, and what they
    lack of 1 is the chance of a miss. `shares` are its parts of each vote, beside its rivals'."""

    chances: Array
    shares: Array


def assign(
    expected: Gaussian, claims: Array, votes: Votes, known: Array, gain: Array, floor: Array
) -> Assignment:
    """Probabilistic data association.

    Args:
        expected: The measurement that each track predicts.
        claims: How likely each track is to exist.
        votes: The frame's.
        known: 1 for each value that the station measures.
        gain: A vote's odds against a miss, where it fits the track.
        floor: The density of bodies that have no track yet.
    """
    spreads = diagonal(expected.covariance)[..., None, :] + votes.variances[..., None, :, :]
    densities = _densities(expected.mean, spreads, votes, known)
    claimed = claims[..., None] * densities
    total = claimed.sum(-2)[..., None, :] + floor
    odds = gain * votes.weights[..., None, :] * densities * (claimed + floor) / total
    return Assignment(odds / (1 + odds.sum(-1)[..., None]), claimed / total)


def measured(chances: Array, votes: Votes, known: Array) -> tuple[Array, Array]:
    """Each track's votes as one measurement and its variances, which a likely miss widens."""
    values, variances = votes.values[..., None, :, :], votes.variances[..., None, :, :]
    weights = (chances[..., None] + 1e-9) / variances
    information = weights.sum(-2)
    mean = (weights * values).sum(-2) / information
    scatter = (weights * (values - mean[..., None, :]) ** 2).sum(-2)
    variances = ((1 + scatter) / information).clip(0, UNMEASURED)
    return mean, known * variances + (1 - known) * UNMEASURED


def newcomers(shares: Array, votes: Votes, known: Array) -> Array:
    """The heaviest clusters of what the tracks leave, as their shares: (cluster, vote).

    A track accounts for one body, so whatever more it was given is left too.
    """
    xp, weights = namespace(shares), votes.weights
    given = (shares * weights[..., None, :]).sum(-1).clip(1)
    left = 1 - (shares / given[..., None]).sum(-2)
    apart = (votes.values[..., None, :] - votes.values[..., None, :, :]) ** 2
    spreads = votes.variances[..., None, :] + votes.variances[..., None, :, :]
    near = 1 / (1 + ((known[..., None, :] * apart / spreads).sum(-1) / _TAILS) ** 2)
    numbers, clusters = like(weights, np.arange(weights.shape[-1])), []
    for _ in range(_BIRTHS):
        masses = (near @ (left * weights)[..., None])[..., 0] * (weights > 0)
        head = numbers == masses.argmax(-1)[..., None]
        clusters.append(left * (near * head[..., None]).sum(-2))
        left = left - clusters[-1]
    return xp.stack(clusters, -2)


def _densities(means: Array, variances: Array, votes: Votes, known: Array) -> Array:
    """Student's t of each vote under each track, in units of a body's usual errors."""
    xp, known = namespace(means), known[..., None, :]
    chi2 = (known * (votes.values[..., None, :, :] - means[..., None, :]) ** 2 / variances).sum(-1)
    widths = (known * xp.log(variances / scales(votes.values)[..., None, :, :] ** 2)).sum(-1)
    return xp.exp(-(widths + (_TAILS + 3) * xp.log1p(chi2 / _TAILS)) / 2)

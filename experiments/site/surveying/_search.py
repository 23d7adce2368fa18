"""The search for the best fit and for its rivals, since each fit only finds the nearest optimum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from experiments.site._sightings import Sightings, at_origin, posed, rigid_fit
from experiments.site.surveying._fit import Fit, Placed, fitted
from experiments.site.surveying._walk import KNOT_S
from testbed.support.arrays import RealArray

_ALIGNED_FRAMES = 120  # that a clock's offset is searched with
_PARTS = 3  # of the walk, each of which starts a rigid fit, in case the others hold only copies
_SHORTLIST, _CANDIDATES = 40, 3
_BASES = 2  # stations that the search starts from in turn
MARGIN = 30.0  # in log-evidence, by which a solution must beat its rivals; set on simulated rooms
DISTINCT_M = 0.7  # solutions that differ by less are one


@dataclass(frozen=True)
class Rivals:
    """How far the best fit's score is above those with one station's alternatives.

    Attributes:
        elsewhere: Its best other pose and clock.
        mirrored: Its best pose, if what it saw was a mirror image.
        agreement: The log-likelihood ratio of each of its frames, on the others' walk alone.
    """

    elsewhere: float
    mirrored: float
    agreement: RealArray


def best_fit(stations: Sequence[Placed]) -> tuple[Fit, list[Rivals]]:
    """In the order given, but with the first station anywhere."""
    alone = sorted((fitted([one]) for one in stations), key=lambda fit: -fit.score)
    best = max((_grown(fit, stations) for fit in alone[:_BASES]), key=lambda fit: fit.score)
    names = [one.station.name for one in stations]
    for is_last in (False, True):  # a rival that wins takes the place of the best, once
        order = sorted(best.placed, key=lambda one: names.index(one.station.name))
        fits = (fitted(order, walk, rounds=8) for walk in (best.walk, fitted(order).walk))
        best = max(fits, key=lambda fit: fit.score)
        rivals, others = zip(*(_rivals(best, index) for index in range(len(names))), strict=True)
        if is_last or min(each.elsewhere for each in rivals) >= 0:
            break
        best = max(others, key=lambda fit: fit.score)
    # A narrower kernel finds the errors' mode, which copies pull less than they do the mean.
    return fitted(best.placed, best.walk, rounds=8, width=0.7), list(rivals)


def _grown(fit: Fit, stations: Sequence[Placed]) -> Fit:
    """Add the other stations, the one that agrees best with the walk so far first."""
    left = [one for one in stations if one.seen is not fit.placed[0].seen]
    while left:
        offers = [_candidates(fit, one) for one in left]
        index = int(np.argmax([each[0][0] for each in offers]))
        fits = (fitted([*fit.placed, one]) for _, one in offers[index][:2])
        fit = max(fits, key=lambda each: each.score)
        del left[index]
    return fit


def _rivals(best: Fit, index: int) -> tuple[Rivals, Fit]:
    one, others = best.placed[index], [p for k, p in enumerate(best.placed) if k != index]
    without = fitted(others, best.walk, rounds=6)

    def joined(start: Placed) -> Fit:
        fit = fitted([*without.placed, start])
        return fitted(fit.placed, fit.walk, rounds=6)

    starts = [each for _, each in _candidates(without, one) if _apart_m(each, one) > DISTINCT_M]
    fits = [fit for fit in map(joined, starts[:2]) if _apart_m(fit.placed[-1], one) > DISTINCT_M]
    nowhere = replace(best, score=-np.inf)
    elsewhere = max(fits, key=lambda fit: fit.score, default=nowhere)

    def image_of(seen: Sightings) -> Fit:
        return joined(_candidates(without, replace(one, seen=seen.mirrored()))[0][1])

    mirrored = best.score - image_of(one.seen).score
    if mirrored < MARGIN:
        # Beside a wall, a station sees both the walk and its image. Then the question is whether
        # the detections that were taken for the walk are an image. They were picked to fit, so
        # their margin counts half.
        _, weights = one.seen.explained(one.expected(best.walk.at(one.times_s))[0])
        taken = replace(one.seen, shares=one.seen.shares * (weights > 0.1))
        direct = fitted([*others, replace(one, seen=taken)], best.walk, rounds=3)
        if (margin := (direct.score - image_of(taken).score) / 2) >= MARGIN:
            mirrored = margin
    agreement = replace(best, walk=without.walk).agreement(index)
    return Rivals(best.score - elsewhere.score, mirrored, agreement), elsewhere


def _candidates(fit: Fit, one: Placed) -> list[tuple[float, Placed]]:
    """Distinct poses and clocks that lay what a station saw onto the walk, the likeliest first."""
    seen = one.seen[:: -(-len(one.seen) // _ALIGNED_FRAMES)]
    own, (first_s, last_s) = seen.places(at_origin(one.station)), fit.walk.span_s
    step_s = KNOT_S / 2
    offsets_s = np.arange(first_s - seen.times_s[-1], last_s - seen.times_s[0], step_s)
    grid_s = np.arange(first_s, last_s, step_s / 4)
    path = fit.walk.at(grid_s)[:, :2] @ [1, 1j]
    floor = np.interp(offsets_s[:, None] + seen.times_s, grid_s, path, np.nan, np.nan)
    part = np.arange(len(seen)) * _PARTS // len(seen)
    starts = [np.ones(len(seen)), *(1.0 * (part == k) for k in range(_PARTS))]
    turns, shifts, counts = np.concatenate([rigid_fit(own, floor, w) for w in starts], axis=1)
    counts = counts.real.reshape(len(starts), -1)
    is_peak = (counts >= np.roll(counts, 1, axis=1)) & (counts >= np.roll(counts, -1, axis=1))
    found = []
    for at in np.argsort(-(counts * is_peak), axis=None)[:_SHORTLIST]:
        offset_s = float(offsets_s[at % len(offsets_s)])
        start = Placed(posed(one.station, turns[at], shifts[at]), one.seen, offset_s)
        found.append((_score(fit, start, seen), start))
    kept: list[tuple[float, Placed]] = []
    for score, start in sorted(found, key=lambda pair: -pair[0]):
        if all(_apart_m(start, other) > DISTINCT_M for _, other in kept):
            kept.append((score, start))
    return kept[:_CANDIDATES]


def _score(fit: Fit, one: Placed, seen: Sightings) -> float:
    times_s, (first_s, last_s) = seen.times_s + one.offset_s, fit.walk.span_s
    ratios, _ = seen.explained(one.expected(fit.walk.at(times_s))[0], blur=1.5)
    return float(ratios[(first_s < times_s) & (times_s < last_s)].sum())


def _apart_m(a: Placed, b: Placed) -> float:
    """Between two beliefs about one station: in its place, in the walk's, or by its clock."""
    shifts_m = np.abs(a.seen.places(a.station) - a.seen.places(b.station))
    apart_m = np.hypot(*np.subtract(a.station.position_m, b.station.position_m))
    return float(max(apart_m, np.median(shifts_m), abs(a.offset_s - b.offset_s)))  # at 1 m/s

"""Objects against the truth: misses, false objects, identity changes, GOSPA and place errors."""

from __future__ import annotations

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from testbed.errors import InputError
from testbed.model.plan import RADIUS_95, place_covariance
from testbed.objects._object import TrackedObject
from testbed.objects._scoring import Gospa, follow, gospa, is_placed
from testbed.support.checks import check_span
from testbed.target import TrueObject

__all__ = ["Gospa", "ObjectScore", "ObjectScorer", "gospa", "score_objects"]

_PERSON_CUTOFF_M = 2.0  # chosen: four times the half metre that a person should be placed within
_VEHICLE_CUTOFF_M = 5.0  # a car's length
_BAR_95 = 1.96  # standard deviations that hold 95% of a normal distribution


class Category(NamedTuple):
    """A sensing service category of 3GPP TS 22.137. Accuracies are horizontal, at 95%."""

    number: int
    place_m: float
    velocity_mps: float
    miss_rate: float
    false_alarm_rate: float
    range_resolution_m: float
    velocity_resolution_mps: float
    refresh_s: float


def categories_for(kinds: Iterable[str]) -> tuple[Category, ...]:
    """Those for object detection and tracking. Where the standard gives a span, its easier end."""
    by_kind = {"person": 1.5, "car": 15.0}
    velocity_mps = min((by_kind.get(kind, 0.1) for kind in kinds), default=0.1)
    return (
        Category(1, 10.0, math.inf, 0.05, 0.02, 10.0, 5.0, 1.0),
        Category(2, 2.0, 1.0, 0.05, 0.05, 1.0, 1.0, 0.2),
        Category(3, 1.0, 1.0, 0.02, 0.02, 1.0, 1.0, 1.0),
        Category(4, 0.5, velocity_mps, 0.01, 0.03, 0.5, 0.5, 0.1),
    )


@dataclass(frozen=True, kw_only=True)
class ObjectScore:
    """How well objects were followed. Shares run from 0 to 1, and what is unknown is NaN.

    Errors are those of the pairs that `gospa` makes, so a miss does not enter them.

    Attributes:
        frames: How many were scored.
        cutoff_m: An object this far from a body counts as a miss and a false object.
        kinds: The kinds of body in the truth.
        present: True objects, summed over the frames.
        missed: Those of them that no object stood for.
        false_objects: Objects that stood for no body, summed over the frames.
        identity_changes: How often a body's object had another id than its last one.
        count_right: The share of frames with as many objects as bodies.
        miss_rate: `missed / present`.
        false_alarm_rate: The share of frames with a false object.
        gospa_m: The root mean square over the frames of GOSPA, of order 2. A frame in which an
            object has no place counts as if nothing was paired; NaN if none ever has one.
        place_rmse_m: The root mean square of the distance from the body's centre.
        place_median_m, place_90_m, place_95_m: Percentiles of that distance.
        velocity_95_mps: The 95th percentile of the error in the velocity over the floor.
        bars_hold: The share of errors in x and in y that lie within 1.96 of their error bars.
        ellipses_hold: The share of 95% error ellipses that hold the body's centre.
        unseen_share: The share of reported objects that were predictions. They are scored as any
            other, since each claims that somebody is there.
        seen_place_median_m: `place_median_m` without them.
        breaths_compared: How many pairs had both a true and a reported breathing rate.
        breaths_median_per_min, breaths_90_per_min: Percentiles of the error in that rate.
        breaths_bars_hold: The share of those errors within 1.96 of their error bars.
    """

    frames: int
    cutoff_m: float
    kinds: tuple[str, ...]
    present: int
    missed: int
    false_objects: int
    identity_changes: int
    count_right: float
    miss_rate: float
    false_alarm_rate: float
    gospa_m: float
    place_rmse_m: float
    place_median_m: float
    place_90_m: float
    place_95_m: float
    velocity_95_mps: float
    bars_hold: float
    ellipses_hold: float
    unseen_share: float = math.nan
    seen_place_median_m: float = math.nan
    breaths_compared: int = 0
    breaths_median_per_min: float = math.nan
    breaths_90_per_min: float = math.nan
    breaths_bars_hold: float = math.nan

    @property
    def categories(self) -> tuple[int, ...]:
        """TS 22.137's categories whose horizontal accuracy, misses and false alarms this meets.

        A category also asks for a resolution, a refresh rate, a latency and a height.
        """
        return tuple(
            each.number
            for each in categories_for(self.kinds)
            if self.place_95_m <= each.place_m
            and (math.isinf(each.velocity_mps) or self.velocity_95_mps <= each.velocity_mps)
            and self.miss_rate <= each.miss_rate
            and self.false_alarm_rate <= each.false_alarm_rate
        )

    def __repr__(self) -> str:
        return (
            f"<ObjectScore: count right in {self.count_right:.0%} of {self.frames} frames, "
            f"{self.missed} missed, {self.false_objects} false, {self.identity_changes} identity "
            f"changes, 90% within {self.place_90_m:.2f} m, GOSPA {self.gospa_m:.2f} m>"
        )


class ObjectScorer:
    """Scores frames one at a time, in order.

    Args:
        cutoff_m: GOSPA's cutoff. By default 2 m, or 5 m if the first truth that has a body holds
            anything but people.
    """

    def __init__(self, *, cutoff_m: float | None = None) -> None:
        check_span("cutoff_m", cutoff_m, 1e-6, 1e6)
        self._cutoff_m = cutoff_m
        self._kinds: set[str] = set()
        self._counts: Counter[str] = Counter()
        self._values: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._latest: dict[int, int] = {}  # the pairs of the frame before
        self._last: dict[int, int] = {}  # each body's last follower, however long ago

    def add(self, truth: Sequence[TrueObject], objects: Sequence[TrackedObject]) -> Gospa:
        """Score the next frame.

        Args:
            truth: The bodies that are there; none for an empty room.
            objects: Those that were reported.

        Returns:
            This frame's GOSPA and its pairs.
        """
        self._kinds |= {true.kind for true in truth}
        if self._cutoff_m is None and truth:
            self._cutoff_m = _VEHICLE_CUTOFF_M if self._kinds - {"person"} else _PERSON_CUTOFF_M
        cutoff_m = self._cutoff_m or _PERSON_CUTOFF_M
        frame = gospa(truth, objects, cutoff_m=cutoff_m)
        self._latest = follow(truth, objects, self._latest, cutoff_m)
        self._counts.update(
            frames=1,
            present=len(truth),
            missed=len(frame.missed),
            false=len(frame.false_objects),
            false_frames=int(bool(frame.false_objects)),
            right=int(len(truth) == len(objects)),
            changes=sum(self._last.get(body, now) != now for body, now in self._latest.items()),
        )
        self._last |= self._latest
        worst_m = cutoff_m * math.sqrt((len(truth) + len(objects)) / 2)
        self._values["gospa"].append(worst_m if math.isnan(frame.distance_m) else frame.distance_m)
        self._counts.update(listed=len(objects), placed=sum(map(is_placed, objects)))
        self._counts.update(unseen=sum(each.state == "unseen" for each in objects))
        for i, j in frame.pairs:
            self._compare_breathing(truth[i], objects[j])
            if is_placed(objects[j]):
                self._compare(truth[i], objects[j])
        return frame

    def next_run(self) -> None:
        """Forget who was who, so that another run's frames can be pooled with these."""
        self._latest, self._last = {}, {}

    def score(self) -> ObjectScore:
        """The figures for all frames so far."""
        counts = self._counts
        has_places = counts["placed"] or not counts["listed"]
        return ObjectScore(
            frames=counts["frames"],
            cutoff_m=self._cutoff_m or _PERSON_CUTOFF_M,
            kinds=tuple(sorted(self._kinds)),
            present=counts["present"],
            missed=counts["missed"],
            false_objects=counts["false"],
            identity_changes=counts["changes"],
            count_right=counts["right"] / (counts["frames"] or math.nan),
            miss_rate=counts["missed"] / (counts["present"] or math.nan),
            false_alarm_rate=counts["false_frames"] / (counts["frames"] or math.nan),
            gospa_m=math.sqrt(self._mean("gospa", 2)) if has_places else math.nan,
            place_rmse_m=math.sqrt(self._mean("place", 2)),
            place_median_m=self._percentile("place", 50),
            place_90_m=self._percentile("place", 90),
            place_95_m=self._percentile("place", 95),
            velocity_95_mps=self._percentile("velocity", 95),
            bars_hold=self._mean("bars"),
            ellipses_hold=self._mean("ellipses"),
            unseen_share=counts["unseen"] / (counts["listed"] or math.nan),
            seen_place_median_m=self._percentile("seen_place", 50),
            breaths_compared=len(self._values["breaths"]),
            breaths_median_per_min=self._percentile("breaths", 50),
            breaths_90_per_min=self._percentile("breaths", 90),
            breaths_bars_hold=self._mean("breaths_bars"),
        )

    def _compare(self, true: TrueObject, found: TrackedObject) -> None:
        error = np.array([found.x_m - true.x_m, found.y_m - true.y_m])
        self._values["place"].append(math.hypot(*error))
        if found.state != "unseen":
            self._values["seen_place"].append(math.hypot(*error))
        off_mps = math.hypot(found.vx_mps - true.vx_mps, found.vy_mps - true.vy_mps)
        if math.isfinite(off_mps):
            self._values["velocity"].append(off_mps)
        bars = np.array([found.x_std_m, found.y_std_m])
        if not np.isnan(bars).any():
            self._values["bars"].extend((np.abs(error) <= _BAR_95 * bars).tolist())
            # The least spread keeps an error bar of zero from dividing by it.
            spread = place_covariance(found) + 1e-12 * np.eye(2)
            self._values["ellipses"].append(error @ np.linalg.solve(spread, error) <= RADIUS_95**2)

    def _compare_breathing(self, true: TrueObject, found: TrackedObject) -> None:
        error = abs(found.breaths_per_min - (true.breaths_per_min or math.nan))
        if math.isfinite(error):
            self._values["breaths"].append(error)
            if math.isfinite(found.breaths_std_per_min):
                self._values["breaths_bars"].append(error <= _BAR_95 * found.breaths_std_per_min)

    def _mean(self, name: str, power: int = 1) -> float:
        values = np.array(self._values[name])
        return float(np.mean(values**power)) if values.size else math.nan

    def _percentile(self, name: str, percent: float) -> float:
        return float(np.percentile(self._values[name], percent)) if self._values[name] else math.nan


class Scored(Protocol):
    """What is read from one frame. The results of a run or a replay fit."""

    @property
    def objects(self) -> Sequence[TrackedObject] | None: ...
    @property
    def true_objects(self) -> Sequence[TrueObject] | None: ...


def score_objects(results: Iterable[Scored], *, cutoff_m: float | None = None) -> ObjectScore:
    """Score a run's objects. Flagged frames count, since objects carry on through them.

    Args:
        results: The frames in order, with `objects` and `true_objects`.
        cutoff_m: As for `ObjectScorer`.

    Returns:
        The figures over every frame whose truth is known.
    """
    scorer = ObjectScorer(cutoff_m=cutoff_m)
    for result in results:
        if result.objects is None:
            raise InputError("These results hold no objects. Run or replay with objects=True.")
        if result.true_objects is not None:
            scorer.add(result.true_objects, result.objects)
    score = scorer.score()
    if not score.frames:
        raise InputError(
            "No frame knows its true objects. For a surveyed walk, replay with truth=FILE."
        )
    return score

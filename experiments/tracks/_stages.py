"""Tracks and objects for a run or a replay: the stages that remember earlier frames."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace

from experiments._parallel.generators import closing_source
from experiments.experiment import Experiment
from experiments.result import FrameResult
from experiments.tracks._own import OwnTracker, started
from experiments.tracks.staleness import StaleHold
from testbed import Flag, InputError, Target
from testbed.capture import is_doubtful, ordered
from testbed.geometry import Station
from testbed.objects import Detections, Tracker

_DIFFUSE = (
    "The echoes do not fit points, as on an array that is not calibrated. So all that moves is "
    "followed as one object, which has a velocity and no place."
)
_CROWDED = (
    "More people seem to move than the array can count, so the objects are only some of them. "
    "More antennas, a wider band or more stations count more."
)
_UNUSABLE = frozenset({Flag.OVERFLOW, Flag.NO_SYNC, Flag.DAMAGED})
Stage = Callable[[FrameResult], FrameResult]


def with_tracks(
    results: Iterable[FrameResult], tracker: Tracker | None = None
) -> Iterator[FrameResult]:
    """Pass results through with their `track_ids` filled in.

    Where the targets are the detections of objects, each gets the identity of its object.

    Args:
        results: A run's frames, in order.
        tracker: A new one. By default it has the default tuning.
    """
    points, clock = tracker or Tracker(), _Clock()

    def track(result: FrameResult) -> FrameResult:
        identities = _owners(result)
        if identities is None:
            identities = points.update(clock.at(result), result.targets, result.flags)
        return replace(result, track_ids=identities)

    return _through(results, track)


def with_objects(
    results: Iterable[FrameResult], experiment: Experiment, tracker: OwnTracker = None
) -> Generator[FrameResult, None, None]:
    """Pass results through with their `objects` filled in, as `run` and `replay` do themselves.

    Args:
        results: A run's frames, in order, processed with `estimate.objects` on.
        experiment: Its `tracking` and `array.tx_position_m` are used.
        tracker: Your own, in the place of ours.
    """
    return _through(results, follower(experiment, tracker))


def ordered_stage(experiment: Experiment, tracker: OwnTracker = None) -> Stage:
    """What a run does to each result in turn: hold a stale flag, and follow objects if asked."""
    hold = StaleHold()
    if not experiment.estimate.objects:
        return hold
    follow = follower(experiment, tracker)
    return lambda result: follow(hold(result))


def in_order(
    results: Iterable[FrameResult], experiment: Experiment, tracker: OwnTracker = None
) -> Generator[FrameResult, None, None]:
    """Do to a `Pipeline`'s results what a run does: hold a stale flag, and follow objects.

    Args:
        results: Single frames' results, in order.
        experiment: Objects are followed if its `estimate.objects` is on.
        tracker: Your own, in the place of ours.
    """
    return _through(results, ordered_stage(experiment, tracker))


def tracker_for(experiment: Experiment) -> Tracker:
    return Tracker.tuned(experiment.tracking, experiment.array.tx_position_m)


def identified(result: FrameResult) -> list[tuple[int | None, Target]]:
    """Each target with its track, which is None if tracking is off."""
    return list(zip(result.track_ids or [None] * len(result.targets), result.targets, strict=True))


class _Clock:
    """A damaged frame may have lost its time, and a clock may be set back."""

    def __init__(self) -> None:
        self._latest_s = -math.inf

    def at(self, result: FrameResult) -> float:
        self._latest_s = max(self._latest_s, result.time_s)
        return self._latest_s


def follower(
    experiment: Experiment, own: OwnTracker, start_m: tuple[float, float] | None = None
) -> Stage:
    if own is not None:
        return _own_follower(experiment, own)
    tracker = Tracker.tuned(experiment.tracking, experiment.array.tx_position_m, start_m)
    clock = _Clock()

    def follow(result: FrameResult) -> FrameResult:
        objects = tracker.follow(clock.at(result), _detections(result), result.flags)
        notes = [_DIFFUSE] * (tracker.is_diffuse and bool(objects))
        notes += [_CROWDED] * tracker.is_crowded
        flags = ordered([*result.flags, *[Flag.CROWDED] * tracker.is_crowded])
        return replace(result, objects=objects, flags=flags, notes=(*result.notes, *notes))

    return follow


def _own_follower(experiment: Experiment, own: OwnTracker) -> Stage:
    """A user's tracker always gets detections with a time and a station, if only empty ones."""
    step, clock = started(own, experiment), _Clock()
    station = Station(tx_position_m=experiment.array.tx_position_m or (0.0, 0.0))

    def follow(result: FrameResult) -> FrameResult:
        time_s, found = clock.at(result), _detections(result)
        if found is None or not _UNUSABLE.isdisjoint(result.flags):
            found = Detections([], result.cube.grid if result.cube else experiment.grid)
        found = replace(
            found, targets=list(found.targets), time_s=time_s, station=found.station or station
        )
        return replace(result, objects=step(time_s, found, result.flags))

    return follow


def _detections(result: FrameResult) -> Detections | None:
    if result.detections is None and result.cube is not None and not is_doubtful(result.flags):
        raise InputError("The frames have no detections. Process them with objects=True.")
    return result.detections


def _owners(result: FrameResult) -> tuple[int | None, ...] | None:
    """None unless the targets are detections, whose error bars alone may have been widened."""
    if result.objects is None or not result.lists_detections:
        return None
    owners = {echo.id: each.id for each in result.objects for echo in each.echoes}
    return tuple(owners.get(target.id) for target in result.targets)


def _through(results: Iterable[FrameResult], stage: Stage) -> Generator[FrameResult, None, None]:
    with closing_source(results) as source:
        yield from map(stage, source)

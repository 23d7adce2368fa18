"""Tracks for a run or a replay."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from experiments._streams import closing_source
from experiments.result import FrameResult
from testbed import Target
from testbed.tracking import Tracker

__all__ = ["with_tracks"]


def with_tracks(
    results: Iterable[FrameResult], tracker: Tracker | None = None
) -> Iterator[FrameResult]:
    """Pass results through with their `track_ids` filled in.

    A missing library is an error here, before the first result is asked for.
    """
    return _tracked(results, tracker or Tracker())


def _tracked(results: Iterable[FrameResult], tracker: Tracker) -> Iterator[FrameResult]:
    latest_s = float("-inf")
    with closing_source(results) as source:
        for result in source:
            # A damaged frame may have lost its time, and a clock may be set back.
            latest_s = max(latest_s, result.time_s)
            yield replace(result, track_ids=tracker.update(latest_s, result.targets, result.flags))


def identified(result: FrameResult) -> list[tuple[int | None, Target]]:
    """Each target with its track, which is None if tracking is off."""
    return list(zip(result.track_ids or [None] * len(result.targets), result.targets, strict=True))

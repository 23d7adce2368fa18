"""A user's own truth, put in the place of a simulation's."""

from __future__ import annotations

from collections.abc import Generator, Iterable
from dataclasses import replace
from datetime import datetime

from experiments._parallel.generators import closing_source
from experiments.result import FrameResult
from testbed.objects.truth import Truth
from testbed.support.files import PathLike


def with_truth(
    results: Iterable[FrameResult], truth: Truth | PathLike
) -> Generator[FrameResult, None, None]:
    """Pass results through with their `true_objects` from a file, and None in its gaps.

    Args:
        results: Frames of a run, a replay or a site.
        truth: A CSV file as for `Truth.load`, or what that gave.
    """
    return _with(results, as_truth(truth))


def as_truth(truth: Truth | PathLike) -> Truth:
    return truth if isinstance(truth, Truth) else Truth.load(truth)


def with_true_objects(result: FrameResult, truth: Truth) -> FrameResult:
    return replace(result, true_objects=truth.at(result.time_s, result.utc))


def _with(results: Iterable[FrameResult], truth: Truth) -> Generator[FrameResult, None, None]:
    ends: list[tuple[float, datetime | None]] = []
    is_covered = False
    with closing_source(results) as source:
        for result in source:
            result = with_true_objects(result, truth)
            ends[1:] = [(result.time_s, result.utc)]
            is_covered |= result.true_objects is not None
            yield result
    if ends and not is_covered:
        raise truth.miss(ends)

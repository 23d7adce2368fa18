"""A recording against the truth: the figures of `isac score`, which the report draws."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from experiments._parallel.generators import closing_source
from experiments._truth import with_truth
from experiments.playback import Playback
from experiments.report import Accuracy
from experiments.result import FrameResult
from experiments.site import SitePlayback, is_site_file
from testbed import InputError
from testbed.objects.scoring import ObjectScorer
from testbed.objects.truth import Truth
from testbed.support.files import PathLike

__all__ = ["score", "with_truth"]


def score(
    results: Iterable[FrameResult] | PathLike,
    truth: Truth | PathLike | None = None,
    *,
    cutoff_m: float | None = None,
) -> dict[str, Any]:
    """Score objects against true places, and a `Playback`'s targets against true points.

    Args:
        results: The path of a recording or a site file, a `Playback`, or any frames in order.
        truth: A CSV file of true places. A simulation knows its own.
        cutoff_m: GOSPA's cutoff, as for `ObjectScorer`.

    Returns:
        The fields of `ObjectScore`, with its `categories`; `unscored_frames`, for which the truth
        has no bodies; and `targets`, with the fields of a `Score` each. What is unknown is NaN.
    """
    if isinstance(results, str | os.PathLike):
        opened = SitePlayback if is_site_file(results) else Playback
        results, truth = opened(results, truth=truth), None
    points = Accuracy(results.experiment, results.grid) if isinstance(results, Playback) else None
    scorer, frames, has_bodies = ObjectScorer(cutoff_m=cutoff_m), 0, False
    with closing_source(results if truth is None else with_truth(results, truth)) as source:
        for result in source:
            frames += 1
            has_bodies |= bool(result.true_objects)
            if result.objects is not None and result.bodies is not None:
                scorer.add(result.bodies, result.objects)
            if points is not None:
                points.add(result)
    objects, targets = scorer.score(), points.scores() if points else []
    if not (objects.frames or targets):
        raise InputError(
            "The truth holds people or vehicles, but none were followed. Add --objects."
            if has_bodies
            else "There is no truth to score against. Give a CSV of true places with --truth."
        )
    return {
        **asdict(objects),
        "categories": objects.categories,
        "unscored_frames": frames - objects.frames,
        "targets": [asdict(each) for each in targets],
    }

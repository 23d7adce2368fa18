"""Trials that are short runs, in which objects are followed and scored against the truth."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from experiments.experiment import Experiment
from experiments.pipeline import Pipeline
from experiments.result import FrameResult
from experiments.sweeps._sources import ThroughRadio, calibration_flags
from experiments.sweeps._trial import Record, attempt, finite
from experiments.sweeps.measures import link_measures
from experiments.sweeps.points import Draw, Method
from experiments.tracks import in_order
from testbed import Target
from testbed.objects.scoring import ObjectScorer
from testbed.scoring import alias_notes
from testbed.target import TrueObject


class Detected(NamedTuple):
    """One station's frames and refusals by each detector's `id`, and how it was calibrated."""

    found: dict[int, list[FrameResult]]
    refusals: dict[int, Record]
    flags: list[str]
    failure: str = ""


@dataclass(frozen=True)
class ObjectRuns(ThroughRadio):
    """`frames` frames a trial, from the scene's start, as `isac run --objects` processes them."""

    frames: int = 1

    @property
    def targets(self) -> list[Target]:
        return []

    def follow(self, rng: np.random.Generator, methods: Sequence[Method]) -> Draw:
        """One run, whose samples every method's detector gets, and its tracker their detections."""
        stations = self.detected(rng, methods)
        if reason := next((each.failure for each in stations if each.failure), ""):
            return Draw(None, [], 1.0, reason=f"Calibration failed: {reason}")
        plain, scores, flags = [each.found[id(None)] for each in stations], {}, []
        for method in methods:
            key = id(method.detector)
            refusal = next((each.refusals[key] for each in stations if key in each.refusals), None)
            follow = partial(self.followed, [each.found[key] for each in stations], method)
            run, cost = (None, refusal) if refusal else attempt(method.name, follow)
            # A method that failed has missed everyone, so that failing never flatters it.
            run = run or list(chain(*plain))
            scores[method.name] = {**cost, "measures": finite(_scored(run, self.experiment))}
            if method is methods[0]:
                flags = [flag for result in run for flag in result.flags]
        measures = link_measures([each.link for each in chain(*plain)], self.experiment.frame)
        flagged = [*flags, *(flag for each in stations for flag in each.flags)]
        return Draw(None, [], 1.0, flagged, measures=measures, scores=scores)

    def detected(self, rng: np.random.Generator, methods: Sequence[Method]) -> list[Detected]:
        """One entry for each station."""
        with self.staged(rng) as (experiment, session):
            calibration = self.calibration_for(experiment)
            if isinstance(calibration, str):
                return [Detected({}, {}, [], calibration)]
            detectors = {id(None): None} | {id(each.detector): each.detector for each in methods}
            found: dict[int, list[FrameResult]] = {key: [] for key in detectors}
            refusals: dict[int, Record] = {}
            ours = Pipeline(experiment, calibration=calibration)
            for number in range(self.frames):
                capture = session.capture()
                for key in (key for key in detectors if key not in refusals):
                    work = partial(replace(ours, detector=detectors[key]).process, capture, number)
                    result, cost = attempt("A detector", work) if key != id(None) else (work(), {})
                    if result is None:
                        refusals[key] = cost
                    else:
                        found[key].append(replace(result, cube=None))
        return [Detected(found, refusals, calibration_flags(calibration))]

    def followed(self, runs: Sequence[list[FrameResult]], method: Method) -> list[FrameResult]:
        return list(in_order(runs[0], self.experiment, method.tracker))


def _scored(results: Iterable[FrameResult], experiment: Experiment) -> dict[str, float]:
    """Sums over the frames, which can be pooled over trials."""
    scorer, sums, grid = ObjectScorer(), Counter[str](), experiment.grid
    squares = dict.fromkeys(("gospa_squares", "place_squares", "velocity_squares"), 0.0)
    for result in results:
        truth, objects = _bodies(result), result.objects or ()
        gospa = scorer.add(truth, objects)
        sums["count_right"] += len(truth) == len(objects)
        if not experiment.stations:  # a site's truth is not on any array's axes
            sums["aliased_frames"] += bool(alias_notes(grid, None, truth))
        squares["gospa_squares"] += gospa.distance_m**2
        for true, found in ((truth[i], objects[j]) for i, j in gospa.pairs):
            closing = -(true.x_m * true.vx_mps + true.y_m * true.vy_mps)
            errors = {
                "place": math.hypot(found.x_m - true.x_m, found.y_m - true.y_m),
                "velocity": found.velocity_mps - closing / (math.hypot(true.x_m, true.y_m) or 1),
            }
            for name, error in errors.items():
                if math.isfinite(error):
                    squares[f"{name}_squares"] += error**2
                    sums[f"{name}_pairs"] += 1
    score = scorer.score()
    names = ("frames", "present", "missed", "false_objects", "identity_changes")
    measures = {name: getattr(score, name) for name in names}
    return {**measures, **sums, **squares}


def _bodies(result: FrameResult) -> list[TrueObject]:
    """The people and vehicles, and the point targets that move, each as an object of its own."""
    bodies = list(result.true_objects or ())
    for number, target in enumerate(result.truth or (), len(bodies) + 1):
        angle = math.radians(target.azimuth_deg)
        x, y, r, v = math.sin(angle), math.cos(angle), target.range_m, -target.velocity_mps
        if v:
            place: dict[str, Any] = {"x_m": r * x, "y_m": r * y, "vx_mps": v * x, "vy_mps": v * y}
            bodies.append(TrueObject(id=number, kind="point", **place))
    return bodies

"""Trials in which several stations watch one scene, and their detections are fused."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from experiments.result import FrameResult
from experiments.site import Fusion, in_turn, site_of, station_experiment
from experiments.sweeps._objects import Detected, ObjectRuns
from experiments.sweeps.points import Method


@dataclass(frozen=True)
class SiteRuns(ObjectRuns):
    """`frames` frames of each station, at its true pose. A station's noise is the same however
    many follow it in the list, so that points compare in pairs."""

    def detected(self, rng: np.random.Generator, methods: Sequence[Method]) -> list[Detected]:
        experiment, seed = self.experiment, int(rng.integers(2**62))
        if self.redraw:  # once, since all stations must see the same furniture and gaits
            experiment = replace(experiment, scene=replace(experiment.scene, seed=seed))
        owns = (station_experiment(experiment, s.name) for s in site_of(experiment).stations)
        runs = (ObjectRuns(own, self.calibration, False, self.frames) for own in owns)
        return [one for run in runs for one in run.detected(rng, methods)]

    def followed(self, runs: Sequence[list[FrameResult]], method: Method) -> list[FrameResult]:
        fusion = Fusion(site_of(self.experiment), method.tracker)
        return list(fusion.results(in_turn(self.experiment, runs)))

"""An experiment's cubes: straight from the model, or through the simulated radio."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from experiments.experiment import Experiment
from experiments.pipeline import Pipeline, radio_options
from experiments.session import Session
from experiments.sweeps._identity import digest
from experiments.sweeps.measures import link_measures
from experiments.sweeps.points import Draw, Synthetic
from radio import SimulatedRadio
from radio.simulation.points import paths_of
from testbed import Capture, Grid, IsacError, Target

if TYPE_CHECKING:
    from calibration import Calibration

REFERENCES = ("direct", "reflector", "mover")
DOUBTFUL = "calibration-warning"


def synthetic(experiment: Experiment) -> Synthetic:
    """The scene's targets, clutter and leakage as point echoes, seen by a faultless radio."""
    targets, others = _echoes(experiment)
    return Synthetic(experiment.grid, targets, 1.0, random_phases=True, others=others)


@dataclass(frozen=True)
class ThroughRadio:
    """One frame a trial from the simulated radio, by way of the receiver of a live run.

    `calibration` is None, a reference to measure one with, or a calibration's JSON. Only the
    noise and the capture's timing change between trials, unless `redraw` asks for another room
    and radio in each.
    """

    experiment: Experiment
    calibration: str | None = None
    redraw: bool = False

    @property
    def grid(self) -> Grid:
        return self.experiment.grid

    @property
    def targets(self) -> list[Target]:
        return _echoes(self.experiment)[0]

    @property
    def stream(self) -> int:
        # Points that differ only in calibration or processing see the same samples.
        e = self.experiment
        return int(digest([e.radio, e.array, e.waveform, e.scene, *filter(None, [e.link])]), 16)

    def capture(self, rng: np.random.Generator) -> tuple[Experiment, Capture]:
        """This trial's experiment, and its frame."""
        with self.staged(rng) as (experiment, session):
            return experiment, session.capture()

    @contextmanager
    def staged(self, rng: np.random.Generator) -> Iterator[tuple[Experiment, Session]]:
        """This trial's experiment, and its radio at the scene's start."""
        seed, noise = (int(number) for number in rng.integers(2**62, size=2))
        scene = replace(self.experiment.scene, seed=seed) if self.redraw else self.experiment.scene
        experiment = replace(self.experiment, scene=scene)
        # A restart gives new noise, and new phases too, which staging puts back.
        with Session(replace(experiment, scene=replace(scene, restart=noise))) as session:
            assert isinstance(session.radio, SimulatedRadio)
            session.radio.stage(scene)
            yield experiment, session

    def calibration_for(self, experiment: Experiment) -> Calibration | str | None:
        """This trial's calibration, or why it could not be measured."""
        return _calibration(experiment, self.calibration) if self.calibration else None

    def draw(self, rng: np.random.Generator) -> Draw:
        experiment, capture = self.capture(rng)
        targets, others = _echoes(experiment)
        nothing = Draw(None, targets, 1.0, others=others)
        calibration = self.calibration_for(experiment)
        if isinstance(calibration, str):
            return replace(nothing, reason=f"Calibration failed: {calibration}")
        # The whole pipeline runs, since it cleans the cube with the help of what ml finds.
        pipeline = Pipeline(experiment, calibration=calibration, method="ml")
        result = pipeline.process(capture)
        flags = [*result.flags, *calibration_flags(calibration)]
        nothing = replace(nothing, measures=link_measures([result.link], experiment.frame))
        if result.cube is None:
            return replace(nothing, flags=flags, reason=f"No cube. {' '.join(result.notes)}")
        direct_path = result.reception is not None and result.reception.direct_path
        options = radio_options(direct_path, experiment.estimate.remove_static)
        return replace(nothing, cube=result.cube, flags=flags, options=options)


def calibration_flags(calibration: Calibration | None) -> list[str]:
    has_warning = calibration and calibration.quality and calibration.quality.warnings
    return [DOUBTFUL] if has_warning else []


@lru_cache(maxsize=8)
def _calibration(experiment: Experiment, how: str) -> Calibration | str:
    """The calibration, or why it could not be measured. Every worker arrives at the same one."""
    from calibration import Calibration
    from experiments.calibrating import calibrate

    if how not in REFERENCES:
        return Calibration.from_json(how, "the calibration")
    try:
        return calibrate(experiment, reference=how)
    except IsacError as error:
        return str(error)


def _echoes(experiment: Experiment) -> tuple[list[Target], list[Target]]:
    """The scene's targets, and its other paths, with amplitudes for a noise variance of 1."""
    wavelength_m, scale = experiment.grid.wavelength_m, math.sqrt(experiment.sensing_gain)
    echoes = [
        Target(
            echo.azimuth_deg,
            echo.range_m,
            echo.velocity_mps,
            scale * gain * cmath.exp(-4j * math.pi * echo.range_m / wavelength_m),
        )
        for echo, gain in paths_of(experiment.scene)
    ]
    first = len(echoes) - len(experiment.scene.targets)  # the targets come last
    return echoes[first:], echoes[:first]

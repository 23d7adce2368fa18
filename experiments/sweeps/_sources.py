"""An experiment's cubes: straight from the model, or through the simulated radio."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from experiments.experiment import Experiment
from experiments.sweeps._identity import digest
from experiments.sweeps._points import Draw, Synthetic
from radio._air import paths_of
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
    def stream(self) -> int:
        # Points that differ only in calibration or processing see the same samples.
        e = self.experiment
        return int(digest([e.radio, e.array, e.waveform, e.scene]), 16)

    def capture(self, rng: np.random.Generator) -> tuple[Experiment, Capture]:
        """This trial's experiment, and its frame."""
        from experiments.session import Session
        from radio import SimulatedRadio

        seed, noise = (int(number) for number in rng.integers(2**62, size=2))
        scene = replace(self.experiment.scene, seed=seed) if self.redraw else self.experiment.scene
        experiment = replace(self.experiment, scene=scene)
        # A restart gives new noise, and new phases too, which staging puts back.
        with Session(replace(experiment, scene=replace(scene, restart=noise))) as session:
            assert isinstance(session.radio, SimulatedRadio)
            session.radio.stage(scene)
            return experiment, session.capture()

    def draw(self, rng: np.random.Generator) -> Draw:
        from experiments.pipeline import Pipeline, radio_options

        experiment, capture = self.capture(rng)
        targets, others = _echoes(experiment)
        nothing = Draw(None, targets, 1.0, others=others)
        calibration = _calibration(experiment, self.calibration) if self.calibration else None
        if isinstance(calibration, str):
            return replace(nothing, reason=f"Calibration failed: {calibration}")
        # The whole pipeline runs, since it cleans the cube with the help of what ml finds.
        pipeline = Pipeline(experiment, calibration=calibration, method="ml")
        result = pipeline.process(capture)
        flags = list[str](result.flags)
        if calibration and calibration.quality and calibration.quality.warnings:
            flags.append(DOUBTFUL)
        if result.cube is None:
            return replace(nothing, flags=flags, reason=f"No cube. {' '.join(result.notes)}")
        direct_path = pipeline.receive(capture).direct_path
        options = radio_options(direct_path, experiment.estimate.remove_static)
        return replace(nothing, cube=result.cube, flags=flags, options=options)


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
    wavelength_m, scale = experiment.grid.wavelength_m, math.sqrt(experiment.waveform.average)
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

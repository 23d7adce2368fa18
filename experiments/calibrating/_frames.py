"""Sound, uncalibrated cubes from an open radio."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calibration import Calibration
from calibration._still import same_scene
from experiments.experiment import Experiment
from experiments.pipeline import Pipeline
from experiments.session import Session
from testbed import Cube, Flag, InputError, IsacError

_TRIES = 6
_PATIENCE = 24  # frames for which an unattended calibration waits for the scene to change


@dataclass(frozen=True)
class Taken:
    cube: Cube
    time_s: float
    direct_path: bool
    latency_s: float | None


class Frames:
    """`experiment` is the one that later runs will use, and so decides where range zero is."""

    def __init__(
        self, session: Session, experiment: Experiment, on_frame: Callable[[], None] | None
    ) -> None:
        self._session, self._on_frame = session, on_frame
        self._pipeline = Pipeline(replace(experiment, radio=session.experiment.radio))
        self._range_zero: str | None = None
        self._held: Taken | None = None

    def begin(self, range_zero: str | None, latency_s: float | None = None) -> None:
        """Say where range zero is from now on. With None, the next frame decides as in a run."""
        grid = self._pipeline.experiment.grid
        time_base = Calibration(grid, np.ones(grid.shape[:2]), latency_s=latency_s or 0.0)
        self._pipeline = replace(self._pipeline, calibration=time_base)
        self._range_zero, self._held = range_zero, None

    def rough_latency_s(self) -> float:
        """A place on the time base a little before the earliest static echo, or zero."""
        capture, frame = self._session.capture(), self._pipeline.experiment.frame
        latency_s = self._pipeline.receive(capture, "direct-path").latency_s or 0.0
        margin_s = frame.prefix_samples / 3 / frame.sample_rate_hz  # that echo may be a far wall
        return latency_s - margin_s if abs(latency_s) > margin_s else 0.0

    def take(self, count: int) -> list[Taken]:
        return [self._next() for _ in range(count)]

    def until_change(self, count: int, within: float) -> list[Taken]:
        """Up to `count` frames of the scene that the first one shows."""
        group = [self._next()]
        while len(group) < count:
            taken = self._next()
            if not same_scene(group[0].cube, taken.cube, within):
                self._held = taken
                break
            group.append(taken)
        return group

    def once_steady(self, count: int, within: float, unlike: Taken | None = None) -> list[Taken]:
        """`count` frames in a row of one scene that is `unlike` another, or the last ones seen."""
        group: list[Taken] = []
        for _ in range(_PATIENCE):
            taken = self._next()
            if unlike and same_scene(unlike.cube, taken.cube, within):
                group = []
                continue
            steady = group and same_scene(group[0].cube, taken.cube, within)
            group = [*group, taken] if steady else [taken]
            if len(group) == count:
                break
        return group

    def _next(self) -> Taken:
        if self._held:
            taken, self._held = self._held, None
            return taken
        for _ in range(_TRIES):
            capture = self._session.capture()
            reception = self._pipeline.receive(capture, self._range_zero)
            if self._on_frame:
                self._on_frame()
            if reception.cube is not None and not reception.flags:
                # Left to choose, the receiver could take a reflector for a direct path.
                self._range_zero = "direct-path" if reception.direct_path else "time-base"
                return Taken(
                    reception.cube, capture.time_s, reception.direct_path, reception.latency_s
                )
        cause = " ".join(reception.notes)
        if Flag.CLIPPED in reception.flags:
            raise InputError(f"The reference is too strong. {cause}")
        if Flag.NO_SYNC in reception.flags:
            raise InputError(f"The reference is too weak, or is not there. {cause}")
        raise IsacError(f"{_TRIES} frames in a row were unfit for a calibration. {cause}")

"""Sound, uncalibrated cubes from an open radio or from a recording."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from calibration import Calibration, same_scene
from experiments.experiment import Experiment
from experiments.pipeline import Pipeline
from testbed import Capture, Cube, Flag, InputError, IsacError, Reception

_TRIES = 6  # chosen: a radio that loses a third of its frames fails them all once in 700 times
_PATIENCE = 24  # chosen: frames for which an unattended calibration waits for the scene to change


@dataclass(frozen=True)
class Taken:
    cube: Cube
    time_s: float
    direct_path: bool
    latency_s: float | None


class Frames:
    """`experiment` is the one that later runs will use, and so decides where range zero is."""

    def __init__(self, experiment: Experiment, on_frame: Callable[[], None] | None) -> None:
        self.experiment, self._on_frame = experiment, on_frame
        self._pipeline = Pipeline(experiment)
        self._range_zero: str | None = None
        self.has_samples = True
        self.play(iter(()))

    def play(self, captures: Iterator[Capture | Taken], recording: str | None = None) -> None:
        """Go on with these, which never end unless they are a `recording`'s.

        A cube file's frames are cubes already, and come as `Taken`.
        """
        self._captures, self.recording = captures, recording
        self._held: Taken | None = None
        self._start_s: float | None = None

    @property
    def is_recorded(self) -> bool:
        return self.recording is not None

    def begin(self, range_zero: str | None, latency_s: float | None = None) -> None:
        """Say where range zero is from now on. With None, the next frame decides as in a run."""
        grid = self._pipeline.experiment.grid
        time_base = Calibration(grid, np.ones(grid.shape[:2]), latency_s=latency_s or 0.0)
        self._pipeline = replace(self._pipeline, calibration=time_base)
        self._range_zero, self._held = range_zero, None

    def rough_latency_s(self) -> float:
        """A place on the time base a little before the earliest static echo, or zero."""
        capture, frame = next(self._captures), self.experiment.frame
        assert isinstance(capture, Capture)
        self._start_s = capture.time_s
        latency_s = self._pipeline.receive(capture, "direct-path").latency_s or 0.0
        margin_s = frame.prefix_samples / 3 / frame.sample_rate_hz  # that echo may be a far wall
        return latency_s - margin_s if abs(latency_s) > margin_s else 0.0

    def each(self) -> Iterator[Taken]:
        """At least one frame."""
        taken = self._next(needed=True)
        while taken:
            yield taken
            taken = self._next(needed=False)

    def take(self, count: int) -> list[Taken]:
        return list(islice(self.each(), count))

    def until_change(self, count: int, within: float) -> list[Taken]:
        """Up to `count` frames of the scene that the first one shows."""
        group: list[Taken] = []
        for taken in islice(self.each(), count):
            if group and not same_scene(group[0].cube, taken.cube, within):
                self._held = taken
                break
            group.append(taken)
        return group

    def once_steady(self, count: int, within: float, unlike: Taken | None = None) -> list[Taken]:
        """`count` frames in a row of one scene that is `unlike` another, or the last ones seen."""
        group: list[Taken] = []
        for taken in islice(self.each(), _PATIENCE):
            if unlike and same_scene(unlike.cube, taken.cube, within):
                group = []
                continue
            steady = group and same_scene(group[0].cube, taken.cube, within)
            group = [*group, taken] if steady else [taken]
            if len(group) == count:
                break
        return group

    def _next(self, *, needed: bool) -> Taken | None:
        if self._held:
            taken, self._held = self._held, None
            return taken
        reception = Reception()
        for capture in islice(self._captures, None if self.is_recorded else _TRIES):
            if isinstance(capture, Taken):
                return capture
            self._start_s = capture.time_s if self._start_s is None else self._start_s
            reception = self._pipeline.receive(capture, self._range_zero)
            if self._on_frame:
                self._on_frame()
            if reception.cube is not None and not reception.flags:
                # Left to choose, the receiver could take a reflector for a direct path.
                self._range_zero = "direct-path" if reception.direct_path else "time-base"
                time_s = capture.time_s - self._start_s
                return Taken(reception.cube, time_s, reception.direct_path, reception.latency_s)
        if self.is_recorded and not needed:
            return None
        cause = " ".join(reception.notes)
        if Flag.CLIPPED in reception.flags:
            raise InputError(f"The reference is too strong. {cause}")
        if Flag.NO_SYNC in reception.flags:
            raise InputError(f"The reference is too weak, or is not there. {cause}")
        if self.is_recorded:
            raise InputError(f"No frame is fit for a calibration. {cause}")
        raise IsacError(f"{_TRIES} frames in a row were unfit for a calibration. {cause}")

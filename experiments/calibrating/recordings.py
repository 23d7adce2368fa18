"""Calibrating from recordings, with no radio."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calibration import Calibration, same_scene
from experiments.calibrating._bench import FRAMES, REFLECTOR, REWIRED, Bench, OnWalk, never_came
from experiments.calibrating._frames import Frames, Taken
from experiments.calibrating._procedures import measure, references_of, stamped
from experiments.calibrating._settings import as_recorded
from experiments.experiment import Experiment
from experiments.experiment_file import as_experiment
from experiments.playback import Playback, is_cube_file
from testbed import Capture, InputError
from testbed.support.files import PathLike

__all__ = ["calibrate_from"]

_MOST_FRAMES = 512  # half a minute of walking; more adds nothing but memory


def calibrate_from(
    experiment: Experiment | PathLike,
    recordings: PathLike | Sequence[PathLike],
    *,
    reference: str,
    azimuth_deg: float | Sequence[float] | None = None,
    range_m: float | None = None,
    empty: PathLike | None = None,
    symbols: int | None = None,
    on_frame: Callable[[], None] | None = None,
    on_walk: OnWalk | None = None,
) -> Calibration:
    """Measure the array on recordings of a reference. The radio may have restarted between them.

    Args:
        experiment: The one that they were recorded with, and that later runs will use.
        recordings: Runs' folders, SigMF recordings or long cube files, one for each bearing.
        reference: `"mover"`, whose whole walk is used. Or `"reflector"`, which is there in the
            last frames, and not in the first. Or `"direct"`, which is there in the first frames,
            with the antennas in their places in the last.
        azimuth_deg: The bearing in each recording. It may be left out only for a splitter, or for
            a TX antenna that stays at `array.tx_position_m`, well in front of the array.
        range_m: What the reference should read in the first recording.
        empty: A recording of the room without the reflector, if the others have it throughout.
        symbols: For cube files, how many make a frame. By default, those between their pauses.
        on_frame: Called after each frame.
        on_walk: Called during a walk with its bearing, and with how much of 3.5 s has been seen.

    Returns:
        The calibration.
    """
    experiment = as_experiment(experiment)
    paths = [recordings] if isinstance(recordings, str | os.PathLike) else list(recordings)
    references = references_of(reference, azimuth_deg, range_m, told=False)
    if len(paths) != len(references):
        raise InputError(
            f"There are {len(paths)} recordings and {len(references)} azimuths. "
            "Give each --from its own --azimuth."
        )
    if empty is not None and references[0].kind != "reflector":
        raise InputError("The empty room is only for a reflector. Leave out --empty.")
    if len(paths) > 1 and references[0].kind == "direct":
        raise InputError(
            "Several recordings of a direct path share no static scene, so a restart between them "
            "could not be told from coupling. Use a walker or a reflector, or calibrate live."
        )
    opened = [_open(path, experiment, symbols) for path in paths]
    room = None if empty is None else _open(empty, experiment, symbols)
    recorded = opened[0].playback.experiment
    bench = _Recorded(Frames(recorded, on_frame), references, opened, room)
    bench.turn_to(0)
    bench.frames.has_samples = opened[0].playback.has_samples
    calibration = measure(bench, on_walk, stated=azimuth_deg is not None)
    calibration = stamped(calibration, experiment, recorded, may_turn=True)
    if not bench.frames.has_samples:  # a cube file does not say how its radio was set
        return replace(calibration, settings={}, settings_read_back={})
    return calibration


@dataclass(frozen=True)
class _Recording:
    path: PathLike
    playback: Playback

    def play(self, frames: Frames, *, last: int | None = None) -> None:
        count = len(self.playback)
        numbers = range(min(count, _MOST_FRAMES))
        if last is not None:
            numbers = range(count - 1, max(count - last, 0) - 1, -1)
        frames.play(map(self._frame, numbers), str(self.path))

    def _frame(self, number: int) -> Capture | Taken:
        if self.playback.has_samples:
            return self.playback.capture(number)
        result = self.playback[number]
        if result.cube is None:
            raise InputError(f"Frame {number} is unfit. {' '.join(result.notes)}")
        return Taken(result.cube, result.time_s, direct_path=True, latency_s=None)


def _open(path: PathLike, experiment: Experiment, symbols: int | None) -> _Recording:
    if is_cube_file(path):
        only_cubes: dict[str, Any] = {
            "method": lambda _: [],
            "objects": False,
            "remove_static": False,
        }
        return _Recording(
            path, Playback(path, experiment=experiment, symbols=symbols, **only_cubes)
        )
    # In place of any calibration that the run has stored, which need not fit or even open.
    none = Calibration(experiment.grid, np.ones(experiment.grid.shape[:2]))
    playback = Playback(path, experiment=experiment, calibration=none, symbols=symbols)
    if wrong := as_recorded(experiment, playback.experiment):
        raise InputError(f"The experiment does not fit the recording {path}: {wrong}.")
    return _Recording(path, playback)


@dataclass
class _Recorded(Bench):
    recordings: Sequence[_Recording]
    room: _Recording | None

    def __post_init__(self) -> None:
        self.may_restart = self.room is not None

    def turn_to(self, step: int) -> None:
        self.recordings[step].play(self.frames)

    def antennas(self) -> list[Taken]:
        self.recordings[0].play(self.frames, last=2 * FRAMES)
        return self.frames.until_change(2, REWIRED)

    def empty(self, step: int) -> list[Taken] | None:
        if step and self.room:
            return None
        (self.room or self.recordings[step]).play(self.frames)
        return super().empty(step)

    def reflector(self, step: int, empty: Taken) -> list[Taken]:
        self.recordings[step].play(self.frames, last=2 * FRAMES)
        taken = self.frames.until_change(FRAMES, REFLECTOR)
        if self.room is None and same_scene(empty.cube, taken[0].cube, REFLECTOR):
            raise InputError(f"{never_came()} Or give a recording of the empty room with --empty.")
        return taken

"""The live run's processing, on a run's folder or on another tool's SigMF recording."""

from __future__ import annotations

import operator
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from calibration import Background, Calibration
from experiments._foreign import ForeignFrames
from experiments._inputs import build_pipeline
from experiments._methods import method_name
from experiments._mixups import Kind, expecting
from experiments._stray_frame import StrayFrame
from experiments._threads import thread_count, threaded_map
from experiments._workers import check_workers, ordered_map
from experiments.experiment import Experiment
from experiments.experiment_file import as_experiment
from experiments.pipeline import Method
from experiments.result import FrameResult
from experiments.run_folder import RunReader, find_run
from testbed import Capture, InputError
from testbed._files import PathLike
from testbed.recording import open_recording

__all__ = ["Playback", "replay"]


class Playback:
    """A recording whose frames are processed on demand: `playback[i]`, `len`, or iteration.

    A run's folder brings its own experiment, calibration and background, which the arguments
    replace. Another tool's recording needs `experiment`. The other arguments are as for `run`.
    """

    def __init__(
        self,
        path: PathLike,
        *,
        experiment: Experiment | PathLike | None = None,
        calibration: Calibration | PathLike | None = None,
        background: Background | PathLike | None = None,
        method: Method | None = None,
        targets: int | None = None,
        remove_static: bool | None = None,
        group: bool | None = None,
    ) -> None:
        given = None if experiment is None else as_experiment(experiment)
        self._source: RunReader | ForeignFrames | StrayFrame
        self._notes: tuple[str, ...] = ()
        only = None
        if (found := find_run(Path(path))) is not None:
            self._source = reader = RunReader(found[0], if_lost=given)
            given, only = _for_run(reader, given), found[1]
            if calibration is None and (text := reader.calibration_json) is not None:
                calibration = Calibration.from_json(text, reader.folder / "calibration.json")
            if background is None and (text := reader.background_json) is not None:
                background = Background.from_json(text, reader.folder / "background.json")
            if method is None and reader.method_name:
                self._notes = (
                    f"The run used {reader.method_name}, but this replay uses "
                    f"{given.estimate.method}. Name it with --method to get the run's numbers.",
                )
        else:
            with expecting(Kind.RECORDING, path):
                if given is None:
                    raise _needs_experiment(path)
                foreign = ForeignFrames(path, given)  # refuses what does not fit the experiment
            self._source = StrayFrame.at(path, len(given.radio.rx_channels)) or foreign
        self._frames: Sequence[int] = range(len(self._source))
        if only is not None:
            self._frames = self._frames[only : only + 1]
        if not self._frames:
            raise InputError(f"{path} holds no frame: the run ended before it recorded one there.")
        self._pipeline = build_pipeline(
            given,
            calibration,
            background,
            method,
            targets=targets,
            remove_static=remove_static,
            group=group,
        )

    @property
    def experiment(self) -> Experiment:
        return self._pipeline.experiment

    @property
    def calibration(self) -> Calibration | None:
        return self._pipeline.calibration

    @property
    def background(self) -> Background | None:
        return self._pipeline.background

    @property
    def method_name(self) -> str:
        return method_name(self._pipeline.method or self.experiment.estimate.method)

    def __len__(self) -> int:
        return len(self._frames)

    def capture(self, index: int) -> Capture:
        """A frame's raw samples."""
        return self._source.read(self._number(index))

    def __getitem__(self, index: int) -> FrameResult:
        result = self._pipeline.process(self.capture(index), self._number(index))
        return replace(result, notes=(*result.notes, *self._notes))

    def _number(self, index: int) -> int:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"The recording has {len(self)} frames, and none at index {index}.")
        return self._frames[index]

    def __iter__(self) -> Iterator[FrameResult]:
        return self.results()

    def results(
        self, *, workers: int | None = None, scheduler: str | None = None
    ) -> Generator[FrameResult, None, None]:
        """Every frame in order, from `workers` threads or from the Dask cluster at `scheduler`.

        A cluster's workers must see the recording at the same path, and return no cubes.
        """
        check_workers(workers, scheduler)
        if scheduler is not None:
            return ordered_map(self._without_cube, range(len(self)), scheduler=scheduler)
        threads = thread_count(workers, self._pipeline.method)
        return threaded_map(self.__getitem__, range(len(self)), threads)

    def _without_cube(self, index: int) -> FrameResult:
        if isinstance(self._source, RunReader) and not self._source.folder.is_dir():
            raise InputError(f"A worker cannot see {self._source.folder}. Put it on a shared disk.")
        return replace(self[index], cube=None)


def replay(
    path: PathLike, *, workers: int | None = None, scheduler: str | None = None, **options: Any
) -> Generator[FrameResult, None, None]:
    """Yield the result of each frame of a recording. `options` are those of `Playback`."""
    return Playback(path, **options).results(workers=workers, scheduler=scheduler)


def _for_run(reader: RunReader, given: Experiment | None) -> Experiment:
    """Another experiment file may change the processing, but not what was on the air."""
    recorded = reader.experiment
    if given is None:
        return recorded
    theirs = _on_the_air(given)
    for key, ours in _on_the_air(recorded).items():
        if theirs[key] != ours:
            raise InputError(
                f"The experiment does not fit the run in {reader.folder}: "
                f"{key} is {theirs[key]}, but the run has {ours}."
            )
    return replace(given, radio=recorded.radio, scene=recorded.scene)


def _on_the_air(experiment: Experiment) -> dict[str, object]:
    waveform, radio = experiment.waveform, experiment.radio
    kept = ("subcarrier_spacing_hz", "subcarriers", "modulation", "dc", "c_init")
    return {
        "radio.carrier_hz": float(f"{radio.carrier_hz:.5g}"),  # a radio rounds what it is asked
        "radio.sample_rate_hz": float(f"{radio.sample_rate_hz:.5g}"),
        "radio.rx_channels": list(radio.rx_channels),
        "waveform.symbols times waveform.average": experiment.frame.ofdm_symbols,
        **{f"waveform.{key}": getattr(waveform, key) for key in kept},
    }


def _needs_experiment(path: PathLike) -> InputError:
    recording = open_recording(path, default_rate_hz=1.0)  # a fault in the file itself comes first
    channels = f"{recording.channels} channel{'s' * (recording.channels > 1)}"
    return InputError(
        f"{path} is a SigMF recording of {channels}, but no run: it does not say what was "
        "transmitted. Give the experiment file with --experiment."
    )

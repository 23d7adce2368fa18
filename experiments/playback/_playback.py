"""The live run's processing, on a run's folder or on another tool's SigMF recording."""

from __future__ import annotations

import operator
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from multiprocessing import current_process
from pathlib import Path
from typing import Any

from calibration import Background, Calibration
from experiments._config.methods import method_name
from experiments._config.mixups import Kind, expecting
from experiments._inputs import build_pipeline
from experiments._parallel.threads import thread_count, threaded_map
from experiments._parallel.workers import check_workers, ordered_map
from experiments._truth import as_truth, with_true_objects, with_truth
from experiments.experiment import Experiment
from experiments.experiment_file import as_experiment
from experiments.link.settings import check_as_recorded
from experiments.pipeline import Method
from experiments.playback._cube_files import CubeFiles, holds_cubes, is_cube_file, stand_in
from experiments.playback._foreign import ForeignFrames
from experiments.playback._kept import check_enough_is_kept, kept_frame
from experiments.result import FrameResult
from experiments.run_folder import RunReader, find_run
from experiments.tracks import OwnTracker, in_order
from testbed import Capture, Grid, InputError
from testbed.objects.truth import Truth
from testbed.support.files import PathLike

_FIRST_FRAMES = 8  # chosen: whoever wants only a look starts no process
_PROCESS_SAMPLES = 3 * 2**29  # from here, the quarter that processes save outweighs their start


class Playback:
    """A recording whose frames are processed on demand: `playback[i]`, `len`, or iteration.

    Objects need the frames in order, so only iteration and `results` give them.

    Args:
        path: A run's folder or one of its frames, an export, a SigMF recording, a long cube file,
            or a folder of cube files.
        experiment: A run and an imported recording bring their own, which this replaces.
        calibration, background: Likewise.
        method, targets, remove_static, group, objects, detector, tracker: As for `run`.
        symbols: For a cube file, how many make a frame. By default, those between its pauses.
        align: For a cube file, whether each symbol has a delay, phase and gain of its own, as
            Wi-Fi packets do. By default that is noticed.
        truth: A CSV file of true places, which give each frame its `true_objects`. It turns
            objects on.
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
        objects: bool | None = None,
        symbols: int | None = None,
        align: bool | None = None,
        detector: Method | None = None,
        tracker: OwnTracker = None,
        truth: Truth | PathLike | None = None,
    ) -> None:
        self._truth = None if truth is None else as_truth(truth)
        objects = True if objects is None and truth is not None else objects
        given = None if experiment is None else as_experiment(experiment)
        inputs = {"calibration": calibration, "background": background}
        inputs |= {"method": method, "detector": detector}  # type: ignore[dict-item]
        self._source: RunReader | ForeignFrames | CubeFiles
        self._notes: tuple[str, ...] = ()
        self._file_grid: Grid | None = None
        is_cut = symbols is not None or align is not None
        found, first, only = find_run(Path(path)), 0, None
        if (is_cube_file(path) and (is_cut or not found)) or (not found and holds_cubes(path)):
            self._source = files = CubeFiles(Path(path), symbols, align)
            self._file_grid = files.grid
            given = stand_in(files.grid, given or Experiment(), files.tx_position_m)
            if files.calibrated and calibration is not None:
                raise InputError(f"{path} is calibrated already. Leave --calibration out.")
        elif is_cut:
            raise InputError(
                f"--symbols and --align are for a cube file (.npz or .mat), which {path} is not. "
                "A recording's frames come from its experiment."
            )
        elif found is not None:
            self._source = reader = RunReader(found[0], if_lost=given)
            first, only = reader.first_frame, found[1]
            if reader.cube_file_start_s is None:
                given = _for_run(reader, given)
            else:
                self._file_grid, then = reader.grid, reader.experiment
                given = stand_in(reader.grid, given or then, then.array.tx_position_m)
            if calibration is None and (text := reader.calibration_json) is not None:
                calibration = Calibration.from_json(text, reader.folder / "calibration.json")
            if background is None and (text := reader.background_json) is not None:
                background = Background.from_json(text, reader.folder / "background.json")
            named = {"method": method, "detector": detector, "tracker": tracker}
            self._notes = tuple(
                f"The run used {name}, but this replay uses "
                f"{given.estimate.method if kind == 'method' else f'our {kind}'}. "
                f"Name it with --{kind} to get the run's numbers."
                for kind, name in reader.own_parts.items()
                if named[kind] is None and (kind == "tracker" or reader.keep != "results")
            )
        else:
            with expecting(Kind.RECORDING, path):
                self._source = ForeignFrames(path, given)
            given = self._source.experiment
        self._frames: Sequence[int] = range(first, len(self._source))
        if only is not None:
            self._frames = range(len(self._source))[only : only + 1]
        if not self._frames:
            raise InputError(f"{path} holds no frame: the run ended before it recorded one there.")
        self._pipeline = build_pipeline(
            given,
            calibration,
            background,
            method,
            self._file_grid,
            detector=detector,
            tracker=tracker,
            objects=objects,
            targets=targets,
            remove_static=remove_static,
            group=group,
        )
        if isinstance(self._source, RunReader) and not self.has_samples:
            check_enough_is_kept(self._source, self._pipeline, dict(inputs))

    @property
    def experiment(self) -> Experiment:
        return self._pipeline.experiment

    @property
    def kept(self) -> str:
        """What the recording holds: `"samples"`, `"cubes"` or `"results"`."""
        if isinstance(self._source, RunReader):
            return self._source.keep
        return "cubes" if isinstance(self._source, CubeFiles) else "samples"

    @property
    def has_samples(self) -> bool:
        return self.kept == "samples"

    @property
    def is_stand_in(self) -> bool:
        """True for cube files, whose `experiment` has a radio and a waveform that mean nothing."""
        return self._file_grid is not None

    @property
    def start_s(self) -> float:
        """A cube file's own time at which `time_s` is zero. For a run it is zero."""
        if isinstance(self._source, RunReader):
            return self._source.cube_file_start_s or 0.0
        return self._source.start_s if isinstance(self._source, CubeFiles) else 0.0

    @property
    def grid(self) -> Grid:
        """The axes of a frame's cube."""
        return self._file_grid or self.experiment.grid

    @property
    def calibration(self) -> Calibration | None:
        return self._pipeline.calibration

    @property
    def background(self) -> Background | None:
        return self._pipeline.background

    @property
    def method_name(self) -> str:
        return method_name(self._pipeline.method or self.experiment.estimate.method)

    @property
    def tracker(self) -> OwnTracker:
        """The user's own, or None for ours."""
        return self._pipeline.tracker

    @property
    def own_parts(self) -> dict[str, str]:
        return self._pipeline.own_parts

    def __len__(self) -> int:
        return len(self._frames)

    def capture(self, index: int) -> Capture:
        """A frame's raw samples.

        Args:
            index: Its place in the recording.
        """
        if isinstance(self._source, CubeFiles) or self.is_stand_in:
            raise InputError("A cube file holds no raw samples. Take a result's cube instead.")
        return self._source.read(self._number(index))

    def __getitem__(self, index: int) -> FrameResult:
        result = self._processed(index)
        return result if self._truth is None else with_true_objects(result, self._truth)

    def _processed(self, index: int) -> FrameResult:
        number = self._number(index)
        if isinstance(source := self._source, CubeFiles):
            reception, time_s, calibrated = source.read(number)
            return self._pipeline.estimate(reception, number, time_s, calibrated=calibrated)
        if isinstance(source, RunReader) and not self.has_samples:
            result = kept_frame(source, number, self._pipeline)
        else:
            result = self._pipeline.process(self.capture(index), number)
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
        """Every frame in order.

        Args:
            workers: Threads that process frames. By default, one a core, and a long recording
                goes on in as many processes, which give the same numbers sooner.
            scheduler: The address of a Dask cluster to use instead. Its workers must see the
                recording at the same path, and return no cubes.
        """
        check_workers(workers, scheduler)
        if scheduler is not None:
            frames = ordered_map(self._without_cube, range(len(self)), scheduler=scheduler)
        else:
            threads = thread_count(workers, self._pipeline.method or self._pipeline.detector)
            if workers is None and threads > 1 and self._repays_processes():
                frames = self._in_processes(threads)
            else:
                frames = threaded_map(self.__getitem__, range(len(self)), threads)
        if self._truth is not None:  # which also refuses one that covers no frame
            frames = with_truth(frames, self._truth)
        return in_order(frames, self.experiment, self.tracker)

    def _repays_processes(self) -> bool:
        # A subclass may keep state, and a daemon, such as a pool's worker, may start no process.
        if type(self) is not Playback or not self.has_samples or current_process().daemon:
            return False
        each = len(self.experiment.radio.rx_channels) * self.experiment.frame.length
        return (len(self) - _FIRST_FRAMES) * each >= _PROCESS_SAMPLES

    def _in_processes(self, count: int) -> Generator[FrameResult, None, None]:
        """Threads wait for each other at the interpreter's lock, but they start at once."""
        yield from threaded_map(self.__getitem__, range(_FIRST_FRAMES), count)
        yield from ordered_map(self.__getitem__, range(_FIRST_FRAMES, len(self)), workers=count)

    def _without_cube(self, index: int) -> FrameResult:
        if isinstance(self._source, RunReader) and not self._source.folder.is_dir():
            raise InputError(f"A worker cannot see {self._source.folder}. Put it on a shared disk.")
        return replace(self[index], cube=None)


def replay(
    path: PathLike, *, workers: int | None = None, scheduler: str | None = None, **options: Any
) -> Generator[FrameResult, None, None]:
    """Yield the result of each frame of a recording.

    Args:
        path, options: As for `Playback`.
        workers, scheduler: As for `Playback.results`.
    """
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
    check_as_recorded(given.link, recorded.link, reader.folder)
    return replace(given, radio=recorded.radio, scene=recorded.scene, link=recorded.link)


def _on_the_air(experiment: Experiment) -> dict[str, object]:
    waveform, radio = experiment.waveform, experiment.radio
    kept = ("subcarrier_spacing_hz", "subcarriers", "modulation", "dc", "c_init", "grid")
    return {
        "radio.carrier_hz": float(f"{radio.carrier_hz:.5g}"),  # a radio rounds what it is asked
        "radio.sample_rate_hz": float(f"{radio.sample_rate_hz:.5g}"),
        "radio.rx_channels": list(radio.rx_channels),
        "waveform.symbols times waveform.average": experiment.frame.ofdm_symbols,
        **{f"waveform.{key}": getattr(waveform, key) for key in kept},
    }

"""The whole pipeline on the `room` preset: replay, a live run, memory, and the command's start."""

from __future__ import annotations

import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

from experiments.bench._row import Row
from experiments.calibrating import calibrate
from experiments.experiment import Experiment
from experiments.experiment_file import with_overrides
from experiments.live import run
from experiments.playback import Playback
from experiments.presets import preset
from experiments.result import FrameResult
from experiments.session import Session
from radio import Radio
from testbed import Capture
from testbed._arrays import ComplexArray
from testbed.scoring import match

_THREADS = 2
_DISTINCT = 3  # frames are simulated once and repeated, since simulating is far slower than replay
_TOLERANCES = (1.5, 0.75, 0.03)  # degrees, metres, metres a second


class _PacedRadio(Radio):
    """Hands over ready captures, each after as long as it lasts on the air."""

    def __init__(self, experiment: Experiment, captures: Sequence[Capture]) -> None:
        self.settings, self._captures = experiment.radio, cycle(captures)

    def transmit(self, samples: ComplexArray) -> None:
        pass

    def capture(self, count: int) -> Capture:
        time.sleep(count / self.settings.sample_rate_hz)
        return next(self._captures)

    def close(self) -> None:
        pass


def pipeline_rows(quick: bool) -> list[Row]:
    rows = [row for channels in ((2,) if quick else (2, 4)) for row in _room_rows(channels, quick)]
    return [*rows, _help_row()]


def _room_rows(channels: int, quick: bool) -> list[Row]:
    changes = {"radio.rx_channels": list(range(channels)), "scene.front_end.drop_probability": 0}
    experiment = with_overrides(preset("room"), changes)
    calibration = calibrate(experiment, reference="direct")
    with Session(experiment) as session:
        captures = [session.capture() for _ in range(_DISTINCT)]
    frames, frame_s = 20 if quick else 40, experiment.frame.duration_s
    with TemporaryDirectory() as folder:
        radio = _PacedRadio(experiment, captures)
        live = run(
            experiment,
            frames=frames,
            out=folder,
            calibration=calibration,
            radio=radio,
            workers=_THREADS,
        )
        lived = [_checked(result) for result in live]
        playback = Playback(Path(folder))
        passes = [_timed(playback) for _ in range(2 if quick else 5)]
        seconds = statistics.median(seconds for seconds, _ in passes) / frames
        rows = [
            Row(
                f"replay, {channels} channels",
                frame_s / seconds,
                "x real time",
                at_least=1 if channels == 2 else None,
                seconds=seconds,
                correct=all(correct for _, correct in passes),
                note=f"{frames} frames, {_THREADS} threads, files in the system's cache.",
            ),
            Row(
                f"live run, {channels} channels",
                100 * (lived[-1][0].duty_cycle or 0),
                "% duty cycle",
                correct=all(correct for _, correct in lived),
                note="recording and estimating, from a radio whose link takes no time.",
            ),
        ]
        if channels == 2:
            short, long = (_peak_bytes(playback, count) for count in (frames // 10, frames))
            rows.append(Row("replay's memory, 10 times as long", long / short, "x", at_most=1.2))
    return rows


def _checked(result: FrameResult) -> tuple[FrameResult, bool]:
    """The result without its cube, and whether it holds the walkers and nothing else."""
    if result.cube is None or result.flags:
        return result, False
    matching = match(result.truth or (), result.targets, result.cube.grid)
    correct = not matching.false_alarms and bool((abs(matching.errors) < _TOLERANCES).all())
    return replace(result, cube=None), correct


def _timed(playback: Playback) -> tuple[float, bool]:
    began = time.perf_counter()
    verdicts = [_checked(result)[1] for result in playback.results(workers=_THREADS)]
    return time.perf_counter() - began, all(verdicts)


def _peak_bytes(playback: Playback, frames: int) -> int:
    # One thread, so that the peak does not depend on how two happen to line up.
    results: Iterable[FrameResult] = playback.results(workers=1)
    tracemalloc.start()
    try:
        for _ in islice(results, frames):
            pass
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _help_row() -> Row:
    times_s, correct = [], True
    for _ in range(5):
        began = time.perf_counter()
        done = subprocess.run([sys.executable, "-m", "experiments", "--help"], capture_output=True)
        times_s.append(time.perf_counter() - began)
        correct &= b"replay" in done.stdout
    return Row("isac --help", statistics.median(times_s), "s", at_most=0.5, correct=correct)

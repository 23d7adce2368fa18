"""The whole pipeline: replay, a live run, memory, growth with size, and the command's start."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from calibration import Calibration
from experiments.bench._ceilings import ceiling_rows
from experiments.bench._commands import first_run_row, help_row, replay_rows
from experiments.bench._fusion import fusion_rows
from experiments.bench._replay import (
    THREADS,
    Check,
    PacedRadio,
    cpu_row,
    long_replay_row,
    memory_row,
    real_time_row,
)
from experiments.bench._row import Row
from experiments.calibrating import calibrate
from experiments.checking import check as check_experiment
from experiments.experiment import Experiment
from experiments.experiment_file import with_overrides
from experiments.live import run
from experiments.playback import Playback
from experiments.presets import preset
from experiments.result import FrameResult
from experiments.session import Session
from testbed import Grid
from testbed.objects.scoring import gospa
from testbed.scoring import match

_DISTINCT = 4  # frames that a live run repeats, since simulating is slower than the air
_TOLERANCES = (1.5, 0.75, 0.03)  # degrees, metres, metres a second: those of the rooms' study
_PERSON_M = 1.0  # twice the error that nine places in ten stay within
_CONFIRMED_S = 1.0  # by then both must be listed
_SIZES = ((2, 1), (4, 1), (8, 1), (16, 1), (2, 10))  # channels, and times the bandwidth


def pipeline_rows(quick: bool) -> list[Row]:
    rows = [*_people_rows(quick), *fusion_rows(quick), _pluto_row(), *_point_rows(quick)]
    if not quick:
        rows += [*(_growth_row(*size) for size in _SIZES), first_run_row()]
    return [*rows, help_row()]


def _point_rows(quick: bool) -> list[Row]:
    """Two points in the `room` preset, through `ml`."""
    experiment = with_overrides(preset("room"), {"scene.front_end.drop_probability": 0})
    calibration = calibrate(experiment, reference="direct")
    check = partial(_has_the_points, experiment.grid)
    with TemporaryDirectory() as folder:
        live = _live_row("live run, 2 channels", experiment, calibration, folder, check, quick)
        speed = real_time_row("replay, 2 channels", Playback(folder), check, 1 if quick else 3)
    return [replace(speed, at_least=1), live]


def _people_rows(quick: bool) -> list[Row]:
    """Two people in the `lab` preset on four channels, as objects."""
    experiment = with_overrides(preset("lab"), {"radio.rx_channels": [0, 1, 2, 3]})
    calibration = calibrate(experiment, reference="direct")
    passes, long = 1 if quick else 3, "the same in processes, for a long recording"
    with _recorded(experiment, calibration, 30 if quick else 50) as folder:
        playback = Playback(folder)
        results = [replace(result, cube=None) for result in playback.results()]
        lines = [result.to_json() for result in results]

        def is_as_before(result: FrameResult) -> bool:
            return result.to_json() == lines[result.frame]

        rows = [
            *replay_rows(folder, lines, passes),
            long_replay_row(long, playback, is_as_before, passes),
            cpu_row("the same in Python, on one thread", playback, is_as_before, passes),
            memory_row("its memory, 10 times as long", playback),
        ]
        is_right = _has_the_people(results)
        rows = [replace(row, correct=row.correct and is_right) for row in rows]
        ceilings = ceiling_rows(playback, passes)
    with TemporaryDirectory() as out:
        case = "live run with two people, 4 channels"
        live = _live_row(case, experiment, calibration, out, _hears_a_person, quick)
    return [*rows, replace(live, at_least=95), *ceilings]


def _growth_row(channels: int, wider: int) -> Row:
    """One fast point as an object, in frames of 16 ms so that the largest case fits in memory."""
    room = preset("room")
    changes = {
        "radio.rx_channels": list(range(channels)),
        "radio.sample_rate_hz": wider * room.radio.sample_rate_hz,
        "waveform.subcarriers": wider * room.waveform.subcarriers,
        "waveform.symbols": 32,
        "estimate.objects": True,
        "scene.targets": [{"azimuth_deg": 20, "range_m": 12, "velocity_mps": 6, "snr_db": -10}],
        "scene.front_end": {"unknown_start": True, "adc_bits": 12},
        "scene.clutter": 0,
    }
    experiment = with_overrides(room, changes)
    case = f"replay, {channels} channels of {experiment.frame.bandwidth_hz / 1e6:.0f} MHz"
    with _recorded(experiment, None, 3) as folder:
        return cpu_row(case, Playback(folder), partial(_has_the_points, experiment.grid), 3)


@contextmanager
def _recorded(
    experiment: Experiment, calibration: Calibration | None, frames: int
) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        deque(run(experiment, frames=frames, out=folder, calibration=calibration), maxlen=0)
        yield Path(folder)


def _live_row(
    case: str,
    experiment: Experiment,
    calibration: Calibration,
    folder: str,
    check: Check,
    quick: bool,
) -> Row:
    with Session(experiment) as session:
        radio = PacedRadio(experiment, [session.capture() for _ in range(_DISTINCT)])
    frames, correct, duty_cycle = 20 if quick else 60, True, 0.0
    for result in run(
        experiment, frames=frames, out=folder, calibration=calibration, radio=radio, workers=THREADS
    ):
        correct, duty_cycle = correct and check(result), result.duty_cycle or 0
    note = "recording and estimating, from a radio whose link takes no time."
    return Row(case, 100 * duty_cycle, "% duty cycle", correct=correct, note=note)


def _has_the_points(grid: Grid, result: FrameResult) -> bool:
    matching = match(result.truth or (), result.targets, grid)
    is_close = bool((abs(matching.errors) < _TOLERANCES).all())
    return bool(result.truth) and is_close and not matching.false_alarms


def _has_the_people(results: list[FrameResult]) -> bool:
    """No frame is flagged, and nine of ten list both people and nothing else."""
    scores = [
        gospa(result.true_objects or (), result.objects or (), cutoff_m=_PERSON_M)
        for result in results
        if result.time_s > _CONFIRMED_S
    ]
    right = statistics.mean(not (each.missed or each.false_objects) for each in scores)
    return right >= 0.9 and not any(result.flags for result in results)


def _hears_a_person(result: FrameResult) -> bool:
    """Repeated frames make no walk, so only the strongest detection can be checked."""
    if result.flags or not result.targets:
        return False
    ranges_m = [math.hypot(body.x_m, body.y_m) for body in result.true_objects or ()]
    return any(abs(result.targets[0].range_m - range_m) < _PERSON_M for range_m in ranges_m)


def _pluto_row() -> Row:
    frames_per_s = check_experiment(preset("pluto-2rx")).figures.frames_per_s
    note = "not timed: what `isac check` works out from the preset and its USB cable."
    return Row("a two-channel Pluto", frames_per_s, "frames/s", at_least=3, note=note)

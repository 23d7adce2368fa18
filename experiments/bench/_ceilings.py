"""What the machine allows with no processing at all, to read the wall-clock rows against."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import scipy.fft

from experiments.bench._replay import THREADS
from experiments.bench._row import Row
from experiments.bench._timing import symbol_bodies
from experiments.playback import Playback
from experiments.run_folder import WRITERS
from testbed.recording import write_capture

_JOBS = 8  # in a pass; chosen so that the threads' start and end count little


def ceiling_rows(playback: Playback, passes: int) -> list[Row]:
    capture, frame = playback.capture(0), playback.experiment.frame
    bodies = symbol_bodies(capture, frame)

    def transform(_: int) -> None:
        scipy.fft.fft(bodies)

    def recording_s() -> float:
        with TemporaryDirectory() as folder:
            return _seconds(
                lambda job: write_capture(
                    Path(folder, str(job)), capture, carrier_hz=1e9, sha512=False
                ),
                WRITERS,
            )

    gains = [_seconds(transform, 1) / _seconds(transform, THREADS) for _ in range(passes)]
    seconds = statistics.median(recording_s() for _ in range(passes))
    return [
        Row(
            "this machine: its FFTs on two threads",
            statistics.median(gains),
            "x one thread",
            note="2 on two whole cores; shared or busy ones give less.",
        ),
        Row(
            "this machine: recording alone",
            frame.duration_s / seconds,
            "x real time",
            seconds=seconds,
            note="four channels, with their CRC, onto the disk. No live run can pass it.",
        ),
    ]


def _seconds(job: Callable[[int], None], threads: int) -> float:
    began = time.perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(job, range(_JOBS)))
    return (time.perf_counter() - began) / _JOBS

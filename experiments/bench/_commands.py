"""What a user waits for: the `isac` command as a whole process, with its default options."""

from __future__ import annotations

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from experiments.bench._row import Row
from experiments.bench._timing import fft_seconds
from experiments.playback import Playback
from experiments.presets import preset_text

_SHORT_FRAMES = 10  # of the shorter replay: chosen, so that all has been loaded by its end


@dataclass(frozen=True)
class _Done:
    cpu_s: float
    wall_s: float
    lines: list[str]


def _isac(*words: object, **environment: str) -> _Done:
    """A command that fails gives no lines."""
    before, began = os.times(), time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "experiments", *map(str, words)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        env=os.environ | environment,
    )
    wall_s, after = time.perf_counter() - began, os.times()
    cpu_s = sum(after[2:4]) - sum(before[2:4])  # the children's, which Windows does not count
    lines = [] if done.returncode else done.stdout.decode(errors="replace").splitlines()
    return _Done(cpu_s or float("nan"), wall_s, lines)


def replay_rows(folder: Path, lines: list[str], passes: int) -> list[Row]:
    """What each further frame adds: the run in `folder` against its first few frames.

    `lines` are the answers, which have been checked against the truth.
    """
    playback, ratios, cpus_s, walls_s, correct = Playback(folder), [], [], [], True
    capture, frame, further = (
        playback.capture(0),
        playback.experiment.frame,
        len(lines) - _SHORT_FRAMES,
    )
    with TemporaryDirectory() as parent:
        later = (f"frame-{number:06d}.*" for number in range(_SHORT_FRAMES, len(lines)))
        ignored = shutil.ignore_patterns("results.jsonl", *later)
        start = shutil.copytree(folder, Path(parent, "start"), ignore=ignored)
        for _ in range(passes):
            unit_s = fft_seconds(capture, frame)
            short, long = (_isac("replay", run, "--objects", "--json") for run in (start, folder))
            cpus_s.append((long.cpu_s - short.cpu_s) / further)
            walls_s.append((long.wall_s - short.wall_s) / further)
            ratios.append(2 * cpus_s[-1] / (unit_s + fft_seconds(capture, frame)))
            correct &= long.lines == lines and short.lines == lines[:_SHORT_FRAMES]
    ratio, cpu_s, wall_s = map(statistics.median, (ratios, cpus_s, walls_s))
    case = "isac replay --objects, a further frame of 4 channels"
    note = f"the whole process, on {len(lines)} frames less on {_SHORT_FRAMES}."
    speed = frame.duration_s / wall_s
    return [
        Row(case, ratio, "x FFTs", 3, None, cpu_s, correct, note),
        Row("the same by the wall clock", speed, "x real time", None, 1.5, wall_s, correct),
    ]


def first_run_row() -> Row:
    """An empty folder for the compiled loops stands for a new installation."""
    with TemporaryDirectory() as folder:
        (file := Path(folder, "lab.toml")).write_text(preset_text("lab"), encoding="utf-8")
        words = ("run", file, "--no-objects", "--no-record", "--frames", 3, "--json")
        first, second = (_isac(*words, NUMBA_CACHE_DIR=str(Path(folder, "loops"))) for _ in "12")
    heard = [json.loads(line)["targets"] for line in second.lines]
    return Row(
        "a new install's first isac run of lab, over its second",
        first.wall_s / second.wall_s,
        "x",
        at_most=3,
        seconds=first.wall_s,
        correct=len(heard) == 3 and all(heard) and len(first.lines) == 3,
        note=f"3 frames with --no-objects; the second takes {second.wall_s:.1f} s.",
    )


def help_row() -> Row:
    runs = [_isac("--help") for _ in range(5)]
    correct = all(any("replay" in line for line in done.lines) for done in runs)
    seconds = statistics.median(done.wall_s for done in runs)
    return Row("isac --help", seconds, "s", at_most=0.5, correct=correct)

"""What a report needs from a run, gathered in one pass and in bounded memory."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from experiments._doppler import doppler_column
from experiments.experiment import Experiment
from experiments.report._accuracy import Accuracy
from experiments.result import FrameResult
from testbed import Flag
from testbed._arrays import RealArray
from testbed._doubt import is_doubtful
from testbed.maps import velocity_axis

MAX_DRAWN_FRAMES = 1000
MAX_LISTED = 100


@dataclass
class Stretch:
    """Consecutive frames with the same flags. The notes are the first one's."""

    first: FrameResult
    last: int


class Digest:
    """Every frame is counted and scored. Of a long run, one in `stride` is drawn."""

    def __init__(self, experiment: Experiment, length: int, frame: int | None) -> None:
        self.experiment, self.length = experiment, length
        self.stride = max(1, math.ceil(length / MAX_DRAWN_FRAMES))
        self.accuracy = Accuracy(experiment)
        self.flags: Counter[Flag] = Counter()
        self.doubtful = self.estimates = 0
        self.stretches: list[Stretch] = []
        self.unlisted = 0
        self.notes: Counter[str] = Counter()
        self.drawn: list[FrameResult] = []
        self.errors: dict[int, list[tuple[float, RealArray]]] = {}
        self.example: FrameResult | None = None  # the one frame whose cube is kept
        self.duration_s = 0.0
        self.velocity_mps = velocity_axis(experiment.grid)
        columns = math.ceil(length / self.stride)
        self.times_s = np.zeros(columns)
        self.doppler_db = np.full((columns, self.velocity_mps.size), np.nan, np.float32)
        self._wanted, self._seen = frame, 0
        self._merit: tuple[bool, bool, float] | None = None
        self._flag_drawn_in = -1

    def add(self, result: FrameResult) -> None:
        index, self._seen = self._seen, self._seen + 1
        column, offset = divmod(index, self.stride)
        doubtful = is_doubtful(result.flags)
        scored = self.accuracy.add(result)
        self.flags.update(result.flags)
        self.estimates += len(result.targets)
        self.duration_s = max(self.duration_s, result.time_s)
        if offset == 0:
            self.times_s[column] = self.duration_s
            for target, values in scored.items():
                self.errors.setdefault(target, []).append((result.time_s, values))
        # Thinning never hides a flag: the first flagged frame of each column is drawn too.
        if offset == 0 or (doubtful and self._flag_drawn_in != column):
            self.drawn.append(replace(result, cube=None))
        profile_db = doppler_column(result, self.experiment, self.velocity_mps)
        if profile_db is not None:
            self.doppler_db[column] = np.fmax(self.doppler_db[column], profile_db)
        if doubtful:
            self._flag_drawn_in = column
            self._list(result)
        else:
            self.notes.update(n for n in result.notes if n in self.notes or len(self.notes) < 12)
        merit = (not doubtful, bool(result.targets), -abs(index - (self.length - 1) / 2))
        suits = self._wanted in (None, index) and result.cube is not None
        if suits and (self._merit is None or merit > self._merit):
            self.example, self._merit = result, merit

    def _list(self, result: FrameResult) -> None:
        self.doubtful += 1
        latest = self.stretches[-1] if self.stretches else None
        if latest and (latest.last + 1, latest.first.flags) == (result.frame, result.flags):
            latest.last = result.frame
        elif len(self.stretches) < MAX_LISTED:
            self.stretches.append(Stretch(replace(result, cube=None), result.frame))
        else:
            self.unlisted += 1

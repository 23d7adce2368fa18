"""What a report needs from a run, gathered in one pass and in bounded memory."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from experiments._output.doppler import doppler_columns, weakest_db
from experiments._output.setup import Setup
from experiments.report._accuracy import Accuracy
from experiments.report._logs import LinkLog, ObjectLog
from experiments.report._privacy import Anonymiser
from experiments.report._site import SiteLog
from experiments.result import FrameResult
from experiments.site import SiteResult
from testbed import Flag
from testbed.capture import is_doubtful
from testbed.maps import spread_times, velocity_axis
from testbed.support.arrays import RealArray

MAX_DRAWN_FRAMES = 1000  # two pixels each, across a page at 300 dpi
_MAX_DOPPLER_COLUMNS = 3000  # beyond them, a frame's own columns are too fine to see
MAX_LISTED = 100  # rows of a table; chosen, since the export has them all


@dataclass
class Stretch:
    """Consecutive frames with the same flags. The notes are the first one's."""

    first: FrameResult
    last: int


class Digest:
    """Every frame is counted and scored. Of a long run, one in `stride` is drawn."""

    def __init__(self, setup: Setup, length: int, frame: int | None) -> None:
        self.anonymiser = Anonymiser(setup)
        self.setup = setup = self.anonymiser.setup
        self.experiment, self.length, self.site = setup.experiment, length, SiteLog()
        self.objects, self.link = ObjectLog(), LinkLog((length - 1) / 2 if frame is None else frame)
        self.is_tracked = self.has_bodies = False
        self.lists_detections = True  # and not a method's estimates
        self.stride = max(1, math.ceil(length / MAX_DRAWN_FRAMES))
        self.accuracy = Accuracy(setup.experiment, setup.file_grid)
        self.flags: Counter[Flag] = Counter()
        self.doubtful = self.estimates = 0
        self.stretches: list[Stretch] = []
        self.unlisted = 0
        self.notes: Counter[str] = Counter()
        self.drawn: list[FrameResult] = []
        # For each true target: the time, the identity that colours its estimate, and the scores.
        self.errors: dict[int, list[tuple[float, int | None, RealArray]]] = {}
        self.weakest_db: list[float] = []
        self.example: FrameResult | None = None  # the one frame whose cube is kept
        self.duration_s = 0.0
        self.velocity_mps = velocity_axis(self.setup.grid)
        columns = math.ceil(length / self.stride)
        self._times_s = np.zeros(columns)
        is_fine = self.stride == 1 and length * setup.doppler_columns <= _MAX_DOPPLER_COLUMNS
        shape = (columns, setup.doppler_columns if is_fine else 1, self.velocity_mps.size)
        self.doppler_db = np.full(shape, np.nan, np.float32)  # (frame, time within it, velocity)
        self._wanted, self._seen = frame, 0
        self._merit: tuple[bool, bool, float] | None = None
        self._flag_drawn_in = -1

    @property
    def times_s(self) -> RealArray:
        """Of each frame that is drawn in its turn. A site may give fewer than its length."""
        return self._times_s[: math.ceil(self._seen / self.stride)]

    @property
    def doppler_times_s(self) -> RealArray:
        return spread_times(self.times_s, self.doppler_db.shape[1])

    def add(self, result: FrameResult) -> None:
        result = self.anonymiser.result(result)
        if isinstance(result, SiteResult):
            self.site.add(result)
        index, self._seen = self._seen, self._seen + 1
        column, offset = divmod(index, self.stride)
        doubtful = is_doubtful(result.flags)
        scored = {} if self.setup.stations else self.accuracy.add(result)
        self.is_tracked |= result.track_ids is not None
        if not self.setup.stations and (result.objects is None or result.detections is not None):
            self.lists_detections &= result.lists_detections
        self.has_bodies |= bool(result.true_objects)
        pairs = dict(self.accuracy.pairs) if scored else {}
        if pairs and result.track_ids is None:  # so that a target has one colour in every figure
            numbers = {found: true + 1 for true, found in pairs.items()}
            result = replace(result, track_ids=tuple(map(numbers.get, range(len(result.targets)))))
        self.flags.update(result.flags)
        self.estimates += len(result.targets)
        self.duration_s = max(self.duration_s, result.time_s)
        if offset == 0:
            self._times_s[column] = self.duration_s
            for target, values in scored.items():
                key = (result.track_ids or ())[pairs[target]]
                self.errors.setdefault(target, []).append((result.time_s, key, values))
        # Thinning never hides a flag: the first flagged frame of each column is drawn too.
        if offset == 0 or (doubtful and self._flag_drawn_in != column):
            self.drawn.append(replace(result, cube=None))
        self._add_doppler(result, column, is_drawn=offset == 0)
        self.link.add(result, index)
        if doubtful:
            self._flag_drawn_in = column
            self._list(result)
        else:
            self.notes.update(n for n in result.notes if n in self.notes or len(self.notes) < 12)
        shows_all = bool(self.setup.marked(result)) and all(o.echoes for o in result.objects or ())
        # The maps show an unflagged frame in which all are seen, as near the middle as can be.
        merit = (not doubtful, shows_all, -abs(index - (self.length - 1) / 2))
        suits = self._wanted in (None, index) and result.cube is not None
        if suits and (self._merit is None or merit > self._merit):
            self.example, self._merit = result, merit

    def _add_doppler(self, result: FrameResult, column: int, *, is_drawn: bool) -> None:
        columns = doppler_columns(result, self.setup, self.velocity_mps)
        if self.doppler_db.shape[1] == 1:
            columns = {key: np.fmax.reduce(each, keepdims=True) for key, each in columns.items()}
        self.objects.add(result, column, columns)
        if columns:
            self.doppler_db[column] = np.fmax(self.doppler_db[column], columns[None])
        marked = [target for _, target in self.setup.marked(result)]
        if is_drawn and math.isfinite(level_db := weakest_db(columns, self.velocity_mps, marked)):
            self.weakest_db.append(level_db)

    def _list(self, result: FrameResult) -> None:
        self.doubtful += 1
        latest = self.stretches[-1] if self.stretches else None
        if latest and (latest.last + 1, latest.first.flags) == (result.frame, result.flags):
            latest.last = result.frame
        elif len(self.stretches) < MAX_LISTED:
            self.stretches.append(Stretch(replace(result, cube=None), result.frame))
        else:
            self.unlisted += 1

"""What the source of frames leaves for the pages to pick up. Neither waits for the other."""

from __future__ import annotations

import time
from collections import Counter, deque
from dataclasses import dataclass, field, replace
from queue import SimpleQueue

from experiments._doppler import doppler_column
from experiments.experiment import Experiment
from experiments.result import FrameResult
from testbed import Cube, Flag
from testbed._arrays import RealArray
from testbed._doubt import is_doubtful
from testbed.maps import velocity_axis

HISTORY_FRAMES = 200
_RATE_FRAMES = 20


@dataclass(frozen=True, eq=False)
class Glimpse:
    """What is kept of a past frame: its result without the cube, and its micro-Doppler column."""

    result: FrameResult
    profile_db: RealArray | None


@dataclass(frozen=True)
class Tally:
    """The flags of every frame so far, including those that no page drew."""

    frames: int = 0
    counts: Counter[Flag] = field(default_factory=Counter)
    last_doubtful: int | None = None

    def plus(self, result: FrameResult) -> Tally:
        last = result.frame if is_doubtful(result.flags) else self.last_doubtful
        return Tally(self.frames + 1, self.counts + Counter(result.flags), last)


@dataclass(frozen=True)
class Playhead:
    position: int
    length: int
    playing: bool
    catching_up: bool  # tracks are still being followed up to this frame


@dataclass(frozen=True, eq=False)
class Shown:
    """`history` ends with the frame on show, and `cube` is that frame's."""

    history: tuple[Glimpse, ...]
    cube: Cube | None
    tally: Tally
    frames_per_s: float | None = None
    playhead: Playhead | None = None


class Board:
    """`shown` is replaced whole, so a reader on another thread needs no lock."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.grid = experiment.grid
        self.velocity_mps = velocity_axis(self.grid)
        self.shown: Shown | None = None
        self.orders: SimpleQueue[tuple[str, int]] | None = None  # from the pages, in a replay

    def glimpse(self, result: FrameResult) -> Glimpse:
        profile_db = doppler_column(result, self.experiment, self.velocity_mps)
        return Glimpse(replace(result, cube=None), profile_db)


class RateMeter:
    """Frames a second by the wall clock, over the last few."""

    def __init__(self) -> None:
        self._times_s: deque[float] = deque(maxlen=_RATE_FRAMES)

    def tick(self) -> float | None:
        self._times_s.append(time.monotonic())
        span_s = self._times_s[-1] - self._times_s[0]
        return (len(self._times_s) - 1) / span_s if span_s > 0 else None

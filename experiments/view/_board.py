"""What the source of frames leaves for the pages to pick up. Neither waits for the other."""

from __future__ import annotations

import time
from collections import Counter, deque
from dataclasses import dataclass, field, replace
from queue import SimpleQueue

from experiments._output.doppler import Columns, doppler_columns
from experiments._output.setup import Setup
from experiments.result import FrameResult
from testbed import Cube, Flag
from testbed.capture import is_doubtful
from testbed.maps import velocity_axis

HISTORY_FRAMES = 200  # chosen: a column of micro-Doppler is still a few pixels wide
_RATE_FRAMES = 20  # chosen: the figure is steady, yet follows a change within seconds


@dataclass(frozen=True, eq=False)
class PastFrame:
    """What is kept of a past frame: its result without the cube, and its micro-Doppler."""

    result: FrameResult
    columns: Columns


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
    catching_up: bool  # tracks or objects are still being followed up to this frame


@dataclass(frozen=True, eq=False)
class Shown:
    """`history` ends with the frame on show, and `cube` is that frame's."""

    history: tuple[PastFrame, ...]
    cube: Cube | None
    tally: Tally
    frames_per_s: float | None = None
    playhead: Playhead | None = None


class Board:
    """`shown` is replaced whole, so a reader on another thread needs no lock."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.experiment, self.grid = setup, setup.experiment, setup.grid
        self.velocity_mps = velocity_axis(self.grid)
        self.shown: Shown | None = None
        self.has_ended = False
        self.orders: SimpleQueue[tuple[str, int]] | None = None  # from the pages, in a replay

    def summarise(self, result: FrameResult) -> PastFrame:
        columns = doppler_columns(result, self.setup, self.velocity_mps)
        return PastFrame(replace(result, cube=None), columns)


class RateMeter:
    """Frames a second by the wall clock, over the last few."""

    def __init__(self) -> None:
        self._times_s: deque[float] = deque(maxlen=_RATE_FRAMES)

    def tick(self) -> float | None:
        self._times_s.append(time.monotonic())
        span_s = self._times_s[-1] - self._times_s[0]
        return (len(self._times_s) - 1) / span_s if span_s > 0 else None

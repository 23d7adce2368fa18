"""The stations' frames on their way to fusion, and the site's time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from experiments.result import FrameResult
from experiments.site._result import Status

_RESTART_S = 0.05  # two clocks of one station part by far less in a frame, unless one started anew


@dataclass(frozen=True)
class StationFrame:
    """One station's frame, or the news that one cannot be used.

    Attributes:
        station: Its place in the site's list. None only says that time has passed.
        time_s: On the stations' common clock, until `SiteClock` makes it the site's.
        result: With its detections. None for a frame that is lost, as `fault` says.
        tx_position_m: On the station's own axes, if the source says.
    """

    station: int | None
    time_s: float
    result: FrameResult | None = None
    tx_position_m: tuple[float, float] | None = None
    fault: Status | None = None
    note: str = ""


class SiteClock:
    """The first station's `time_s`, which goes on when that station stops or starts anew."""

    def __init__(self, offset_s: float, origin_s: float | None = None) -> None:
        self._shift_s, self._origin_s = offset_s, origin_s
        self.latest_s = -math.inf

    def start(self, frame: StationFrame) -> None:
        """Set it by a frame of the first station's, unless it runs already."""
        if self._origin_s is None and frame.station == 0 and frame.result is not None:
            self._origin_s = frame.time_s - frame.result.time_s - self._shift_s

    def step(self, by_s: float) -> None:
        """The common clock was set forward by so much, or back if that is negative."""
        if self._origin_s is not None:
            self._origin_s += by_s

    def timed(self, frame: StationFrame) -> StationFrame:
        if self._origin_s is None:
            self._origin_s = frame.time_s
        time_s = frame.time_s - self._origin_s
        if frame.station == 0 and frame.result is not None:
            if abs(time_s - frame.result.time_s - self._shift_s) > _RESTART_S:
                self._shift_s = time_s - frame.result.time_s
            time_s = frame.result.time_s + self._shift_s
            self._origin_s = frame.time_s - time_s  # follows the radio's drift against UTC
        self.latest_s = max(self.latest_s, time_s)
        return replace(frame, time_s=self.latest_s)

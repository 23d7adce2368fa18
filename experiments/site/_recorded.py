"""Several recordings as one stream of frames, in time order."""

from __future__ import annotations

import heapq
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from experiments._parallel.threads import threaded_map
from experiments.playback import Playback
from experiments.result import FrameResult
from experiments.site._file import SiteStation
from experiments.site._frames import SiteClock, StationFrame
from experiments.tracks.staleness import StaleHold
from testbed import InputError

_UNIX_S = 1e9  # the year 2001: a cube file with later times counts them as UTC does
_APART_S = 2.0  # as long as a track lasts unseen


class Recordings:
    """`options` go to each station's `Playback`."""

    def __init__(self, stations: Sequence[SiteStation], **options: Any) -> None:
        self._stations = stations
        self.playbacks = [_opened(each, options) for each in stations]
        starts = [_start_s(playback) for playback in self.playbacks]
        # Each kind of clock counts from the first station's start, as far as that is known.
        utc_s = next((start for start in starts if start > _UNIX_S), None)
        own_s = starts[0] if starts[0] <= _UNIX_S else 0.0
        self._starts_s = starts
        self._zeros_s = [utc_s if utc_s and start > _UNIX_S else own_s for start in starts]
        self._unclocked = [
            each.name
            for each, start, playback in zip(stations, starts, self.playbacks, strict=True)
            if start <= _UNIX_S
            and not each.clock_offset_s
            and (utc_s or not (playback.is_stand_in or playback.experiment.radio.driver == "sim"))
        ]

    def __len__(self) -> int:
        return sum(map(len, self.playbacks))

    def check_clocks(self) -> None:
        """Refuse recordings of different times, which would otherwise pass as stations gone."""
        spans = []
        for index, playback in enumerate(self.playbacks):
            ends = self._timed(index, iter([playback[0], playback[-1]]))
            spans.append([frame.time_s for frame in ends])
        for each, (first_s, last_s) in zip(self._stations, spans, strict=True):
            others = [span for span in spans if span[0] != first_s or span[1] != last_s]
            gaps = [max(first_s - end_s, start_s - last_s) for start_s, end_s in others]
            if len(others) == len(spans) - 1 and min(gaps, default=0) > _APART_S:
                raise InputError(
                    f"{each.name} was recorded {min(gaps):,.1f} s apart from the other stations, "
                    "by its clock. If it ran with them, its clock is off: give its "
                    "clock_offset_s, which `isac survey` finds."
                )
        if self._unclocked and len(self._stations) > 1:
            warnings.warn(
                f"No UTC places {', '.join(self._unclocked)} in time, so the site takes its own "
                "times as they are. `isac survey` finds the clock_offset_s.",
                stacklevel=3,
            )

    def frames(self) -> Generator[StationFrame, None, None]:
        """Each station's thread keeps two frames in hand, so memory does not grow with time."""
        clock = SiteClock(self._stations[0].clock_offset_s, 0.0)
        with ExitStack() as stack:
            streams = []
            for index, playback in enumerate(self.playbacks):
                results = threaded_map(playback.__getitem__, range(len(playback)), 1)
                held = map(StaleHold(), stack.enter_context(closing(results)))
                streams.append(self._timed(index, held))
            yield from map(clock.timed, heapq.merge(*streams, key=lambda frame: frame.time_s))

    def _timed(self, index: int, results: Iterator[FrameResult]) -> Iterator[StationFrame]:
        start_s, offset_s = self._starts_s[index], self._stations[index].clock_offset_s
        tx_position_m = self.playbacks[index].experiment.array.tx_position_m
        for result in results:
            if result.utc is not None:  # a damaged frame has none, and goes by the one before
                start_s = result.utc.timestamp() - result.time_s
            time_s = start_s - self._zeros_s[index] + result.time_s + offset_s
            yield StationFrame(index, time_s, replace(result, cube=None), tx_position_m)


def _opened(station: SiteStation, options: dict[str, Any]) -> Playback:
    own = {"symbols": station.symbols, "calibration": station.calibration}
    given: dict[str, Any] = {key: value for key, value in own.items() if value is not None}
    try:
        return Playback(station.source, objects=True, **(options | given))
    except InputError as error:
        message = str(error).replace("as in --symbols 64", "as in --symbols 64 or symbols = 64")
        raise InputError(f"Station {station.name}: {message}") from None


def _start_s(playback: Playback) -> float:
    """What its own clock showed at `time_s` 0: UTC in Unix seconds, or a cube file's time."""
    for result in map(playback.__getitem__, range(len(playback))):
        if result.utc is not None:
            return result.utc.timestamp() - result.time_s
        if result.detections is not None:
            break
    return playback.start_s

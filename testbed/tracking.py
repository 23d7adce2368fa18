"""Link estimates across frames into tracks, with Stone Soup."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from testbed._checks import check_span
from testbed._extras import require_view_extra
from testbed.capture import Flag
from testbed.errors import InputError
from testbed.target import Target

__all__ = ["Tracker"]

_EPOCH = datetime(2000, 1, 1)  # Stone Soup tells time by the calendar
_MISSED_FRAMES = 3  # that every track survives, however far apart they are
_HITS_TO_CONFIRM = 3  # before which a track may be a false alarm
_MAX_TRACKS = 256
# Such a frame's estimates can be anywhere. Clipping and a stale calibration may last a whole run.
_UNUSABLE = frozenset({Flag.OVERFLOW, Flag.NO_SYNC, Flag.DAMAGED})


@dataclass(eq=False)
class _Followed:
    identity: int
    track: Any  # holds its latest state only, so that memory does not grow
    seen_s: float
    hits: int = 1
    misses: int = 0


class Tracker:
    """Gives each target an identity that lasts from frame to frame, counting from 1.

    Each estimate counts by its own covariance, widened for a body of `extent_m` whose parts differ
    in speed by `speed_spread_mps`: error bars of millimetres describe one echo, not a person.
    `acceleration_mps2` is the typical change of velocity in a second, apart from turning round,
    which is allowed for separately. A track that goes unseen for `coast_s` ends.
    """

    def __init__(
        self,
        *,
        acceleration_mps2: float = 1.0,
        extent_m: float = 0.25,
        speed_spread_mps: float = 0.15,
        coast_s: float = 2.0,
    ) -> None:
        check_span("acceleration_mps2", acceleration_mps2, 1e-6)
        check_span("extent_m", extent_m, 1e-6)
        check_span("speed_spread_mps", speed_spread_mps, 1e-6)
        check_span("coast_s", coast_s, 0)
        require_view_extra("stonesoup", "Tracking")
        from testbed._track_filter import TrackFilter

        self._filter = TrackFilter(acceleration_mps2, extent_m, speed_spread_mps)
        self._coast_s = coast_s
        self._followed: list[_Followed] = []
        self._started = 0
        self._first_s: float | None = None
        self._latest_s = -math.inf

    def update(
        self, time_s: float, targets: Sequence[Target], flags: Iterable[Flag] = ()
    ) -> tuple[int | None, ...]:
        """Take the next frame, and return the identity of each of its targets.

        A frame with lost samples, no sync or damage neither moves nor starts a track. Its targets
        take the identity of a track that they fit, and otherwise None.
        """
        when = self._advance(time_s)
        detections = [self._filter.detect(target, when) for target in targets]
        usable = [detection for detection in detections if detection is not None]
        fits = self._associate(usable, when)
        identities = {
            fits[f.track].measurement: f.identity for f in self._followed if fits[f.track]
        }
        if _UNUSABLE.isdisjoint(flags):
            for followed in self._followed:
                self._carry_on(followed, fits[followed.track], time_s)
            for detection in usable:
                if detection not in identities:
                    identities[detection] = self._start(detection, time_s)
            self._end_lost_tracks(time_s)
        return tuple(identities.get(detection) for detection in detections)

    def _advance(self, time_s: float) -> datetime:
        check_span("time_s", time_s, -math.inf)
        if time_s < self._latest_s:
            raise InputError(
                f"time_s went back from {self._latest_s:g} to {time_s:g}. "
                "Give frames in order, and use a new Tracker for each run."
            )
        self._latest_s = time_s
        if self._first_s is None:
            self._first_s = time_s
        return _EPOCH + timedelta(seconds=time_s - self._first_s)

    def _associate(self, detections: list[Any], when: datetime) -> dict[Any, Any]:
        """Confirmed tracks choose first.

        Someone who turns within a frame shows as two echoes. The second starts a track, which
        may fit the next frame better than their own, and must not take them over.
        """
        fits: dict[Any, Any] = {}
        for confirmed in (True, False):
            tracks = [f.track for f in self._followed if (f.hits >= _HITS_TO_CONFIRM) == confirmed]
            taken = {fit.measurement for fit in fits.values() if fit}
            fits |= self._filter.associate(tracks, [d for d in detections if d not in taken], when)
        return fits

    def _carry_on(self, followed: _Followed, fit: Any, time_s: float) -> None:
        if fit:
            followed.track = self._filter.update(fit)
            followed.seen_s, followed.hits, followed.misses = time_s, followed.hits + 1, 0
        else:
            followed.misses += 1

    def _start(self, detection: Any, time_s: float) -> int:
        self._started += 1
        self._followed.append(_Followed(self._started, self._filter.start(detection), time_s))
        return self._started

    def _end_lost_tracks(self, time_s: float) -> None:
        alive = [
            each
            for each in self._followed
            if each.misses <= _MISSED_FRAMES
            or (each.hits >= _HITS_TO_CONFIRM and time_s - each.seen_s <= self._coast_s)
        ]
        self._followed = sorted(alive, key=lambda each: each.misses)[:_MAX_TRACKS]

"""Tracks of point targets: each estimate goes to one track, by global nearest neighbour."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from testbed.geometry import NEAREST_M, Station
from testbed.model.plan import covariance_of
from testbed.objects import _filter
from testbed.objects._filter import UNMEASURED, Gaussian
from testbed.objects._settings import Tracking
from testbed.support.limits import MAX_TARGETS
from testbed.target import Target

_GATE = 25.0  # squared standard deviations; a true estimate lies outside once in 65,000 frames
# A new target is as likely as one in 50 frames, anywhere in 2 of sine, 300 m and 100 m/s.
_NEW_TARGET, _SPANS = 0.02, np.array([2, 300, 100])
_MISSED_FRAMES = 3  # chosen: every track survives as many, however far apart they are
_HITS_TO_CONFIRM = 3  # chosen: before that a track may be a false alarm
_ENDFIRE = 0.2  # the cosine of 78°, past which the sine's error no longer shrinks with it
_SIDEWAYS_MPS = 8.0  # the spread of a new target's speed across the beam, which may be a car's
_GUESS, _GUESS_VARIANCES = (0.0, 10.0, 0.0), (0.0, 1.0, 225.0)  # of what is not measured


@dataclass(eq=False)
class _Track:
    state: Gaussian
    seen_s: float
    identity: int
    hits: int = 1
    misses: int = 0

    @property
    def confirmed(self) -> bool:
        return self.hits >= _HITS_TO_CONFIRM


class Points:
    def __init__(self, settings: Tracking, station: Station, new_id: Callable[[], int]) -> None:
        self._settings, self._tx_m, self._new_id = settings, np.array(station.tx_position_m), new_id
        self._tracks: list[_Track] = []

    def step(self, time_s: float, targets: Sequence[Target], usable: bool) -> list[int | None]:
        """Each target's identity. A frame that is not `usable` leaves the tracks as they were."""
        measured = enumerate(map(self._measurement, targets))
        left = {at: each for at, each in measured if np.isfinite(each.mean).any()}
        owners: dict[int, _Track] = {}
        self._tracks = [track for track in self._tracks if self._lives(track, time_s)]
        # Confirmed tracks choose first. Someone who turns within a frame shows as two echoes, and
        # the track that the second starts may fit the next frame better than their own.
        for tracks in [[t for t in self._tracks if t.confirmed == wanted] for wanted in (1, 0)]:
            for track in tracks:
                track.misses += usable
            for track, at, state in self._assigned(time_s, tracks, left):
                owners[at] = track
                del left[at]
                if usable:
                    track.state, track.seen_s = state, time_s
                    track.hits, track.misses = track.hits + 1, 0
        for at, each in left.items() if usable else ():
            owners[at] = _Track(self._first(each), time_s, self._new_id())
            self._tracks.append(owners[at])
        self._tracks = sorted(self._tracks, key=lambda track: track.misses)[:MAX_TARGETS]
        return [owners[at].identity if at in owners else None for at in range(len(targets))]

    def _lives(self, track: _Track, time_s: float) -> bool:
        """A miss counts for `coast_s` at most, so that no track outlasts a pause."""
        unseen_s, coast_s = time_s - track.seen_s, self._settings.coast_s
        is_recent = track.misses <= _MISSED_FRAMES and unseen_s <= (_MISSED_FRAMES + 1) * coast_s
        return is_recent or (track.confirmed and unseen_s <= coast_s)

    def _measurement(self, target: Target) -> Gaussian:
        """Its error bars describe one echo, so a body's size is added. NaN is not measured."""
        angle = math.radians(target.azimuth_deg) if math.isfinite(target.azimuth_deg) else math.nan
        values = np.array([math.sin(angle), target.range_m, target.velocity_mps])
        scales = np.array([math.radians(max(_ENDFIRE, math.cos(angle))), 1, 1])
        extent_m, distance_m = self._settings.extent_m, max(2 * NEAREST_M, target.range_m)
        body = np.array([extent_m / distance_m, extent_m, self._settings.speed_spread_mps]) ** 2
        own = covariance_of(target) * np.outer(scales, scales)
        return Gaussian(values, own + np.diag(np.where(np.isfinite(values), body, UNMEASURED)))

    def _first(self, measured: Gaussian) -> Gaussian:
        known = np.isfinite(measured.mean)
        values = np.where(known, measured.mean, _GUESS)
        variances = np.where(known, measured.covariance.diagonal(), _GUESS_VARIANCES)
        sideways_mps = known[0] * max(_SIDEWAYS_MPS, abs(values[2]))
        return _filter.first(values, variances, np.array(sideways_mps), self._tx_m)

    def _assigned(
        self, time_s: float, tracks: list[_Track], left: dict[int, Gaussian]
    ) -> list[tuple[_Track, int, Gaussian]]:
        """Each pair of a track and a measurement, with the track's updated state."""
        from scipy.optimize import linear_sum_assignment

        if not tracks or not left:
            return []
        states = zip(*(track.state for track in tracks), strict=True)
        steps_s = np.array([[time_s - track.seen_s] for track in tracks])
        predicted = _filter.predict(
            Gaussian(*(np.array(each)[:, None] for each in states)),
            steps_s,
            np.array(self._settings.acceleration_mps2),
            self._tx_m,
        )
        values, noise = map(np.array, zip(*left.values(), strict=True))
        known = np.isfinite(values)
        measured = Gaussian(np.where(known, values, predicted.seen.mean[..., 0, :]), noise)
        _, chi2, scores = _filter.fit(predicted, measured)
        volumes = np.where(known, _SPANS / math.sqrt(2 * math.pi), math.sqrt(UNMEASURED)).prod(1)
        gains = np.where(chi2 < _GATE, scores, -np.inf).max(axis=-1) + np.log(volumes / _NEW_TARGET)
        means, covariances = _filter.in_front(_filter.update(predicted, measured), np.array(1.0))
        pairs = zip(*linear_sum_assignment(gains.clip(0), maximize=True), strict=True)
        return [
            (
                tracks[row],
                list(left)[column],
                Gaussian(means[row, column], covariances[row, column]),
            )
            for row, column in pairs
            if gains[row, column] > 0
        ]

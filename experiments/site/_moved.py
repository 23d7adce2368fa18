"""Noticing that a station no longer stands where the site file has it."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Sequence

import numpy as np

from experiments.site._sightings import (
    SPACING_S,
    Row,
    Sightings,
    at_origin,
    posed,
    rigid_fit,
    row_of,
)
from testbed.geometry import Station
from testbed.objects import Detections, TrackedObject
from testbed.support.arrays import RealArray

_WINDOW, _FEWEST, _EVERY = 80, 32, 8  # frames: about 20, 8 and 2 s of someone walking
_WALKERS = 3  # the identities that are tried as the source of its strongest detections
_MOVED_M = 0.6  # of the walkers' places; a wall beside a station bends them by less
_MARGIN = 40.0  # in log-likelihood; chosen: what about fifteen frames that agree give


class PoseCheck:
    """Compares a station's strongest detections with the walkers that other stations see.

    It has moved if another pose explains them far better. Poor agreement alone is no evidence,
    since a station that is hidden from a walker sees only copies. Those are mirror images.
    """

    def __init__(self) -> None:
        self.complaint = ""
        self._rows: deque[Row] = deque(maxlen=_WINDOW)
        self._walkers: deque[dict[int, tuple[float, float, float, float]]] = deque(maxlen=_WINDOW)
        self._added = 0

    def add(self, found: Detections, objects: Sequence[TrackedObject]) -> None:
        station = found.station
        if station is None or (self._rows and found.time_s < self._rows[-1][0] + SPACING_S):
            return
        walkers = {
            each.id: state
            for each in objects
            if each.state == "moving" and any(name != station.name for name in each.stations)
            if math.isfinite(sum(state := (each.x_m, each.y_m, each.vx_mps, each.vy_mps)))
        }
        if not walkers or (row := row_of(found.time_s, found)) is None:
            return
        self._rows.append(row)
        self._walkers.append(walkers)
        self._added += 1
        if self._added >= _FEWEST and self._added % _EVERY == 0:
            self._judge(station)

    def _judge(self, station: Station) -> None:
        seen, nowhere = Sightings.of(self._rows), (math.nan,) * 4
        usual = Counter(identity for frame in self._walkers for identity in frame).most_common()
        states = np.array([[frame.get(k, nowhere) for frame in self._walkers] for k, _ in usual])
        present = _score(seen, station, states)
        best, other = _best_pose(seen, station, states)
        shift_m = float(np.median(np.abs(seen.places(other) - seen.places(station))))
        if shift_m < _MOVED_M or best - present < _MARGIN / 2:
            if present > _MARGIN:
                self.complaint = ""
        elif best - max(present, _best_pose(seen.mirrored(), station, states)[0], 0) > _MARGIN:
            turn_deg = math.remainder(other.heading_deg - station.heading_deg, 360)
            self.complaint = (
                f"It sees people {shift_m:.1f} m from where the others do, as if it had been moved "
                f"by {math.dist(other.position_m, station.position_m):.1f} m and turned by "
                f"{turn_deg:z.0f} degrees. Of only two stations, it may be the other. Put it back, "
                "or run `isac survey` again."
            )


def _best_pose(seen: Sightings, station: Station, states: RealArray) -> tuple[float, Station]:
    paths = states[:_WALKERS, None, :, :2] @ [1, 1j]
    is_recent = np.arange(len(seen)) >= len(seen) // 2
    starts = np.array([np.ones(len(seen)), is_recent, ~is_recent])
    turns, shifts, _ = rigid_fit(seen.places(at_origin(station)), paths, starts)
    poses = [posed(station, *pair) for pair in zip(turns.flat, shifts.flat, strict=True)]
    return max(((_score(seen, pose, states), pose) for pose in poses), key=lambda pair: pair[0])


def _score(seen: Sightings, station: Station, states: RealArray) -> float:
    """Each frame counts by the walker that explains it best."""
    ratios, _ = seen.explained(station.measure(states)[0], blur=1.5)
    return float(np.nanmax(ratios, axis=0).sum())

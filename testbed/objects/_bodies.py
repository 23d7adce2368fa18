"""From each station's detections to the people and vehicles that move, on the floor plan."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from testbed.geometry import NEAREST_M, Station, length
from testbed.model.axes import FIELDS
from testbed.objects import _filter
from testbed.objects._cloud import cloud_of, table_of
from testbed.objects._identities import Identities
from testbed.objects._model.existence import believed
from testbed.objects._model.layers import fitted, sigmoid
from testbed.objects._model.step import (
    GUESS,
    GUESS_VARIANCES,
    View,
    advance,
    no_tracks,
    place_covariance,
    pruned,
)
from testbed.objects._model.votes import Votes, heaviest, scales, votes_of
from testbed.objects._object import Detections, TrackedObject
from testbed.objects._outline import is_outside
from testbed.objects._sensor import Sensor
from testbed.objects._settings import Tracking
from testbed.support.arrays import RealArray
from testbed.target import Target

_SLOTS = 16  # for tracks, of copies too
_START_STD_M = 0.2  # of a place that the user gives
_ECHO_CHI2 = 16.0  # within which a detection is an object's own
_CAR_M, _NEW_S = 4.5, 0.5  # a car's length, and the time that a track takes to find its speed
# The chance of four bodies or more, averaged over that time, from which a frame is crowded. They
# are rare in the fit. It was chosen to flag under 3% of simulated frames with two people.
_CROWDED, _COUNT_S = 0.2, 1.5


class Bodies:
    """`home` is the station at the plan's origin, from which azimuths and ranges are given."""

    def __init__(
        self,
        settings: Tracking,
        home: Station,
        start_m: tuple[float, float] | None,
        new_id: Callable[[], int],
    ) -> None:
        self._settings, self._home, self._start_m = settings, home, start_m
        self._sensors: dict[Station, Sensor] = {}
        self._tracks = no_tracks(_SLOTS, stations=0)
        self._identities = Identities(_SLOTS, new_id, settings.coast_s)
        self._time_s, self._seen_s = -math.inf, np.full(_SLOTS, -math.inf)
        self._born_s = np.zeros(_SLOTS)
        self._seen_by: dict[Station, RealArray] = {}  # in each station's latest frame
        self._crowding, self.is_crowded = 0.0, False

    @property
    def is_diffuse(self) -> bool:
        return any(sensor.is_diffuse for sensor in self._sensors.values())

    def follow(
        self, time_s: float, station: Station, found: Detections | None, *, calibrated: bool
    ) -> tuple[TrackedObject, ...]:
        net, coast_s = fitted(), self._settings.coast_s
        step_s, self._time_s = min(time_s - self._time_s, coast_s), time_s
        belief = believed(net, self._tracks.memory)
        self._tracks = pruned(self._tracks, belief.log_odds, time_s - self._seen_s <= coast_s)
        self._seen_by.pop(station, None)
        if found is None:
            self._coast(step_s, belief.agility)
            return self._listed(station, [], np.empty((0, 7)))
        table = table_of(found)
        if station not in self._sensors:
            self._sensors[station] = Sensor(station)
            sightings = np.pad(self._tracks.sightings, ((0, 0), (0, 1)))
            self._tracks = self._tracks._replace(sightings=sightings)
        sensor = self._sensors[station]
        sensor.take(time_s, found, table, calibrated=calibrated)
        if not calibrated:  # what it reads would not agree with other stations or with the start
            sensor.known[0] *= station == self._home
            sensor.known[:2] *= self._start_m is None
        self._update(step_s, sensor, found, table, belief.log_odds)
        return self._listed(station, found.targets, table)

    def _coast(self, step_s: float, agility: RealArray) -> None:
        tracks, acceleration = self._tracks, self._settings.acceleration_mps2 * agility
        state = _filter.Gaussian(tracks.mean, tracks.covariance)
        ahead = _filter.predict(state, np.array([step_s]), acceleration, np.zeros(2))
        self._tracks = tracks._replace(**_filter.merged(ahead.state, ahead.weights)._asdict())

    def _update(
        self,
        step_s: float,
        sensor: Sensor,
        found: Detections,
        table: RealArray,
        log_odds: RealArray,
    ) -> None:
        net, station, outline = fitted(), sensor.station, self._settings.room_outline_m
        cloud = cloud_of(found, table, sensor.known, np.array(station.tx_position_m))
        votes = heaviest(votes_of(net, cloud))
        if not sensor.calibrated:
            votes = self._loosened(votes, station, log_odds)
        if outline and sensor.known[:2].all():
            inside = ~is_outside(outline, station.locate(*votes.values[:, :2].T))
            votes = votes._replace(weights=votes.weights * inside)
        rate = 1 - math.exp(-step_s / _COUNT_S)
        self._crowding += rate * (float(net.softmax(votes.counts)[4:].sum()) - self._crowding)
        view, acceleration = self._view(step_s, sensor), self._settings.acceleration_mps2
        self._tracks, hits, born = advance(net, self._tracks, view, votes, acceleration)
        self._identities.forget(born > 0)
        self._seen_by = {other: seen & (born == 0) for other, seen in self._seen_by.items()}
        self._seen_by[station] = hits > 0.5
        self._seen_s[hits > 0.5] = self._born_s[born > 0] = self._time_s

    def _loosened(self, votes: Votes, station: Station, log_odds: RealArray) -> Votes:
        """Under unknown phases an azimuth can jump to another lobe, and still be that body's."""
        likely = self._tracks.alive * log_odds > 0
        if not likely.any():
            return votes
        sines = station.measure(self._tracks.mean[likely])[0][:, 0]
        jumps = np.abs(votes.values[:, :1] - sines).min(axis=1, keepdims=True)
        return votes._replace(variances=votes.variances + jumps**2 * [1, 0, 0])

    def _live(self) -> list[Sensor]:
        since_s = self._time_s - self._settings.coast_s
        return [sensor for sensor in self._sensors.values() if sensor.time_s >= since_s]

    def _view(self, step_s: float, sensor: Sensor) -> View:
        station, live = sensor.station, self._live()
        guess, variances = np.array(GUESS), np.array(GUESS_VARIANCES)
        if self._start_m is not None:
            guess = station.measure([*self._start_m, 0, 0])[0]
            variances[:2] = (_START_STD_M / np.array([max(guess[1], NEAREST_M), 1])) ** 2
        rows = (
            [*station.position_m, 0, 0],
            np.kron(np.eye(2), station.axes),
            station.tx_position_m,
            sensor.known,
            [each is sensor for each in self._sensors.values()],
            [each in live for each in self._sensors.values()],
            step_s,
            guess,
            variances,
        )
        return View(*(np.array([row], float) for row in rows))

    def _listed(
        self, station: Station, targets: list[Target], table: RealArray
    ) -> tuple[TrackedObject, ...]:
        """As many as are expected to exist, the most confident first."""
        tracks, live = self._tracks, self._live()
        belief, margin = believed(fitted(), tracks.memory), self._settings.copy_margin_db
        confidence = tracks.alive * sigmoid(belief.log_odds + margin * math.log(10) / 10)
        confidence = _as_vehicles(confidence, tracks.mean, self._time_s - self._born_s)
        ranked = np.argsort(-confidence)
        listed = ranked[: count_of(confidence)].tolist()
        if not any(sensor.known[:2].any() for sensor in live):  # Doppler alone parts no two people
            listed = listed[:1]
        self.is_crowded = self._crowding > _CROWDED and len(listed) > 1
        if not listed or not live:
            return ()
        if self._start_m is not None:  # whoever is lost is next looked for where they were
            self._start_m = tuple(tracks.mean[listed[0], :2])
        origin = np.array(live[0].station.position_m)
        covariances = place_covariance(tracks, belief.errors, origin)
        owners = self._owners(station, listed, table)
        identities = self._identities.of(self._time_s, listed, tracks.mean)
        objects = []
        for slot, identity in zip(listed, identities, strict=True):
            seeing = [s for s in live if s.station in self._seen_by]
            seeing = [s for s in seeing if self._seen_by[s.station][slot]]
            objects.append(
                TrackedObject(
                    id=identity,
                    confidence=float(confidence[slot]),
                    state="moving" if seeing else "unseen",
                    stations=tuple(s.station.name for s in seeing if s.station.name),
                    echoes=tuple(targets[at] for at in np.flatnonzero(owners == slot)),
                    **self._place(tracks.mean[slot], covariances[slot], live, seeing or live),
                )
            )
        return tuple(objects)

    def _owners(self, station: Station, listed: list[int], table: RealArray) -> RealArray:
        """The slot that each detection lies at, or -1."""
        if not len(table):
            return np.empty(0)
        seen, jacobian = station.measure(self._tracks.mean[listed])
        doubt = _filter.diagonal(
            jacobian @ self._tracks.covariance[listed] @ jacobian.swapaxes(1, 2)
        )
        body = scales(seen) + np.abs(seen[:, 2:]) * [0, 0.05, 0.5] + [0, 0, 0.5]  # limbs, wheels
        spreads = (doubt + body**2)[:, None] + table[:, 3:6] ** 2
        chi2 = ((table[:, :3] - seen[:, None]) ** 2 / spreads) @ self._sensors[station].known
        chi2[~self._seen_by[station][listed]] = np.inf
        return np.where(chi2.min(axis=0) < _ECHO_CHI2, np.take(listed, chi2.argmin(axis=0)), -1)

    def _place(
        self, state: RealArray, covariance: RealArray, live: list[Sensor], seeing: list[Sensor]
    ) -> dict[str, Any]:
        """Those of an object's values that the stations determine."""
        if self._start_m is None and sum(sensor.known[:2].sum() for sensor in live) < 2:
            sensor = max(live, key=lambda each: each.known.sum())
            sine, _, velocity_mps = sensor.station.measure(state)[0]
            range_m = math.dist(state[:2], sensor.station.position_m)
            values = [math.degrees(math.asin(sine)), range_m, velocity_mps]
            return dict(zip(FIELDS, np.where(sensor.known, values, np.nan).tolist(), strict=True))
        covariance = covariance + sum(s.shared_errors(state[:2]) for s in seeing) / len(seeing) ** 2
        arcs = [sensor for sensor in live if sensor.known[0] and not sensor.calibrated]
        covariance = covariance + sum(sensor.arc_errors(state[:2]) for sensor in arcs)
        names = ("x_m", "y_m", "vx_mps", "vy_mps", "x_std_m", "y_std_m")
        return {
            **dict(zip(names, np.r_[state, covariance.diagonal() ** 0.5].tolist(), strict=True)),
            "azimuth_deg": math.degrees(math.atan2(*state[:2])),
            "range_m": math.hypot(*state[:2]),
            "velocity_mps": float(self._home.measure(state)[0][2]),
            "covariance": covariance,
            "on_arc": bool(arcs),
        }


def _as_vehicles(confidence: RealArray, states: RealArray, ages_s: RealArray) -> RealArray:
    """A vehicle's corners may be resolved. Its oldest track then takes the others' confidence.

    A new track has not shown its speed across the beam yet, so only its place counts.
    """
    confidence, speeds = confidence.copy(), length(states[:, 2:])[:, 0]
    for head in np.argsort(-ages_s):
        if speeds[head] > _filter.RUNNING_MPS and confidence[head] > confidence.max() / 5:
            apart_m, apart_mps = length((states - states[head]).reshape(-1, 2, 2))[..., 0].T
            parts = (apart_mps < speeds[head] / 2) | (ages_s < min(_NEW_S, ages_s[head]))
            parts &= apart_m < _CAR_M
            together, confidence[parts] = 1 - np.prod(1 - confidence[parts]), 0
            confidence[head] = together
    return confidence


def count_of(confidence: RealArray) -> int:
    """The likeliest number of tracks that exist."""
    chances = np.ones(1)
    for each in confidence[confidence > 0]:
        chances = np.convolve(chances, [1 - each, each])
    return int(chances.argmax())

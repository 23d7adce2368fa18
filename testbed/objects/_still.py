"""People who do not move: the stage behind the motion tracker.

It holds whoever stops, for as long as the channel shows them, and finds whoever only breathes.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from testbed.geometry import Station
from testbed.objects._breaths import Breath, find_breaths
from testbed.objects._channel_history import WINDOW_S, Alignment, ChannelHistory, Sample, mean_of
from testbed.objects._object import Detections, TrackedObject
from testbed.objects._presence import Gate, Locator, Watch
from testbed.support.arrays import ComplexArray, RealArray

# The chances that one window of a room where nobody breathes gives a rate, and a new person.
RATE_FALSE_ALARM, PERSON_FALSE_ALARM = 1e-2, 1e-3
_FOLLOWED_FALSE_ALARM = 0.2  # for a line that goes on at a person's known rate
_SEARCH_S = 1.0  # between searches for breathing
_RESTING_MPS = (0.08, 0.3)  # the most Doppler, and speed over the floor, of a body at rest
_RUNNING_MPS = 3.0  # nobody stops from this within a frame
_STOPS_ALONE, _STOPS_IN_COMPANY = 0.7, 0.3  # that a lost track is a stop, and no copy or exit
_SURE = 5.0  # the most log-odds
_UNWATCHED = 2.0  # and the most while someone walks, who could be that person leaving
_SIGN = 1.5  # the log likelihood ratio from which a change counts as breathing or sway
_SETTLE_S = 1.0  # of quiet, after which changes are no longer the end of a walk
_STEP_S = 3.0  # on each side of a stop, over which the static scene is compared
_FRESH_S = 3.0  # that a sign or a rate stands for the present
_UNPROVEN_S, _EXPLAINED_S = 60.0, 30.0  # that doubt takes to drop someone; see `_doubt`
_REMEMBERED_S = 120.0  # that someone who was dropped can be found again, with their identity
_FIDGET_M, _FIDGET_S = 0.5, 2.0  # a movement within both leaves a person in their place
_BODY_M = 0.4  # between two estimates of one body's place, beyond their error bars
_SAME_CHI2 = 9.0
_NEWCOMER = 0.05  # the odds that a breath is of someone unknown, and not of someone held
_MAX_HELD = 16


@dataclass(eq=False)
class _Person:
    """Someone who is at rest, or may be.

    Attributes:
        shown: As they stopped or were found, with their identity.
        since_s: When they stopped, or −∞ if they were found.
        odds: The log-odds that they are there, without the watches' `step`.
        seen_s: The last sign of breathing or sway.
        waited_s: The time for which a sign could have been seen, and was not.
        doubt: From 0 to 1, at which they are dropped.
        dropped_s: Since when only their own breathing can list them again.
        stirred: The time and the object with which they began to move, if they move now.
    """

    shown: TrackedObject
    since_s: float
    odds: float
    echo_powers: dict[Station, float] = field(default_factory=dict)
    speed_mps: float = 0.0
    watches: dict[Station, Watch] = field(default_factory=dict)
    signs_s: dict[Station, float] = field(default_factory=dict)
    breaths: dict[Station, Breath] = field(default_factory=dict)
    fixes: dict[Station, TrackedObject] = field(default_factory=dict)
    seen_s: float = -math.inf
    first_breath_s: float = math.inf
    tested_s: float = -math.inf
    waited_s: float = 0.0
    doubt: float = 0.0
    dropped_s: float | None = None
    stirred: tuple[float, TrackedObject] | None = None

    @property
    def step(self) -> float:
        return sum(watch.step for watch in self.watches.values())

    @property
    def was_seen(self) -> bool:
        return self.seen_s > -math.inf

    @property
    def log_odds(self) -> float:
        return self.odds + (min(self.step, 0) if self.was_seen else self.step)

    @property
    def is_listed(self) -> bool:
        return self.dropped_s is None and self.log_odds > 0

    def breath(self, time_s: float) -> Breath | None:
        """The surest of the stations' fresh ones."""
        fresh = (b for b in self.breaths.values() if time_s - b.trace[0, -1] < _FRESH_S)
        return min(fresh, key=lambda each: each.std_hz, default=None)


@dataclass(eq=False)
class _Track:
    """What is remembered of one of the motion tracker's objects."""

    identity: int
    last: TrackedObject
    measured_s: float
    listed_s: float
    echo_powers: dict[Station, float] = field(default_factory=dict)
    has_walked: bool = False
    is_held: bool = False


class _View:
    """One station's channel, and its changes while nobody walks."""

    def __init__(self, history: ChannelHistory, alignment: Alignment, time_s: float) -> None:
        self.history, self.alignment, self.searched_s = history, alignment, time_s
        self.secondary: deque[tuple[float, ComplexArray]] = deque(maxlen=120)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.alignment)

    def is_above_noise(self, breath: Breath) -> bool:
        """Whether its line is well above the receiver's noise, where that is known."""
        samples = self.history.samples
        return not breath.power * len(samples) < 4 * samples[-1].noise * len(breath.signature)

    def change(self, quiet_since_s: float) -> Sample | None:
        """The latest sample less the mean of the second before, with the noise of one sample."""
        samples = self.history.samples
        if len(samples) < 2:
            return None
        latest = samples[-1]
        start_s = min(latest.time_s - 1.0, samples[-2].time_s) - 1e-6
        earlier = self.history.between(max(start_s, quiet_since_s), samples[-2].time_s)
        if not earlier:
            return None
        _, row, guard, *_ = mean_of(earlier)
        scale = (1 + 1 / len(earlier)) ** -0.5
        return latest._replace(row=(latest.row - row) * scale, guard=(latest.guard - guard) * scale)


class StillPeople:
    """Adds people at rest to the motion tracker's objects.

    Args:
        new_id: Gives an identity that was never used.
        stand_s: How long someone who stopped stays listed with no sign of breathing or sway.
    """

    def __init__(self, new_id: Callable[[], int], stand_s: float) -> None:
        self._new_id, self._stand_s = new_id, stand_s
        self._histories: dict[Station, ChannelHistory] = {}
        self._views: dict[Station, _View] = {}
        self._tracks: dict[int, _Track] = {}
        self._people: list[_Person] = []
        self._time_s = self._walked_s = -math.inf

    def follow(
        self,
        time_s: float,
        detections: Detections | None,
        objects: Sequence[TrackedObject],
        *,
        calibrated: bool = True,
    ) -> tuple[TrackedObject, ...]:
        """Take one station's next frame, or None if it is unusable, and the objects after it.

        Without `calibrated`, someone who is found by their breathing gets no azimuth.
        """
        station = (detections and detections.station) or Station()
        self._follow_tracks(time_s, station, objects, is_usable=detections is not None)
        if detections is not None and (view := self._take(time_s, station, detections)):
            self._weigh(time_s, station, view)
            if time_s - view.searched_s >= _SEARCH_S:
                view.searched_s = time_s
                self._search(time_s, station, view, calibrated)
        self._age(time_s, objects)
        self._time_s = time_s
        return self._listing(time_s, objects)

    # From the motion tracker

    def _follow_tracks(
        self, time_s: float, station: Station, objects: Sequence[TrackedObject], *, is_usable: bool
    ) -> None:
        measured = {each.id: each for each in objects if each.state != "unseen"}
        walkers = [each for each in measured.values() if not _rests(each)]
        for number, track in self._tracks.items():
            if is_usable and number not in measured and not track.is_held:
                self._hold(track, in_company=bool(walkers))
        for each in measured.values():
            track = self._tracks.get(each.id) or self._begin(time_s, each)
            if each.echoes or not each.stations:  # not merely "measured lately"
                track.last, track.measured_s = each, time_s
            if power := sum(abs(echo.amplitude) ** 2 for echo in each.echoes):
                usual = track.echo_powers.get(station, power)
                track.echo_powers[station] = usual**0.7 * power**0.3
            if not _rests(each):
                track.has_walked, track.is_held = True, False
                self._walked_s = max(self._walked_s, track.measured_s)
                self._stir(time_s, track, each)
            elif not track.is_held:
                self._hold(track, in_company=bool(walkers))
        for each in objects:
            if each.id in self._tracks:
                self._tracks[each.id].listed_s = time_s
        self._tracks = {
            number: track
            for number, track in self._tracks.items()
            if time_s - track.listed_s < WINDOW_S
        }

    def _begin(self, time_s: float, first: TrackedObject) -> _Track:
        """A new track that starts where someone is held is that person."""
        taken = {track.identity for track in self._tracks.values() if not track.is_held}

        def misfit(person: _Person) -> float:
            lost_s = time_s - person.since_s
            if person.shown.id in taken or not (person.is_listed or lost_s < _STEP_S):
                return math.inf
            walked_m = 0 if person.was_seen else person.speed_mps * min(lost_s, _STEP_S)
            return _chi2(person.shown, first, math.hypot(_BODY_M, walked_m / 3))

        nearest = min(self._people, key=misfit, default=None)
        identity = nearest.shown.id if nearest and misfit(nearest) < _SAME_CHI2 else first.id
        for old in self._tracks.values():
            if old.identity == identity:  # should it come back, it is someone else
                old.identity = 0
        self._tracks[first.id] = track = _Track(identity, first, time_s, time_s)
        return track

    def _stir(self, time_s: float, track: _Track, now: TrackedObject) -> None:
        if (person := self._person(track)) is None:
            return
        began_s, began = person.stirred = person.stirred or (time_s, now)
        if not person.was_seen:
            self._people.remove(person)
        elif _chi2(began, now, _FIDGET_M, errors=False) > 1 or time_s - began_s > _FIDGET_S:
            # Should the track have been a passer-by's, their breathing will list them again.
            person.dropped_s, person.stirred = time_s, None
            person.shown = replace(person.shown, id=0)

    def _hold(self, track: _Track, *, in_company: bool) -> None:
        track.is_held, last = True, track.last
        if person := self._person(track):
            person.stirred = None
            return
        speed_mps = _speed_mps(last)
        if speed_mps > _RUNNING_MPS or not track.identity:
            return
        chance = _STOPS_IN_COMPANY if in_company else _STOPS_ALONE
        chance *= 1 if math.isnan(last.confidence) else max(last.confidence, 0.01)
        person = _Person(
            _stopped(replace(last, id=track.identity)),
            track.measured_s,
            math.log(chance / (1 - chance)),
            dict(track.echo_powers),
            speed_mps,
            waited_s=self._time_s - track.measured_s,
        )
        self._people.append(person)
        if len(self._people) > _MAX_HELD:
            self._people.remove(min(self._people, key=lambda x: (x.is_listed, x.log_odds)))

    def _person(self, track: _Track) -> _Person | None:
        if not track.identity:
            return None
        return next((each for each in self._people if each.shown.id == track.identity), None)

    # From the channel

    def _take(self, time_s: float, station: Station, found: Detections) -> _View | None:
        """The station's view, if this frame gave it a new sample."""
        history = self._histories.setdefault(station, ChannelHistory())
        if history.add(time_s, found) is None or history.alignment is None:
            return None
        if station not in self._views or self._views[station].alignment is not history.alignment:
            self._views[station] = _View(history, history.alignment, time_s)
            for person in self._people:
                person.watches.pop(station, None)
                person.breaths.pop(station, None)
        return self._views[station]

    def _watch(self, person: _Person, station: Station, view: _View) -> Watch:
        if station not in person.watches:
            shown = person.shown
            range_m = shown.range_m
            if not math.isnan(shown.x_m):
                range_m = float(station.measure([shown.x_m, shown.y_m, 0, 0])[0][1])
            # The room without them is the room before they first sat here.
            came_s = min(
                each.since_s
                for each in self._people
                if each is person
                or (each.was_seen and not each.is_listed and _chi2(each.shown, shown, _BODY_M) < 2)
            )
            person.watches[station] = Watch(
                Gate.at(view.alignment, range_m),
                person.echo_powers.get(station, 0.0),
                [row for time_s, row in view.secondary if time_s < came_s],
            )
        return person.watches[station]

    def _weigh(self, time_s: float, station: Station, view: _View) -> None:
        history = view.history
        change = view.change(self._walked_s)
        is_settled = time_s - self._walked_s >= _SETTLE_S
        if change and is_settled:
            view.secondary.append((time_s, change.row))
        for person in self._people:
            if person.dropped_s is not None or person.stirred:
                continue
            watch, since_s = self._watch(person, station, view), person.since_s
            if time_s - since_s <= _STEP_S and person.speed_mps > _RESTING_MPS[0]:
                watch.weigh_step(
                    history.between(since_s - _STEP_S, since_s), history.between(since_s)
                )
            if change is None:
                continue
            ratio = watch.weigh_change(change, view.alignment.grid.wavelength_m)
            if math.isnan(ratio):
                continue
            # Changes are correlated over about a second.
            share = min(change.time_s - history.samples[-2].time_s, 1.0)
            person.tested_s = time_s
            others = any(
                x.is_listed and x.seen_s > x.since_s + _STEP_S
                for x in self._people
                if x is not person
            )
            most = max(_UNWATCHED, person.odds) if others and not watch.knows_room else _SURE
            person.odds = min(person.odds + share * ratio, most)
            if ratio > _SIGN and is_settled and person.log_odds > 0:
                person.seen_s = person.signs_s[station] = time_s
                person.waited_s = 0.0

    def _search(self, time_s: float, station: Station, view: _View, calibrated: bool) -> None:
        """Find breathing, and whose it is."""
        from scipy.optimize import linear_sum_assignment

        wavelength_m = view.alignment.grid.wavelength_m
        found = find_breaths(view.history.samples, wavelength_m, _FOLLOWED_FALSE_ALARM)
        has_walker = time_s - self._walked_s < WINDOW_S  # who explains what is fast
        breaths = [
            each for each in found if each.is_current and (has_walker or not each.is_crowded)
        ]
        if not breaths:
            return
        people = [
            each
            for each in self._people
            if time_s - (each.since_s if each.dropped_s is None else each.dropped_s) > 2 * _STEP_S
        ]
        maps = [view.locator.chances(each.signature, calibrated) for each in breaths]
        # A rate that nobody has yet may be the true one of someone who took a neighbour's.
        has_news = any(
            each.chance < PERSON_FALSE_ALARM and not self._is_known(time_s, each)
            for each in breaths
        )
        latest_s = max((each.since_s for each in self._people if each.is_listed), default=0)
        odds = np.full((len(breaths), len(people) + len(breaths)), _NEWCOMER)
        for who, person in enumerate(people):
            is_open = has_news and -math.inf < person.since_s <= latest_s < person.first_breath_s
            for at, (breath, chances) in enumerate(zip(breaths, maps, strict=True)):
                odds[at, who] = _place_ratio(person.shown, chances, station, view.locator)
                odds[at, who] *= 1 if is_open else _likeness_ratio(person, breath, station)
                odds[at, who] *= 1 if person.is_listed else _NEWCOMER
        costs = -np.log(odds + 1e-300)
        costs[0] *= 1.01  # on a tie, the strongest breath is the known person's
        for at, who in sorted(zip(*linear_sum_assignment(costs), strict=True), key=lambda x: x[1]):
            breath = breaths[at]
            is_clear = breath.chance < PERSON_FALSE_ALARM and view.is_above_noise(breath)
            if who < len(people):
                person = people[who]
            elif is_clear and not (self._is_known(time_s, breath) or self._is_unsettled(time_s)):
                person = _Person(TrackedObject(id=0), -math.inf, _SURE)
                self._people = [*self._people[1 - _MAX_HELD :], person]
            else:
                continue
            known = person.breath(time_s)
            is_theirs = breath.chance < RATE_FALSE_ALARM or (known and _same_rate(known, breath))
            if is_clear or (person.is_listed and is_theirs):
                fix = _located(maps[at], station, view.locator, calibrated)
                self._credit(time_s, person, station, breath, fix)
                self._watch(person, station, view).learn(breath.power, wavelength_m)

    def _is_known(self, time_s: float, breath: Breath) -> bool:
        """Whether someone had that rate lately. It may be their copy, or what they left behind."""
        known = (each for person in self._people for each in person.breaths.values())
        return any(_same_rate(breath, x) for x in known if time_s - x.trace[0, -1] < WINDOW_S / 2)

    def _is_unsettled(self, time_s: float) -> bool:
        return any(x.is_listed and time_s - x.since_s <= 2 * _STEP_S for x in self._people)

    def _credit(
        self, time_s: float, person: _Person, station: Station, breath: Breath, fix: TrackedObject
    ) -> None:
        if (old := person.breaths.get(station)) is not None:
            earlier = np.interp(breath.trace[0], *old.trace, left=0, right=0)
            if earlier @ breath.trace[1] < 0:  # keep the trace the same way up
                breath = replace(breath, trace=breath.trace * [[1], [-1]])
        identity = person.shown.id or self._new_id()
        if person.since_s == -math.inf:
            person.fixes[station] = fix
            person.shown = _fused(list(person.fixes.values()))
        person.shown = replace(person.shown, id=identity)
        if (known := person.breath(time_s)) and not _same_rate(known, breath):
            person.breaths.clear()
        person.breaths[station] = breath
        person.first_breath_s = min(person.first_breath_s, time_s)
        person.seen_s = person.signs_s[station] = time_s
        person.odds, person.waited_s, person.doubt, person.dropped_s = _SURE, 0.0, 0.0, None
        for watch in person.watches.values():
            watch.step = max(watch.step, 0)

    # The verdict

    def _age(self, time_s: float, objects: Sequence[TrackedObject]) -> None:
        passed_s = time_s - self._time_s
        measured = {self._tracks[x.id].identity for x in objects if x.state != "unseen"}
        for person in self._people:
            if person.shown.id in measured:
                person.odds, person.dropped_s = max(person.odds, _UNWATCHED), None
                person.waited_s = person.doubt = 0.0
            if person.dropped_s is not None or person.seen_s == time_s == self._time_s:
                continue
            if self._walked_s == time_s and person.breath(time_s) is None:
                person.odds = min(person.odds, _UNWATCHED)
            is_blind = time_s - person.tested_s > _SETTLE_S
            if person.seen_s < time_s and not (
                is_blind and (person.was_seen or person.step > _SIGN)
            ):
                person.waited_s += passed_s
            if person.seen_s < time_s or person.breath(time_s) is None:
                person.doubt = self._doubt(time_s, person, passed_s)
            is_unlikely = person.log_odds < 0 and time_s - person.since_s > _STEP_S
            if (
                is_unlikely
                or person.doubt > 1
                or person.waited_s > max(self._stand_s, person.was_seen * _FRESH_S)
            ):
                person.dropped_s = time_s
        self._people = [
            each
            for each in self._people
            if each.dropped_s is None
            or time_s - each.dropped_s < (_REMEMBERED_S if each.was_seen else WINDOW_S)
        ]

    def _doubt(self, time_s: float, person: _Person, passed_s: float) -> float:
        """Only their own breathing, or changes that nothing else explains, keep them for good."""
        if person.breath(time_s):
            return 0.0
        knows_room = any(watch.knows_room for watch in person.watches.values())
        if any(
            other.breath(time_s) and not (knows_room and other.since_s < person.since_s - _STEP_S)
            for other in self._people
        ):
            return person.doubt + passed_s / _EXPLAINED_S
        if time_s - person.seen_s < _FRESH_S and (knows_room or person.step > _SIGN):
            return 0.0
        return person.doubt + passed_s / _UNPROVEN_S

    def _listing(
        self, time_s: float, objects: Sequence[TrackedObject]
    ) -> tuple[TrackedObject, ...]:
        listed: dict[int, TrackedObject] = {}
        for each in objects:
            track = self._tracks.get(each.id)
            if track is None:
                listed[each.id] = each
                continue
            if not track.identity and each.state != "unseen":
                track.identity = self._new_id()
            if not track.identity:
                continue
            shown, person = replace(each, id=track.identity), self._person(track)
            if person and track.is_held and each.state != "unseen":  # measured, and at rest
                if not track.has_walked and (
                    person.speed_mps <= _RESTING_MPS[1] and not person.fixes
                ):
                    person.shown = _stopped(shown)
                shown = replace(_described(time_s, person), state="still", echoes=each.echoes)
                shown = replace(shown, confidence=float(np.fmax(shown.confidence, each.confidence)))
            elif person and track.is_held and person.is_listed:
                shown = _described(time_s, person)
            listed[track.identity] = shown
        for person in self._people:
            if person.is_listed and person.shown.id not in listed:
                listed[person.shown.id] = _described(time_s, person)
        return tuple(listed.values())


def _speed_mps(each: TrackedObject) -> float:
    speeds = (abs(each.velocity_mps), math.hypot(each.vx_mps, each.vy_mps))
    return max((speed for speed in speeds if not math.isnan(speed)), default=0.0)


def _rests(each: TrackedObject) -> bool:
    return abs(each.velocity_mps) < _RESTING_MPS[0] and _speed_mps(each) < _RESTING_MPS[1]


def _stopped(last: TrackedObject) -> TrackedObject:
    """They stopped at some time in the quarter of a second after they were last measured."""
    rest = replace(last, vx_mps=0 * abs(last.vx_mps), vy_mps=0 * abs(last.vy_mps), velocity_mps=0.0)
    if last.covariance is None or math.isnan(last.vx_mps):
        return replace(rest, echoes=())
    further_m = 0.15 * np.array([last.vx_mps, last.vy_mps])
    return _with_covariance(
        replace(rest, echoes=()), last.covariance + np.outer(further_m, further_m)
    )


def _with_covariance(each: TrackedObject, covariance: RealArray) -> TrackedObject:
    x_std_m, y_std_m = map(float, np.sqrt(covariance.diagonal()))
    return replace(each, x_std_m=x_std_m, y_std_m=y_std_m, covariance=covariance)


def _described(time_s: float, person: _Person) -> TrackedObject:
    breath = person.breath(time_s)
    return replace(
        person.shown,
        state="still" if time_s - person.seen_s < _FRESH_S else "unseen",
        confidence=1 / (1 + math.exp(-min(max(person.log_odds, -_SURE), _SURE))),
        breaths_per_min=60 * breath.rate_hz if breath else math.nan,
        breaths_std_per_min=60 * breath.std_hz if breath else math.nan,
        breath_trace=breath.trace if breath else None,
        stations=tuple(
            x.name for x, at_s in person.signs_s.items() if x.name and time_s - at_s < _FRESH_S
        ),
    )


def _chi2(
    first: TrackedObject, second: TrackedObject, slack_m: float, errors: bool = True
) -> float:
    """The squared distance in standard deviations: by place, or else by range, or else 0."""
    if first.covariance is None or second.covariance is None:
        apart = (first.range_m - second.range_m) / math.hypot(slack_m, errors * _BODY_M)
        return 0.0 if math.isnan(apart) else apart**2
    apart_m = np.array([first.x_m - second.x_m, first.y_m - second.y_m])
    covariance = errors * (first.covariance + second.covariance) + slack_m**2 * np.eye(2)
    return float(apart_m @ np.linalg.solve(covariance, apart_m))


def _same_rate(first: Breath, second: Breath) -> bool:
    return abs(first.rate_hz - second.rate_hz) < max(
        1 / WINDOW_S, 2 * math.hypot(first.std_hz, second.std_hz)
    )


def _place_ratio(
    shown: TrackedObject, chances: RealArray, station: Station, locator: Locator
) -> float:
    """The likelihood that a breath comes from this object's place, over that from anywhere."""
    places_m = locator.places_m(station)
    if shown.covariance is None or len(locator.sines) == 1:
        distances_m = np.linalg.norm(places_m - station.position_m, axis=-1)
        squares = np.nan_to_num((distances_m - shown.range_m) / (2 * _BODY_M)) ** 2
    else:
        apart_m = places_m - (shown.x_m, shown.y_m)
        inverse = np.linalg.inv(shown.covariance + _BODY_M**2 * np.eye(2))
        squares = ((apart_m @ inverse) * apart_m).sum(axis=-1)
    near = np.exp(-(squares - squares.min()) / 2)
    return 0.1 + 0.9 * float((near * chances).sum() / near.mean())  # a copy may be the strongest


def _likeness_ratio(person: _Person, breath: Breath, station: Station) -> float:
    """The likelihood that a breath goes on from this person's, by its signature and its rate."""
    ratio = 1.0
    if (old := person.breaths.get(station)) is not None:
        alike = abs(np.vdot(old.signature, breath.signature)) ** 2 / (old.power * breath.power)
        ratio *= 0.1 / (1.01 - alike)
    if person.breaths:
        latest = max(person.breaths.values(), key=lambda each: each.trace[0, -1])
        is_recent = breath.trace[0, -1] - latest.trace[0, -1] < WINDOW_S / 2
        ratio *= 10 if _same_rate(latest, breath) else 0.03 if is_recent else 1
    return ratio


def _located(
    chances: RealArray, station: Station, locator: Locator, calibrated: bool
) -> TrackedObject:
    places_m, shares = locator.places_m(station).reshape(-1, 2), chances.ravel()
    if not calibrated or len(locator.sines) == 1:
        range_m = float(shares @ np.linalg.norm(places_m - station.position_m, axis=1))
        return TrackedObject(id=0, range_m=range_m, velocity_mps=0.0)
    mean_m = shares @ places_m
    covariance = (places_m - mean_m).T * shares @ (places_m - mean_m) + _BODY_M**2 / 2 * np.eye(2)
    return _placed(mean_m, covariance)


def _placed(mean_m: RealArray, covariance: RealArray) -> TrackedObject:
    found = TrackedObject(
        id=0,
        x_m=float(mean_m[0]),
        y_m=float(mean_m[1]),
        vx_mps=0.0,
        vy_mps=0.0,
        azimuth_deg=math.degrees(math.atan2(*mean_m)),
        range_m=math.hypot(*mean_m),
        velocity_mps=0.0,
    )
    return _with_covariance(found, covariance)


def _fused(fixes: Sequence[TrackedObject]) -> TrackedObject:
    """Each station's copies are its own, so their errors count as independent."""
    placed = [(np.linalg.inv(x.covariance), x) for x in fixes if x.covariance is not None]
    if len(placed) < 2:
        return placed[0][1] if placed else fixes[0]
    covariance = np.linalg.inv(sum(weight for weight, _ in placed))
    x_m, y_m = covariance @ sum(weight @ (x.x_m, x.y_m) for weight, x in placed)
    return _placed(np.array([x_m, y_m]), covariance)

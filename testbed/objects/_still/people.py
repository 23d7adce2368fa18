"""People who do not move: the stage behind the motion tracker.

It holds whoever stops, for as long as the channel shows them, and finds whoever only breathes.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from testbed.geometry import Station
from testbed.objects._object import Detections, TrackedObject
from testbed.objects._still.breaths import find_breaths
from testbed.objects._still.channel import WINDOW_S, ChannelHistory
from testbed.objects._still.lines import Breath
from testbed.objects._still.person import (
    FRESH_S,
    SETTLE_S,
    STEP_S,
    SURE,
    UNWATCHED,
    Person,
    same_rate,
)
from testbed.objects._still.places import BODY_M, chi2, located, place_ratio, stopped
from testbed.objects._still.presence import Gate, Watch
from testbed.objects._still.view import View

# The chances that one window of a room where nobody breathes gives a rate, and a new person.
RATE_FALSE_ALARM, PERSON_FALSE_ALARM = 1e-2, 1e-4
_FOLLOWED_FALSE_ALARM = 0.2  # for a line that goes on at a person's known rate
_SEARCH_S = 2.0  # between searches for breathing
_RESTING_MPS = (0.08, 0.3)  # the most Doppler, and speed over the floor, of a body at rest
_RUNNING_MPS = 3.0  # nobody stops from this within a frame
_STOPS_ALONE, _STOPS_IN_COMPANY = 0.7, 0.3  # that a lost track is a stop, and no copy or exit
_REMEMBERED_S = 120.0  # that someone who was dropped can be found again, with their identity
_FIDGET_M, _FIDGET_S = 0.5, 2.0  # a movement within both leaves a person in their place
_COPY_S = 2.5  # the mean life of a copy's track
_SAME_CHI2 = 9.0
_NEWCOMER = 0.05  # the odds that a breath is of someone unknown, and not of someone held
_MAX_HELD = 16


@dataclass(eq=False)
class _Track:
    """What is remembered of one of the motion tracker's objects."""

    identity: int
    last: TrackedObject
    began_s: float  # to walk
    measured_s: float
    listed_s: float
    echo_powers: dict[Station, float] = field(default_factory=dict)
    top_speed_mps: float = 0.0
    sighted_s: float = 0.0  # for how long it was measured, weighted by its confidence
    way_m: complex = 0j  # its velocity, integrated
    has_travelled: bool = False
    is_held: bool = False


class StillPeople:
    """Adds people at rest to the motion tracker's objects.

    Args:
        new_id: Gives an identity that was never used.
        stand_s: How long someone who stopped stays listed with no sign of breathing or sway.
    """

    def __init__(self, new_id: Callable[[], int], stand_s: float) -> None:
        self._new_id, self._stand_s = new_id, stand_s
        self._histories: dict[Station, ChannelHistory] = {}
        self._views: dict[Station, View] = {}
        self._tracks: dict[int, _Track] = {}
        self._people: list[Person] = []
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
                weight = 1 if math.isnan(each.confidence) else each.confidence
                step_s = min(time_s - track.measured_s, SETTLE_S)
                track.sighted_s += weight * step_s
                velocity = complex(each.vx_mps, each.vy_mps)
                track.way_m += step_s * (each.velocity_mps if cmath.isnan(velocity) else velocity)
                track.has_travelled |= abs(track.way_m) > BODY_M
                track.last, track.measured_s = each, time_s
            if power := sum(abs(echo.amplitude) ** 2 for echo in each.echoes):
                usual = track.echo_powers.get(station, power)
                track.echo_powers[station] = usual**0.7 * power**0.3
            if not _rests(each):
                track.top_speed_mps = max(track.top_speed_mps, _speed_mps(each))
                track.is_held = False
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

        def misfit(person: Person) -> float:
            lost_s = time_s - person.since_s
            if person.shown.id in taken or not (person.is_listed or lost_s < FRESH_S):
                return math.inf
            walked_m = 0 if person.was_seen else person.speed_mps * min(lost_s, FRESH_S)
            return chi2(person.shown, first, math.hypot(BODY_M, walked_m / 3))

        nearest = min(self._people, key=misfit, default=None)
        identity = nearest.shown.id if nearest and misfit(nearest) < _SAME_CHI2 else first.id
        self._retire(identity)
        self._tracks[first.id] = track = _Track(identity, first, time_s, time_s, time_s)
        return track

    def _stir(self, time_s: float, track: _Track, now: TrackedObject) -> None:
        if (person := self._person(track)) is None:
            return
        began_s, began = person.stirred = person.stirred or (time_s, now)
        person.moved_s = time_s
        if not person.was_seen:
            self._people.remove(person)
        elif chi2(began, now, _FIDGET_M, errors=False) > 1 or time_s - began_s > _FIDGET_S:
            # Should the track have been a passer-by's, their breathing will list them again.
            track.began_s, person.dropped_s, person.stirred = began_s, time_s, None
            person.lent_id, person.shown = person.shown.id, replace(person.shown, id=0)

    def _hold(self, track: _Track, *, in_company: bool) -> None:
        track.is_held, last = True, track.last
        if self._person(track):
            return
        speed_mps = _speed_mps(last)
        is_clutter = track.top_speed_mps and not track.has_travelled  # it moved, but went nowhere
        if speed_mps > _RUNNING_MPS or is_clutter or not track.identity:
            return
        has_slowed = speed_mps < track.top_speed_mps / 2
        chance = _STOPS_IN_COMPANY if in_company and not has_slowed else _STOPS_ALONE
        chance *= 1 if math.isnan(last.confidence) else max(last.confidence, 0.01)
        person = Person(
            stopped(replace(last, id=track.identity)),
            track.measured_s,
            math.log(chance / (1 - chance)),
            dict(track.echo_powers),
            speed_mps,
            track.began_s,
            waited_s=self._time_s - track.measured_s,
            has_walked=track.has_travelled,
        )
        person.track_odds = math.log(math.expm1(min(track.sighted_s / _COPY_S, 30)) + 1e-3)
        self._people.append(person)
        if len(self._people) > _MAX_HELD:
            self._people.remove(min(self._people, key=lambda x: (x.is_listed, x.log_odds)))

    def _person(self, track: _Track) -> Person | None:
        if not track.identity:
            return None
        return next((each for each in self._people if each.shown.id == track.identity), None)

    # From the channel

    def _take(self, time_s: float, station: Station, found: Detections) -> View | None:
        """The station's view, if this frame gave it a new sample."""
        history = self._histories.setdefault(station, ChannelHistory())
        if history.add(time_s, found) is None or history.alignment is None:
            return None
        if station not in self._views or self._views[station].alignment is not history.alignment:
            self._views[station] = View(history, history.alignment, time_s)
            for person in self._people:
                person.watches.pop(station, None)
                person.breaths.pop(station, None)
        return self._views[station]

    def _watch(self, person: Person, station: Station, view: View) -> Watch:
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
                or (each.was_seen and not each.is_listed and chi2(each.shown, shown, BODY_M) < 2)
            )
            person.watches[station] = Watch(
                Gate.at(view.alignment, range_m),
                person.echo_powers.get(station, 0.0),
                [row for time_s, row in view.secondary if time_s < came_s],
            )
        return person.watches[station]

    def _weigh(self, time_s: float, station: Station, view: View) -> None:
        history = view.history
        change = view.change(self._walked_s)
        is_settled = time_s - self._walked_s >= SETTLE_S
        if change and is_settled:
            view.secondary.append((time_s, change.row))
        for person in self._people:
            if not (person.dropped_s is None or person.was_seen):
                continue
            watch, since_s = self._watch(person, station, view), person.since_s
            if time_s - since_s <= STEP_S and person.speed_mps > _RESTING_MPS[0]:
                start_s = max(since_s - STEP_S, person.walked_from_s - 1e-6)
                watch.weigh_step(history.between(start_s, since_s), history.between(since_s))
            has_rival = any(
                x.is_listed and x.seen_s > x.since_s + STEP_S
                for x in self._people
                if x is not person
            )
            if change is None:  # someone walks
                watch.change, watch.is_disturbed = math.nan, True
            else:
                watch.weigh_change(change, view.alignment.grid.wavelength_m)
            passed_s = change.time_s - history.samples[-2].time_s if change else 0
            person.weigh(time_s, station, passed_s, is_settled=is_settled, has_rival=has_rival)

    def _search(self, time_s: float, station: Station, view: View, calibrated: bool) -> None:
        """Find breathing, and whose it is."""
        from scipy.optimize import linear_sum_assignment

        wavelength_m = view.alignment.grid.wavelength_m
        found = find_breaths(view.history.samples, wavelength_m, _FOLLOWED_FALSE_ALARM)
        has_walker = time_s - self._walked_s < STEP_S  # who explains what is fast
        breaths = [
            each for each in found if each.is_current and (has_walker or not each.is_crowded)
        ]
        if not breaths:
            return
        people = [
            each
            for each in self._people
            if time_s - (each.since_s if each.dropped_s is None else each.dropped_s) > STEP_S
        ]
        maps = [view.locator.chances(each.signature, calibrated) for each in breaths]
        # A rate that nobody has yet may be the true one of someone who took a neighbour's.
        has_news = any(
            each.chance_in_sway < RATE_FALSE_ALARM and not self._is_known(time_s, each)
            for each in breaths
        )
        latest_s = max((each.since_s for each in self._people if each.is_listed), default=0)
        is_wanted = sum(each.is_listed for each in people) >= len(breaths)
        odds = np.full((len(breaths), len(people) + len(breaths)), _NEWCOMER)
        for who, person in enumerate(people):
            is_open = has_news and -math.inf < person.since_s <= latest_s < person.first_breath_s
            for at, (breath, chances) in enumerate(zip(breaths, maps, strict=True)):
                odds[at, who] = place_ratio(person.shown, chances, station, view.locator)
                odds[at, who] *= 1 if is_open else person.likeness(breath, station)
            if not person.is_listed:  # someone who is listed breathes for certain, and comes first
                odds[:, who] *= _NEWCOMER ** (1 + is_wanted)
                odds[:, who] *= 1 if person.was_seen else math.exp(min(person.step, 0))
        costs = -np.log(odds + 1e-300)
        costs[0] *= 1.01  # on a tie, the strongest breath is the known person's
        for at, who in sorted(zip(*linear_sum_assignment(costs), strict=True), key=lambda x: x[1]):
            breath = breaths[at]
            is_clear = _is_clear(breath) and view.is_above_noise(breath) and not breath.is_masked
            if who < len(people):
                person = people[who]
            elif is_clear and not (self._is_known(time_s, breath) or self._is_unsettled(time_s)):
                person = Person(TrackedObject(id=0), -math.inf, SURE)
                self._people = [*self._people[1 - _MAX_HELD :], person]
            else:
                continue
            if station in person.watches and person.watches[station].change < 0:
                continue  # it is in the window, but has ended
            if person.stirred and (breath.is_masked or time_s - person.moved_s < FRESH_S):
                continue
            known = person.breath(time_s)
            is_theirs = breath.chance_in_sway < RATE_FALSE_ALARM or (
                known and same_rate(known, breath)
            )
            if is_clear or (person.is_listed and is_theirs):
                fix = located(maps[at], station, view.locator, calibrated)
                person.credit(time_s, station, breath, fix, self._identity_of(person))
                self._watch(person, station, view).learn(breath.power, wavelength_m)

    def _identity_of(self, person: Person) -> int:
        """Their own, unless a passer-by who took it is still about."""
        taken = {x.identity for x in self._tracks.values() if x.listed_s >= self._time_s}
        taken |= {each.shown.id for each in self._people if each.is_listed}
        if identity := person.shown.id or (0 if person.lent_id in taken else person.lent_id):
            if not person.shown.id:
                self._retire(identity)
                self._people = [x for x in self._people if x.shown.id != identity]
            return identity
        return self._new_id()

    def _retire(self, identity: int) -> None:
        """Should a track that had this identity come back, it is someone else."""
        for track in self._tracks.values():
            if track.identity == identity:
                track.identity = 0

    def _is_known(self, time_s: float, breath: Breath) -> bool:
        """Whether someone had that rate lately. It may be their copy, or what they left behind."""
        known = (each for person in self._people for each in person.breaths.values())
        return any(same_rate(breath, x) for x in known if time_s - x.trace[0, -1] < WINDOW_S / 2)

    def _is_unsettled(self, time_s: float) -> bool:
        return any(x.is_listed and time_s - x.since_s <= STEP_S for x in self._people)

    # The verdict

    def _age(self, time_s: float, objects: Sequence[TrackedObject]) -> None:
        passed_s = time_s - self._time_s
        measured = {self._tracks[x.id].identity for x in objects if x.state != "unseen"}
        for person in self._people:
            if person.shown.id in measured:
                person.odds, person.dropped_s = max(person.odds, UNWATCHED), None
                person.waited_s = person.doubt = 0.0
            elif person.dropped_s is None:
                is_rivalled = any(
                    abs(x.since_s - person.since_s) < STEP_S and x.track_odds > person.track_odds
                    for x in self._people
                    if x.is_listed
                )
                person.ceiling = person.track_odds if is_rivalled else math.inf
                breathers = [each for each in self._people if each.breath(time_s)]
                person.age(time_s, passed_s, self._stand_s, breathers)
        self._people = [
            each
            for each in self._people
            if each.dropped_s is None
            or time_s - each.dropped_s < (_REMEMBERED_S if each.was_seen else WINDOW_S)
        ]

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
                if not track.top_speed_mps and (
                    person.speed_mps <= _RESTING_MPS[1] and not person.fixes
                ):
                    person.shown = stopped(shown)
                shown = replace(person.described(time_s), state="still", echoes=each.echoes)
                shown = replace(shown, confidence=float(np.fmax(shown.confidence, each.confidence)))
            elif person and track.is_held and person.is_listed and person.was_seen:
                shown = person.described(time_s)
            listed[track.identity] = shown
        for person in self._people:
            if person.is_listed and person.shown.id not in listed:
                listed[person.shown.id] = person.described(time_s)
        return tuple(listed.values())


def _is_clear(breath: Breath) -> bool:
    """Enough to show a person. A background with an edge is rare, and is given the looser limit."""
    return breath.chance_in_sway < PERSON_FALSE_ALARM and breath.chance < RATE_FALSE_ALARM


def _speed_mps(each: TrackedObject) -> float:
    speeds = (abs(each.velocity_mps), math.hypot(each.vx_mps, each.vy_mps))
    return max((speed for speed in speeds if not math.isnan(speed)), default=0.0)


def _rests(each: TrackedObject) -> bool:
    return abs(each.velocity_mps) < _RESTING_MPS[0] and _speed_mps(each) < _RESTING_MPS[1]

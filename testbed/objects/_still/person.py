"""One person at rest, and the belief that they are there."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from testbed.geometry import Station
from testbed.objects._object import TrackedObject
from testbed.objects._still.channel import WINDOW_S
from testbed.objects._still.lines import Breath
from testbed.objects._still.places import fused, hedged
from testbed.objects._still.presence import Watch

SURE = 5.0  # the most log-odds
UNWATCHED = 2.0  # and the most while someone walks, who could be that person leaving
_ALONE = 3.5  # and the most that changes give in a room that was never seen empty
SIGN = 1.5  # the log likelihood ratio from which a change counts as breathing or sway
SETTLE_S = 1.0  # of quiet, after which changes are no longer the end of a walk
STEP_S = 5.0  # on each side of a stop, over which the static scene is compared
FRESH_S = 3.0  # that a sign or a rate stands for the present
# Until someone who shows no breathing is dropped: while something else explains the changes,
# while nothing shows them, and while changes go on that may be their sway.
_EXPLAINED_S, _UNPROVEN_S, _SWAYING_S = 30.0, 60.0, 300.0


def same_rate(first: Breath, second: Breath) -> bool:
    return abs(first.rate_hz - second.rate_hz) < max(
        1 / WINDOW_S, 2 * math.hypot(first.std_hz, second.std_hz)
    )


@dataclass(eq=False)
class Person:
    """Someone who is at rest, or may be.

    Attributes:
        shown: As they stopped or were found, with their identity.
        since_s: When they stopped, or −∞ if they were found.
        odds: The log-odds that they are there, without the watches' `step`.
        echo_powers, speed_mps, walked_from_s: Of the walk that ended then.
        has_walked: If not, whatever stirred is a person only by their breathing.
        seen_s: The last sign of breathing or sway.
        missed_s: The last time that the channel was too quiet for them.
        waited_s: The time for which a sign could have been seen, and was not.
        doubt: From 0 to 1, at which they are dropped.
        track_odds: The log-odds that the track was of a body, and no copy.
        ceiling: On the log-odds. It is that, where someone surer stopped at the same time, whom
            the channel may be showing instead.
        dropped_s: Since when only their own breathing can list them again.
        lent_id: The identity that a track has walked off with.
        stirred: The time and the object with which they began to move, until they are next seen.
        moved_s: When they last moved.
    """

    shown: TrackedObject
    since_s: float
    odds: float
    echo_powers: dict[Station, float] = field(default_factory=dict)
    speed_mps: float = 0.0
    walked_from_s: float = -math.inf
    has_walked: bool = False
    watches: dict[Station, Watch] = field(default_factory=dict)
    signs_s: dict[Station, float] = field(default_factory=dict)
    breaths: dict[Station, Breath] = field(default_factory=dict)
    fixes: dict[Station, TrackedObject] = field(default_factory=dict)
    seen_s: float = -math.inf
    first_breath_s: float = math.inf
    missed_s: float = -math.inf
    waited_s: float = 0.0
    doubt: float = 0.0
    track_odds: float = math.inf
    ceiling: float = math.inf
    dropped_s: float | None = None
    lent_id: int = 0
    moved_s: float = -math.inf
    stirred: tuple[float, TrackedObject] | None = None

    @property
    def step(self) -> float:
        return sum(watch.step for watch in self.watches.values())

    @property
    def knows_room(self) -> bool:
        return any(watch.knows_room for watch in self.watches.values())

    @property
    def was_seen(self) -> bool:
        return self.seen_s > -math.inf

    @property
    def log_odds(self) -> float:
        if self.first_breath_s < math.inf:
            return self.odds
        return min(self.odds + (min(self.step, 0) if self.was_seen else self.step), self.ceiling)

    @property
    def is_listed(self) -> bool:
        return self.dropped_s is None and self.log_odds > 0

    def breath(self, time_s: float) -> Breath | None:
        """The surest of the stations' fresh ones."""
        since_s = max(time_s - FRESH_S, self.moved_s)
        fresh = (b for b in self.breaths.values() if b.trace[0, -1] > since_s)
        return min(fresh, key=lambda each: each.std_hz, default=None)

    def weigh(
        self, time_s: float, station: Station, passed_s: float, *, is_settled: bool, has_rival: bool
    ) -> None:
        """Add a station's latest evidence. A rival is someone else whom the changes may be of."""
        watch = self.watches[station]
        if watch.is_disturbed:  # what already counts against them is part of that limit
            self.odds = min(self.odds, UNWATCHED + max(self.odds - self.log_odds, 0))
        if math.isnan(ratio := watch.change):
            return
        if ratio < 0:
            if any(each.change > SIGN for each in self.watches.values()):
                return  # this station's view of them is blocked
            self.missed_s = time_s
        # In a room that was never seen without them, the changes may be of something else.
        most = SURE if watch.knows_room else max(UNWATCHED if has_rival else _ALONE, self.odds)
        # Changes are correlated over about a second.
        self.odds = max(min(self.odds + min(passed_s, 1) * ratio, most), -SURE)
        if ratio > SIGN and is_settled and self.is_listed:
            self.seen_s = self.signs_s[station] = time_s
            self.stirred = None

    def credit(
        self, time_s: float, station: Station, breath: Breath, fix: TrackedObject, identity: int
    ) -> None:
        """This breath is theirs. `fix` is where it seems to come from."""
        if (old := self.breaths.get(station)) is not None:
            earlier = np.interp(breath.trace[0], old.trace[0], old.trace[1], left=0, right=0)
            if earlier @ breath.trace[1] < 0:  # keep the trace the same way up
                breath = replace(breath, trace=breath.trace * [[1], [-1]])
        if self.since_s == -math.inf:
            self.fixes[station] = fix
            self.shown = fused(list(self.fixes.values()))
        elif self.first_breath_s == math.inf and not self.knows_room:
            # The walker may have left, and this be someone who sat there all along.
            self.shown = hedged(self.shown, fix, 1 / (1 + math.exp(self.step + 1)))
        self.shown = replace(self.shown, id=identity)
        if (known := self.breath(time_s)) and not same_rate(known, breath):
            self.breaths.clear()
        self.breaths[station] = breath
        self.first_breath_s = min(self.first_breath_s, time_s)
        self.seen_s = self.signs_s[station] = time_s
        self.odds, self.dropped_s, self.stirred = SURE, None, None

    def age(self, time_s: float, passed_s: float, stand_s: float, breathers: list[Person]) -> None:
        """Drop them if they are unlikely, or if signs of them have been wanting for too long."""
        is_blind = time_s - self.missed_s > SETTLE_S
        watches = self.watches.values()
        is_hidden = any(watch.is_disturbed for watch in watches) and self.log_odds > 1
        if self.seen_s == time_s:
            self.waited_s = 0.0
        elif not (is_blind and (self.was_seen or self.step > SIGN or is_hidden)):
            self.waited_s += passed_s
        # Only their own breathing, or changes that nothing else explains, keep them for good.
        knows_room = self.knows_room
        is_active = time_s - self.seen_s < FRESH_S
        is_swinging = all(watch.is_swinging for watch in watches)
        has_rival = any(not (knows_room and x.since_s < self.since_s - STEP_S) for x in breathers)
        if self in breathers:
            self.doubt = 0.0
        elif has_rival or (is_active and is_swinging and not knows_room):
            self.doubt += passed_s / _EXPLAINED_S
        elif is_active and (knows_room or self.step > SIGN):
            self.doubt = 0.0
        else:
            self.doubt += passed_s / (
                _SWAYING_S if is_active and self.step > -SIGN else _UNPROVEN_S
            )
        is_unlikely = self.log_odds < 0 and time_s - self.since_s > STEP_S
        is_unlikely |= not self.has_walked and self.first_breath_s == math.inf
        if is_unlikely or self.doubt > 1 or self.waited_s > max(stand_s, self.was_seen * FRESH_S):
            self.dropped_s = time_s

    def likeness(self, breath: Breath, station: Station) -> float:
        """The likelihood ratio that a breath goes on from theirs, by its signature and rate."""
        ratio = 1.0
        if (old := self.breaths.get(station)) is not None:
            alike = abs(np.vdot(old.signature, breath.signature)) ** 2 / (old.power * breath.power)
            ratio *= 0.1 / (1.01 - alike)
        if self.breaths:
            latest = max(self.breaths.values(), key=lambda each: each.trace[0, -1])
            is_recent = breath.trace[0, -1] - latest.trace[0, -1] < WINDOW_S / 2
            ratio *= 10 if same_rate(latest, breath) else 0.03 if is_recent else 1
        return ratio

    def described(self, time_s: float) -> TrackedObject:
        breath = self.breath(time_s)
        return replace(
            self.shown,
            state="still" if self.seen_s > max(time_s - FRESH_S, self.moved_s) else "unseen",
            confidence=1 / (1 + math.exp(-SURE if breath else -max(min(self.log_odds, SURE), 0))),
            breaths_per_min=60 * breath.rate_hz if breath else math.nan,
            breaths_std_per_min=60 * breath.std_hz if breath else math.nan,
            breath_trace=breath.trace if breath else None,
            stations=tuple(
                x.name for x, at_s in self.signs_s.items() if x.name and time_s - at_s < FRESH_S
            ),
        )

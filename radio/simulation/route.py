"""Where a body is at any time: its path's straight legs, with every change of velocity eased."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from radio.simulation.bodies import Body
from testbed.support.arrays import RealArray

_EASE_S = 0.6  # half the time that a walker takes to stop or turn: about one step
_ACCELERATION_MPS2 = 4.0  # chosen: firm braking, which lengthens that time for a vehicle
_SHORTEST_EASE_S = 0.3  # chosen, for a path whose first leg is shorter than the easing
_HALF_TURN = math.pi + 1e-6


@dataclass(frozen=True)
class Pose:
    """Places and velocities, shape (time, xy), and the unit vectors that the body faces along."""

    place_m: RealArray
    velocity_mps: RealArray
    forward: RealArray

    @property
    def left(self) -> RealArray:
        left: RealArray = self.forward[:, ::-1] * [-1, 1]
        return left


class Route:
    """A path as a function of time. `lap_s` is how long it takes to end or repeat."""

    def __init__(self, body: Body) -> None:
        places = np.array(body.path_m)
        pauses_s = body.pauses_s or (0.0,) * len(places)
        self._repeats = body.at_end == "return" and len(places) > 1
        visits = list(range(len(places)))
        if self._repeats and body.path_m[0] != body.path_m[-1]:
            visits += visits[-2::-1]
        elif self._repeats:  # a loop's two ends are one place
            pauses_s = (max(pauses_s[0], pauses_s[-1]), *pauses_s[1:])
        self._ease_s = max(_EASE_S, body.speed_mps / _ACCELERATION_MPS2)
        if len(places) > 1 and not pauses_s[0]:  # the first corner must not move the start
            first_leg_s = math.dist(places[0], places[1]) / body.speed_mps
            self._ease_s = min(self._ease_s, max(first_leg_s, _SHORTEST_EASE_S))

        # Each stretch: its start's time and place, its velocity, heading and distance so far.
        stretches = []
        time_s = first_s = -self._ease_s if pauses_s[0] and len(places) > 1 else 0.0
        velocity, heading = np.zeros(2), math.atan2(-places[0, 1], -places[0, 0])
        facing = None if body.facing_deg is None else math.radians(90 - body.facing_deg)
        for here, there in pairwise(visits):
            step = places[there] - places[here]
            leg_s, heading = math.hypot(*step) / body.speed_mps, math.atan2(step[1], step[0])
            if pauses_s[here]:
                stretches.append(
                    [time_s, *places[here], 0, 0, heading if facing is None else facing]
                )
                time_s += pauses_s[here] + 2 * self._ease_s
            velocity = step / leg_s
            stretches.append([time_s, *places[here], *velocity, heading])
            time_s += leg_s
        self.lap_s = time_s - first_s
        if not self._repeats:
            goes_on = body.at_end == "continue"
            if pauses_s[-1] or not goes_on:
                stretches.append([time_s, *places[-1], 0, 0, heading if facing is None else facing])
                time_s += pauses_s[-1] + 2 * self._ease_s
            if goes_on:
                stretches.append([time_s, *places[-1], *velocity, heading])
        rows = np.array(stretches)
        lengths_m = np.diff(rows[:, 0], append=time_s) * np.hypot(rows[:, 3], rows[:, 4])
        self._lap_m = lengths_m.sum()
        self._stretches = np.column_stack([rows, lengths_m.cumsum() - lengths_m])

    @property
    def turning_rad_s(self) -> float:
        """The heading turns no faster: two half turns at once."""
        return 2 * math.pi / self._ease_s

    def at(self, times_s: RealArray) -> Pose:
        """The straight legs' motion, convolved with a raised cosine."""
        rows = self._around(times_s)
        starts_s, velocities, headings = rows[:, 0], rows[:, 3:5], rows[:, 5]
        step, ramp_s = self._eased(times_s, starts_s)
        changes = np.diff(velocities, axis=0)
        straight = rows[0, 1:3] + np.outer(times_s - starts_s[0], velocities[0])
        # An about-turn is always clockwise, so that rounding cannot decide it.
        turns = (np.diff(headings) + _HALF_TURN) % (2 * np.pi) - _HALF_TURN
        heading = headings[0] + step @ turns
        return Pose(
            straight + ramp_s @ changes,
            velocities[0] + step @ changes,
            np.stack([np.cos(heading), np.sin(heading)], axis=1),
        )

    def travelled_m(self, times_s: RealArray) -> RealArray:
        """The distance along the legs since time zero."""
        rows = self._around(times_s)
        speeds_mps = np.hypot(rows[:, 3], rows[:, 4])
        straight_m = rows[0, 6] + speeds_mps[0] * (times_s - rows[0, 0])
        distance_m: RealArray = straight_m + self._eased(times_s, rows[:, 0])[1] @ np.diff(
            speeds_mps
        )
        return distance_m

    def _eased(self, times_s: RealArray, starts_s: RealArray) -> tuple[RealArray, RealArray]:
        """A smooth unit step at each start but the first, and its integral over time."""
        since = (times_s[:, None] - starts_s[1:]) / self._ease_s
        u = np.clip(since, -1, 1)
        ramp = (1 + u) ** 2 / 4 - (1 + np.cos(np.pi * u)) / (2 * np.pi**2) + (since - 1).clip(0)
        return (1 + u + np.sin(np.pi * u) / np.pi) / 2, self._ease_s * ramp

    def _around(self, times_s: RealArray) -> RealArray:
        """The stretches that bear on these times."""
        from_s, to_s = times_s.min() - self._ease_s, times_s.max() + self._ease_s
        rows = self._stretches
        if self._repeats:
            first, last = (
                max(0, math.floor((t - rows[0, 0]) / self.lap_s)) for t in (from_s, to_s)
            )
            laps = np.repeat(np.arange(max(first - 1, 0), last + 1), len(rows))
            rows = np.tile(rows, (len(laps) // len(rows), 1))
            rows[:, 0] += laps * self.lap_s
            rows[:, 6] += laps * self._lap_m
        begun, ended = np.searchsorted(rows[:, 0], [from_s, to_s], side="right")
        return rows[max(begun - 1, 0) : max(ended, 1)]

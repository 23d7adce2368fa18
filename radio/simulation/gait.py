"""A walking body's joints.

Each foot stays where it was put down, and then swings to where the route will be. Stopping and
turning therefore need no model of their own. The amplitudes are round figures for adults at about
1.1 m/s, chosen to agree with straight walks in the CMU motion-capture database.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from radio.simulation.bodies import Person
from radio.simulation.route import Route
from testbed.support.arrays import RealArray

_STRIDE_HZ = 0.83  # at 1 m/s and 1.75 m of stature. It grows as the root of speed over stature.
_THIGH = 0.245  # in statures: how far sitting down lowers the trunk, and moves the knees ahead
_SETTLE_S = 0.9  # chosen: from stopping to sitting down, and from rising to setting off


@dataclass(frozen=True)
class Gait:
    """How one person walks. All but `swing` are factors on the usual figure.

    Attributes:
        swing: The share of a stride in which the ankle moves, from heel-off to heel-strike.
        cadence: Strides a second, at a given speed and stature.
        sway, bob, surge: The trunk's motion sideways, upward and along the walk.
        lift: Of the swinging foot.
        left_arm, right_arm: Their swing.
    """

    swing: float = 0.62
    cadence: float = 1.0
    sway: float = 1.0
    bob: float = 1.0
    surge: float = 1.0
    lift: float = 1.0
    left_arm: float = 1.0
    right_arm: float = 1.0

    @classmethod
    def drawn(cls, rng: np.random.Generator, spread: float = 1.0) -> Gait:
        """Someone's own gait. At a `spread` of 1, cadences differ by ±6% and arms by ±35%."""
        widths = np.array([0.05, 0.06, 0.25, 0.25, 0.25, 0.15, 0.15, 0.15, 0.3])
        factors = np.exp(spread * widths * rng.uniform(-1, 1, 9))
        factors[0] *= cls.swing
        factors[6:8] *= factors[8]  # both arms swing more or less, and one more than the other
        return cls(*factors[:8].tolist())

    @property
    def top_speed(self) -> float:
        """Of any joint, over the walk's speed: the ankle's, and its lift."""
        return 2 / self.swing + 0.3 * self.lift


def seated(person: Person, route: Route, times_s: RealArray) -> RealArray:
    """From 0 while upright to 1 while sitting."""
    if not person.sits:
        return np.zeros(len(times_s))
    around_s = np.add.outer([-_SETTLE_S, 0, _SETTLE_S], times_s)
    efforts = (route.at(around_s.ravel()).velocity_mps ** 2).sum(axis=1) / person.speed_mps**2
    return np.asarray((1 - efforts).reshape(3, -1).prod(axis=0))


def crown_m(person: Person, route: Route, time_s: float) -> float:
    return person.height_m * (1 - _THIGH * float(seated(person, route, np.array([time_s]))[0]))


def joints(
    person: Person, gait: Gait, route: Route, times_s: RealArray, phase: float
) -> dict[str, RealArray]:
    """Each joint's place in metres, shape (time, xyz). `phase` is the stride's at time zero."""
    stature, speed_mps = person.height_m, person.speed_mps
    stride_hz = gait.cadence * _STRIDE_HZ * math.sqrt(speed_mps * 1.75 / stature)
    stride_m = speed_mps / stride_hz
    pose = route.at(times_s)
    effort = (pose.velocity_mps**2).sum(axis=1) / speed_mps**2  # 0 at rest, and smooth there
    strides = stride_hz * times_s + phase
    angle = 2 * np.pi * strides
    sway = gait.sway * 0.012 * stature * effort * np.cos(angle)
    bob = gait.bob * 0.013 * stride_m * effort * np.cos(2 * angle)
    surge = gait.surge * stride_m * effort * np.sin(2 * angle) / (4 * np.pi)
    folded = _THIGH * stature * seated(person, route, times_s)

    def carried(ahead: RealArray, aside: float, height: float) -> RealArray:
        """A point that moves with the trunk. `aside` and `height` are in statures."""
        floor = pose.place_m + ahead[:, None] * pose.forward
        floor += (aside * stature - sway)[:, None] * pose.left
        return np.column_stack([floor, height * stature + bob - folded])

    # Heights and widths are the usual shares of stature (Drillis and Contini).
    found = {
        "pelvis": carried(-0.16 * surge, 0, 0.53),
        "neck": carried(-0.07 * surge, 0, 0.85),
        "crown": carried(-0.05 * surge + 0.04 * stature, 0, 1.0),
    }
    for side, sign, reach in (("left", 1, gait.left_arm), ("right", -1, gait.right_arm)):
        cycle = (strides + (sign < 0) / 2 + 0.5) % 1 - 0.5  # 0 in mid-swing
        swung = np.clip(cycle / gait.swing, -0.5, 0.5)
        lead = swung + np.sin(2 * np.pi * swung) / (2 * np.pi) - cycle
        foot = route.at(times_s + lead / stride_hz)
        lift = gait.lift * effort * np.cos(np.pi * swung) ** 2
        floor = foot.place_m + sign * 0.05 * stature * foot.left + folded[:, None] * foot.forward
        ankle = np.column_stack([floor, 0.039 * stature + 0.13 * stride_m * lift])
        hip = carried(-0.16 * surge, sign * 0.05, 0.53)
        knee = (hip + ankle) / 2
        knee[:, :2] += (0.02 * stature + 0.1 * stride_m * lift + folded / 2)[:, None] * pose.forward
        knee[:, 2] += folded / 2
        arm = -sign * reach * 0.115 * stride_m * effort * np.sin(angle)  # against its leg
        wrist = carried(arm + 0.03 * stature + folded / 2, sign * 0.125, 0.485)
        wrist[:, 2] += folded / 2
        found |= {
            f"{side} hip": hip,
            f"{side} knee": knee,
            f"{side} ankle": ankle,
            f"{side} toe": ankle + np.pad(0.11 * stature * foot.forward, ((0, 0), (0, 1))),
            f"{side} shoulder": carried(-0.07 * surge, sign * 0.11, 0.818),
            f"{side} elbow": carried(0.4 * arm, sign * 0.125, 0.63),
            f"{side} wrist": wrist,
        }
    return found

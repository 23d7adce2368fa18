"""People and vehicles, and the paths that they follow."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

from testbed import InputError
from testbed.support.checks import check_choice, check_span

# Mean monostatic cross-sections, from 3GPP TR 38.901, clause 7.9.2.1.
PERSON_RCS_DBSM = -1.37
_CAR_RCS_DBSM = 11.25
_DRONE_RCS_DBSM = -12.81  # its small UAV
MAX_DISTANCE_M = 2000.0  # chosen: past the cyclic prefix of every numerology
_SHORTEST_LEG_S = 0.1  # chosen, so that a frame meets few waypoints


def check_place(name: str, place: tuple[float, ...]) -> None:
    """Refuse what is not a place on the floor plan."""
    if not hasattr(place, "__len__") or len(place) != 2:
        raise InputError(f"{name} has {place!r:.60}, but a place is [x, y].")
    for value in place:
        check_span(name, value, -MAX_DISTANCE_M, MAX_DISTANCE_M)


@dataclass(frozen=True, kw_only=True)
class Body:
    """What people, cars and drones share. `Person` describes the fields."""

    kind: ClassVar[str]
    max_speed_mps: ClassVar[float]

    path_m: tuple[tuple[float, float], ...]
    speed_mps: float
    pauses_s: tuple[float, ...] = ()
    at_end: str = "return"
    facing_deg: float | None = None
    rcs_dbsm: float

    def __post_init__(self) -> None:
        if not len(self.path_m):
            raise InputError("path_m is empty. Give at least one place, as in [[0, 4]].")
        for place in self.path_m:
            check_place("path_m", place)
        object.__setattr__(self, "path_m", tuple((float(x), float(y)) for x, y in self.path_m))
        object.__setattr__(self, "pauses_s", tuple(self.pauses_s))
        check_span("speed_mps", self.speed_mps, 0.05, self.max_speed_mps)
        for number, (start, end) in enumerate(pairwise(self.path_m), 1):
            if math.dist(start, end) < _SHORTEST_LEG_S * self.speed_mps:
                raise InputError(
                    f"path_m has places {number} and {number + 1} less than {_SHORTEST_LEG_S:g} s "
                    "of travel apart. Leave one out. To wait at a place, use pauses_s."
                )
        if len(self.pauses_s) not in (0, len(self.path_m)):
            raise InputError(
                f"pauses_s has {len(self.pauses_s)} entries, but the path has {len(self.path_m)} "
                "places. Give one for each, with 0 where there is no pause."
            )
        for pause_s in self.pauses_s:
            check_span("pauses_s", pause_s, 0, 1e6)
        check_choice("at_end", self.at_end, ("return", "stop", "continue"))
        check_span("facing_deg", self.facing_deg, -360, 360)
        check_span("rcs_dbsm", self.rcs_dbsm, -100, 100)


@dataclass(frozen=True, kw_only=True)
class Person(Body):
    """A jointed walker: an entry of `[[scene.people]]`.

    Attributes:
        path_m: Places (x, y) to pass, with corners rounded. The first is where the body is in the
            first frame, already under way unless it pauses there. With one place, it stands.
        speed_mps: Between places.
        pauses_s: How long it stands still at each place.
        at_end: `"return"` goes to and fro, or round and round if the path ends where it began.
            `"stop"` stays at the last place, and `"continue"` goes straight on.
        facing_deg: Where it faces while it stays, clockwise from +y. If None, along its path, or
            toward the origin if that is one place.
        rcs_dbsm: The radar cross-section, as a mean over the walk and all horizontal directions.
        height_m: Stature.
        sits: Sits down at each pause and stop, and does not stand.
        breaths_per_min: The mean rate. It wanders by a few percent.
        breath_m: How far the chest moves forward, from breathing out to breathing in.
        sway_m: The chest's RMS sway along each axis. If None, 1 mm for someone who `sits`, and
            otherwise 4 mm.
    """

    kind = "person"
    max_speed_mps = 3.0

    speed_mps: float = 1.2
    rcs_dbsm: float = PERSON_RCS_DBSM
    height_m: float = 1.75
    sits: bool = False
    breaths_per_min: float = 15.0
    breath_m: float = 0.005
    sway_m: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_span("height_m", self.height_m, 0.8, 2.3)
        check_span("breaths_per_min", self.breaths_per_min, 2, 90)
        check_span("breath_m", self.breath_m, 0, 0.05)
        check_span("sway_m", self.sway_m, 0, 0.05)


@dataclass(frozen=True, kw_only=True)
class Car(Body):
    """Four faces, a roof and four turning wheels: an entry of `[[scene.cars]]`.

    Attributes:
        path_m, speed_mps, pauses_s, at_end, facing_deg, rcs_dbsm: As for a `Person`.
        length_m, width_m, height_m: Its size.
    """

    kind = "car"
    max_speed_mps = 100.0

    speed_mps: float = 14.0
    rcs_dbsm: float = _CAR_RCS_DBSM
    length_m: float = 4.5
    width_m: float = 1.8
    height_m: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("length_m", "width_m", "height_m"):
            check_span(name, getattr(self, name), 0.1, 30)


@dataclass(frozen=True, kw_only=True)
class Drone(Body):
    """A small quadcopter: an entry of `[[scene.drones]]`.

    Attributes:
        path_m, speed_mps, pauses_s, at_end, facing_deg, rcs_dbsm: As for a `Person`.
        height_m: How far above the floor it flies.
        rotor_hz: Turns a second of its rotors, whose blades give micro-Doppler.
    """

    kind = "drone"
    max_speed_mps = 60.0

    speed_mps: float = 5.0
    rcs_dbsm: float = _DRONE_RCS_DBSM
    height_m: float = 2.0
    rotor_hz: float = 80.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_span("height_m", self.height_m, 0, MAX_DISTANCE_M)
        check_span("rotor_hz", self.rotor_hz, 0, 500)

"""How the tracker is tuned."""

from __future__ import annotations

from dataclasses import dataclass

from testbed.errors import InputError
from testbed.support.checks import check_span

_FARTHEST_M = 1e5  # as far as a scene's targets may be


@dataclass(frozen=True, kw_only=True)
class Tracking:
    """The `[tracking]` table of an experiment file. The defaults suit people and cars alike.

    Attributes:
        acceleration_mps2: A walker's typical change of velocity in a second, apart from turning
            round, which is allowed for separately. It grows with speed.
        extent_m: How far a point target's echo strays from its centre.
        speed_spread_mps: How far its velocity does.
        coast_s: How long a track lasts unseen.
        stand_s: How long someone who stopped stays listed with no sign of breathing or sway.
        copy_margin_db: Added to every track's odds. Raise it to list doubtful things, and lower it
            to list fewer.
        room_outline_m: The corners of the walls in order, as (x, y) from the array's middle.
    """

    acceleration_mps2: float = 1.0
    extent_m: float = 0.25
    speed_spread_mps: float = 0.15
    coast_s: float = 2.0
    stand_s: float = 5.0
    copy_margin_db: float = 0.0
    room_outline_m: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        for name in ("acceleration_mps2", "extent_m", "speed_spread_mps"):
            check_span(name, getattr(self, name), 1e-6)
        check_span("coast_s", self.coast_s, 0)
        check_span("stand_s", self.stand_s, 0)
        check_span("copy_margin_db", self.copy_margin_db, -60, 60)
        corners = tuple(tuple(corner) for corner in self.room_outline_m)
        if corners and (len(set(corners)) < 3 or any(len(corner) != 2 for corner in corners)):
            raise InputError("room_outline_m must list three corners or more, each as [x, y].")
        for value in (value for corner in corners for value in corner):
            check_span("room_outline_m", value, -_FARTHEST_M, _FARTHEST_M)
        object.__setattr__(self, "room_outline_m", corners)

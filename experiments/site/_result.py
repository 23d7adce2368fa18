"""What fusion gives for each frame of each station."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any, Literal

from experiments.result import FrameResult, object_entry
from testbed import Flag
from testbed.geometry import Station
from testbed.support.utc import utc_text

Status = Literal["used", "waiting", "late", "early", "flagged", "moved", "gone"]


@dataclass(frozen=True, kw_only=True)
class StationReport:
    """What one station contributes at one moment.

    Attributes:
        station: Its name and its place.
        status: "used", or "waiting" for its first frame. Otherwise it is left out, because it is
            "late" or "early" by its clock, "flagged", "moved" since the survey, or "gone".
        time_s: That of its latest frame, or None before the first.
        flags: Those of its latest frame.
        detections: How many of that frame's went to the tracker.
        objects: The identities of those that it sees.
    """

    station: Station
    status: Status = "waiting"
    time_s: float | None = None
    flags: tuple[Flag, ...] = ()
    detections: int = 0
    objects: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        return self.station.name

    @property
    def is_left_out(self) -> bool:
        return self.status not in ("used", "waiting")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SiteResult(FrameResult):
    """The site after one station's frame. `objects` and `true_objects` are on the floor plan.

    `flags`, `targets` and `detections` are that frame's, on the station's own axes.

    Attributes:
        station: The name of the one whose frame it is. Empty while every live station is silent.
        stations: What each contributes, in the order of the site file.
    """

    station: str = ""
    stations: tuple[StationReport, ...] = ()

    @property
    def site_flags(self) -> tuple[str, ...]:
        """The frame's flags, and such as "door:gone" for each station that is left out."""
        return *self.flags, *(f"{s.name}:{s.status}" for s in self.stations if s.is_left_out)

    def to_json(self, *, details: bool = False) -> str:
        """The line that `isac fuse --json` prints.

        Args:
            details: Add the notes.
        """
        line: dict[str, Any] = {"frame": self.frame, "time_s": self.time_s}
        if self.utc is not None:
            line["utc"] = utc_text(self.utc)
        keys = ("name", "status", "time_s", "flags", "detections", "objects")
        line |= {
            "station": self.station,
            "flags": self.site_flags,
            "objects": [object_entry(each) for each in self.objects or ()],
            "stations": [{key: getattr(each, key) for key in keys} for each in self.stations],
        }
        return json.dumps(line | ({"notes": self.notes} if details else {}), allow_nan=False)

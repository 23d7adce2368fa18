"""Every station's detections through one tracker, with an account of who contributes."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from experiments.experiment import Experiment
from experiments.result import FrameResult
from experiments.site._file import Site, SiteStation
from experiments.site._frames import StationFrame
from experiments.site._moved import PoseCheck
from experiments.site._result import SiteResult, StationReport, Status
from experiments.tracks import OwnTracker, follower
from testbed import Flag
from testbed.capture import is_doubtful
from testbed.objects import TrackedObject, TrueObject

_GONE_S, _GONE_FRAMES = 2.0, 3  # a station is gone once it has missed both
_NOWHERE = (
    "No station measures a place. Calibrate one, or for a single walker give start_m in the site "
    "file."
)


@dataclass
class _Member:
    entry: SiteStation
    report: StationReport
    pose: PoseCheck = field(default_factory=PoseCheck)
    heard_s: float = math.nan
    intervals_s: deque[float] = field(default_factory=lambda: deque(maxlen=5))
    gone_after_s: float = _GONE_S
    tx_position_m: tuple[float, float] | None = None

    def hear(self, time_s: float) -> None:
        if self.report.time_s is not None:
            self.intervals_s.append(time_s - self.report.time_s)
            usual_s = statistics.median_low(self.intervals_s)
            self.gone_after_s = max(_GONE_S, _GONE_FRAMES * usual_s)
        self.heard_s = time_s


class Fusion:
    """Takes the stations' frames in time order, and gives the site after each."""

    def __init__(self, site: Site, tracker: OwnTracker = None) -> None:
        self._members = [_Member(s, StationReport(station=s.placed())) for s in site.stations]
        self._follow = follower(Experiment(tracking=site.tracking), tracker, site.start_m)
        self._notes: list[str] = []
        self._count = 0

    def results(self, frames: Iterable[StationFrame]) -> Iterator[SiteResult]:
        for frame in frames:
            self._notice_silence(frame)
            if frame.station is not None and frame.fault is not None:
                member = self._members[frame.station]
                member.heard_s = frame.time_s
                self._set(member, frame.fault, frame.note)
            else:
                yield self._fused(frame)

    def _fused(self, frame: StationFrame) -> SiteResult:
        own = frame.result or FrameResult(frame=0, time_s=0.0, flags=(), targets=[])
        # Whether it is crowded is for the site's tracker to say, and not for one station's.
        flags = tuple(flag for flag in own.flags if flag != Flag.CROWDED)
        own = replace(own, frame=self._count, time_s=frame.time_s, flags=flags, cube=None)
        member = None if frame.station is None else self._members[frame.station]
        if member is not None:
            own = self._admitted(member, own, frame.tx_position_m)
        is_used = member is not None and member.report.status == "used"
        followed = self._follow(own if is_used else replace(own, detections=None))
        objects = followed.objects or ()
        if member is not None:
            if own.detections is not None and not own.flags:
                member.pose.add(own.detections, objects)
            self._notes += [f"{member.entry.name}: {note}" for note in followed.notes]
        if objects and math.isnan(objects[0].x_m) and member is not None:
            self._notes.append(f"{member.entry.name}: {_NOWHERE}")
        notes, self._notes, self._count = tuple(self._notes), [], self._count + 1
        return SiteResult(
            frame=own.frame,
            time_s=own.time_s,
            utc=own.utc,
            flags=followed.flags,
            targets=own.targets,
            detections=own.detections,
            notes=notes,
            objects=objects,
            true_objects=_on_floor(member, own.true_objects) if member else None,
            station=member.entry.name if member else "",
            stations=tuple(_with_objects(each.report, objects) for each in self._members),
        )

    def _admitted(
        self, member: _Member, result: FrameResult, tx_position_m: tuple[float, float] | None
    ) -> FrameResult:
        """The frame with its detections placed. The member's status says whether it is used."""
        station, found = member.report.station, result.detections
        if tx_position_m != member.tx_position_m:
            member.tx_position_m, station = tx_position_m, member.entry.placed(tx_position_m)
        if Flag.UNCALIBRATED in result.flags and Flag.UNCALIBRATED not in member.report.flags:
            self._notes.append(f"{station.name} is not calibrated, so it gives no azimuths.")
        member.hear(result.time_s)
        # Where no other station is sound, the tracker makes what it can of a flagged frame.
        is_spared = is_doubtful(result.flags) and any(
            other is not member
            and other.report.status in ("used", "waiting")
            and not is_doubtful(other.report.flags)
            for other in self._members
        )
        count = len(found.targets) if found else 0
        member.report = replace(
            member.report, station=station, time_s=result.time_s, flags=result.flags
        )
        if found is None or is_spared:
            cause = ", ".join(result.flags) or "without detections: run it with --objects"
            self._set(member, "flagged", f"Its frame is {cause}.")
        elif member.pose.complaint:
            self._set(member, "moved", member.pose.complaint)
        else:
            self._set(member, "used", count=count)
        if found is None:
            return result
        range_std_m = math.hypot(found.range_std_m, member.entry.position_std_m / math.sqrt(2))
        found = replace(found, time_s=result.time_s, station=station, range_std_m=range_std_m)
        return replace(result, targets=found.targets, detections=found)

    def _notice_silence(self, frame: StationFrame) -> None:
        for index, member in enumerate(self._members):
            if math.isnan(member.heard_s):
                member.heard_s = frame.time_s
            if index != frame.station and frame.time_s - member.heard_s > member.gone_after_s:
                self._set(member, "gone", f"It has had no frame since {member.heard_s:.1f} s.")

    def _set(self, member: _Member, status: Status, why: str = "", count: int = 0) -> None:
        before = member.report
        if (status, count) == (before.status, before.detections):
            return
        member.report = replace(before, status=status, detections=count)
        if member.report.is_left_out:
            self._notes.append(f"{before.name} is left out, as {status}. {why}")
        elif before.is_left_out:
            self._notes.append(f"{before.name} has rejoined.")


def _with_objects(report: StationReport, objects: tuple[TrackedObject, ...]) -> StationReport:
    seen = tuple(each.id for each in objects if report.name in each.stations)
    return replace(report, objects=seen) if seen and not report.is_left_out else report


def _on_floor(
    member: _Member, bodies: tuple[TrueObject, ...] | None
) -> tuple[TrueObject, ...] | None:
    """A simulated run's truth. Through a surveyed pose it would share that pose's error."""
    if bodies is None or member.entry.position_std_m:
        return None
    station, placed = member.report.station, []
    for each in bodies:
        x, y = station.to_floor([each.x_m, each.y_m]).tolist()
        vx, vy = ([each.vx_mps, each.vy_mps] @ station.axes).tolist()
        placed.append(replace(each, x_m=x, y_m=y, vx_mps=vx, vy_mps=vy))
    return tuple(placed)

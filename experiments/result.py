"""What the pipeline gives for one frame."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from testbed import Cube, Flag, Reception, Target
from testbed.link import LinkQuality
from testbed.objects import OBJECT_FIELDS, Detections, TrackedObject, TrueObject
from testbed.support.utc import utc_text

__all__ = ["FrameResult"]

TARGET_FIELDS = (
    "azimuth_deg",
    "range_m",
    "velocity_mps",
    "snr_db",
    "azimuth_std_deg",
    "range_std_m",
    "velocity_std_mps",
)


@dataclass(frozen=True, kw_only=True, eq=False)
class FrameResult:
    """One frame's targets and objects, and every reason to doubt them.

    Attributes:
        frame: Its number in the run, from 0.
        time_s: Its middle, from the middle of the first.
        utc: The same instant by the wall clock, to the millisecond. None if it was simulated.
        flags: Why it deserves doubt.
        targets: Strongest first.
        noise_variance: Of one sample of the cube.
        cube: Calibrated, with the static scene still in it. None if it could not be demodulated.
        peak_dbfs: Each channel's highest sample.
        phase_drift_deg: What was corrected in each channel since the calibration.
        scene_change, array_moved: What this frame alone shows, as in `calibration.Corrected`.
        notes: Flags and corrections, explained in sentences.
        truth: The simulated or surveyed points at `time_s`, where they are known.
        track_ids: With tracking, each target's track, or None for one that has none.
        duty_cycle: The share of a live run, so far, that its frames cover.
        objects: The confirmed people and vehicles, strongest first. None unless asked for.
        true_objects: The simulated ones, or those of a user's own truth.
        link: How the simulated user, or else the array, received a link's frame.
        detections: The point cloud that the objects are made from.
        reception: What the estimator was told of the cube. It holds no cube itself.
        tx_position_m: Where the TX antenna stood, if that was given.
    """

    frame: int
    time_s: float
    utc: datetime | None = None
    flags: tuple[Flag, ...]
    targets: list[Target]
    noise_variance: float = math.nan
    cube: Cube | None = None
    peak_dbfs: tuple[float, ...] = ()
    phase_drift_deg: tuple[float, ...] = ()
    scene_change: float = math.nan
    array_moved: bool = False
    notes: tuple[str, ...] = ()
    truth: tuple[Target, ...] | None = None
    track_ids: tuple[int | None, ...] | None = None
    duty_cycle: float | None = None
    objects: tuple[TrackedObject, ...] | None = None
    true_objects: tuple[TrueObject, ...] | None = None
    link: LinkQuality | None = None
    detections: Detections | None = None
    reception: Reception | None = None
    tx_position_m: tuple[float, float] | None = None

    def __repr__(self) -> str:
        parts = [f"frame={self.frame}", f"time_s={self.time_s:.3f}", f"{len(self.targets)} targets"]
        parts += [] if self.objects is None else [f"{len(self.objects)} objects"]
        return f"FrameResult({', '.join([*parts, *self.flags])})"

    @property
    def lists_detections(self) -> bool:
        """Whether `targets` are the detections, and not a method's estimates."""
        found = {target.amplitude for target in self.detections.targets} if self.detections else ()
        return self.detections is not None and all(t.amplitude in found for t in self.targets)

    @property
    def bodies(self) -> tuple[TrueObject, ...] | None:
        """What objects are scored against. None in a gap, and in a scene of nothing but points."""
        return None if self.truth and not self.true_objects else self.true_objects

    def to_json(self, *, details: bool = False) -> str:
        """The line that `--json` prints.

        Args:
            details: Add the levels, the drift and the notes, as a run's log does.
        """
        targets = [
            {name: _number(getattr(target, name)) for name in TARGET_FIELDS}
            for target in self.targets
        ]
        if self.track_ids is not None:
            for entry, track_id in zip(targets, self.track_ids, strict=True):
                entry["track_id"] = track_id
        line: dict[str, Any] = {"frame": self.frame, "time_s": self.time_s}
        if self.utc is not None:
            line["utc"] = utc_text(self.utc)
        line |= {"flags": self.flags, "targets": targets}
        if self.objects is not None:
            line["objects"] = [object_entry(each) for each in self.objects]
        if self.link is not None:
            line["link"] = self.link.to_dict()
        if details:
            line["peak_dbfs"] = [_number(level) for level in self.peak_dbfs]
            line["phase_drift_deg"] = [_number(drift) for drift in self.phase_drift_deg]
            line["notes"] = self.notes
        return json.dumps(line, allow_nan=False)


def object_entry(found: TrackedObject) -> dict[str, Any]:
    """An object as a line of JSON holds it."""
    numbers = {name: _number(getattr(found, name)) for name in OBJECT_FIELDS}
    return {"id": found.id, **numbers, "state": found.state, "stations": list(found.stations)}


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None

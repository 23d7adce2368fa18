"""What the pipeline gives for one frame."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass

from testbed import Cube, Flag, Target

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
    """One frame's targets, and every reason to doubt them.

    `cube` is calibrated and still holds the static scene; it is None for a frame that could not
    be demodulated. `peak_dbfs` and `phase_drift_deg` have one entry a channel, the drift being
    what was corrected since the calibration. `notes` explain flags and corrections in sentences.
    `truth` is the simulated or surveyed scene at `time_s`, where one is known. `track_ids` has one
    entry a target when tracking is on, None for a target that has no track yet. `duty_cycle` is
    the share of a live run, so far, that its frames cover.
    """

    frame: int
    time_s: float
    flags: tuple[Flag, ...]
    targets: list[Target]
    noise_variance: float = math.nan
    cube: Cube | None = None
    peak_dbfs: tuple[float, ...] = ()
    phase_drift_deg: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()
    truth: tuple[Target, ...] | None = None
    track_ids: tuple[int | None, ...] | None = None
    duty_cycle: float | None = None

    def to_json(self, *, details: bool = False) -> str:
        """The line that `--json` prints. A run's log has the `details` too."""
        targets = [
            {name: _number(getattr(target, name)) for name in TARGET_FIELDS}
            for target in self.targets
        ]
        if self.track_ids is not None:
            for entry, track_id in zip(targets, self.track_ids, strict=True):
                entry["track_id"] = track_id
        line = {"frame": self.frame, "time_s": self.time_s, "flags": self.flags, "targets": targets}
        if details:
            line["peak_dbfs"] = [_number(level) for level in self.peak_dbfs]
            line["phase_drift_deg"] = [_number(drift) for drift in self.phase_drift_deg]
            line["notes"] = self.notes
        return json.dumps(line, allow_nan=False)


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None

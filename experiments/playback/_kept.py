"""A run that kept its cubes or its results, and no samples."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from experiments.pipeline import Pipeline
from experiments.result import FrameResult
from experiments.run_folder import RunReader, needs
from testbed import Flag, InputError, Reception

_BEFORE_THE_CUBE = ("range_zero", "sense_on")  # the keys of [estimate] that the receiver reads


def kept_frame(reader: RunReader, number: int, pipeline: Pipeline) -> FrameResult:
    """A cube is estimated again, and all that only the samples showed is as the run had it."""
    kept = reader.read_kept(number)
    kept = replace(
        kept, flags=tuple(flag for flag in kept.flags if flag != Flag.CROWDED)
    )  # the tracker's
    told, is_applied = kept.reception or Reception(), reader.has_calibration
    calibrated = is_applied or Flag.UNCALIBRATED not in kept.flags
    # A later calibration mends the antennas. A range on the time base keeps the radio's latency.
    if pipeline.calibration and not is_applied and (told.direct_path or kept.cube is None):
        kept = replace(kept, flags=tuple(flag for flag in kept.flags if flag != Flag.UNCALIBRATED))
    if kept.cube is None or Flag.NO_SYNC in kept.flags:
        return kept
    flags = tuple(flag for flag in kept.flags if flag != Flag.REFUSED)
    reception = replace(told, cube=kept.cube, flags=flags)
    result = pipeline.estimate(reception, number, kept.time_s, calibrated=calibrated)
    return replace(
        result,
        utc=kept.utc,
        peak_dbfs=kept.peak_dbfs,
        phase_drift_deg=result.phase_drift_deg or kept.phase_drift_deg,
        truth=result.truth or kept.truth,
        true_objects=kept.true_objects,
        link=kept.link,
    )


def check_enough_is_kept(reader: RunReader, asked: Pipeline, given: dict[str, object]) -> None:
    """Refuse a change to a stage whose input is gone. `given` holds the user's own inputs."""
    then, now, folder, kept = reader.experiment, asked.experiment, reader.folder, reader.keep
    changed = [
        each.name
        for each in fields(now.estimate)
        if getattr(now.estimate, each.name) != getattr(then.estimate, each.name)
    ]
    for key in changed:
        if key in _BEFORE_THE_CUBE:
            raise needs("samples", f"Another estimate.{key}", folder, kept)
    if not np.array_equal(now.element_positions_m, then.element_positions_m):
        raise needs("samples", "Another [array]", folder, kept)
    if kept == "results":
        for name, value in given.items():
            if value is not None:
                raise needs("cubes", f"--{name}", folder, kept)
        for key in changed:
            if key != "objects":
                raise needs("cubes", f"Another estimate.{key}", folder, kept)
            if now.estimate.objects:
                raise InputError(
                    f"{folder} holds only results, and they have no detections to make objects of. "
                    "Record with --objects, or with --keep cubes."
                )
    elif given["calibration"] is not None and reader.has_calibration:
        used = asked.calibration.to_json() if asked.calibration else ""
        if used.split() != (reader.calibration_json or "").split():
            raise needs("samples", "Another calibration", folder, "calibrated cubes")

"""The pipeline's second half: from a calibrated cube to its targets."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from calibration import Background, Calibration, subtract_background
from experiments.experiment import Experiment
from experiments.pipeline._own_detector import detect_with
from testbed import Cube, Estimate, Grid, Reception, Target, estimate
from testbed.estimation.methods import takes_subarray
from testbed.grouping import group_targets
from testbed.objects import Detections, detect, guard_of
from testbed.receiver.ici import without_interference

Method = str | Callable[[Cube], Any]
_ARC_RMS_DEG = math.degrees(math.sqrt(math.pi**2 / 4 - 2))  # of an azimuth whose sine is uniform


def radio_options(direct_path: bool, remove_static: bool) -> dict[str, Any]:
    """The options of `estimate` that a cube from a radio needs.

    Real echoes walk through range and calibration leaves small errors, so what lies beside an echo
    and far below it is model mismatch.
    """
    return {"follow_wander": direct_path or remove_static, "dynamic_range_db": 25.0}


def is_from_samples(reception: Reception) -> bool:
    """False for a cube that entered in the middle, whose channels' levels nobody measured."""
    return bool(reception.peak_dbfs)


@dataclass(frozen=True)
class Estimation:
    experiment: Experiment
    calibration: Calibration | None
    background: Background | None
    method: Method | None
    detector: Callable[..., Any] | None = None
    sine_std: float = 0.0  # what this frame's drift correction leaves in sin(azimuth)

    def run(self, cube: Cube, reception: Reception) -> tuple[Cube, Estimate, Detections | None]:
        """The cube as it was last used, its targets, and its detections if objects are wanted."""
        options = self.experiment.estimate
        changed = self._without_background(cube)
        detections = self._detections(changed, reception) if options.objects else None
        if detections and changed is not cube:  # the room is what a breath is measured against
            detections = replace(detections, channel=cube.z.mean(axis=2), guard=guard_of(cube))
        if detections and options.detections and (self.method or options.method) == "ml":
            found = Estimate(detections.targets[: options.targets], detections.noise_variance)
        else:
            cube, found = self._targets(cube, changed, reception)
        targets = group_targets(found.targets, cube.grid) if options.group else found.targets
        range_std_m = self._range_std_m(reception)
        stds_deg = self._azimuth_stds_deg([target.azimuth_deg for target in targets], cube.grid)
        if range_std_m or stds_deg:
            pairs = zip(targets, stds_deg or [0.0] * len(targets), strict=True)
            targets = [_widened(target, std_deg, range_std_m) for target, std_deg in pairs]
        return cube, replace(found, targets=targets), detections

    def _without_background(self, cube: Cube) -> Cube:
        return cube if self.background is None else subtract_background(cube, self.background)

    def _detections(self, changed: Cube, reception: Reception) -> Detections:
        """Objects are what moves, or with a background, whatever is not in it."""
        false_alarm = self.experiment.estimate.false_alarm
        find = detect if self.detector is None else partial(detect_with, self.detector)
        return replace(
            find(changed, false_alarm=false_alarm, remove_static=self.background is None),
            range_std_m=self._range_std_m(reception),
            azimuth_stds_deg=tuple(self._azimuth_stds_deg(range(-90, 91, 10), changed.grid)),
        )

    def _targets(self, cube: Cube, changed: Cube, reception: Reception) -> tuple[Cube, Estimate]:
        """`ml` looks first, since fast targets' ICI can only be removed once they are known."""
        experiment, direct_path = self.experiment, reception.direct_path
        method = self.method or experiment.estimate.method
        if not is_from_samples(reception):  # so the symbols that were sent are unknown
            return cube, self._estimate(changed, method, direct_path)
        found = self._estimate(changed, "ml", direct_path)
        cleaned, sent, rows = None, reception.sent, reception.rows
        if sent is not None and rows is not None:
            cleaned = without_interference(cube, found.targets, sent, rows)
        if cleaned is not None:
            cube, changed = cleaned, self._without_background(cleaned)
        if cleaned is not None or method != "ml":
            found = self._estimate(changed, method, direct_path)
        return cube, found

    def _range_std_m(self, reception: Reception) -> float:
        """Range zero's, unless the calibration measured a known range."""
        is_known = self.calibration is not None and self.calibration.reference.range_m is not None
        return 0.0 if is_known else reception.range_zero_std_m

    def _azimuth_stds_deg(self, azimuths_deg: Sequence[float], grid: Grid) -> list[float]:
        """The calibration's own and its correction's, or none if it does not know them."""
        if self.calibration is None or self.calibration.uncertainty is None:
            return []
        own_deg = self.calibration.azimuth_std_deg(list(azimuths_deg), grid)
        # Toward the array's ends, the error grows as the root of that in the sine.
        cosines = np.maximum(np.cos(np.radians(azimuths_deg)), math.sqrt(self.sine_std) + 1e-9)
        return list(map(float, np.hypot(own_deg, np.degrees(self.sine_std / cosines))))

    def _estimate(self, changed: Cube, method: Method, direct_path: bool) -> Estimate:
        options = self.experiment.estimate
        has_statics = self.background is None  # subtraction takes the room's phase noise out too
        remove_static = options.remove_static and has_statics
        return estimate(
            changed,
            method,
            n_targets=options.targets,
            false_alarm=options.false_alarm,
            remove_static=remove_static,
            subarray=options.subarray if takes_subarray(method) else None,
            **radio_options(direct_path and has_statics, remove_static),
        )


def without_phases(targets: Sequence[Target]) -> list[Target]:
    """Unknown phases between the channels leave any sine of azimuth, and the bars must cover it."""
    return [_widened(each, math.hypot(each.azimuth_deg, _ARC_RMS_DEG), 0) for each in targets]


def _widened(target: Target, azimuth_std_deg: float, range_std_m: float) -> Target:
    covariance = target.covariance
    if covariance is not None:
        covariance = covariance + np.diag([azimuth_std_deg**2, range_std_m**2, 0])
    return replace(
        target,
        azimuth_std_deg=math.hypot(target.azimuth_std_deg, azimuth_std_deg),
        range_std_m=math.hypot(target.range_std_m, range_std_m),
        covariance=covariance,
    )

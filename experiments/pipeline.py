"""From a capture to its targets. Live runs, replays and sweeps all go through here."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from calibration import Background, Calibration, subtract_background
from experiments._threads import one_blas_thread
from experiments.experiment import Experiment
from experiments.result import FrameResult
from testbed import Capture, Cube, Estimate, Flag, Receiver, Reception, Target, estimate
from testbed.capture import ordered
from testbed.grouping import group_targets
from testbed.receiver._interference import without_interference

__all__ = ["Pipeline"]

Method = str | Callable[[Cube], Any]


def radio_options(direct_path: bool, remove_static: bool) -> dict[str, Any]:
    """The options of `estimate` that a cube from a radio needs.

    Real echoes walk through range and calibration leaves small errors, so what lies beside an echo
    and far below it is misfit.
    """
    return {"follow_wander": direct_path or remove_static, "dynamic_range_db": 25.0}


@dataclass(frozen=True)
class Pipeline:
    """It keeps nothing between frames, so they can be processed in any order, on any machine.

    `method`, a name or a function of a cube, takes the place of the experiment's. With a
    `background`, whatever stands still and is not in it is reported.
    """

    experiment: Experiment
    _: KW_ONLY
    calibration: Calibration | None = None
    background: Background | None = None
    method: Method | None = None

    def receive(self, capture: Capture, range_zero: str | None = None) -> Reception:
        """The uncalibrated cube. `range_zero` takes the place of the experiment's."""
        experiment, radio = self.experiment, self.experiment.radio
        receiver = Receiver(
            experiment.frame,
            radio.carrier_hz,
            experiment.element_positions_m,
            inverted_spectrum=radio.inverted_spectrum,
            converter=radio.lo_hz != radio.carrier_hz,
        )
        latency_s = self.calibration.latency_s if self.calibration else None
        range_zero = range_zero or self._range_zero(capture)
        reception = receiver.receive(capture, range_zero, latency_s or 0.0)
        if reception.cube is None or reception.direct_path:
            return reception
        if latency_s is None and radio.driver != "sim":
            note = "The radio's latency is not calibrated, and adds to every range."
            flags = ordered([*reception.flags, Flag.UNCALIBRATED])
            return replace(reception, flags=flags, notes=(*reception.notes, note))
        return reception

    def process(self, capture: Capture, frame: int = 0) -> FrameResult:
        with one_blas_thread:
            reception = self.receive(capture)
            flags, notes = list(reception.flags), list(reception.notes)
            cube, found = reception.cube, Estimate([], math.nan)
            drift_deg: tuple[float, ...] = ()
            if self.calibration is None:
                flags.append(Flag.UNCALIBRATED)
            elif cube is not None:
                corrected = self.calibration.correct(cube)
                cube, drift_deg = corrected.cube, tuple(corrected.phase_drift_deg)
                flags += [Flag.CALIBRATION_STALE] * corrected.stale
                notes += corrected.notes
            if cube is not None:
                cube, found = self._targets(cube, reception)
                if (
                    not (found.targets or reception.direct_path)
                    and self._range_zero(capture) == "auto"
                ):
                    flags.append(Flag.NO_SYNC)
                    notes.append(
                        "Nothing was heard. Check the transmitter, the cables and the gains."
                    )
        return FrameResult(
            frame=frame,
            time_s=capture.time_s,
            flags=ordered(flags),
            targets=found.targets,
            noise_variance=found.noise_variance,
            cube=cube,
            peak_dbfs=reception.peak_dbfs,
            phase_drift_deg=drift_deg,
            notes=(*notes, *found.notes),
            truth=self._truth(capture),
        )

    def _range_zero(self, capture: Capture) -> str:
        experiment = self.experiment
        if experiment.estimate.range_zero != "auto" or capture.frame_start is None:
            return experiment.estimate.range_zero
        if experiment.radio.driver != "sim":
            return "time-base" if self._was_calibrated_without_a_direct_path else "auto"
        return "time-base" if experiment.scene.leakage_snr_db is None else "direct-path"

    @property
    def _was_calibrated_without_a_direct_path(self) -> bool:
        """Left to choose, the receiver would then take the first still target for one."""
        known = self.calibration
        if known is None or known.quality is None:  # not measured
            return False
        return known.signature is None and known.latency_s is not None

    def _targets(self, cube: Cube, reception: Reception) -> tuple[Cube, Estimate]:
        """`ml` looks first, since fast targets' interference can only be removed once known."""
        experiment, direct_path = self.experiment, reception.direct_path
        method = self.method or experiment.estimate.method
        found = self._estimate(cube, "ml", direct_path)
        cleaned = without_interference(
            cube, found.targets, experiment.frame, reception.first_symbol
        )
        if cleaned is not None or method != "ml":
            cube = cleaned or cube
            found = self._estimate(cube, method, direct_path)
        if experiment.estimate.group:
            found = replace(found, targets=group_targets(found.targets, cube.grid))
        if reception.range_zero_std_m and not self._knows_a_range:
            widened = [_with_range_doubt(t, reception.range_zero_std_m) for t in found.targets]
            found = replace(found, targets=widened)
        return cube, found

    @property
    def _knows_a_range(self) -> bool:
        return self.calibration is not None and self.calibration.reference.range_m is not None

    def _estimate(self, cube: Cube, method: Method, direct_path: bool) -> Estimate:
        options = self.experiment.estimate
        has_statics = self.background is None  # subtraction takes the room and its wander out
        remove_static = options.remove_static and has_statics
        if self.background is not None:
            cube = subtract_background(cube, self.background)
        return estimate(
            cube,
            method,
            n_targets=options.targets,
            false_alarm=options.false_alarm,
            remove_static=remove_static,
            subarray=options.subarray
            if method in ("pi-2dmusic", "3d-esprit", "3d-music")
            else None,
            **radio_options(direct_path and has_statics, remove_static),
        )

    def _truth(self, capture: Capture) -> tuple[Target, ...] | None:
        if not self.experiment.truth:
            return capture.truth
        return tuple(
            Target(t.azimuth_deg, t.range_m - t.velocity_mps * capture.time_s, t.velocity_mps)
            for t in self.experiment.truth
        )


def _with_range_doubt(target: Target, std_m: float) -> Target:
    covariance = target.covariance
    if covariance is not None:
        covariance = covariance + np.diag([0, std_m**2, 0])
    return replace(target, range_std_m=math.hypot(target.range_std_m, std_m), covariance=covariance)

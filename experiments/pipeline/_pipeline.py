"""From a capture to its targets. Live runs, replays and sweeps all go through here."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from calibration import Background, Calibration
from experiments._config.methods import method_name
from experiments._parallel.threads import one_blas_thread
from experiments.experiment import Experiment
from experiments.link.stages import link_on_air, link_quality
from experiments.pipeline._from_cube import Estimation, Method, is_from_samples, without_phases
from experiments.pipeline._to_cube import range_zero_of, receive
from experiments.result import FrameResult
from testbed import Capture, Estimate, Flag, Reception, Target
from testbed.capture import is_misaligned, ordered
from testbed.errors import RefusalError
from testbed.estimation.causality import early_echo_note
from testbed.link.radar import OnAir, sensed
from testbed.receiver import STILL_HZ
from testbed.scoring import alias_notes, ambiguity_notes


@dataclass(frozen=True)
class Pipeline:
    """It keeps nothing between frames, so they can be processed in any order, on any machine.

    Attributes:
        experiment: What was sent, and how to process it.
        calibration: Without one, every frame is flagged `uncalibrated`.
        background: The empty room. With it, whatever stands still and is not in it is reported.
        method: A name or a function of a cube, in the place of the experiment's.
        detector: A function of a cube, in the place of `detect`.
        tracker: Your own, which a run or a replay gives the detections to. It is not used here.
    """

    experiment: Experiment
    _: KW_ONLY
    calibration: Calibration | None = None
    background: Background | None = None
    method: Method | None = None
    detector: Callable[..., Any] | None = None
    tracker: Any = None

    @property
    def own_parts(self) -> dict[str, str]:
        """The names of the user's own method, detector and tracker, where there are any."""
        parts = {"method": self.method, "detector": self.detector, "tracker": self.tracker}
        return {kind: method_name(part) for kind, part in parts.items() if part is not None}

    def receive(self, capture: Capture, range_zero: str | None = None) -> Reception:
        """The first half: the uncalibrated cube.

        Args:
            capture: Raw samples that hold one frame.
            range_zero: Takes the place of the experiment's `estimate.range_zero`.
        """
        return self._received(capture, link_on_air(capture, self.experiment), range_zero)

    def _received(self, capture: Capture, sent: OnAir | None, range_zero: str | None) -> Reception:
        experiment, pattern = self.experiment, self.experiment.pattern
        zero = range_zero or range_zero_of(capture, experiment, self.calibration)
        if sent is None or pattern is None:
            return receive(capture, experiment, self.calibration, zero, experiment.frame)
        reception = Reception(flags=capture.flags, notes=capture.notes)
        if sent.frame is not None:
            reception = receive(sent.capture, experiment, self.calibration, zero, sent.frame)
        return sensed(reception, sent, pattern)

    def estimate(
        self, reception: Reception, frame: int = 0, time_s: float = 0.0, *, calibrated: bool = False
    ) -> FrameResult:
        """The second half: calibrate a cube, and find what is in it.

        Args:
            reception: From `receive`, or `Reception(cube=cube)` for a cube of your own.
            frame: The frame's number in its run.
            time_s: The middle of the frame, from the middle of the run's first.
            calibrated: The cube is so already, and the calibration gives only its error bars.
        """
        flags, notes = list(reception.flags), list(reception.notes)
        cube, found, detections = reception.cube, Estimate([], math.nan), None
        drift_deg: tuple[float, ...] = ()
        array_moved, scene_change, sine_std = False, math.nan, reception.sine_std
        # Only where a CFO was removed can a mover have been taken for the direct path.
        is_own_zero = is_from_samples(reception) and abs(reception.frequency_offset_hz) > STILL_HZ
        with one_blas_thread:
            if self.calibration is None:
                flags += [Flag.UNCALIBRATED] * (not calibrated)
            elif cube is not None and not calibrated:
                corrected = self.calibration.correct(cube)
                cube, drift_deg = corrected.cube, tuple(corrected.phase_drift_deg)
                flags += [Flag.CALIBRATION_STALE] * corrected.stale
                notes += corrected.notes
                array_moved, scene_change = corrected.array_moved, corrected.scene_change
                sine_std = corrected.sine_std
            told = replace(
                reception, cube=None, sent=None, rows=None, notes=tuple(notes), sine_std=sine_std
            )
            if cube is not None:
                notes += ambiguity_notes(cube.grid)
                stage = Estimation(
                    self.experiment, self.calibration, self.background, self.method, self.detector
                )
                try:
                    cube, found, detections = replace(stage, sine_std=sine_std).run(cube, reception)
                except RefusalError as refusal:
                    flags.append(Flag.REFUSED)
                    notes.append(str(refusal))
                if is_own_zero and (note := early_echo_note(found.targets, cube.grid)):
                    flags.append(Flag.NO_SYNC)
                    found, detections = Estimate([], found.noise_variance, (note,)), None
        return FrameResult(
            frame=frame,
            time_s=time_s,
            flags=ordered(flags),
            targets=without_phases(found.targets) if is_misaligned(flags) else found.targets,
            noise_variance=found.noise_variance,
            cube=cube,
            peak_dbfs=reception.peak_dbfs,
            phase_drift_deg=drift_deg,
            array_moved=array_moved,
            scene_change=scene_change,
            notes=(*notes, *found.notes),
            truth=self._surveyed(time_s),
            detections=detections,
            reception=told,
            tx_position_m=self.experiment.array.tx_position_m,
        )

    def process(self, capture: Capture, frame: int = 0) -> FrameResult:
        """Both halves.

        Args:
            capture: Raw samples that hold one frame.
            frame: The frame's number in its run.
        """
        with one_blas_thread:
            sent = link_on_air(capture, self.experiment)
            reception = self._received(capture, sent, None)
            result = self.estimate(reception, frame, capture.time_s)
            link = link_quality(capture, self.experiment, sent)
        causes = link.causes.values() if link else ()
        result = replace(result, utc=capture.utc, link=link, notes=(*result.notes, *causes))
        is_silent = result.cube is not None and not (result.targets or reception.direct_path)
        is_silent &= Flag.REFUSED not in result.flags
        if is_silent and range_zero_of(capture, self.experiment, self.calibration) == "auto":
            note = "Nothing was heard. Check the transmitter, the cables and the gains."
            flags = ordered([*result.flags, Flag.NO_SYNC])
            result = replace(result, flags=flags, notes=(*result.notes, note))
        truth, bodies = result.truth or capture.truth, capture.true_objects
        aliases = alias_notes(result.cube.grid, truth, bodies) if result.cube else []
        return replace(result, truth=truth, true_objects=bodies, notes=(*result.notes, *aliases))

    def _surveyed(self, time_s: float) -> tuple[Target, ...] | None:
        moved = (
            Target(t.azimuth_deg, t.range_m - t.velocity_mps * time_s, t.velocity_mps)
            for t in self.experiment.truth
        )
        return tuple(moved) or None

"""Another tool's SigMF recording, read as the frames of an experiment."""

from __future__ import annotations

import math
from dataclasses import replace

from experiments.experiment import Experiment
from testbed import Capture, InputError
from testbed._arrays import ComplexArray
from testbed._files import PathLike
from testbed.receiver._framing import Cut, Stretch, loop_cuts
from testbed.recording import open_recording

_TOLERANCE = 1e-4  # radios round the rate and the frequency that they are asked for


class ForeignFrames:
    """With `range_zero = "time-base"`, a frame is taken to start with each segment."""

    def __init__(self, path: PathLike, experiment: Experiment) -> None:
        self._experiment = experiment
        self._recording = open_recording(path, default_rate_hz=experiment.radio.sample_rate_hz)
        self._check(path)
        self._cuts = [
            (first, cut)
            for first, count in self._recording.segments
            for cut in self._cut(first, first + count)
        ]
        if not self._cuts:
            longest = max(count for _, count in self._recording.segments)
            reason = (
                f"{path} holds no whole frame. A frame has {experiment.frame.length:,} samples, "
                f"and the longest unbroken stretch of the recording has {longest:,}."
            )
            raise InputError(" ".join([reason, *self._recording.notes]))

    def __len__(self) -> int:
        return len(self._cuts)

    def read(self, index: int) -> Capture:
        first, (start, count) = self._cuts[index]
        capture = self._recording.capture(start, count)
        time_s = capture.time_s - self._recording.time_s(self._cuts[0][1][0])
        frame_start = float(first - start) if self._on_time_base else None
        return replace(capture, time_s=time_s, frame_start=frame_start)

    @property
    def _on_time_base(self) -> bool:
        return self._experiment.estimate.range_zero == "time-base"

    def _cut(self, first: int, end: int) -> list[Cut]:
        frame = self._experiment.frame
        if self._on_time_base:
            return loop_cuts(frame, first, end)
        return Stretch(self._as_sent, frame, first, end).cuts()

    def _as_sent(self, start: int, count: int) -> ComplexArray:
        samples = self._recording.capture(start, count).samples
        return samples.conj() if self._experiment.radio.inverted_spectrum else samples

    def _check(self, path: PathLike) -> None:
        recording, radio = self._recording, self._experiment.radio
        faults = []
        if recording.channels != len(radio.rx_channels):
            faults.append(
                f"it has {recording.channels} channel{'s' * (recording.channels > 1)}, "
                f"but radio.rx_channels has {len(radio.rx_channels)}"
            )
        if not math.isclose(recording.sample_rate_hz, radio.sample_rate_hz, rel_tol=_TOLERANCE):
            faults.append(
                f"its sample rate is {recording.sample_rate_hz / 1e6:g} MS/s, "
                f"but radio.sample_rate_hz is {radio.sample_rate_hz / 1e6:g} MS/s"
            )
        # Some tools write a frequency of zero where they know none.
        if recording.carrier_hz and not any(
            math.isclose(recording.carrier_hz, known_hz, rel_tol=_TOLERANCE)
            for known_hz in (radio.carrier_hz, radio.lo_hz)
        ):
            faults.append(
                f"its frequency is {recording.carrier_hz / 1e6:g} MHz, but radio.carrier_hz is "
                f"{radio.carrier_hz / 1e6:g} MHz (behind a converter, set radio.tune_hz)"
            )
        if faults:
            raise InputError(f"{path} does not fit the experiment: {'; '.join(faults)}.")

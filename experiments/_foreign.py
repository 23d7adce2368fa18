"""Another tool's SigMF recording, read as the frames of an experiment."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from experiments.experiment import Experiment
from testbed import Capture, InputError
from testbed._arrays import ComplexArray
from testbed._files import PathLike
from testbed.receiver._acquire import acquire, piece_length
from testbed.receiver._framing import Cut, Stretch, loop_cuts
from testbed.recording import open_recording

_TOLERANCE = 1e-4  # radios round the rate and the frequency that they are asked for


class ForeignFrames:
    """With `range_zero = "time-base"`, a frame is taken to start with each segment."""

    def __init__(self, path: PathLike, experiment: Experiment) -> None:
        self._experiment = experiment
        self._recording = open_recording(path, default_rate_hz=experiment.radio.sample_rate_hz)
        self._check(path)
        stretches = list(self._unbroken())
        self._cuts = [(first, cut) for first, end in stretches for cut in self._cut(first, end)]
        if not self._cuts:
            longest = max(end - first for first, end in stretches)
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

    def _unbroken(self) -> Iterator[tuple[int, int]]:
        """The segments' first samples and ends, parted at each join that the signal belies."""
        for first, count in self._recording.segments:
            end = first + count
            edges = [first, *(join for join in self._recording.joins if first < join < end), end]
            around = zip(edges, edges[1:], edges[2:], strict=False)
            breaks = [
                join for last, join, following in around if self._jumps(last, join, following)
            ]
            yield from pairwise([first, *breaks, end])

    def _jumps(self, first: int, join: int, end: int) -> bool:
        """Whether the frame's timing differs on the two sides of a join."""
        frame = self._experiment.frame
        count = min(piece_length(frame), frame.length, join - first, end - join)
        if max(join - first, end - join) < frame.length:
            return False  # packets of one stream, since neither is a capture by itself
        if count < 2 * frame.fft_size:
            return False  # too little to tell
        before, after = (acquire(self._as_sent(at, count), frame) for at in (join - count, join))
        if before is None or after is None:
            return min(join - first, end - join) >= frame.length  # parting is then the safe side
        slip = (after.start + count - before.start) % frame.length
        return min(slip, frame.length - slip) > 1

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

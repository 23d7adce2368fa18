"""Another tool's SigMF recording, read as the frames of an experiment."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from experiments.experiment import Experiment
from experiments.importing import stored_experiment
from experiments.importing.diagnosis import explain, find_mistake
from experiments.link.files import file_cuts
from testbed import Capture, Flag, InputError
from testbed.capture import ordered
from testbed.receiver.acquisition import acquire, piece_length
from testbed.receiver.framing import Cut, Stretch, loop_cuts
from testbed.recording import open_recording, own_frame
from testbed.recording.layouts import Layout
from testbed.support.arrays import ComplexArray
from testbed.support.files import PathLike

_TOLERANCE = 1e-4  # radios round the rate and the frequency that they are asked for
_JOINS_TRIED = 8  # chosen: each costs two searches
_FALSE_GAPS = (
    "The recording's time stamps (core:datetime or core:global_index) show gaps, but the signal "
    "runs on through them. They are ignored."
)


class ForeignFrames:
    """With `range_zero = "time-base"`, a frame is taken to start with each segment.

    A recording whose description hides the frame gives frames that are flagged, and say why.
    """

    def __init__(self, path: PathLike, experiment: Experiment | None) -> None:
        # Without an experiment any rate will do, since a fault in the file itself comes first.
        rate_hz = experiment.radio.sample_rate_hz if experiment else 1.0
        self._recording = open_recording(path, default_rate_hz=rate_hz)
        if (experiment := experiment or stored_experiment(self._recording)) is None:
            channels = f"{self._recording.channels} channel{'s' * (self._recording.channels > 1)}"
            raise InputError(
                f"{path} is a SigMF recording of {channels}, but no run: it does not say what was "
                "transmitted. Give the experiment file with --experiment."
            )
        self.experiment: Experiment = experiment
        self._check(path)
        self._own = own_frame(self._recording, experiment.frame.capture_length)
        cuts = [] if self._own else file_cuts(experiment, self._as_sent, self._recording.segments)
        self._mistake = "" if self._own or cuts else self._diagnose()
        self._trusts_stamps = True
        self._cuts = [] if self._own else cuts or self._all_cuts(path)

    def __len__(self) -> int:
        return 1 if self._own else len(self._cuts)

    def read(self, index: int) -> Capture:
        if self._own:
            return self._own
        begin, (start, count) = self._cuts[index]
        capture, origin = self._recording.capture(start, count), self._cuts[0][1][0]
        time_s = capture.time_s - self._recording.time_s(origin)
        if not self._trusts_stamps:
            time_s = (start - origin) / capture.sample_rate_hz
            capture = replace(capture, utc=None, notes=(*capture.notes, _FALSE_GAPS))
        if self._mistake:
            flags = ordered([*capture.flags, Flag.NO_SYNC])
            capture = replace(capture, flags=flags, notes=(self._mistake, *capture.notes))
        frame_start = float(begin - start) if self._on_time_base else None
        return replace(capture, time_s=time_s, frame_start=frame_start)

    def _all_cuts(self, path: PathLike) -> list[tuple[int, Cut]]:
        """Each cut, after the sample at which a frame begins on the time base."""
        frame, stretches = self.experiment.frame, list(self._unbroken())
        cuts = [cut for first, end in stretches for cut in self._cut(first, end)]
        longest = max(end - first for first, end in stretches)
        if not cuts and self._runs_through(stretches):
            self._trusts_stamps = False
            cuts = self._cut(stretches[0][0], stretches[-1][1])
        if cuts:
            return cuts
        reason = (
            f"{path} holds no whole frame. A frame has {frame.length:,} samples, and the longest "
            f"unbroken stretch of the recording has {longest:,}."
        )
        if longest >= frame.length:
            reason += " The player pauses between frames, so record for twice as long as one."
        elif len(self._recording.segments) > 1:
            reason += " It is broken by its time stamps (core:datetime) or its core:global_index."
        raise InputError(" ".join(filter(None, [reason, self._mistake, *self._recording.notes])))

    def _runs_through(self, stretches: list[tuple[int, int]]) -> bool:
        """Whether the signal belies the gaps between short segments, as under a host's stamps."""
        joins = list(pairwise(stretches))
        if not joins or any(before[1] != after[0] for before, after in joins):
            return False
        tried = joins[:: math.ceil(len(joins) / _JOINS_TRIED)]
        slips = [self._slip(before[0], *after) for before, after in tried]
        return 2 * sum(slip is not None and slip <= 1 for slip in slips) > len(tried)

    def _diagnose(self) -> str:
        recording, experiment = self._recording, self.experiment
        first, end = recording.segments[0][0], sum(recording.segments[-1])
        layout = Layout.of_recording(recording)
        files = max(1, recording.channels // layout.channels)
        mistake = find_mistake(
            experiment,
            lambda start, count: recording.read(first + start, count),
            end - first,
            layout,
            max(1, len(experiment.radio.rx_channels) // files),
        )
        rate_keys = "core:sample_rate and radio.sample_rate_hz"
        return explain(mistake, layout, "core:datatype", rate_keys) if mistake else ""

    @property
    def _on_time_base(self) -> bool:
        return self.experiment.estimate.range_zero == "time-base"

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
        frame = self.experiment.frame
        count = min(piece_length(frame), frame.length, join - first, end - join)
        if max(join - first, end - join) < frame.length:
            return False  # packets of one stream, since neither is a capture by itself
        if count < 2 * frame.fft_size:
            return False  # too little to tell
        if (slip := self._slip(first, join, end)) is None:
            return min(join - first, end - join) >= frame.length  # parting is then the safe side
        return slip > 1

    def _slip(self, first: int, join: int, end: int) -> int | None:
        """The samples by which the timing steps at a join, beyond what two clocks drift by."""
        frame = self.experiment.frame
        count = min(piece_length(frame), frame.length, join - first, end - join)
        if count < frame.fft_size:
            return None
        before, after = (acquire(self._as_sent(at, count), frame) for at in (join - count, join))
        if before is None or after is None:
            return None
        slip = abs(math.remainder(after.start + count - before.start, frame.length))
        return round(slip - count * abs(before.offset_hz) / self.experiment.radio.carrier_hz)

    def _cut(self, first: int, end: int) -> list[tuple[int, Cut]]:
        frame = self.experiment.frame
        stretch = Stretch(self._as_sent, frame, first, end)
        if self._mistake:
            return [(first, cut) for cut in loop_cuts(frame, first, end)]
        if self._on_time_base:
            return stretch.timed_cuts()
        return [(first, cut) for cut in stretch.cuts()]

    def _as_sent(self, start: int, count: int) -> ComplexArray:
        samples = self._recording.capture(start, count).samples
        return samples.conj() if self.experiment.radio.inverted_spectrum else samples

    def _check(self, path: PathLike) -> None:
        recording, radio = self._recording, self.experiment.radio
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
            reason = f"{path} does not fit the experiment: {'; '.join(faults)}."
            raise InputError(f"{reason} {self._which_is_right()}".strip())

    def _which_is_right(self) -> str:
        """The samples can tell whether the meta file or the experiment has it wrong."""
        recording, radio = self._recording, self.experiment.radio
        if recording.channels != len(radio.rx_channels):
            said = self._diagnose()
            return f"{said} Set core:num_channels." if "interleaved" in said else said
        if math.isclose(recording.sample_rate_hz, radio.sample_rate_hz, rel_tol=_TOLERANCE):
            return ""
        first, count = max(recording.segments, key=lambda segment: segment[1])
        piece = self._as_sent(first, min(count, piece_length(self.experiment.frame)))
        if acquire(piece, self.experiment.frame):
            return "The frame is found at the experiment's rate, so core:sample_rate is wrong."
        return self._diagnose()

"""The steps from a capture to a cube, in order."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from testbed._arrays import ComplexArray
from testbed._checks import check_choice
from testbed.capture import Capture, Flag, ordered
from testbed.cube import Cube
from testbed.errors import InputError
from testbed.grid import SPEED_OF_LIGHT_MPS, Grid
from testbed.receiver._acquire import Lock, acquire
from testbed.receiver._continuity import judge
from testbed.receiver._demodulate import (
    SMALL_OFFSET,
    Demodulated,
    delay_ramp,
    demodulate,
    place_symbols,
)
from testbed.receiver._direct_path import direct_delay
from testbed.receiver._levels import peaks_of, with_levels
from testbed.receiver._offset import STILL_HZ, static_frequency_hz
from testbed.receiver._profile import static_part
from testbed.receiver._reception import NO_CUBE, Reception
from testbed.waveform import Frame

_WINDOW_SLACK = 1.0  # samples by which range zero may miss the windows before they are placed again
_BLUR_CYCLES = 0.02  # of offset left within one average


@dataclass(frozen=True, eq=False)
class Receiver:
    """Turns captures of a repeating `frame` into cubes. It keeps nothing from one to the next.

    `converter` says that TX and RX may differ in frequency by any amount, up to 250 kHz.
    """

    frame: Frame
    carrier_hz: float
    element_positions_m: ArrayLike
    _: KW_ONLY
    inverted_spectrum: bool = False
    converter: bool = False

    def receive(
        self, capture: Capture, range_zero: str = "auto", latency_s: float = 0.0
    ) -> Reception:
        """`range_zero` is `"direct-path"`, `"time-base"`, or `"auto"` for the first that exists.

        On the time base, range zero is `latency_s` after `capture.frame_start`.
        """
        check_choice("range_zero", range_zero, ("auto", "direct-path", "time-base"))
        reception = Reception(flags=ordered(capture.flags), notes=tuple(capture.notes))
        if capture.samples.shape[1] < self._shortest:
            return _too_short(reception, capture, self.frame)
        self._check(capture, range_zero)
        samples = np.ascontiguousarray(capture.samples, np.complex64)
        peaks = peaks_of(samples)
        if not np.isfinite(peaks).all():
            return reception._with(Flag.DAMAGED, "The samples hold NaN or infinity.")
        reception = with_levels(reception, samples, peaks, capture.bits)
        if NO_CUBE.intersection(reception.flags):
            return reception
        if peaks.max() and not 1e-6 < peaks.max() < 1e5:  # squares must fit in single precision
            samples = (samples.astype(complex) / peaks.max()).astype(np.complex64)
        if self.inverted_spectrum:
            samples = samples.conj()

        lock = acquire(samples, self.frame)
        has_time_base = range_zero != "direct-path" and capture.frame_start is not None
        if range_zero != "time-base":
            found = (
                self._on_direct_path(reception, samples, lock, not has_time_base) if lock else None
            )
            if found is not None:
                return self._with_latency(*found, capture)
            if not has_time_base:
                return reception._with(Flag.NO_SYNC, self._why_lost(samples, lock))
            reception = reception._with(
                None, "There is no direct path, so range zero comes from the radio's time base."
            )
        start = (capture.frame_start or 0.0) + latency_s * self.frame.sample_rate_hz
        taken = self._demodulate(samples, round(start), 0.0, lock)
        return self._finish(reception, taken, start - taken.start, 0.0, lock)

    @property
    def _shortest(self) -> int:
        """A capture of exactly one frame cuts a symbol in two, and then gives one average less."""
        frame = self.frame
        return frame.length if frame.waveform.symbols > 1 else frame.length + frame.fft_size

    def _check(self, capture: Capture, range_zero: str) -> None:
        elements, rate_hz = np.size(self.element_positions_m), self.frame.sample_rate_hz
        if len(capture.samples) != elements:
            raise InputError(
                f"The samples have {len(capture.samples)} channels, "
                f"but the array has {elements} elements."
            )
        if not math.isclose(capture.sample_rate_hz, rate_hz, rel_tol=1e-4):
            raise InputError(
                f"The samples were taken at {capture.sample_rate_hz / 1e6:g} MS/s, "
                f"but the waveform is for {rate_hz / 1e6:g} MS/s."
            )
        if range_zero == "time-base" and capture.frame_start is None:
            raise InputError(
                'range_zero is "time-base", but this radio\'s transmitter and receiver share no '
                'time base. Use "direct-path", and let some of the signal reach the receiver.'
            )

    def _on_direct_path(
        self, reception: Reception, samples: ComplexArray, lock: Lock, insist: bool
    ) -> tuple[Reception, float] | None:
        """The reception and where its frame starts, or None if no path is the direct one."""
        frame = self.frame
        slack_hz = min(
            SMALL_OFFSET * frame.waveform.subcarrier_spacing_hz,
            _BLUR_CYCLES * frame.waveform.symbols / frame.duration_s,
        )
        start, offset_hz = float(lock.start), lock.offset_hz
        for _ in range(2):  # the strongest path need not be the direct one
            taken = self._demodulate(samples, round(start), offset_hz, lock)
            fault = self._judge(taken, lock, still=False)
            if fault is not None:
                return reception._with(*fault), math.nan
            times_s = self._grid(taken).symbol_times_s
            found_hz = static_frequency_hz(
                taken.z, times_s, frame, offset_hz, converter=self.converter, insist=insist
            )
            if found_hz is None:
                return None
            path = direct_delay(*static_part(taken.z, times_s, found_hz - offset_hz), frame)
            if path is None:
                return None
            delay, doubt = path
            settled = abs(delay) <= _WINDOW_SLACK and abs(found_hz - offset_hz) <= slack_hz
            start, offset_hz = taken.start + delay, found_hz
            if settled:
                break
        reception = replace(
            reception,
            direct_path=True,
            range_zero_std_m=doubt / frame.sample_rate_hz * SPEED_OF_LIGHT_MPS / 2,
            frequency_offset_hz=offset_hz,
        )
        if abs(offset_hz) > max(slack_hz, STILL_HZ) and not self.converter:
            reception = reception._with(
                None,
                f"The direct path is {offset_hz:+.0f} Hz off the carrier, which was removed. "
                "If that echo is a mover instead, ranges and velocities count from it.",
            )
        return self._finish(reception, taken, start - taken.start, offset_hz, lock), start

    def _demodulate(
        self, samples: ComplexArray, start: int, offset_hz: float, lock: Lock | None
    ) -> Demodulated:
        if not place_symbols(self.frame, start, samples.shape[1])[0].size:
            raise InputError("The samples do not hold one whole symbol. Capture more of them.")
        probe_delay = self._around(lock.start - start) if lock else 0.0
        return demodulate(samples, self.frame, start, offset_hz, probe_delay)

    def _judge(
        self, taken: Demodulated, lock: Lock | None, *, still: bool
    ) -> tuple[Flag, str] | None:
        if lock is None:
            return None
        frame = self.frame
        if abs(self._around(lock.start - taken.start)) > frame.fft_size / 2:
            return Flag.NO_SYNC, (
                f"The strongest echo is {self._around(lock.start - taken.start):+.0f} samples from "
                "range zero. Either samples were lost, or the radio's latency needs calibrating."
            )
        times_s = taken.body_starts / frame.sample_rate_hz
        return judge(taken.probe, times_s, lock.offset_hz, frame, still=still)

    def _finish(
        self,
        reception: Reception,
        taken: Demodulated,
        delay: float,
        offset_hz: float,
        lock: Lock | None,
    ) -> Reception:
        """Take the last fraction of a sample and of the offset off the cube."""
        fault = self._judge(taken, lock, still=reception.direct_path)
        if fault is not None:
            return reception._with(*fault)
        grid = self._grid(taken)
        turns = np.exp(-2j * np.pi * (offset_hz - taken.offset_hz) * grid.symbol_times_s)
        z = taken.z * np.outer(turns.astype(np.complex64), delay_ramp(self.frame, delay))
        reception = replace(
            reception, cube=Cube(z.swapaxes(1, 2), grid), first_symbol=taken.first_symbol
        )
        if grid.shape[2] < self.frame.waveform.symbols:
            return reception._with(None, "The samples end early, so the cube is one symbol short.")
        return reception

    def _grid(self, taken: Demodulated) -> Grid:
        return self.frame.grid(self.carrier_hz, self.element_positions_m, taken.body_starts)

    def _around(self, samples: float) -> float:
        """The short way round the frame's cycle."""
        return math.remainder(samples, self.frame.length)

    def _with_latency(self, reception: Reception, start: float, capture: Capture) -> Reception:
        if capture.frame_start is None or reception.cube is None:
            return reception
        latency_s = self._around(start - capture.frame_start) / self.frame.sample_rate_hz
        return replace(reception, latency_s=latency_s)

    def _why_lost(self, samples: ComplexArray, lock: Lock | None) -> str:
        if lock is not None:
            return (
                "There are echoes, but no static direct path before them to mark range zero. "
                "Let some of the transmitted signal reach the receiver directly. If a recording "
                'begins with the frame, set estimate.range_zero to "time-base".'
            )
        if acquire(samples.conj(), self.frame, quick=True):
            return "The frame arrives with its spectrum mirrored. Change radio.inverted_spectrum."
        return (
            "The frame was not found in the samples. Check that the transmitter is on and plays "
            "this waveform, then the cables and the gains."
        )


def _too_short(reception: Reception, capture: Capture, frame: Frame) -> Reception:
    if {Flag.DAMAGED, *NO_CUBE}.intersection(reception.flags):
        return reception
    count = capture.samples.shape[1]
    return reception._with(Flag.OVERFLOW, f"Only {count:,} of {frame.length:,} samples arrived.")

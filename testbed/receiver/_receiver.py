"""The steps from a capture to a cube, in order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from testbed.capture import Capture, Flag, ordered
from testbed.errors import InputError
from testbed.receiver._attempt import Attempt, Channel
from testbed.receiver._channels.levels import peaks_of, with_levels
from testbed.receiver._channels.wiring import drop_copies, drop_halves, drop_zeros
from testbed.receiver._range_zero import to_cube
from testbed.receiver._reception import NO_CUBE, Reception, named
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.checks import check_choice
from testbed.waveform import Frame
from testbed.waveform.resampling import to_native


@dataclass(frozen=True, eq=False)
class Receiver:
    """Turns captures of a repeating frame into cubes. It keeps nothing from one to the next.

    Attributes:
        frame: What is sent.
        carrier_hz: The frequency on the air.
        element_positions_m: Each channel's antenna along the array, shape (channel,).
        inverted_spectrum: Whether a converter mirrors the spectrum of every channel.
        converter: Whether TX and RX are expected to differ in frequency, so that any carrier
            frequency offset (CFO) is taken for theirs and never for a Doppler shift.
        channels: The channels' numbers, for notes. By default they count from 0.
        known_delays_s: Each channel's delay, as a calibration will remove it. Only what differs
            from it is taken for a fault.
        known_gains_db: Each channel's gain, likewise.
        evens: Weight samples that were sent with unequal power, and fill holes. Without it each is
            the received value over the sent one.
    """

    frame: Frame
    carrier_hz: float
    element_positions_m: ArrayLike
    _: KW_ONLY
    inverted_spectrum: bool = False
    converter: bool = False
    channels: Sequence[int] | None = None
    known_delays_s: ArrayLike | None = None
    known_gains_db: ArrayLike | None = None
    evens: bool = True

    def receive(
        self, capture: Capture, range_zero: str = "auto", latency_s: float = 0.0
    ) -> Reception:
        """Find the frame, repair what the direct path shows to be wrong, and demodulate it.

        Args:
            capture: Raw samples that hold one frame, from any start.
            range_zero: `"direct-path"`, `"time-base"`, or `"auto"` for the first that exists.
            latency_s: On the time base, range zero is this long after `capture.frame_start`.

        Returns:
            The uncalibrated cube, or the flags and notes that say why there is none.
        """
        check_choice("range_zero", range_zero, ("auto", "direct-path", "time-base"))
        reception = Reception(flags=ordered(capture.flags), notes=tuple(capture.notes))
        if capture.samples.shape[1] < self._shortest:
            return _too_short(reception, capture, self.frame)
        self._check(capture, range_zero)
        samples, channels = np.ascontiguousarray(capture.samples, np.complex64), self._channels()
        runs = peaks_of(samples)
        peaks = runs.max(axis=1).astype(float)
        if not np.isfinite(peaks).all():
            broken = named(each.name for each in channels if not np.isfinite(peaks[each.index]))
            return reception._with(Flag.DAMAGED, f"The samples of {broken} hold NaN or infinity.")
        reception = with_levels(reception, samples, runs, capture.bits, [c.name for c in channels])
        if NO_CUBE.intersection(reception.flags):
            return reception
        capture = to_native(replace(capture, samples=_in_range(samples, peaks)), self.frame)
        frame = self.frame.native
        attempt = Attempt(
            capture.samples.conj() if self.inverted_spectrum else capture.samples,
            frame,
            self.carrier_hz,
            channels,
            scale=self.frame.sample_rate_hz / frame.sample_rate_hz,
            calibrated=self.known_delays_s is not None,
            evens=self.evens,
        )
        time_base = None
        if range_zero != "direct-path" and capture.frame_start is not None:
            time_base = capture.frame_start + latency_s * frame.sample_rate_hz
        if range_zero == "time-base":
            attempt.time_base = time_base
        attempt.find()
        drop_zeros(attempt, peaks)
        if attempt.lock:
            drop_halves(attempt)
            drop_copies(attempt)
        found = to_cube(attempt, time_base, capture.frame_start, self.converter)
        reception = replace(
            found, flags=reception.flags, notes=reception.notes, peak_dbfs=reception.peak_dbfs
        )
        for finding in attempt.findings:
            reception = reception._with(*finding)
        return reception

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
        for name in ("channels", "known_delays_s", "known_gains_db"):
            if (given := getattr(self, name)) is not None and np.size(given) != elements:
                raise InputError(
                    f"{name} has {np.size(given)} entries, but the array has {elements} elements."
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

    def _channels(self) -> list[Channel]:
        positions_m = np.ravel(self.element_positions_m).tolist()
        delays_s, gains_db = (
            np.zeros(len(positions_m)) if given is None else np.ravel(given)
            for given in (self.known_delays_s, self.known_gains_db)
        )
        names = range(len(positions_m)) if self.channels is None else self.channels
        delays = delays_s * self.frame.native.sample_rate_hz
        rows = zip(names, positions_m, delays.tolist(), gains_db.tolist(), strict=True)
        return [Channel(index, *row) for index, row in enumerate(rows)]


def _in_range(samples: ComplexArray, peaks: RealArray) -> ComplexArray:
    """Squares must fit in single precision. A channel that is decoded wrongly may be anywhere."""
    usual = float(np.sort(peaks)[(peaks.size - 1) // 2]) or float(peaks.max())
    if not usual or (usual > 1e-6 and peaks.max() < 1e5):
        return samples
    scales = np.where(peaks > 1e5 * usual, peaks, usual)
    scaled: ComplexArray = (samples.astype(complex) / scales[:, None]).astype(np.complex64)
    return scaled


def _too_short(reception: Reception, capture: Capture, frame: Frame) -> Reception:
    if {Flag.DAMAGED, *NO_CUBE}.intersection(reception.flags):
        return reception
    count = capture.samples.shape[1]
    return reception._with(Flag.OVERFLOW, f"Only {count:,} of {frame.length:,} samples arrived.")

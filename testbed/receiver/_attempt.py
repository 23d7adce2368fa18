"""One capture on its way to a cube: the samples as repaired so far, and what has been found."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from testbed.capture import Flag
from testbed.receiver._demodulation.demodulate import Demodulated, delay_ramp, demodulate
from testbed.receiver._demodulation.timing import Timing
from testbed.receiver._reception import NO_CUBE, named
from testbed.receiver.acquisition import Lock, acquire
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.waveform import Frame

MIN_CHANNELS = 2  # for an azimuth
TWO_CLOCKS = 1e-6  # CFO over the carrier: as a Doppler shift it would be 150 m/s


@dataclass(frozen=True)
class Channel:
    """`index` is its row in the capture. The delay, in samples, and the gain in dB are known."""

    index: int
    name: int
    position_m: float
    delay: float
    gain_db: float


@dataclass(eq=False)
class Attempt:
    """Checks read `demodulated` and repair through the methods, after which it is demodulated anew.

    `time_base` is where the frame begins if range zero is the radio's clock, and None if it is
    the direct path. `scale` is the radio's samples in one of `frame`'s. `origin` samples have been
    cut from the front. `reported` channels have been named already. The samples `glitches` lie at
    steps and glitches, and stay blanked. By their names, channels have been moved by `skews`, or
    `levelled`. `changes` counts the repairs.
    """

    samples: ComplexArray
    frame: Frame
    carrier_hz: float
    channels: list[Channel]
    scale: float = 1.0
    calibrated: bool = False
    evens: bool = True
    time_base: float | None = None
    origin: int = 0
    lock: Lock | None = None
    timing: Timing = field(default_factory=lambda: Timing(0))
    findings: list[tuple[Flag | None, str]] = field(default_factory=list)
    left_out: list[int] = field(default_factory=list)
    reported: set[int] = field(default_factory=set)
    skews: dict[int, float] = field(default_factory=dict)
    levelled: set[int] = field(default_factory=set)
    noisy: dict[int, str] = field(default_factory=dict)  # by row, until the next repair
    tones_hz: list[float] = field(default_factory=list)
    glitches: list[int] = field(default_factory=list)
    changes: int = 0
    _demodulated: Demodulated | None = None
    _steady: ComplexArray | None = None

    @property
    def demodulated(self) -> Demodulated:
        if self._demodulated is None:
            self._demodulated = demodulate(
                self.samples, self.frame, self.timing, self.probe_delay, self.evens
            )
        return self._demodulated

    @property
    def probe_delay(self) -> float:
        """The strongest path's, the short way round the frame's cycle."""
        ahead = self.lock.start - self.timing.start if self.lock else 0
        return math.remainder(ahead, self.frame.period)

    @property
    def beam(self) -> ComplexArray:
        """The filter across the subcarriers that is matched to the strongest path."""
        weights = self.frame.allocation.weights.astype(np.float32)
        return delay_ramp(self.frame, self.probe_delay) * weights

    @property
    def is_lost(self) -> bool:
        return any(flag in NO_CUBE for flag, _ in self.findings)

    @property
    def block_times_s(self) -> RealArray:
        """Of the averaged symbols, from the middle of their span."""
        starts = self.demodulated.body_starts.reshape(-1, self.frame.waveform.average).mean(axis=1)
        times_s: RealArray = (starts - (starts[0] + starts[-1]) / 2) / self.frame.sample_rate_hz
        return times_s

    def steady_probe(self) -> ComplexArray:
        """The strongest path's gain (channel, half of the band, OFDM symbol), at zero frequency."""
        if self._steady is None:
            demodulated = self.demodulated
            left_hz = self.lock.offset_hz - self.timing.offset_hz if self.lock else 0.0
            if left_hz:
                angles = -2 * np.pi * left_hz / self.frame.sample_rate_hz * demodulated.body_starts
                demodulated = replace(
                    demodulated, probe=demodulated.probe * np.exp(1j * angles).astype("c8")
                )
            self._steady = demodulated.bridged_probe()
        return self._steady

    def find(self) -> None:
        """Search for the frame, and place the windows."""
        self.lock = acquire(self.samples, self.frame, loudest=True)
        self.count_from(self.time_base)

    def count_from(self, time_base: float | None) -> None:
        self.time_base, blanked = time_base, tuple(sorted(self.glitches))
        if time_base is not None:
            self.retime(Timing(round(time_base) - self.origin, blanked=blanked))
        elif self.lock:
            share = self.lock.offset_hz / self.carrier_hz
            # One crystal makes a radio's carrier and its sample clock. `follow_clock` checks that.
            clock = share if abs(share) > TWO_CLOCKS else 0.0
            self.retime(Timing(self.lock.start, self.lock.offset_hz, clock, blanked))

    def retime(self, timing: Timing) -> None:
        self.timing = timing
        self.rewrite(self.samples)

    def rewrite(self, samples: ComplexArray) -> None:
        self.samples, self._demodulated, self._steady, self.noisy = samples, None, None, {}
        self.changes += 1

    def blank_for_good(self, body_starts: IntArray) -> None:
        """Blank these OFDM symbols for good."""
        self.glitches += (body_starts + self.frame.fft_size // 2).tolist()
        blanked = tuple(sorted({*self.timing.blanked, *self.glitches}))
        self.retime(replace(self.timing, blanked=blanked))

    def report(self, flag: Flag | None, note: str) -> None:
        finding = flag, note[0].upper() + note[1:]
        if finding not in self.findings:
            self.findings.append(finding)

    def name(self, rows: Iterable[int]) -> str:
        return named(self.channels[row].name for row in rows)

    def leave_out(self, causes: dict[int, str], otherwise: Flag = Flag.NO_SYNC) -> None:
        """Go on without these rows. If too few would be left, flag `otherwise` instead."""
        causes = {r: c for r, c in causes.items() if self.channels[r].index not in self.reported}
        if not causes:
            return
        kept = [row for row in range(len(self.channels)) if row not in causes]
        flag = Flag.CHANNEL_FAULT if len(kept) >= MIN_CHANNELS else otherwise
        for row, cause in causes.items():
            self.report(flag, f"{self.name([row])} {cause}")
            self.reported.add(self.channels[row].index)
        if len(kept) >= MIN_CHANNELS:
            self.left_out += [self.channels[row].name for row in causes]
            self.channels = [self.channels[row] for row in kept]
            self.rewrite(self.samples[kept])
            self.find()

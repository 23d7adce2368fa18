"""The transmitted signal: CP-OFDM with NR's numerologies (3GPP TS 38.211, 5.3.1)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from testbed._arrays import ComplexArray, IntArray, RealArray
from testbed._checks import check_choice, check_span
from testbed._gold import BITS_PER_SYMBOL, gold_bits, modulate_bits
from testbed._limits import MAX_FRAME_SAMPLES
from testbed.errors import InputError
from testbed.grid import SPEED_OF_LIGHT_MPS, Grid

__all__ = ["Frame", "Waveform"]

_SPACINGS_HZ = (15_000, 30_000, 60_000, 120_000)
_FFT_STEP = 128  # NR's prefixes are whole samples only at multiples of this FFT size
_RATE_TOLERANCE = 1e-4  # radios round the rate that they are asked for
_PEAK = 0.9  # of full scale; leaves room for the DAC's interpolation filters


@dataclass(frozen=True, kw_only=True)
class Waveform:
    """What is sent, apart from the sample rate.

    `symbols` is the length of the cube's third axis, and each of them is the mean of `average`
    consecutive OFDM symbols. `dc = "null"` leaves the subcarrier at 0 Hz empty, since radios put
    their DC offset there, and the others lie on both sides of the gap; `"keep"` uses it, as NR
    does. `c_init` starts the Gold sequence.
    """

    subcarrier_spacing_hz: float = 60e3
    subcarriers: int = 288
    symbols: int = 128
    average: int = 1
    modulation: str = "qpsk"
    dc: str = "null"
    c_init: int = 1

    def __post_init__(self) -> None:
        check_choice("subcarrier_spacing_hz", self.subcarrier_spacing_hz, _SPACINGS_HZ)
        for name in ("subcarriers", "symbols", "average"):
            check_span(name, getattr(self, name), 1, MAX_FRAME_SAMPLES)
        check_choice("modulation", self.modulation, BITS_PER_SYMBOL)
        check_choice("dc", self.dc, ("null", "keep"))
        check_span("c_init", self.c_init, 0, 2**31 - 1)


@dataclass(frozen=True)
class Frame:
    """A waveform at a sample rate: the samples that a radio repeats, and where each symbol lies."""

    waveform: Waveform
    sample_rate_hz: float

    def __post_init__(self) -> None:
        check_span("sample_rate_hz", self.sample_rate_hz, 1)
        step_hz = _FFT_STEP * self.waveform.subcarrier_spacing_hz
        span = self.waveform.subcarriers + (self.waveform.dc == "null")
        lowest_hz = step_hz * (span // _FFT_STEP + 1)
        if abs(self.sample_rate_hz - step_hz * self.fft_size / _FFT_STEP) > (
            _RATE_TOLERANCE * self.sample_rate_hz
        ):
            nearest_hz = max(lowest_hz, step_hz * self.fft_size / _FFT_STEP)
            raise InputError(
                f"sample_rate_hz is {self.sample_rate_hz / 1e6:g} MS/s, but NR's cyclic prefix at "
                f"this subcarrier spacing needs a multiple of {step_hz / 1e6:g} MS/s, "
                f"such as {nearest_hz / 1e6:g}e6."
            )
        if span > self.fft_size:
            raise InputError(
                f"{self.waveform.subcarriers} subcarriers do not fit in a sample_rate_hz of "
                f"{self.sample_rate_hz / 1e6:g} MS/s. Use fewer, or at least {lowest_hz / 1e6:g}e6."
            )
        length = self.ofdm_symbols * (self.fft_size + self.prefix_samples)
        if length > MAX_FRAME_SAMPLES:
            raise InputError(
                f"A frame of {length:,} samples is past the limit of {MAX_FRAME_SAMPLES:,}. "
                "Lower symbols, average or sample_rate_hz."
            )

    @property
    def fft_size(self) -> int:
        steps = self.sample_rate_hz / self.waveform.subcarrier_spacing_hz / _FFT_STEP
        return _FFT_STEP * round(steps)

    @property
    def ofdm_symbols(self) -> int:
        return self.waveform.symbols * self.waveform.average

    @property
    def prefix_samples(self) -> int:
        """The normal cyclic prefix. The first symbol of each half-subframe has a longer one."""
        return 9 * self.fft_size // _FFT_STEP

    @property
    def backoff_samples(self) -> int:
        """How early the receiver's window opens, so that filters' precursors stay inside it."""
        return max(1, self.prefix_samples // 12)

    @property
    def prefix_reach_m(self) -> float:
        """The range past which an echo loses energy and interferes."""
        delay_s = (self.prefix_samples - self.backoff_samples) / self.sample_rate_hz
        return delay_s * SPEED_OF_LIGHT_MPS / 2

    @cached_property
    def prefix_lengths(self) -> IntArray:
        scale = round(self.waveform.subcarrier_spacing_hz / 15e3)
        is_long = np.arange(self.ofdm_symbols) % (7 * scale) == 0
        lengths: IntArray = self.prefix_samples + is_long * (scale * self.fft_size // _FFT_STEP)
        return lengths

    @cached_property
    def body_starts(self) -> IntArray:
        """The index of each OFDM symbol's first sample after its prefix."""
        ends: IntArray = np.cumsum(self.prefix_lengths + self.fft_size)
        return ends - self.fft_size

    @property
    def length(self) -> int:
        return int(self.body_starts[-1]) + self.fft_size

    @property
    def duration_s(self) -> float:
        return self.length / self.sample_rate_hz

    @property
    def capture_length(self) -> int:
        """Enough samples of the repeating frame to hold every symbol once, from any start."""
        return self.length + 2 * (self.fft_size + int(self.prefix_lengths[0]))

    @cached_property
    def bins(self) -> IntArray:
        """Each subcarrier's signed index, in increasing order."""
        count = self.waveform.subcarriers
        bins = np.arange(count) - count // 2
        return bins + (bins >= 0) if self.waveform.dc == "null" else bins

    @property
    def subcarrier_offsets_hz(self) -> RealArray:
        return self.bins * (self.sample_rate_hz / self.fft_size)

    @property
    def bandwidth_hz(self) -> float:
        """The width, centred on the carrier, that holds every subcarrier."""
        return (2 * int(np.abs(self.bins).max()) + 1) * self.sample_rate_hz / self.fft_size

    @cached_property
    def symbols(self) -> ComplexArray:
        """The modulation symbols, shape (OFDM symbol, subcarrier), with unit mean power."""
        waveform = self.waveform
        count = self.ofdm_symbols * waveform.subcarriers * BITS_PER_SYMBOL[waveform.modulation]
        flat = modulate_bits(gold_bits(waveform.c_init, count), waveform.modulation)
        return flat.reshape(self.ofdm_symbols, waveform.subcarriers)

    @property
    def samples(self) -> ComplexArray:
        """One frame, complex64, with its largest magnitude at 0.9 of full scale."""
        return self._modulated[0]

    @property
    def subcarrier_gain(self) -> float:
        """What an unscaled FFT of one symbol of `samples` gives for a modulation symbol of 1."""
        return self._modulated[1]

    @cached_property
    def _modulated(self) -> tuple[ComplexArray, float]:
        import scipy.fft

        spectra = np.zeros((self.ofdm_symbols, self.fft_size), np.complex64)
        spectra[:, self.bins] = self.symbols
        bodies = scipy.fft.ifft(spectra, overwrite_x=True)
        gain = _PEAK / float(np.abs(bodies).max())
        pieces = []
        for body, prefix in zip(bodies * np.float32(gain), self.prefix_lengths, strict=True):
            pieces += [body[-prefix:], body]
        samples = np.concatenate(pieces)
        samples.flags.writeable = False
        return samples, gain

    def grid(
        self,
        carrier_hz: float,
        element_positions_m: ArrayLike,
        body_starts: IntArray | None = None,
    ) -> Grid:
        """The grid of this frame's cube, with time zero in its middle.

        `body_starts` gives the symbols' places when a capture holds them in another order.
        """
        starts = self.body_starts if body_starts is None else body_starts
        times_s = starts.reshape(-1, self.waveform.average).mean(axis=1) / self.sample_rate_hz
        middle_s = (times_s[0] + times_s[-1]) / 2
        return Grid(carrier_hz, element_positions_m, self.subcarrier_offsets_hz, times_s - middle_s)

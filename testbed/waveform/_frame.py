"""The transmitted signal: CP-OFDM with NR's numerologies (3GPP TS 38.211, 5.3.1)."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from testbed.errors import InputError
from testbed.grid import SPEED_OF_LIGHT_MPS, Grid
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.support.checks import check_choice, check_span
from testbed.support.limits import MAX_FRAME_SAMPLES
from testbed.waveform._resource_grid import ResourceGrid
from testbed.waveform.allocation import Allocation, relative, unless_even
from testbed.waveform.sequences import BITS_PER_SYMBOL, gold_bits, modulate_bits

_SPACINGS_HZ = (15_000, 30_000, 60_000, 120_000)  # TS 38.211, table 4.2-1
_FFT_STEP = 128  # NR's prefixes are whole samples only at multiples of this FFT size
_RATE_TOLERANCE = 1e-4  # chosen: radios round the rate that they are asked for by far less
_PEAK = 0.9  # of full scale; chosen to leave room for the DAC's interpolation filters
_FULLEST = 0.95  # of a rate that is not NR's: chosen to keep the resampler within 100 taps
_OVERSAMPLING = 2  # of the band, at most, after resampling: more would not shorten the filter
RESAMPLER_STOP_DB = 80.0  # chosen: below the rounding of a 12-bit converter


class _Default(int):
    """A default that can be told from the same number when it is stated."""


_SUBCARRIERS = _Default(288)


@dataclass(frozen=True, kw_only=True)
class Waveform:
    """What is sent, apart from the sample rate.

    Attributes:
        subcarrier_spacing_hz: 15, 30, 60 or 120 kHz.
        subcarriers: How many there are. With a `grid`, its rows by default.
        symbols: The length of the cube's third axis.
        average: How many consecutive OFDM symbols are averaged into each of `symbols`.
        modulation: `"qpsk"`, `"16qam"`, `"64qam"` or `"256qam"`.
        dc: `"null"` leaves the subcarrier at 0 Hz empty, since radios put their DC offset there,
            and the others lie on both sides of the gap. `"keep"` uses it, as NR does.
        c_init: Starts the Gold sequence of TS 38.211, 5.2.1.
        grid: Your own symbols in the place of that sequence: an array or a `.npy` file of shape
            (subcarrier, OFDM symbol), at any scale, zeros allowed. It repeats to fill the frame.
    """

    subcarrier_spacing_hz: float = 60e3
    subcarriers: int = _SUBCARRIERS
    symbols: int = 128
    average: int = 1
    modulation: str = "qpsk"
    dc: str = "null"
    c_init: int = 1
    grid: ResourceGrid | None = None

    def __post_init__(self) -> None:
        if self.grid is not None and not isinstance(self.grid, ResourceGrid):
            object.__setattr__(self, "grid", ResourceGrid(self.grid))
        if self.subcarriers is _SUBCARRIERS:
            rows = int(_SUBCARRIERS) if self.grid is None else self.grid.shape[0]
            object.__setattr__(self, "subcarriers", rows)
        check_choice("subcarrier_spacing_hz", self.subcarrier_spacing_hz, _SPACINGS_HZ)
        for name in ("subcarriers", "symbols", "average"):
            check_span(name, getattr(self, name), 1, MAX_FRAME_SAMPLES)
        check_choice("modulation", self.modulation, BITS_PER_SYMBOL)
        check_choice("dc", self.dc, ("null", "keep"))
        check_span("c_init", self.c_init, 0, 2**31 - 1)
        if self.grid is not None:
            self._check_fit(*self.grid.shape)

    def _check_fit(self, rows: int, columns: int) -> None:
        if rows != self.subcarriers:
            cure = "Transpose it" if columns == self.subcarriers else "Make the two agree"
            raise InputError(
                f"grid has {rows} rows, but subcarriers is {self.subcarriers}. {cure}: "
                "its shape is (subcarrier, OFDM symbol)."
            )
        if columns > self.symbols * self.average:
            raise InputError(
                f"grid has {columns} OFDM symbols, but a frame has only "
                f"{self.symbols * self.average}. Raise symbols or average."
            )


@dataclass(frozen=True)
class Frame:
    """A waveform at a sample rate: the samples that a radio repeats, and where each symbol lies.

    The signal on the air is the same at every rate. NR's symbols are whole samples only at
    multiples of 128 subcarrier spacings. At any other rate the frame is resampled from `native`,
    the places and sizes of its symbols are rounded, and only `native` can be demodulated.

    Attributes:
        waveform: What is sent.
        sample_rate_hz: Any rate that holds the subcarriers.
    """

    waveform: Waveform
    sample_rate_hz: float
    # A frame must be whole samples at both rates, which can take `native` a little off NR's own.
    _is_stretched: bool = field(default=False, kw_only=True, repr=False)

    def __init_subclass__(cls) -> None:
        # Equal frames share the receiver's tables, and a run stores only the waveform.
        if cls.__module__.partition(".")[0] != __name__.partition(".")[0]:
            raise InputError(
                f"{cls.__name__} cannot be a subclass of Frame: the receiver would not follow its "
                "changes. Give your own symbols as Waveform(grid=array)."
            )

    def __post_init__(self) -> None:
        check_span("sample_rate_hz", self.sample_rate_hz, 1)
        spacing_hz = self.waveform.subcarrier_spacing_hz
        span = self.waveform.subcarriers + (self.waveform.dc == "null")
        if span > (self.fft_size if self._is_native else _FULLEST * self._spacings):
            least_hz = math.ceil((span + 1) * spacing_hz / _FULLEST / 1e5) * 1e5
            raise InputError(
                f"{self.waveform.subcarriers} subcarriers do not fit in a sample_rate_hz of "
                f"{self.sample_rate_hz / 1e6:g} MS/s. Use fewer, or at least {least_hz / 1e6:g}e6."
            )
        length = self.ofdm_symbols * (self.fft_size + self.prefix_samples)
        if length > MAX_FRAME_SAMPLES:
            raise InputError(
                f"A frame of {length:,} samples is past the limit of {MAX_FRAME_SAMPLES:,}. "
                "Lower symbols, average or sample_rate_hz."
            )

    @property
    def _spacings(self) -> float:
        """The sample rate, in subcarrier spacings."""
        return self.sample_rate_hz / self.waveform.subcarrier_spacing_hz

    @cached_property
    def _is_native(self) -> bool:
        off = abs(math.remainder(self._spacings, _FFT_STEP))
        return self._is_stretched or off <= _RATE_TOLERANCE * self._spacings

    @property
    def native(self) -> Frame:
        """This frame at a rate at which its symbols are whole samples: itself, at NR's rates."""
        return self if self._is_native else self._source

    @cached_property
    def _source(self) -> Frame:
        least = min(self._spacings, _OVERSAMPLING * (self.waveform.subcarriers + 2))
        rate_hz = _FFT_STEP * math.ceil(least / _FFT_STEP) * self.waveform.subcarrier_spacing_hz
        theirs = replace(self, sample_rate_hz=rate_hz).length
        ours = round(theirs * self.sample_rate_hz / rate_hz)
        exact_hz = self.sample_rate_hz * theirs / ours
        return replace(self, sample_rate_hz=exact_hz, _is_stretched=True)

    @property
    def _scale(self) -> float:
        """How many of this frame's samples last as long as one of `native`."""
        return self.sample_rate_hz / self.native.sample_rate_hz

    @property
    def resampler_taps(self) -> int:
        """How many samples of a capture make one of `native`'s, by Kaiser's formula. 0 for none."""
        if self._is_native:
            return 0
        slower_hz = min(self.sample_rate_hz, self.native.sample_rate_hz)
        width = max(slower_hz - self.bandwidth_hz, 0.04 * slower_hz) / self.sample_rate_hz
        return 8 * math.ceil((RESAMPLER_STOP_DB - 7.95) / (14.36 * width) / 8)

    @cached_property
    def fft_size(self) -> int:
        """The samples in an OFDM symbol without its prefix."""
        if not self._is_native:
            return round(self._spacings)
        return _FFT_STEP * round(self._spacings / _FFT_STEP)

    @property
    def ofdm_symbols(self) -> int:
        """How many the frame has: `symbols` times `average`."""
        return self.waveform.symbols * self.waveform.average

    @cached_property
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
        native = self.native
        delay_s = (native.prefix_samples - native.backoff_samples) / native.sample_rate_hz
        return delay_s * SPEED_OF_LIGHT_MPS / 2

    @cached_property
    def prefix_lengths(self) -> IntArray:
        """The samples in each OFDM symbol's prefix."""
        if not self._is_native:
            return np.diff(self.body_starts, prepend=-self.fft_size) - self.fft_size
        scale = round(self.waveform.subcarrier_spacing_hz / 15e3)
        is_long = np.arange(self.ofdm_symbols) % (7 * scale) == 0
        lengths: IntArray = self.prefix_samples + is_long * (scale * self.fft_size // _FFT_STEP)
        return lengths

    @cached_property
    def body_starts(self) -> IntArray:
        """The index of each OFDM symbol's first sample after its prefix."""
        if self._is_native:
            ends: IntArray = np.cumsum(self.prefix_lengths + self.fft_size)
        else:
            native = self.native
            ends = np.rint((native.body_starts + native.fft_size) * self._scale).astype(int)
        return ends - self.fft_size

    @property
    def length(self) -> int:
        """The samples in one frame."""
        return int(self.body_starts[-1]) + self.fft_size

    @property
    def duration_s(self) -> float:
        """How long one frame lasts."""
        return self.length / self.sample_rate_hz

    @property
    def capture_length(self) -> int:
        """Enough samples of the repeating frame to hold every symbol once, from any start."""
        if not self._is_native:
            return math.ceil(self.native.capture_length * self._scale) + self.resampler_taps
        return self.length + 2 * (self.fft_size + int(self.prefix_lengths[0]))

    @cached_property
    def bins(self) -> IntArray:
        """Each subcarrier's signed index, in increasing order."""
        count = self.waveform.subcarriers
        bins = np.arange(count) - count // 2
        return bins + (bins >= 0) if self.waveform.dc == "null" else bins

    @property
    def subcarrier_offsets_hz(self) -> RealArray:
        """Each subcarrier's frequency, counted from the carrier."""
        return self.bins * (self.native.sample_rate_hz / self.native.fft_size)

    @property
    def bandwidth_hz(self) -> float:
        """The width, centred on the carrier, that holds every subcarrier."""
        native = self.native
        return (2 * int(np.abs(self.bins).max()) + 1) * native.sample_rate_hz / native.fft_size

    @cached_property
    def symbols(self) -> ComplexArray:
        """The modulation symbols, shape (OFDM symbol, subcarrier), with unit mean power."""
        waveform = self.waveform
        if waveform.grid is not None:
            own = waveform.grid.values.T / np.abs(waveform.grid.values).max()
            repeated = own.astype(np.complex64)[np.arange(self.ofdm_symbols) % len(own)]
            power = np.square(np.abs(repeated)).mean(dtype=float)
            return np.ascontiguousarray(repeated / np.float32(np.sqrt(power)))
        count = self.ofdm_symbols * waveform.subcarriers * BITS_PER_SYMBOL[waveform.modulation]
        flat = modulate_bits(gold_bits(waveform.c_init, count), waveform.modulation)
        return flat.reshape(self.ofdm_symbols, waveform.subcarriers)

    @cached_property
    def allocation(self) -> Allocation:
        """Where the power of `symbols` lies."""
        return Allocation.of(self.symbols, is_flat=self.waveform.grid is None)

    @cached_property
    def period(self) -> int:
        """The fewest samples after which the signal repeats: `length`, unless a short grid does."""
        if self.waveform.grid is not None and self._is_native:
            step = 7 * round(self.waveform.subcarrier_spacing_hz / 15e3)  # between long prefixes
            for count in range(step, self.ofdm_symbols // 2 + 1, step):
                fits = self.ofdm_symbols % count == 0
                if fits and np.array_equal(self.symbols[count:], self.symbols[:-count]):
                    return self.length // (self.ofdm_symbols // count)
        return self.length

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

        if not self._is_native:
            return self._from_native()
        spectra = np.zeros((self.ofdm_symbols, self.fft_size), np.complex64)
        spectra[:, self.bins] = self.symbols
        bodies, gain = self._scaled(scipy.fft.ifft(spectra, overwrite_x=True))
        pieces = []
        for body, prefix in zip(bodies, self.prefix_lengths, strict=True):
            pieces += [body[-prefix:], body]
        samples = np.concatenate(pieces)
        samples.flags.writeable = False
        return samples, gain

    def _from_native(self) -> tuple[ComplexArray, float]:
        """The frame repeats, so its Fourier series gives it at any rate."""
        import scipy.fft

        native = self.native
        series = scipy.fft.fft(native.samples, norm="forward")
        half = (min(self.length, native.length) - 1) // 2
        kept = np.zeros(self.length, np.complex64)
        kept[: half + 1], kept[-half:] = series[: half + 1], series[-half:]
        kept /= np.float32(native.subcarrier_gain)
        samples, gain = self._scaled(scipy.fft.ifft(kept, norm="forward", overwrite_x=True))
        samples.flags.writeable = False
        return samples, gain * self._scale

    def _scaled(self, unscaled: ComplexArray) -> tuple[ComplexArray, float]:
        """Samples that come from the inverse FFT of `native`, fitted to the DAC, and that gain."""
        gain = _PEAK / float(np.abs(unscaled).max())
        return unscaled * np.float32(gain), gain

    def grid(
        self,
        carrier_hz: float,
        element_positions_m: ArrayLike,
        body_starts: IntArray | None = None,
        first_symbol: int = 0,
    ) -> Grid:
        """The grid of this frame's cube, with time zero in its middle.

        Args:
            carrier_hz: The frequency on the air.
            element_positions_m: Each antenna's place along the array. Shape (antenna,).
            body_starts: The places of the OFDM symbols, in samples, when a capture holds them in
                another order.
            first_symbol: The frame's OFDM symbol with which those begin.

        Returns:
            A grid of shape (antenna, subcarriers, symbols), less those that carry no power.
        """
        if body_starts is None and not self._is_native:
            return self.native.grid(carrier_hz, element_positions_m)
        starts = self.body_starts if body_starts is None else body_starts
        times_s = starts.reshape(-1, self.waveform.average).mean(axis=1) / self.sample_rate_hz
        middle_s = (times_s[0] + times_s[-1]) / 2
        if self.waveform.grid is None:
            offsets_hz = self.subcarrier_offsets_hz
            return Grid(carrier_hz, element_positions_m, offsets_hz, times_s - middle_s)
        allocation, rows = self.allocation, self.rows(first_symbol, times_s.size)
        powers = allocation.powers.sum(axis=1, dtype=float)[rows]
        weights = relative(powers.sum(axis=1))
        kept = weights > 0
        # An average lies at the centre of the power in it.
        moments = (starts.reshape(rows.shape) * powers).sum(axis=1)[kept]
        return Grid(
            carrier_hz,
            element_positions_m,
            self.subcarrier_offsets_hz[allocation.used],
            moments / powers.sum(axis=1)[kept] / self.sample_rate_hz - middle_s,
            unless_even(allocation.weights),
            unless_even(weights),
        )

    def rows(self, first_symbol: int = 0, symbols: int | None = None) -> IntArray:
        """The OFDM symbols in each of a cube's averages, shape (symbol, average).

        Args:
            first_symbol: The frame's OFDM symbol with which the cube begins.
            symbols: How many averages it has. By default, a whole frame's.
        """
        count = (symbols or self.waveform.symbols) * self.waveform.average
        rows: IntArray = (first_symbol + np.arange(count)) % self.ofdm_symbols
        return rows.reshape(-1, self.waveform.average)

"""A frame of NR downlink slots."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from testbed.errors import InputError
from testbed.link._settings import SLOT_SYMBOLS, Link
from testbed.link._slots import Slots, slots_of
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.waveform import Frame

_PEAK = 0.9  # of full scale, as in any frame
_HEADROOM_DB = 12.5  # over the mean power: one Gaussian sample in 50 million is then limited


@dataclass(frozen=True)
class _SteadyFrame(Frame):
    """Sent at one gain, whatever its symbols."""

    def _scaled(self, unscaled: ComplexArray) -> tuple[ComplexArray, float]:
        rms = math.sqrt(self.waveform.subcarriers) / self.native.fft_size
        gain = _PEAK / rms / 10 ** (_HEADROOM_DB / 20)
        samples = unscaled * np.float32(gain)
        sizes = np.abs(samples)
        if sizes.max() > _PEAK:
            samples *= _PEAK / np.maximum(sizes, _PEAK)
        return samples, gain


@dataclass(frozen=True)
class LinkFrame(_SteadyFrame):
    """A frame whose symbols are NR downlink slots, from slot 0 on.

    Every payload is sent at the same gain, so that the channel looks the same in each frame.

    Attributes:
        waveform: Whole slots of whole resource blocks, with `dc = "keep"`.
        sample_rate_hz: Any rate that holds the subcarriers.
        link: What the slots are like.
        payload: Each slot's transport block, end to end. None for the generator's.
        carrier_hz: The sender's, on which the phase term of TS 38.211, 5.4 depends.
    """

    link: Link
    payload: bytes | None = field(default=None, repr=False)
    carrier_hz: float = 0.0

    def __post_init__(self) -> None:
        if self.waveform.dc != "keep":
            raise InputError('waveform.dc must be "keep": NR uses the subcarrier on the carrier.')
        super().__post_init__()
        size = sum(self.slots.sizes)
        if self.payload is not None and len(self.payload) != size:
            raise InputError(f"payload has {len(self.payload):,} bytes, but a frame has {size:,}.")

    @cached_property
    def slots(self) -> Slots:
        """What lies where in each slot."""
        return slots_of(self.link, self.waveform)

    @property
    def blocks(self) -> tuple[bytes, ...]:
        """Each slot's transport block."""
        return self.slots.generated if self.payload is None else self.slots.cut(self.payload)

    @property
    def throughput_bps(self) -> float:
        """The bits of all transport blocks over the frame's duration."""
        return 8 * sum(self.slots.sizes) / self.duration_s

    @cached_property
    def phase_cycles(self) -> RealArray:
        """Each OFDM symbol's phase term, in cycles. Shape (OFDM symbol,).

        NR starts the carrier anew after each prefix (TS 38.211, 5.4). A radio's oscillator runs
        on, so the symbol is turned back by the carrier's phase since the start of the subframe.
        """
        if not self.link.phase_compensation:
            return np.zeros(self.ofdm_symbols)
        native, spacing_hz = self.native, self.waveform.subcarrier_spacing_hz
        per_subframe = round(spacing_hz / 1e3) * native.fft_size
        times_s = native.body_starts % per_subframe / (spacing_hz * native.fft_size)
        return np.asarray(-self.carrier_hz * times_s % 1)

    def compensated(self, index: int, slot: ComplexArray) -> ComplexArray:
        """A slot's resource grid with the phase term.

        Args:
            index: The slot's place in the frame.
            slot: Shape (OFDM symbol, subcarrier).
        """
        cycles = self.phase_cycles.reshape(-1, SLOT_SYMBOLS, 1)[index]
        return np.asarray(slot * np.exp(2j * np.pi * cycles).astype(np.complex64))

    @cached_property
    def resource_grid(self) -> ComplexArray:
        """Complex64, shape (OFDM symbol, subcarrier). Data has unit power."""
        return np.concatenate([self.slots.encoded(*each) for each in enumerate(self.blocks)])

    @cached_property
    def symbols(self) -> ComplexArray:
        """What the samples hold: `resource_grid` with the phase term."""
        encoded, blocks = self.slots.encoded, enumerate(self.blocks)
        return np.concatenate([self.compensated(i, encoded(i, block)) for i, block in blocks])

    @property
    def capture_length(self) -> int:
        """Enough samples of the repeating frame to hold every slot whole, from any start."""
        if not self._is_native:
            return super().capture_length
        return super().capture_length + int(self.body_starts[SLOT_SYMBOLS - 1]) + self.fft_size


@dataclass(frozen=True, kw_only=True)
class HeardFrame(_SteadyFrame):
    """Consecutive slots as a receiver decoded them, which need not start with a frame.

    `grid_bytes` holds the symbols as complex64, and `is_long` says which have the long prefix.
    """

    grid_bytes: bytes = field(repr=False)
    is_long: bytes = field(repr=False)

    @cached_property
    def symbols(self) -> ComplexArray:
        return np.frombuffer(self.grid_bytes, np.complex64).reshape(self.ofdm_symbols, -1).copy()

    @cached_property
    def prefix_lengths(self) -> IntArray:
        usual = super().prefix_lengths
        if not self._is_native:
            return usual
        lengths: IntArray = np.where(np.frombuffer(self.is_long, bool), usual[0], usual[1])
        return lengths

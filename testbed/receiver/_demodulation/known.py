"""What was sent, laid out for the pass that divides by it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.waveform import Frame

_SPARSE = 0.25  # chosen: a symbol with less of the mean power says too little about the channel


@dataclass(frozen=True)
class Known:
    """`conjugates` and `mix` span the band of `passes.py`, whose `columns` are the subcarriers."""

    columns: IntArray
    conjugates: ComplexArray  # (OFDM symbol, bin)
    mix: ComplexArray  # the weights of a symbol and the one before, whose difference is pure noise
    powers: RealArray | None  # (OFDM symbol, subcarrier), or None if all are 1
    halves: RealArray  # (2, OFDM symbol): the power in each half of the band
    compared: RealArray  # for each OFDM symbol, the subcarriers that the one before has too
    comparisons: RealArray  # for each subcarrier, the share of such symbols
    sparse: IntArray
    split: int  # the first bin of the band's upper half, which has half of the power
    halves_apart: float  # subcarriers between the two halves' centres of power
    impropriety: float  # |mean x²| over mean |x|² of the samples: 0 unless I and Q are related

    def spread(self, values: ComplexArray) -> ComplexArray:
        """From the subcarriers, on the last axis, to the band."""
        return _spread(values, self.columns, self.conjugates.shape[1])


def _spread(values: ComplexArray, columns: IntArray, width: int) -> ComplexArray:
    band, below = np.zeros((*values.shape[:-1], width), np.complex64), columns.size // 2
    band[..., columns[0] : columns[0] + below] = values[..., :below]
    band[..., columns[below] : columns[-1] + 1] = values[..., below:]
    return band


@lru_cache(maxsize=2)
def known_of(frame: Frame) -> Known:
    half = 4 * math.ceil(max(-frame.bins[0], frame.bins[-1] + 1) / 4)
    columns, symbols = frame.bins + half, frame.symbols.astype(np.complex64)
    powers, weights = frame.allocation.powers, frame.allocation.weights
    split, impropriety = half, 0.0
    if frame.waveform.grid is not None:
        symbols = symbols * frame.allocation.used
        split = 4 * round(columns[np.searchsorted(weights.cumsum(), weights.sum() / 2)] / 4)
        samples = frame.samples.astype(complex)
        impropriety = float(abs(samples @ samples) / np.vdot(samples, samples).real)
    sides = np.array([columns < split, columns >= split])
    halves = sides.astype(np.float32) @ powers.T
    centres = sides @ (weights * frame.bins) * inverse(sides @ weights)
    is_even = bool(abs(powers.min() - 1) < 1e-5 and abs(powers.max() - 1) < 1e-5)
    now = powers[:1] if is_even else powers
    before = np.roll(now, 1, axis=0)
    norm = np.sqrt(inverse(now * before * (now + before)))
    mix = _spread(np.stack([before * norm, now * norm], axis=1), columns, 2 * half)
    mix.imag = mix.real
    both = np.broadcast_to(norm > 0, powers.shape)
    return Known(
        columns,
        _spread(symbols.conj(), columns, 2 * half),
        mix,
        None if is_even else powers,
        halves,
        both.sum(axis=1),
        both.mean(axis=0),
        (halves < _SPARSE * halves.mean(axis=1, keepdims=True)).any(axis=0),
        split,
        float(centres[1] - centres[0]),
        impropriety,
    )


def inverse(values: RealArray) -> RealArray:
    out = np.zeros(values.shape, np.float32)
    return np.divide(1, values, out=out, where=values > 0)

"""Range profiles in single precision, for subcarriers of any spacing and order."""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise

import numpy as np

from testbed.model.axes import FINE_SEARCH, Axis
from testbed.support.arrays import ComplexArray, RealArray

_MATRIX_SUBCARRIERS = 64  # up to here a matrix product is as quick as an FFT
_OVERSAMPLING = 1.5  # in range: a peak between two points loses under 2 dB


def range_profiles(bins: ComplexArray, along: Axis) -> tuple[RealArray, ComplexArray]:
    """The ranges, and the matched filter at each, along the last axis."""
    import scipy.fft

    from testbed.support.fft import fft

    if along.rates.size == 1:
        return np.zeros(1), bins
    parts = FINE_SEARCH if along.has_high_sidelobes else _OVERSAMPLING
    count = scipy.fft.next_fast_len(round(parts * along.span / along.cell))
    ranges = np.arange(count) * along.span / count
    if along.slots is None or along.rates.size <= _MATRIX_SUBCARRIERS:
        return ranges + along.low, bins @ _matrix(
            along.rates.tobytes(), along.low, along.span, count
        )
    padded = np.zeros((*bins.shape[:-1], count), np.complex64)
    steps = np.diff(along.slots)
    edges = [0, *(np.flatnonzero(steps != steps[0]) + 1), along.slots.size]
    if abs(steps[0]) == 1 and len(edges) < 8:  # whole runs copy many times faster than an index
        for start, end in pairwise(edges):
            low = min(along.slots[start], along.slots[end - 1])
            padded[..., low : low + end - start] = bins[..., start:end][..., :: steps[0]]
    else:
        padded[..., along.slots] = bins
    return (ranges - along.low) % along.span + along.low, fft(padded, overwrite_x=True)


@lru_cache(maxsize=2)
def _matrix(rates: bytes, low: float, span: float, count: int) -> ComplexArray:
    return phasors(-np.outer(np.frombuffer(rates), low + np.arange(count) * span / count))


def phasors(phases: RealArray) -> ComplexArray:
    """`exp(1j * phases)` in single precision, where the sine and cosine are far quicker."""
    phases = phases.astype(np.float32, copy=False)
    values = np.empty(phases.shape, np.complex64)
    values.real, values.imag = np.cos(phases), np.sin(phases)
    return values


def power_of(values: ComplexArray) -> RealArray:
    return np.asarray(np.square(np.abs(values)))

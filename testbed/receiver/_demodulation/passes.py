"""The passes over every sample, in NumPy. Large captures take the same ones from `compiled.py`.

A band has the FFT's bins from -width / 2 to width / 2 - 1, and its width is a multiple of 8.
"""

from __future__ import annotations

import sys
from types import ModuleType
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from testbed.support.arrays import ComplexArray, IntArray, RealArray

# Loading numba takes half a second, which smaller captures would need over 100 frames to win back.
COMPILED_FROM_SAMPLES = 2**19
CHUNK_SAMPLES = 2**16  # chosen: of one channel at a time, so that temporaries stay in the cache


def passes_for(samples: ComplexArray) -> ModuleType:
    """The choice rests on the size alone, so that a replay rounds as the live run did."""
    if samples.size < COMPILED_FROM_SAMPLES:
        return sys.modules[__name__]
    from testbed.receiver._demodulation import compiled

    return compiled


def largest(bits: IntArray, width: int, out: IntArray) -> None:
    """The largest magnitude in each run of `width` floats. Both arrays are viewed as int32."""
    np.maximum.reduceat(bits & 0x7FFFFFFF, np.arange(0, bits.size, width), out=out)


def sum_up(
    samples: ComplexArray,
    starts: IntArray,
    size: int,
    within: ComplexArray,
    given: tuple[Any, ...],
    first: int,
    sums: tuple[ComplexArray, ...],
) -> None:
    """`transform` and `reduce` every channel's windows, which begin with average number `first`.

    `given` are `reduce`'s arguments from `known` to `split`. `sums` are the rest, for all
    channels and the whole frame.
    """
    last, z, probe, by_symbol, by_subcarrier = sums
    spectra, average = np.empty_like(given[0]), probe.shape[1] // z.shape[1]
    rows = slice(first * average, first * average + starts.size)
    block = slice(first, first + starts.size // average)
    for c, row in enumerate(samples):
        transform(row, starts, size, within, spectra)
        own = last[c], z[c, block], probe[c, rows], by_symbol[c, rows], by_subcarrier[c]
        reduce(spectra, *(given + own))


def transform(
    row: ComplexArray, starts: IntArray, size: int, within: ComplexArray, out: ComplexArray
) -> None:
    """The band of each window of `size` samples, times `within` unless that is empty."""
    bodies, half = sliding_window_view(row, size)[starts], out.shape[1] // 2
    if within.size:
        bodies *= within
    spectra = scipy.fft.fft(bodies, overwrite_x=True)
    out[:, :half], out[:, half:] = spectra[:, size - half :], spectra[:, :half]


def reduce(
    spectra: ComplexArray,
    known: ComplexArray,
    mix: ComplexArray,
    beam: ComplexArray,
    weights: ComplexArray,
    steps: ComplexArray,
    counted: RealArray,
    split: int,
    last: ComplexArray,
    z: ComplexArray,
    probe: ComplexArray,
    by_symbol: RealArray,
    by_subcarrier: ComplexArray,
) -> None:
    """Multiply one channel's `spectra` by `known`, and sum the products in three ways.

    `z` gains their weighted sum over each average, and `probe` gets their sum along `beam` over
    each side of `split`. The change from the symbol before, which `steps` turns and `mix` weighs,
    is summed in power both `by_symbol` and, where `counted`, `by_subcarrier`. That and `mix` treat
    real and imaginary parts each by itself. `last` carries the symbol before between calls.
    """
    width = known.shape[1]
    spectra *= known
    for half, part in enumerate((slice(split), slice(split, None))):
        probe[:, half] = spectra[:, part] @ beam[part]
    z += (weights.reshape(len(z), 1, -1) @ spectra.reshape(len(z), -1, width))[:, 0]

    before = np.empty_like(spectra)
    before[0] = last * steps[0]
    np.multiply(spectra[:-1], steps[1:, None], out=before[1:])
    last[:] = spectra[-1]
    now, change, scales = (each.view(np.float32) for each in (spectra, before, mix))
    scale = scales[0, 0] ** 2
    if len(mix) > 1 or (mix[:, 0] != mix[:, 1]).any():
        now *= scales[:, 0]
        change *= scales[:, 1]
        scale = np.ones_like(scale)
    change -= now
    change *= change
    by_symbol[:] = change @ scale
    by_subcarrier += (counted @ change * scale).view(np.complex64)


def sum_pairs(known: ComplexArray, weights: ComplexArray, out: ComplexArray) -> None:
    """Two weighted sums over each average, of each known symbol times its mirror about DC."""
    pairs = (known[:, 1:] * known[:, :0:-1]).reshape(len(out), len(known) // len(out), -1)
    out[..., 1:] += weights.reshape(len(out), -1, 2).swapaxes(1, 2) @ pairs

"""The passes of `passes.py` as compiled loops. What each does is said there.

SciPy's FFT cannot read windows in place or keep only the band, and with those copies it takes
over twice as long as the one here. Tests hold the two equal.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.support.fft_loops import APART, butterfly
from testbed.support.loops import loop, step
from testbed.support.quad import (
    backward,
    by_parts,
    evens,
    highs,
    load,
    lows,
    odds,
    prefetch,
    repeated,
    store,
    total,
)

# Chosen: after each call a thread queues for the interpreter's lock, so there must be few.
CHUNK_SAMPLES = 2**19
_CACHED_SAMPLES = 2**15  # chosen: of one channel at a time, so that its spectra stay in the cache


@loop
def largest(bits: IntArray, width: int, out: IntArray) -> None:
    # Without its sign bit a float sorts as an integer does, and NaN comes last.
    for part in range(out.size):
        lanes, most = bits[part * width : (part + 1) * width], np.int32(0)
        for i in range(lanes.size):
            most = max(most, np.int32(lanes[i] & 0x7FFFFFFF))
        out[part] = most


def sum_up(
    samples: ComplexArray,
    starts: IntArray,
    size: int,
    within: ComplexArray,
    given: tuple[Any, ...],
    first: int,
    sums: tuple[ComplexArray, ...],
) -> None:
    if size % 16 or starts.min() < 0 or starts.max() + size > samples.shape[1]:
        raise IndexError("A window lies outside the samples, or is not whole vectors.")
    _sum_up(samples, starts, within, *_twiddles(size), given, first, sums)


@lru_cache(maxsize=4)
def _twiddles(size: int) -> tuple[ComplexArray, ComplexArray]:
    turns = np.exp(-2j * np.pi * np.outer([1, 2, 3], np.arange(size // 4)) / size)
    roots = np.exp(-2j * np.pi * np.arange(size // 4) / (size // 4))
    return roots.astype(np.complex64), turns.astype(np.complex64)


@step
def _radix_4(
    x: ComplexArray,
    source: int,
    y: ComplexArray,
    target: int,
    stride: int,
    roots: ComplexArray,
    row: ComplexArray,
    ahead: int,
) -> None:
    """One pass of Stockham's FFT, on four interleaved sequences at once.

    It also fetches half a window of `row` from `ahead` on, which all at once would stall the core.
    """
    quarter, run = roots.size, 4 * stride
    for start in range(0, quarter, run):
        k = np.uint64(start // 4)
        w1, w2, w3 = repeated(roots[k]), repeated(roots[k + k]), repeated(roots[k + k + k])
        for q in range(0, run, 4):
            i, o = source + start + q, target + 4 * start + q
            a, b, c, d = butterfly(
                load(x, i), load(x, i + quarter), load(x, i + 2 * quarter), load(x, i + 3 * quarter)
            )
            prefetch(row, ahead + 2 * (start + q))
            store(y, o, a)
            store(y, o + run, b * w1)
            store(y, o + 2 * run, c * w2)
            store(y, o + 3 * run, d * w3)


@step
def _last_radix(work: ComplexArray, x: int, y: int, stride: int, roots: ComplexArray) -> None:
    """The pass for whatever factor of the length the fours have left."""
    radix, run = roots.size // stride, 4 * stride
    if radix == 2:
        for q in range(0, run, 4):
            a, b = load(work, x + q), load(work, x + q + run)
            store(work, y + q, a + b)
            store(work, y + q + run, a - b)
    else:
        for k in range(radix):
            for q in range(0, run, 4):
                store(work, y + k * run + q, load(work, x + q))
            for j in range(1, radix):
                w = repeated(roots[j * k % radix * stride])
                for q in range(0, run, 4):
                    o = y + k * run + q
                    store(work, o, load(work, o) + load(work, x + j * run + q) * w)


@step
def _across(work: ComplexArray, x: int, y: int, turns: ComplexArray) -> None:
    """Join the four sequences' spectra into one, in its natural order."""
    quarter = turns.shape[1]
    for k in range(0, quarter, 4):
        i = x + 4 * k
        a, b, c, d = load(work, i), load(work, i + 4), load(work, i + 8), load(work, i + 12)
        a, b, c, d = evens(a, b), odds(a, b), evens(c, d), odds(c, d)
        a, b, c, d = butterfly(
            lows(a, c),
            lows(b, d) * load(turns, k),
            highs(a, c) * load(turns, k + quarter),
            highs(b, d) * load(turns, k + 2 * quarter),
        )
        store(work, y + k, a)
        store(work, y + k + quarter, b)
        store(work, y + k + 2 * quarter, c)
        store(work, y + k + 3 * quarter, d)


@loop
def _transform(
    row: ComplexArray,
    starts: IntArray,
    within: ComplexArray,
    roots: ComplexArray,
    turns: ComplexArray,
    out: ComplexArray,
) -> None:
    size, width = 4 * roots.size, out.shape[1]
    work = np.empty(2 * size + APART, np.complex64)
    for m in range(starts.size):
        x, y, ahead = 0, size + APART, starts[min(m + 1, starts.size - 1)]
        if within.size:
            for n in range(0, size, 4):
                store(work, y + n, load(row, starts[m] + n) * load(within, n))
            _radix_4(work, y, work, x, 1, roots, row, ahead)
        else:
            _radix_4(row, starts[m], work, x, 1, roots, row, ahead)
        stride = 4
        while roots.size % (4 * stride) == 0:
            _radix_4(work, x, work, y, stride, roots, row, ahead + size // 2)
            x, y, stride = y, x, 4 * stride
        if stride < roots.size:
            _last_radix(work, x, y, stride, roots)
            x, y = y, x
        _across(work, x, y, turns)
        for k in range(0, width // 2, 4):
            store(out, m * width + k, load(work, y + size - width // 2 + k))
            store(out, m * width + width // 2 + k, load(work, y + k))


@loop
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
    count, width = spectra.shape
    average, zero = count // len(z), repeated(0j)
    for m in range(count):
        row, block, mixed = m * width, m // average * width, m % len(mix) * 2 * width
        weight, turn, share = (
            repeated(weights[m]),
            repeated(steps[m]),
            repeated(counted[m] * (1 + 1j)),
        )
        energy = zero
        for half in range(2):
            along = zero
            for k in range(half * split, width if half else split, 4):
                now = load(spectra, row + k) * load(known, row + k)
                along = along + now * load(beam, k)
                store(z, block + k, load(z, block + k) + now * weight)
                before = by_parts(load(last, k) * turn, load(mix, mixed + width + k))
                change = by_parts(now, load(mix, mixed + k)) - before
                squares = by_parts(change, change)
                energy = energy + squares
                store(by_subcarrier, k, load(by_subcarrier, k) + by_parts(squares, share))
                store(last, k, now)
            probe[m, half] = total(along)
        parts = total(energy)
        by_symbol[m] = parts.real + parts.imag


@loop
def _sum_up(
    samples: ComplexArray,
    starts: IntArray,
    within: ComplexArray,
    roots: ComplexArray,
    turns: ComplexArray,
    given: tuple[Any, ...],
    first: int,
    sums: tuple[ComplexArray, ...],
) -> None:
    known, mix, beam, weights, steps, counted, split = given
    last, z, probe, by_symbol, by_subcarrier = sums
    average = probe.shape[1] // z.shape[1]
    at_once = average * max(1, _CACHED_SAMPLES // (4 * roots.size * average))
    buffer = np.empty((at_once, beam.size), np.complex64)
    for a in range(0, starts.size, at_once):
        b = min(a + at_once, starts.size)
        spectra, mixed = buffer[: b - a], mix if len(mix) == 1 else mix[a:b]
        rows = slice(first * average + a, first * average + b)
        block = slice(first + a // average, first + b // average)
        common = (spectra, known[a:b], mixed, beam, weights[a:b], steps[a:b], counted[a:b], split)
        for c in range(len(samples)):
            _transform(samples[c], starts[a:b], within, roots, turns, spectra)
            own = (last[c], z[c][block], probe[c][rows], by_symbol[c][rows], by_subcarrier[c])
            reduce(*(common + own))


@loop
def sum_pairs(known: ComplexArray, weights: ComplexArray, out: ComplexArray) -> None:
    count, width = known.shape
    average = count // len(out)
    for m in range(count):
        row, block = m * width, m // average * 2 * width
        first, second = repeated(weights[m, 0]), repeated(weights[m, 1])
        for k in range(4, width, 4):
            pair = load(known, row + k) * backward(load(known, row + width - k - 3))
            store(out, block + k, load(out, block + k) + pair * first)
            store(out, block + width + k, load(out, block + width + k) + pair * second)
        for k in range(1, 4):
            one = known[m, k] * known[m, width - k]
            out[m // average, 0, k] += one * weights[m, 0]
            out[m // average, 1, k] += one * weights[m, 1]

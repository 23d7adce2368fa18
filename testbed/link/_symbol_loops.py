"""The compiled loops between codewords, modulation symbols and spectra.

`places[n]` is where the n-th bit on the air lies in the codewords, and `scrambling[n]` flips it.
"""

from __future__ import annotations

import numpy as np

from testbed.link._ldpc_loops import LLR_STEPS, MAX_LLR
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.support.loops import finite_loop, loop


@loop
def modulate(
    words: IntArray, places: IntArray, scrambling: IntArray, points: ComplexArray, out: ComplexArray
) -> None:
    """`points` is the constellation, in the order of its bits read as a number."""
    order, n = places.size // out.size, 0
    for symbol in range(out.size):
        number = 0
        for _ in range(order):
            number = 2 * number + (words[places[n]] ^ scrambling[n])
            n += 1
        out[symbol] = points[number]


@finite_loop
def demodulate(
    parts: RealArray, snr: RealArray, places: IntArray, scrambling: IntArray, soft: IntArray
) -> None:
    """Add each bit's max-log likelihood ratio to `soft`. `parts` is each symbol's I and Q in turn.

    With the levels at odd numbers and `a` the nearest to y ≥ 0, the sign bit's ratio is
    ((y + 1)² − (y − a)²) / σ². Folding y about the middle of its side gives the next bit's.
    """
    depth, count = places.size // parts.size, parts.size
    power = np.float32(2 * (4**depth - 1) / 3)
    one, two, limit = np.float32(1), np.float32(2), np.float32(MAX_LLR // 2)
    folded, scales = parts * np.sqrt(power), np.empty(count, np.float32)
    for symbol in range(snr.size):
        scales[2 * symbol] = scales[2 * symbol + 1] = snr[symbol] * (np.float32(LLR_STEPS) / power)
    ratios = np.empty((depth, count), np.int16)
    for bit in range(depth):
        middle, row = np.float32(1 << (depth - 1 - bit)), ratios[bit]
        for i in range(count):
            y = abs(folded[i])
            nearest = min(two * np.floor(y / two) + one, two * middle - one)
            ratio = np.rint(min((nearest + one) * (two * y + one - nearest) * scales[i], limit))
            row[i] = np.int16(-ratio if folded[i] < 0 else ratio)
            folded[i] = middle - y
    n = 0
    for symbol in range(snr.size):
        for bit in range(depth):
            for part in range(2):
                value = ratios[bit, 2 * symbol + part] * (1 - 2 * np.int64(scrambling[n]))
                soft[places[n]] = min(max(soft[places[n]] + value, -MAX_LLR), MAX_LLR)
                n += 1


@finite_loop
def decide(parts: RealArray, depth: int, out: RealArray) -> None:
    """The nearest level to each I or Q, for `depth` bits in each."""
    scale = np.float32(np.sqrt(2 * (4**depth - 1) / 3))
    one, two, top = np.float32(1), np.float32(2), np.float32(2**depth - 1)
    for i in range(parts.size):
        out[i] = min(max(two * np.floor(parts[i] * scale / two) + one, -top), top) / scale


@finite_loop
def take_turned(
    spectra: ComplexArray,
    first: int,
    step: int,
    cycles: RealArray,
    slopes: RealArray,
    out: ComplexArray,
) -> None:
    """Every `step`-th bin from the signed `first`, times exp(2πj · (cycles + slope · bin)).

    `spectra` and `out` have shape (symbol, bin), and the other two one entry a symbol.
    """
    count, run = out.shape[1], 16
    below = -first // step
    near, turns = np.empty(run, np.complex64), np.empty(count + run, np.complex64)
    for symbol in range(len(out)):
        each, power = np.exp(2j * np.pi * slopes[symbol] * step), 1 + 0j
        for i in range(run):
            near[i] = power
            power *= each
        far = np.exp(2j * np.pi * (cycles[symbol] + slopes[symbol] * first))
        for begin in range(0, count, run):
            part, factor = turns[begin : begin + run], np.complex64(far)
            for i in range(run):
                part[i] = near[i] * factor
            far *= power
        low, high, row = spectra[symbol, first:], spectra[symbol], out[symbol]
        for i in range(below):
            row[i] = low[np.uint64(i * step)] * turns[i]
        for i in range(count - below):
            row[np.uint64(below + i)] = high[np.uint64(i * step)] * turns[np.uint64(below + i)]


@finite_loop
def combine(
    heard: ComplexArray,
    weights: ComplexArray,
    shapes: ComplexArray,
    scales: RealArray,
    symbols: ComplexArray,
    snr: RealArray,
    powers: RealArray,
) -> None:
    """Maximum-ratio combining of `heard[channel, symbol]`, each channel times its scale.

    The channel is `weights[channel, symbol] @ shapes`. `powers` gets each symbol's, over the noise.
    """
    count = shapes.shape[1]
    gains = np.empty(count, np.complex64)
    for symbol in range(heard.shape[1]):
        total, level = symbols[symbol], snr[symbol]
        total[:], level[:] = 0, 1e-12
        for channel in range(len(heard)):
            gains[:] = 0
            for path in range(len(shapes)):
                weight, shape = weights[channel, symbol, path], shapes[path]
                for i in range(count):
                    gains[i] += weight * shape[i]
            row, scale = heard[channel, symbol], scales[channel]
            for i in range(count):
                matched = gains[i].conjugate() * row[i]
                total[i] += np.complex64(complex(matched.real * scale, matched.imag * scale))
                level[i] += gains[i].real ** 2 + gains[i].imag ** 2
        power = np.float32(0)
        for i in range(count):
            inverse = np.float32(1) / level[i]
            power += (total[i].real ** 2 + total[i].imag ** 2) * inverse
            total[i] = complex(total[i].real * inverse, total[i].imag * inverse)
        powers[symbol] = power


@finite_loop
def remove_common_phase(
    symbols: ComplexArray, snr: RealArray, depth: int, is_data: IntArray
) -> None:
    """Phase noise turns each OFDM symbol as a whole, which its nearest points show. In place."""
    nearest = np.empty(symbols.shape[1], np.complex64)
    for symbol in np.flatnonzero(is_data):
        row, level = symbols[symbol], snr[symbol]
        decide(row.view(np.float32), depth, nearest.view(np.float32))
        along = across = np.float32(0)
        for i in range(row.size):
            product = row[i] * nearest[i].conjugate()
            along += level[i] * product.real
            across += level[i] * product.imag
        turn = np.complex64(np.exp(-1j * np.arctan2(across, along)))
        for i in range(row.size):
            row[i] *= turn

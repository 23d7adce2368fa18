"""Steps of `spectrum.py` and `half_bins.py` as single passes."""

from __future__ import annotations

from typing import Any

import numpy as np

from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.support.loops import fast_loop, step
from testbed.support.quad import by_parts, load, repeated, store, times_j

_RUN = 256  # bins of each antenna at a time; chosen to stay in the nearest cache


# Fresh pages would cost a search as much as its sums. Once glibc has freed a block, here of 16 MB,
# it keeps twice that much for reuse.
np.empty(2**24, np.uint8)


@fast_loop
def multiply(
    matrix: ComplexArray, values: ComplexArray, out: ComplexArray, magnitudes: RealArray
) -> None:
    """`matrix @ values` for a stack, and its magnitudes if they are given any room.

    BLAS is slow with so small a matrix, and cannot skip the zeros at the ends of its rows.
    Nor does it see that a row is another's conjugate, as mirrored beams are, and comes for free.
    """
    (planes, terms, size), rows, zero = values.shape, len(matrix), repeated(0j)
    real, imag = np.empty(matrix.shape, np.complex64), np.empty(matrix.shape, np.complex64)
    lows, highs = np.full(rows, terms), np.full(rows, 0)
    for row in range(rows):
        for term in range(terms):
            weight = matrix[row, term]
            real[row, term], imag[row, term] = weight.real * (1 + 1j), weight.imag * (1 + 1j)
            if weight != 0:
                lows[row], highs[row] = min(lows[row], term), term + 1
    twins, lanes = _conjugate_rows(matrix), out.view(np.float32)
    for plane in range(planes):
        for first in range(0, size, _RUN):
            end = min(first + _RUN, size)
            whole = end - (end - first) % 16
            for row in range(rows):
                twin = twins[row]
                for at in range(first, whole if twin >= row else first, 16):
                    a = b = c = d = e = f = g = h = zero
                    for term in range(lows[row], highs[row]):
                        x = repeated(real[row, np.uint64(term)])
                        y = repeated(imag[row, np.uint64(term)])
                        i = (plane * terms + term) * size + at
                        p, q = load(values, i), load(values, i + 4)
                        a, b = a + by_parts(p, x), b + by_parts(p, y)
                        c, d = c + by_parts(q, x), d + by_parts(q, y)
                        p, q = load(values, i + 8), load(values, i + 12)
                        e, f = e + by_parts(p, x), f + by_parts(p, y)
                        g, h = g + by_parts(q, x), h + by_parts(q, y)
                    b, d, f, h = times_j(b), times_j(d), times_j(f), times_j(h)
                    _store_four(out, (plane * rows + row) * size + at, a + b, c + d, e + f, g + h)
                    if twin > row:
                        o = (plane * rows + twin) * size + at
                        _store_four(out, o, a - b, c - d, e - f, g - h)
                for at in range(whole, end):
                    out[plane, row, at] = 0
                    for term in range(lows[row], highs[row]):
                        out[plane, row, at] += matrix[row, term] * values[plane, term, at]
                if magnitudes.size:
                    sizes = magnitudes[plane, row, first:end]
                    sizes_of(lanes[plane, row, 2 * first : 2 * end], sizes)


@step
def _store_four(out: ComplexArray, at: int, a: Any, b: Any, c: Any, d: Any) -> None:
    store(out, at, a)
    store(out, at + 4, b)
    store(out, at + 8, c)
    store(out, at + 12, d)


@fast_loop
def _conjugate_rows(matrix: ComplexArray) -> IntArray:
    """For each row the one that mirrors it about the middle beam, or else the row itself."""
    twins, middle = np.arange(len(matrix)), len(matrix) // 2
    for row in range(2 * middle + 1 - len(matrix), middle):
        other, is_twin = 2 * middle - row, True
        for term in range(matrix.shape[1]):
            apart = matrix[row, term] - matrix[other, term].conjugate()
            is_twin &= abs(apart.real) + abs(apart.imag) <= 2e-7 * abs(matrix[row, term])
        if is_twin:
            twins[row], twins[other] = other, row
    return twins


@fast_loop
def sizes_of(lanes: RealArray, out: RealArray) -> None:
    """`np.abs`, without its care for overflow, which a scaled cube does not need."""
    for at in range(len(out)):
        out[at] = np.sqrt(lanes[2 * at] * lanes[2 * at] + lanes[2 * at + 1] * lanes[2 * at + 1])


@fast_loop
def boxes_above(
    lanes: RealArray, columns: int, least: np.float32, scale: float, found: IntArray
) -> int:
    """Fill `found` with the flat indices of the boxes whose energy passes `least`, either plain
    or differenced along the antennas and times `scale`, and return their number.

    `lanes` has shape (antenna, bins · 2): each plane's real and imaginary parts in turn.
    """
    antennas, size = lanes.shape[0], lanes.shape[1] // 2
    plain, differenced = np.empty(size + columns, np.float32), np.empty(size + columns, np.float32)
    loudest, count, weight = np.empty(size, np.float32), 0, np.float32(scale)
    for antenna in range(antennas):
        one, other = lanes[antenna], lanes[(antenna + 1) % antennas]
        for at in range(size):
            real, imaginary = one[2 * at], one[2 * at + 1]
            plain[at] = real * real + imaginary * imaginary
            real, imaginary = real - other[2 * at], imaginary - other[2 * at + 1]
            differenced[at] = weight * (real * real + imaginary * imaginary)
        for at in range(columns):
            plain[size + at], differenced[size + at] = plain[at], differenced[at]
        a, b = plain[columns:], differenced[columns:]
        for at in range(size - 1):
            loudest[at] = max(
                plain[at] + plain[at + 1] + a[at] + a[at + 1],
                differenced[at] + differenced[at + 1] + b[at] + b[at + 1],
            )
        for first in range(0, size, columns):
            last = first + columns - 1  # its box wraps round to the row's start
            loudest[last] = max(
                plain[last] + plain[first] + a[last] + a[first],
                differenced[last] + differenced[first] + b[last] + b[first],
            )
            row, loud = loudest[first : last + 1], False
            for at in range(columns):
                loud |= row[at] > least
            for at in range(columns if loud else 0):
                if row[at] > least:
                    found[count] = antenna * size + first + at
                    count += 1
    return count

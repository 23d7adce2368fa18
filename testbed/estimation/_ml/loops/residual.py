"""`Problem.residual`, with no model the size of the cube."""

from __future__ import annotations

from typing import Any

import numpy as np

from testbed.estimation._ml.loops.products import overlaps_of, vectors_of
from testbed.model.manifold import Lookup
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.loops import fast_loop, loop, step
from testbed.support.quad import backward, by_parts, load, repeated, store, times_j


@fast_loop
def subtracted(
    z: ComplexArray,
    is_symmetric: bool,
    theta: RealArray,
    amplitudes: ComplexArray,
    lookup: Lookup,
    remove_static: bool,
    signature: ComplexArray,
) -> ComplexArray:
    """`z` less the echoes. It has at least 16 symbols; the rest is as for `inner_products`."""
    antennas, subcarriers, symbols = z.shape
    count, time = len(theta), antennas + subcarriers
    real, imag = vectors_of(theta, lookup[0], lookup[1], lookup[2])
    overlaps = overlaps_of(real, imag, lookup[3], signature)
    along = np.empty((subcarriers, count), np.complex128)
    end = (symbols + 1) // 2 if is_symmetric else symbols
    over = np.empty(((end + 7) // 8, count, 2, 8), np.complex64)  # as `_subtract` will read it
    for a in range(count):
        for k in range(subcarriers):
            along[k, a] = complex(real[a, antennas + k], imag[a, antennas + k]) * amplitudes[a]
        for p in range(len(signature)):
            overlaps[p, 0, a] *= amplitudes[a]
        mean = 0j
        for t in range(time, time + symbols * remove_static):
            mean += complex(real[a, t], imag[a, t]) / symbols
        for tile in range(len(over)):
            for t in range(8):
                s = np.uint64(time + min(8 * tile, end - 8) + t)
                x, y = real[a, s] - mean.real, imag[a, s] - mean.imag
                over[tile, a, 0, t], over[tile, a, 1, t] = complex(x, x), complex(y, y)
    out, weights = np.empty_like(z), np.empty((subcarriers, count), np.complex64)
    across, row = np.empty(count, np.complex128), np.empty(count, np.complex128)
    for m in range(antennas):
        for a in range(count):
            across[a] = complex(real[a, m], imag[a, m])
        for k in range(subcarriers):
            for a in range(count):
                row[a] = across[a] * along[k, a]
            for p in range(len(signature)):
                for a in range(count):
                    row[a] -= signature[p, m, k] * overlaps[p, 0, a]
            for a in range(count):
                weights[k, a] = row[a]
        _subtract(z[m], weights, over, end, out[m])
    return out


@loop
def _subtract(
    z: ComplexArray, weights: ComplexArray, over: ComplexArray, end: int, out: ComplexArray
) -> None:
    """`z - weights @ over`, in tiles of two rows by eight symbols. The last tiles may overlap.

    If they `end` half way, the rest is their mirror image, where a vector is its own conjugate.
    """
    (rows, symbols), count, zero = z.shape, weights.shape[1], repeated(0j)
    for k in range(0, rows, 2):
        for tile in range(len(over)):
            t, other = min(8 * tile, end - 8), min(k + 1, rows - 1)
            a = b = c = d = e = f = g = h = zero
            for n in range(count):
                x, y = repeated(weights[k, n]), repeated(weights[np.uint64(other), n])
                i = 16 * (tile * count + n)
                p, q = load(over, i), load(over, i + 8)
                a, b, e, f = (
                    a + by_parts(x, p),
                    b + by_parts(x, q),
                    e + by_parts(y, p),
                    f + by_parts(y, q),
                )
                p, q = load(over, i + 4), load(over, i + 12)
                c, d, g, h = (
                    c + by_parts(x, p),
                    d + by_parts(x, q),
                    g + by_parts(y, p),
                    h + by_parts(y, q),
                )
            i, j = k * symbols + t, other * symbols + t
            b, d, f, h = times_j(b), times_j(d), times_j(f), times_j(h)
            _less(z, i, a + b, c + d, out)
            _less(z, j, e + f, g + h, out)
            if end < symbols:
                mirror = symbols - 8 - 2 * t
                _less(z, i + mirror, backward(c - d), backward(a - b), out)
                _less(z, j + mirror, backward(g - h), backward(e - f), out)


@step
def _less(z: ComplexArray, at: int, first: Any, second: Any, out: ComplexArray) -> None:
    store(out, at, load(z, at) - first)
    store(out, at + 4, load(z, at + 4) - second)

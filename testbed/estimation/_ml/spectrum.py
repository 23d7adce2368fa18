"""The matched filter on a grid of places, by FFT, for axes of any spacing and order."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from testbed.errors import InputError
from testbed.model.axes import FINE_SEARCH
from testbed.model.manifold import Manifold
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.support.fft import fast_length, fft
from testbed.support.limits import MAX_CUBE_SAMPLES

_SHORT = 12  # samples; chosen: a shorter axis is oversampled faster by a matrix
_SMALL_CUBE = 2**13  # chosen: a smaller one is cheap to oversample on every axis
_MAX_MATRIX = 2**19  # entries, or 4 MB; chosen
COMPILED_FROM = 2**17  # bins; chosen: a smaller cube is not worth loading the compiler for


@dataclass(frozen=True, eq=False)
class Bins:
    """The places on one axis at which the spectrum is taken: bin `k` is at `first + k · step`.

    A `coarse` axis has about one bin a cell, and the others at least two. `sidelobes` is the level
    that a peak's sidelobes may keep however far away.
    """

    count: int
    first: float = 0.0
    step: float = 0.0
    periodic: bool = True
    coarse: bool = False
    sidelobes: float = 1.0
    matrix: ComplexArray | None = None
    slots: IntArray | None = None
    length: int = 0  # of the FFT
    shift: ComplexArray | None = None  # moves `first` to bin zero
    between: float = 1.0  # the noise gain of the difference of two neighbours


@lru_cache(maxsize=16)
def bins_of(manifold: Manifold) -> tuple[Bins, ...]:
    bins = tuple(_bins(manifold, index) for index in range(3))
    if math.prod(max(axis.count, axis.length) for axis in bins) > 4 * MAX_CUBE_SAMPLES:
        size = " x ".join(str(axis.count) for axis in bins)
        raise InputError(
            f"The axes are so sparse that a search needs {size} points. "
            "Drop the samples that lie far from the rest, or give start and n_targets."
        )
    return bins


def _bins(manifold: Manifold, index: int) -> Bins:
    axis, scale = manifold.axes[index], float(manifold.scales[index])
    size, slots = axis.rates.size, axis.slots
    if size == 1:
        return Bins(1)
    cells, span = axis.span / axis.cell, axis.span * scale
    missing = 1.0 if slots is None else (int(slots.max()) + 1) / size - 1
    sidelobes = missing if missing < 0.15 else 1.0
    small = math.prod(manifold.grid.shape) < _SMALL_CUBE
    coarse = size >= _SHORT and sidelobes < 1 and not small
    # A sparse array has lobes nearly as high as the main one, which a rough grid would confuse.
    count = max(4, round(cells * (4 if size < _SHORT and (sidelobes == 1 or small) else 2)))
    if size >= _SHORT and missing > 0.15 and axis.has_high_sidelobes:
        count = round(FINE_SEARCH * cells)  # so has a band with a wide gap in it

    if not coarse and (size < _SHORT or slots is None) and count * size <= _MAX_MATRIX:
        periodic = slots is not None
        first, step = axis.low * scale, span / count
        if not periodic:  # a peak at either end needs a bin on both sides
            first, count = first - step, count + 3
        phases = np.outer(first + step * np.arange(count), manifold.rates[index])
        matrix = np.exp(-1j * phases).astype(np.complex64)
        return Bins(count, first, step, periodic, sidelobes=sidelobes, matrix=matrix)
    if slots is None:
        # Samples go to the nearest point of a lattice four times finer than the span needs.
        rates, first = manifold.rates[index], axis.low * scale
        slots = np.rint((rates - rates.min()) * 4 * span / (2 * math.pi)).astype(np.intp)
        length = scipy.fft.next_fast_len(2 * int(slots.max()) + 2)
        shift = np.exp(-1j * rates * first).astype(np.complex64)
        step = 4 * span / length
        return Bins(length // 4 + 1, first, step, False, slots=slots, length=length, shift=shift)

    sign = 1 if slots[-1] > slots[0] else -1
    slots = slots if sign > 0 else slots.max() - slots
    count = fast_length(int(slots.max()) + 1 if coarse else count)
    between = math.sqrt(np.mean(4 * np.sin(np.pi * slots / count) ** 2))
    order = None if np.array_equal(slots, np.arange(size)) else slots
    step = sign * span / count
    return Bins(count, 0.0, step, True, coarse, sidelobes, None, order, count, None, between)


def with_magnitudes(
    z: ComplexArray, bins: tuple[Bins, ...], compiled: bool
) -> tuple[ComplexArray, RealArray]:
    """`transform` and its magnitudes. `compiled` allows loops that take half a second to load."""
    if not compiled:
        spectrum = transform(z, bins)
        return spectrum, np.abs(spectrum)
    from testbed.estimation._ml.loops.search import multiply, sizes_of

    matrix = bins[0].matrix
    planes = transform(z, bins if matrix is None else (Bins(len(z)), *bins[1:]), compiled)
    magnitudes = np.empty((bins[0].count, *planes.shape[1:]), np.float32)
    if matrix is None:
        sizes_of(planes.reshape(-1).view(np.float32), magnitudes.reshape(-1))
        return planes, magnitudes
    spectrum = np.empty(magnitudes.shape, np.complex64)
    multiply(matrix, *(each.reshape(1, len(each), -1) for each in (planes, spectrum, magnitudes)))
    return spectrum, magnitudes


def transform(z: ComplexArray, bins: tuple[Bins, ...], compiled: bool = False) -> ComplexArray:
    """The inner product of `z` with the steering vector of every bin, up to a phase."""
    spectrum, forward = z.astype(np.complex64, copy=False), fft if compiled else scipy.fft.fft
    pairs = zip(bins, z.shape, strict=True)
    if not compiled and all(axis.slots is None and axis.length == size for axis, size in pairs):
        whole: ComplexArray = scipy.fft.fftn(spectrum, overwrite_x=spectrum is not z)
        return whole
    for index, axis in enumerate(bins):
        if axis.slots is not None:  # first, so that every FFT can work in this copy
            spectrum = _scattered(spectrum, axis, axis.slots, index)
    for index in (2, 1, 0):
        axis = bins[index]
        if axis.matrix is not None:
            spectrum = multiplied(spectrum, axis.matrix, index, compiled)
        elif axis.length:
            spectrum = forward(spectrum, axis.length, index, overwrite_x=spectrum is not z)
            spectrum = spectrum[(slice(None),) * index + (slice(axis.count),)]
    return np.ascontiguousarray(spectrum)


def multiplied(z: ComplexArray, matrix: ComplexArray, index: int, compiled: bool) -> ComplexArray:
    """`matrix` times one axis of `z`. Both are in single precision if this is `compiled`."""
    result: ComplexArray
    if index == 0:
        result = (matrix @ z.reshape(len(z), -1)).reshape(-1, *z.shape[1:])
    elif index == 1 and compiled:
        from testbed.estimation._ml.loops.search import multiply

        result = np.empty((len(z), len(matrix), z.shape[2]), np.complex64)
        multiply(matrix, np.ascontiguousarray(z), result, np.empty((0, 0, 0), np.float32))
    else:
        result = matrix @ z if index == 1 else z @ matrix.T
    return result


def _scattered(z: ComplexArray, axis: Bins, slots: IntArray, index: int) -> ComplexArray:
    lattice = np.zeros((*z.shape[:index], axis.length, *z.shape[index + 1 :]), z.dtype)
    if axis.shift is None:
        lattice[(slice(None),) * index + (slots,)] = z
    else:
        np.add.at(
            lattice.swapaxes(index, 0), slots, z.swapaxes(index, 0) * axis.shift[:, None, None]
        )
    return lattice

"""The smoothed covariance Σ b·bᴴ, never formed: its product with a vector is two correlations.

The first gives bᴴ·vector at each place of the window, and the second sums the snapshots with
those weights. Fresh memory costs as much as the arithmetic, so all products share one buffer.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft

from testbed._arrays import ComplexArray


def covariance_trace(z: ComplexArray, window: tuple[int, ...]) -> float:
    """Each sample's energy, times the number of windows that hold it."""
    real = z.real.dtype
    across, along, over = (
        np.convolve(np.ones(size, real), np.ones(n - size + 1, real))
        for size, n in zip(window, z.shape, strict=True)
    )
    return float(np.square(z.view(real)) @ over.repeat(2) @ along.astype(float) @ across)


class SmoothedCovariance:
    """Both correlations by FFT, on every axis that the window spans. For one thread's use."""

    def __init__(self, z: ComplexArray, window: tuple[int, ...]) -> None:
        self._window = window
        self._axes = [axis for axis, size in enumerate(window) if size > 1]
        self._others = tuple(axis for axis, size in enumerate(window) if size == 1)
        self._places = [(axis, z.shape[axis] - window[axis] + 1) for axis in self._axes]
        self._lengths = [scipy.fft.next_fast_len(z.shape[axis]) for axis in self._axes]
        padded = np.array(z.shape)
        padded[self._axes] = self._lengths
        self._spectrum, self._work = np.empty((2, *padded), z.dtype)
        if self._spectrum.shape != z.shape:
            self._spectrum[...] = 0
        self._spectrum[tuple(map(slice, z.shape))] = z
        for axis in self._axes:
            _in_place(scipy.fft.fft, self._spectrum, axis)

    def times(self, columns: ComplexArray) -> ComplexArray:
        return np.column_stack([self._times(c) for c in columns.T.astype(self._work.dtype)])

    def _times(self, vector: ComplexArray) -> ComplexArray:
        kernel = vector.reshape(self._window)
        for axis, length in zip(self._axes[::-1], self._lengths[::-1], strict=True):
            kernel = scipy.fft.fft(kernel, length, axis)
        work = np.multiply(self._spectrum, np.conjugate(kernel, out=kernel), out=self._work)
        _keep_places(work, self._places)
        np.multiply(self._spectrum, np.conjugate(work, out=work), out=work)
        summed = work.sum(axis=self._others, keepdims=True) if self._others else work
        for axis in self._axes:
            summed = scipy.fft.ifft(summed, axis=axis, overwrite_x=True)
            summed = summed[_along(axis, slice(self._window[axis]))]
        product: ComplexArray = summed.flatten()
        return product


def _keep_places(spectrum: ComplexArray, places: Sequence[tuple[int, int]]) -> None:
    """In a correlation's spectrum, keep so many places on each axis: later ones wrap round."""
    if places:
        axis, count = places[0]
        _in_place(scipy.fft.ifft, spectrum, axis)
        spectrum[_along(axis, slice(count, None))] = 0
        _keep_places(spectrum[_along(axis, slice(count))], places[1:])
        _in_place(scipy.fft.fft, spectrum, axis)


def _in_place(transform: Callable[..., ComplexArray], values: ComplexArray, axis: int) -> None:
    result = transform(values, axis=axis, overwrite_x=True)
    if not np.may_share_memory(result, values):  # SciPy may overwrite, but need not
        values[...] = result


def _along(axis: int, part: slice) -> tuple[slice, ...]:
    return (slice(None),) * axis + (part,)

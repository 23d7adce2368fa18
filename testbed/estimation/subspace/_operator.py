"""The smoothed covariance as an operator: its product with a vector is two correlations."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.linalg

from testbed._arrays import ComplexArray

_SHORT = 48  # up to this many antennas, a DFT matrix beats the FFT


class SmoothedCovariance:
    """Σ b·bᴴ over every place of `window` in `z`, never formed. One thread may use it at a time."""

    def __init__(self, z: ComplexArray, window: tuple[int, ...]) -> None:
        self.window = window
        self.places = tuple(n - size + 1 for n, size in zip(z.shape, window, strict=True))
        self.axes = [axis for axis, size in enumerate(window) if size > 1]
        self.others = tuple(axis for axis, size in enumerate(window) if size == 1)
        self._short = window[0] > 1 and len(z) <= _SHORT
        self._lengths = [
            len(z) if axis == 0 and self._short else scipy.fft.next_fast_len(z.shape[axis])
            for axis in self.axes
        ]
        self.spectrum = scipy.fft.fftn(z, self._lengths, self.axes)

        # Fresh memory costs as much as the arithmetic, so all products share these.
        self._work = np.empty(self.spectrum.shape, z.dtype)
        if self._short:
            self._rows = np.empty((self.places[0], self._work[0].size), z.dtype)
            self._forward = scipy.linalg.dft(len(z))[:, : self.places[0]].astype(z.dtype)
            self._inverse = self._forward.conj().T / len(z)
        self.trace = self._trace(z)

    def times(self, vector: ComplexArray) -> ComplexArray:
        """Σ b·(bᴴ·vector)."""
        kernel = scipy.fft.fftn(vector.reshape(self.window), self._lengths[::-1], self.axes[::-1])
        work = np.multiply(self.spectrum, kernel.conj(), out=self._work)
        self._keep_places(work)
        np.multiply(self.spectrum, np.conjugate(work, out=work), out=work)
        summed = work.sum(axis=self.others, keepdims=True) if self.others else work
        for axis in self.axes:
            summed = scipy.fft.ifft(summed, axis=axis, overwrite_x=True)
            summed = summed[_along(axis, slice(self.window[axis]))]
        return summed.flatten()

    def _keep_places(self, spectrum: ComplexArray) -> None:
        """Zero, in a correlation's spectrum, the places where the window would wrap round."""
        if not self._short:
            self._crop(spectrum, self.axes)
            return
        flat = spectrum.reshape(len(spectrum), -1)
        rows = np.matmul(self._inverse, flat, out=self._rows)
        self._crop(rows.reshape(-1, *spectrum.shape[1:]), self.axes[1:])
        np.matmul(self._forward, rows, out=flat)

    def _crop(self, spectrum: ComplexArray, axes: list[int]) -> None:
        if not axes:
            return
        axis, places = axes[0], self.places[axes[0]]
        _in_place(scipy.fft.ifft, spectrum, axis)
        spectrum[_along(axis, slice(places, None))] = 0
        self._crop(spectrum[_along(axis, slice(places))], axes[1:])
        _in_place(scipy.fft.fft, spectrum, axis)

    def _trace(self, z: ComplexArray) -> float:
        """Each sample's energy, times the number of windows that hold it."""
        real = z.real.dtype
        scratch = self._work.ravel()[: z.size].view(real).reshape(*z.shape[:-1], -1)
        energy = np.square(z.view(real), out=scratch)
        across, along, over = (
            np.convolve(np.ones(size, real), np.ones(places, real))
            for size, places in zip(self.window, self.places, strict=True)
        )
        return float(energy @ over.repeat(2) @ along.astype(float) @ across)


def _in_place(transform: Callable[..., ComplexArray], values: ComplexArray, axis: int) -> None:
    result = transform(values, axis=axis, overwrite_x=True)
    if not np.may_share_memory(result, values):  # SciPy may overwrite, but need not
        values[...] = result


def _along(axis: int, part: slice) -> tuple[slice, ...]:
    return (slice(None),) * axis + (part,)

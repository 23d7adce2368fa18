"""Steering vectors, their derivatives and their inner products, with nothing of cube size.

A target's steering vector is a product of three short ones, so an inner product of two is a
product of three short inner products. Positions here are `theta`: parameters times the RMS phase
rate of their axis, about its centre. That gives every axis the same curvature and keeps phases
small when coordinates are far from zero.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from testbed._arrays import ComplexArray, IntArray, RealArray
from testbed._axes import axes_of
from testbed.grid import Grid

# For each axis, shape (2 · targets, samples): each target's vector, then its derivative.
Factors = tuple[ComplexArray, ComplexArray, ComplexArray]


class Manifold:
    """The steering vectors of one grid."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.axes = axes_of(grid)
        self.live = tuple(index for index, size in enumerate(grid.shape) if size > 1)
        self.centres = np.array([axis.rates.mean() for axis in self.axes])
        self.scales = np.array([axis.rates.std() or 1.0 for axis in self.axes])
        self.rates = [
            (axis.rates - centre) / scale
            for axis, centre, scale in zip(self.axes, self.centres, self.scales, strict=True)
        ]
        self.cells = np.nan_to_num([axis.cell for axis in self.axes], nan=1.0) * self.scales
        self._ends = np.cumsum(grid.shape).tolist()
        self._phases = np.zeros((3, self._ends[-1]))
        for index, end in enumerate(self._ends):
            self._phases[index, end - grid.shape[index] : end] = self.rates[index]
        self._orders = np.stack([np.ones(self._ends[-1]), 1j * np.concatenate(self.rates)])

    def factors(self, theta: RealArray, remove_static: bool) -> Factors:
        vectors = np.exp(1j * (theta @ self._phases))
        first, second, end = self._ends
        rows = (vectors[:, None, :] * self._orders).reshape(-1, end)
        time = rows[:, second:]
        if remove_static:
            time -= time.sum(axis=1, keepdims=True) / (end - second)
        return rows[:, :first], rows[:, first:second], time

    def gram(self, factors: Factors, signature: ComplexArray | None = None) -> ComplexArray:
        """Inner products of the targets' vectors, then their derivatives on each live axis.

        `signature` holds orthonormal (antenna, subcarrier) patterns to project out, with shape
        (patterns, antennas, subcarriers).
        """
        rows, pairs = _layout(len(factors[0]) // 2, self.live)
        across, along, over = (
            (factor.conj() @ factor.T).take(pair)
            for factor, pair in zip(factors, pairs, strict=True)
        )
        across *= along
        if signature is not None:
            each = (signature.conj() @ factors[1].T)[:, :, rows[1]] * factors[0].T[:, rows[0]]
            overlap = each.sum(axis=1)
            across -= overlap.conj().T @ overlap
        across *= over
        return across

    def correlate(self, z: ComplexArray, factors: Factors) -> ComplexArray:
        """Inner products with a cube, in the order of `gram`. This is the one pass over `z`."""
        antennas, subcarriers, symbols = z.shape
        count = len(factors[0]) // 2
        across, along, over = (factor.conj() for factor in factors)
        folded = over.astype(z.dtype) @ z.reshape(-1, symbols).T
        along = along.astype(z.dtype).reshape(count, 2, subcarriers).transpose(0, 2, 1)
        folded = folded.reshape(count, 2 * antennas, subcarriers) @ along
        folded = across.reshape(count, 1, 2, antennas) @ folded.reshape(count, 2, antennas, 2)
        return folded.take(_picks(count, self.live))


manifold_of = lru_cache(maxsize=16)(Manifold)


def information(gram: ComplexArray, solved: ComplexArray, amplitudes: ComplexArray) -> RealArray:
    """The Fisher matrix of `theta` with the amplitudes unknown, times half the noise variance.

    `solved` is the vectors' own Gram matrix, inverted, times their products with the derivatives.
    """
    count = len(amplitudes)
    weights = np.concatenate([amplitudes] * (len(gram) // count))[count:]
    projected = gram[count:, count:] - gram[count:, :count] @ solved
    fisher: RealArray = (weights.conj()[:, None] * projected * weights).real
    return fisher


@lru_cache(maxsize=32)
def _layout(count: int, live: tuple[int, ...]) -> tuple[list[IntArray], list[IntArray]]:
    """For each axis, the row of its factor that each column of the Gram matrix uses."""
    plain = 2 * np.arange(count)
    rows = [np.concatenate([plain, *(plain + (d == axis) for d in live)]) for axis in range(3)]
    return rows, [(2 * count * row[:, None] + row) for row in rows]


@lru_cache(maxsize=32)
def _picks(count: int, live: tuple[int, ...]) -> IntArray:
    """Where `correlate` finds its results in an array of (target, time, antenna, subcarrier)."""
    return np.concatenate([8 * np.arange(count) + at for at in (0, *((2, 1, 4)[d] for d in live))])

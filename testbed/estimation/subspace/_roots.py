"""Roots of root-MUSIC's polynomial, which come in pairs κ and 1/conj(κ): one of each pair."""

from __future__ import annotations

import numpy as np

from testbed.support.arrays import ComplexArray

_MAX_STEPS = 60  # chosen; after them the companion matrix takes over
_TOLERANCE = 1e-6  # without noise the roots are double, and rounding blurs them by 1e-8


def companion_roots(polynomial: ComplexArray) -> ComplexArray:
    """By eigenvalues. Without noise, rounding can put both roots of a pair on one side."""
    left = sorted(_inside(np.roots(polynomial).astype(complex)).tolist(), key=abs)
    roots = np.zeros(len(polynomial) // 2, complex)
    for index in range(len(left) // 2):
        root = left.pop()
        roots[index] = (root + left.pop(int(np.abs(np.array(left) - root).argmin()))) / 2
    return roots


def aberth_roots(polynomial: ComplexArray) -> ComplexArray:
    """By Aberth's simultaneous Newton steps, which cost the degree squared and not cubed."""
    count = len(polynomial) // 2
    rising = polynomial[::-1]
    both = np.column_stack([rising, np.roll(rising * np.arange(len(rising)), -1)])
    roots = np.exp((2j * np.pi * (np.arange(count) + 0.4) - np.log(count + 1)) / count)
    with np.errstate(all="ignore"):
        for _ in range(_MAX_STEPS):
            value, slope = (np.vander(roots, len(rising), increasing=True) @ both).T
            gaps = roots[:, None] - np.concatenate([roots, 1 / roots.conj()])
            np.fill_diagonal(gaps, np.inf)
            step = value / (slope - value * np.reciprocal(gaps).sum(axis=1))
            roots = _inside(roots - step)
            if np.abs(step).max() < _TOLERANCE:
                return roots
    return companion_roots(polynomial)


def _inside(roots: ComplexArray) -> ComplexArray:
    inside: ComplexArray = roots / np.maximum(np.abs(roots) ** 2, 1)
    return inside

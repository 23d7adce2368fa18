"""The highest peaks of a sampled spectrum."""

from __future__ import annotations

import numpy as np

from testbed._arrays import IntArray, RealArray


def local_maxima(spectrum: RealArray, count: int, *, wrap: bool = True) -> IntArray:
    """The indices of up to `count` points that no neighbour exceeds, highest first."""
    highest = spectrum
    for axis in range(spectrum.ndim):
        places = np.arange(spectrum.shape[axis])
        before, after = (
            highest.take(places + side, axis, mode="wrap" if wrap else "clip") for side in (-1, 1)
        )
        highest = np.maximum(highest, np.maximum(before, after, out=before), out=before)
    peaks = np.flatnonzero(spectrum == highest)
    peaks = peaks[np.argsort(-spectrum.ravel()[peaks], kind="stable")]
    peaks = peaks[: count * 2**spectrum.ndim]
    indices = np.column_stack(np.unravel_index(peaks, spectrum.shape))

    # A peak midway between points has equal neighbours, and counts once.
    apart = np.abs(indices[:, None] - indices)
    if wrap:
        apart = np.minimum(apart, spectrum.shape - apart)
    repeated = np.tril((apart <= 1).all(axis=2), -1).any(axis=1)
    distinct: IntArray = indices[~repeated][:count]
    return distinct

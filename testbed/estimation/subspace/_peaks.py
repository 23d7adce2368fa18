"""The highest peaks of a sampled spectrum."""

from __future__ import annotations

from itertools import product

import numpy as np

from testbed.support.arrays import IntArray, RealArray

_CANDIDATES_PER_PEAK = 256  # points for each peak that is wanted; chosen to hold its main lobe


def local_maxima(spectrum: RealArray, count: int, *, wrap: bool = True) -> IntArray:
    """The indices of up to `count` points that no neighbour exceeds, highest first."""
    values = spectrum.ravel()
    looked = _CANDIDATES_PER_PEAK * count
    while True:
        # Only the highest points are examined, and more of them if they hold too few peaks.
        lowest = np.partition(values, -looked)[-looked] if looked < values.size else -np.inf
        peaks = _peaks_among(np.flatnonzero(values >= lowest), spectrum, wrap)
        if len(peaks) >= count or looked >= values.size:
            peaks = peaks[np.argsort(-values[peaks], kind="stable")[:count]]
            return np.column_stack(np.unravel_index(peaks, spectrum.shape))
        looked *= 16


def _peaks_among(points: IntArray, spectrum: RealArray, wrap: bool) -> IntArray:
    values = spectrum.ravel()
    for sides in product((0, -1, 1), repeat=spectrum.ndim):
        places = np.unravel_index(points, spectrum.shape)
        moved = [place + side for place, side in zip(places, sides, strict=True)]
        beside = np.ravel_multi_index(moved, spectrum.shape, mode="wrap" if wrap else "clip")
        # A peak midway between points has equal neighbours, and counts once.
        own, other = values[points], values[beside]
        points = points[(own > other) | ((own == other) & (points <= beside))]
    return points

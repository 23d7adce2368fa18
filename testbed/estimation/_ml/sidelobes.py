"""Telling the peaks of a spectrum from the sidelobes of higher ones."""

from __future__ import annotations

import numpy as np

from testbed.model.manifold import Manifold
from testbed.support.arrays import IntArray, RealArray

_TABLED = (
    48  # peaks whose sidelobe bounds are worked out at once; chosen, as a round seldom has more
)


def above_sidelobes(
    manifold: Manifold,
    floors: RealArray,
    theta: RealArray,
    heights: RealArray,
    margins: RealArray,
    reaches: RealArray,
    *,
    most: int,
    depth: float,
) -> IntArray:
    """The peaks that still pass their threshold after the sidelobes of higher ones are subtracted.

    Args:
        manifold: The axes.
        floors: On each axis, the level that sidelobes may keep however far away.
        theta, heights: The peaks, highest first.
        margins: How far each passes its threshold. They are used up.
        reaches: The range cells beyond which a peak's sidelobes fall faster. Infinite, as a rule.
        most: How many are wanted.
        depth: Stop at this share of the height of the first whose reach is infinite.
    """

    def shadows(peaks: slice) -> RealArray:
        apart = manifold.cells_apart(theta[peaks], theta)
        each = np.minimum(1, 0.5 / np.maximum(apart - 0.25, 0.5) + floors)
        fading = np.maximum(apart[..., 1] / reaches[peaks, None], 1)
        bounds: RealArray = each[..., 0] * each[..., 1] * each[..., 2] / fading
        return bounds

    table = shadows(slice(None)) if len(theta) <= _TABLED else None
    taken: list[int] = []
    least = 0.0
    while len(taken) < most and (above := (margins > 0).nonzero()[0]).size:
        if heights[at := int(above[0])] <= least:
            break
        if not least and reaches[at] == np.inf:
            least = depth * heights[at]
        taken.append(at)
        margins -= heights[at] * (shadows(slice(at, at + 1))[0] if table is None else table[at])
    return np.array(taken, np.intp)

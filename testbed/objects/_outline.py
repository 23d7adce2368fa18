"""A room's walls, and what lies outside them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from testbed.support.arrays import RealArray

_SLACK_M = 0.6  # a place's own error, by which someone at a wall may read as beyond it


def is_outside(corners_m: Sequence[tuple[float, float]], places_m: RealArray) -> RealArray:
    """Which places, shape (place, 2), lie clearly outside the walls."""
    corners, places = np.array(corners_m) @ [1, 1j], places_m @ [1, 1j]
    walls, offsets = np.roll(corners, -1) - corners, places[:, None] - corners
    winding = np.angle((offsets - walls) * offsets.conj()).sum(axis=1)
    along = ((offsets * walls.conj()).real / np.maximum(np.abs(walls) ** 2, 1e-12)).clip(0, 1)
    is_far = np.abs(offsets - along * walls).min(axis=1) > _SLACK_M
    return np.asarray((np.abs(winding) < np.pi) & is_far)

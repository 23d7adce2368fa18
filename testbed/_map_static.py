"""Take the static scene out of a cube that is to be drawn, and leave the movers whole."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from testbed._arrays import ComplexArray, RealArray
from testbed._axes import steering
from testbed.errors import InputError
from testbed.grid import Grid
from testbed.target import Target

_STATIC_DOMINANCE = 30.0
_RIDGE = 1e-3  # a mover with less than this share of its energy left is not restored
_MAX_RESTORED = 32


def without_static(
    z: ComplexArray, grid: Grid, tapers: Sequence[RealArray], movers: Sequence[Target]
) -> ComplexArray:
    """Removal also bites into slow and near movers, which shifts their peaks.

    So the amplitudes of `movers` are fitted to what is left, and the bites are put back.
    """
    if z.shape[2] == 1:
        raise InputError(
            "remove_static needs two or more symbols: in a cube of one, everything is static."
        )
    rows = z.reshape(-1, z.shape[2])
    # A plain mean would hold each mover's sidelobe, and draw it as a ghost at zero velocity.
    static = rows @ tapers[2].astype(z.dtype)
    moving = rows - static[:, None]
    follower = np.zeros_like(static)
    if np.mean(np.abs(static) ** 2) > _STATIC_DOMINANCE * np.mean(np.abs(moving) ** 2):
        # Oscillator wander smears strong leakage over every velocity, unless its gain is followed.
        follower = static.conj() * np.tile(tapers[1], z.shape[0]).astype(z.dtype)
        follower /= follower @ static
        moving -= np.outer(static, follower @ moving)
    if movers:
        places = [(np.sin(np.radians(t.azimuth_deg)), t.range_m, t.velocity_mps) for t in movers]
        known = np.nan_to_num(places[:_MAX_RESTORED], posinf=0, neginf=0)
        across, along, over = (part.astype(z.dtype) for part in steering(grid, known))
        spatial = (across[:, None] * along).reshape(static.size, -1)
        left = spatial - np.outer(static, follower @ spatial)
        right = over - tapers[2].astype(z.dtype) @ over
        gram = (left.conj().T @ left) * (right.conj().T @ right)
        overlaps = np.sum((left.conj().T @ moving) * right.conj().T, axis=1)
        amplitudes = np.linalg.solve(gram + _RIDGE * z.size * np.eye(len(gram)), overlaps)
        amplitudes = amplitudes.astype(z.dtype)
        moving += np.hstack([spatial * amplitudes, -left * amplitudes]) @ np.hstack([over, right]).T
    return np.asarray(moving.reshape(z.shape))

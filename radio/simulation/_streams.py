"""Independent random streams, so that adding one thing to a scene changes no other."""

from __future__ import annotations

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """What each stream is for."""

    HARDWARE = 0
    RESTART = 1
    CAPTURES = 2
    CLUTTER = 3
    TARGETS = 4
    BODIES = 5
    FURNITURE = 6
    COUPLING = 7
    USER = 8
    FADING = 9


def stream(seed: int, purpose: Stream, *more: int) -> np.random.Generator:
    return np.random.default_rng([seed, int(purpose), *more])

"""A long cube, cut into frames along its third axis."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from testbed.cube import Cube
from testbed.errors import InputError
from testbed.grid import Grid
from testbed.support.arrays import IntArray, RealArray
from testbed.support.checks import check_count

_SHORTEST_BURST = 8  # symbols; shorter runs between gaps are a pilot pattern, and no frames


def frame_indices(times_s: RealArray, symbols: int) -> list[IntArray]:
    """Consecutive frames of that many symbols. A pause longer than a whole frame starts a new one,
    and what is left before a pause or the end is in none."""
    check_count("symbols", symbols, 1)
    order = np.argsort(times_s, kind="stable")
    stretches = np.split(order, _after_pauses(times_s[order], max(symbols, 1.5)))
    frames = [
        stretch[start : start + symbols]
        for stretch in stretches
        for start in range(0, len(stretch) - symbols + 1, symbols)
    ]
    if not frames:
        raise InputError(
            f"symbols is {symbols:,}, but the longest stretch without a pause has "
            f"{max(map(len, stretches)):,}. Give that many or fewer."
        )
    return frames


def burst_length(times_s: RealArray) -> int | None:
    """The symbols in a frame, if the times show frames of one length with pauses between."""
    ends = _after_pauses(np.sort(times_s), _SHORTEST_BURST)
    lengths = set(np.diff([0, *ends]).tolist())
    return lengths.pop() if len(lengths) == 1 and min(lengths) >= _SHORTEST_BURST else None


def _after_pauses(times_s: RealArray, symbols: float) -> IntArray:
    """Where a symbol follows a pause that is longer than that many usual steps."""
    steps = np.diff(times_s)
    return np.flatnonzero(steps > symbols * (np.median(steps) if steps.size else 0)) + 1


def frame_of(cube: Cube, index: IntArray) -> tuple[Cube, float]:
    """Those symbols, with time zero in their middle, and the time of that middle."""
    times_s = cube.grid.symbol_times_s[index]
    middle_s = float(times_s[0] + times_s[-1]) / 2
    return Cube(cube.z[..., index], replace(cube.grid, symbol_times_s=times_s - middle_s)), middle_s


def on_grid(cube: Cube, usual: Grid, clock_s: float) -> Cube:
    """Give the cube the usual grid's times, if its own differ only by the rounding of `clock_s`.

    Frames then share one grid, and all that is cached for it.
    """
    own_s, usual_s = cube.grid.symbol_times_s, usual.symbol_times_s
    rounding_s = 8 * np.spacing(abs(clock_s) + np.ptp(own_s))
    if own_s.shape != usual_s.shape or np.abs(own_s - usual_s).max() > rounding_s:
        return cube
    return Cube(cube.z, replace(cube.grid, symbol_times_s=usual_s))

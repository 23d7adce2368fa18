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
    """Consecutive frames of that many symbols. A pause between bursts, or one longer than a whole
    frame, starts a new one. Where there are pauses, half a frame before one is a frame too."""
    check_count("symbols", symbols, 1)
    order = np.argsort(times_s, kind="stable")
    bursts = _bursts(times_s[order])
    pause = min(symbols, bursts[1] / 2) if bursts and 2 * bursts[0] > symbols else symbols
    stretches = np.split(order, _after_pauses(times_s[order], max(pause, 1.5)))
    if max(map(len, stretches)) < symbols:
        raise InputError(
            f"symbols is {symbols:,}, but the longest stretch without a pause has "
            f"{max(map(len, stretches)):,}. Give that many or fewer."
        )
    fewest = min(symbols, max(symbols / 2, _SHORTEST_BURST)) if len(stretches) > 1 else symbols
    cuts = (each[at : at + symbols] for each in stretches for at in range(0, len(each), symbols))
    return [cut for cut in cuts if len(cut) >= fewest]


def burst_length(times_s: RealArray) -> int | None:
    """The symbols in a frame, if the times show frames of one duration with pauses between."""
    bursts = _bursts(np.sort(times_s))
    return bursts[0] if bursts else None


def _bursts(times_s: RealArray) -> tuple[int, float] | None:
    """The symbols in a burst that lost none, and the usual pause between two, in steps."""
    ends = _after_pauses(times_s, _SHORTEST_BURST)
    if not ends.size:
        return None
    starts = np.r_[0, ends[:-1]]  # the last burst may have been cut short
    spans_s, longest = times_s[ends - 1] - times_s[starts], int((ends - starts).max())
    if longest < _SHORTEST_BURST or np.median(spans_s) < 0.9 * spans_s.max():
        return None
    steps = np.diff(times_s)
    return longest, float(np.median(steps[ends - 1]) / np.median(steps))


def _after_pauses(times_s: RealArray, symbols: float) -> IntArray:
    """Where a symbol follows a pause that is longer than that many usual steps."""
    steps = np.diff(times_s)
    return np.flatnonzero(steps > symbols * (np.median(steps) if steps.size else 0)) + 1


def frame_of(cube: Cube, index: IntArray, middle_s: float | None = None) -> tuple[Cube, float]:
    """Those symbols, with time zero in their middle or at `middle_s`, and the time there."""
    times_s = cube.grid.symbol_times_s[index]
    if middle_s is None:
        middle_s = float(times_s[0] + times_s[-1]) / 2
    grid = replace(cube.grid.part(symbols=index), symbol_times_s=times_s - middle_s)
    return Cube(cube.z[..., index], grid), middle_s


def on_grid(cube: Cube, usual: Grid, clock_s: float) -> Cube:
    """Give the cube the usual grid's times, if its own differ only by the rounding of `clock_s`.

    Frames then share one grid, and all that is cached for it.
    """
    own_s, usual_s = cube.grid.symbol_times_s, usual.symbol_times_s
    rounding_s = 8 * np.spacing(abs(clock_s) + np.ptp(own_s))
    if own_s.shape != usual_s.shape or np.abs(own_s - usual_s).max() > rounding_s:
        return cube
    return Cube(cube.z, replace(cube.grid, symbol_times_s=usual_s))

"""What a grid's axes can resolve, and where they wrap.

"Parameters" are rows of (sin azimuth, range in m, velocity in m/s), in which phase is linear.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from testbed.errors import InputError
from testbed.grid import Grid
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.target import Target

FIELDS = ("azimuth_deg", "range_m", "velocity_mps")
_LATTICE_SLACK = (1e-3, 0.02, 0.06)  # in steps; NR's long prefix moves symbols by up to 0.05
_MAX_SPARSITY = 64  # lattice points for each sample; chosen to bound the search's size
FINE_SEARCH = 8  # points in a cell, at which a main lobe reads at most 0.2 dB low
_MARGIN_CELLS, _MARGIN_SHARE = 2.0, 0.04  # ranges start below zero by the lesser of these; chosen


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis, in the unit of its parameter.

    Estimates lie from `low` to `low + span`. Samples on a lattice, gaps allowed, have their
    places on it in `slots`, and the axis then repeats every `span`.
    """

    rates: RealArray
    cell: float = math.nan
    low: float = math.nan
    span: float = math.nan
    slots: IntArray | None = None

    @cached_property
    def has_high_sidelobes(self) -> bool:
        """Whether a search must be fine to tell the main lobe from them, as with a wide gap."""
        return self.slots is not None and highest_sidelobe(self.slots) > 0.5


@lru_cache(maxsize=16)
def axes_of(grid: Grid) -> tuple[Axis, ...]:
    return tuple(_axis(index, rates.tobytes()) for index, rates in enumerate(grid.phase_rates))


def resolution(grid: Grid) -> RealArray:
    """The width of a cell in (sin azimuth, m, m/s). NaN for an axis of length one."""
    return np.array([axis.cell for axis in axes_of(grid)])


def unambiguous_spans(grid: Grid) -> RealArray:
    """The width that estimates lie in, in (sin azimuth, m, m/s). NaN for an axis of length one."""
    return np.minimum([axis.span for axis in axes_of(grid)], [2, math.inf, math.inf])


def wrap(grid: Grid, parameters: RealArray) -> RealArray:
    """Move each value on an axis that repeats into the span that estimates lie in."""
    wrapped = np.array(parameters, float)
    for index, axis in enumerate(axes_of(grid)):
        if axis.slots is not None:
            wrapped[..., index] -= axis.span * ((wrapped[..., index] - axis.low) // axis.span)
    return wrapped


def difference(grid: Grid, first: RealArray, second: RealArray) -> RealArray:
    """`first - second`, the short way round on an axis that repeats, and 0 on one of length one."""
    apart = np.subtract(first, second, dtype=float)
    for index, axis in enumerate(axes_of(grid)):
        if axis.rates.size == 1:
            apart[..., index] = 0
        elif axis.slots is not None:
            apart[..., index] -= axis.span * np.rint(apart[..., index] / axis.span)
    return apart


def parameters_of(grid: Grid, targets: Iterable[Target], name: str = "targets") -> RealArray:
    """One row for each target. NaN is allowed on an axis of length one, where it counts as 0."""
    if not isinstance(grid, Grid):
        raise InputError(f"grid must be a Grid, such as cube.grid, not a {type(grid).__name__}.")
    if not isinstance(targets, Iterable):
        raise InputError(f"{name} must be a list of Target, not {type(targets).__name__}.")
    rows = []
    for number, target in enumerate(targets):
        if not isinstance(target, Target):
            raise InputError(f"{name}[{number}] must be a Target, not {type(target).__name__}.")
        row = [target.azimuth_deg, target.range_m, target.velocity_mps]
        for index, value in enumerate(row):
            if not isinstance(value, (int, float, np.integer, np.floating)):
                raise InputError(f"{name}[{number}].{FIELDS[index]} is {value!r}, not a number.")
            if math.isnan(value) and grid.shape[index] == 1:
                row[index] = 0.0
            elif not math.isfinite(value):
                raise InputError(f"{name}[{number}].{FIELDS[index]} is {value}; give a number.")
        rows.append((math.sin(math.radians(row[0])), row[1], row[2]))
    return np.array(rows, float).reshape(-1, 3)


def steering(grid: Grid, parameters: RealArray) -> list[ComplexArray]:
    """For each axis, a (samples, targets) matrix whose phase is zero at coordinate zero."""
    columns = np.nan_to_num(np.asarray(parameters, float).reshape(-1, 3)).T
    return [np.exp(1j * np.outer(r, c)) for r, c in zip(grid.phase_rates, columns, strict=True)]


def highest_sidelobe(slots: IntArray, length: int = 0) -> float:
    """Of samples at these places on a lattice of `length`, in amplitude against the main lobe."""
    pattern = np.abs(np.fft.rfft(np.bincount(slots), 16 * max(length, int(slots.max()) + 1)))
    rising = np.flatnonzero(np.diff(pattern) > 0)
    return float(pattern[rising[0] :].max() / slots.size) if rising.size else 0.0


@lru_cache(maxsize=48)
def _axis(index: int, packed: bytes) -> Axis:
    """Kept by itself, since the frames of a run may differ in their times alone."""
    rates = np.frombuffer(packed)
    if rates.size == 1:
        return Axis(rates)
    step, slots = _lattice(rates - rates.min(), _LATTICE_SLACK[index])
    span = 2 * math.pi / step
    cell = 2 * math.pi / (float(np.ptp(rates)) + step)
    if index == 0 and slots is None:
        span = 2.0
    low = -min(_MARGIN_CELLS * cell, _MARGIN_SHARE * span) if index == 1 else -span / 2
    return Axis(rates, cell, low, span, slots)


def _lattice(offsets: RealArray, slack: float) -> tuple[float, IntArray | None]:
    """The widest even spacing that holds every sample, or else a typical spacing."""
    order = np.argsort(offsets)
    ordered = offsets[order]
    gaps = np.diff(ordered)
    finest = ordered[-1] / max(_MAX_SPARSITY * offsets.size, 4096)
    smallest = float(np.median(gaps[gaps <= 1.25 * gaps.min()]))
    for parts in range(1, 7):
        if smallest / parts < finest:
            break
        steps = np.rint(gaps * parts / smallest)
        places = np.concatenate([[0], np.cumsum(steps)])
        centred = places - places.mean()
        step = float(centred @ ordered / (centred @ centred))
        if np.abs(ordered - ordered.mean() - step * centred).max() <= slack * step:
            slots = np.empty(offsets.size, np.intp)
            slots[order] = places
            return step, slots
    return max(float(np.median(gaps)), finest), None

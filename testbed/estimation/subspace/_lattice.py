"""From a cube as the radio gives it to the evenly spaced one that the paper's methods need.

Samples are put in order. A missing one, such as the subcarrier at DC, takes the value that the
likelihood fit predicts there. One that is slightly out of step, as NR's long prefix leaves it,
keeps its residual, and its fitted part is moved to the even place.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from testbed.errors import InputError
from testbed.grid import AXIS_NAMES, Grid
from testbed.model.axes import Axis, axes_of, wrap
from testbed.support.arrays import ComplexArray, IntArray, RealArray

_MAX_MISSING = 1 / 8  # of an axis; with more, the answer would be the likelihood fit's own
_LATTICE_TOLERANCE = 1e-10  # of a step


@dataclass(frozen=True)
class _EvenAxis:
    """`slots` holds each sample's place among the evenly spaced phase `rates`."""

    slots: IntArray
    rates: RealArray
    step: float
    is_complete: bool


class Lattice:
    """The evenly spaced grid nearest to `grid`."""

    def __init__(self, grid: Grid, method: str) -> None:
        self.grid = grid
        self._axes = [
            _even_axis(axis, name, method)
            for axis, name in zip(axes_of(grid), AXIS_NAMES, strict=True)
        ]
        self.shape = tuple(len(axis.rates) for axis in self._axes)

    def fill(
        self, z: ComplexArray, parameters: RealArray, amplitudes: ComplexArray
    ) -> ComplexArray:
        """`z` on the lattice, given the targets fitted to it."""
        if all(axis.is_complete for axis in self._axes):
            for index, axis in enumerate(self._axes):
                if (np.diff(axis.slots) != 1).any():
                    z = z.take(axis.slots.argsort(), index)
            return z
        even = _model([axis.rates for axis in self._axes], parameters, amplitudes)
        residual = z - _model(list(self.grid.phase_rates), parameters, amplitudes)
        even[np.ix_(*(axis.slots for axis in self._axes))] += residual
        return even.astype(z.dtype, copy=False)

    def phases(self, parameters: RealArray) -> RealArray:
        """From rows of (sin azimuth, range, velocity) to phase steps."""
        phases: RealArray = parameters * [axis.step for axis in self._axes]
        return phases

    def parameters(self, phases: RealArray) -> RealArray:
        """From phase steps to rows of (sin azimuth, range, velocity)."""
        return wrap(self.grid, phases / [axis.step for axis in self._axes])


def _even_axis(axis: Axis, name: str, method: str) -> _EvenAxis:
    if axis.rates.size == 1:
        return _EvenAxis(np.zeros(1, int), axis.rates, 1.0, True)
    way_out = 'Use method "ml", which takes any spacing.'
    if axis.slots is None:
        raise InputError(f"{method} needs evenly spaced axes, but {name} is uneven. {way_out}")
    slots, step = axis.slots, 2 * np.pi / axis.span
    length = int(slots.max()) + 1
    if length - len(slots) > _MAX_MISSING * length:
        raise InputError(
            f"{method} needs evenly spaced axes, but {name} is uneven: it fills {len(slots)} of "
            f"{length} even places, and at most one in eight may be missing. {way_out}"
        )
    if slots[0] > slots[-1]:  # then a descending axis needs no copy
        slots, step = length - 1 - slots, -step
    starts = axis.rates - step * slots
    is_complete = length == len(slots) and bool(np.ptp(starts) < _LATTICE_TOLERANCE * abs(step))
    return _EvenAxis(slots, starts.mean() + step * np.arange(length), step, is_complete)


def _model(rates: list[RealArray], parameters: RealArray, amplitudes: ComplexArray) -> ComplexArray:
    across, along, over = (
        np.exp(1j * np.outer(axis, column))
        for axis, column in zip(rates, parameters.T, strict=True)
    )
    model: ComplexArray = ((across * amplitudes)[:, None] * along) @ over.T
    return model

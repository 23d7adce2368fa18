"""Where and when each sample of a cube was taken."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from testbed.errors import InputError
from testbed.support.arrays import IntArray, RealArray
from testbed.support.checks import check_span
from testbed.support.limits import MAX_CUBE_SAMPLES

__all__ = ["Grid"]

SPEED_OF_LIGHT_MPS = 299_792_458.0  # exact, by the SI's definition of the metre
AXIS_NAMES = ("element_positions_m", "subcarrier_offsets_hz", "symbol_times_s")
WEIGHT_NAMES = ("subcarrier_weights", "symbol_weights")
Index = slice | IntArray
_ALL = slice(None)


@dataclass(frozen=True, eq=False, init=False)
class Grid:
    """The coordinates of a cube's (antenna, subcarrier, symbol) axes, in any order and spacing.

    Attributes:
        carrier_hz: The frequency that the offsets count from.
        element_positions_m: Each antenna's place along the array, shape (antenna,).
        subcarrier_offsets_hz: Each subcarrier's distance from the carrier, shape (subcarrier,).
        symbol_times_s: When each symbol was received, shape (symbol,).
        subcarrier_weights, symbol_weights: The power that each was sent with, where that differs.
            A sample's noise variance is the stated one over both of its weights. None is all 1.
    """

    carrier_hz: float
    element_positions_m: RealArray
    subcarrier_offsets_hz: RealArray
    symbol_times_s: RealArray
    subcarrier_weights: RealArray | None
    symbol_weights: RealArray | None

    def __init__(
        self,
        carrier_hz: float,
        element_positions_m: ArrayLike,
        subcarrier_offsets_hz: ArrayLike,
        symbol_times_s: ArrayLike,
        subcarrier_weights: ArrayLike | None = None,
        symbol_weights: ArrayLike | None = None,
    ) -> None:
        object.__setattr__(self, "carrier_hz", _carrier(carrier_hz))
        axes = (element_positions_m, subcarrier_offsets_hz, symbol_times_s)
        for name, values in zip(AXIS_NAMES, axes, strict=True):
            object.__setattr__(self, name, _axis(name, values))
        check_cube_size(self.shape)
        given = (subcarrier_weights, symbol_weights)
        for name, weights, size in zip(WEIGHT_NAMES, given, self.shape[1:], strict=True):
            object.__setattr__(
                self, name, None if weights is None else _weights(name, weights, size)
            )

    @classmethod
    def uniform(
        cls,
        *,
        carrier_hz: float,
        antennas: int,
        subcarriers: int,
        symbols: int,
        subcarrier_spacing_hz: float,
        symbol_period_s: float,
        element_spacing_m: float | None = None,
    ) -> Grid:
        """Evenly spaced axes that start at zero.

        Args:
            carrier_hz: The frequency of the first subcarrier.
            antennas, subcarriers, symbols: The length of each axis.
            subcarrier_spacing_hz: From one subcarrier to the next.
            symbol_period_s: From one symbol to the next, the cyclic prefix included.
            element_spacing_m: From one antenna to the next; half a wavelength if None.

        Returns:
            A grid of shape (antennas, subcarriers, symbols).
        """
        counts = {"antennas": antennas, "subcarriers": subcarriers, "symbols": symbols}
        for name, count in counts.items():
            check_span(name, count, 1)
            if count % 1:
                raise InputError(f"{name} is {count}, but must be a whole number.")
        check_cube_size((antennas, subcarriers, symbols))
        if element_spacing_m is None:
            element_spacing_m = SPEED_OF_LIGHT_MPS / _carrier(carrier_hz) / 2
        return cls(
            carrier_hz,
            np.arange(antennas) * element_spacing_m,
            np.arange(subcarriers) * subcarrier_spacing_hz,
            np.arange(symbols) * symbol_period_s,
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of antennas, subcarriers and symbols."""
        return (
            self.element_positions_m.size,
            self.subcarrier_offsets_hz.size,
            self.symbol_times_s.size,
        )

    @property
    def is_weighted(self) -> bool:
        """Whether some samples are noisier than others."""
        return self.subcarrier_weights is not None or self.symbol_weights is not None

    @property
    def weights(self) -> tuple[RealArray, RealArray]:
        """The subcarriers' and the symbols', with ones in the place of None."""
        along, over = self.subcarrier_weights, self.symbol_weights
        return (
            np.ones(self.shape[1]) if along is None else along,
            np.ones(self.shape[2]) if over is None else over,
        )

    def part(
        self, antennas: Index = _ALL, subcarriers: Index = _ALL, symbols: Index = _ALL
    ) -> Grid:
        """The grid of a part of the cube, with that part's weights.

        Args:
            antennas, subcarriers, symbols: A slice, a mask or indices. By default, all.
        """
        along, over = self.subcarrier_weights, self.symbol_weights
        return Grid(
            self.carrier_hz,
            self.element_positions_m[antennas],
            self.subcarrier_offsets_hz[subcarriers],
            self.symbol_times_s[symbols],
            None if along is None else along[subcarriers],
            None if over is None else over[symbols],
        )

    @property
    def wavelength_m(self) -> float:
        """That of the carrier."""
        return SPEED_OF_LIGHT_MPS / self.carrier_hz

    @cached_property
    def phase_rates(self) -> tuple[RealArray, RealArray, RealArray]:
        """Radians of phase at each coordinate, per unit of sin(azimuth), range and velocity."""
        return (
            2 * np.pi * self.element_positions_m / self.wavelength_m,
            -4 * np.pi * self.subcarrier_offsets_hz / SPEED_OF_LIGHT_MPS,
            4 * np.pi * self.symbol_times_s / self.wavelength_m,
        )

    @cached_property
    def _key(self) -> tuple[float | bytes, ...]:
        """Grids are the keys of caches, which compare them a hundred times a frame."""
        arrays = [getattr(self, name) for name in (*AXIS_NAMES, *WEIGHT_NAMES)]
        return self.carrier_hz, *(b"" if a is None else (a + 0.0).tobytes() for a in arrays)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self._key == other._key

    def __repr__(self) -> str:
        return f"<Grid {' x '.join(map(str, self.shape))} at {self.carrier_hz / 1e9:g} GHz>"

    def __hash__(self) -> int:
        return hash(self._key)


def check_cube_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_CUBE_SAMPLES:
        size = " x ".join(map(str, shape))
        raise InputError(f"A cube of {size} is past the limit of {MAX_CUBE_SAMPLES:,} samples.")


def _carrier(carrier_hz: float) -> float:
    value = np.asarray(carrier_hz)
    if value.size != 1 or value.dtype.kind not in "iuf" or not 0 < value.item() < math.inf:
        raise InputError(f"carrier_hz must be one positive number, not {carrier_hz!r}.")
    return float(value.item())


def _weights(name: str, values: ArrayLike, size: int) -> RealArray:
    given = np.ravel(values)
    is_positive = given.dtype.kind in "iuf" and bool(((given > 0) & (given < math.inf)).all())
    if given.size != size or not is_positive:
        raise InputError(f"{name} must be {size} positive numbers. Leave out what has no weight.")
    weights = given.astype(np.float64)
    weights.flags.writeable = False
    return weights


def _axis(name: str, values: ArrayLike) -> RealArray:
    given = np.asarray(values)
    if given.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, not {given.dtype}.")
    if given.size == 0 or given.size != max(given.shape, default=1):
        raise InputError(f"{name} must be a vector of one or more values, not shape {given.shape}.")
    axis = given.astype(np.float64).ravel()
    if not np.isfinite(axis).all():
        raise InputError(f"{name} holds NaN or infinity.")
    if np.unique(axis).size != axis.size:
        raise InputError(f"{name} holds the same value twice; each entry needs its own.")
    axis.flags.writeable = False
    return axis

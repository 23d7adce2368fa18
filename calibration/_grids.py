"""Checks that cubes and stored spectra lie on the same antennas and subcarriers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from testbed import Cube, Grid, InputError
from testbed._arrays import ComplexArray


def common_grid(cubes: Sequence[Cube], what: str) -> Grid:
    """The cubes' grid without its symbols, in which alone they may differ."""
    if not cubes:
        raise InputError(f"{what} needs at least one cube.")
    grid = cubes[0].grid
    for cube in cubes[1:]:
        check_axes(cube.grid, grid, "the first cube")
    return without_symbols(grid)


def check_axes(grid: Grid, known: Grid, owner: str) -> None:
    """Refuse a cube whose carrier, antennas or subcarriers are not those of `known`."""
    if grid.shape[:2] != known.shape[:2]:
        raise InputError(
            f"The cube has {grid.shape[0]} antennas and {grid.shape[1]} subcarriers, but {owner} "
            f"has {known.shape[0]} and {known.shape[1]}. Measure both with the same settings."
        )
    band_hz = float(np.abs(known.subcarrier_offsets_hz).max())
    for name, tolerance in (
        ("carrier_hz", 1e-6 * known.carrier_hz),
        ("element_positions_m", 2e-3 * known.wavelength_m),
        ("subcarrier_offsets_hz", 2e-4 * band_hz),
    ):
        if np.max(np.abs(getattr(grid, name) - getattr(known, name))) > tolerance:
            raise InputError(
                f"The cube's {name} differs from that of {owner}. "
                "Measure both with the same settings."
            )


def without_symbols(grid: Grid) -> Grid:
    return Grid(grid.carrier_hz, grid.element_positions_m, grid.subcarrier_offsets_hz, [0.0])


def checked_spectra(name: str, values: ComplexArray, grid: Grid) -> ComplexArray:
    """A read-only copy, after checking that it has one finite value a channel and subcarrier."""
    spectra = np.array(values, np.complex128)
    if spectra.shape != grid.shape[:2]:
        raise InputError(
            f"{name} has shape {spectra.shape}, but (channel, subcarrier) is {grid.shape[:2]}."
        )
    if not np.all(np.abs(spectra) < 1e30):
        raise InputError(f"{name} holds NaN, infinity or a value past 1e30.")
    if not np.all(np.abs(spectra).max(axis=1) > 1e-30):
        raise InputError(f"{name} is zero on a whole channel.")
    spectra.flags.writeable = False
    return spectra

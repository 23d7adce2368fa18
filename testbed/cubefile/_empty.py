"""Slices of a cube that hold no measurement, such as Wi-Fi's guard and DC subcarriers.

Left in, each is a notch in every echo, whose sidelobes pass for targets.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from testbed.cube import Cube
from testbed.grid import Grid
from testbed.support.arrays import ComplexArray

Mask = NDArray[np.bool_]

_NOUNS = ("antenna", "subcarrier", "symbol")
_STEP = 10.0  # in power, between neighbours. Chosen: a channel's own fades are far smoother
_LISTED = 6  # runs of indices in a note


def without_empty(cube: Cube, *, zeros_only: bool = False) -> tuple[Cube, tuple[str, ...]]:
    """Leave out the antennas, subcarriers and symbols that hold nothing but zeros.

    So are subcarriers that hold one fixed number, and those at the band's edges or at DC that lie
    beyond a step of 10 dB down and so hold only noise.

    Args:
        cube: As another tool gives it. Shape (antenna, subcarrier, symbol).
        zeros_only: Look for zeros alone, which takes microseconds where there are none.

    Returns:
        The smaller cube, or `cube` itself, and a note for each axis that lost entries.
    """
    z = cube.z
    edges = z[:, 0, 0], z[0, :, 0], z[0, 0]  # an empty slice crosses one of them
    has_zeros = sum(map(np.count_nonzero, edges)) < sum(z.shape)
    if zeros_only and not has_zeros:
        return cube, ()
    empty = [np.zeros(size, bool) for size in z.shape]
    if has_zeros:
        filled = z != 0
        if not filled.any():
            return cube, ()
        empty = [~filled.any(axis=others) for others in ((1, 2), (0, 2), (0, 1))]
    if not zeros_only:
        measured = z[~empty[0]][:, :, ~empty[2]] if empty[0].any() or empty[2].any() else z
        empty[1] |= _fixed(measured)
        empty[1] |= _guards(measured, cube.grid, empty[1])
    if not any(mask.any() for mask in empty):
        return cube, ()
    kept = [~mask for mask in empty]
    notes = (_note(noun, mask) for noun, mask in zip(_NOUNS, empty, strict=True) if mask.any())
    return Cube(z[np.ix_(*kept)], cube.grid.part(*kept)), tuple(notes)


def _fixed(z: ComplexArray) -> Mask:
    """Where most subcarriers change with time, if only by noise, one that does not is filler."""
    fixed: Mask = (z == z[:, :, :1]).all(axis=(0, 2))
    return fixed if fixed.mean() < 0.5 else np.zeros_like(fixed)


def _guards(z: ComplexArray, grid: Grid, known: Mask) -> Mask:
    order = np.argsort(grid.subcarrier_offsets_hz)
    order = order[~known[order]]
    power = np.einsum("lnm,lnm->n", z, z.conj()).real[order]
    guards = np.zeros(z.shape[1], bool)
    weak = power < np.median(power) / _STEP
    edges = np.flatnonzero(np.diff(weak, prepend=False, append=False))
    for first, end in edges.reshape(-1, 2):
        offsets_hz = grid.subcarrier_offsets_hz[order[first:end]]
        is_placed = first == 0 or end == power.size or 0 in offsets_hz
        beside = [power[index] for index in (first - 1, end) if 0 <= index < power.size]
        guards[order[first:end]] = is_placed and min(beside) > _STEP * power[first:end].max()
    return guards


def _note(noun: str, mask: Mask) -> str:
    runs = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    named = [f"{first}" if end == first + 1 else f"{first} to {end - 1}" for first, end in runs]
    listed = ", ".join([*named[:_LISTED], "..."] if len(named) > _LISTED else named)
    return (
        f"Left out {mask.sum():,} of {mask.size:,} {noun}s, which hold zeros or no signal: "
        f"{listed}."
    )

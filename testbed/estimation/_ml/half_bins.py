"""Peaks that lie between the FFT's bins, found without another FFT.

The difference of two neighbouring bins is the spectrum half way between them under a sine taper.
That cuts the worst loss on a coarse axis from 3.9 dB to 1.2 dB. By Cauchy-Schwarz no difference
within a box of bins passes the root of the box's energy, so only a few boxes need be opened.
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import product

import numpy as np

from testbed.estimation._ml.spectrum import COMPILED_FROM, Bins
from testbed.support.arrays import ComplexArray, IntArray, RealArray

_STEPS = np.multiply.outer([-1, 1], np.eye(3, dtype=int)).swapaxes(0, 1)[..., None]
_BATCH = 2**11  # boxes that are opened at a time, at 250 bytes each
_SLAB = 2**16  # bins that are worked on at a time; chosen to stay in a cache of 512 kB


def interpolated(
    magnitudes: RealArray, bins: tuple[Bins, ...], found: IntArray
) -> tuple[RealArray, RealArray]:
    """The places, in bins, and the heights of the local maxima among the flat indices `found`."""
    indices = np.array(np.unravel_index(found, magnitudes.shape))
    beside = indices[:, None, None] + _STEPS
    modes = tuple("wrap" if axis.periodic else "clip" for axis in bins)
    sides = magnitudes.take(np.ravel_multi_index(tuple(beside), magnitudes.shape, modes))  # type: ignore[arg-type]
    middle = magnitudes.take(found)
    highest = middle >= sides.max(axis=(0, 1))
    indices, middle = indices[:, highest], middle[highest].astype(float)
    before, after = sides[..., highest]
    # On a coarse axis a peak is a sinc, and on the others near enough a parabola.
    side = np.maximum(before, after)
    offsets = side / (side + middle)
    angles = np.pi * offsets + 1e-9
    gains, offsets = angles / np.sin(angles), np.copysign(offsets, after - before)
    for index, axis in enumerate(bins):
        if not axis.coarse:
            rise = after[index] - before[index]
            bend = np.maximum(2 * middle - before[index] - after[index], 1e-6 * middle)
            offsets[index] = np.minimum(np.maximum(rise / (2 * bend), -0.5), 0.5)
            if not axis.periodic:
                offsets[index] *= (indices[index] > 0) & (indices[index] < axis.count - 1)
            gains[index] = 1 + rise * offsets[index] / (4 * middle)
    return (indices + offsets).T, middle * gains.prod(axis=0)


def between_bins(
    spectrum: ComplexArray, magnitudes: RealArray, bins: tuple[Bins, ...], level: float
) -> tuple[RealArray, RealArray]:
    """The places, in bins, and the magnitudes of all that passes `level` on a half-bin grid."""
    least = level**2 * math.prod(min(1, axis.between**2 / 2) for axis in bins[1:] if axis.coarse)
    if spectrum.size >= COMPILED_FROM and all(axis.coarse for axis in bins):
        found = _boxes_above_compiled(spectrum, bins, least)
    else:
        found = _boxes_above(spectrum, magnitudes, bins, least)
    if len(found) <= _BATCH:
        return _opened(spectrum, bins, level, found)
    starts = range(0, len(found), _BATCH)
    parts = [_opened(spectrum, bins, level, found[at : at + _BATCH]) for at in starts]
    places, heights = (np.concatenate(each) for each in zip(*parts, strict=True))
    return places, heights


def _opened(
    spectrum: ComplexArray, bins: tuple[Bins, ...], level: float, found: IntArray
) -> tuple[RealArray, RealArray]:
    origins = np.array(np.unravel_index(found, spectrum.shape))
    corners, differences = _differences(bins)
    cells = tuple(origins[:, :, None] + corners.T[:, None])
    heights = np.abs(
        spectrum.take(np.ravel_multi_index(cells, spectrum.shape, "wrap")) @ differences
    )
    box, corner = (heights > level).nonzero()
    return origins.T[box] + corners[corner] / 2, heights[box, corner].astype(float)


def _boxes_above(
    spectrum: ComplexArray, magnitudes: RealArray, bins: tuple[Bins, ...], least: float
) -> IntArray:
    """The flat indices of the boxes to open."""
    axes = [index for index in (1, 2) if bins[index].coarse]
    antennas, plane = len(spectrum), spectrum[0].size
    found, rows = [], max(1, _SLAB // plane)
    for first in range(0, antennas, rows):
        last = min(first + rows, antennas)
        found.append(_boxes(np.square(magnitudes[first:last]), axes, least) + first * plane)
        if bins[0].coarse:
            slab = np.empty_like(spectrum[first:last])
            np.subtract(spectrum[first : last - 1], spectrum[first + 1 : last], out=slab[:-1])
            np.subtract(spectrum[last - 1], spectrum[last % antennas], out=slab[-1])
            sizes = np.abs(slab)
            boxes = _boxes(np.square(sizes, out=sizes), axes, least * bins[0].between ** 2)
            found.append(boxes + first * plane)
    return np.unique(np.concatenate(found))


def _boxes_above_compiled(spectrum: ComplexArray, bins: tuple[Bins, ...], least: float) -> IntArray:
    from testbed.estimation._ml.loops.search import boxes_above

    found, lanes = np.empty(spectrum.size, np.int32), spectrum.reshape(len(spectrum), -1).view("f4")
    count = boxes_above(lanes, spectrum.shape[2], np.float32(least), bins[0].between ** -2, found)
    return found[:count]


@lru_cache(maxsize=16)
def _differences(bins: tuple[Bins, ...]) -> tuple[IntArray, ComplexArray]:
    """A box's corners, and their weights in the difference along each set of its axes."""
    corners = np.array(list(product(*((0, 1) if axis.coarse else (0,) for axis in bins))))
    signs = (corners[:, None] <= corners).all(axis=2) * (-1.0) ** corners.sum(axis=1)[:, None]
    gains = np.where(corners, [axis.between for axis in bins], 1).prod(axis=1)
    return corners, (signs / gains).astype(np.complex64)


def _boxes(energies: RealArray, axes: list[int], least: float) -> IntArray:
    """The flat indices of the boxes, two bins wide on `axes`, that hold more than `least`."""
    spare = np.empty_like(energies)
    for index in axes:
        # One flat sum is right everywhere but at the axis's end, which wraps.
        stride, flat = energies.shape[2] if index == 1 else 1, energies.reshape(-1)
        np.add(flat[:-stride], flat[stride:], out=spare.reshape(-1)[:-stride])
        ends = energies.swapaxes(index, 0)
        np.add(ends[-1], ends[0], out=spare.swapaxes(index, 0)[-1])
        energies, spare = spare, energies
    return (energies.reshape(-1) > least).nonzero()[0]

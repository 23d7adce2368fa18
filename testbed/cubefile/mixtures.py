"""Faults that span a whole log of packets: other senders, and antennas whose phases jump.

Both are judged on each antenna times the conjugate of the strongest. That has no packet's own
delay or phase in it.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from testbed.model.profiles import power_of
from testbed.support.arrays import ComplexArray, IntArray

Mask = NDArray[np.bool_]

MIN_SUBCARRIERS = 8  # with fewer, any two packets can look alike
_MAX_SUBCARRIERS = 32  # of those that are compared, which bounds the work
_LAGS = (*range(1, 13), *(2**power for power in range(4, 13)))
_NEIGHBOUR_RATIO = 4.0  # times the usual distance to the nearest packet, within which two are alike
_MIN_DISTANCE, _MIN_PERIODIC_DISTANCE = 0.03, 0.3  # between senders, as one minus a correlation
_MIN_RUNS = 8  # of one sender's packets between another's; fewer may be a room that changed
_MIN_CORRELATION = 0.8  # of two packets, for a step of phase between them to mean anything
_MAX_REMAINDER = np.radians(10)  # beside whole quarter turns; chance leaves a median of 22.5°


def strongest_antenna(z: ComplexArray) -> int:
    return int(np.argmax([np.vdot(row, row).real for row in z]))


def main_sender(z: ComplexArray) -> Mask:
    """Which packets to keep, where they alternate between channels that no motion joins.

    Packets that are alike are linked, and a sender is a connected set of them (single linkage).
    The largest is kept, with all that do not alternate with it.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    products, count = _products(z), z.shape[2]
    kept = np.ones(count, bool)
    if count < 2 * _MIN_RUNS:
        return kept
    pairs, nearest = [], np.ones(count)
    for lag in (lag for lag in _LAGS if lag < count):
        inner = np.einsum("mln,mln->ml", products[lag:], products[:-lag].conj())
        apart = 1 - np.maximum(np.abs(inner.real), np.abs(inner.imag)).sum(axis=1)  # at any quarter
        nearest[lag:] = np.minimum(nearest[lag:], apart)
        pairs.append((np.arange(lag, count), np.arange(count - lag), apart))
    later, earlier, distances = map(np.concatenate, zip(*pairs, strict=True))
    for floor in (_MIN_DISTANCE, _MIN_PERIODIC_DISTANCE):
        linked = distances < max(floor, _NEIGHBOUR_RATIO * np.median(nearest))
        graph = coo_array((linked[linked], (later[linked], earlier[linked])), (count, count))
        labels = connected_components(graph, directed=False)[1]
        is_main = labels == np.argmax(np.bincount(labels))
        # A steady mover also gives many small sets that take turns, but never two packets in a row.
        if is_main.mean() > 0.3 or np.mean(is_main[1:] & is_main[:-1]) > 0.1 * is_main.mean():
            break
    first, last = np.flatnonzero(is_main)[[0, -1]]
    starts = first + 1 + np.flatnonzero(np.diff(labels[first : last + 1]))
    runs = np.bincount(labels[starts], minlength=labels.max() + 1)
    return np.asarray(is_main | (runs[labels] < _MIN_RUNS))


def antenna_jumps(z: ComplexArray) -> tuple[IntArray, bool]:
    """Each antenna's quarter turns in each packet, shape (antenna, packet), from its usual state.

    Also whether the phases jump by any angle at all, in which case the turns are zero.
    """
    products = _products(z)
    turns = np.zeros((len(z), z.shape[2]), np.intp)
    is_free = False
    for antenna, rows in enumerate(products.transpose(1, 0, 2)):
        rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)
        inner = np.einsum("mn,mn->m", rows[1:], rows[:-1].conj())
        is_clear = np.abs(inner) > _MIN_CORRELATION
        steps = np.angle(inner[is_clear])
        quarters = np.rint(steps / (np.pi / 2))
        if is_clear.size == 0 or is_clear.mean() < 0.5 or not quarters.any():
            continue
        remainders = np.abs(steps - quarters * np.pi / 2)
        if max(np.median(remainders), np.median(remainders[quarters != 0])) < _MAX_REMAINDER:
            # Past a garbled packet, the step is taken from the last sound one.
            sound = np.flatnonzero(np.r_[is_clear, False] | np.r_[False, is_clear])
            inner = np.einsum("mn,mn->m", rows[sound[1:]], rows[sound[:-1]].conj())
            counted = np.cumsum(np.r_[0, np.rint(np.angle(inner) / (np.pi / 2))]).astype(int) % 4
            turns[antenna, sound] = (counted - np.argmax(np.bincount(counted))) % 4
        else:
            is_free |= bool(np.mean(quarters != 0) > 0.25)
    return turns * (not is_free), is_free


def _products(z: ComplexArray) -> ComplexArray:
    """Shape (packet, antenna, subcarrier), and of unit energy for each packet."""
    some = z[:, :: -(-z.shape[1] // _MAX_SUBCARRIERS)].transpose(2, 0, 1)
    some = some / np.maximum(np.abs(some).max(axis=(1, 2), keepdims=True), np.finfo(z.dtype).tiny)
    products = (some * some[:, [strongest_antenna(z)]].conj()).astype(np.complex64, order="C")
    sizes = np.sqrt(power_of(products).sum(axis=(1, 2), keepdims=True))
    return np.asarray(products / np.maximum(sizes, 1e-30))

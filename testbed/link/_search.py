"""Find the slots in samples that start anywhere, at any carrier frequency offset (CFO).

The cyclic prefix gives the symbols' timing and the CFO's fraction of a subcarrier. DM-RS gives the
rest of the CFO, and which symbol is which.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from testbed.link._delays import phasors_of_cycles
from testbed.link._frame import LinkFrame
from testbed.link._settings import SLOT_SYMBOLS
from testbed.receiver.cyclic_prefix import find_prefixes
from testbed.support.arrays import ComplexArray, IntArray

_MARGIN = 12.0  # noise passes a search once in e^12
_LOUDEST = 5.0  # times the mean: a tone is cut to this, which noise and data seldom reach


@dataclass(frozen=True)
class Found:
    """The body of the frame's OFDM `symbol` starts at the sample `place`.

    `offset` is the CFO, in subcarriers.
    """

    symbol: int
    place: float
    offset: float


def spectra_at(samples: ComplexArray, starts: IntArray, size: int, offset: float) -> ComplexArray:
    """Shape (channel, start, bin). The CFO is taken off within each window, and not among them."""
    windows = sliding_window_view(samples, size, axis=1)
    turning = phasors_of_cycles(-offset / size * np.arange(size) % 1)
    rows = [channel[starts] for channel in windows]
    spectra = np.stack(rows) if len(rows) > 1 else rows[0][None]
    spectra *= turning
    transformed: ComplexArray = scipy.fft.fft(spectra, overwrite_x=True)
    return transformed


def search(samples: ComplexArray, frame: LinkFrame, widest: float) -> Found | None:
    """`samples[channel, sample]` are at the rate of `frame`, and within `widest` subcarriers."""
    size, prefix, total = frame.fft_size, frame.prefix_samples, frame.ofdm_symbols
    period = frame.length / total
    prefixes = find_prefixes(samples, frame)
    if prefixes is None or prefixes.starts.size < SLOT_SYMBOLS // 2:
        return None
    count, first, fraction = prefixes.starts.size, int(prefixes.starts[0]), prefixes.fraction
    spectra = spectra_at(samples, prefixes.starts + prefix // 2, size, fraction)
    # Neighbouring pilots share their channel, so their product needs no estimate of it.
    pairs = (np.roll(spectra, -2, axis=2) * spectra.conj()).sum(axis=0)
    reach = min(math.ceil(widest), size // 2 - 1)
    bins = frame.bins[:-2:2] + np.arange(-reach, reach + 1)[:, None]
    sizes = np.abs(pairs)
    usual = sizes[:, frame.bins].mean(axis=1, keepdims=True) + 1e-30
    pairs /= np.maximum(usual, sizes / _LOUDEST)  # nor does a burst outweigh the other symbols
    shifted = pairs.take(bins, axis=1, mode="wrap")

    dmrs = frame.slots.dmrs
    known = (dmrs[..., :-1] * dmrs[..., 1:].conj()).reshape(-1, bins.shape[1])
    matches = (known @ shifted[::-1].reshape(-1, bins.shape[1]).T).reshape(
        *dmrs.shape[:2], count, -1
    )
    cycles = math.ceil((count - 1) / total)
    scores = np.zeros(((cycles + 1) * total, len(bins)), np.complex64)
    for index in range(frame.slots.count):
        for row, symbol in zip(matches[index % len(dmrs)], frame.link.dmrs_positions, strict=True):
            end = cycles * total + index * SLOT_SYMBOLS + symbol + 1
            scores[end - count : end] += row
    powers = np.abs(scores.reshape(-1, total, len(bins)).sum(axis=0)) ** 2
    symbol, shift = (int(index) for index in np.unravel_index(powers.argmax(), powers.shape))
    is_dmrs = np.isin((symbol + np.arange(count)) % SLOT_SYMBOLS, frame.link.dmrs_positions)
    chance = float((np.abs(shifted[is_dmrs, shift]) ** 2).sum())
    if powers[symbol, shift] <= (math.log(powers.size) + _MARGIN) * chance:
        return None
    leads = frame.body_starts - period * np.arange(total)
    lead = leads[symbol] - leads[(symbol + np.arange(count)) % total].mean()
    return Found(symbol, first + prefix + float(lead), fraction + shift - reach)

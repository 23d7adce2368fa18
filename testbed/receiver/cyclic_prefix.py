"""Symbol timing and CFO from the cyclic prefix alone. The radar and the link's user both use it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from testbed.support.arrays import ComplexArray, IntArray
from testbed.waveform import Frame


@dataclass(frozen=True)
class Prefixes:
    """Where the prefixes begin, and how the samples turn from each to the end of its symbol.

    Attributes:
        starts: Evenly spaced. The long prefix moves symbols off these by less than half a prefix.
        fraction: The CFO less a whole number of subcarrier spacings, in spacings.
        sigmas: How far the match stands above chance.
    """

    starts: IntArray
    fraction: float
    sigmas: float


def find_prefixes(samples: ComplexArray, frame: Frame) -> Prefixes | None:
    """Van de Beek's estimator on `samples[channel, sample]`. None if they hold no whole symbol."""
    size, prefix = frame.fft_size, frame.prefix_samples
    period = frame.length / frame.ofdm_symbols
    count = int((samples.shape[1] - size - prefix) / period) - 1
    if count < 1:
        return None
    lattice = np.rint(np.arange(count) * period).astype(int)
    products = (samples[:, size:] * samples[:, :-size].conj()).sum(axis=0)
    folded = sliding_window_view(products, math.ceil(period) + prefix - 1)[lattice].sum(axis=0)
    folded -= np.median(folded.real) + 1j * np.median(folded.imag)  # a tone adds alike everywhere
    overlaps = np.convolve(folded, np.ones(prefix), "valid")
    sizes = np.abs(overlaps)
    first = int(sizes.argmax())
    sigmas = sizes[first] * math.sqrt(math.log(2)) / (np.median(sizes) + 1e-300)
    return Prefixes(lattice + first, float(np.angle(overlaps[first])) / (2 * np.pi), float(sigmas))

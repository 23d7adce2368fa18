"""Each channel's level, and whether its converter ran out of range."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from testbed.capture import Flag
from testbed.receiver._demodulation.passes import passes_for
from testbed.receiver._reception import Reception, named
from testbed.support.arrays import ComplexArray, RealArray

_MIN_PILE = 12  # a repeating frame holds its own peak a few times
_PILE_SHARE = 0.03  # of the samples just under the peak; clipping at 4σ gives 0.05
_RUN = 1024  # chosen: floats that share a peak, so that few are read again in the search for a pile


def peaks_of(samples: ComplexArray) -> RealArray:
    """The largest I or Q, shape (channel, run of samples). NaN where a run holds one."""
    peaks = np.empty((len(samples), math.ceil(2 * samples.shape[1] / _RUN)), np.int32)
    for row, out in zip(samples.view(np.int32), peaks, strict=True):
        passes_for(samples).largest(row, _RUN, out)
    return peaks.view(np.float32)


def with_levels(
    reception: Reception,
    samples: ComplexArray,
    peaks: RealArray,
    bits: int | None,
    names: Sequence[int],
) -> Reception:
    """A known converter clips at its last code. An unknown one piles samples up at their peak."""
    highest = peaks.max(axis=1).tolist()
    levels = tuple(20 * math.log10(peak) if peak else -math.inf for peak in highest)
    reception = replace(reception, peak_dbfs=levels)
    if bits is None:
        clips = [_piles_up(*channel) for channel in zip(samples, peaks, strict=True)]
    else:
        clips = [peak >= 1 - 2.0 ** (1 - min(bits, 12)) for peak in highest]
    if not any(clips):
        return reception
    clipped = named(name for name, does in zip(names, clips, strict=True) if does)
    return reception._with(
        Flag.CLIPPED,
        f"The converter clips on {clipped}. Lower rx_gain_db or raise tx_attenuation_db.",
    )


def _piles_up(row: ComplexArray, peaks: RealArray) -> bool:
    lanes, peak = row.view(np.float32), float(peaks.max())
    whole = lanes.size // _RUN
    runs = lanes[: whole * _RUN].reshape(whole, _RUN)

    def above(share: float) -> int:
        parts = (runs[peaks[:whole] > share * peak], lanes[whole * _RUN :])
        return sum(int(np.count_nonzero(np.abs(part) > share * peak)) for part in parts)

    piled = above(0.999)
    return piled >= _MIN_PILE and 0 < _PILE_SHARE * (above(0.8) - piled) <= piled

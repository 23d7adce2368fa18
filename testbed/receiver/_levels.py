"""Each channel's level, and whether its converter ran out of range."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from testbed._arrays import ComplexArray, RealArray
from testbed.capture import Flag
from testbed.receiver._reception import Reception

_LEAST_PILE = 12  # a repeating frame holds its own peak a few times
_PILE_SHARE = 0.03  # of the samples just under the peak; clipping at 4σ gives 0.05


def peaks_of(samples: ComplexArray) -> RealArray:
    """The largest I or Q of each channel. NaN where a channel holds one."""
    lanes = samples.view(np.float32)
    peaks: RealArray = np.maximum(lanes.max(axis=1), -lanes.min(axis=1)).astype(float)
    return peaks


def with_levels(
    reception: Reception, samples: ComplexArray, peaks: RealArray, bits: int | None
) -> Reception:
    levels = tuple(20 * math.log10(peak) if peak else -math.inf for peak in peaks)
    reception = replace(reception, peak_dbfs=levels)
    if clipped := _clipped_channels(samples, peaks, bits):
        reception = reception._with(
            Flag.CLIPPED,
            f"The converter clips on array elements {clipped}. "
            "Lower rx_gain_db or raise tx_attenuation_db.",
        )
    if peaks.any() and not peaks.all():
        silent = np.flatnonzero(peaks == 0).tolist()
        reception = reception._with(Flag.NO_SYNC, f"Array elements {silent} give only zeros.")
    return reception


def _clipped_channels(samples: ComplexArray, peaks: RealArray, bits: int | None) -> list[int]:
    """A known converter clips at its last code. An unknown one piles samples up at their peak."""
    if bits is not None:
        return [int(channel) for channel in np.flatnonzero(peaks >= 1 - 2.0 ** (1 - min(bits, 12)))]
    return [channel for channel, row in enumerate(samples) if _piles_up(row, peaks[channel])]


def _piles_up(row: ComplexArray, peak: float) -> bool:
    lanes = row.view(np.float32)
    high = np.abs(lanes[(lanes > 0.8 * peak) | (lanes < -0.8 * peak)])
    piled = int((high > 0.999 * peak).sum())
    return high.size > piled >= max(_LEAST_PILE, _PILE_SHARE * (high.size - piled))

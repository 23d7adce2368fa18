"""A frame's peak-to-average power ratio, and the highest sidelobe of its ambiguity function."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.support.arrays import RealArray
from testbed.waveform._frame import Frame
from testbed.waveform.allocation import relative

_MOST_POINTS = 2**22  # of the ambiguity function: chosen to bound the time
_MOST_PARTS = 8  # points in a cell: a peak between two then reads 0.06 dB low


@dataclass(frozen=True)
class Sidelobe:
    """Its level against the echo's peak, and how far from that it lies. NaN if there is none."""

    level_db: float = math.nan
    range_m: float = math.nan
    velocity_mps: float = math.nan


def peak_to_average_db(frame: Frame) -> float:
    """Of the samples. The peak is held to the converter's range, so each dB costs 1 dB of SNR."""
    powers = np.square(np.abs(frame.samples))
    return 10 * math.log10(powers.max() / powers.mean(dtype=float))


def highest_sidelobe(frame: Frame, carrier_hz: float) -> Sidelobe:
    """Within the unambiguous spans. It is a peak of the 2-D spectrum of the cube's powers."""
    import scipy.fft
    from scipy.ndimage import maximum_filter

    native = frame.native
    summed = native.allocation.summed(native.rows())
    times, bins = np.flatnonzero(relative(summed.sum(axis=1))), native.bins[native.allocation.used]
    (rows, row_step), (columns, column_step) = _on_lattice(times), _on_lattice(bins)
    powers = np.zeros((rows[-1] + 1, columns[-1] + 1), np.float32)
    powers[np.ix_(rows, columns)] = summed[times][:, native.allocation.used]
    parts = int(np.clip(math.isqrt(_MOST_POINTS // powers.size), 1, _MOST_PARTS))
    shape = [parts * size if size > 1 else 1 for size in powers.shape]
    sizes = np.abs(scipy.fft.fft2(powers, shape)) / powers.sum()
    peaks = sizes * (sizes == maximum_filter(sizes, 3, mode="wrap"))
    peaks[0, 0] = 0
    if not peaks.any():
        return Sidelobe()
    row, column = np.unravel_index(peaks.argmax(), peaks.shape)
    doppler_hz = scipy.fft.fftfreq(shape[0], row_step * native.duration_s / len(summed))[row]
    delay_s = scipy.fft.fftfreq(shape[1], column_step * native.waveform.subcarrier_spacing_hz)
    return Sidelobe(
        20 * math.log10(peaks.max()),
        float(abs(delay_s[column])) * SPEED_OF_LIGHT_MPS / 2,
        float(abs(doppler_hz)) * SPEED_OF_LIGHT_MPS / carrier_hz / 2,
    )


def _on_lattice(indices: RealArray) -> tuple[RealArray, int]:
    """Their places on the widest even spacing that holds them all, and that spacing."""
    step = int(np.gcd.reduce(indices - indices[0])) or 1
    return (indices - indices[0]) // step, step

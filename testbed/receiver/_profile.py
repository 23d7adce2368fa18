"""A demodulated frame against delay, and its part at one frequency."""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from testbed._arrays import ComplexArray, RealArray
from testbed.waveform import Frame


def taper(count: int) -> RealArray:
    return np.hamming(count + 2)[1:-1].astype(np.float32)


def delay_profile(
    values: ComplexArray, frame: Frame, parts: int, *, tapered: bool = False
) -> tuple[ComplexArray, RealArray]:
    """`values` along their last axis at the delays, in samples, where the direct path may be.

    The delays are about `parts` to a cell, and reach past the prefix on both sides of zero.
    """
    size = scipy.fft.next_fast_len(parts * (int(np.ptp(frame.bins)) + 1))
    padded = np.zeros((*values.shape[:-1], size), values.dtype)
    padded[..., frame.bins] = values
    if tapered:
        if frame.waveform.dc == "null":  # the gap would raise every sidelobe
            padded[..., 0] = (padded[..., 1] + padded[..., -1]) / 2
        band = np.arange(frame.bins[0], frame.bins[-1] + 1)
        weights = np.zeros(size, np.float32)
        weights[band] = taper(band.size)
        padded *= weights
    step = frame.fft_size / size
    reach = min(math.ceil(2 * frame.prefix_samples / step) + parts, (size - 1) // 2)
    steps = np.arange(-reach, reach + 1)
    return scipy.fft.ifft(padded, norm="forward", overwrite_x=True)[..., steps], steps * step


def static_part(
    z: ComplexArray, times_s: RealArray, frequency_hz: float
) -> tuple[ComplexArray, float]:
    """The part of `z[channel, symbol, subcarrier]` at that frequency, and its noise variance."""
    weights = taper(times_s.size) / taper(times_s.size).sum()
    static = (weights * np.exp(-2j * np.pi * frequency_hz * times_s)).astype(np.complex64) @ z
    # Echoes fill a small part of the delays, so the median over all of them is noise.
    along = taper(z.shape[2])
    power = np.abs(np.fft.fft(static * along)) ** 2
    return static, float(np.median(power)) / math.log(2) / float(along @ along)

"""A demodulated frame against delay, and its part at one frequency."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.fft import fast_length, fft
from testbed.waveform import Frame

_MOVERS = 2  # chosen: each one more also takes a little of what is sought


@lru_cache(maxsize=16)
def taper(count: int) -> RealArray:
    weights = np.hamming(count + 2)[1:-1].astype(np.float32)
    weights.flags.writeable = False
    return weights


def padded_band(
    values: ComplexArray, frame: Frame, parts: int, *, tapered: bool = False
) -> ComplexArray:
    """`values` in an FFT's order, padded so that it gives about `parts` delays to a cell."""
    size = fast_length(parts * (int(np.ptp(frame.bins)) + 1))
    padded = np.zeros((*values.shape[:-1], size), values.dtype)
    below, first_above = frame.bins.size // 2, frame.bins[frame.bins.size // 2]
    padded[..., size - below :] = values[..., :below]
    padded[..., first_above : frame.bins[-1] + 1] = values[..., below:]
    if tapered:
        if frame.waveform.dc == "null":  # the gap would raise every sidelobe
            padded[..., 0] = (padded[..., 1] + padded[..., -1]) / 2
        band = np.arange(frame.bins[0], frame.bins[-1] + 1)
        weights = np.zeros(size, np.float32)
        weights[band] = taper(band.size)
        padded *= weights
    return padded


def delay_profile(
    values: ComplexArray, frame: Frame, parts: int, *, tapered: bool = False
) -> tuple[ComplexArray, RealArray]:
    """`values` along their last axis at the delays, in samples, where the direct path may be.

    The delays are about `parts` to a cell, and reach past the prefix on both sides of zero.
    """
    padded = padded_band(values, frame, parts, tapered=tapered)
    size = padded.shape[-1]
    step = frame.fft_size / size
    gaps = np.diff(frame.bins[frame.allocation.used])
    comb = int(np.median(gaps)) if gaps.size else 1  # the profile repeats that many times
    reach = min(math.ceil(2 * frame.prefix_samples / step) + parts, (size // comb - 1) // 2)
    steps = np.arange(-reach, reach + 1)
    # The inverse transform, unscaled, is the forward one at the opposite delays.
    return fft(padded, overwrite_x=True).take(-steps, axis=-1), steps * step


def static_part(
    z: ComplexArray, times_s: RealArray, frequency_hz: float, frame: Frame
) -> tuple[ComplexArray, float]:
    """The part of `z[channel, symbol, subcarrier]` at that frequency, and its noise variance."""
    weights = taper(times_s.size) / taper(times_s.size).sum()
    static = (weights * np.exp(-2j * np.pi * frequency_hz * times_s)).astype(np.complex64) @ z
    if frame.waveform.grid is not None:  # its holes spread the echoes over all delays
        return static, float(noise_of(z, frame).mean() * (weights @ weights))
    # Echoes fill a small part of the delays, so the median over all of them is noise.
    along = taper(z.shape[2])
    power = np.abs(np.fft.fft(static * along)) ** 2
    return static, float(np.median(power)) / math.log(2) / float(along @ along)


def noise_of(z: ComplexArray, frame: Frame) -> RealArray:
    """Each channel's variance at a weight of 1. Differences on both axes leave out most echoes."""
    weights = frame.allocation.weights[frame.allocation.used]
    if weights.size < z.shape[2]:
        z = z[..., frame.allocation.used]
    if z[0].size < 2:
        return np.zeros(len(z))
    if z.shape[2] == 1:
        z, weights = z.swapaxes(1, 2), np.ones(z.shape[1])
    if z.shape[1] > 1:
        # A silent symbol is a copy of its neighbour.
        some = np.flatnonzero(np.diff(z[:, :, z.shape[2] // 2]).any(axis=0))
        some = some[:: math.ceil(some.size / 8)] if some.size else np.zeros(1, int)
        z = (z[:, some + 1] - z[:, some]) / math.sqrt(2)
    sizes = np.abs(np.diff(z, axis=2)) / np.sqrt(1 / weights[1:] + 1 / weights[:-1])
    noises: RealArray = np.median(sizes.reshape(len(z), -1), axis=1) ** 2 / math.log(2)
    return noises


def without_movers(series: ComplexArray, z: ComplexArray, static: ComplexArray) -> ComplexArray:
    """`series[..., symbol]` less what follows the strongest movers in `z`, apart from a line.

    Their time series come from the part of `z` that no gain or small delay of `static` explains.
    """
    count = z.shape[1]
    if count < 4 * (_MOVERS + 2):
        return series
    across = np.linspace(-1, 1, z.shape[2])
    own = np.linalg.qr(np.stack([static, static * across], axis=2))[0].astype(z.dtype)
    rest = (z - z @ own.conj() @ own.swapaxes(1, 2)).swapaxes(0, 1).reshape(count, -1)
    rest -= rest.mean(axis=0)
    time_series = rest[:, np.argsort(-np.linalg.norm(rest, axis=0))[:_MOVERS]]
    for _ in range(3):  # subspace iteration, since the symbols may be thousands
        time_series = np.linalg.qr(rest @ (rest.conj().T @ time_series))[0]
    basis = np.column_stack([time_series, np.ones(count), np.linspace(-1, 1, count)])
    weights = np.linalg.lstsq(basis, series.reshape(-1, count).T, rcond=None)[0]
    cleaned: ComplexArray = series - (time_series @ weights[:_MOVERS]).T.reshape(series.shape)
    return cleaned

"""What the receivers hear while the transmitter is off: their own noise, and other users."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft

from testbed.support.arrays import ComplexArray, RealArray

BINS = 512  # chosen: a block is then shorter than a Wi-Fi packet at any usual rate
_DC_BINS = 2  # the main lobe of a Hann window
_BURST_RATIO = 2.0  # chosen: a block 3 dB over the quiet ones holds another signal
_TONE_RATIO = 10.0  # chosen: so does a bin 10 dB over the floor
_FLOOR = 1e-20  # keeps the logarithm of a channel of zeros finite


@dataclass(frozen=True, eq=False, kw_only=True)
class Band:
    """Powers are as if their density held over the whole sampled band.

    `spectrum_dbfs` is (channel, bin) at `offsets_hz`. `busy_share` is the share of the time that
    bursts take, and `tones_hz` is where signals stay, strongest first.
    """

    offsets_hz: RealArray
    spectrum_dbfs: RealArray
    noise_dbfs: RealArray
    listened_s: float
    busy_share: float
    burst_db: float
    tones_hz: tuple[float, ...]
    tone_db: float


def decibels(power: RealArray) -> RealArray:
    level: RealArray = 10 * np.log10(np.maximum(power, _FLOOR))
    return level


def spectrogram(samples: ComplexArray) -> RealArray:
    """Power, shape (channel, block, bin) in increasing frequency. White noise gives its own."""
    blocks = samples[:, : samples.shape[1] // BINS * BINS].reshape(len(samples), -1, BINS)
    window = np.hanning(BINS).astype(np.float32)
    spectra = scipy.fft.fft(blocks * (window / np.linalg.norm(window)), overwrite_x=True)
    power: RealArray = np.fft.fftshift(np.abs(spectra) ** 2, axes=2)
    return power


def survey(power: RealArray, rate_hz: float, bandwidth_hz: float) -> Band:
    """Judge a `spectrogram` within the waveform's band, apart from the DC offset."""
    bins = np.arange(BINS) - BINS // 2
    reach = max(bandwidth_hz / rate_hz * BINS / 2, 8 * _DC_BINS)
    inside = (np.abs(bins) <= reach) & (np.abs(bins) > _DC_BINS)
    within = power[:, :, inside]
    # Steady tones would hide the bursts, and bursts would raise the floor.
    usual = np.quantile(within[:, :: max(1, within.shape[1] // 512)], 0.25, axis=1)
    levels = np.einsum("cbf,cf->cb", within, 1 / np.maximum(usual, _FLOOR))
    rises = levels / np.maximum(np.quantile(levels, 0.1, axis=1, keepdims=True), _FLOOR)
    is_busy = (rises > max(_BURST_RATIO, 1 + 14 / np.sqrt(inside.sum()))).any(
        axis=0
    )  # beyond chance
    quiet = within[:, ~is_busy].mean(axis=1) if not is_busy.all() else within.mean(axis=1)
    noise = np.maximum(np.quantile(quiet, 1 / 3, axis=1), _FLOOR)
    excess = (quiet / noise[:, None]).max(axis=0)
    edged = np.pad(excess > _TONE_RATIO, 1)
    runs = np.flatnonzero(edged[1:] != edged[:-1]).reshape(-1, 2)
    peaks = sorted((a + int(excess[a:b].argmax()) for a, b in runs), key=lambda i: -excess[i])
    return Band(
        offsets_hz=bins * rate_hz / BINS,
        spectrum_dbfs=decibels(power.mean(axis=1)),
        noise_dbfs=decibels(noise).astype(float),
        listened_s=power.shape[1] * BINS / rate_hz,
        busy_share=float(is_busy.mean()),
        burst_db=float(decibels(rises.max())),
        tones_hz=tuple(float(bins[inside][peak] * rate_hz / BINS) for peak in peaks),
        tone_db=float(decibels(excess.max())),
    )

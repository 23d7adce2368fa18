"""OFDM demodulation, division by the known symbols, and averaging."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from testbed._arrays import ComplexArray, IntArray
from testbed.receiver._images import mirror_of, remove_images, without_dc, without_image
from testbed.waveform import Frame

_CHUNK_SAMPLES = 2**17  # at a time: within the cache, yet few hand-overs between threads
SMALL_OFFSET = 1e-3  # of the subcarrier spacing: its interference is 55 dB down


@dataclass(frozen=True)
class Demodulated:
    """The channel, shape (channel, averaged symbol, subcarrier), against `start` and `offset_hz`.

    `body_starts` are the places in the capture of the OFDM symbols that were used. `probe` has
    shape (channel, 2, OFDM symbol): one path's sum over the lower and the upper half of the band.
    """

    z: ComplexArray
    start: int
    offset_hz: float
    first_symbol: int
    body_starts: IntArray
    probe: ComplexArray


def delay_ramp(frame: Frame, delay: float) -> ComplexArray:
    """What takes a delay, in samples, off each subcarrier."""
    ramp: ComplexArray = np.exp(2j * np.pi * frame.bins * (delay / frame.fft_size))
    return ramp.astype(np.complex64)


def place_symbols(frame: Frame, start: int, count: int) -> tuple[IntArray, IntArray]:
    """Which OFDM symbols `count` samples hold, and where, if a frame begins at `start`.

    They are one whole frame where there is one, and else go round the cycle from the first whole
    symbol. Only whole averages are kept.
    """
    total, first_window = frame.ofdm_symbols, int(frame.body_starts[0]) - frame.backoff_samples
    start = (start + first_window) % frame.length - first_window
    places = np.concatenate([frame.body_starts - frame.length, frame.body_starts]) + start
    windows = places - frame.backoff_samples
    fitting = np.flatnonzero((windows >= 0) & (windows + frame.fft_size <= count))
    whole = fitting.size > 0 and fitting[-1] == 2 * total - 1
    chosen = fitting[-total:] if whole else fitting[:total]
    chosen = chosen[: chosen.size - chosen.size % frame.waveform.average]
    return chosen % total, places[chosen]


def demodulate(
    samples: ComplexArray, frame: Frame, start: int, offset_hz: float, probe_delay: float
) -> Demodulated:
    """`probe_delay` is that of the path to follow, in samples after `start`."""
    symbols, places = place_symbols(frame, start, samples.shape[1])
    average, subcarriers = frame.waveform.average, frame.waveform.subcarriers
    cycles = offset_hz / frame.sample_rate_hz
    within = None
    if abs(offset_hz) > SMALL_OFFSET * frame.waveform.subcarrier_spacing_hz:
        # Turning the samples would move both faults off the subcarriers where they are known.
        samples = without_image(without_dc(samples, frame))
        within = np.exp(-2j * np.pi * cycles * np.arange(frame.fft_size)).astype(np.complex64)
    elif frame.waveform.dc == "keep":
        samples = without_dc(samples, frame)
    turns = np.exp(-2j * np.pi * cycles * places).astype(np.complex64).reshape(-1, 1, average)

    conjugates, pairs, powers = _known(frame)
    windows = sliding_window_view(samples, frame.fft_size, axis=1)
    beam = delay_ramp(frame, frame.backoff_samples + probe_delay)
    below, lowest_above = subcarriers // 2, int(frame.bins[subcarriers // 2])
    above = slice(lowest_above, lowest_above + subcarriers - below)

    z = np.empty((len(samples), len(turns), subcarriers), np.complex64)
    images = np.empty((len(turns), 2, subcarriers), np.complex64)
    probe = np.empty((len(samples), 2, symbols.size), np.complex64)
    by_block = (-1, average, subcarriers)
    blocks = math.ceil(_CHUNK_SAMPLES / (average * frame.fft_size))
    for first in range(0, len(turns), blocks):
        block = slice(first, first + blocks)
        rows = slice(first * average, (first + blocks) * average)
        known, turn = conjugates[symbols[rows]], turns[block]
        matched = np.empty_like(known)
        for channel in range(len(samples)):
            bodies = windows[channel][places[rows] - frame.backoff_samples]
            if within is not None:
                bodies *= within
            spectra = scipy.fft.fft(bodies, overwrite_x=True)
            matched[:, :below] = spectra[:, frame.fft_size - below :]
            matched[:, below:] = spectra[:, above]
            matched *= known
            probe[channel, 0, rows] = matched[:, :below] @ beam[:below]
            probe[channel, 1, rows] = matched[:, below:] @ beam[below:]
            z[channel, block] = (turn @ matched.reshape(by_block))[:, 0]
        weights = np.concatenate([turn**2, np.ones_like(turn)], axis=1)
        images[block] = weights @ pairs[symbols[rows]].reshape(by_block)

    # Each QAM symbol counts by its power, so that the weak ones do not amplify the noise.
    scale = np.full((len(turns), 1), 1 / average, np.float32)
    if powers is not None:
        scale = 1 / powers[symbols].reshape(by_block).sum(axis=1)
    z *= delay_ramp(frame, frame.backoff_samples) * (scale / frame.subcarrier_gain)
    images *= scale[:, None]
    remove_images(z, frame, images[:, 0], images[:, 1], (turns**2).mean(axis=(1, 2)))
    return Demodulated(z, start, offset_hz, int(symbols[0]), places, probe)


@lru_cache(maxsize=2)
def _known(frame: Frame) -> tuple[ComplexArray, ComplexArray, ComplexArray | None]:
    """The symbols' conjugates, those times their mirrors', and their powers unless all are 1."""
    conjugates = frame.symbols.conj().astype(np.complex64)
    mirror, has_mirror = mirror_of(frame)
    powers = None if frame.waveform.modulation == "qpsk" else np.abs(conjugates) ** 2
    return conjugates, conjugates * conjugates[:, mirror] * has_mirror, powers

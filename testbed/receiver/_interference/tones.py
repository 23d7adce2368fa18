"""Narrow signals from other users of the band.

A tone between two subcarriers spills over all of them, so it is cancelled in the samples. What is
too wide for that is left out by subcarrier.
"""

from __future__ import annotations

import numpy as np
import scipy.fft

from testbed.receiver._attempt import Attempt
from testbed.receiver._sync.clock import common_phase
from testbed.receiver.acquisition import looped
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.support.peaks import vertex

_MIN_SUBCARRIERS, _MIN_SYMBOLS = 16, 16  # for a median of variances to mean anything
_JAMMED = 4.0  # times the median noise: twice what two echoes that fade together can make
_SKIRT = 2.0  # beside those, a subcarrier with this much costs more than it adds
_MIN_ADDED_NOISE = 0.1  # of the frame's noise, 0.4 dB: chosen, as worth a repair
_MAX_TONES = 8  # chosen to bound the time
_LINE = 30.0  # over the spectrum around it: chance passes it once in e^30 in each bin
_SEARCHED = 2**18  # samples: chosen, so that a tone at the noise's power stands out
_BLOCKS = 2  # in which a tone is summed, to a symbol: they pass its own subcarrier whole
_MIN_TERM_SNR = 4.0  # over the floor, for the mean of 8 terms: chance passes it once in 1e7


def jammed(attempt: Attempt) -> IntArray:
    """Which subcarriers are far noisier than the rest."""
    demodulated = attempt.demodulated
    # Movers add to the noise that is measured, and more on a subcarrier that has more power.
    noise = demodulated.noise_by_subcarrier / np.maximum(attempt.frame.allocation.weights, 1)
    none = np.zeros(noise.shape[1], bool)
    known = noise.any(axis=0)
    if known.sum() < _MIN_SUBCARRIERS or demodulated.body_starts.size < _MIN_SYMBOLS:
        return none
    if (noise.max(axis=1) < _JAMMED * noise.min(axis=1)).all():
        return none
    scores = (noise / (np.median(noise[:, known], axis=1, keepdims=True) + 1e-30)).mean(axis=0)
    found: IntArray = scores > _JAMMED
    if scores[found].sum() < _MIN_ADDED_NOISE * scores[~found].sum():
        return none
    while (
        wider := (np.convolve(found, np.ones(3), "same") > 0) & (scores > _SKIRT)
    ).sum() > found.sum():
        found = wider
    return found


def cancel_tones(attempt: Attempt) -> None:
    if len(attempt.tones_hz) >= _MAX_TONES or not jammed(attempt).any():
        return
    samples, frame, before = attempt.samples.copy(), attempt.frame, len(attempt.tones_hz)
    while len(attempt.tones_hz) < _MAX_TONES and (near := _line(samples, frame.fft_size)):
        cycles = _cancel(samples, near, frame.fft_size // _BLOCKS, _own_signal(attempt, near))
        attempt.tones_hz.append(cycles * frame.sample_rate_hz)
    if len(attempt.tones_hz) > before:
        attempt.rewrite(samples)


def _line(samples: ComplexArray, fft_size: int) -> float | None:
    """The frequency of the strongest spectral line, in cycles a sample."""
    size = min(_SEARCHED, samples.shape[1] // fft_size * fft_size) // fft_size * fft_size
    piece = samples[:, (samples.shape[1] - size) // 2 :][:, :size]
    powers = np.abs(scipy.fft.fft(piece * np.hanning(size).astype(np.float32))) ** 2
    cells = powers.reshape(len(samples), fft_size, -1)
    floors = np.median(cells, axis=2)
    # At the band's edges and its gap the level changes within a cell, so take the higher one.
    floors = np.max([np.roll(floors, step, axis=1) for step in (-1, 0, 1)], axis=0) / np.log(2)
    standing = (cells > _LINE * floors[..., None]).reshape(powers.shape)
    strengths = (powers * standing).sum(axis=0)
    strengths[[0, 1, -1]] = 0  # the DC offset has a remedy of its own
    return float(scipy.fft.fftfreq(size)[strengths.argmax()]) if strengths.any() else None


def _own_signal(attempt: Attempt, cycles: float) -> ComplexArray:
    """The frame as it arrives at that frequency, but for each channel's gain."""
    frame, timing, count = attempt.frame, attempt.timing, attempt.samples.shape[1]
    if attempt.lock is None:
        return np.zeros(count, np.complex64)
    times = np.arange(count)
    angles = 2 * np.pi * (timing.offset_hz / frame.sample_rate_hz + cycles * timing.clock) * times
    if (phases := common_phase(attempt, attempt.demodulated.z * ~jammed(attempt))) is not None:
        starts = attempt.demodulated.body_starts.reshape(phases.size, -1).mean(axis=1)
        angles += np.interp(times, starts + frame.fft_size / 2, phases)
    own: ComplexArray = looped(frame, -attempt.lock.start, count) * np.exp(1j * angles)
    return own.astype(np.complex64)


def _cancel(samples: ComplexArray, cycles: float, block: int, own: ComplexArray) -> float:
    """Subtract the tone in place, following its amplitude no faster than it changes."""
    count = samples.shape[1]
    blocks = count // block
    middles = (np.arange(blocks) + 0.5) * block - 0.5

    def amplitudes(rows: ComplexArray, cycles: float) -> ComplexArray:
        within = np.exp(-2j * np.pi * cycles * np.arange(block)).astype(np.complex64) / block
        found: ComplexArray = rows[:, : blocks * block].reshape(len(rows), blocks, block) @ within
        return found * np.exp(-2j * np.pi * cycles * block * np.arange(blocks))

    powers = (np.abs(scipy.fft.fft(amplitudes(samples, cycles), 16 * blocks)) ** 2).sum(axis=0)
    shifts = scipy.fft.fftfreq(16 * blocks, block)
    best = int(np.where(np.abs(shifts) < 2 / min(count, _SEARCHED), powers, 0).argmax())
    before, peak, after = (powers[(best + step) % powers.size] for step in (-1, 0, 1))
    between = np.clip(vertex(before, peak, after), -1, 1)
    cycles += float(shifts[best] + between * shifts[1])

    terms = scipy.fft.dct(amplitudes(samples, cycles), norm="ortho")
    # The frame's own signal would pass for changes of the tone. Its gain shows beside the tone.
    ours = scipy.fft.dct(amplitudes(own[None], cycles)[0], norm="ortho")
    beside = slice(blocks // 16, blocks // 2)
    gains = terms[:, beside] @ ours[beside].conj() / (np.vdot(ours[beside], ours[beside]) + 1e-300)
    terms -= np.outer(gains, ours)
    terms[:, _terms_needed((np.abs(terms) ** 2).sum(axis=0)) :] = 0
    times = np.arange(count)
    tone = np.exp(2j * np.pi * cycles * times).astype(np.complex64)
    for row, smooth in zip(samples, scipy.fft.idct(terms, norm="ortho"), strict=True):
        row -= np.interp(times, middles, smooth).astype(np.complex64) * tone
    return cycles


def _terms_needed(powers: RealArray) -> int:
    """Each term takes a little of the frame's own signal along, so keep those that stand out."""
    low = powers[: max(8, powers.size // 4)]
    means = np.convolve(low[1:], np.ones(8) / 8, "valid")
    significant = np.flatnonzero(means > _MIN_TERM_SNR * np.median(powers[: 2 * low.size]))
    return int(significant[-1]) + 5 if significant.size else 1

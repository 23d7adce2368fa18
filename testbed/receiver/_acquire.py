"""Find the repeating frame in samples that start anywhere, by its strongest path.

A short piece of the capture is correlated with the whole frame. The search climbs a ladder from
cheap to sensitive, so that the usual strong leakage costs a few milliseconds.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from testbed._arrays import ComplexArray, IntArray
from testbed.waveform import Frame

MAX_OFFSET_HZ = 250e3  # 10 ppm at 25 GHz
_SHORT_SYMBOLS = 1024  # modulation symbols in the short piece
_LONG = 16  # the long piece, in short ones
_NARROW_BINS = 1024  # of the correlation's FFT, on the cheap rungs
_MARGIN = 14.0  # noise passes a search once in e^14
_CHANNELS_TRIED = 4


@dataclass(frozen=True)
class Lock:
    """The strongest path: the index at which a frame begins on it, and its frequency."""

    start: int
    offset_hz: float


def piece_length(frame: Frame) -> int:
    """The most samples that a search correlates."""
    return _LONG * _short_length(frame)


def acquire(samples: ComplexArray, frame: Frame, *, quick: bool = False) -> Lock | None:
    """Search around the middle of `samples`. With `quick`, try the first rung only."""
    short = _short_length(frame)
    loudest = np.argsort(-np.abs(_middle(samples, short)[0]).sum(axis=1), kind="stable")
    for rank, length, narrow, widest_hz in _ladder(short, len(samples), samples.shape[1]):
        channel = samples[loudest[rank]]
        piece, begin = _middle(channel, length)
        hit = _search(piece, frame, narrow, widest_hz)
        if hit is not None:
            start = (begin - _sharpen(piece, frame, *hit)) % frame.length
            return Lock(start, _frequency_hz(channel, frame, start))
        if quick:
            break
    return None


def _ladder(short: int, channels: int, count: int) -> Iterator[tuple[int, int, bool, float]]:
    yield 0, short, True, 0.0
    yield 0, short, True, MAX_OFFSET_HZ
    for length in (short, _LONG * short) if count > short else (short,):
        for rank in range(min(channels, _CHANNELS_TRIED)):
            yield rank, length, False, 0.0


def _short_length(frame: Frame) -> int:
    return _power_of_two(_SHORT_SYMBOLS * frame.fft_size / frame.waveform.subcarriers)


def _power_of_two(least: float) -> int:
    return 1 << math.ceil(math.log2(least))


def _middle(samples: ComplexArray, length: int) -> tuple[ComplexArray, int]:
    """The middle samples without their DC offset, and the index of the first."""
    begin = max(0, (samples.shape[-1] - length) // 2)
    piece = samples[..., begin : begin + length]
    return piece - piece.mean(axis=-1, keepdims=True), begin


def _cycle(frame: Frame, begin: int, count: int) -> ComplexArray:
    begin %= frame.length
    if begin + count <= frame.length:
        return frame.samples[begin : begin + count]
    return frame.samples[(begin + np.arange(count)) % frame.length]


@lru_cache(maxsize=6)
def _reference(frame: Frame, size: int, width: int) -> tuple[ComplexArray, IntArray]:
    """The middle `width` bins of the frame's blocks, which overlap by a quarter."""
    bins = np.arange(width) - width // 2
    begins = range(0, frame.length, size - size // 4)
    spectra = np.empty((len(begins), width), np.complex64)
    for row, begin in zip(spectra, begins, strict=True):
        row[:] = scipy.fft.fft(_cycle(frame, begin, size))[bins]
    return spectra, bins


def _search(
    piece: ComplexArray, frame: Frame, narrow: bool, widest_hz: float
) -> tuple[int, int, float] | None:
    """Where in the frame the piece begins, to within how many samples, and at what frequency."""
    peak = float(np.abs(piece).max())
    if not peak:
        return None
    size = 4 * _power_of_two(piece.size)
    width = min(size, _NARROW_BINS) if narrow else size
    reference, bins = _reference(frame, size, width)
    spectrum = scipy.fft.fft(piece / peak, size).conj()
    bin_hz, valid = frame.sample_rate_hz / size, width - width // 4
    steps = np.arange(1, min(widest_hz / bin_hz, size / 8) / 2 + 1, dtype=int)
    shifts = np.outer(steps, [2, -2]).ravel() if widest_hz else np.zeros(1, int)
    for shift in shifts:
        product = reference * spectrum[(bins + shift) % size]
        power = np.abs(scipy.fft.ifft(product, overwrite_x=True)[:, :valid]) ** 2
        best = int(power.argmax())
        if power.flat[best] > (math.log(power.size * shifts.size) + _MARGIN) * power.mean():
            return best * (size // width), 2 * size // width, shift * bin_hz
    return None


def _sharpen(piece: ComplexArray, frame: Frame, lag: int, doubt: int, offset_hz: float) -> int:
    """The nearest whole sample, from the full band."""
    turn = np.exp(-2j * np.pi * offset_hz / frame.sample_rate_hz * np.arange(piece.size))
    size = scipy.fft.next_fast_len(piece.size + 2 * doubt)
    sent = scipy.fft.fft(_cycle(frame, lag - doubt, size))
    correlation = scipy.fft.ifft(sent * scipy.fft.fft(piece * turn, size).conj())
    return lag - doubt + int(np.abs(correlation[: 2 * doubt + 1]).argmax())


def _frequency_hz(channel: ComplexArray, frame: Frame, start: int) -> float:
    """Taking the known signal off the path leaves a tone."""
    block = frame.length // frame.waveform.symbols  # averaging must not blur what is left
    piece, begin = _middle(channel, max(piece_length(frame), 2 * block))
    size = scipy.fft.next_fast_len(2 * piece.size)
    spectrum = np.abs(scipy.fft.fft(piece * _cycle(frame, begin - start, piece.size).conj(), size))
    best = int(spectrum.argmax())
    below, peak, above = (float(spectrum[(best + step) % size]) for step in (-1, 0, 1))
    between = (above - below) / (2 * (2 * peak - below - above) or 1)
    return math.remainder(best + between, size) * frame.sample_rate_hz / int(size)

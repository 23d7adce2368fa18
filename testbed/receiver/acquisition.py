"""Find the repeating frame in samples that start anywhere, by its strongest path.

A short piece of the capture is correlated with the whole frame. The search climbs a ladder from
cheap to sensitive, so that the usual strong leakage costs a few milliseconds.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.fft

from testbed.model.profiles import phasors, power_of
from testbed.receiver.cyclic_prefix import find_prefixes
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.support.fft import ifft
from testbed.support.peaks import vertex
from testbed.waveform import Frame

MAX_OFFSET_HZ = 1.25e6  # of CFO: 20 ppm at 60 GHz
_SCANNED_HZ = 250e3  # searched blindly, if the cyclic prefix gives no hint: 40 ppm at 6 GHz
_SHORT_SYMBOLS = 1024  # modulation symbols in the short piece: 30 dB of processing gain
_LONG = 16  # the long piece, in short ones: 12 dB more
# Of the correlation's FFT, chosen for speed. Fewer would also lock at a wrong sample rate.
_NARROW_BINS, _ALL_BINS = 1024, 2**62
_MARGIN = 14.0  # noise passes a search once in e^14
_CHANNELS_TRIED = 4  # chosen to bound the time that a lost frame takes
_HINT_SIGMAS = 3.0  # chosen: a false hint costs only time
_RIVAL = 0.25  # of a peak's power: chosen; noise may lift a lower one above it
_SAME_LINE = 0.85  # of the strongest line's amplitude: one between two bins loses this much
_OUTLIER = 6.0  # times the median magnitude: Gaussian samples pass it once in 7e10


@dataclass(frozen=True)
class Lock:
    """The strongest path on one `channel`: the index at which a frame begins, and its frequency."""

    start: int
    offset_hz: float
    channel: int = 0


@dataclass(frozen=True)
class _Hit:
    """A piece begins within `slack` samples of the frame's sample `lag`, or else at a rival."""

    lag: int
    slack: int
    offset_hz: float
    has_rivals: bool


def piece_length(frame: Frame) -> int:
    """The most samples that a search correlates."""
    return _LONG * _short_length(frame)


def acquire(
    samples: ComplexArray, frame: Frame, *, quick: bool = False, loudest: bool = False
) -> Lock | None:
    """Search around the middle of `samples`. With `quick`, try the first rung only.

    The first channel that is not faint is tried first, so that searches along a recording agree
    even if its channels do not. With `loudest`, that one is.
    """
    levels = np.abs(_middle(samples, _short_length(frame))[0]).sum(axis=1)
    ranks = -levels if loudest else levels < np.median(levels) / 2
    channels = np.argsort(ranks, kind="stable")[:_CHANNELS_TRIED].tolist()
    for channel, piece, begin, width, offsets_hz in _ladder(samples, channels, frame):
        if lock := _try(samples[channel], piece, begin, frame, width, offsets_hz):
            return replace(lock, channel=channel)
        if quick:
            break
    return None


def acquire_at(row: ComplexArray, frame: Frame, offset_hz: float) -> Lock | None:
    """A short search of one channel, at a known frequency."""
    for part in (row, row[: row.size // 2]):
        piece, begin = _middle(part, _short_length(frame))
        if lock := _try(
            part,
            _without_interference(piece, frame),
            begin,
            frame,
            _ALL_BINS,
            np.array([offset_hz]),
        ):
            return lock
    return None


def _try(
    row: ComplexArray,
    piece: ComplexArray,
    begin: int,
    frame: Frame,
    width: int,
    offsets_hz: RealArray,
) -> Lock | None:
    # A user's grid may leave the middle of the band empty.
    hit = _search(piece, frame, width if frame.waveform.grid is None else _ALL_BINS, offsets_hz)
    if hit is None:
        return None
    start = (begin - _sharpen(piece, frame, hit)) % frame.period
    if hit.has_rivals:
        near_hz = _frequency_hz(row, frame, start, hit.offset_hz, piece.size)
        start = _among_repeats(row, frame, start, near_hz, frame.sample_rate_hz / piece.size)
    # Averaging must not blur what is left of the frequency.
    count = max(piece_length(frame), 2 * frame.length // frame.waveform.symbols)
    return Lock(start, _frequency_hz(row, frame, start, hit.offset_hz, count))


def _among_repeats(
    row: ComplexArray, frame: Frame, start: int, near_hz: float, reach_hz: float
) -> int:
    """A grid that repeats fits a short piece in many places. Its long prefixes and its ends do
    not, so a whole period is correlated."""
    period = frame.period
    piece, begin = _middle(row, period)
    cycles = _frequency_hz(row, frame, start, near_hz, period, reach_hz) / frame.sample_rate_hz
    turned = piece * phasors(-2 * np.pi * (cycles * np.arange(piece.size) % 1))
    correlation = scipy.fft.ifft(scipy.fft.fft(turned, period) * _period_spectrum(frame))
    return (begin + int(np.abs(correlation).argmax())) % period


@lru_cache(maxsize=2)
def _period_spectrum(frame: Frame) -> ComplexArray:
    return np.asarray(scipy.fft.fft(frame.samples[: frame.period]).conj())


def _ladder(
    samples: ComplexArray, channels: list[int], frame: Frame
) -> Iterator[tuple[int, ComplexArray, int, int, RealArray]]:
    """Each rung's channel, piece, its first index, the bins that are searched, and the CFOs."""
    short, count, none = _short_length(frame), samples.shape[1], np.zeros(1)
    first = channels[0]
    yield first, *_middle(samples[first], short), _NARROW_BINS, none
    hints = {}
    for channel in channels:
        # A burst may lie on the middle, so try beside it too.
        for skip in (0, count // 16) if channel == first else (0,):
            piece, begin = _middle(samples[channel, skip:], short)
            hints[channel] = _hinted_hz(samples[channel, skip:], frame)
            yield (
                channel,
                _without_interference(piece, frame),
                begin + skip,
                _NARROW_BINS,
                np.append(none, hints[channel]),
            )
    step_hz = frame.sample_rate_hz / short / 2
    steps = np.arange(1, min(_SCANNED_HZ, frame.sample_rate_hz / 8) / step_hz + 1, dtype=int)
    piece, begin = _middle(samples[first], short)
    yield (
        first,
        _without_interference(piece, frame),
        begin,
        _NARROW_BINS,
        np.outer(steps, [step_hz, -step_hz]).ravel(),
    )
    for length in (short, _LONG * short) if count > short else (short,):
        for channel in channels:
            piece, begin = _middle(samples[channel], length)
            yield channel, _without_interference(piece, frame), begin, _ALL_BINS, none
    piece, begin = _middle(samples[first], short)
    hinted = hints[first][np.abs(hints[first]) < _SCANNED_HZ]
    yield first, _without_interference(piece, frame), begin, _ALL_BINS, hinted


def _hinted_hz(row: ComplexArray, frame: Frame) -> RealArray:
    """The cyclic prefix gives the CFO up to a whole number of subcarrier spacings, nearest first.

    Empty if it does not stand out.
    """
    piece = _without_interference(_middle(row, 4 * piece_length(frame))[0], frame)
    prefixes = find_prefixes(piece[None], frame)
    if prefixes is None or prefixes.sigmas < _HINT_SIGMAS:
        return np.zeros(0)
    spacing_hz = frame.waveform.subcarrier_spacing_hz
    most = math.ceil(min(MAX_OFFSET_HZ, frame.sample_rate_hz / 8) / spacing_hz)
    offsets_hz = (np.arange(-most, most + 1) + prefixes.fraction) * spacing_hz
    nearest_first: RealArray = offsets_hz[np.argsort(np.abs(offsets_hz))]
    return nearest_first


def _without_interference(piece: ComplexArray, frame: Frame) -> ComplexArray:
    """With bursts limited in time and tones in frequency, and its largest magnitude at 1."""
    if frame.waveform.grid is not None:  # which may itself be bursts or tones
        return piece
    peak = float(np.abs(piece).max())
    if not 0 < peak < math.inf:
        return np.zeros_like(piece)
    spectrum = scipy.fft.fft(_limited(piece / peak))
    magnitudes = np.abs(spectrum)
    filled = frame.waveform.subcarriers / frame.fft_size  # the other bins hold only noise
    most = _OUTLIER / 1.5 * np.quantile(magnitudes, 1 - filled / 2)
    spectrum[magnitudes > most] = 0
    quiet: ComplexArray = scipy.fft.ifft(spectrum, overwrite_x=True)
    return quiet


def _limited(piece: ComplexArray) -> ComplexArray:
    magnitudes = np.abs(piece)
    most = _OUTLIER * float(np.median(magnitudes[:: 1 + piece.size // 1024]))
    if not 0 < most < magnitudes.max():
        return piece
    limited: ComplexArray = piece * (most / 2 / np.maximum(magnitudes, most / 2))
    return limited


def _short_length(frame: Frame) -> int:
    if frame.waveform.grid is None:
        return _power_of_two(_SHORT_SYMBOLS * frame.fft_size / frame.waveform.subcarriers)
    symbols = _SHORT_SYMBOLS / frame.allocation.filled + 2 * frame.allocation.longest_pause
    return _power_of_two(min(symbols * frame.fft_size, frame.length))


def _power_of_two(least: float) -> int:
    return 1 << math.ceil(math.log2(least))


def _middle(samples: ComplexArray, length: int) -> tuple[ComplexArray, int]:
    """The middle samples without their DC offset, and the index of the first."""
    begin = max(0, (samples.shape[-1] - length) // 2)
    piece = samples[..., begin : begin + length]
    return piece - piece.mean(axis=-1, keepdims=True), begin


def looped(frame: Frame, begin: int, count: int) -> ComplexArray:
    """`count` samples of the repeating frame, from its sample `begin`."""
    begin %= frame.length
    if begin + count <= frame.length:
        return frame.samples[begin : begin + count]
    return frame.samples[(begin + np.arange(count)) % frame.length]


@lru_cache(maxsize=6)
def _reference(frame: Frame, size: int, width: int) -> tuple[ComplexArray, IntArray]:
    """The middle `width` bins of the frame's blocks, which overlap by a quarter."""
    bins = np.arange(width) - width // 2
    begins = range(0, frame.period, size - size // 4)
    spectra = np.empty((len(begins), width), np.complex64)
    for row, begin in zip(spectra, begins, strict=True):
        row[:] = scipy.fft.fft(looped(frame, begin, size))[bins]
    return spectra, bins


def _search(piece: ComplexArray, frame: Frame, width: int, offsets_hz: RealArray) -> _Hit | None:
    peak = float(np.abs(piece).max())
    if not peak:
        return None
    size = 4 * _power_of_two(piece.size)
    width = min(size, width)
    reference, bins = _reference(frame, size, width)
    spectrum = scipy.fft.fft(piece / peak, size).conj()
    bin_hz, valid = frame.sample_rate_hz / size, width - width // 4
    shifts = np.rint(offsets_hz / bin_hz).astype(int)
    for shift in shifts:
        product = reference * spectrum[(bins + shift) % size]
        power = power_of(ifft(product, overwrite_x=True)[:, :valid])
        best = int(power.argmax())
        if power.flat[best] > (math.log(power.size * shifts.size) + _MARGIN) * power.mean():
            has_rivals = frame.waveform.grid is not None and _has_rivals(power.ravel(), frame)
            return _Hit(best * (size // width), 2 * size // width, shift * bin_hz, has_rivals)
    return None


def _has_rivals(power: RealArray, frame: Frame) -> bool:
    lags = np.flatnonzero(power[: frame.period] > _RIVAL * power.max())
    return bool(np.ptp(lags) > frame.prefix_samples / 2)


def _sharpen(piece: ComplexArray, frame: Frame, hit: _Hit) -> int:
    """The nearest whole sample, from the full band."""
    lag, slack, cycles = hit.lag, hit.slack, hit.offset_hz / frame.sample_rate_hz
    turn = phasors(-2 * np.pi * (cycles * np.arange(piece.size) % 1))
    size = scipy.fft.next_fast_len(piece.size + 2 * slack)
    sent = scipy.fft.fft(looped(frame, lag - slack, size))
    correlation = scipy.fft.ifft(sent * scipy.fft.fft(piece * turn, size).conj())
    return lag - slack + int(np.abs(correlation[: 2 * slack + 1]).argmax())


def _frequency_hz(
    row: ComplexArray,
    frame: Frame,
    start: int,
    near_hz: float,
    count: int,
    reach_hz: float = math.inf,
) -> float:
    """Taking the known signal off the path, in `count` samples, leaves a tone.

    A signal that comes in pulses leaves a comb of them, so the one nearest to `near_hz` is taken.
    """
    piece, begin = _middle(row, count)
    size = scipy.fft.next_fast_len(2 * piece.size)
    piece = _limited(piece) if frame.waveform.grid is None else piece
    spectrum = np.abs(scipy.fft.fft(piece * looped(frame, begin - start, piece.size).conj(), size))
    if reach_hz < math.inf:
        spectrum *= np.abs(scipy.fft.fftfreq(size, 1 / frame.sample_rate_hz) - near_hz) < reach_hz
    lines = np.flatnonzero(spectrum >= _SAME_LINE * spectrum.max())
    below, peak, above = (spectrum[(lines + step) % size].astype(float) for step in (-1, 0, 1))
    places = (lines + vertex(below, peak, above))[(peak >= below) & (peak >= above)]
    found_hz = ((places + size / 2) % size - size / 2) * frame.sample_rate_hz / size
    return float(found_hz[np.abs(found_hz - near_hz).argmin()])

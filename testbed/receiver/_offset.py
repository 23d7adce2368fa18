"""Which frequency the static scene has: zero, or the offset between TX and RX.

Nothing arrives before the direct path, so the earliest echo tells an offset from a Doppler shift.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.special import gammainccinv

from testbed._arrays import ComplexArray, RealArray
from testbed.waveform import Frame

_FLOOR = 10**-3.5  # of the strongest echo; above the tapers' sidelobes
_FALSE_PEAK = 1e-9  # chance that noise passes, in each cell
_SAME_DELAY_CELLS = 0.75
_STILL_CELLS, _STILL_HZ = 0.25, 5.0  # one board's synthesisers differ by a few hertz
_RIVAL = 10**-1.5  # a static echo this far below a mover beside it is still the direct path
_DOMINANT = 10.0
_CHANNELS_USED = 4


@dataclass(frozen=True)
class _Peak:
    power: float
    row: int  # of the map, in half cells of delay
    frequency_hz: float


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


def static_frequency_hz(
    z: ComplexArray,
    times_s: RealArray,
    frame: Frame,
    removed_hz: float,
    *,
    converter: bool,
    insist: bool,
) -> float | None:
    """The frequency of the direct path in `z[channel, symbol, subcarrier]`, or None without one.

    `removed_hz` was already taken off `z`. Behind a `converter` any offset is expected. Without
    one, an offset is accepted if a whole room of echoes shares it, or with `insist` if the
    dominant echoes do.
    """
    if times_s.size < 2:
        return removed_hz if converter else 0.0
    loudest = np.argsort([-np.vdot(channel, channel).real for channel in z])[:_CHANNELS_USED]
    profile, _ = delay_profile(z[loudest], frame, 2, tapered=True)
    cell_hz = (times_s.size - 1) / times_s.size / float(times_s[-1] - times_s[0])
    peaks, noise = _peaks(profile, cell_hz, removed_hz)
    if not peaks:
        return None
    first_row = min(peak.row for peak in peaks)
    early = [peak for peak in peaks if peak.row - first_row <= 2 * _SAME_DELAY_CELLS]

    def measure(peak: _Peak) -> tuple[float, float]:
        near_hz = peak.frequency_hz - removed_hz
        found_hz, doubt = _tone(profile[:, :, peak.row], times_s, near_hz, cell_hz, noise)
        return removed_hz + found_hz, doubt * cell_hz

    if converter:
        return measure(early[0])[0]
    still_hz = max(_STILL_CELLS * cell_hz, _STILL_HZ)
    for peak in early:
        if peak.power > _RIVAL * early[0].power and abs(peak.frequency_hz) < still_hz + cell_hz / 2:
            found_hz, doubt_hz = measure(peak)
            if abs(found_hz) < still_hz:
                return found_hz if abs(found_hz) > doubt_hz else 0.0
    alike = [abs(peak.frequency_hz - early[0].frequency_hz) < 0.75 * cell_hz for peak in peaks]
    others = [peak.power for peak, same in zip(peaks, alike, strict=True) if not same]
    is_a_room = peaks[0] == early[0] and sum(alike) >= 3
    if (insist or is_a_room) and peaks[0].power > _DOMINANT * max(others, default=0):
        return measure(early[0])[0]
    return None


def _peaks(profile: ComplexArray, cell_hz: float, removed_hz: float) -> tuple[list[_Peak], float]:
    """The delay-Doppler map's peaks, strongest first, and the noise in a sample of `profile`."""
    channels, symbols, _ = profile.shape
    weights = taper(symbols)
    spectrum = scipy.fft.fft(profile * weights[:, None], 2 * symbols, axis=1)
    power = (np.abs(spectrum) ** 2).sum(axis=0)
    noise = float(np.median(power[::2, ::2]) / gammainccinv(channels, 0.5))
    least = max(noise * gammainccinv(channels, _FALSE_PEAK), _FLOOR * float(power.max()))
    edged = np.pad(power, ((0, 0), (1, 1)))
    tones, rows = np.nonzero(power > least)
    highest = np.ones(tones.size, bool)
    for up in (-1, 0, 1):
        for across in (0, 1, 2):
            highest &= power[tones, rows] >= edged[(tones + up) % len(power), rows + across]
    frequencies_hz = removed_hz + scipy.fft.fftfreq(2 * symbols, 1 / (cell_hz * symbols))
    peaks = [
        _Peak(float(power[tone, row]), int(row), float(frequencies_hz[tone]))
        for tone, row in zip(tones[highest], rows[highest], strict=True)
    ]
    return sorted(peaks, key=lambda peak: -peak.power), noise / float(weights @ weights)


def _tone(
    series: ComplexArray, times_s: RealArray, frequency_hz: float, cell_hz: float, noise: float
) -> tuple[float, float]:
    """The frequency that the rows of `series` share, and how many cells it may be off by."""
    weights = taper(times_s.size).astype(float)
    weights /= weights.sum()
    rates = 2 * np.pi * (times_s - weights @ times_s)
    moments = weights[:, None] * rates[:, None] ** np.arange(2)
    for _ in range(6):
        level, slope = (series * np.exp(-1j * frequency_hz * rates) @ moments).T
        power = float(np.vdot(level, level).real)
        step_hz = np.vdot(level, slope).imag / (power * (weights @ rates**2))
        frequency_hz += float(np.clip(step_hz, -cell_hz / 2, cell_hz / 2))
    rest = float((np.abs(series) ** 2).sum(axis=0) @ weights) - power
    # Noise moves the estimate by chance, and a mover in the same range cell pulls it.
    chance = 4 * 0.55 * math.sqrt(noise / times_s.size / power)
    return frequency_hz, chance + math.sqrt(max(rest - noise * len(series), 0) / power)

"""Which frequency the static scene has: zero, or the CFO between TX and RX.

Nothing arrives before the direct path, so the earliest echo tells an offset from a Doppler shift.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.special import gammainccinv

from testbed.model.profiles import power_of
from testbed.receiver._demodulation.demodulate import delay_ramp
from testbed.receiver._demodulation.known import inverse
from testbed.receiver._sync.profile import delay_profile, noise_of, static_part, taper
from testbed.receiver.direct_path import direct_delay
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.fft import fft
from testbed.support.peaks import vertex
from testbed.waveform import Frame

_FLOOR = 10**-3.5  # of the strongest echo; above the tapers' sidelobes
_FALSE_PEAK = 1e-9  # chance that noise passes, in each cell
_SAME_DELAY_CELLS = 0.75  # a row of the map, and a half for rounding
_STILL_CELLS, STILL_HZ = 0.25, 5.0  # one board's synthesisers differ by a few hertz
_MIN_STATIC_SHARE = (
    10**-2.0
)  # a static echo this far below a mover beside it is still the direct path
_MIN_EARLIER_SHARE = 10**-2.8  # chosen: above the sidebands of a few degrees of phase noise
_DOMINANT = 10.0  # chosen: over every echo at another frequency
_MERGED_CELLS = 2.5  # the taper merges paths this close
AHEAD_CELLS = 0.08  # a lead that counts: chosen, 0.7 m in 17 MHz
_APART_CELLS = 1.9  # in frequency: the taper's main lobe, which is 2, less rounding
LEAKAGE_SNR = 100.0  # of a subcarrier of one symbol: no mover is so strong with nothing before it
_MIN_LONE_SNR = (
    4.0  # SNR of a cube sample: a lone echo below it is more likely a mover than leakage
)
_SAMPLED_SYMBOLS = 8  # symbols, for the cheap test: chosen to even out fading
_SIGNIFICANT = 20.0  # times the noise: chance passes it once in e^20
_CHANNELS_USED = 4  # chosen to bound the time


@dataclass(frozen=True)
class _Peak:
    power: float
    row: int  # of the map, in half cells of delay
    frequency_hz: float
    place: float  # the row, with its fraction


def static_frequency_hz(
    z: ComplexArray,
    times_s: RealArray,
    frame: Frame,
    removed_hz: float,
    *,
    converter: bool,
    walking_hz: float,
    insist: bool,
) -> float | None:
    """The frequency of the direct path in `z[channel, symbol, subcarrier]`, or None without one.

    `removed_hz` was already taken off `z`. Behind a `converter` any offset is expected. Without
    one, an offset is accepted if the dominant echoes share it and look like leakage or a room.
    With `insist`, there being no time base, they need only be more than one faint echo.
    Up to `walking_hz`, the offset may also be the Doppler shift of a body beside the antennas.
    """
    if times_s.size < 2:
        return removed_hz if converter else 0.0
    cell_hz = (times_s.size - 1) / times_s.size / float(times_s[-1] - times_s[0])
    still_hz = max(_STILL_CELLS * cell_hz, STILL_HZ)

    def near_zero_hz(series: ComplexArray, near_hz: float, noise: float) -> float | None:
        """The answer, if the echo in `series` stands still or is a body beside one that does."""
        found_hz, error = _tone(series, times_s, near_hz - removed_hz, cell_hz, noise)
        offset_hz = removed_hz + found_hz
        if abs(offset_hz) < walking_hz and _is_a_body(
            series, times_s, found_hz, -removed_hz, noise
        ):
            return 0.0
        if abs(offset_hz) < still_hz:
            return offset_hz if abs(offset_hz) > error * cell_hz else 0.0
        return None

    if not converter and (first := _strongest_if_first(z, frame)) is not None:
        series, noise = first
        spectrum = power_of(scipy.fft.fft(series * taper(times_s.size), 2 * times_s.size))
        tones_hz = scipy.fft.fftfreq(2 * times_s.size, 1 / (cell_hz * times_s.size))
        near_hz = removed_hz + float(tones_hz[spectrum.sum(axis=0).argmax()])
        if (answer_hz := near_zero_hz(series, near_hz, noise)) is not None:
            return answer_hz

    loudest = np.argsort([-np.vdot(channel, channel).real for channel in z])[:_CHANNELS_USED]
    profile, _ = delay_profile(z[loudest], frame, 2, tapered=True)
    peaks, noise = _peaks(profile, cell_hz, removed_hz)
    if not peaks:
        return None
    early = _earliest(
        peaks,
        cell_hz,
        lambda peak: _onset(*static_part(z, times_s, peak.frequency_hz - removed_hz, frame), frame),
    )

    def measure(peak: _Peak) -> float:
        near_hz = peak.frequency_hz - removed_hz
        return removed_hz + _tone(profile[:, :, peak.row], times_s, near_hz, cell_hz, noise)[0]

    if converter:
        return measure(early[0])
    for peak in early:
        is_slow = abs(peak.frequency_hz) < max(still_hz, walking_hz) + cell_hz / 2
        if peak.power > _MIN_STATIC_SHARE * early[0].power and is_slow:
            answer_hz = near_zero_hz(profile[:, :, peak.row], peak.frequency_hz, noise)
            if answer_hz is not None:
                return answer_hz
    alike = [abs(peak.frequency_hz - early[0].frequency_hz) < 0.75 * cell_hz for peak in peaks]
    others = [peak.power for peak, same in zip(peaks, alike, strict=True) if not same]
    gain = len(profile) * z.shape[2] * float(taper(times_s.size).sum()) ** 2 / 1.36  # the taper's
    snr = peaks[0].power / max(gain * noise, 1e-300)
    is_a_room = peaks[0] == early[0] and sum(alike) >= 3
    is_leakage = snr > LEAKAGE_SNR * frame.waveform.average
    is_plausible = is_a_room or is_leakage or (insist and (snr > _MIN_LONE_SNR or len(peaks) > 1))
    if is_plausible and peaks[0].power > _DOMINANT * max(others, default=0):
        return measure(early[0])
    # Every room has something that stands still. If no echo does, the first one shows the CFO.
    is_still = any(abs(peak.frequency_hz) < still_hz + cell_hz / 2 for peak in peaks)
    is_first = all(
        peak.place > early[0].place or same for peak, same in zip(peaks, alike, strict=True)
    )
    is_strong = snr * early[0].power / peaks[0].power > LEAKAGE_SNR / 10 * frame.waveform.average
    is_near = any(
        peak.place - early[0].place < 2 * _MERGED_CELLS and peak.power > early[0].power
        for peak in peaks
    )
    if insist and not is_still and is_first and (sum(alike) >= 3 or (is_strong and is_near)):
        return measure(early[0])
    return None


def _strongest_if_first(z: ComplexArray, frame: Frame) -> tuple[ComplexArray, float] | None:
    """The cheap test: a few symbols show that all before the strongest echo moves as that does.

    Then this gives that echo on each channel and symbol, and the noise in it. No map is needed.
    """
    profile, delays = delay_profile(
        z[:, :: math.ceil(z.shape[1] / _SAMPLED_SYMBOLS)], frame, 2, tapered=True
    )
    power = power_of(profile).mean(axis=(0, 1))
    row = int(power.argmax())
    own, earlier = (
        profile[..., row, None],
        profile[..., : max(0, row - round(2 * _MERGED_CELLS) + 1)],
    )
    if not earlier.size:
        return None
    gains = (own.conj() * earlier).sum(axis=1) * inverse(power_of(own).sum(axis=1))
    if power_of(earlier - own * gains[:, None]).mean(axis=(0, 1)).max() > _FLOOR * power[row]:
        return None
    weights = taper(int(np.ptp(frame.bins)) + 1)[frame.bins - frame.bins[0]]
    noise = float(noise_of(z, frame).mean() * (weights**2 @ inverse(frame.allocation.weights)))
    return z @ (delay_ramp(frame, delays[row]) * weights), noise


def _is_a_body(
    series: ComplexArray, times_s: RealArray, found_hz: float, zero_hz: float, noise: float
) -> bool:
    """Whether the tone at `found_hz` is a body's, which hides a direct path at `zero_hz`.

    Leakage with a CFO is one steady tone. A body beats with the direct path, so that either the
    tone leaves something at zero, or it is too unsteady to be told from zero.
    """
    weights = taper(times_s.size) / taper(times_s.size).sum()
    tone, still = np.exp(2j * np.pi * np.outer([found_hz, zero_hz], times_s))
    level = series @ (weights * tone.conj())
    at_zero = power_of((series - np.outer(level, tone)) @ (weights * still.conj())).sum()
    least = _MIN_STATIC_SHARE * power_of(level).sum() + _SIGNIFICANT * len(series) * noise * (
        weights @ weights
    )
    unsteady = unsteadiness(series * tone.conj(), noise)
    cells = abs(found_hz - zero_hz) * float(np.ptp(times_s))
    return bool(
        unsteady > _MIN_STATIC_SHARE and (at_zero > least or cells < 4 * math.sqrt(unsteady))
    )


def unsteadiness(series: ComplexArray, noise: float) -> float:
    """The share of an echo's power that changes, apart from the phase that all channels share.

    `series` has shape (channel, symbol), and each entry has `noise`.
    """
    gains = series.mean(axis=1).conj() @ series
    steady = power_of((series * np.exp(-1j * np.angle(gains))).mean(axis=1)).sum()
    total = power_of(series).sum(axis=0).mean() - len(series) * noise
    return (
        max(0.0, float(1 - steady / total)) if total > _SIGNIFICANT * len(series) * noise else 0.0
    )


def _earliest(
    peaks: list[_Peak], cell_hz: float, onset: Callable[[_Peak], tuple[float, float]]
) -> list[_Peak]:
    """The peaks that may be the direct path, likeliest first.

    The map merges a direct path with a stronger wall behind it, and hardly tells it from a stronger
    mover. So where a weaker peak seems to lead, the paths at both frequencies are resolved.
    """
    first_row = min(peak.row for peak in peaks)
    near = [peak for peak in peaks if peak.row - first_row <= 2 * _MERGED_CELLS]
    early = [peak for peak in near if peak.row - first_row <= 2 * _SAME_DELAY_CELLS]
    leader, strongest = next(peak for peak in near if peak.row == first_row), near[0]
    if abs(leader.frequency_hz - strongest.frequency_hz) < _APART_CELLS * cell_hz:
        # A walker beside the antennas may be far stronger, and a fraction of a cell behind.
        rivals = [
            peak
            for peak in early
            if abs(peak.frequency_hz - strongest.frequency_hz) > _APART_CELLS * cell_hz
            and peak.place < strongest.place - 2 * AHEAD_CELLS
            and peak.power > _MIN_EARLIER_SHARE * strongest.power
        ]
        if not rivals:
            return early
        leader = rivals[0]
    leads = onset(leader)[1] + AHEAD_CELLS < onset(strongest)[0]
    likeliest = leader if leads else strongest
    return [likeliest, *(peak for peak in early if peak != likeliest)]


def _onset(part: ComplexArray, noise: float, frame: Frame) -> tuple[float, float]:
    """The span, in cells, in which the first path of `part` lies."""
    delay, error = direct_delay(part, noise, frame) or (math.inf, 0.0)
    cells = frame.waveform.subcarriers / frame.fft_size
    return (delay - 2 * error) * cells, (delay + 2 * error) * cells


def _peaks(profile: ComplexArray, cell_hz: float, removed_hz: float) -> tuple[list[_Peak], float]:
    """The delay-Doppler map's peaks, strongest first, and the noise in a sample of `profile`."""
    channels, symbols, _ = profile.shape
    weights = taper(symbols)
    spectrum = fft(profile * weights[:, None], 2 * symbols, axis=1)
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
    tones, rows = tones[highest], rows[highest]
    before, top, after = (np.log(edged[tones, rows + across] + 1e-37) for across in (0, 1, 2))
    places = rows + vertex(before, top, after)
    columns = (power[tones, rows], rows, frequencies_hz[tones], places)
    peaks = [_Peak(*each) for each in zip(*(column.tolist() for column in columns), strict=True)]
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

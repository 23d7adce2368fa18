"""Two radios, two crystals: the sampling frequency offset (SFO), and their phase noise.

The direct path's delay drifts through the frame. A drift is in samples from the frame's first
symbol to its last, and a clock is the fraction by which the sender's is fast.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.fft

from testbed.receiver._attempt import Attempt
from testbed.receiver._demodulation.demodulate import delay_ramp
from testbed.receiver._sync.continuity import half_band_phase_per_sample
from testbed.receiver._sync.offset import unsteadiness
from testbed.receiver._sync.profile import padded_band, taper, without_movers
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.peaks import vertex
from testbed.waveform import Frame

_MAX_DRIFT = 0.3  # samples that may be removed from the cube: chosen, well inside the backoff
_MAX_CLOCK = 1.2e-4  # two crystals of 50 ppm, and a margin
_MIN_SYMBOLS = 8  # for a fit of the fifth order
_ORDERS = 6  # Legendre's, from 0: a clock makes only the first, and movers make all alike
_FIT_SIGMAS, _DRIFT_SIGMAS = 4.0, 12.0  # standard deviations: chosen against the random rooms
_MIN_CARRIER_DRIFT, _MIN_MEASURED_DRIFT = (
    0.002,
    0.02,
)  # samples: they leave ghosts 65 and 45 dB under the path
_BODY_CELLS = 1.0  # the most that a body within the direct path's cell can move it by
_MAX_UNFOLLOWED_DRIFT = 0.05  # samples: chosen; the same, without the earlier windows
ONE_BOARD = 2e-8  # CFO over the carrier that its synthesisers may make: chosen, 120 Hz at 6 GHz
_LOG_PRIOR_ODDS = 4.0  # twice the logarithm of 7 to 1: chosen, that a larger CFO means two crystals
_STEADY = 0.2  # RMS over mean magnitude: chosen; a mover 11 dB down gives as much


def follow_clock(attempt: Attempt) -> None:
    """Let the windows follow a drift of a sample or more."""
    frame = attempt.frame
    if attempt.lock is None or attempt.time_base is not None or frame.waveform.subcarriers < 4:
        return
    probe = attempt.steady_probe()
    phase_slope = (probe[:, 0] * probe[:, 1].conj()).sum(axis=0)
    eighths = np.array(
        [part.sum() for part in np.array_split(phase_slope, min(8, phase_slope.size))]
    )
    if np.abs(np.angle(eighths * eighths[0].conj())).max() < half_band_phase_per_sample(frame) / 2:
        return
    z, places = attempt.demodulated.z, attempt.block_times_s * frame.sample_rate_hz
    if places.size < 2:  # only the carrier can then give the clock
        return
    # From one symbol to the next the drift is small, and each longer lag then refines it.
    slope = 0.0
    for lag in np.unique(np.geomspace(1, max(1, places.size // 2), 4).astype(int)):
        product = np.einsum("cmk,cmk->k", z[:, lag:], z[:, :-lag].conj())
        apart = float(np.mean(places[lag:] - places[:-lag]))
        slope += _delay(product * delay_ramp(frame, slope * apart), frame) / apart
    clock = attempt.timing.clock - slope
    if abs(slope) * frame.length > 1 and abs(clock) < _MAX_CLOCK:
        clock *= abs(clock) * frame.length > 1
        attempt.retime(replace(attempt.timing, clock=clock))


def _delay(spectrum: ComplexArray, frame: Frame) -> float:
    """Of the strongest path, in samples."""
    profile = np.abs(scipy.fft.ifft(padded_band(spectrum, frame, 16)))
    best, size = int(profile.argmax()), profile.size
    before, peak, after = (float(profile[(best + step) % size]) for step in (-1, 0, 1))
    between = vertex(before, peak, after)
    return float((best + between + size / 2) % size - size / 2) * frame.fft_size / int(size)


def clock_of(attempt: Attempt, z: ComplexArray, static: ComplexArray, offset_hz: float) -> float:
    """The clock, from the static scene's drift in `z`, whose frequency is `offset_hz`.

    The best answers are none at all, and the carrier's own offset, which is known far better.
    The measured drift chooses between them, and stands only if it plainly fits neither.
    """
    frame, applied, times_s = attempt.frame, attempt.timing.clock, attempt.block_times_s
    if times_s.size < _MIN_SYMBOLS or frame.waveform.subcarriers < 4:
        return applied
    span = float(np.ptp(times_s)) * frame.sample_rate_hz
    phases = 2 * np.pi * (offset_hz - attempt.timing.offset_hz) * times_s
    from_carrier = -offset_hz / attempt.carrier_hz * span
    is_two = abs(offset_hz) > ONE_BOARD * attempt.carrier_hz
    drift, std, is_steady = _drift(z, static, phases, times_s, frame, careful=False)
    if is_two and abs(from_carrier) < _DRIFT_SIGMAS * std:
        drift, std, _ = _drift(z, static, phases, times_s, frame, careful=True)
    measured = drift - applied * span
    slack = _FIT_SIGMAS * std + 0.02 * abs(
        drift
    )  # the fit is linear, and so holds for small drifts
    is_nearer = abs(measured - from_carrier) ** 2 < measured**2 + _LOG_PRIOR_ODDS * std**2
    fits = abs(measured - from_carrier) < slack and abs(from_carrier) > _MIN_CARRIER_DRIFT
    if fits and (abs(measured) > slack or (is_two and is_nearer)):
        return -from_carrier / span
    # A body beside the antennas moves the apparent delay too, but also makes the path fade.
    least = (
        _MIN_MEASURED_DRIFT
        if is_two or is_steady
        else _BODY_CELLS * frame.fft_size / frame.bins.size
    )
    if abs(measured) > max(_DRIFT_SIGMAS * std, least) or (applied and abs(measured) > slack):
        return -measured / span
    return 0.0


def is_followed(applied: float, clock: float, frame: Frame) -> bool:
    """Whether windows that were placed for one clock will do for another."""
    return abs(clock - applied) * frame.length <= (_MAX_DRIFT if applied else _MAX_UNFOLLOWED_DRIFT)


def _drift(
    z: ComplexArray,
    static: ComplexArray,
    phases: RealArray,
    times_s: RealArray,
    frame: Frame,
    *,
    careful: bool,
) -> tuple[float, float, bool]:
    """The drift left in `z`, its standard deviation, and whether the static scene is steady."""
    weights = frame.allocation.weights
    powers = np.abs(static) ** 2 * weights
    rates = 2 * np.pi * frame.bins / frame.fft_size
    # About each channel's own middle, so that a turn of the whole channel is no delay.
    rates = rates - (powers @ rates / (powers.sum(axis=1) + 1e-300))[:, None]
    beams = np.stack([static, -1j * rates * static], axis=2) * weights[:, None]
    each = z @ beams.conj().astype(np.complex64)
    gains, phase_slopes = each.sum(axis=0).astype(complex).T
    if _is_steady(gains):
        phases = np.angle(gains)
    turns = np.exp(-1j * phases)
    size = abs(np.mean(gains * turns)) * float((powers * rates**2).sum() / (powers.sum() + 1e-300))
    delays = phase_slopes * turns / (size + 1e-300)
    if careful:
        delays = without_movers(delays, z * turns.astype(z.dtype)[:, None], static)

    root = np.sqrt(taper(times_s.size).astype(float))
    powers_of_time = np.vander(times_s / np.ptp(times_s), _ORDERS, increasing=True)
    basis, triangle = np.linalg.qr(powers_of_time * root[:, None])
    parts = basis.T @ (delays * root) / triangle[1, 1]
    # Movers make the higher orders and the imaginary parts as readily as they make a drift.
    others = np.r_[parts[2:].real, parts[1:4].imag]
    is_steady = unsteadiness(each[..., 0], 0.0) < _STEADY**2 / 4
    return float(parts[1].real), float(np.sqrt(np.mean(others**2))), is_steady


def _is_steady(gains: ComplexArray) -> bool:
    sizes = np.abs(gains)
    return bool(sizes.std() < _STEADY * sizes.mean())


def common_phase(attempt: Attempt, z: ComplexArray) -> RealArray | None:
    """The strongest path's phase in each symbol, unwrapped, and bridged where those are unusable.

    None unless the path keeps its size, as it does where only the oscillators change it.
    """
    good = np.flatnonzero(~attempt.demodulated.unusable)
    if good.size < _MIN_SYMBOLS:
        return None
    path = (z @ attempt.beam)[:, good]
    gains = np.linalg.svd(path, full_matrices=False)[2][0]
    if not _is_steady(gains):
        return None
    phases: RealArray = np.interp(range(z.shape[1]), good, np.unwrap(np.angle(gains).astype(float)))
    return phases


def phase_noise(attempt: Attempt, z: ComplexArray) -> RealArray | None:
    """`common_phase` about its mean frequency."""
    if (phases := common_phase(attempt, z)) is None:
        return None
    times_s = attempt.block_times_s
    rest: RealArray = phases - np.polyval(np.polyfit(times_s, phases, 1), times_s)
    return rest

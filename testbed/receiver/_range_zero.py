"""Set delay, frequency and sample clock on the direct path or the time base, and make the cube."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from testbed.capture import Flag
from testbed.cube import Cube
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.model.profiles import power_of
from testbed.receiver._attempt import TWO_CLOCKS, Attempt
from testbed.receiver._channels.steps import sums_of
from testbed.receiver._demodulation.demodulate import SMALL_OFFSET, delay_ramp
from testbed.receiver._interference.gaps import with_gaps_filled
from testbed.receiver._interference.losses import report_losses, report_wideband
from testbed.receiver._reception import Reception
from testbed.receiver._repair import repair
from testbed.receiver._sync.clock import ONE_BOARD, clock_of, is_followed, phase_noise
from testbed.receiver._sync.continuity import Continuity, judge
from testbed.receiver._sync.offset import (
    AHEAD_CELLS,
    LEAKAGE_SNR,
    STILL_HZ,
    static_frequency_hz,
    unsteadiness,
)
from testbed.receiver._sync.profile import noise_of, static_part
from testbed.receiver.acquisition import acquire
from testbed.receiver.direct_path import CLUTTER_PULL, direct_delay
from testbed.support.arrays import ComplexArray
from testbed.waveform import Frame

_WINDOW_SLACK = 1.0  # samples by which range zero may miss the windows before they are placed again
_BLUR_CYCLES = 0.02  # of CFO left within one average: it loses 0.006 dB
_SLOW_PARTS = 4  # of a frame: their means pass what the static scene's taper passes
_MIN_SIGMAS = 3.0  # standard deviations
_MUCH_PHASE_NOISE = 0.3  # radians RMS: chosen; the estimators follow less by themselves


@dataclass(frozen=True)
class _Direct:
    """The channel `z`, and its direct path against the attempt's timing. Delays are in samples."""

    z: ComplexArray
    delay: float
    std: float
    offset_hz: float
    clock: float
    power: float  # of the static scene, on one subcarrier


def to_cube(
    attempt: Attempt, time_base: float | None, frame_start: float | None, converter: bool
) -> Reception:
    """On the direct path if there is one, and else on `time_base`. `attempt` gathers the flags."""
    repair(attempt)
    if attempt.time_base is None and not attempt.is_lost:
        direct = (
            _windows_on_direct_path(attempt, converter, insist=time_base is None)
            if attempt.lock
            else None
        )
        if attempt.is_lost:
            return Reception()
        if direct is not None and not _may_be_a_target(attempt, direct, time_base, converter):
            return _on_direct_path(attempt, direct, frame_start, converter)
        if time_base is None:
            if attempt.lock:
                report_wideband(attempt)
            attempt.report(Flag.NO_SYNC, _why_lost(attempt))
            return Reception()
        attempt.report(
            None, "There is no direct path, so range zero comes from the radio's time base."
        )
        attempt.count_from(time_base)
        repair(attempt)
    if attempt.is_lost or _continuity(attempt) is None:
        return Reception()
    delay = (time_base or 0.0) - attempt.origin - attempt.timing.start
    return _finish(attempt, with_gaps_filled(attempt), delay, 0.0)


def _slack_hz(frame: Frame) -> float:
    """The CFO that may be removed from the cube, and not the samples."""
    return min(
        SMALL_OFFSET * frame.waveform.subcarrier_spacing_hz,
        _BLUR_CYCLES * frame.waveform.symbols / frame.duration_s,
    )


def _windows_on_direct_path(attempt: Attempt, converter: bool, *, insist: bool) -> _Direct | None:
    """The strongest path need not be the direct one, so the windows may have to move once."""
    frame = attempt.frame
    for is_last in (False, True):
        if (continuity := _continuity(attempt)) is None:
            return None
        if (direct := _direct(attempt, converter, insist)) is None:
            return None
        timing = attempt.timing
        if is_last or (
            abs(direct.delay) <= _WINDOW_SLACK
            and abs(direct.offset_hz - timing.offset_hz) <= _slack_hz(frame)
            and is_followed(timing.clock, direct.clock, frame)
        ):
            if continuity.drift:
                attempt.report(
                    Flag.NO_SYNC,
                    f"The direct path drifts by {continuity.drift * attempt.scale:+.1f} samples "
                    "within the frame, unevenly or too fast to follow. Give the transmitter and "
                    "the receiver one reference clock.",
                )
            return direct
        start = round(timing.start + direct.delay)
        attempt.retime(replace(timing, start=start, offset_hz=direct.offset_hz, clock=direct.clock))
    return None


def _direct(attempt: Attempt, converter: bool, insist: bool) -> _Direct | None:
    frame, timing, times_s = attempt.frame, attempt.timing, attempt.block_times_s
    two_clocks = abs(timing.offset_hz) > TWO_CLOCKS * attempt.carrier_hz

    def frequency_hz(z: ComplexArray) -> float | None:
        return static_frequency_hz(
            z,
            times_s,
            frame,
            timing.offset_hz,
            converter=converter or two_clocks,
            walking_hz=ONE_BOARD * attempt.carrier_hz,
            insist=insist,
        )

    z = with_gaps_filled(attempt)
    offset_hz = frequency_hz(z)
    if offset_hz is None or two_clocks:  # much phase noise makes many lines of the direct path
        phases = phase_noise(attempt, z)
        if phases is not None and phases.std() > _MUCH_PHASE_NOISE:
            z = z * np.exp(-1j * phases).astype(np.complex64)[:, None]
            offset_hz = frequency_hz(z)
    if offset_hz is None:
        return None
    static, noise = static_part(z, times_s, offset_hz - timing.offset_hz, frame)
    clock = clock_of(attempt, z, static, offset_hz)
    if clock != timing.clock:
        z = z * delay_ramp(frame, (timing.clock - clock) * frame.sample_rate_hz * times_s)
        static, noise = static_part(z, times_s, offset_hz - timing.offset_hz, frame)
    if (path := direct_delay(static, noise, frame)) is None:
        return None
    # What moves slowly beside the direct path is partly in the static scene, and pulls as clutter.
    turns = np.exp(-2j * np.pi * (offset_hz - timing.offset_hz) * times_s)
    series = sums_of(z @ attempt.beam * turns, max(1, times_s.size // _SLOW_PARTS))
    pull = CLUTTER_PULL * math.sqrt(unsteadiness(series, 0.0)) * frame.fft_size / frame.bins.size
    power = np.average(power_of(static).mean(axis=0), weights=frame.allocation.weights)
    return _Direct(z, path[0], math.hypot(path[1], pull), offset_hz, clock, float(power))


def _on_direct_path(
    attempt: Attempt, direct: _Direct, frame_start: float | None, converter: bool
) -> Reception:
    frame, offset_hz = attempt.frame, direct.offset_hz
    if abs(direct.clock) > ONE_BOARD:
        attempt.report(
            None,
            "The transmitter and the receiver have a clock each. Removed a CFO of "
            f"{offset_hz:+,.0f} Hz and a sample clock offset of {1e6 * direct.clock:+.2f} ppm.",
        )
    elif not converter and _may_be_a_mover(attempt, direct):
        attempt.report(
            None,
            f"The direct path is {offset_hz:+.0f} Hz off the carrier. That CFO was removed. "
            "If the echo is a mover instead, ranges and velocities count from it.",
        )
    latency_s = None
    if frame_start is not None:
        latency_s = _delay_after(attempt, direct, frame_start) / frame.sample_rate_hz
    return replace(
        _finish(attempt, direct.z, direct.delay, offset_hz),
        direct_path=True,
        range_zero_std_m=direct.std / frame.sample_rate_hz * SPEED_OF_LIGHT_MPS / 2,
        latency_s=latency_s,
        frequency_offset_hz=offset_hz,
        clock_offset_ppm=1e6 * direct.clock,
    )


def _may_be_a_mover(attempt: Attempt, direct: _Direct) -> bool:
    """A faint path may be a walker's, but a strong one with a small CFO is one board's leakage."""
    if abs(direct.offset_hz) <= max(_slack_hz(attempt.frame), STILL_HZ):
        return False
    if abs(direct.offset_hz) >= ONE_BOARD * attempt.carrier_hz:
        return True
    return not _is_as_strong_as_leakage(attempt, direct)


def _may_be_a_target(
    attempt: Attempt, direct: _Direct, time_base: float | None, converter: bool
) -> bool:
    """Whether the first echo lies where the time base expects targets, and is unlike leakage.

    Taking a target for the direct path would shorten every range with nothing to show it. A radio
    with a time base has one reference clock, so its leakage has next to no CFO.
    """
    if time_base is None:
        return False
    frame = attempt.frame
    late = _delay_after(attempt, direct, time_base)
    cell = frame.fft_size / frame.waveform.subcarriers
    if not _MIN_SIGMAS * direct.std + AHEAD_CELLS * cell < late < frame.prefix_samples:
        return False
    is_moving = not converter and abs(direct.offset_hz) > ONE_BOARD * attempt.carrier_hz
    if is_moving or not _is_as_strong_as_leakage(attempt, direct):
        return True
    attempt.report(
        None,
        f"Range zero is a strong, still echo {late / frame.sample_rate_hz * 1e9:.0f} ns after the "
        'radio\'s time base. If that is no direct path, set estimate.range_zero to "time-base".',
    )
    return False


def _is_as_strong_as_leakage(attempt: Attempt, direct: _Direct) -> bool:
    variance = float(noise_of(direct.z, attempt.frame).mean()) * attempt.frame.waveform.average
    return direct.power >= LEAKAGE_SNR * variance


def _delay_after(attempt: Attempt, direct: _Direct, sample: float) -> float:
    """The samples by which the direct path follows that one, the short way round the frame."""
    late = attempt.timing.start + direct.delay + attempt.origin - sample
    return math.remainder(late, attempt.frame.period)


def _finish(attempt: Attempt, z: ComplexArray, delay: float, offset_hz: float) -> Reception:
    """Take the last fraction of a sample and of the CFO off the cube."""
    frame, demodulated = attempt.frame, attempt.demodulated
    positions_m = [channel.position_m for channel in attempt.channels]
    grid = frame.grid(
        attempt.carrier_hz, positions_m, demodulated.body_starts, demodulated.first_symbol
    )
    rows, used = frame.rows(demodulated.first_symbol, z.shape[1]), frame.allocation.used
    short = frame.waveform.symbols - len(rows)
    if demodulated.silent.any() or not used.all():
        z, rows = z[:, ~demodulated.silent][..., used], rows[~demodulated.silent]
        grid = grid.part(symbols=~demodulated.silent) if grid.shape[2] > len(rows) else grid
    turns = np.exp(-2j * np.pi * (offset_hz - demodulated.timing.offset_hz) * grid.symbol_times_s)
    ramp = np.outer(delay_ramp(frame, delay)[used], turns.astype(np.complex64))
    cube = Cube(np.multiply(z.swapaxes(1, 2), ramp, order="C"), grid)
    share = report_losses(attempt)
    if attempt.left_out:
        attempt.report(None, f"Went on with the other {len(attempt.channels)} channels.")
    if short:
        symbols = "one symbol" if short == 1 else f"{short} symbols"
        attempt.report(None, f"The samples end early, so the cube is {symbols} short.")
    return Reception(
        cube=cube,
        first_symbol=demodulated.first_symbol,
        sent=frame,
        rows=rows,
        left_out=tuple(attempt.left_out),
        blanked_share=share,
    )


def _continuity(attempt: Attempt) -> Continuity | None:
    """None, with a flag, if the strongest path is not where it should be throughout."""
    if attempt.lock is None:
        return Continuity()
    if abs(attempt.probe_delay) > attempt.frame.fft_size / 2:
        attempt.report(
            Flag.NO_SYNC,
            f"The strongest echo is {attempt.probe_delay * attempt.scale:+.0f} samples from "
            "range zero. Either samples were lost, or the radio's latency needs calibrating.",
        )
        return None
    demodulated = attempt.demodulated
    judged, probe = np.arange(demodulated.sparse.size), attempt.steady_probe()
    if 0.25 < demodulated.sparse.mean() < 1:  # bridged, most symbols would show no change at all
        judged, probe = judged[~demodulated.sparse], probe[..., ~demodulated.sparse]
    continuity = judge(probe, attempt.frame)
    if continuity.jump is None:
        return continuity
    jump = int(judged[continuity.jump])
    note = f"Samples are missing about {jump / demodulated.sparse.size:.0%} of the way in."
    if abs(math.remainder(demodulated.first_symbol + jump, attempt.frame.ofdm_symbols)) <= 1:
        note += " That is where the frame repeats, so the player may pad or cut its buffer."
    attempt.report(Flag.OVERFLOW, note)
    return None


def _why_lost(attempt: Attempt) -> str:
    if attempt.lock is not None:
        return (
            "There are echoes, but no static direct path before them to mark range zero. "
            "Let some of the transmitted signal reach the receiver directly. If a recording "
            'begins with the frame, set estimate.range_zero to "time-base".'
        )
    if acquire(attempt.samples.conj(), attempt.frame, quick=True):
        return "The frame arrives with its spectrum mirrored. Change radio.inverted_spectrum."
    return (
        "The frame was not found in the samples. Check that the transmitter is on and plays "
        "this waveform, then the cables and the gains."
    )

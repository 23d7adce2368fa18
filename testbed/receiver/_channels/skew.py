"""Channels that start early or late against the others, or arrive mirrored."""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from testbed.capture import Flag
from testbed.receiver._attempt import MIN_CHANNELS, Attempt
from testbed.receiver._demodulation.demodulate import delay_ramp
from testbed.receiver._reception import named
from testbed.receiver.acquisition import acquire, acquire_at
from testbed.receiver.direct_path import direct_delay
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.support.peaks import vertex

_MIN_SAMPLES, _MIN_CELLS = 0.6, 0.2  # smaller skews are left to the calibration
_WHOLE_SAMPLE_SLACK = (
    0.05  # a skew this near a whole sample is one: what is left is 25 dB down at the most
)
# Echoes beside the direct path shift a channel's profile too, but also bend it and fade it. So a
# shift must leave only this share of the difference between two profiles, or else the path's level
# must be within this many dB of the usual. All three were chosen against the random rooms.
_LEFT_NEAR, LEFT_FAR, _SAME_LEVEL_DB = 0.02, 0.25, 3.5
_FAR_PENALTY = 0.05  # in correlation: chosen, above what sampling a profile changes
_MIN_SIGMAS = 4.0  # standard deviations
_MAX_CUT = 0.25  # of the frame: chosen; past it, leaving the channel out costs less


def lags_of(profiles: RealArray, reference: int, near: int) -> tuple[RealArray, RealArray]:
    """The steps by which each profile follows one, and the share of their difference left then."""
    size, rows = profiles.shape[1], np.arange(len(profiles))
    spectra = scipy.fft.rfft(profiles / (np.linalg.norm(profiles, axis=1, keepdims=True) + 1e-300))
    likeness = scipy.fft.irfft(spectra * spectra[reference].conj(), size)
    # A comb's profile repeats, so a far shift must fit plainly better than a near one.
    is_far = np.minimum(np.arange(size), size - np.arange(size)) > near
    best = (likeness - _FAR_PENALTY * is_far).argmax(axis=1)
    before, peak, after = (likeness[rows, (best + step) % size] for step in (-1, 0, 1))
    between = vertex(before, peak, after)
    peak = peak + (after - before) * between / 4
    lags = (best + between + size / 2) % size - size / 2
    return lags, (1 - peak) / (1 - likeness[:, 0] + 1e-12)


def search_each(attempt: Attempt, suspects: IntArray) -> bool:
    """Look for the frame on each of these channels alone. True if that led to a repair."""
    frame, lock = attempt.frame, attempt.lock
    assert lock is not None
    skews, mirrored = np.zeros(len(attempt.channels)), []
    for row in suspects.tolist():
        samples = attempt.samples[row]
        if own := acquire_at(samples, frame, lock.offset_hz):
            skew = math.remainder(own.start - lock.start, frame.period)
            skews[row] = skew * (abs(skew) > frame.prefix_samples / 2)
        elif acquire_at(samples.conj(), frame, lock.offset_hz):
            mirrored.append(row)
    if mirrored:
        _unmirror(attempt, mirrored)
    elif skews.any():
        _shift(attempt, skews - skews[_usual(skews, frame.prefix_samples / 2)])
    elif 2 * suspects.size > skews.size and (own := acquire(attempt.samples[suspects], frame)):
        apart_hz = lock.offset_hz - own.offset_hz
        if abs(apart_hz) < frame.sample_rate_hz / frame.length:
            return False
        cause = f"is {apart_hz:+,.0f} Hz off the others' frequency. Tune all channels alike."
        attempt.leave_out(dict.fromkeys(np.delete(range(skews.size), suspects).tolist(), cause))
        return True
    return bool(mirrored or skews.any())


def _unmirror(attempt: Attempt, rows: list[int]) -> None:
    """Swapping I and Q and negating either differ by quarter turns, which only a calibration's
    stored scene can tell apart."""
    cause = "has a mirrored spectrum: its I and Q are swapped, or one is negated (conjugated)."
    if not attempt.calibrated and len(attempt.channels) - len(rows) >= MIN_CHANNELS:
        attempt.leave_out(dict.fromkeys(rows, cause))
        return
    samples = attempt.samples.copy()
    samples[rows] = samples[rows].conj()
    attempt.rewrite(samples)
    for row in rows:
        attempt.report(
            Flag.CHANNEL_FAULT,
            f"{attempt.name([row])} {cause} That was undone, but its phase may be off by quarter "
            "turns.",
        )


def _usual(skews: RealArray, within: float) -> int:
    """The middle channel of the largest group that agrees. Of equal groups, the earliest."""
    order = np.argsort(skews, kind="stable")
    agree = np.abs(skews[order][:, None] - skews[order]) < within
    group = order[agree[agree.sum(axis=1).argmax()]]
    return int(group[(group.size - 1) // 2])


def remove_skews(
    attempt: Attempt, path: ComplexArray, noises: RealArray, lags: RealArray, left: RealArray
) -> bool:
    """`path` is the strongest path's spectrum on each channel, with its noise's variance. `lags`
    are its profile's in samples, and `left` is as `lags_of` gives it."""
    frame, channels = attempt.frame, attempt.channels
    cell = frame.fft_size / frame.waveform.subcarriers
    least = max(_MIN_SAMPLES / attempt.scale, _MIN_CELLS * cell)
    known = np.array([channel.delay for channel in channels])
    moved = np.array([attempt.skews.get(channel.name, 0.0) for channel in channels])
    if frame.allocation.has_high_sidelobes:  # a profile then fits the next lobe nearly as well
        least = max(least, frame.prefix_samples / 2)
    if np.ptp(lags - known) < least / 2 and not moved.any():
        return False

    # A wall in the next cell pulls a profile, so resolve each channel's paths.
    rough = attempt.probe_delay + lags
    fits = [
        direct_delay(row[None], noise, frame) or (math.inf, math.inf)
        for row, noise in zip(path * delay_ramp(frame, rough), noises.tolist(), strict=True)
    ]
    ahead, stds = np.transpose(fits)
    if not np.isfinite(ahead).all() or np.ptp(ahead) > cell / 2:  # not all found the same path
        ahead, stds = np.zeros(lags.size), np.full(lags.size, 0.1 * cell)
    skews = lags + ahead - known
    usual = _usual(skews + moved, least)
    agree = np.abs(skews + moved - skews[usual] - moved[usual]) < least
    skews -= skews[agree].mean()
    stds = np.hypot(stds, stds[usual] / math.sqrt(agree.sum()))

    levels_db = 10 * np.log10((np.abs(path) ** 2).sum(axis=1)) - [c.gain_db for c in channels]
    is_like = left < np.interp(np.abs(lags) / cell, [0.75, 1.5], [_LEFT_NEAR, LEFT_FAR])
    is_like = (is_like | (np.abs(lags) < least)) & (is_like[usual] or abs(lags[usual]) < least)
    is_like &= np.abs(lags - lags[usual]) > least
    is_level = np.abs(levels_db - levels_db[usual]) < _SAME_LEVEL_DB
    is_sure = is_like | (is_level & (np.abs(skews) > _MIN_SIGMAS * stds)) | (moved != 0)
    totals = (moved + skews) * attempt.scale
    is_whole = (
        np.abs(totals - np.rint(totals))
        < np.maximum(_WHOLE_SAMPLE_SLACK, 1.5 * stds) * attempt.scale
    )
    skews = np.where(is_whole, np.rint(totals), totals) / attempt.scale - moved
    skews[agree | ~is_sure | (np.abs(skews) < _WHOLE_SAMPLE_SLACK)] = 0
    if skews.any():
        _shift(attempt, skews)
    return bool(skews.any())


def report_skews(attempt: Attempt) -> None:
    for name, skew in attempt.skews.items():
        attempt.report(
            None, f"{named([name])} {_lateness(skew * attempt.scale)} That skew was removed."
        )


def _lateness(samples: float) -> str:
    size = f"{abs(samples):,.1f}".removesuffix(".0")
    return f"is {size} samples {'late' if samples > 0 else 'early'} against the others."


def _shift(attempt: Attempt, skews: RealArray) -> None:
    """Move the late channels forward, and keep the samples that all then have."""
    frame, count = attempt.frame, attempt.samples.shape[1]
    rows = np.flatnonzero(skews).tolist()
    whole = np.rint(skews).astype(int)
    first, kept = -whole.min(), count - np.ptp(whole)
    is_short = kept < frame.length + frame.fft_size and frame.waveform.symbols < 1 / _MAX_CUT**2
    if kept < (1 - _MAX_CUT) * frame.length or is_short:
        cure = " Start all channels with one timed command."
        attempt.leave_out(
            {row: _lateness(skews[row] * attempt.scale) + cure for row in rows}, Flag.OVERFLOW
        )
        return
    samples = np.empty((len(skews), kept), np.complex64)
    for row, (source, rest) in enumerate(zip(attempt.samples, skews - whole, strict=True)):
        if rest:
            size = scipy.fft.next_fast_len(count)
            ramp = np.exp(2j * np.pi * rest * scipy.fft.fftfreq(size)).astype(np.complex64)
            source = scipy.fft.ifft(scipy.fft.fft(source, size) * ramp)
        samples[row] = source[first + whole[row] :][:kept]
    for row in rows:
        name = attempt.channels[row].name
        attempt.skews[name] = attempt.skews.get(name, 0.0) + float(skews[row])
    attempt.origin += int(first)
    attempt.glitches = [place - int(first) for place in attempt.glitches]
    attempt.rewrite(samples)
    attempt.find()

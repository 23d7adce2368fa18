"""Bursts from other users of the band, found and blanked by OFDM symbol."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from testbed.receiver._attempt import Attempt
from testbed.receiver._demodulation.demodulate import nearest
from testbed.support.arrays import IntArray, RealArray

_MIN_SYMBOLS = 16  # for the quantiles to mean anything
_QUIET, _QUIETEST = 0.3, 0.05  # quantiles: they hold while bursts take under 70% of the time
_SPREADS = 6.0  # of the gap between those two, which is 1.1σ of a normal law
_MIN_RISE = 2.0  # a symbol with less noise than this still adds more than it costs
_MIN_ADDED_NOISE = 0.1  # of the frame's noise, 0.4 dB: chosen, as worth a second demodulation
_MAX_CHI2 = 15.0  # the path's error over its variance: chance passes it once in e^15
_MOVER_SHARE = 0.05  # of the path's power: chosen, for what movers change during a burst
_MEDIAN_REACH = 3  # symbols on each side, whose median passes over a glitch and keeps a step
_SOUND_SHARE = 0.2  # chosen: of the largest jump, for a channel that had no glitch
_OVER_MEDIAN, _JUMP = 7.0, 0.02  # times the median change (6.7σ), and of the path


def blank_bursts(attempt: Attempt) -> None:
    demodulated = attempt.demodulated
    hit = _burst_symbols(attempt)
    middles = demodulated.body_starts[hit] + attempt.frame.fft_size // 2
    blanked = tuple(sorted({*middles.tolist(), *attempt.glitches}))
    if (hit & ~demodulated.blanked).any() or len(blanked) < 0.8 * demodulated.blanked.sum():
        attempt.retime(replace(attempt.timing, blanked=blanked))


def widen_gaps(attempt: Attempt) -> None:
    """Blank a symbol beside a blanked one if the path jumps in it: a glitch lay across both.

    A jump on every channel is left alone, since it is the sign of lost samples.
    """
    demodulated = attempt.demodulated
    good = np.flatnonzero(~(demodulated.blanked | demodulated.sparse))
    if attempt.lock is None or not demodulated.blanked.any() or good.size < _MIN_SYMBOLS:
        return
    sizes = np.abs(demodulated.probe[..., good]).mean(axis=1)
    padded = np.pad(sizes, ((0, 0), (_MEDIAN_REACH, _MEDIAN_REACH)), "reflect")
    jumps = np.abs(sizes - np.median(sliding_window_view(padded, 2 * _MEDIAN_REACH + 1, 1), axis=2))
    least = np.maximum(_OVER_MEDIAN * np.median(np.abs(np.diff(sizes)), 1), _JUMP * sizes.mean(1))
    beside = np.convolve(demodulated.blanked, np.ones(3), "same")[good] > 0
    has_jumped = jumps > least[:, None]
    has_a_sound_channel = (jumps < jumps.max(axis=0) * _SOUND_SHARE).any(axis=0)
    if (unusable := good[beside & has_jumped.any(axis=0) & has_a_sound_channel]).size:
        attempt.blank_for_good(demodulated.body_starts[unusable])


def _burst_symbols(attempt: Attempt) -> IntArray:
    demodulated = attempt.demodulated
    noise = demodulated.noise_by_symbol
    known = np.asarray(noise.any(axis=0))
    none = np.zeros(known.size, bool)
    if known.sum() < _MIN_SYMBOLS:
        return none
    scores = (noise / _quantiles(noise[:, known], _QUIET)).mean(axis=0)
    if scores.max() < _MIN_RISE or _added_noise(scores[known], _MIN_RISE) < _MIN_ADDED_NOISE:
        return none

    quietest, quiet = _quantiles(scores[None, known], _QUIETEST, _QUIET)[0]
    least = quiet * max(_MIN_RISE, math.exp(min(_SPREADS * math.log(quiet / quietest), 30)))
    scores = (noise / _quantiles(noise[:, known], _QUIET) / _gains(attempt)).mean(axis=0)
    if _added_noise(scores[known], least) < _MIN_ADDED_NOISE:
        return none
    # A burst shows in the changes both to and from its symbol.
    scores = np.append(scores[nearest(known)], scores[known][-1])
    hit = np.minimum(scores[:-1], scores[1:]) > least
    if not hit.any():
        return none
    sure: IntArray = hit & _path_survives(attempt, hit) if attempt.lock else hit
    return sure


def _quantiles(rows: RealArray, *shares: float) -> RealArray:
    ordered = np.sort(rows[:, :: 1 + rows.shape[1] // 512], axis=1)
    found: RealArray = ordered[:, [int(share * ordered.shape[1]) for share in shares]] + 1e-30
    return found


def _added_noise(scores: RealArray, least: float) -> float:
    """What the symbols above `least` add to the noise of the rest."""
    is_high = scores > least
    return float(scores[is_high].sum()) / (float(scores[~is_high].sum()) + 1e-30)


def _variances(attempt: Attempt) -> RealArray:
    """Of the probe on one half of the band: shape (channel, OFDM symbol)."""
    noise = attempt.demodulated.noise_by_symbol
    larger = np.maximum(noise, np.roll(noise, -1, axis=1))
    variances: RealArray = 2 * larger / max(1, attempt.frame.waveform.subcarriers // 2)
    return variances


def _gains(attempt: Attempt) -> RealArray:
    """How far each channel's gain is up in each symbol, which raises its noise without a burst."""
    powers = (np.abs(attempt.demodulated.probe) ** 2).mean(axis=1)
    gains: RealArray = (powers - _MAX_CHI2 * _variances(attempt)) / _quantiles(powers, _QUIET)
    return np.maximum(gains, 1)


def _path_survives(attempt: Attempt, hit: IntArray) -> IntArray:
    """Where the frame is still there under the noise. Elsewhere samples were lost."""
    demodulated = attempt.demodulated
    good = ~(hit | demodulated.sparse)
    if not good.any():
        return np.zeros_like(hit)
    probe = demodulated.probe
    beside = probe[..., nearest(good)]
    turn = np.exp(1j * np.angle((probe * beside.conj()).sum(axis=(0, 1))))
    allowed = _MAX_CHI2 * _variances(attempt)[:, None] + _MOVER_SHARE * np.abs(beside) ** 2
    holds: IntArray = (np.abs(probe - turn * beside) ** 2 <= allowed).all(axis=(0, 1))
    return holds | demodulated.sparse

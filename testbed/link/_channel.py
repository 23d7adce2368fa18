"""Estimate the channel from DM-RS, and equalise with all antennas (maximum-ratio combining)."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from testbed.link._delays import PREFIX, delay_basis, phasors_of_cycles
from testbed.link._settings import SLOT_SYMBOLS
from testbed.link._timing import Timing
from testbed.support.arrays import ComplexArray, RealArray

_DELAY_SPAN = 1.6 * PREFIX  # chosen to hold TDL-C300 at 30 kHz, whose last path is past the prefix
_BEST_SNR = 1e7  # chosen: single precision's own noise is about here
_PRESENCE_SIGMAS = 4.0  # standard deviations by which a slot's DM-RS must stand out
_INTERFERENCE_RATIO = (
    3.0  # times the usual noise, on one subcarrier: chosen so that chance seldom gives it
)
_BURST_RATIO = 1.6  # times the expected power, in one symbol: 256-QAM's own varies by far less


@lru_cache(maxsize=4)
def _bases(subcarriers: int) -> tuple[ComplexArray, ComplexArray]:
    """Orthonormal shapes on the pilots, and the same shapes on every subcarrier."""
    shapes = delay_basis(subcarriers, _DELAY_SPAN).astype(float)
    on_pilots, mixing = np.linalg.qr(shapes[::2])
    return on_pilots.astype(np.complex64), (shapes @ np.linalg.inv(mixing)).astype(np.complex64)


def _split(pilots: ComplexArray) -> tuple[ComplexArray, RealArray]:
    """The pilots as weights of the shapes, and the noise power left on each, without bias."""
    basis, _ = _bases(2 * pilots.shape[2])
    weights = pilots @ basis
    left = np.abs(pilots - weights @ basis.T) ** 2 / np.float32(1 - basis.shape[1] / len(basis))
    return weights, left


def presence(timing: Timing, pilots: ComplexArray) -> RealArray:
    """Whether each slot's DM-RS is there: its power is then at the delays of a channel."""
    weights, left = _split(pilots)
    by_slot = (len(pilots), timing.indices.size, -1)
    inside, outside = (np.abs(weights) ** 2).reshape(by_slot), left.reshape(by_slot)
    ratios = (inside.mean(axis=2) / (outside.mean(axis=2) + 1e-30)).max(axis=0)
    spread = math.sqrt(1 / inside.shape[2] + 1 / (outside.shape[2] - inside.shape[2]))
    least = 1 + _PRESENCE_SIGMAS * spread
    is_there: RealArray = ratios > least
    if is_there.any():  # in a weak signal, a slot only has to be more like the others
        level = float(np.median(ratios[is_there]))
        is_there = ratios > min(least, 1 + 0.4 * (level - 1))
        if level < 2 * least:  # and the first and the last are left to their CRC
            is_there[:1] |= is_there[:3].any()
            is_there[-1:] |= is_there[-3:].any()
    return is_there


def equalised(timing: Timing, samples: ComplexArray) -> tuple[ComplexArray, RealArray]:
    """Each resource element as it was sent, but for noise, and its SNR. Shape (slot, element)."""
    from testbed.link._symbol_loops import combine, remove_common_phase

    link, times = timing.frame.link, timing.bodies.ravel()
    heard = timing.elements(samples)
    slots = SLOT_SYMBOLS * np.arange(timing.indices.size)
    rows = np.add.outer(slots, link.dmrs_positions).ravel()
    pilots = heard[:, rows, ::2] * timing.dmrs.conj()
    weights, left = _split(pilots)
    floor = float((np.abs(pilots) ** 2).mean()) / _BEST_SNR + 1e-30
    per_symbol = left.mean(axis=2)
    usual = np.median(per_symbol, axis=1, keepdims=True)
    noise = np.maximum(np.minimum(per_symbol, _INTERFERENCE_RATIO * usual).mean(axis=1), floor)
    scales = (1 / np.sqrt(noise)).astype(np.float32)[:, None, None]

    weights, shapes = _paths(weights * scales, heard.shape[2])
    weights = _interpolated(weights, times[rows], times) / math.sqrt(link.dmrs_cdm_groups)
    symbols = np.empty_like(heard[0])
    snr: RealArray = np.empty(symbols.shape, np.float32)
    power = np.empty(len(snr), np.float32)
    combine(heard, np.ascontiguousarray(weights), shapes, scales.ravel(), symbols, snr, power)

    # A burst shows in its symbols' power, and a tone in what is left on the pilots beside it.
    signal = snr.sum(axis=1)
    is_hit = power > _BURST_RATIO * (signal + snr.shape[1]) * (1 + 8 / snr.shape[1])
    snr[is_hit] *= (snr.shape[1] / (power - signal)[is_hit])[:, None]
    tones = (left * scales**2).mean(axis=(0, 1))
    if (is_jammed := tones > _INTERFERENCE_RATIO * (1 + 3 / len(rows)) * np.median(tones)).any():
        excess = np.where(is_jammed, tones / np.median(tones), 1)
        snr /= np.interp(np.arange(snr.shape[1]), 2 * np.arange(tones.size), excess).astype("f4")
    is_data = np.concatenate([timing.frame.slots.layout(index).is_data for index in timing.indices])
    remove_common_phase(symbols, snr, link.bits_per_symbol // 2, is_data)
    return symbols.reshape(slots.size, -1), snr.reshape(slots.size, -1)


def _paths(weights: ComplexArray, subcarriers: int) -> tuple[ComplexArray, ComplexArray]:
    """The few shapes that stand above the noise, which is 1, with their Wiener-filtered weights."""
    rows = weights.reshape(-1, weights.shape[2]).astype(complex)
    powers, vectors = np.linalg.eigh(rows.conj().T @ rows / len(rows))
    highest = 1.1 * (1 + math.sqrt(rows.shape[1] / len(rows))) ** 2  # Marchenko and Pastur's edge
    kept = powers >= min(highest, powers[-1])
    gains = (1 - 1 / powers[kept].clip(2)) * vectors[:, kept]
    shapes = vectors[:, kept].conj().T.astype(np.complex64) @ _bases(subcarriers)[1].T
    return weights @ gains.astype(np.complex64), shapes


def _interpolated(weights: ComplexArray, known: RealArray, wanted: RealArray) -> ComplexArray:
    """Straight lines in time, drawn without the phase that all paths share."""
    if known.size < 2:
        return np.repeat(weights, wanted.size, axis=1)
    steps = np.angle(np.einsum("ctk,ctk->t", weights[:, 1:], weights[:, :-1].conj())) / (2 * np.pi)
    before = (np.searchsorted(known, wanted) - 1).clip(0, known.size - 2)
    share = ((wanted - known[before]) / np.diff(known)[before]).clip(-0.5, 1.5)
    early = (1 - share).astype(np.float32) * phasors_of_cycles(share * steps[before])
    late = share.astype(np.float32) * phasors_of_cycles((share - 1) * steps[before])
    lines: ComplexArray = (
        weights[:, before] * early[:, None] + weights[:, before + 1] * late[:, None]
    )
    return lines

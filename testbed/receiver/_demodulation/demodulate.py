"""OFDM demodulation, division by the known symbols, and averaging, in one pass over the samples.

The pass leaves small by-products, on which every check for faults is made.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from testbed.receiver._demodulation.images import remove_images, without_dc, without_image
from testbed.receiver._demodulation.known import inverse, known_of
from testbed.receiver._demodulation.passes import passes_for
from testbed.receiver._demodulation.timing import Timing, place_symbols
from testbed.receiver._demodulation.weighting import alias_dither, evened, is_comb, sample_weights
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.waveform import Frame
from testbed.waveform.allocation import relative

SMALL_OFFSET = 1e-3  # of the subcarrier spacing: its ICI is 55 dB down
_PROPER = 3e-3  # a signal this improper passes for an image 56 dB down
MIN_KEPT = 0.25  # chosen: an average with less is better interpolated


@dataclass(frozen=True)
class Demodulated:
    """The channel against `timing`, and the by-products.

    Attributes:
        z: Shape (channel, averaged symbol, subcarrier).
        body_starts: The places in the samples of the OFDM symbols that were used.
        probe: Shape (channel, 2, OFDM symbol): one path's gain over the lower and the upper half
            of the band.
        noise_by_symbol: Shape (channel, OFDM symbol): the variance of a resource element, judged
            by the change from the symbol before. Zero where that cannot be told.
        noise_by_subcarrier: Shape (channel, subcarrier): the same, apart from blanked symbols.
        blanked: Which OFDM symbols were left out.
        sparse: Which OFDM symbols are too empty to give a `probe`.
        silent: Which averages carry no power. They hold their nearest neighbour's values.
    """

    z: ComplexArray
    timing: Timing
    first_symbol: int
    body_starts: IntArray
    probe: ComplexArray
    noise_by_symbol: RealArray
    noise_by_subcarrier: RealArray
    blanked: IntArray
    sparse: IntArray
    silent: IntArray

    @property
    def unusable(self) -> IntArray:
        """Which averages blanking has left unfit for use."""
        unusable: IntArray = 1 - self.blanked.reshape(self.z.shape[1], -1).mean(axis=1) < MIN_KEPT
        return unusable

    def bridged_probe(self) -> ComplexArray:
        """`probe`, with each blanked or empty symbol's taken from the nearest that has one."""
        missing = self.blanked | self.sparse
        if missing.all() or not missing.any():
            return self.probe
        return self.probe[..., nearest(~missing)]


def nearest(good: IntArray) -> IntArray:
    """For each entry, the index of the nearest that is `good`."""
    places = np.flatnonzero(good)
    return places[np.searchsorted((places[1:] + places[:-1]) / 2, np.arange(good.size))]


def delay_ramp(frame: Frame, delay: float | RealArray) -> ComplexArray:
    """What takes a delay, in samples, off each subcarrier. Several delays give a row each."""
    angles = np.multiply.outer(delay, 2 * np.pi * frame.bins / frame.fft_size)
    if angles.ndim > 1:
        angles = angles.astype(np.float32)
    ramp = np.empty(angles.shape, np.complex64)
    ramp.real, ramp.imag = np.cos(angles), np.sin(angles)
    return ramp


def demodulate(
    samples: ComplexArray, frame: Frame, timing: Timing, probe_delay: float, evens: bool = True
) -> Demodulated:
    """`probe_delay` is that of the path to follow, in samples after `timing.start`.

    With `evens`, samples that were sent with unequal power are weighted, and holes are filled.
    """
    symbols, exact = place_symbols(frame, timing, samples.shape[1])
    places, backoff = np.rint(exact).astype(np.int64), timing.backoff(frame)
    average, subcarriers = frame.waveform.average, frame.waveform.subcarriers
    cycles, size = timing.offset_hz / frame.sample_rate_hz, frame.fft_size
    within = np.zeros(0, np.complex64)
    if abs(timing.offset_hz) > SMALL_OFFSET * frame.waveform.subcarrier_spacing_hz:
        # Turning the samples would move both faults off the subcarriers where they are known.
        samples = without_dc(samples, frame)
        if known_of(frame).impropriety < _PROPER:
            samples = without_image(samples)
        within = np.exp(-2j * np.pi * cycles * np.arange(size)).astype(np.complex64)
    elif frame.waveform.dc == "keep":
        samples = without_dc(samples, frame)
    turns = np.exp(-2j * np.pi * cycles * (places - backoff + frame.backoff_samples)).astype(
        np.complex64
    )
    steps = np.roll(turns, 1) * turns.conj()
    blanked = np.diff(np.searchsorted(timing.blanked, [places, places + size]), axis=0)[0] > 0
    counted = (~(blanked | np.roll(blanked, 1)) & (places > places[0])).astype(np.float32)

    sent, passes = known_of(frame), passes_for(samples)
    kept = (~blanked).reshape(-1, average).astype(np.float32)
    shares = (kept * inverse(kept.mean(axis=1, keepdims=True))).ravel()
    weights = shares * turns
    image_weights = np.stack([weights * turns, shares], axis=1, dtype=np.complex64)
    beam = sent.spread(delay_ramp(frame, backoff + probe_delay))

    channels, blocks, width = len(samples), symbols.size // average, beam.size
    z = np.zeros((channels, blocks, width), np.complex64)
    images = np.zeros((blocks, 2, width), np.complex64)
    probe = np.empty((channels, symbols.size, 2), np.complex64)
    by_symbol = np.empty((channels, symbols.size), np.float32)
    last, squares = np.zeros((2, channels, width), np.complex64)
    at_once = math.ceil(passes.CHUNK_SAMPLES / (average * size))
    for first in range(0, blocks, at_once):
        block = slice(first, first + at_once)
        rows = slice(first * average, (first + at_once) * average)
        known = _rows(sent.conjugates, symbols[rows])
        mix = sent.mix if sent.powers is None else _rows(sent.mix, symbols[rows])
        passes.sum_pairs(known, image_weights[rows], images[block])
        if timing.clock:
            known = known * sent.spread(delay_ramp(frame, (exact - places)[rows]))
        given = (known, mix, beam, weights[rows], steps[rows], counted[rows], sent.split)
        sums = (last, z, probe, by_symbol, squares)
        passes.sum_up(samples, places[rows] - backoff, size, within, given, first, sums)
    z, images = z.take(sent.columns, axis=2), images.take(sent.columns, axis=2)
    by_subcarrier = (squares.real + squares.imag)[:, sent.columns]

    # Each QAM symbol counts by its power, so that the weak ones do not amplify the noise.
    scale = np.full((blocks, 1), 1 / average, np.float32)
    uneven, silent = None, np.zeros(blocks, bool)
    if sent.powers is not None:
        powers = sent.powers[symbols].reshape(blocks, average, subcarriers)
        summed = (shares.reshape(blocks, 1, average) @ powers)[:, 0]
        scale = inverse(summed)
        if evens:
            uneven = sample_weights(summed, frame)
            silent = relative(powers.sum(axis=(1, 2), dtype=float)) == 0
    z *= delay_ramp(frame, backoff) * (scale / frame.subcarrier_gain)
    if uneven is not None:
        (z, strong), scale = evened(z, uneven, frame), scale * uneven
    images *= scale[:, None]
    mean_turns = image_weights[:, 0].reshape(blocks, average).mean(axis=1)
    if is_pulsed := silent.any() and not silent.all():
        z, images, mean_turns = z[:, ~silent], images[~silent], mean_turns[~silent]
    remove_images(z, frame, images[:, 0], images[:, 1], mean_turns)
    if is_pulsed:
        z = z[:, (np.cumsum(~silent) - 1)[nearest(~silent)]]
    if uneven is not None and is_comb(uneven, frame):
        z += alias_dither(z - strong, uneven, frame) * ~silent[:, None]

    gain = np.float32(1 / frame.subcarrier_gain)
    halves = inverse(sent.halves[:, symbols]) * turns * gain
    gains = np.multiply(probe.swapaxes(1, 2), halves, order="C")
    if sent.powers is not None and frame.waveform.grid is not None:
        gains *= _pattern_correction(z, frame, symbols, probe_delay)
    by_symbol *= inverse(sent.compared[symbols]) * gain**2
    by_symbol[:, 0] = 0
    by_subcarrier *= inverse(sent.comparisons * counted.mean() * symbols.size) * gain**2
    return Demodulated(
        z,
        timing,
        int(symbols[0]),
        places,
        gains,
        by_symbol,
        by_subcarrier,
        blanked,
        sent.sparse[symbols],
        silent,
    )


def _pattern_correction(
    z: ComplexArray, frame: Frame, symbols: IntArray, probe_delay: float
) -> ComplexArray:
    """Symbols that use different subcarriers hear a room differently. This factor undoes that."""
    sent, allocation = known_of(frame), frame.allocation
    turned = z * delay_ramp(frame, probe_delay)
    own = turned[np.abs(z[:, 0]).sum(axis=1).argmax()] @ allocation.weights
    static = np.exp(-1j * np.angle(own)) @ turned
    sides = np.array([sent.columns < sent.split, sent.columns >= sent.split])
    each = (static[:, None] * sides).astype(np.complex64)
    usual = each @ allocation.weights * inverse(sides @ allocation.weights)
    heard = (each @ allocation.powers.T * inverse(sent.halves))[..., symbols]
    factors: ComplexArray = np.ones_like(heard)
    np.divide(usual[..., None], heard, out=factors, where=heard != 0)
    return factors


def _rows(table: RealArray, symbols: IntArray) -> RealArray:
    is_in_order = symbols[-1] - symbols[0] == symbols.size - 1
    return table[symbols[0] : symbols[-1] + 1] if is_in_order else table[symbols]

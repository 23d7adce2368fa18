"""Any number of moving paths as one short filter that varies with time.

The paths are summed into taps at knots, a few to each turn of the fastest Doppler shift. The
filter's response is interpolated between the knots, and applied by overlap-save. Within a block it
is a polynomial in time, so Doppler acts from sample to sample and gives inter-carrier interference.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.loops import fast_loop

_HALF = 48  # taps on each side of a path: chosen, with the window below, for `FLAT_SHARE`
_KAISER_BETA = 8.0  # a ripple of −80 dB
_FINE = 64  # steps to a sample, between which a delay is interpolated: an error of −80 dB at 0.28
_KNOTS_PER_TURN, _STENCIL = 6, 8  # Lagrange interpolation: −56 dB at the fastest Doppler shift
_TOLERANCE = 1e-3  # of the polynomial within a block, at the fastest Doppler shift
_SMALLEST_FFT = 2048  # chosen by timing, as are the two below
_CHUNK_SAMPLES = 2**16  # of all channels together, so that a chunk stays in the cache
_SEGMENT_KNOTS = 512  # of all channels together, which bounds the memory
FLAT_SHARE = 0.94  # of the sampled band, which that window leaves within 0.01 dB
MAX_DOPPLER_SHARE = 0.005  # of the sample rate, at which a block is down to 32 samples


@dataclass(frozen=True)
class Paths:
    """Complex gains, carrier phase included, and delays. Shape (antenna, time, path).

    Paths that stand still have one time. `gain` multiplies them all, and `sooner_s` shortens them.
    """

    gains: ComplexArray
    delays_s: RealArray
    gain: float = 1.0
    sooner_s: float = 0.0


def cyclic(cycle: ComplexArray, first: int, count: int) -> ComplexArray:
    """`count` samples of the repeating `cycle`, from `first` on."""
    start = first % cycle.size
    head = cycle[start : start + count]
    laps, rest = divmod(count - head.size, cycle.size)
    return np.concatenate([head, np.tile(cycle, laps), cycle[:rest]], dtype=np.complex64)


@dataclass(frozen=True)
class Channel:
    """A linear channel from one antenna to several.

    Attributes:
        paths: The paths at given times.
        doppler_hz: No path's Doppler shift is larger.
        shape: Applies what is the same for all paths to responses of shape (time, antenna, bin).
        reach: How many samples that adds to either side of the impulse response.
    """

    antennas: int
    sample_rate_hz: float
    paths: Callable[[RealArray], Iterable[Paths]]
    doppler_hz: float
    shape: Callable[[ComplexArray], ComplexArray]
    reach: int

    def apply(
        self, sent: Callable[[int, int], ComplexArray], late: float, count: int, first_s: float
    ) -> ComplexArray:
        """`count` samples an antenna, of which the first is at `first_s`.

        `sent(first, count)` gives the input, and every path is `late` samples longer.
        """
        spacing = self.sample_rate_hz / (_KNOTS_PER_TURN * max(self.doppler_hz, 1))
        length = math.ceil(spacing * max(_SEGMENT_KNOTS // self.antennas, 2 * _STENCIL))
        output = np.empty((self.antennas, count), np.complex64)
        for start in range(0, count, length):
            part = output[:, start : start + length]
            # A last block may overhang by up to a knot.
            knots = np.arange(math.ceil(part.shape[1] / spacing) + _STENCIL + 1) - _STENCIL // 2 + 1
            groups = self.paths(first_s + (start + knots * spacing) / self.sample_rate_hz)
            taps, earliest = self._taps(groups, late, knots.size)
            self._convolve(taps, spacing, sent, start - earliest, part)
        return output

    def _taps(self, groups: Iterable[Paths], late: float, knots: int) -> tuple[ComplexArray, int]:
        """Shape (knot, antenna, tap), and the first tap's delay in samples."""
        margin, rate_hz = _HALF + self.reach, self.sample_rate_hz
        parts = [_sampled(one, rate_hz, late, margin) for one in groups if one.gains.size]
        earliest = min((first for _, first in parts), default=-margin)
        end = max((first + part.shape[2] for part, first in parts), default=margin)
        taps = np.zeros((self.antennas, knots, end - earliest), np.complex64)
        for part, first in parts:
            taps[..., first - earliest : first - earliest + part.shape[2]] += part
        return taps.swapaxes(0, 1), earliest

    def _convolve(
        self,
        taps: ComplexArray,
        spacing: float,
        sent: Callable[[int, int], ComplexArray],
        first: int,
        output: ComplexArray,
    ) -> None:
        overlap, count = taps.shape[2] - 1, output.shape[1]
        hop = min(max(_SMALLEST_FFT - overlap, 3 * overlap), int(spacing))
        size = 2 ** max(8, math.ceil(math.log2(hop + overlap)))
        hop = min(size - overlap, int(spacing))
        blocks = -(-count // hop)
        responses = np.ascontiguousarray(self.shape(scipy.fft.fft(taps, size)), np.complex64)
        lanes = responses.view(np.float32).reshape(len(taps), -1)
        weights, used = _weights(blocks, hop, spacing, len(taps))
        within = np.linspace(-1, 1, hop, dtype=np.float32).repeat(2)
        lanes_out = output.view(np.float32)
        windows = sliding_window_view(sent(first - overlap, (blocks - 1) * hop + size), size)[::hop]
        step = max(_CHUNK_SAMPLES // (size * self.antennas), 1)
        for start in range(0, blocks, step):
            stop = min(start + step, blocks)
            near = slice(used[start], used[stop - 1] + _STENCIL + 2)
            local = weights[:, start:stop, near]
            spectra = (local.reshape(-1, local.shape[2]) @ lanes[near]).view(np.complex64)
            spectra = spectra.reshape(len(weights), stop - start, self.antennas, size)
            spectra *= scipy.fft.fft(windows[start:stop])[:, None]
            terms = scipy.fft.ifft(spectra, overwrite_x=True).view(np.float32)
            _evaluate(terms, within, 2 * overlap, lanes_out[:, 2 * start * hop : 2 * stop * hop])


@fast_loop
def _evaluate(terms: RealArray, within: RealArray, skipped: int, output: RealArray) -> None:
    """Each block's polynomial in time by Horner's rule, all in real pairs.

    `terms` has shape (power, block, antenna, sample), of which the first `skipped` wrapped round.
    """
    for block in range(terms.shape[1]):
        for antenna in range(terms.shape[2]):
            row = output[antenna, block * within.size :]
            total = terms[-1, block, antenna, skipped:]
            for power in range(len(terms) - 2, -1, -1):
                term = terms[power, block, antenna, skipped:]
                for k in range(within.size):
                    term[k] += total[k] * within[k]
                total = term
            for k in range(min(within.size, row.size)):
                row[k] = total[k]


def _weights(blocks: int, hop: int, spacing: float, knots: int) -> tuple[RealArray, list[int]]:
    """What each knot adds to each power of a block's time, and each block's first knot.

    Shape (power, block, knot). A block's time runs from −1 to 1.
    """
    half_turn = np.pi * hop / (spacing * _KNOTS_PER_TURN)
    terms = 1
    while 2 * (half_turn / 2) ** terms / math.factorial(terms) > _TOLERANCE:
        terms += 1
    nodes = np.cos(np.pi * (np.arange(terms) + 0.5) / terms)  # Chebyshev's
    places = (np.arange(blocks) * hop + (nodes[:, None] + 1) * (hop - 1) / 2) / spacing
    firsts = places.astype(int)
    stencil = np.arange(_STENCIL)
    gaps = (places - firsts + _STENCIL // 2 - 1)[..., None] - stencil
    weights = np.zeros((terms, blocks, knots))
    for knot in stencil:
        others = stencil != knot
        lagrange = (gaps[..., others] / (knot - stencil[others])).prod(axis=-1)
        np.put_along_axis(weights, firsts[..., None] + knot, lagrange[..., None], axis=2)
    powers = np.tensordot(np.linalg.inv(np.vander(nodes, increasing=True)), weights, 1)
    return powers.astype(np.float32), firsts.min(axis=0).tolist()


@cache
def _pulse() -> RealArray:
    """A windowed sinc, in steps of 1 / `_FINE` of a sample, with zeros at its ends."""
    times = np.arange(-_HALF * _FINE, _HALF * _FINE + 1) / _FINE
    pulse = np.sinc(times) * np.kaiser(times.size, _KAISER_BETA)
    pulse[[0, -1]] = 0
    return pulse.astype(np.float32)


def _sampled(paths: Paths, rate_hz: float, late: float, margin: int) -> tuple[ComplexArray, int]:
    """The taps of some paths, shape (antenna, time, tap), and the first tap's delay in samples."""
    late -= paths.sooner_s * rate_hz
    first = math.floor(float(paths.delays_s.min()) * rate_hz + late) - margin
    length = math.ceil(float(paths.delays_s.max()) * rate_hz + late) + margin + 1 - first
    gains = np.ascontiguousarray(paths.gains.swapaxes(1, 2), np.complex64).view(np.float32)
    delays = np.empty((*gains.shape[:2], paths.gains.shape[1]))  # in fine steps from the first tap
    np.multiply(paths.delays_s.swapaxes(1, 2), rate_hz * _FINE, out=delays, dtype=float)
    delays += (late - first) * _FINE
    # Only the steps that some path touches are kept, since a road's are few and far apart.
    is_used = np.zeros(length * _FINE + 1, np.uint8)
    _mark(delays.ravel(), is_used)
    used, slots = np.flatnonzero(is_used), is_used.cumsum(dtype=np.uint32) - np.uint32(1)
    sums = np.zeros((len(gains), used.size, gains.shape[2]), np.float32)
    _share(gains, delays, slots, sums)
    pulses = _pulse().take((np.arange(length) + _HALF) * _FINE - used[:, None], mode="clip")
    lanes = sums.swapaxes(1, 2) @ pulses * np.float32(paths.gain)
    return lanes[:, ::2] + np.complex64(1j) * lanes[:, 1::2], first


@fast_loop
def _mark(delays: RealArray, is_used: np.ndarray) -> None:
    for k in range(delays.size):
        cell = np.uint32(delays[k])
        is_used[cell] = is_used[cell + 1] = 1


@fast_loop
def _share(gains: RealArray, delays: RealArray, slots: np.ndarray, sums: RealArray) -> None:
    """Share each path between the two fine steps of delay that it lies between.

    Shapes are (antenna, path or step, time), and `gains` and `sums` hold real pairs.
    """
    for antenna in range(delays.shape[0]):
        for path in range(delays.shape[1]):
            for t in range(delays.shape[2]):
                cell = np.uint32(delays[antenna, path, t])
                slot, later = slots[cell], np.float32(delays[antenna, path, t] - cell)
                for lane in range(2):
                    gain = gains[antenna, path, 2 * t + lane]
                    sums[antenna, slot, 2 * t + lane] += gain - later * gain
                    sums[antenna, slot + 1, 2 * t + lane] += later * gain

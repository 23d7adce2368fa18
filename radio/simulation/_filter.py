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
    total = np.empty(within.size, np.float32)
    for block in range(terms.shape[1]):
        for antenna in range(terms.shape[2]):
            total[:] = 0
            for power in range(len(terms) - 1, -1, -1):
                term = terms[power, block, antenna, skipped:]
                for k in range(within.size):
                    total[k] = total[k] * within[k] + term[k]
            row = output[antenna, block * within.size :]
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
    sums, used = _binned(
        np.ascontiguousarray(paths.gains.swapaxes(1, 2), np.complex64).view(np.float32),
        np.ascontiguousarray(paths.delays_s.swapaxes(1, 2)),
        rate_hz * _FINE,
        (late - first) * _FINE,
        length * _FINE,
    )
    pulses = _pulse().take((np.arange(length) + _HALF) * _FINE - used[:, None], mode="clip")
    lanes = sums.reshape(len(sums), used.size, -1).swapaxes(1, 2) @ pulses * np.float32(paths.gain)
    return lanes[:, ::2] + np.complex64(1j) * lanes[:, 1::2], first


@fast_loop
def _binned(
    gains: RealArray, delays_s: RealArray, steps_per_s: float, start: float, steps: int
) -> tuple[RealArray, np.ndarray]:
    """Share each path between the two fine steps of delay that it lies between.

    The arrays have shape (antenna, path, time), and `gains` holds real pairs. Returns the sums,
    shape (antenna, step, time, 2), and which steps they are: a road's are few and far apart.
    """
    antennas, paths, times = delays_s.shape
    cells = np.empty(delays_s.shape, np.uint32)
    is_used = np.zeros(steps + 1, np.bool_)
    for antenna in range(antennas):
        for path in range(paths):
            low, high = np.uint32(steps), np.uint32(0)
            for t in range(times):
                cell = np.uint32(np.int32(delays_s[antenna, path, t] * steps_per_s + start))
                cells[antenna, path, t] = cell
                low, high = min(low, cell), max(high, cell)
            is_used[low : high + 2] = True
    slots = (np.cumsum(is_used) - 1).astype(np.uint32)
    sums = np.zeros((antennas, slots[-1] + 1, times, 2), np.float32)
    for antenna in range(antennas):
        for path in range(paths):
            for t in range(times):
                cell = cells[antenna, path, t]
                later = np.float32(delays_s[antenna, path, t] * steps_per_s + start - cell)
                real, imaginary = gains[antenna, path, 2 * t], gains[antenna, path, 2 * t + 1]
                slot = slots[cell]
                sums[antenna, slot, t, 0] += real - later * real
                sums[antenna, slot, t, 1] += imaginary - later * imaginary
                sums[antenna, slot + 1, t, 0] += later * real
                sums[antenna, slot + 1, t, 1] += later * imaginary
    return sums, np.flatnonzero(is_used)

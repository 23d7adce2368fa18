"""Follow the sender's two clocks through a stretch of slots, by their prefixes and their DM-RS."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from testbed.link._delays import PREFIX, phasors_of_cycles
from testbed.link._frame import LinkFrame
from testbed.link._search import Found, spectra_at
from testbed.link._settings import SLOT_SYMBOLS
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.support.peaks import vertex

_MOST_DRIFT = 60e-6  # two crystals of ±20 ppm, and half as much again
_CACHED_SAMPLES = 2**16  # transformed at a time; chosen to stay in the processor's cache
_GROUPS = 8  # of DM-RS symbols, whose delay profiles are lined up; chosen
_FIRST_LAGS = 32  # of pilots, for the coarse search of the drift; chosen to keep that near 50 tries
WEAKEST_PATH = 1e-3  # of the strongest: its interference would be below 256-QAM's noise


@dataclass(frozen=True, eq=False)
class Timing:
    """Consecutive slots in a receiver's samples.

    `indices` are their places in the frame, and `bodies[slot, symbol]` is where each symbol starts
    after its prefix, by the channel's middle path. `offset` is the CFO, in subcarriers, and
    `drift` the share by which the receiver's sample clock is the faster.
    """

    frame: LinkFrame
    indices: IntArray
    bodies: RealArray
    offset: float
    drift: float = 0.0

    def part(self, slots: slice | IntArray) -> Timing:
        return replace(self, indices=self.indices[slots], bodies=self.bodies[slots])

    def within(self, first: float, end: float) -> Timing:
        """The slots whose windows lie there. A window opens in the middle of the prefix."""
        windows = self.bodies - self.frame.prefix_samples / 2
        return self.part((windows[:, 0] >= first) & (windows[:, -1] + self.frame.fft_size <= end))

    def elements(
        self, samples: ComplexArray, symbols: Sequence[int] = range(SLOT_SYMBOLS), step: int = 1
    ) -> ComplexArray:
        """Every `step`-th subcarrier of each slot's `symbols`: (channel, symbol, subcarrier)."""
        from testbed.link._symbol_loops import take_turned

        size, bins = self.frame.fft_size, self.frame.bins
        bodies = self.bodies[:, symbols].ravel()
        sent = self.frame.phase_cycles.reshape(-1, SLOT_SYMBOLS)[self.indices][:, symbols].ravel()
        starts = np.rint(bodies - self.frame.prefix_samples / 2).astype(int)
        starts = starts.clip(0, samples.shape[1] - size)
        taken = np.empty((len(samples), starts.size, bins.size // step), np.complex64)
        cycles, slopes = (-self.offset / size * starts - sent) % 1, (bodies - starts) / size
        count = math.ceil(_CACHED_SAMPLES / size)
        for channel in range(len(samples)):
            for first in range(0, starts.size, count):
                part = slice(first, first + count)
                spectra = spectra_at(samples[channel, None], starts[part], size, self.offset)
                take_turned(
                    spectra[0], bins[0], step, cycles[part], slopes[part], taken[channel, part]
                )
        return taken

    @property
    def dmrs_bodies(self) -> RealArray:
        return self.bodies[:, self.frame.link.dmrs_positions].ravel()

    @property
    def dmrs(self) -> ComplexArray:
        """What was sent there, shape (DM-RS symbol, pilot)."""
        known = self.frame.slots.dmrs
        return np.reshape(known[self.indices % len(known)], (-1, known.shape[2]))

    def pilots(self, samples: ComplexArray) -> ComplexArray:
        """The channel as each pilot saw it, shape (channel, DM-RS symbol, pilot)."""
        heard = self.elements(samples, self.frame.link.dmrs_positions, 2)
        return np.asarray(heard * self.dmrs.conj())


def laid_out(frame: LinkFrame, found: Found, count: int) -> Timing:
    """The slots that `count` samples may hold, if the two clocks were alike."""
    first, slots = found.symbol // SLOT_SYMBOLS, frame.slots.count
    cycles, indices = np.divmod(first + np.arange(-1, count * slots // frame.length + 2), slots)
    bodies = frame.body_starts.reshape(slots, -1)[indices] + (cycles * frame.length)[:, None]
    bodies = bodies + (found.place - frame.body_starts[found.symbol])
    slack = frame.prefix_samples
    return Timing(frame, indices, bodies, found.offset).within(-slack, count + slack)


def refined(timing: Timing, samples: ComplexArray) -> Timing:
    """With the CFO, the drift and the delay that all these slots show."""
    size = timing.frame.fft_size
    timing = replace(timing, offset=timing.offset + _prefix_offset(timing, samples))
    pilots, times = timing.pilots(samples), timing.dmrs_bodies / size
    middle = float(times.mean())
    drift, offset = _drift(pilots, times - middle), _pilot_offset(pilots, times)
    delay = _middle_delay(
        pilots * phasors_of_cycles(np.outer(2 * drift * (times - middle), _count(pilots)))
    )
    bodies = timing.bodies + drift * (timing.bodies - middle * size) + delay * size
    return replace(timing, bodies=bodies, offset=timing.offset + offset, drift=timing.drift + drift)


def _count(pilots: ComplexArray) -> IntArray:
    return np.arange(pilots.shape[-1])


def _prefix_offset(timing: Timing, samples: ComplexArray) -> float:
    size, prefix = timing.frame.fft_size, timing.frame.prefix_samples
    starts = np.rint(timing.bodies.ravel() - prefix).astype(int)
    starts = starts.clip(0, samples.shape[1] - size - prefix)
    windows = sliding_window_view(samples, prefix, axis=1)
    # What a tone or an interferer adds there, it also adds in the middle of the symbol.
    elsewhere = (starts + size // 2).clip(max=samples.shape[1] - size - prefix)
    overlap, steady = (
        sum(np.vdot(row[at], row[at + size]) for row in windows) for at in (starts, elsewhere)
    )
    overlap -= steady * (abs(steady) > 0.3 * abs(overlap))
    return math.remainder(float(np.angle(overlap)) / (2 * np.pi) - timing.offset, 1)


def _pilot_offset(pilots: ComplexArray, times: RealArray) -> float:
    if times.size < 2:
        return 0.0
    turns = np.einsum("ctp,ctp->t", pilots[:, 1:], pilots[:, :-1].conj())
    gaps = np.diff(times)
    kinds = np.rint(gaps / (1 + PREFIX))
    angles, spans = np.transpose(
        [(np.angle(turns[kinds == k].sum()), gaps[kinds == k].mean()) for k in np.unique(kinds)]
    )
    return float(angles.sum() / spans.sum()) / (2 * np.pi)


def _profiles(pilots: ComplexArray) -> tuple[RealArray, RealArray]:
    """Each symbol's power against delay, and those delays, in symbols."""
    size = scipy.fft.next_fast_len(2 * pilots.shape[2])
    powers = (np.abs(scipy.fft.ifft(pilots, size)) ** 2).sum(axis=0)
    return powers, scipy.fft.fftfreq(size, 2)


def _drift(pilots: ComplexArray, times: RealArray) -> float:
    """The drift that lines up the delay profiles best. Fading does not mislead it."""
    if times.size < 2:
        return 0.0
    edges = np.linspace(0, times.size, min(_GROUPS, times.size) + 1).astype(int)
    powers, delays = _profiles(pilots)
    groups = np.add.reduceat(powers, edges[:-1])
    groups = (groups - np.median(groups, axis=1, keepdims=True)) * (np.abs(delays) < 2 * PREFIX)
    lags = scipy.fft.rfft(groups / (np.abs(groups).max() or 1))[:, : pilots.shape[2]]
    centres = np.add.reduceat(times, edges[:-1]) / np.diff(edges)
    best, reach, used = 0.0, _MOST_DRIFT, _FIRST_LAGS
    while True:
        used = min(used, lags.shape[1])
        steps = max(3, math.ceil(8 * used * reach * float(np.ptp(times))))  # a quarter cell each
        tries = best + reach * np.arange(-steps, steps + 1) / steps
        turns = phasors_of_cycles(2 * np.multiply.outer(np.outer(tries, centres), np.arange(used)))
        scores = (np.abs((turns * lags[:, :used]).sum(axis=1)) ** 2).sum(axis=1, dtype=float)
        top = int(scores[1:-1].argmax()) + 1
        below, peak, above = scores[top - 1 : top + 2]
        between = np.clip(vertex(below, peak, above), -1, 1)
        best = float(tries[top] + between * reach / steps)
        if used == lags.shape[1]:
            return best
        reach, used = min(reach, 3 * reach / steps), 5 * used


def path_profile(pilots: ComplexArray) -> tuple[RealArray, RealArray, float]:
    """The mean power against delay, those delays in symbols, and the most that noise reaches."""
    powers, delays = _profiles(pilots * np.hanning(pilots.shape[2] + 2)[1:-1].astype(np.float32))
    profile = powers.mean(axis=0)
    noise = float(np.median(profile)) * (1 + 6 / math.sqrt(len(powers)) + 8 / len(powers))
    return profile, delays, noise


def _middle_delay(pilots: ComplexArray) -> float:
    """Halfway between the first path and the last, so that all lie within the prefix."""
    profile, delays, noise = path_profile(pilots)
    near = np.abs(delays) < 1.5 * PREFIX
    strongest = delays[near][profile[near].argmax()]
    least = min(max(noise, WEAKEST_PATH * profile[near].max()), profile[near].max())
    paths = delays[(profile >= least) & (np.abs(delays - strongest) < PREFIX)]
    middle = (paths.min() + paths.max()) / 2
    return float(np.clip(middle, strongest - 0.42 * PREFIX, strongest + 0.42 * PREFIX))

"""The frame as each channel hears it, measured against the samples that were sent.

The receiver corrects or drops a faulty channel, which is what must be seen here. So this works
on the raw samples, by short-time spectra, and knows nothing of OFDM.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from experiments.probing._band import decibels
from testbed import Cube, Frame
from testbed.receiver.acquisition import acquire, looped
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.support.peaks import vertex

# All chosen by us.
_BLOCK = 1024  # samples: long against a room's echoes, and short against phase noise
_SEARCH_SAMPLES = (
    2**16
)  # samples correlated on each channel, which finds a frame 30 dB under the noise
_MAX_SKEW = 2**13  # samples of skew that are searched: several of UHD's packets
_MARGIN = 16.0  # noise passes a search once in e^16
_PARTS = 4  # of a capture, between which the channels' phases are compared
_FINE_SPAN, _FINE_STEPS = (
    16,
    8,
)  # samples around the whole lag that a skew is sought in, and steps in each
_MOST_GROUPS = 256  # of blocks, each of which gives one common phase
_MAX_PHASE_SCATTER_DEG = 30.0  # of noise in each reading, past which a phase cannot be followed


@dataclass(frozen=True, eq=False, kw_only=True)
class Leakage:
    """The static scene in one capture. `level_dbfs` is NaN for a channel that hears no frame.

    `response` is (channel, part of the capture, bin), at `cycles` a sample, after each channel's
    whole `lags` and the common phase error have been taken off.
    """

    level_dbfs: RealArray
    lags: IntArray
    cycles: RealArray
    response: ComplexArray
    offset_hz: float
    phase_noise_deg: float

    def against(self, reference: int) -> tuple[RealArray, RealArray, RealArray]:
        """Each channel's skew in samples, its phase in each part, and the noise in that phase."""
        cross = self.response * self.response[reference].conj()
        # The whole lags are off, so what is left is small. A parabola finds it between the steps.
        steps = np.arange(-_FINE_SPAN * _FINE_STEPS, _FINE_SPAN * _FINE_STEPS + 1) / _FINE_STEPS
        turns = np.exp(2j * np.pi * np.outer(self.cycles, steps))
        power = (np.abs(cross @ turns) ** 2).sum(axis=1)  # the phase may differ between parts
        best = power.argmax(axis=1).clip(1, steps.size - 2)
        below, peak, above = (power[np.arange(len(power)), best + n] for n in (-1, 0, 1))
        between = vertex(below, peak, above)
        fractions = steps[best] + between.clip(-1, 1) / _FINE_STEPS
        level = cross * np.exp(2j * np.pi * np.outer(fractions, self.cycles))[:, None]
        # Alternate runs of bins see the same phase, with noise of their own.
        is_odd = np.arange(self.cycles.size) // 4 % 2 == 1
        odd, even = level[..., is_odd].sum(axis=2), level[..., ~is_odd].sum(axis=2)
        noise = np.angle(odd * even.conj(), deg=True).std(axis=1, ddof=1) / 2
        skews = self.lags - self.lags[reference] + fractions
        return skews, np.angle(odd + even, deg=True), noise


def measure_leakage(samples: ComplexArray, frame: Frame) -> Leakage | None:
    """None if no channel holds the frame. `samples` is (channel, sample), from any start."""
    lock = acquire(samples, frame)
    if lock is None:
        return None
    count, rate_hz = samples.shape[1], frame.sample_rate_hz
    block = min(_BLOCK, 2 ** int(math.log2(count / (2 * _PARTS))))
    groups = min(max(frame.waveform.symbols, 2 * _PARTS), count // block, _MOST_GROUPS)
    groups = count // block // (count // block // groups)  # about one a symbol of the cube
    groups -= groups % (2 * _PARTS)
    count -= count % (groups * block)
    turn = -2j * np.pi * lock.offset_hz / rate_hz
    turns = np.outer(
        *(np.exp(turn * np.arange(0, n, s)).astype("c8") for n, s in ((count, block), (block, 1)))
    ).ravel()
    cycles = np.fft.fftshift(np.fft.fftfreq(block))
    inside = np.abs(cycles) <= max(frame.bandwidth_hz / rate_hz / 2, 4 / block)
    window = np.hanning(block).astype(np.float32)

    def spectra(row: ComplexArray) -> ComplexArray:
        whole = scipy.fft.fft(row.reshape(groups, -1, block) * window, overwrite_x=True)
        picked: ComplexArray = whole[..., np.rint(cycles[inside] * block).astype(int)]
        return picked

    found, sums, sent = [], [], {}
    for row in samples[:, :count]:
        row = (row - row.mean()) * turns
        found.append(_lag(row, frame, lock.start))
        lag = found[-1] or 0
        if lag not in sent:
            known = spectra(looped(frame, -lock.start - lag, count))
            sent[lag] = known.conj(), (np.abs(known) ** 2).sum(axis=1)
        sums.append((spectra(row) * sent[lag][0]).sum(axis=1))
    is_heard = np.array([lag is not None for lag in found])
    if not is_heard.any():
        return None
    matched = np.array(sums, complex)  # (channel, group, bin)
    energy = np.array([sent[lag or 0][1] for lag in found], float)
    phases, noise_deg, slope = _common_phase(matched[is_heard])
    matched *= np.exp(-1j * phases)[:, None]

    def gain(picked: slice) -> ComplexArray:
        ratio: ComplexArray = matched[:, picked].sum(axis=1) / energy[:, picked].sum(axis=1)
        return ratio

    # The product of two halves holds no noise of its own, as a square would.
    power = (gain(slice(0, None, 2)) * gain(slice(1, None, 2)).conj()).real * energy.sum(axis=1)
    level_dbfs = decibels(power.sum(axis=1) / (count * float(window @ window)))
    step = groups // _PARTS
    return Leakage(
        level_dbfs=np.where(is_heard, level_dbfs, np.nan),
        lags=np.array([lag or 0 for lag in found]),
        cycles=cycles[inside],
        response=np.stack([gain(slice(g, g + step)) for g in range(0, groups, step)], axis=1),
        offset_hz=lock.offset_hz + slope * groups / count * rate_hz / (2 * np.pi),
        phase_noise_deg=noise_deg,
    )


def _lag(row: ComplexArray, frame: Frame, start: int) -> int | None:
    """By how many whole samples this channel's strongest path comes after `start`."""
    piece, reach = row[:_SEARCH_SAMPLES], min(_MAX_SKEW, frame.length // 2 - 1)
    size = scipy.fft.next_fast_len(piece.size + 2 * reach)
    sent = scipy.fft.fft(looped(frame, -start - reach, size))
    power = np.abs(scipy.fft.ifft(sent * scipy.fft.fft(piece, size).conj())[: 2 * reach + 1]) ** 2
    is_heard = power.max() > (math.log(power.size) + _MARGIN) * power.mean()
    return reach - int(power.argmax()) if is_heard else None


def _common_phase(matched: ComplexArray) -> tuple[RealArray, float, float]:
    """The phase of each group, its RMS about a straight line, and that line's slope a group."""
    static, steps = matched[:, 0], np.arange(matched.shape[1])
    for _ in range(3):
        shares = np.einsum("cgf,cf->gf", matched, static.conj())
        phases = np.angle(shares.sum(axis=1))
        static = np.einsum("cgf,g->cf", matched, np.exp(-1j * phases))
    lower, upper = (half.sum(axis=1) for half in np.array_split(shares, 2, axis=1))
    scatter = float(np.std(np.angle(lower * upper.conj()))) / 2
    if math.degrees(scatter) > _MAX_PHASE_SCATTER_DEG:
        return np.zeros(steps.size), math.nan, 0.0
    line = np.polynomial.Polynomial.fit(steps, np.unwrap(phases), 1).convert()
    variance = float(np.var(np.unwrap(phases) - line(steps))) - scatter**2
    return phases, math.degrees(math.sqrt(max(variance, 0))), float(line(1) - line(0))


def cube_snr_db(cube: Cube) -> float:
    """A cube's power over its noise in one entry, in decibels. NaN if it is too small to tell.

    Echoes fill few range-Doppler cells, so the median cell holds the noise, and whatever the
    leakage brings with it.
    """
    _, subcarriers, symbols = cube.z.shape
    if min(subcarriers, symbols) < 8:
        return math.nan
    window = np.outer(np.blackman(subcarriers), np.blackman(symbols))
    cells = np.abs(scipy.fft.fft2(cube.z * (window / np.linalg.norm(window)))) ** 2
    noise = np.median(cells, axis=(1, 2)) / math.log(2)
    power = np.mean(np.abs(cube.z) ** 2, axis=(1, 2))
    return float(np.median(decibels(power - noise) - decibels(noise)))

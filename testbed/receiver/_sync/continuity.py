"""Whether samples went missing, judged by the strongest path's timing through the frame.

After a small drop the path arrives early. After a large one the symbols no longer match, and the
path vanishes. A radio's own overflow bit cannot tell a gap within a frame from one between frames.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from testbed.receiver._demodulation.known import known_of
from testbed.support.arrays import ComplexArray, RealArray
from testbed.waveform import Frame

_GROUP_SNR = 400.0  # symbols are summed until a slip of one sample stands far above the noise
_MIN_GROUPS = 4  # a step needs a usual one on each side
_STEP_SAMPLES = 0.4  # under half of the least slip, which is one sample
_DRIFT_SAMPLES = 0.5  # chosen: above what is left once the clocks' offset is removed
_OVER_MEDIAN = 5.0  # times the median step: chosen against random scenes of several movers


@dataclass(frozen=True)
class Continuity:
    """`jump` is the OFDM symbol, counted from the first used, at which the path jumps. `drift` is
    the samples by which it moves through the frame, or zero unless that is much and certain."""

    jump: int | None = None
    drift: float = 0.0


def judge(probe: ComplexArray, frame: Frame) -> Continuity:
    """`probe[channel, half of the band, symbol]` holds a path at zero frequency."""
    symbols = probe.shape[2]
    if not probe.any() or symbols < _MIN_GROUPS or frame.waveform.subcarriers < 4:
        return Continuity()
    groups = _grouped(probe.reshape(-1, symbols))
    if groups is None:
        return Continuity()
    radians = half_band_phase_per_sample(frame)
    for lag in (1, 2):  # a gap inside a group shares its step between two
        broken = _jumps(_steps(groups, lag), _STEP_SAMPLES * radians / 2)
        if broken.any():
            return Continuity((int(broken.argmax()) + lag) * symbols // groups.shape[1])

    phase_slope = (groups[0::2] * groups[1::2].conj()).sum(axis=0)
    slips = np.angle(phase_slope[1:] * phase_slope[:-1].conj()) / radians
    drift, sizes = float(slips.sum()), np.abs(phase_slope)
    is_alone = sizes.min() > 0.7 * sizes.max()  # else other echoes sway its timing
    if not is_alone or abs(drift) <= _DRIFT_SAMPLES:
        return Continuity()
    scatter = float(np.median(np.abs(slips - np.median(slips))))
    return Continuity(drift=drift * (abs(drift) > 2 * _OVER_MEDIAN * scatter))


def half_band_phase_per_sample(frame: Frame) -> float:
    """The radians by which a sample of delay turns the band's lower half against the upper."""
    return 2 * np.pi * known_of(frame).halves_apart / frame.fft_size


def _grouped(probe: ComplexArray) -> ComplexArray | None:
    """Means of enough symbols to be well above the noise, or None if the path is too weak."""
    symbols = probe.shape[1]
    power = (np.abs(probe) ** 2).sum(axis=0)
    # The common phase is no noise. It takes one of the real values in a symbol along.
    noise = float(np.median(_steps(probe, 1)) ** 2 * power.max()) / (2 - 1 / len(probe))
    signal = float(power.mean()) - noise
    if signal <= 0:
        return None
    size = max(1, math.ceil(_GROUP_SNR * noise / signal))
    if symbols // size < _MIN_GROUPS:
        return None
    if size == 1:
        return probe
    edges = np.linspace(0, symbols, symbols // size + 1).astype(int)
    groups: ComplexArray = np.add.reduceat(probe, edges[:-1], axis=1) / np.diff(edges)
    return groups


def _steps(groups: ComplexArray, lag: int) -> RealArray:
    """How far each group is from the one `lag` before, apart from the oscillators' phase."""
    power = (np.abs(groups) ** 2).sum(axis=0)
    overlap = np.abs((groups[:, lag:] * groups[:, :-lag].conj()).sum(axis=0))
    steps: RealArray = np.sqrt((power[lag:] + power[:-lag] - 2 * overlap).clip(0) / power.max())
    return steps


def _jumps(steps: RealArray, least: float) -> RealArray:
    """Steps far above the usual ones, and above their neighbours: two echoes beat smoothly."""
    is_large: RealArray = steps > least
    if not is_large.any():
        return is_large
    edged = np.pad(steps, 2)
    is_large &= steps > _OVER_MEDIAN * float(np.median(steps))
    jumps: RealArray = is_large & (steps > 3 * np.maximum(edged[:-4], edged[4:]))
    return jumps

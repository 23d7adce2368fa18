"""Whether samples went missing, judged by the strongest path's timing through the frame.

After a small drop the path arrives early. After a large one the symbols no longer match, and the
path vanishes. A radio's own overflow bit cannot tell a gap within a frame from one between frames.
"""

from __future__ import annotations

import math

import numpy as np

from testbed._arrays import ComplexArray, RealArray
from testbed.capture import Flag
from testbed.waveform import Frame

_GROUP_SNR = 400.0  # symbols are summed until a slip of one sample stands far above the noise
_LEAST_GROUPS = 4
_STEP_SAMPLES = 0.4
_DRIFT_SAMPLES = 0.5
_UNUSUAL = 5.0  # times the median step


def judge(
    probe: ComplexArray, times_s: RealArray, frequency_hz: float, frame: Frame, *, still: bool
) -> tuple[Flag, str] | None:
    """`probe[channel, half of the band, symbol]` holds a path at that frequency.

    A path that is `still` must also keep its delay from the start of the frame to its end.
    """
    if times_s.size < _LEAST_GROUPS or frame.waveform.subcarriers < 4:
        return None
    rows = probe.reshape(-1, times_s.size)
    groups = _grouped(rows * np.exp(-2j * np.pi * frequency_hz * times_s).astype(np.complex64))
    if groups is None:
        return None
    below = frame.waveform.subcarriers // 2
    radians = 2 * np.pi * (frame.bins[below:].mean() - frame.bins[:below].mean()) / frame.fft_size
    for lag in (1, 2):  # a gap inside a group shares its step between two
        broken = _jumps(_steps(groups, lag), _STEP_SAMPLES * radians / 2)
        if broken.any():
            share = (int(broken.argmax()) + lag) / groups.shape[1]
            return Flag.OVERFLOW, f"Samples are missing about {share:.0%} of the way in."
    if not still:
        return None

    lean = (groups[0::2] * groups[1::2].conj()).sum(axis=0)
    slips = np.angle(lean[1:] * lean[:-1].conj()) / radians
    drift, scatter = float(slips.sum()), float(np.median(np.abs(slips - np.median(slips))))
    is_alone = np.abs(lean).min() > 0.7 * np.abs(lean).max()  # else other echoes sway its timing
    if is_alone and abs(drift) > max(_DRIFT_SAMPLES, 2 * _UNUSUAL * scatter):
        return Flag.NO_SYNC, (
            f"The direct path drifts by {drift:+.1f} samples within the frame. "
            "Give the transmitter and the receiver one reference clock."
        )
    return None


def _grouped(probe: ComplexArray) -> ComplexArray | None:
    """Means of enough symbols to be well above the noise, or None if the path is too weak."""
    symbols = probe.shape[1]
    change = (np.abs(np.diff(probe, axis=1)) ** 2).sum(axis=0)
    noise = float(np.median(change)) / 2
    signal = float((np.abs(probe) ** 2).sum(axis=0).mean()) - noise
    if signal <= 0:
        return None
    size = max(1, math.ceil(_GROUP_SNR * noise / signal))
    if symbols // size < _LEAST_GROUPS:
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
    edged = np.pad(steps, 2)
    is_large = steps > max(least, _UNUSUAL * float(np.median(steps)))
    jumps: RealArray = is_large & (steps > 3 * np.maximum(edged[:-4], edged[4:]))
    return jumps

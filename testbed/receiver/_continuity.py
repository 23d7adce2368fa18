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

_GROUP_SNR = 300.0  # symbols are summed until their timing is good to a twentieth of a sample
_LEAST_GROUPS = 4
_STEP_SAMPLES = 0.4
_DRIFT_SAMPLES = 0.5
_SIGMAS = 8.0


def judge(
    probe: ComplexArray, times_s: RealArray, frequency_hz: float, frame: Frame, *, still: bool
) -> tuple[Flag, str] | None:
    """`probe[channel, symbol, half of the band]` holds a path at that frequency.

    A path that is `still` must also keep its delay from the start of the frame to its end.
    """
    if probe.shape[1] < _LEAST_GROUPS or frame.waveform.subcarriers < 4:
        return None
    probe = probe * np.exp(-2j * np.pi * frequency_hz * times_s).astype(np.complex64)[:, None]
    groups = _grouped(probe)
    if groups is None:
        return None
    level = np.sqrt((np.abs(groups) ** 2).sum(axis=(0, 2)))
    lean = (groups[..., 0] * groups[..., 1].conj()).sum(axis=0)
    strong = level > np.percentile(level, 90) / 2
    below = frame.waveform.subcarriers // 2
    radians = 2 * np.pi * (frame.bins[below:].mean() - frame.bins[:below].mean()) / frame.fft_size

    for lag in (1, 2):  # a gap inside a group shares its step between two
        falls = level[lag:] - level[:-lag]
        slips = np.angle(lean[lag:] * lean[:-lag].conj()) / radians * (strong[lag:] & strong[:-lag])
        vanished = _outliers(falls, level.max() / 3) & (strong[lag:] != strong[:-lag])
        broken = vanished | _outliers(slips, _STEP_SAMPLES)
        if broken.any():
            share = (int(broken.argmax()) + lag) / level.size
            return (
                Flag.OVERFLOW,
                f"Samples are missing about {share:.0%} of the way into the frame.",
            )

    slips = np.angle(lean[1:] * lean[:-1].conj()) / radians
    drift = float(slips[strong[1:] & strong[:-1]].sum())
    if still and abs(drift) > max(_DRIFT_SAMPLES, _SIGMAS * _spread(slips[strong[1:]])):
        return Flag.NO_SYNC, (
            f"The direct path drifts by {drift:+.1f} samples within the frame. "
            "Give the transmitter and the receiver one reference clock."
        )
    return None


def _grouped(probe: ComplexArray) -> ComplexArray | None:
    """Means of enough symbols to be well above the noise, or None if the path is too weak."""
    symbols = probe.shape[1]
    change = (np.abs(np.diff(probe, axis=1)) ** 2).sum(axis=(0, 2))
    noise = float(np.median(change)) / 2
    signal = float((np.abs(probe) ** 2).sum(axis=(0, 2)).mean()) - noise
    if signal <= 0:
        return None
    size = max(1, math.ceil(_GROUP_SNR * noise / (2 * len(probe)) / signal))
    if symbols // size < _LEAST_GROUPS:
        return None
    edges = np.linspace(0, symbols, symbols // size + 1).astype(int)
    groups: ComplexArray = np.add.reduceat(probe, edges[:-1], axis=1) / np.diff(edges)[:, None]
    return groups


def _spread(values: RealArray) -> float:
    """A standard deviation about zero that a few outliers do not move."""
    return 1.48 * float(np.median(np.abs(values))) if values.size else 0.0


def _outliers(values: RealArray, least: float) -> RealArray:
    outliers: RealArray = np.abs(values) > max(least, _SIGMAS * _spread(values[values != 0]))
    return outliers

"""Fill the gaps that interference leaves, so that the cube keeps its axes.

A gap left at zero would give every echo sidelobes, and a partly blanked average is that of another
time. Each principal component is taken for a sum of waves, and interpolated by Wiener's rule under
its own spectrum, which is learned in turn. Noise is not interpolated: it would heap up where the
echoes are, and raise false alarms there.
"""

from __future__ import annotations

import numpy as np

from testbed.receiver._attempt import Attempt
from testbed.receiver._demodulation.demodulate import MIN_KEPT
from testbed.receiver._interference.tones import jammed
from testbed.receiver._sync.clock import common_phase
from testbed.support.arrays import ComplexArray, RealArray

_SPAN, _CORE = 192, 128  # entries that are read, and filled, at a time: chosen for speed
_MAX_COMPONENTS = 12  # chosen for speed; what is weaker has weaker sidelobes too
_OVER_NOISE_EDGE = 1.5  # times the largest eigenvalue of noise: chosen, since that noise is uneven
_ROUNDS = 6  # chosen: the filling has then settled, in gaps of up to a sixth of an axis


def with_gaps_filled(attempt: Attempt) -> ComplexArray:
    """The channel (channel, symbol, subcarrier), with what is blanked or jammed made good."""
    demodulated, frame = attempt.demodulated, attempt.frame
    z, lost = demodulated.z, jammed(attempt)
    if not (lost.any() or demodulated.blanked.any()):
        return z
    phases = common_phase(attempt, z * ~lost)
    turns = 1 if phases is None else np.exp(1j * phases).astype(np.complex64)[:, None]
    z = z / turns
    if demodulated.blanked.any():
        kept = ~demodulated.blanked.reshape(z.shape[1], -1)
        places = demodulated.body_starts.reshape(kept.shape) * (
            frame.waveform.symbols / frame.length
        )
        z[..., ~lost] = _filled(z[..., ~lost].swapaxes(1, 2), places, kept).swapaxes(1, 2)
    if lost.any():
        used = frame.allocation.used
        z[..., used] = _filled(z[..., used], frame.bins[used, None], ~lost[used, None])
    return np.ascontiguousarray(z * turns, np.complex64)


def _filled(values: ComplexArray, places: RealArray, kept: RealArray) -> ComplexArray:
    """Each entry of the last axis is a mean over a row of `places`, of which only some were
    `kept`. The rows lie about 1 apart."""
    rows = values.reshape(-1, len(kept))
    filled = rows.copy()
    core = len(kept) if len(kept) <= _SPAN else _CORE
    for first in range(0, len(kept), core):
        if kept[first : first + core].all():
            continue
        begin = max(0, min(first - (_SPAN - core) // 2, len(kept) - _SPAN))
        span = slice(begin, begin + _SPAN)
        part = _span_filled(rows[:, span].astype(complex), places[span], kept[span])
        filled[:, first : first + core] = part[:, first - begin :][:, :core]
    return filled.reshape(values.shape)


def _span_filled(rows: ComplexArray, places: RealArray, kept: RealArray) -> ComplexArray:
    shares = kept.mean(axis=1)
    good = shares >= MIN_KEPT
    if good.sum() < 2:
        return np.where(good, rows, 0)
    roots = np.sqrt(shares[good])
    even = rows[:, good] * roots
    powers, vectors = np.linalg.eigh(even.conj().T @ even)
    powers, vectors = powers[::-1][: min(even.shape)], vectors[:, ::-1]
    noise = max(float(np.median(powers)), 1e-12 * powers[0]) / max(even.shape) + 1e-300
    edge = noise * np.sqrt(even.shape).sum() ** 2  # Marchenko and Pastur's
    count = int(np.clip((powers > _OVER_NOISE_EDGE * edge).sum(), 1, _MAX_COMPONENTS))
    across = even @ vectors[:, :count] / np.sqrt(powers[:count] + 1e-300)

    size = len(kept)
    cycles = np.arange(-size, size) / (2 * size)
    waves = np.exp(2j * np.pi * (places - places.mean())[..., None] * cycles)
    whole = waves.mean(axis=1)
    seen = (waves * kept[..., None]).mean(axis=1)[good] / shares[good, None]
    window = np.hanning(size + 2)[1:-1]
    analysis = (whole / np.abs(whole)).conj().T * window / np.sqrt(2 * size * (window @ window))

    filled: ComplexArray = rows * good
    for pattern, measured in zip(across.T, across.conj().T @ filled, strict=True):
        change = np.where(good, 0, measured[good].mean())
        for _ in range(_ROUNDS):
            prior = np.abs(analysis @ (measured + change)) ** 2
            covariance = (seen * prior) @ seen.conj().T + np.diag(noise / shares[good])
            weights = prior * (seen.conj().T @ np.linalg.solve(covariance, measured[good]))
            change = whole @ weights
            change[good] -= seen @ weights
        filled += np.outer(pattern, change)
    return filled

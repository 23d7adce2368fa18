"""Even out a cube whose samples were sent with unequal power, or with none.

A grid carries one weight for each subcarrier and one for each symbol. QAM, precoding and scattered
holes also vary the power from sample to sample, by a factor `w`. A plain fit to such samples loses
5 dB with 256-QAM, and a hole gives every echo sidelobes. With `m` the weighted fit of the strong
echoes, `m + w·(z − m)` has the same echoes, no holes, and the noise of a matched filter.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from testbed.model.profiles import phasors, power_of
from testbed.receiver._demodulation.known import inverse
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.peaks import vertex
from testbed.waveform import Frame

DELAYS = (-0.175, 1.075)  # in prefixes, where echoes lie: with room on both sides for the filters
_SMALLEST_SHAPE = 1e-5  # singular value, against the largest: an echo is fitted to -100 dB
_EVEN = 0.02  # variance of `w` below which weighting gains under 0.1 dB
_STRONG = 1.2  # times the largest eigenvalue of noise: chosen, since that noise is itself measured
_MAX_TONES = 6  # chosen to bound the time
_ALIAS = 0.1  # of a weak echo's amplitude: a copy below it stays under every threshold
_MAX_ROUNDS = 24  # of learning the shapes: chosen; scattered weights take three, large holes more
_SETTLED = 0.02  # the model's last change against the noise, in power: chosen, 0.1 dB
_PRECISION = 1e-12  # of the power: what single precision can reach


def sample_weights(powers: RealArray, frame: Frame) -> RealArray | None:
    """`w` for these `powers[symbol, subcarrier]`, or None if the cube is best left as it is."""
    along = frame.allocation.weights.astype(np.float32)
    expected = np.outer(powers.sum(axis=1) / along.sum(), along)
    weights: RealArray = powers * inverse(expected)
    sent = weights[expected > 0]
    if not sent.size or (sent.all() and sent.var() < _EVEN):
        return None
    # A few resource blocks are too few to tell echoes from noise.
    is_narrow = 3 * _basis(frame).shape[1] > frame.allocation.used.sum()
    return None if is_narrow and sent.min() > 0.01 else weights


def evened(z: ComplexArray, weights: RealArray, frame: Frame) -> tuple[ComplexArray, ComplexArray]:
    """`z[channel, symbol, subcarrier]`, made such that a plain fit to it is the weighted one.

    The strong echoes in it come second. They are a few Doppler shifts, and for what those leave a
    few shapes across the band, learned by expectation maximisation.
    """
    basis, sizes = _basis(frame), np.sqrt(frame.allocation.weights).astype(np.float32)
    scale = float(np.abs(z * weights).max()) or 1.0
    rows, sent = z * (sizes / scale), weights.any(axis=1)
    tones = _tones(rows, weights, basis)
    rows, model = rows - tones, np.zeros_like(rows)
    for _ in range(_MAX_ROUNDS):
        parts = (model + weights * (rows - model))[:, sent] @ basis.conj()
        shapes, ridges, noise = _strong_shapes(parts.reshape(-1, basis.shape[1]))
        last, model = model, _fitted(rows, weights, basis @ shapes, ridges)
        if power_of(model - last).mean() < _SETTLED * noise:
            break
    restore = scale * inverse(sizes)
    return (tones + model + weights * (rows - model)) * restore, (tones + model) * restore


@lru_cache(maxsize=2)
def _basis(frame: Frame) -> ComplexArray:
    """Orthonormal columns that span every echo within the prefix, times the root of its weights."""
    first, last = (share * frame.prefix_samples / frame.fft_size for share in DELAYS)
    delays = np.linspace(first, last, 2 * math.ceil((last - first) * frame.bins.size) + 16)
    echoes = np.exp(-2j * np.pi * np.outer(frame.bins, delays))
    shapes, sizes, _ = np.linalg.svd(echoes * np.sqrt(frame.allocation.weights)[:, None], False)
    return np.ascontiguousarray(shapes[:, sizes > _SMALLEST_SHAPE * sizes[0]], np.complex64)


def _tones(rows: ComplexArray, weights: RealArray, basis: ComplexArray) -> ComplexArray:
    """The strongest Doppler shifts, which show an echo whole across any holes."""
    count, model = rows.shape[1], np.zeros_like(rows)
    cycles: list[float] = []
    while len(cycles) < min(_MAX_TONES, count // 4):
        parts = scipy.fft.fft((weights * (rows - model)) @ basis.conj(), 4 * count, axis=1)
        power = power_of(parts).sum(axis=(0, 2))
        best = int(power.argmax())
        if cycles and power[best] < 2 * np.median(power):
            break
        cycles.append((best + vertex(*power[(best + np.arange(-1, 2)) % power.size])) / power.size)
        tones = phasors(2 * np.pi * np.outer(np.arange(count), cycles))
        ridges = np.full(len(cycles), 1e-6 * count)
        model = _fitted(rows.swapaxes(1, 2), weights.T, tones, ridges).swapaxes(1, 2)
        model = model @ basis.conj() @ basis.T
    return model


def _strong_shapes(parts: ComplexArray) -> tuple[ComplexArray, RealArray, float]:
    """The principal components of these rows that stand out, the noise over each, and the noise."""
    parts = parts.astype(complex)
    levels, vectors = np.linalg.eigh(parts.T @ parts.conj())
    fewer, more = sorted(parts.shape)
    noise = max(float(np.median(levels[-fewer:])), _PRECISION * levels[-1], 1e-300)
    is_strong = levels > _STRONG * noise * (1 + math.sqrt(fewer / more)) ** 2  # Marchenko-Pastur
    ridges = noise / (levels[is_strong] - noise)
    return vectors[:, is_strong].astype(np.complex64), ridges, noise / more


def _fitted(
    rows: ComplexArray, weights: RealArray, shapes: ComplexArray, ridges: RealArray
) -> ComplexArray:
    """Each symbol's Wiener estimate. The ridges give what a hole hides to the strongest shape."""
    exact = shapes.astype(complex)
    grams = (exact.conj().T * weights[:, None]) @ exact + np.diag(ridges)
    seen = ((rows * weights) @ exact.conj()).transpose(1, 2, 0)
    model: ComplexArray = np.linalg.solve(grams, seen).transpose(2, 0, 1).astype("c8") @ shapes.T
    return model


def is_comb(weights: RealArray, frame: Frame) -> bool:
    """Whether the weights have a pattern, and so give echoes copies, not a floor of sidelobes."""
    along = frame.allocation.weights * weights.any(axis=1, keepdims=True)
    return bool(np.abs(scipy.fft.rfft2((weights - 1) * along)).max() > _ALIAS * along.sum())


def alias_dither(rest: ComplexArray, weights: RealArray, frame: Frame) -> ComplexArray:
    """A comb gives each weak echo copies beyond the prefix. Adding this turns them into noise.

    `rest` is the evened cube less its strong echoes. Removing the copies would take their share of
    the noise along, and so lower every threshold.
    """
    basis, sizes = _basis(frame), np.sqrt(frame.allocation.weights).astype(np.float32)
    copies = ((rest * sizes) @ basis.conj() @ basis.T) * weights
    copies -= copies @ basis.conj() @ basis.T
    turns = phasors(np.random.default_rng(0).uniform(0, 2 * np.pi, (*rest.shape[:2], 1)))
    dither: ComplexArray = copies * (turns - 1) * inverse(sizes)
    return dither

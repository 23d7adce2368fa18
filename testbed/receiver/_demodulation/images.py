"""DC offset and IQ imbalance. Each is removed only where it stands clear of its own error."""

from __future__ import annotations

import numpy as np

from testbed.support.arrays import ComplexArray, IntArray
from testbed.waveform import Frame

_SIGNIFICANT = 20.0  # an estimate's power over its variance; chance passes it once in e^20
_ENOUGH = 2**13  # samples: an image that they do not show adds under 0.05 dB of noise
_RIDGE = 1e-4  # on a flat channel the two images cannot be told apart, and need not be


def mirror_of(frame: Frame) -> tuple[IntArray, IntArray]:
    """The index of each subcarrier's mirror about DC, and whether it has one."""
    index = np.searchsorted(frame.bins, -frame.bins).clip(max=frame.bins.size - 1)
    return index, frame.bins[index] == -frame.bins


def remove_images(
    z: ComplexArray,
    frame: Frame,
    received: ComplexArray,
    transmitted: ComplexArray,
    turns: ComplexArray,
) -> None:
    """Take both mixers' images out of `z[channel, symbol, subcarrier]`, in place.

    An image puts each subcarrier's mirror on top of it. After division by the known symbols that
    looks like noise, but follows the known patterns `received` and `transmitted`, and the
    leakage's image can be far above the true noise. The receiver's image of the transmitter's is
    the scene itself, turning by `turns` under a frequency offset, and would pass for a mover.
    """
    if z.shape[1] < 2 or z[0].size < 16 * _SIGNIFICANT:
        return
    mirror, has_mirror = mirror_of(frame)
    step = max(1, z[0].size // _ENOUGH)
    for channel in z:
        mirrored = channel.take(mirror, axis=1).conj()
        images = (mirrored * received, channel * transmitted)
        # The change from one symbol to the next leaves out the static scene.
        change, *patterns = (part[1::step] - part[:-1:step] for part in (channel, *images))
        # The two patterns are much alike, so fitting one after the other would leave most of both.
        first, second = (float(np.vdot(pattern, pattern).real) for pattern in patterns)
        shared = complex(np.vdot(*patterns))
        gram = np.array([[first, shared], [shared.conjugate(), second]])
        overlaps = np.array([np.vdot(pattern, change) for pattern in patterns], complex)
        inverse = np.linalg.inv(gram + (_RIDGE * first + 1e-30) * np.eye(2))
        weights = inverse @ overlaps
        # Differences and mirror pairs each repeat the noise, which counts it three times.
        least = _SIGNIFICANT * 3 * float(np.vdot(change, change).real) / change.size
        if np.vdot(overlaps, weights).real <= least:
            continue
        for image, weight in zip(images, weights, strict=True):
            channel -= image * np.complex64(weight)
        if (np.abs(weights) ** 2 > least * inverse.diagonal().real).all():  # each is known
            left = turns[:, None] * has_mirror - received * transmitted.conj()
            channel -= mirrored * left * np.complex64(weights[0] * weights[1].conj())


def without_dc(samples: ComplexArray, frame: Frame) -> ComplexArray:
    means = samples.mean(axis=1)
    powers = np.array([np.vdot(row, row).real for row in samples]) / samples.shape[1]
    independent = samples.shape[1] * frame.waveform.subcarriers / frame.fft_size
    means *= np.abs(means) ** 2 * independent > _SIGNIFICANT * (powers - np.abs(means) ** 2)
    centred: ComplexArray = samples - means[:, None]
    return centred


def without_image(samples: ComplexArray) -> ComplexArray:
    """The receivers' images, found blindly and removed in place: a balanced signal's mean square
    is zero. It is less exact than `remove_images`, but holds at any frequency offset."""
    for row in samples:
        parts = np.array([np.dot(part, part) for part in np.array_split(row, 64)], complex)
        if abs(parts.sum()) ** 2 > _SIGNIFICANT * parts.size * parts.var():
            row -= row.conj() * np.complex64(parts.sum() / (2 * np.vdot(row, row).real))
    return samples

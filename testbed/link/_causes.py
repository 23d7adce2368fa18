"""Measurements that explain lost blocks: clipping, an echo beyond the prefix, and tuning."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from testbed.link._delays import PREFIX
from testbed.link._frame import LinkFrame
from testbed.link._timing import WEAKEST_PATH, Timing, path_profile
from testbed.support.arrays import ComplexArray

_LEAST_CLIPPED = 1e-3  # of Gaussian samples: the distortion is then 39 dB down, near 256-QAM's need
_LEAST_ECHO_SHARE = 0.1  # an echo with less of the noise's power costs under half a decibel
_BINS = 256


def clipping(samples: ComplexArray) -> dict[str, str]:
    """A converter that clips piles I and Q up at their largest value."""
    share = 0.0
    for row in samples:
        sizes = np.abs(np.ascontiguousarray(row, np.complex64).view(np.float32))
        piled, near = (np.mean(sizes > level * sizes.max()) for level in (0.999, 0.8))
        if near > piled:  # or else a weak signal takes only a few of the converter's steps
            share = max(share, float(piled))
    if share < _LEAST_CLIPPED:
        return {}
    return {
        "clipping": f"The receiver's converter clips {share:.1%} of the samples. Lower its gain."
    }


def late_echo(timing: Timing, samples: ComplexArray) -> dict[str, str]:
    """A path of the DM-RS's delay profile that is over a prefix away from the strongest."""
    profile, delays, noise = path_profile(timing.pilots(samples))
    # Pilots on every other subcarrier give delays only modulo half a symbol.
    apart = np.abs((delays - delays[profile.argmax()] + 0.25) % 0.5 - 0.25)
    is_peak = (profile >= np.roll(profile, 1)) & (profile >= np.roll(profile, -1))
    is_late = is_peak & (apart > PREFIX) & (profile > max(noise, WEAKEST_PATH * profile.max()))
    excess = (profile - np.median(profile))[(apart > PREFIX) & (profile > noise)].sum()
    if not is_late.any() or excess < _LEAST_ECHO_SHARE * np.median(profile) * profile.size:
        return {}
    echo = int(np.argmax(profile * is_late))
    symbol_us = 1e6 / timing.frame.waveform.subcarrier_spacing_hz
    return {
        "echo": f"An echo {10 * math.log10(profile.max() / profile[echo]):.0f} dB below the "
        f"strongest path lies at least {apart[echo] * symbol_us:.1f} µs from it, beyond the cyclic "
        f"prefix of {PREFIX * symbol_us:.1f} µs. Lower waveform.subcarrier_spacing_hz or link.mcs."
    }


def band_offset_hz(samples: ComplexArray, frame: LinkFrame) -> float:
    """The middle of the strongest band as wide as the frame's, or 0 if none stands out."""
    blocks = samples[:, : samples.shape[1] // _BINS * _BINS].reshape(-1, _BINS)
    if not blocks.size:
        return 0.0
    powers = (np.abs(np.fft.fft(blocks * np.hanning(_BINS))) ** 2).mean(axis=0)
    width = max(1, round(_BINS * frame.bandwidth_hz / frame.sample_rate_hz))
    levels = uniform_filter1d(np.log(powers + 1e-30), width, mode="wrap")  # tones count little
    if np.ptp(levels) < 6 / math.sqrt(len(blocks) * width / 2):  # standard deviations of noise
        return 0.0
    return float(np.fft.fftfreq(_BINS, 1 / frame.sample_rate_hz)[levels.argmax()])

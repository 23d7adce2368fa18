"""Channels that hear the strongest path at another time than the rest, or badly, or not at all.

Each channel's delay profile is compared with the others' in magnitude, which needs no calibration.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from testbed.capture import Flag
from testbed.model.profiles import power_of
from testbed.receiver._attempt import Attempt
from testbed.receiver._channels.skew import LEFT_FAR, lags_of, remove_skews, search_each
from testbed.receiver._demodulation.known import inverse
from testbed.receiver._sync.offset import unsteadiness
from testbed.receiver._sync.profile import noise_of, padded_band, taper
from testbed.support.arrays import ComplexArray, IntArray, RealArray

_MIN_SUBCARRIERS = 8  # for a profile to have a shape
_OVERSAMPLING = 4  # of the profile, in a range cell
_MIN_PEAK_SNR = 30.0  # a peak over the noise: chance passes it once in e^30 at each delay
_MIN_REFERENCE_SNR = (
    1000.0  # chosen: the best channel must be this far above the noise to judge the others
)
_DEAF_RATIO = 100.0  # chosen: no channel fades so far below the median in the random rooms
_NOISY_RATIO = 20.0  # chosen: a channel this much noisier costs more than its antenna adds
_NOTCH_DEPTH = 0.8  # of a profile's peak: chosen; a cable's delay lowers it less
_FADING_SHARE = 0.1  # of a channel's power: chosen; more than a walker 2 m away changes
_AGREE_RATIO, _LOW_RATIO = 1.4, 0.25  # in power, 1.5 and -6 dB: chosen against the random rooms


def align(attempt: Attempt) -> None:
    frame, lock = attempt.frame, attempt.lock
    if lock is None or len(attempt.channels) < 2 or frame.waveform.subcarriers < _MIN_SUBCARRIERS:
        return
    z = attempt.demodulated.z
    each = z @ attempt.beam
    own = each[lock.channel]
    # Summing in step with one channel needs neither a steady phase nor a path that stands still.
    path = (np.exp(-1j * np.angle(own)) / own.size).astype(np.complex64) @ z
    band = padded_band(path, frame, _OVERSAMPLING, tapered=True)
    profiles = np.abs(scipy.fft.ifft(band, norm="forward")).astype(float) ** 2
    weights = taper(z.shape[2])
    levels = profiles.max(axis=1)
    noises = noise_of(z, frame) * float(weights**2 @ inverse(frame.allocation.weights)) / own.size
    noises = np.maximum(noises, 1e-9 * levels) + 1e-300
    snrs = levels / noises
    if snrs[lock.channel] < max(_MIN_REFERENCE_SNR, 10 * own.size):
        return

    gains = 10 ** (np.array([channel.gain_db for channel in attempt.channels]) / 10)
    level, snr = _upper_median(levels / gains), _upper_median(snrs)
    noise = -_upper_median(-noises / gains)
    is_absent = (snrs < _MIN_PEAK_SNR) & (levels / gains < (levels / gains).max() / _MIN_PEAK_SNR)
    # Without a direct path, two echoes may all but cancel on one antenna.
    is_weak = (
        (levels / gains < level / _DEAF_RATIO) & (snrs < snr / 10) & (attempt.time_base is None)
    )
    is_noisy = (snrs < snr / _NOISY_RATIO) & (noises / gains > _NOISY_RATIO / 2 * noise)
    # A channel that turns against the others is weak only in that sum.
    is_low = _is_alone_below((np.abs(each) ** 2).mean(axis=1) / gains, noises / gains)
    is_low &= (
        unsteadiness(each, 0.0) < _LOW_RATIO**2 / 4
    )  # a body beside the array fades them unevenly
    is_weak |= (
        is_low & _is_alone_below(levels / gains, noises / gains) & (attempt.time_base is None)
    )
    if is_weak.any():
        is_weak &= ~_is_faded(
            each * np.exp(-1j * np.angle(own)), profiles, noise_of(z, frame) * z.shape[2]
        )
    lags, left = lags_of(
        np.sqrt((profiles - 3 * noises[:, None]).clip(0)), lock.channel, 2 * _OVERSAMPLING
    )
    lags *= frame.fft_size / profiles.shape[1]
    is_far = (np.abs(lags) > frame.prefix_samples) & (left < LEFT_FAR)
    suspects = np.flatnonzero(is_absent | is_weak | is_noisy | is_far)
    if suspects.size and search_each(attempt, suspects):
        return
    causes = {}
    for row in np.flatnonzero(is_absent | is_weak).tolist():
        is_loud = noises[row] / gains[row] > _NOISY_RATIO * noise
        causes[row] = _why_unheard(levels[row] / levels.max(), is_absent[row], is_loud)
    if causes:
        attempt.leave_out(causes, Flag.NO_SYNC if is_absent.any() else Flag.CHANNEL_FAULT)
    elif not remove_skews(attempt, path, noises / float(weights @ weights), lags, left):
        noisy = np.flatnonzero(is_noisy).tolist()
        attempt.noisy = {row: _why_noisy(snr / snrs[row]) for row in noisy}


def drop_noisy(attempt: Attempt) -> None:
    """What `align` found, if blanking bursts and cancelling tones have not cured it."""
    attempt.leave_out(attempt.noisy, Flag.CHANNEL_FAULT)


def _is_faded(path: ComplexArray, profiles: RealArray, noises: RealArray) -> IntArray:
    """Where a body cancels the direct path, and the channel itself is sound.

    The body is a little later, which leaves a notch in the profile, or it moves, so that much of
    what is left changes. `path` has shape (channel, symbol), and each entry has `noises`.
    """
    levels, powers = profiles.max(axis=1), power_of(path).mean(axis=1)
    is_notched = profiles[:, profiles[levels.argmax()].argmax()] < _NOTCH_DEPTH * levels
    changes = path.var(axis=1) > _FADING_SHARE * powers + 2 * noises
    faded: IntArray = (is_notched | changes) & (powers < _LOW_RATIO * powers.max())
    return faded


def _is_alone_below(levels: RealArray, noises: RealArray) -> IntArray:
    """Fading changes smoothly along an array, so it does not single one antenna out."""
    order = np.argsort(levels)
    lowest, others = order[0], order[1:]
    is_alone = levels.size >= 4 and levels[others].max() < _AGREE_RATIO * levels[others].min()
    snrs = levels / noises
    is_low = (
        max(levels[lowest] / levels[others].min(), snrs[lowest] / snrs[others].min()) < _LOW_RATIO
    )
    alone: IntArray = (np.arange(levels.size) == lowest) & is_alone & is_low
    return alone


def _upper_median(values: RealArray) -> float:
    return float(np.sort(values)[values.size // 2])


def _why_unheard(share: float, is_absent: bool, is_loud: bool) -> str:
    if is_loud:
        return (
            "holds a signal, but not the frame as the others hear it. Check that it is "
            "tuned, clocked and decoded like them: rate, datatype and byte order."
        )
    heard = "nothing of the frame" if is_absent else f"the frame {-_db(share):.0f} dB too weakly"
    return f"is deaf: it hears {heard}. Check its cable, its antenna port and its gain."


def _why_noisy(excess: float) -> str:
    return (
        f"has {_db(excess):.0f} dB more noise or distortion than the others. Check its gain, its "
        "datatype, and that its I and Q are of the same sample."
    )


def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-30))

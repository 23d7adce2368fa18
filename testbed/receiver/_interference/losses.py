"""What interference cost, and when that is too much to trust the frame."""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from testbed.capture import Flag
from testbed.receiver._attempt import Attempt
from testbed.receiver._interference.tones import jammed
from testbed.receiver._sync.profile import taper
from testbed.support.arrays import ComplexArray, IntArray

_MAX_BLANKED, _MAX_FILLED = 0.5, 0.2  # chosen: past these, filling leaves ghosts in random trials
_WIDEST = 0.15  # of an axis: a gap that is filled wrongly leaves sidelobes 16 dB down
_LOUD_NOISE = 0.03  # of the signal: chosen, above the ICI and the images that the frame makes
_ONE_SOURCE = 0.7  # coherence between channels: the source is 4 dB above their own noise


def report_losses(attempt: Attempt) -> float:
    """Say what was cancelled and blanked, and return the share of resource elements lost."""
    demodulated, lost = attempt.demodulated, jammed(attempt)
    if attempt.tones_hz:
        apart = dict.fromkeys(f"{tone_hz / 1e6:+.2f}" for tone_hz in sorted(attempt.tones_hz))
        attempt.report(
            None, f"Cancelled interference from a tone at {', '.join(apart)} MHz off the carrier."
        )
    blanked = float(demodulated.blanked.mean())
    if set(demodulated.timing.blanked) - set(attempt.glitches):
        is_much = blanked > _MAX_BLANKED or _is_much(demodulated.unusable)
        attempt.report(
            Flag.INTERFERENCE if is_much else None,
            f"Blanked {_cost(blanked, 'OFDM symbols')}, for bursts of interference.",
        )
    if lost.any():
        attempt.report(
            Flag.INTERFERENCE if _is_much(lost) else None,
            f"Left out {_cost(float(lost.mean()), 'subcarriers')}, for narrowband interference.",
        )
    else:
        report_wideband(attempt)
    return 1 - (1 - blanked) * (1 - float(lost.mean()))


def _cost(share: float, what: str) -> str:
    return f"{share:.1%} of the {what} ({-10 * math.log10(max(1 - share, 1e-6)):.1f} dB of signal)"


def _is_much(missing: IntArray) -> bool:
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False))
    widest = np.diff(edges)[::2].max(initial=0)
    return bool(missing.mean() > _MAX_FILLED or widest > _WIDEST * missing.size)


def report_wideband(attempt: Attempt) -> None:
    demodulated = attempt.demodulated
    is_loud = demodulated.noise_by_subcarrier.mean() > _LOUD_NOISE / 4 * np.mean(
        np.abs(demodulated.z[:, 0]) ** 2
    )
    # A hole in the band would spread the echoes over all delays, so take its widest whole part.
    edges = np.flatnonzero(np.diff(attempt.frame.allocation.used, prepend=False, append=False))
    first, end = max(edges.reshape(-1, 2), key=np.ptp)
    some = demodulated.z[:, :: math.ceil(demodulated.z.shape[1] / 8), first:end]
    if is_loud and _is_noise_shared(some, attempt.frame.waveform.average):
        attempt.report(
            Flag.INTERFERENCE,
            "Most of the noise comes from one direction: interference fills the band, and hides "
            "weak echoes. Move to a quieter frequency.",
        )


def _is_noise_shared(z: ComplexArray, average: int) -> bool:
    """Whether the channels share their noise, as they never share their own."""
    if len(z) < 2 or z.shape[2] < 64:
        return False
    delays = scipy.fft.fft(z * taper(z.shape[2]))
    # The far half of the delays holds no echo, or too few to sway a mean of directions.
    far = delays[..., z.shape[2] // 4 : -z.shape[2] // 4].reshape(len(z), -1)
    sizes = np.abs(far)
    if np.median(sizes) ** 2 * average < _LOUD_NOISE * np.mean(np.abs(delays) ** 2):
        return False
    turns = far / (sizes + 1e-30)
    shared = np.abs(turns @ turns.conj().T)[np.triu_indices(len(z), 1)] / far.shape[1]
    return bool(np.median(shared) > _ONE_SOURCE)

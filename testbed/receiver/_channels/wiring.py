"""A channel of zeros, of only I or Q, that is a copy, or that changes places with another."""

from __future__ import annotations

import numpy as np

from testbed.capture import Flag
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.receiver._attempt import Attempt
from testbed.receiver._demodulation.known import known_of
from testbed.support.arrays import ComplexArray, IntArray, RealArray

_COMPARED = 512  # samples: chosen so that even the noise of one bit tells two channels apart
_COPY_RESIDUAL = 1e-11  # of the power left unexplained: under any converter's noise, over float32's
_MAX_IMPROPRIETY = 0.5  # |mean x²| over mean |x|²: an image 11 dB down, far above any mixer's
_MIN_SYMBOLS = 256  # modulation symbols, for chance to leave that ratio 8σ under it
_SCENE_CHANGE_RATIO = 5.0  # chosen: over the upper quartile of what noise and movers change


def drop_zeros(attempt: Attempt, peaks: RealArray) -> None:
    if peaks.any():
        cause = "gives only zeros. Check that the radio streams it, and that the file holds it."
        attempt.leave_out(dict.fromkeys(np.flatnonzero(peaks == 0).tolist(), cause))


def drop_halves(attempt: Attempt) -> None:
    """I and Q of the frame are equally strong and unrelated, so its mean square is zero."""
    samples, frame = attempt.samples, attempt.frame
    if frame.ofdm_symbols * frame.waveform.subcarriers < _MIN_SYMBOLS:
        return
    if known_of(frame).impropriety > _MAX_IMPROPRIETY / 2:  # a user's grid may be real in time
        return
    piece = np.diff(samples[:, :: 1 + samples.shape[1] // 1024].astype(complex))  # without DC
    is_improper = np.abs((piece**2).sum(axis=1)) > _MAX_IMPROPRIETY * (np.abs(piece) ** 2).sum(
        axis=1
    )
    if not is_improper.all():
        cause = "holds only one of I and Q, or the same in both. Check its wiring and its datatype."
        causes = dict.fromkeys(np.flatnonzero(is_improper).tolist(), cause)
        attempt.leave_out(causes, Flag.CHANNEL_FAULT)


def drop_copies(attempt: Attempt) -> None:
    """Two receivers never share their noise, so a multiple of another channel is a copy."""
    begin = max(0, (attempt.samples.shape[1] - _COMPARED) // 2)
    piece = attempt.samples[:, begin : begin + _COMPARED].astype(complex)
    piece -= piece.mean(axis=1, keepdims=True)
    gram = piece @ piece.conj().T
    powers = gram.diagonal().real
    same = np.abs(gram) ** 2 > (1 - _COPY_RESIDUAL) * np.outer(powers, powers)
    if same.all():  # nothing is left to compare with, and a made-up signal may have no noise
        if len(same) > 1 and (piece == piece[0]).all():
            attempt.report(
                Flag.CHANNEL_FAULT,
                f"{attempt.name(range(len(same)))} hold the same samples: one is a copy, and "
                "azimuths mean nothing. Check which channels the recorder writes.",
            )
        return
    causes = {}
    for group in {tuple(np.flatnonzero(row).tolist()) for row in same if row.sum() > 1}:
        original = _likeliest(attempt, gram, group, np.flatnonzero(same.sum(axis=1) == 1).tolist())
        for row in set(group) - {original}:
            causes[row] = (
                f"is a copy of {attempt.name([original])}, or the other way round. "
                "Check which channels the recorder writes."
            )
    attempt.leave_out(dict(sorted(causes.items())), Flag.CHANNEL_FAULT)


def _likeliest(
    attempt: Attempt, gram: ComplexArray, group: tuple[int, ...], sound: list[int]
) -> int:
    """The place at which the shared samples best complete the others' plane wave."""
    positions = np.array([channel.position_m for channel in attempt.channels])
    rates = 2 * np.pi * positions * attempt.carrier_hz / SPEED_OF_LIGHT_MPS
    waves = np.exp(-1j * np.outer(np.linspace(-1, 1, 64 * rates.size), rates))
    phases = np.exp(1j * np.angle(gram[:, group[0]]))
    beams = [np.abs(waves[:, [*sound, row]] @ phases[[*sound, row]]).max() for row in group]
    return group[int(np.argmax(np.round(beams, 2)))]


def rewired(attempt: Attempt, steps: IntArray) -> dict[int, str]:
    """The causes, by row, where more than a gain changes at one of these OFDM symbols.

    Two streams that change places may have much the same direct path, but not the same room.
    """
    z, average = attempt.demodulated.z, attempt.frame.waveform.average
    lag = 1 + -(-4 // average) + (average > 1)  # averages that clear a glitch of four symbols
    if not steps.size or z.shape[1] < 4 * lag or z.shape[2] < 8:
        return {}
    sizes = np.linalg.norm(z.astype(complex), axis=2) + 1e-300
    units = z / sizes[..., None]
    changes = 1 - np.abs((units[:, lag:] * units[:, :-lag].conj()).sum(axis=2)) ** 2
    changes *= sizes[:, lag:] * sizes[:, :-lag]  # in a fade, the least change turns the vector
    least = _SCENE_CHANGE_RATIO * np.quantile(changes, 0.75, axis=1)
    unusable, causes = attempt.demodulated.unusable, {}
    for at in steps.tolist():
        first = (at - 2) // average - 1
        if 0 <= first < changes.shape[1] and not unusable[[first, first + lag]].any():
            for row in np.flatnonzero(changes[:, first] > least).tolist():
                causes[row] = (
                    f"hears another scene from about {first / z.shape[1]:.0%} of the way in. Check "
                    "that the recorder keeps its streams in order, and the antenna port."
                )
    return causes

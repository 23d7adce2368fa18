"""A channel whose gain or phase wanders by itself.

Movers change every channel, and the oscillators turn them all alike.
"""

from __future__ import annotations

import numpy as np

from testbed.capture import Flag
from testbed.receiver._attempt import Attempt
from testbed.receiver._channels.steps import MIN_GROUPS, sums_of
from testbed.receiver._sync.profile import without_movers
from testbed.support.arrays import ComplexArray

_WANDER_RATIO = 30.0  # chosen: one channel's wander over the others', never met in the random rooms
_SUSPECT_RATIO = 1.5  # chosen: one channel's swing over the next's, that is worth a closer look
_MIN_WANDER = 0.03  # RMS: chosen, above an oscillator's own phase noise
_MAX_PHASE_DRIFT = 1.0  # radians through the frame: chosen, far above the same
_WANDERING_GAIN = (
    "wanders in gain while the others do not. Turn its automatic gain control off, and check "
    "its connector."
)
_WANDERING_PHASE = (
    "drifts in phase against the others, as on a frequency of its own. Give all receivers one "
    "reference clock and one tuning."
)


def drop_unsteady(attempt: Attempt) -> None:
    """Leave out a channel that wanders while the others agree."""
    if attempt.lock is None or len(attempt.channels) < 2:
        return
    probe = attempt.steady_probe().sum(axis=1)
    if probe.shape[1] < MIN_GROUPS:
        return
    path = sums_of(probe, max(1, probe.shape[1] // 64)).astype(complex)
    causes = _unsteady(path, attempt.lock.channel)
    swings = np.sort(np.abs(path).var(axis=1) / (np.abs(path).mean(axis=1) ** 2 + 1e-300))
    is_suspect = swings[-1] > max(_SUSPECT_RATIO * swings[-2], _MIN_WANDER**2)
    if is_suspect and not causes and not attempt.demodulated.unusable.any():  # a mover may mask it
        z = attempt.demodulated.z
        own = z[attempt.lock.channel] @ attempt.beam
        z = z * np.exp(-1j * np.angle(own)).astype(z.dtype)[:, None]
        static = z.mean(axis=1)
        norms = np.linalg.norm(static, axis=1, keepdims=True) + 1e-30
        path = (z @ static.conj()[..., None])[..., 0] / norms
        if z.shape[1] >= MIN_GROUPS:
            causes = _unsteady(without_movers(path, z, static), attempt.lock.channel)
    attempt.leave_out(causes, Flag.CHANNEL_FAULT)


def _unsteady(path: ComplexArray, reference: int) -> dict[int, str]:
    """The causes, by row of the strongest path's gain (channel, time)."""
    sizes = np.abs(path)
    if not sizes.all():
        return {}
    logs = np.log(sizes) + 1j * np.unwrap(np.angle(path * path[reference].conj()))
    logs -= logs.mean(axis=1, keepdims=True)
    between = logs[:, None] - logs
    swings, turns = (logs.real**2).mean(axis=1), (between.imag**2).mean(axis=2)
    apart, levels = (between.real**2).mean(axis=2) + turns, sizes.mean(axis=1) ** 2
    causes = {}
    closest = apart[np.triu_indices(len(path), 1)].min()
    stands_out = (
        swings.max() > _WANDER_RATIO * swings.min() or apart.max() > _WANDER_RATIO * closest
    )
    for row in range(len(path)) if stands_out else ():
        others = np.delete(np.arange(len(path)), row)
        weight = min(1, levels[row] / levels[others].max())  # a mover changes a weak path more
        # A mover changes size and phase alike, and on every channel.
        theirs = (swings[others] + turns[row, others]).max()
        if weight * swings[row] > max(_WANDER_RATIO * theirs, _MIN_WANDER**2):
            causes[row] = _WANDERING_GAIN
        theirs = max(apart[np.ix_(others, others)].max(), swings[others].mean())
        own = weight * apart[row, others].min()
        if others.size > 2 and own > max(_WANDER_RATIO * theirs, _MIN_WANDER**2):
            causes[row] = _WANDERING_GAIN if swings[row] > own / 4 else _WANDERING_PHASE
    if causes or swings.max() > (_MAX_PHASE_DRIFT / 10) ** 2:
        return causes
    turning = np.ptp(between.imag, axis=2) > _MAX_PHASE_DRIFT
    rows = np.flatnonzero(turning[turning.sum(axis=1).argmin()]).tolist()
    return dict.fromkeys(rows, _WANDERING_PHASE)

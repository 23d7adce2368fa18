"""The signs that an array has changed. Each test returns the cause that it finds, or None.

A body adds echoes, with copies in the walls. A fault is a change that something simpler explains.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from calibration._drift.scene import LEAST_CHANGE, Change, Explanation
from calibration._signal.spectra import Band, energies, energy
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.support.arrays import ComplexArray, RealArray

# These were chosen on simulated rooms, so that people pass them in under one frame of a hundred.
_EVIDENCE = 1.75  # of a moved antenna, for each channel
_WHILE_MOVING = 1.6  # times as much is needed where the change may be somebody's
_SWAP_LEFT, _LEFT = 0.15, 0.02  # the share of the change that a swap, or another fault, may leave
_HIDDEN = 6.0  # a body by the antennas changes a gain by up to this, over the rest of its change
_GAIN_DB, _DELAY_S = 1.5, 0.3e-9  # between channels
_NEAR_SHAPES = 8  # polynomials across the band, which span the first two range cells
_FAR_ECHOES = 1e-3  # of a channel's energy: anything fainter may be the response's own error
_ECHOES_KEPT = 0.35  # of their energy


def fault(change: Change, found: Explanation, names: Sequence[str], occupied: bool) -> str | None:
    """`occupied` says that somebody was in the room, whether or not the frame shows them move."""
    moves, noise = occupied or change.unrest > 0, change.noise.sum() * change.band.rates.size
    if change.sizes.max() < LEAST_CHANGE:
        return gain(change, found)
    allowed = _LEFT * change.sizes.sum() + noise
    shifts_m, misfits = _misfits(change.seen, change.known, change.band)
    if misfits @ energies(change.seen) < allowed < change.sizes.sum() + 0.7 * noise:
        # The channels' own delays explain all of a change that stands out of the noise.
        delay_s = 2 * np.ptp(shifts_m) / SPEED_OF_LIGHT_MPS
        apart = f"the channels' delays have moved apart by {delay_s * 1e9:.1f} ns"
        return apart if delay_s > _DELAY_S else gain(change, found)
    if swapped := _swap(change, names):
        return swapped
    if len(names) > 1 and found.evidence > _EVIDENCE * len(names) * _WHILE_MOVING**moves:
        return f"{names[found.suspect]} sees the room differently, and another does not"
    return gain(change, found) or (None if moves else _room(change, allowed))


def gain(change: Change, found: Explanation) -> str | None:
    sizes = np.abs(found.gains) + 1e-30
    apart = np.ptp(np.log(sizes))
    doubt = _HIDDEN * math.sqrt((change.sizes + change.noise).max() + change.unrest) / sizes.min()
    to_db = 20 / math.log(10)
    if to_db * (apart - doubt) > _GAIN_DB:
        return f"the channels' levels have moved apart by {to_db * apart:.1f} dB"
    return None


def _swap(change: Change, names: Sequence[str]) -> str | None:
    """Exchanged channels fit each other's scenes. Their product stays as it was too, whatever
    errors their responses have."""
    from scipy.optimize import linear_sum_assignment

    seen, known, count = change.seen, change.known, len(names)
    pairs = seen.repeat(count, 0), np.tile(known, (count, 1))
    misfits = _misfits(*pairs, change.band)[1].reshape(count, count)
    order = linear_sum_assignment(misfits)[1]
    (moved,) = np.nonzero(order != np.arange(count))
    if not moved.size:
        return None
    before, after = misfits[moved, moved].sum(), misfits[moved, order[moved]].sum()
    now, then = (each[moved].prod(axis=0, keepdims=True) for each in (seen, known))
    if after > _SWAP_LEFT * before and _misfits(now, then, change.band)[1] > _LEFT / 2 * before:
        return None
    first, second = names[moved[0]], names[order[moved[0]]]
    return f"{first} and {second} have changed places, as with reversed cables"


def _room(change: Change, allowed: float) -> str | None:
    """Only echoes beyond the first range cells tell these from somebody who keeps still."""
    near, band = change.band.polynomials()[:, :_NEAR_SHAPES], change.band
    seen, known = (each - each @ near @ near.T for each in (change.seen, change.known))
    if energy(known) < _FAR_ECHOES * len(known) + 10 * change.noise.sum() * band.rates.size:
        return None
    kept = np.abs(np.sum(known.conj() * seen, axis=1)) ** 2 / (energies(known) + 1e-300)
    if kept.sum() < _ECHOES_KEPT * np.abs(change.gains) ** 2 @ energies(known):
        return "most of the room's stored echoes are gone"
    # The direct path is flat across the band. Its delay, if that has changed too, tilts it.
    seen, known = (
        each - each @ near[:, :2] @ near[:, :2].T for each in (change.seen, change.known)
    )
    gains = np.sum(known.conj() * seen, axis=1, keepdims=True) / energies(known)[:, None]
    turned = np.abs(gains[:, 0] - change.gains).max() > 0.2 * np.abs(change.gains).mean()
    if turned and energy(seen - gains * known) < allowed:
        return "the direct path from the transmitter has changed"
    return None


def _misfits(seen: ComplexArray, known: ComplexArray, band: Band) -> tuple[RealArray, RealArray]:
    """Each row's own shift, and the share of it that a gain on the known row then leaves."""
    product = seen * known.conj()
    shifts_m = band.each_peak(product)
    overlaps = np.abs(np.sum(product * band.echo(-shifts_m), axis=1)) ** 2
    return shifts_m, 1 - overlaps / (energies(seen) * energies(known) + 1e-300)

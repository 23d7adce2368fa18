"""What is done to a whole log before its frames are aligned."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from testbed.cube import Cube
from testbed.cubefile.frames import frame_of
from testbed.cubefile.mixtures import (
    MIN_SUBCARRIERS,
    Mask,
    antenna_jumps,
    main_sender,
    strongest_antenna,
)
from testbed.cubefile.packets import aligned, is_unaligned, lateness_db, tone_rotation
from testbed.errors import InputError
from testbed.model.profiles import power_of
from testbed.support.arrays import IntArray

_SAMPLED_FRAMES = 5  # that vote; an odd few
_MIN_JUMPS = 8  # within frames, to be believed of symbols that are otherwise coherent
# Of `lateness_db`. Most public recordings give +4 to +21 dB, and mirroring turns the sign.
_DOUBTFUL_DB, _MIRRORED_DB = -3.0, -12.0
# The strongest path's share of the static energy. A sender with several antennas has less, since
# it sends early copies of each packet on purpose (cyclic shifts).
_ALONE = 0.75
_BACK = np.array([1, -1j, -1, 1j])  # undoes that many quarter turns
_ALIGNED = (
    "Each symbol has a delay, phase and gain of its own, as Wi-Fi packets do. They were aligned on "
    "the static scene, so ranges count from its strongest path."
)
_EARLY = (
    "The echoes come before the strongest path, so z may be mirrored: conjugated, with its real "
    "and imaginary parts swapped, or with its subcarriers in reverse."
)
_HARMLESS = "A blocked direct path, or a sender with several antennas, does that too."


@dataclass(frozen=True, eq=False)
class Repaired:
    """`kept` marks the main sender's symbols. A calibration holds only with `keeps_phases`."""

    cube: Cube
    kept: Mask
    is_unaligned: bool = False
    keeps_phases: bool = True
    notes: tuple[str, ...] = ()


def repaired(cube: Cube, frames: Sequence[IntArray], align: bool | None) -> Repaired:
    """Undo antennas' jumps, find the main sender, and judge whether the symbols need aligning.

    Args:
        cube: The whole log.
        frames: The symbols of each frame.
        align: True is the user's word that these are packets, and that z is not mirrored. False
            leaves the cube alone.
    """
    everything, notes = np.ones(cube.z.shape[2], bool), []
    if align is False:
        return Repaired(cube, everything)

    def sampled(whole: Cube, kept: Mask) -> list[Cube]:
        cuts = [cut[kept[cut]] for cut in frames if kept[cut].any()] or list(frames)
        places = np.linspace(0, len(cuts) - 1, _SAMPLED_FRAMES).astype(int)
        return [frame_of(whole, cuts[at])[0] for at in places[: 1 if len(cuts) == 1 else None]]

    def votes(whole: Cube, kept: Mask) -> bool:
        return align or bool(np.mean([is_unaligned(each) for each in sampled(whole, kept)]) > 0.5)

    kept = everything
    if cube.z.shape[1] >= MIN_SUBCARRIERS:
        order = np.argsort(cube.grid.symbol_times_s)
        kept = main_sender(cube.z[..., order])[np.argsort(order)]
        own = order[kept[order]]
        turns, is_free = antenna_jumps(cube.z[..., own])
        # Between a radio's frames, someone close by turns a phase as far. Within them nobody can.
        jumped = own[1:][np.diff(turns).any(axis=0)]
        is_within = np.isin(jumped, np.concatenate([cut[1:] for cut in frames])).sum() >= _MIN_JUMPS
        alone = _one_antenna(cube, best := strongest_antenna(cube.z))
        jumps = is_within or ((is_free or turns.any()) and votes(alone, kept))
        if jumps and is_free:
            cube = alone
            notes.append(
                "Each antenna's phase jumps by itself from packet to packet, which leaves no "
                f"azimuth. Only antenna {best}, the strongest, is used."
            )
        elif jumps:
            cube = Cube(cube.z.copy(), cube.grid)
            cube.z[..., own] *= _BACK[turns][:, None]
            if np.mean(turns.any(axis=0)) > 0.5:  # no state is the usual one
                cube.z[...] *= _BACK[_to_plane_wave(aligned(sampled(cube, kept)[0])), None, None]
            notes.append(
                "The phases between antennas jump by quarter turns. They were put in one state, "
                "but nothing tells which is the true one, so the array counts as uncalibrated."
            )
    keeps_phases = not notes
    if not votes(cube, kept):
        first = sampled(cube, everything)[0]  # its range zero may be anywhere, so this only warns
        if _direct_share(first) > _ALONE and lateness_db(first) < _MIRRORED_DB:
            notes.append(_EARLY)
        return Repaired(cube, everything, False, keeps_phases, tuple(notes))
    if (turns := tone_rotation(cube.grid, map(aligned, sampled(cube, kept)))).any():
        cube = Cube(cube.z * _BACK[turns % 4, None].astype(cube.z.dtype), cube.grid)
        notes.append("Wi-Fi turns the phase of each 20 MHz of a wide channel. That was undone.")
    if not kept.all():
        notes.append(
            f"{np.sum(~kept):,} of {kept.size:,} packets have another channel, as a second "
            "sender's or another mode's do. They were left out."
        )
    samples = [aligned(frame) for frame in sampled(cube, kept)]
    late_db = np.median([lateness_db(frame) for frame in samples])
    if (
        late_db < _MIRRORED_DB
        and np.median(list(map(_direct_share, samples))) > _ALONE
        and not align
    ):
        raise InputError(
            f"{_EARLY} Each cure gives other signs, so check the reader; for swapped parts, save "
            "1j * z.conj(). If the direct path is only blocked, give --align."
        )
    notes = [_ALIGNED, *notes, *[f"{_EARLY} {_HARMLESS}"] * bool(late_db < _DOUBTFUL_DB)]
    return Repaired(cube, kept, True, keeps_phases, tuple(notes))


def _to_plane_wave(frame: Cube) -> IntArray:
    """The quarter turns that leave the strongest path one direction, so that no echo splits."""
    sines, phases = np.ix_(np.linspace(-1, 1, 65), np.linspace(0, np.pi / 2, 8, endpoint=False))
    wanted = sines[..., None] * frame.grid.phase_rates[0] + phases[..., None]
    quarters = (np.angle(frame.z.mean(axis=(1, 2))) - wanted).reshape(-1, len(frame.z)) / (
        np.pi / 2
    )
    best = np.argmin(np.square(quarters - np.rint(quarters)).sum(axis=1))
    return np.asarray(np.rint(quarters[best]).astype(int) % 4)


def _direct_share(frame: Cube) -> float:
    static = frame.z.mean(axis=2, dtype=complex)
    return float(power_of(static.mean(axis=1)).sum() / (power_of(static).mean(axis=1).sum() or 1))


def _one_antenna(cube: Cube, index: int) -> Cube:
    place_m = cube.grid.element_positions_m[[index]]
    return Cube(cube.z[[index]], replace(cube.grid, element_positions_m=place_m))

"""Measuring a calibration from uncalibrated cubes of a reference.

Each cube may have a common phase and delay of its own, but the radio must stay open throughout.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration._calibration import Calibration, warned
from calibration._changes import Comparison
from calibration._grids import check_axes, common_grid
from calibration._motion import SLOWEST_CELLS, Motion, separate
from calibration._quality import Reference
from calibration._response import plane_wave, response_of
from calibration._spectra import Band, band_of, energies, energy
from testbed import Cube, Grid, InputError
from testbed._arrays import ComplexArray

_MOST_MOVERS = 4
_RIVAL = 0.1  # a second mover with this share of the first's power makes the choice a guess
_BARE = 1e-3  # a static scene this close to the reference holds no room
_SIGNATURE_SNR = 1e3  # on the weakest channel in one frame: 1.8° of phase between two channels


def measure_direct(
    cubes: Sequence[Cube], *, azimuth_deg: float = 0.0, range_m: float | None = None
) -> Calibration:
    """From a splitter, or from the transmit antenna at `azimuth_deg`, seen at `range_m`.

    The result has no signature: add the room's with `with_signature`.
    """
    reference = Reference(kind="direct", azimuth_deg=azimuth_deg, range_m=range_m)
    grid = common_grid(cubes, "A calibration")
    frames = [separate(cube, _MOST_MOVERS).static for cube in cubes]
    calibration = _calibration(
        frames,
        grid,
        reference,
        None,
        stronger="Check the cables, or lower tx_attenuation_db.",
        clearer="Use a splitter, bring the antennas closer, or use a reflector or a mover.",
    )
    return _ranged(calibration, frames, range_m or 0.0)


def measure_reflector(
    empty: Sequence[Cube],
    cubes: Sequence[Cube],
    *,
    azimuth_deg: float = 0.0,
    range_m: float | None = None,
) -> Calibration:
    """From the `empty` room, and the same room with a reflector at `azimuth_deg`."""
    reference = Reference(kind="reflector", azimuth_deg=azimuth_deg, range_m=range_m)
    grid = common_grid(cubes, "A calibration")
    check_axes(common_grid(empty, "The empty room"), grid, "the room with the reflector")
    if grid.shape[1] < 8:
        raise InputError("A reflector needs at least 8 subcarriers to be told from the room.")
    band = band_of(grid)
    room = _static_scene([separate(cube, _MOST_MOVERS) for cube in empty], band)
    frames = [separate(cube, _MOST_MOVERS).static for cube in cubes]
    if room is not None:
        seen = band.average(frames)
        beneath = _room_beneath(seen, room, band)
        # Ranges are then counted as in the empty room, which becomes the signature.
        back = band.echo(-band.strongest(beneath * room.conj()))
        frames = [(band.align(frame, seen) - beneath) * back for frame in frames]
    calibration = _calibration(
        frames,
        grid,
        reference,
        room,
        stronger="Check that the reflector came in after the empty room was taken. "
        "Use a larger one, or bring it closer.",
        clearer="Keep it clear of walls and of the floor, and change nothing else in the room.",
    )
    if room is not None and abs(band.strongest(frames[0]) - band.strongest(room)) < band.cell / 2:
        calibration = warned(
            calibration,
            f"The reflector is within {band.cell / 2:.1f} m of the room's strongest path, which "
            "can turn a channel by a degree or two. Put it further away, or use a mover.",
        )
    return _signed(_ranged(calibration, frames, range_m), room)


def measure_mover(
    cubes: Sequence[Cube],
    *,
    azimuth_deg: float = 0.0,
    range_m: float | None = None,
    times_s: Sequence[float] | None = None,
) -> Calibration:
    """From one person who walks along the bearing `azimuth_deg`, in either direction.

    `range_m` is where they are in the first cube, or at time zero if each cube's time is given.
    """
    reference = Reference(kind="mover", azimuth_deg=azimuth_deg, range_m=range_m)
    grid = common_grid(cubes, "A calibration")
    band = band_of(grid)
    motions = [separate(cube, _MOST_MOVERS) for cube in cubes]
    cell_mps = Band(cubes[0].grid.phase_rates[2]).cell
    walking = [
        index
        for index, motion in enumerate(motions)
        if len(motion.movers) and abs(motion.velocities_mps[0]) > SLOWEST_CELLS * cell_mps
    ]
    if not walking:
        raise InputError(
            "The reference is too weak: nothing was seen to move. Walk closer to the array, and "
            f"faster than the {cell_mps:.2g} m/s that a frame resolves. To resolve less, raise "
            "waveform.average."
        )
    alone = [index for index in walking if not _has_rival(motions[index], band)]
    if 2 * len(alone) <= len(walking):
        raise InputError(
            "The reference is not a single path: more than one thing moves, and nothing tells "
            "which is on the bearing. Let one person walk, and keep everything else still."
        )
    room = _static_scene(motions, band)
    frames = [motions[index].movers[0] for index in alone]
    calibration = _calibration(
        frames,
        grid,
        reference,
        room,
        stronger="Walk closer to the array, or lower tx_attenuation_db.",
        clearer="Walk alone, straight along the bearing, and clear of walls.",
    )
    if times_s is None and range_m is not None and alone[0]:
        raise InputError("range_m is for the first cube, in which no single mover was seen.")
    first = motions[alone[0]]
    back_m = 0.0 if times_s is None else first.velocities_mps[0] * times_s[alone[0]]
    if room is not None:
        back_m -= band.strongest(first.static * room.conj())
    return _signed(_ranged(calibration, [frames[0] * band.echo(back_m)], range_m), room)


def with_signature(calibration: Calibration, cubes: Sequence[Cube]) -> Calibration:
    """The calibration, holding the static scene of `cubes` if they have one.

    Take them with the antennas in place, and before the radio is closed or retuned.
    """
    check_axes(common_grid(cubes, "A signature"), calibration.grid, "the calibration")
    motions = [separate(cube, _MOST_MOVERS) for cube in cubes]
    return _signed(calibration, _static_scene(motions, band_of(calibration.grid)))


def _calibration(
    frames: Sequence[ComplexArray],
    grid: Grid,
    reference: Reference,
    room: ComplexArray | None,
    **cures: str,
) -> Calibration:
    response, quality = response_of(frames, grid, reference, room, **cures)
    return Calibration(grid, response, reference=reference, quality=quality)


def _ranged(
    calibration: Calibration, frames: Sequence[ComplexArray], range_m: float | None
) -> Calibration:
    """With the offset at which the path in `frames` reads `range_m`."""
    if range_m is None:
        return calibration
    band = band_of(calibration.grid)
    seen_m = np.median([band.strongest(frame / calibration.response) for frame in frames])
    return replace(calibration, range_offset_m=float(range_m - seen_m))


def _signed(calibration: Calibration, room: ComplexArray | None) -> Calibration:
    if room is None:
        return replace(calibration, signature=None, signature_is_reference=False)
    signature, grid, reference = (
        room / calibration.response,
        calibration.grid,
        calibration.reference,
    )
    band = band_of(grid)
    wave = band.align(plane_wave(grid, reference.azimuth_deg), signature)
    rest = signature - wave * np.vdot(wave, signature) / wave.size
    noise = band.noise_variance(rest).sum() * band.rates.size
    bare = reference.kind == "direct" and energy(rest) < 2 * noise + _BARE * energy(signature)
    return replace(calibration, signature=signature, signature_is_reference=bool(bare))


def _static_scene(motions: Sequence[Motion], band: Band) -> ComplexArray | None:
    """The frames' mean static scene, or None if it is too weak to hold the phases to."""
    scene = band.average([motion.static for motion in motions])
    noise = float(np.mean([motion.noise_variance for motion in motions]))
    clear = energies(scene) - noise * band.rates.size / len(motions)
    # A fit never takes a mover out entirely, and what it leaves is not a scene.
    moving = np.mean([energy(motion.movers) for motion in motions]) / len(scene)
    return scene if clear.min() > _SIGNATURE_SNR * noise + 1e-3 * moving else None


def _has_rival(motion: Motion, band: Band) -> bool:
    """Whether something else moves. Limbs have other velocities, but the body's own place."""
    body = motion.movers[0]
    floor = motion.noise_variance * body.size
    power = energy(body) - floor
    for other in motion.movers[1:]:
        elsewhere = energy(other) - floor - abs(np.vdot(body, other)) ** 2 / max(power, floor)
        if elsewhere > _RIVAL * power:
            return True
    return False


def _room_beneath(seen: ComplexArray, room: ComplexArray, band: Band) -> ComplexArray:
    """The `room` as it lies in `seen`, given that one path has been added to it.

    The radio stayed open, so the channels share one gain and one shift. The path has its own range
    on each channel, since their delays are not known yet.
    """
    from scipy.optimize import least_squares

    comparison = Comparison(seen, room, band)
    start = comparison.with_path(comparison.plain())
    scale = np.sqrt(energy(seen))

    def placed(x: ComplexArray) -> ComplexArray:
        scene: ComplexArray = (x[0] + 1j * x[1]) * room * band.echo(x[2])
        return scene

    def misfit(x: ComplexArray) -> ComplexArray:
        flat = (seen - placed(x)) * band.echo(-x[3:]) / scale
        rest: ComplexArray = (flat - flat.mean(axis=1, keepdims=True)).view(float).ravel()
        return rest

    gain, range_m = start.gains.mean(), start.shift_m + start.ranges_m[0]
    first = [gain.real, gain.imag, start.shift_m, *np.full(len(seen), range_m)]
    return placed(least_squares(misfit, first, x_scale="jac", gtol=None, max_nfev=30).x)

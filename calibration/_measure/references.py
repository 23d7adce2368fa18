"""Calibrations on a reference that stands still: a splitter, the TX antenna or a reflector.

Each cube may have a common phase and delay of its own, but the radio must stay open throughout.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration._measure.assembly import assembled, ranged, signed, sine_std_of, static_scene
from calibration._measure.reflector import first_path, has_copies, room_beneath
from calibration._measure.response import response_of
from calibration._model.calibration import Calibration, warned
from calibration._model.quality import Quality, Reference
from calibration._signal.motion import Motion, separate
from calibration._signal.spectra import Band, band_of, unit
from calibration.grids import check_axes, common_grid
from testbed import Cube, Grid, InputError
from testbed.support.arrays import ComplexArray

_RIPPLE_ECHO = 10**-3.5  # what filters with 0.5 dB of ripple pass for, in other paths
_MOST_MOVERS = 4  # chosen: the torsos and strongest limbs of two people who stand about


def measure_direct(
    cubes: Sequence[Cube], *, azimuth_deg: float = 0.0, range_m: float | None = None
) -> Calibration:
    """Calibrate on a splitter, or on the transmit antenna in clear view.

    Args:
        cubes: Uncalibrated frames of that path alone.
        azimuth_deg: The antenna's bearing. Zero for a splitter.
        range_m: What the path should read, which sets the range offset.

    Returns:
        A calibration without a signature: add the room's with `with_signature`.
    """
    reference = Reference(kind="direct", azimuth_deg=azimuth_deg, range_m=range_m)
    grid = common_grid(cubes, "A calibration")
    frames = [separate(cube, _MOST_MOVERS).static for cube in cubes]
    response, quality = response_of(
        frames,
        grid,
        reference,
        None,
        stronger="Check the cables, or lower tx_attenuation_db.",
        clearer="Use a splitter, bring the antennas closer, or use a reflector or a mover.",
    )
    return ranged(_calibration(grid, response, reference, quality), frames, range_m or 0.0)


def measure_reflector(
    empty: Sequence[Cube],
    cubes: Sequence[Cube],
    *,
    azimuth_deg: float,
    range_m: float | None = None,
    restarted: bool = False,
) -> Calibration:
    """Calibrate on a reflector that was brought into a still room.

    Args:
        empty: Uncalibrated frames of the room without it.
        cubes: Those of the room with it.
        azimuth_deg: Its bearing, from the middle of the array.
        range_m: Its distance, which sets the range offset.
        restarted: Whether the channels' phases may have turned between the two.

    Returns:
        The calibration, with the empty room as its signature.
    """
    reference = Reference(kind="reflector", azimuth_deg=azimuth_deg, range_m=range_m)
    grid = common_grid(cubes, "A calibration")
    check_axes(common_grid(empty, "The empty room"), grid, "the room with the reflector")
    if grid.shape[1] < 8:
        raise InputError("A reflector needs at least 8 subcarriers to be told from the room.")
    band = band_of(grid)
    room = _static_scene([separate(cube, _MOST_MOVERS) for cube in empty], band)
    frames = [separate(cube, _MOST_MOVERS).static for cube in cubes]
    first = None
    if room is not None:
        seen = band.average(frames)
        beneath = room_beneath(seen, room, band, restarted)
        if has_copies(seen - beneath, room, band):
            first = first_path(seen, room, band, restarted)
            beneath = first.beneath
        if restarted:
            room = room * unit(np.sum(band.align(beneath, room) * room.conj(), axis=1))[:, None]
        # Ranges are then counted as in the empty room, which becomes the signature.
        back = band.echo(-band.strongest(beneath * room.conj()))
        frames = [(band.align(frame, seen) - beneath) * back for frame in frames]
        first = first and replace(first, spectrum=first.spectrum * back)
    response, quality = response_of(
        frames,
        grid,
        reference,
        room,
        stronger="Check that the reflector came in after the empty room was taken. "
        "Use a larger one, or bring it closer.",
        clearer="Use a corner reflector, which sends little toward the walls, and change nothing "
        "else in the room. Or use a walker.",
        first=(first.spectrum, first.others_db) if first else None,
    )
    calibration = _calibration(grid, response, reference, quality)
    frames = [first.spectrum] if first else frames
    if room is not None and abs(band.strongest(frames[0]) - band.strongest(room)) < band.cell / 2:
        calibration = warned(
            calibration,
            f"The reflector is within {band.cell / 2:.1f} m of the room's strongest path, which "
            "can turn a channel by a degree or two. Put it further away, or use a mover.",
        )
    return signed(ranged(calibration, frames, range_m), room)


def with_signature(calibration: Calibration, cubes: Sequence[Cube]) -> Calibration:
    """Store the static scene to which later frames' phases are held.

    Args:
        calibration: One that was just measured.
        cubes: Uncalibrated frames with the antennas in place, from before the radio is closed.

    Returns:
        The calibration with that signature, or with none if the cubes have no static scene.
    """
    check_axes(common_grid(cubes, "A signature"), calibration.grid, "the calibration")
    motions = [separate(cube, _MOST_MOVERS) for cube in cubes]
    return signed(calibration, _static_scene(motions, band_of(calibration.grid)))


def _calibration(
    grid: Grid, response: ComplexArray, reference: Reference, quality: Quality
) -> Calibration:
    # Ripple does a reflector harm too: the fit of the room beneath it takes some for the room.
    harmless = _RIPPLE_ECHO * (reference.kind == "direct")
    others = math.sqrt(max(10 ** (quality.echo_db / 10) - harmless, 0))
    phase_deg = math.hypot(quality.phase_std_deg, math.degrees(others))
    if grid.shape[0] == 1:
        return assembled(grid, response, reference, quality, phase_std_deg=phase_deg)
    # Another path is a plane wave too, so more antennas do not average it out as they do noise.
    bent = others / (2 * float(grid.phase_rates[0].std()))
    sine_std = math.hypot(sine_std_of(grid, quality.phase_std_deg), bent)
    return assembled(grid, response, reference, quality, phase_std_deg=phase_deg, sine_std=sine_std)


def _static_scene(motions: Sequence[Motion], band: Band) -> ComplexArray | None:
    noise = float(np.mean([motion.noise_variance for motion in motions]))
    moving = float(np.mean([motion.moving for motion in motions]))
    return static_scene([motion.static for motion in motions], noise, moving, band)

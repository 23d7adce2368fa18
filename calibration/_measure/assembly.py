"""The parts that every reference's calibration has: its error, its range offset, its signature."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration._measure.coupling import fit_coupling
from calibration._measure.response import plane_wave
from calibration._model.calibration import Calibration
from calibration._model.quality import Bearing, Quality, Reference
from calibration._signal.spectra import Band, band_of, energies, energy
from testbed import Grid
from testbed.support.arrays import ComplexArray

_BARE = 1e-3  # chosen: a static scene this close to the reference holds no room
_ROUNDS = 4  # of reweighting
_SIGNATURE_SNR = 1e3  # on the weakest channel in one frame: 1.8° of phase between two channels
_LEFT_BY_MOVERS = 1e-3  # chosen: the share of a mover that a fit may leave in the static scene


def assembled(
    grid: Grid,
    response: ComplexArray,
    reference: Reference,
    quality: Quality,
    *,
    phase_std_deg: float,
    sine_std: float | None = None,
) -> Calibration:
    """`sine_std` is the error of the reference's sin(azimuth), if not that of random phases."""
    if grid.shape[0] == 1:
        return Calibration(grid, response, reference=reference, quality=quality)
    if sine_std is None:
        sine_std = sine_std_of(grid, phase_std_deg)
    bearing = Bearing(
        azimuth_deg=reference.azimuth_deg,
        std_deg=min(math.degrees(sine_std), 180),
        phase_std_deg=min(phase_std_deg, 180),
    )
    fit = fit_coupling(grid, [bearing], np.ones((1, grid.shape[0]), complex))
    return Calibration(
        grid,
        response,
        reference=reference,
        quality=quality,
        bearings=(bearing,),
        uncertainty=fit.uncertainty,
    )


def sine_std_of(grid: Grid, phase_std_deg: float) -> float:
    """The error of sin(azimuth), from an independent one of that size between any two channels."""
    rates = grid.phase_rates[0]
    return math.radians(phase_std_deg) / math.sqrt(2 * rates.var() * rates.size)


def ranged(
    calibration: Calibration, frames: Sequence[ComplexArray], range_m: float | None
) -> Calibration:
    """With the offset at which the path in `frames` reads `range_m`."""
    if range_m is None:
        return calibration
    band = band_of(calibration.grid)
    seen_m = np.median([band.strongest(frame / calibration.response) for frame in frames])
    return replace(calibration, range_offset_m=float(range_m - seen_m))


def signed(calibration: Calibration, room: ComplexArray | None) -> Calibration:
    """With the static scene `room` as its signature."""
    if room is None:
        return replace(calibration, signature=None, signature_is_reference=False)
    signature, grid = room / calibration.response, calibration.grid
    band, bare = band_of(grid), False
    if calibration.reference.kind == "direct":
        last = (calibration.bearings or [calibration.reference])[-1]
        wave = plane_wave(grid, last.azimuth_deg)
        wave = wave if calibration.coupling is None else calibration.coupling @ wave
        wave = band.align(wave, signature)
        rest = signature - wave * np.vdot(wave, signature) / energy(wave)
        noise = band.noise_variance(rest).sum() * band.rates.size
        bare = bool(energy(rest) < 2 * noise + _BARE * energy(signature))
    return replace(calibration, signature=signature, signature_is_reference=bare)


def static_scene(
    statics: Sequence[ComplexArray], noise: float, moving: float, band: Band
) -> ComplexArray | None:
    """The frames' mean static scene, or None if it is too weak to hold the phases to.

    `noise` is the variance of each entry in a frame, and `moving` the movers' energy in one.
    """
    scene = band.average(statics)
    aligned = np.array([band.align(static, scene) for static in statics])
    # A walker leaves far more in some frames than in others, so those that stray count less.
    for _ in range(_ROUNDS):
        strays = energies((aligned - scene).reshape(len(statics), -1)) + 1e-300
        scene = np.average(aligned, 0, strays.min() / (strays + np.quantile(strays, 0.25)))
    clear = energies(scene) - noise * band.rates.size / len(statics)
    is_clear = clear.min() > _SIGNATURE_SNR * noise + _LEFT_BY_MOVERS * moving / len(scene)
    return scene if is_clear else None

"""One calibration from those at several bearings, between which the radio may have restarted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration._drift.verdict import judge
from calibration._measure.assembly import sine_std_of
from calibration._measure.coupling import ArrayFit, fit_coupling
from calibration._model.array import degrees_off, sine_error, steering
from calibration._model.calibration import Calibration, warned
from calibration._model.quality import Bearing, Quality
from calibration._signal.spectra import band_of, decibels, energy, unit
from calibration._signal.still import Still
from calibration.grids import check_axes
from testbed import Grid, InputError
from testbed.support.arrays import ComplexArray

_WORST_SURPRISE = 8.0  # chi-square a degree of freedom; honest walks in our rooms stay under 4
_WORST_COUPLING = 0.4  # -8 dB, which is more than dipoles a quarter of a wavelength apart have
_NARROW_DEG = 20.0  # chosen: coupling bends the phases too little within this to be measured


def fit_array(calibrations: Sequence[Calibration]) -> Calibration:
    """Join calibrations at several bearings, and fit the antennas' mutual coupling to them:

        response[b][l] ∝ gain[l] · Σ coupling[l, k] · a(azimuth[b])[k] / a(azimuth[b])[l]

    Args:
        calibrations: Measured on one array in one room, each at one bearing. The radio may have
            restarted between them if they have signatures. The first sets the range offset.

    Returns:
        A calibration that holds between the bearings too, with the phases of the first.
    """
    if not calibrations:
        raise InputError("fit_array needs at least one calibration.")
    first, grid = calibrations[0], calibrations[0].grid
    for other in calibrations[1:]:
        check_axes(other.grid, grid, "the first calibration")
    if len(calibrations) == 1 or grid.shape[0] == 1:
        return first
    bearings = [_bearing(calibration) for calibration in calibrations]
    responses = np.array([_as_in(first, calibration) for calibration in calibrations])
    middle = int(np.argmin([abs(bearing.azimuth_deg) for bearing in bearings]))
    heard = np.mean(responses / responses[middle], axis=2)
    fit = fit_coupling(grid, bearings, heard)
    if not _is_sound(fit):
        raise _disagreement(grid, bearings, heard, middle)

    weights = np.array([max(bearing.phase_std_deg, 0.01) ** -2 for bearing in bearings])
    response = np.average(responses / heard[..., None], 0, weights) * fit.gains[:, None]
    response *= unit(response[0].sum()).conj() / np.sqrt(energy(response) / response.size)
    azimuths_deg = [bearing.azimuth_deg for bearing in bearings]
    ideal, rates = steering(grid, azimuths_deg), grid.phase_rates[0]
    decoupled = np.linalg.solve(fit.coupling, (heard * ideal / fit.gains).T).T / ideal
    errors = (degrees_off(azimuths_deg, sine_error(rates, each)) for each in (heard, decoupled))
    joined = replace(
        first,
        response=response,
        signature=None if first.signature is None else first.signature * first.response / response,
        coupling=fit.coupling,
        uncertainty=fit.uncertainty,
        quality=_worst([each.quality for each in calibrations if each.quality]),
        bearings=tuple(
            replace(bearing, before_deg=float(before), after_deg=float(after))
            for bearing, before, after in zip(bearings, *errors, strict=True)
        ),
    )
    if np.ptp(azimuths_deg) < _NARROW_DEG:
        text = "The bearings are too close to show the coupling. Use -35°, 0° and 35°."
        return warned(joined, text)
    return joined


def _bearing(calibration: Calibration) -> Bearing:
    if calibration.coupling is not None or calibration.quality is None:
        raise InputError("fit_array takes calibrations that were each measured at one bearing.")
    if calibration.bearings:
        return calibration.bearings[0]
    phase_deg = calibration.quality.phase_std_deg  # a version-1 file says no more
    return Bearing(
        azimuth_deg=calibration.reference.azimuth_deg,
        std_deg=float(np.degrees(sine_std_of(calibration.grid, phase_deg))),
        phase_std_deg=phase_deg,
    )


def _as_in(first: Calibration, other: Calibration) -> ComplexArray:
    """The other's response, with the channels' phases and the common delay of the first's."""
    response, band = other.response, band_of(first.grid)
    if first.signature is not None and other.signature is not None:
        seen = other.signature * response / first.response
        still = Still(seen, np.zeros((0, *seen.shape), complex))
        names = [first.antenna_name(index) for index in range(len(seen))]
        verdict = judge(still, first.signature, first.grid, names, occupied=True)
        if verdict.cause:
            between = f"{first.reference.azimuth_deg:g}° and {other.reference.azimuth_deg:g}°"
            raise InputError(
                f"The array changed between the bearings {between}: {verdict.cause}. "
                "Measure them again."
            )
        response = response * np.exp(-1j * verdict.phases_rad)[:, None]
    return response * band.echo(-band.each_strongest(response / first.response).mean())


def _is_sound(fit: ArrayFit) -> bool:
    return fit.surprise < _WORST_SURPRISE and fit.strongest < _WORST_COUPLING


def _disagreement(
    grid: Grid, bearings: Sequence[Bearing], heard: ComplexArray, middle: int
) -> InputError:
    stated = np.array([bearing.azimuth_deg for bearing in bearings])
    raw = heard * steering(grid, stated)
    mirrored = raw * steering(grid, stated) * steering(grid, stated[middle]) ** -2
    turned = [replace(bearing, azimuth_deg=-bearing.azimuth_deg) for bearing in bearings]
    if _is_sound(fit_coupling(grid, turned, mirrored)):
        return InputError(
            "The bearings fit only with their signs reversed. Azimuth is positive toward the last "
            "antenna: change the signs, or the order of the cables or of rx_channels."
        )
    tried = np.linspace(-90, 90, 181)
    read = tried[np.abs(raw @ steering(grid, tried).conj().T).argmax(axis=1)]
    worst = int(np.abs(read - stated).argmax())
    unlike_db = decibels(np.max(np.abs(heard).max(axis=1) / np.abs(heard).min(axis=1)) ** 2)
    return InputError(
        f"The bearings do not fit one array. Against the one at {stated[middle]:g}°, that at "
        f"{stated[worst]:g}° reads {read[worst]:.0f}°, and the channels' gains differ by up to "
        f"{unlike_db:.1f} dB. One reference was on the wrong line, or the antennas' positions are "
        "not those in the experiment file."
    )


def _worst(qualities: Sequence[Quality]) -> Quality:
    return Quality(
        frames=sum(quality.frames for quality in qualities),
        snr_db=min(quality.snr_db for quality in qualities),
        phase_std_deg=max(quality.phase_std_deg for quality in qualities),
        echo_db=max(quality.echo_db for quality in qualities),
        ripple_db=max(quality.ripple_db for quality in qualities),
        warnings=tuple(dict.fromkeys(text for quality in qualities for text in quality.warnings)),
    )

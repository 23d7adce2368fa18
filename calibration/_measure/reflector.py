"""A reflector's echo, parted from the room that it stands in and from its own copies in the walls.

The receiver finds range zero and a phase anew in each frame, so the empty room has to be fitted
into the full one before it can be subtracted.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from calibration._measure.multipath import is_in_the_hardware, other_paths, without_late_echoes
from calibration._signal.new_paths import with_new_paths
from calibration._signal.spectra import Band, decibels, energy
from testbed.support.arrays import ComplexArray, RealArray

# Chosen on simulated rooms, with a reflector that scatters alike in all directions.
_COPIES_DB = -28.0  # other paths beyond what filters' ripple passes for
_COPIES_POWER = 0.1  # of all copies together, against the reflector
_COPIES_CELLS = np.linspace(0.05, 1.5, 16)  # how late they may be; their power falls as e^-cells
_SHAPE_ERROR = 3e-4  # in each range cell, of the response that the direct path shows
_SHAPES = 14  # polynomials across the band, which span those copies
_GAIN_DRIFT = 0.005  # between the empty room and the full one: 0.04 dB
_RESTART_GAIN = 0.02  # the same across a restart


@dataclass(frozen=True)
class FirstPath:
    """`spectrum` is the reflector's own echo, `beneath` the room as it lay under it, and
    `others_db` the share of the change that came from elsewhere."""

    spectrum: ComplexArray
    beneath: ComplexArray
    others_db: float


def room_beneath(
    seen: ComplexArray, room: ComplexArray, band: Band, restarted: bool
) -> ComplexArray:
    """The `room` as it lies in `seen`, given that one path has been added to it.

    The channels share one gain and one shift, and after a restart each has a phase of its own. The
    path has its own range on each channel, since their delays are not known yet.
    """
    from scipy.optimize import least_squares

    placing, range_m = _first_guess(seen, room, band, restarted)
    scale, count = np.sqrt(energy(seen)), len(seen)

    def residual(x: RealArray) -> ComplexArray:
        flat = (seen - _placed(room, x[count:], band)) * band.echo(-x[:count]) / scale
        rest: ComplexArray = (flat - flat.mean(axis=1, keepdims=True)).view(float).ravel()
        return rest

    first = [*np.full(count, range_m), *placing]
    found = least_squares(residual, first, x_scale="jac", gtol=None, max_nfev=30)
    return _placed(room, found.x[count:], band)


def has_copies(echo: ComplexArray, room: ComplexArray, band: Band) -> bool:
    """Whether more than one path was added to the room, and no cable's reflection explains it."""
    flat, _ = _flattened(echo, band)
    levels = flat.mean(axis=1, keepdims=True)
    chance = 10 * float(np.mean(band.noise_variance(echo) / np.abs(levels[:, 0]) ** 2))
    if decibels(other_paths(flat, band) - chance / band.rates.size) < _COPIES_DB:
        return False
    return not is_in_the_hardware((flat - without_late_echoes(flat, band)) / levels, room, band)


def first_path(seen: ComplexArray, room: ComplexArray, band: Band, restarted: bool) -> FirstPath:
    """The earliest new path, by generalised least squares in which later ones are noise.

    The copies would stamp their ripple on the response, so its shape across the band is taken from
    the direct path. The reflector gives only each channel's gain and phase.
    """
    from scipy.optimize import least_squares

    flat, delays = _flattened(room, band)
    shape = without_late_echoes(flat, band)
    shape *= delays / shape.mean(axis=1, keepdims=True)
    placing, range_m = _first_guess(seen / shape, room / shape, band, restarted)
    placing[0], spread = 1, _RESTART_GAIN if restarted else _GAIN_DRIFT
    size = math.sqrt(energy((seen - _placed(room, placing, band)) / shape) / seen.size)
    whitening = _whitening(band)
    path = whitening.sum(axis=0)

    def change(x: RealArray) -> ComplexArray:
        flat: ComplexArray = (seen - _placed(room, x[1:], band)) / shape * band.echo(-x[0])
        return flat

    def amplitudes(flat: ComplexArray) -> ComplexArray:
        column: ComplexArray = (flat @ whitening @ path.conj() / energy(path))[:, None]
        return column

    def residual(x: RealArray) -> RealArray:
        flat = change(x)
        rest = (flat - amplitudes(flat)) @ whitening / size
        return np.append(rest.view(float).ravel(), (x[1] - 1) / spread)

    x = least_squares(residual, [range_m, *placing], x_scale="jac", max_nfev=20).x
    flat = band.denoise(change(x), band.noise_variance(change(x)))
    others = energy(flat - flat.mean(axis=1, keepdims=True)) / energy(flat)
    spectrum = shape * amplitudes(flat) * band.echo(x[0])
    return FirstPath(spectrum, _placed(room, x[1:], band), decibels(others))


def _first_guess(
    seen: ComplexArray, room: ComplexArray, band: Band, restarted: bool
) -> tuple[RealArray, float]:
    """The room's gain, shift and phase or phases, and the new path's range."""
    fit = with_new_paths(seen, room, band, fewest=1, most=1)
    gains, (shift_m,), (range_m,) = fit.amplitudes[:, -1], fit.shape, fit.delays
    gains = gains if restarted else gains.mean(keepdims=True)
    return np.array([np.abs(gains).mean(), shift_m, *np.angle(gains)]), shift_m + range_m


def _placed(room: ComplexArray, placing: RealArray, band: Band) -> ComplexArray:
    scene: ComplexArray = placing[0] * np.exp(1j * placing[2:, None]) * room * band.echo(placing[1])
    return scene


def _flattened(spectra: ComplexArray, band: Band) -> tuple[ComplexArray, ComplexArray]:
    """Without their noise and their strongest path's delay, and that delay as a spectrum."""
    delays = band.echo(band.each_strongest(spectra))
    flat = spectra * delays.conj()
    return band.denoise(flat, band.noise_variance(flat)), delays


def _whitening(band: Band) -> ComplexArray:
    """Shape (subcarrier, any). It makes the copies of a path at range zero white."""
    powers, basis = np.exp(-_COPIES_CELLS), band.polynomials()[:, :_SHAPES]
    sizes = np.sqrt(_COPIES_POWER * powers / powers.sum())
    copies = (band.echo(_COPIES_CELLS * band.cell) * sizes[:, None]) @ basis
    floor = _SHAPE_ERROR * band.rates.size * np.eye(basis.shape[1])
    return basis @ np.linalg.inv(np.linalg.cholesky(copies.T @ copies.conj() + floor)).T

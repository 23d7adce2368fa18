"""A static scene, as a known one with new channel gains, a shift, and a few new paths."""

from __future__ import annotations

import numpy as np

from calibration._signal.spectra import Band, energies, energy
from testbed.model.paths import PathFitter, Paths
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.solvers import levenberg_marquardt

_RIDGE = 1e-6  # chosen: how well a path fits its model. It stops pairs that grow and cancel
_SIGNIFICANT = 12.0  # noise variances a channel; noise alone gives that once in 10⁵ ranges
_MISMATCH = 2e-4  # chosen: the share of a path that a calibration's own errors leave


def rough_shift_m(seen: ComplexArray, known: ComplexArray, band: Band) -> float:
    """How much later the known scene lies in what is seen."""
    product = seen * known.conj()
    shift_m = float(band.each_peak(product, summed=True)[0])
    if energy(product @ band.echo(-shift_m)) < 0.9 * energies(seen) @ energies(known):
        shift_m = band.strongest(product)  # only then can a higher peak lie further off
    if abs(shift_m) < band.cell / 16:
        return shift_m

    def left(at_m: float) -> float:
        return _best_path(seen * band.echo(-at_m), known[:, None], band)[1]

    # Either range zero has slipped, or there is a new echo that outshines the known scene.
    return 0.0 if left(0.0) < left(shift_m) / 2 else shift_m


def with_new_paths(
    seen: ComplexArray, known: ComplexArray, band: Band, *, fewest: int = 0, most: int
) -> Paths:
    """The paths that stand out, in metres. The known scene's shift is the fit's `shape`.

    They are fitted together, since a path in the leakage's range cell would pass for a gain.
    """
    rates = 1j * band.rates
    fitter = PathFitter(seen, rates, known=known, shapes=rates[:, None], ridge=_RIDGE)

    def cost(fit: Paths) -> float:
        return energy(fit.residual) + _RIDGE * rates.size * float(fit.powers.sum())

    def refined(ranges_m: RealArray, shift_m: RealArray) -> Paths:
        return levenberg_marquardt(
            fitter.at(ranges_m, shift_m),
            fitter.normal_equations,
            fitter.moved,
            cost,
            steps=20,
            damping=1e-4,
            max_step=band.cell / 4,
            min_step=1e-3 * band.cell,
            min_gain=0.1,
        )

    fit = fitter.at(np.zeros(0), np.array([rough_shift_m(seen, known, band)]))
    noise = float(band.noise_variance(fit.residual).sum())
    while (count := fit.delays.size) < max(min(most, rates.size // 5), fewest):
        enough = rates.size * (noise + _MISMATCH * fit.powers.sum()) + 1e-14 * energy(seen)
        if count >= fewest and energy(fit.residual) <= enough:
            break
        taken = np.hstack([known[:, None], np.tile(band.echo(fit.delays), (len(seen), 1, 1))])
        better = refined(np.append(fit.delays, _best_path(fit.residual, taken, band)[0]), fit.shape)
        if count >= fewest and cost(fit) - cost(better) < _SIGNIFICANT * noise:
            break
        fit = better
    return fit


def _best_path(seen: ComplexArray, taken: ComplexArray, band: Band) -> tuple[float, float]:
    """The range of the path that explains most beside the spectra `taken`, and the energy left.

    `taken` has shape (channel, any, subcarrier).
    """
    basis = np.linalg.qr(taken.swapaxes(1, 2))[0].swapaxes(1, 2)
    rest = seen[:, None] - seen[:, None] @ basis.conj().swapaxes(1, 2) @ basis
    ranges_m, power = band.profile(np.hstack([rest, basis]), 16)
    scores = np.sum(power[:, 0] / (1.001 * band.rates.size - power[:, 1:].sum(axis=1)), axis=0)
    # Near the direct path, an echo and its mirror image before it fit almost equally well.
    scores[ranges_m < -band.cell / 8] /= 2
    return float(ranges_m[scores.argmax()]), energy(rest) - float(scores.max())

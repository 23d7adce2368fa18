"""Fit a few paths to a spectrum on each channel, by variable projection.

    seen[c, n] = exp(shapes[n] @ shape + rates[n] · skew[c])
                 · (gain[c] · known[c, n] + Σ amplitude[c, k] · exp(rates[n] · delay[k]))

Every channel has amplitudes of its own, so the array need not be calibrated. They are solved in
closed form, and Gauss-Newton moves only the delays, the shape and the skews.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from testbed.support.arrays import ComplexArray, RealArray

_NEAR_CLUTTER = 0.5  # chosen: this share of what is unfitted may be near enough to pass for a shape


@dataclass(frozen=True, eq=False)
class Paths:
    """A fit. `model` and `residual` are weighted, and have the shape and the skews taken off.

    Attributes:
        delays: Shape (path,), in the unit of the rates.
        shape: The weights of the fitter's `shapes`.
        skews: Each channel's own delay.
        amplitudes: Shape (channel, path). With a known spectrum, its gain is one more column.
        model, residual: Shape (channel, subcarrier).
    """

    delays: RealArray
    shape: RealArray
    skews: RealArray
    amplitudes: ComplexArray
    model: ComplexArray
    residual: ComplexArray
    _columns: ComplexArray
    _inverse: ComplexArray

    @property
    def powers(self) -> RealArray:
        """Each path's, summed over the channels."""
        powers: RealArray = (np.abs(self.amplitudes[:, : self.delays.size]) ** 2).sum(axis=0)
        return powers


class PathFitter:
    """Gives `testbed.support.solvers` what they need. A step is over (delays, shape, skews).

    Args:
        seen: Shape (channel, subcarrier).
        rates: Each subcarrier's imaginary exponent for one unit of delay. Centre them.
        weights: Each subcarrier's inverse noise variance, with a mean of 1.
        known: A spectrum on each channel that is there besides the paths.
        shapes: Shape (subcarrier, any): what a common filter may add to the logarithm. One column
            of `rates` lets everything shift together.
        shape_spreads, skew_spread: Their standard deviations before the fit. 0 holds the skews.
        noise: The variance of a sample of weight 1, against which those count.
        ridge: Of a path's energy. It stops pairs of paths that grow and cancel.
    """

    def __init__(
        self,
        seen: ComplexArray,
        rates: ComplexArray,
        *,
        weights: RealArray | None = None,
        known: ComplexArray | None = None,
        shapes: ComplexArray | None = None,
        shape_spreads: RealArray | float = math.inf,
        skew_spread: float = 0.0,
        noise: float = 0.0,
        ridge: float = 0.0,
    ) -> None:
        self.rates, self.sizes = rates, np.ones(rates.size) if weights is None else np.sqrt(weights)
        self._seen = seen * self.sizes
        self._known = None if known is None else known * self.sizes
        self._shapes = np.zeros((rates.size, 0)) if shapes is None else shapes
        self._shape_spreads = np.broadcast_to(shape_spreads, self._shapes.shape[1])
        self._skew_spread, self._noise, self._ridge = skew_spread, noise, ridge

    def echoes(self, delays: RealArray) -> ComplexArray:
        """Weighted, shape (path, subcarrier)."""
        echoes: ComplexArray = np.exp(np.outer(delays, self.rates)) * self.sizes
        return echoes

    def at(
        self, delays: RealArray, shape: RealArray | None = None, skews: RealArray | None = None
    ) -> Paths:
        """The fit with the best amplitudes for these."""
        shape = np.zeros(self._shapes.shape[1]) if shape is None else shape
        skews = np.zeros(len(self._seen)) if skews is None else skews
        aligned = self._seen * np.exp(-np.outer(skews, self.rates) - self._shapes @ shape)
        columns = self.echoes(delays)[None]
        if self._known is not None:
            columns = np.concatenate([columns.repeat(len(aligned), 0), self._known[:, None]], 1)
        left = columns.conj().swapaxes(1, 2)
        ridge = self._ridge * self.rates.size * (np.arange(columns.shape[1]) < delays.size)
        inverse = left @ np.linalg.inv(columns @ left + np.diag(ridge))
        amplitudes = aligned[:, None] @ inverse
        model = (amplitudes @ columns)[:, 0]
        return Paths(
            delays, shape, skews, amplitudes[:, 0], model, aligned - model, columns, inverse
        )

    def moved(self, fit: Paths, step: RealArray) -> Paths:
        paths, shared = fit.delays.size, fit.delays.size + fit.shape.size
        skews = fit.skews + step[shared:] if self._skew_spread else fit.skews
        return self.at(fit.delays + step[:paths], fit.shape + step[paths:shared], skews)

    def normal_equations(self, fit: Paths) -> tuple[RealArray, RealArray]:
        paths, shared = fit.delays.size, fit.delays.size + fit.shape.size
        slopes = np.empty((len(fit.model), shared + 1, self.rates.size), complex)
        slopes[:, :paths] = fit.amplitudes[:, :paths, None] * (fit._columns[:, :paths] * self.rates)
        slopes[:, paths:shared] = self._shapes.T * fit.model[:, None]
        slopes[:, shared] = self.rates * fit.model
        slopes -= slopes @ fit._inverse @ fit._columns
        rows = slopes.conj()
        curves = (rows @ slopes.swapaxes(1, 2)).real
        pulls = (rows @ fit.residual[..., None]).real[..., 0]

        clutter = _NEAR_CLUTTER * float(np.vdot(fit.residual, fit.residual).real)
        firmness = (self._noise + clutter) / (2 * self._shape_spreads**2)
        prior = self._noise / (2 * self._skew_spread**2) if self._skew_spread else 0.0
        held = np.append(np.full(paths, 1e-3 * prior), firmness)
        common = curves[:, :shared, :shared].sum(axis=0) + np.diag(held)
        pull = pulls[:, :shared].sum(axis=0)
        pull[paths:] -= firmness * fit.shape
        if not self._skew_spread:
            return common, pull
        curvature = np.diag(np.append(np.zeros(shared), curves[:, shared, shared] + prior))
        cross = curves[:, shared, :shared]
        curvature[:shared, :shared] = common
        curvature[shared:, :shared], curvature[:shared, shared:] = cross, cross.T
        return curvature, np.append(pull, pulls[:, shared] - prior * fit.skews)

"""A few point echoes in each Doppler bin, fitted to all bins at once.

A place is (sin azimuth, range). Steering vectors are products of an antenna and a subcarrier
factor, so every inner product is too, and nothing of a bin's size is ever formed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from testbed.model.profiles import phasors
from testbed.support.arrays import ComplexArray, RealArray

_RIDGE = 1e-5  # of a steering vector's energy: above the rounding of single precision
_LONGEST_STEP = 0.7  # radians RMS over the aperture, which is 0.4 of a resolution cell


@dataclass(frozen=True)
class Echoes:
    """Each has the shape (bin, echo). `places` and `variances` add an axis of two.

    `variances` are for a noise variance of 1. `overlap` is the largest squared correlation of an
    echo with the others, and `explained` the energy that a bin's echoes account for together.
    """

    places: RealArray
    amplitudes: ComplexArray
    variances: RealArray
    overlap: RealArray
    explained: RealArray


class EchoFit:
    """`rates` are each axis's phase per unit of its parameter.

    With the subcarriers' `weights`, the bins must have been multiplied by their roots.
    """

    def __init__(
        self, rates: tuple[RealArray, RealArray], weights: RealArray | None = None
    ) -> None:
        self._sizes = None if weights is None else np.sqrt(weights).astype(np.float32)
        self._rates = [(each - each.mean()).astype(np.float32) for each in rates]
        self._scales = np.array([each.std() for each in self._rates])
        self._size = rates[0].size * rates[1].size

    def factors(self, places: RealArray) -> list[ComplexArray]:
        """For each axis, shape (bin, echo, sample)."""
        across, along = (phasors(places[..., axis, None] * self._rates[axis]) for axis in (0, 1))
        return [across, self.matched(along)]

    def matched(self, values: ComplexArray) -> ComplexArray:
        """Times the root of each subcarrier's weight, on the last axis."""
        return values if self._sizes is None else values * self._sizes

    def residual(self, bins: ComplexArray, echoes: Echoes) -> ComplexArray:
        across, along = self.factors(echoes.places)
        model = (across * echoes.amplitudes[..., None].astype(np.complex64)).swapaxes(1, 2) @ along
        return np.asarray(bins - model)

    def amplitudes(self, bins: ComplexArray, places: RealArray) -> ComplexArray:
        count = places.shape[1]
        gram, seen = self._products(bins, places)
        return np.linalg.solve(gram[:, :count, :count], seen[:, :count, None])[..., 0]

    def refine(self, bins: ComplexArray, places: RealArray, steps: int) -> Echoes:
        """Gauss-Newton on the places, with the amplitudes in closed form (variable projection)."""
        count = places.shape[1]
        own, slopes = slice(count), slice(count, None)
        units = np.divide(1, self._scales, out=np.zeros(2), where=self._scales > 0)
        for step in range(steps + 1):
            gram, seen = self._products(bins, places)
            inverse = np.linalg.inv(gram[:, own, own])
            amplitudes = (inverse @ seen[:, own, None])[..., 0]
            cross, twice = gram[:, slopes, own], np.tile(amplitudes, 2)
            curvature = gram[:, slopes, slopes] - cross @ inverse @ cross.conj().swapaxes(1, 2)
            information = (twice.conj()[..., None] * curvature * twice[:, None]).real
            spread = np.linalg.inv(information + 1e-30 * np.eye(2 * count))
            if step < steps:
                left = seen[:, slopes] - (cross @ amplitudes[..., None])[..., 0]
                move = (spread @ (twice.conj() * left).real[..., None]).reshape(-1, 2, count)
                places = places + move.clip(-_LONGEST_STEP, _LONGEST_STEP).swapaxes(1, 2) * units
        variances = spread.diagonal(0, 1, 2).reshape(-1, 2, count).swapaxes(1, 2) * units**2 / 2
        alone = 1 / (inverse.diagonal(0, 1, 2) * gram[:, own, own].diagonal(0, 1, 2)).real
        explained = (seen[:, own].conj() * amplitudes).real.sum(axis=1)
        return Echoes(places, amplitudes, variances, 1 - alone, explained)

    def _products(self, bins: ComplexArray, places: RealArray) -> tuple[ComplexArray, ComplexArray]:
        """Of the steering vectors and their two slopes: with each other, and with the bins."""
        across, along = self.factors(places)
        turn, slide = (
            1j * rates / (scale or np.float32(1))
            for rates, scale in zip(self._rates, self._scales, strict=True)
        )
        across = np.concatenate([across, across * turn, across], axis=1)
        along = np.concatenate([along, along, along * slide], axis=1)
        left, right = across.conj(), along.conj()
        gram = (left @ across.swapaxes(1, 2)).astype(complex) * (right @ along.swapaxes(1, 2))
        seen = ((right @ bins.swapaxes(1, 2)) * left).sum(axis=2)
        return gram + _RIDGE * self._size * np.eye(gram.shape[1]), seen.astype(complex)

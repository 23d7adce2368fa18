"""Where the next targets may be: the peaks of the residual that are no other peak's sidelobes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.estimation._ml.coloured_noise import Colour
from testbed.estimation._ml.fit import CROWD_CELLS, Fit
from testbed.estimation._ml.half_bins import between_bins, interpolated
from testbed.estimation._ml.masking import unmasked
from testbed.estimation._ml.mismatch import energies_of, mismatch_shares, remove_walk
from testbed.estimation._ml.sidelobes import above_sidelobes
from testbed.estimation._ml.spectrum import COMPILED_FROM, bins_of, with_magnitudes
from testbed.support.arrays import IntArray, RealArray

_ROUND_DEPTH = 0.03  # of the strongest; weaker peaks wait, as its first sidelobe is 0.05
_SLICED_ROUND_DEPTH = 1e-3  # chosen: with one peak from each velocity, a round can go deeper
_BIN_LOSS = 0.4  # sinc²(½): the least share of a peak's energy in its nearest bin, on a coarse axis
_HALF_BIN_LOSS = 0.55  # and in its nearest half bin, on all axes together, as a rule; chosen
_NEWTON_STEP_LOSS = 0.85  # how far one Newton step may underrate it; chosen
_COLOURED_MARGIN = 8  # interpolation can overrate a peak of noise by this much; chosen
# Caps on the work of one round, chosen well above what point targets need.
_MAX_POINTS, _MAX_MISMATCH, _FAINT_PEAKS = 1024, 12, 20


@dataclass(frozen=True, eq=False)
class Peaks:
    """Places, strongest first, with their energies and whether each is a strong echo's mismatch."""

    theta: RealArray
    energies: RealArray
    mismatch: RealArray

    def __len__(self) -> int:
        return len(self.theta)

    def __getitem__(self, kept: RealArray | slice) -> Peaks:
        return Peaks(self.theta[kept], self.energies[kept], self.mismatch[kept])


_NO_PEAKS = Peaks(np.zeros((0, 3)), np.zeros(0), np.zeros(0, bool))


class Search:
    """The spectrum of what `fit` leaves. Levels and energies are those of a fitted component."""

    def __init__(
        self, fit: Fit, dynamic_range: float | None, counted: RealArray | None = None
    ) -> None:
        self._fit, self._dynamic_range, self._counted = fit, dynamic_range, counted
        self._manifold, self._size = fit.problem.manifold, fit.problem.z.size
        self._bins = bins_of(self._manifold)
        self._colour: Colour | None = None
        self._above: dict[float, IntArray] = {}  # the bins that pass an energy, for a second look
        residual = fit.problem.residual(fit.theta, fit.amplitudes)
        self._echoes = np.zeros(len(fit))
        if dynamic_range is not None and len(fit):
            self._echoes = energies_of(fit)[0] * ~fit.pinned
            remove_walk(residual, fit, dynamic_range)
        self._residual = residual.astype(np.complex64, copy=False)
        del residual
        # The first search finds a known number of strong targets, so it does not load Numba.
        compiled = fit.problem.compiles(len(fit)) or (len(fit) > 0 and self._size >= COMPILED_FROM)
        self._spectrum, self._magnitudes = with_magnitudes(self._residual, self._bins, compiled)
        self.top = float(self._magnitudes.max()) ** 2 / self._size
        self._coarse = sum(axis.coarse for axis in self._bins)
        # Projecting out a signature reshapes an echo in azimuth and range, so that there is no
        # telling its sidelobes there. Then a round takes one peak from each velocity.
        self._sliced = fit.problem.signature is not None
        self._sidelobes = np.array([axis.sidelobes for axis in self._bins])
        self._sidelobes[:2] += self._sliced

    @cached_property
    def noise_variance(self) -> float:
        """From the spectrum's median, so that targets that are yet to be fitted do not count."""
        stride = self._magnitudes.size // 2048 + 1
        while math.gcd(stride, self._magnitudes.size) > 1:
            stride += 1
        return self._noise_floor(self._magnitudes.reshape(-1)[::stride])

    def clear_peaks(self, level: float, wanted: int) -> Peaks:
        """Up to `wanted` peaks that stand well above `level`, read from the bins alone."""
        depth = _SLICED_ROUND_DEPTH if self._sliced else _ROUND_DEPTH
        least = max(depth * _BIN_LOSS**self._coarse * self.top, level)
        if least >= self.top:
            return _NO_PEAKS
        flat = self._magnitudes.reshape(-1)
        if least not in self._above:
            self._above[least] = (flat >= np.float32(math.sqrt(least * self._size))).nonzero()[0]
        found = self._above[least]
        found = found[_largest(flat[found], _MAX_POINTS * (16 if self._colour else 1))]
        places, heights = interpolated(self._magnitudes, self._bins, found)
        peaks = self._distinct(places, heights, level, wanted, depth)
        clear = peaks.energies > max(depth * peaks.energies.max(initial=0), 1.5 * level)
        if self._colour:
            clear &= peaks.energies > _COLOURED_MARGIN * level * self._colour.at(peaks.theta)
        return self._unmasked(peaks[peaks.mismatch | clear])

    def faint_peaks(self, level: float) -> Peaks:
        """The highest peaks that may reach `level`, wherever between the bins they lie."""
        least = _HALF_BIN_LOSS * level
        places, heights = between_bins(
            self._spectrum, self._magnitudes, self._bins, math.sqrt(least * self._size)
        )
        if not len(places):
            return _NO_PEAKS
        peaks = self._distinct(places, heights, least, _FAINT_PEAKS)
        peaks = peaks[~peaks.mismatch]
        if not len(peaks):
            return peaks
        peaks = self._newton_stepped(self._unmasked(peaks))
        if self._colour:  # the fit that follows assumes white noise, so decide here
            peaks = self._newton_stepped(peaks)
        return peaks[peaks.energies > (1 if self._colour else _NEWTON_STEP_LOSS) * level]

    def allow_for_colour(self) -> bool:
        """From now on, raise every level by the noise in its direction. False if it is white."""
        self._colour = Colour.of(self._manifold, self._residual)
        return self._colour is not None

    def highest_bin(self) -> Peaks:
        place = np.array([np.unravel_index(self._magnitudes.argmax(), self._spectrum.shape)])
        return Peaks(self._theta(place), np.array([self.top]), np.zeros(1, bool))

    def highest_near(self, theta: RealArray, cells: float) -> RealArray:
        """The energy of the highest bin within so many cells of each place."""
        line = np.arange(max(self._magnitudes.shape))[:, None]
        near = self._manifold.cells_apart(theta, self._theta(line)) <= cells
        flat, any_near = np.zeros((len(theta), 1), np.intp), np.ones(len(theta), bool)
        for index, count in enumerate(self._magnitudes.shape):
            mask = near[:, :count, index]
            # Each place's bins come first, and its first bin pads the row.
            bins = np.argsort(~mask, kind="stable")[:, : max(1, mask.sum(axis=1).max())]
            bins = np.where(np.take_along_axis(mask, bins, 1), bins, bins[:, :1])
            flat = (flat[:, :, None] * count + bins[:, None]).reshape(len(theta), -1)
            any_near &= mask.any(axis=1)
        heights = self._magnitudes.take(flat).max(axis=1) * any_near
        energies: RealArray = np.square(heights, dtype=float) / self._size
        return energies

    def _unmasked(self, peaks: Peaks) -> Peaks:
        if not self._sliced:
            return peaks
        free = ~peaks.mismatch
        peaks.theta[free] = unmasked(self._fit.problem, self._residual, peaks.theta[free])
        return peaks

    def _noise_floor(self, magnitudes: RealArray) -> float:
        middle = magnitudes.size // 2
        return float(np.partition(magnitudes, middle)[middle]) ** 2 / self._size / math.log(2)

    def _theta(self, places: RealArray) -> RealArray:
        theta: RealArray = places * [b.step for b in self._bins] + [b.first for b in self._bins]
        return self._manifold.wrap(theta)

    def _distinct(
        self, places: RealArray, heights: RealArray, level: float, wanted: int, depth: float = 0.0
    ) -> Peaks:
        """Take peaks from the highest down, and drop those that the ones before could explain.

        Below `depth` times the first one's energy, only mismatch is of use.
        """
        theta, heights = self._theta(places), heights / math.sqrt(self._size)
        colours = self._colour.around(theta, self._manifold.cells[0] / 2) if self._colour else 1
        margins = heights - np.sqrt(level * colours)
        order = (-heights).argsort(kind="stable")
        if len(order) > _MAX_POINTS:
            order = order[margins[order] >= np.partition(margins, -_MAX_POINTS)[-_MAX_POINTS]]
        theta, heights, margins = theta[order], heights[order], margins[order]
        reaches = np.full(len(theta), np.inf)
        if self._counted is not None:
            # Beside a counted body a peak is never subtracted, so it must not hide what is far off.
            apart = self._manifold.cells_apart(theta, self._counted)[..., 1:]
            reaches[apart.max(axis=2).min(axis=1) < CROWD_CELLS] = CROWD_CELLS
        is_plain = self._dynamic_range is None
        found = above_sidelobes(
            self._manifold,
            self._sidelobes,
            theta,
            heights,
            margins,
            reaches,
            most=wanted if is_plain and self._counted is None else wanted + 4 * _MAX_MISMATCH,
            depth=math.sqrt(depth) if is_plain else 0.0,
        )
        found = found[reaches[found] == np.inf]
        peaks = Peaks(theta[found], heights[found] ** 2, np.zeros(len(found), bool))
        return (
            peaks[:wanted]
            if is_plain
            else self._classified(peaks, places[order[found]], level, wanted)
        )

    def _classified(self, peaks: Peaks, places: RealArray, level: float, wanted: int) -> Peaks:
        """The first `wanted` that may be targets, and the mismatch that comes before the last."""
        limits = self._mismatch_limits(peaks.theta, peaks.energies)
        hidden = limits > peaks.energies
        chosen: list[int] = []
        mismatch = 0
        for at in range(len(peaks)):
            if len(chosen) - mismatch == wanted:
                break
            if hidden[at]:
                if mismatch == _MAX_MISMATCH:
                    continue
                # Mismatch that nearly coincides with a component would only unsettle it.
                apart = self._manifold.cells_apart(peaks.theta[at : at + 1], self._fit.theta)
                if (apart**2).sum(axis=2).min() < 0.4**2:
                    continue
                mismatch += 1
            elif limits[at] and self._is_ridge_noise(places[at], peaks.energies[at], level):
                continue
            chosen.append(at)
        return Peaks(peaks.theta[chosen], peaks.energies[chosen], hidden[chosen])

    def _mismatch_limits(self, theta: RealArray, energies: RealArray) -> RealArray:
        """The most that the mismatch of echoes far stronger than each peak may put at its place."""
        fit, ratio = self._fit, self._dynamic_range
        if ratio is None or not (strong := self._echoes > energies[:, None] * ratio).any():
            return np.zeros(len(theta))
        snrs = energies / np.maximum(self.noise_variance, 1e-12 * energies)
        shares = mismatch_shares(self._manifold, theta, snrs, fit.theta, ratio)
        limits: RealArray = (shares * self._echoes * strong).max(axis=1)
        return limits

    def _is_ridge_noise(self, place: RealArray, energy: float, level: float) -> bool:
        """Errors that change from sample to sample raise a whole ridge, however far out."""
        beam, row, column = np.rint(place).astype(int) % self._spectrum.shape
        lines = (self._magnitudes[beam, :, column], self._magnitudes[beam, row])
        ridge = max((self._noise_floor(line) for line in lines if line.size >= 16), default=0.0)
        return ridge > 1.5 * self.noise_variance and energy < max(level, 20 * ridge)

    def _newton_stepped(self, peaks: Peaks) -> Peaks:
        """One Newton step from each place, on its own, and the energy that it should reach."""
        problem, count = self._fit.problem, len(peaks)
        factors = problem.factors(peaks.theta)
        products = self._manifold.correlate(self._residual, factors).reshape(-1, count)
        norms, cross = self._size, 0.0
        if problem.remove_static:
            gram = self._manifold.gram(factors, problem.signature)
            norms = np.maximum(gram.diagonal()[:count].real, 1e-3 * self._size)
            cross = gram[:, :count].reshape(-1, count, count).diagonal(0, 1, 2)[1:] / norms
        slopes = (products[1:] / np.where(products[0], products[0], 1) - cross).real
        steps = np.minimum(np.maximum(slopes, -0.6), 0.6)
        energies = np.abs(products[0]) ** 2 / norms * np.exp((steps**2).sum(axis=0))
        theta = peaks.theta.copy()
        theta[:, list(self._manifold.live)] += steps.T
        if self._colour:
            # The slope in azimuth may be the noise's own, so the step there is given no credit.
            energies /= self._colour.at(peaks.theta) * np.exp(steps[0] ** 2)
        return Peaks(theta, energies, peaks.mismatch)[np.argsort(-energies, kind="stable")]


def _largest(values: RealArray, count: int) -> RealArray | slice:
    return np.argpartition(values, -count)[-count:] if values.size > count else slice(None)

"""A few range cells of a cube as a small cube, in which the parts of one body are counted cheaply.

Neighbouring subcarriers are averaged about the body's range. An echo near that range stays an echo
of the smaller grid, with nearly all of its SNR. The parts found there are only seeds: they are
refined on the whole cube, and what they miss is searched for there.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from testbed.estimation._ml.fit import Fit
from testbed.estimation._ml.problem import energy_of, product
from testbed.estimation._ml.spectrum import multiplied
from testbed.grid import Grid
from testbed.model.manifold import Manifold, manifold_of
from testbed.support.arrays import IntArray, RealArray

_BANDS = 18  # an echo two cells off then loses 4% of its energy
_MIN_GROUP = 4  # subcarriers in a band; chosen, as fewer would save little
_REACH_CELLS = 4.0  # where the loss is 15%; echoes further off are left to the whole cube
_DISTORTION_FLOOR = 1e-5  # of the energy: unequal bands distort an echo two cells off by this much
_NOISE_SHARE = 0.9  # of its bound, which is a few per cent high
_MIDDLE_CELLS = 8.0  # puts the body near the middle of the smaller grid's span


@dataclass(frozen=True, eq=False)
class Zoom:
    """`fit` is in the small cube. It has the `near` components of `whole`."""

    fit: Fit
    whole: Fit
    near: RealArray
    stretch: RealArray
    shift: RealArray

    @classmethod
    def on_crowd(cls, fit: Fit) -> Zoom | None:
        """None where there is no crowd, or the cube has too few subcarriers to gain by it."""
        whole, manifold = fit.problem, fit.problem.manifold
        if whole.whole or not fit.is_crowded or (bands := _bands(manifold)) is None:
            return None
        small, band_of = bands
        centre = fit.theta[np.argmax(fit.group_energies * (fit.neighbours() > 0))]
        apart = manifold.wrap(fit.theta)[:, 1] - manifold.wrap(centre)[1]
        near = np.abs(apart) < _REACH_CELLS * manifold.cells[1]
        stretch = small.scales / manifold.scales
        middle = _MIDDLE_CELLS * small.cells[1]
        turns = middle * small.rates[1][band_of] - centre[1] * manifold.rates[1]
        members = band_of == np.arange(_BANDS)[:, None]
        weights = members * np.exp(1j * turns) / members.sum(axis=1, keepdims=True)
        weights *= np.sqrt(len(band_of) / _BANDS)  # so that energies and the noise keep their size

        rest = whole.z if near.all() else whole.residual(fit.theta[~near], fit.amplitudes[~near])
        z = multiplied(rest, weights.astype(rest.dtype), 1, whole.compiles(len(fit)))
        energy = whole.energy if near.all() else energy_of(rest)
        signature = whole.signature
        if signature is not None:
            rows = np.linalg.qr((signature @ weights.T).reshape(len(signature), -1).T)[0].T
            flat = z.reshape(-1, z.shape[2])
            flat -= product(rows.T.astype(z.dtype), rows.conj().astype(z.dtype) @ flat)
            signature = rows.reshape(len(rows), *z.shape[:2])
        # Unequal bands change an echo's energy a little, which may be more than all the noise.
        inside, noise = energy_of(z), whole.noise_bound * whole.samples * (1 - z.size / rest.size)
        outside = max(energy - inside, _NOISE_SHARE * noise)
        problem = replace(
            whole,
            z=z,
            manifold=small,
            energy=inside + outside,
            floor=max(whole.floor, _DISTORTION_FLOOR * inside),
            signature=signature,
            whole=whole,
            outside=outside,
        )
        shift = np.array([0, middle - centre[1] * stretch[1], 0])
        theta = fit.theta[near]
        theta[:, 1] = centre[1] + apart[near]
        inner = Fit.at(problem, theta * stretch + shift, fit.pinned[near])
        return cls(inner, fit, near, stretch, shift)

    def undone(self, fit: Fit) -> Fit:
        """The whole cube's fit with these components of the small one, and the others."""
        whole, far = self.whole, ~self.near
        cells = fit.theta[:, 1] / fit.problem.manifold.cells[1] - _MIDDLE_CELLS
        kept = np.abs(cells) < 1.25 * _REACH_CELLS
        theta = np.concatenate([(fit.theta[kept] - self.shift) / self.stretch, whole.theta[far]])
        pinned = np.concatenate([fit.pinned[kept], whole.pinned[far]])
        return Fit.at(whole.problem, whole.problem.manifold.wrap(theta), pinned)

    def penalised(self, fit: Fit) -> Fit:
        """The whole cube's fit, with the moves and penalties that `self.fit` has had in `fit`."""
        whole = self.whole
        theta, penalties = whole.theta.copy(), np.zeros(len(whole))
        theta[self.near] += (fit.theta - self.fit.theta) / self.stretch
        penalties[self.near] = fit.penalties
        return whole.moved(theta, penalties)


@lru_cache(maxsize=16)
def _bands(manifold: Manifold) -> tuple[Manifold, IntArray] | None:
    """The smaller grid, and the band that each subcarrier falls in."""
    grid, axis = manifold.grid, manifold.axes[1]
    offsets_hz = grid.subcarrier_offsets_hz
    if offsets_hz.size < _MIN_GROUP * _BANDS or axis.span > 1.15 * offsets_hz.size * axis.cell:
        return None
    band_of = offsets_hz.argsort().argsort() * _BANDS // offsets_hz.size
    centres_hz = np.bincount(band_of, offsets_hz) / np.bincount(band_of)
    small = Grid(grid.carrier_hz, grid.element_positions_m, centres_hz, grid.symbol_times_s)
    return manifold_of(small), band_of

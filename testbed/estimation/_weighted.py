"""Estimates on a cube whose samples differ in noise: found without the weights, refined with them.

A plain fit to such a cube is unbiased and has the cleanest sidelobes, but its noisiest samples cost
accuracy. Weighted least squares from that start reaches the grid's own Cramér-Rao bound.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from testbed.cube import Cube
from testbed.estimation._ml.problem import energy_of
from testbed.estimation._ml.report import target_of
from testbed.model.axes import Axis, axes_of, highest_sidelobe, parameters_of
from testbed.model.manifold import information, manifold_of
from testbed.model.phase_noise import symbol_gains
from testbed.model.weights import whitened_factors, whitening
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.support.solvers import levenberg_marquardt
from testbed.target import Estimate

_WORTH = 2.0  # in SNR: chosen; for less than 3 dB, leaving samples out only raises sidelobes
_AMBIGUOUS = 0.7  # a sidelobe's amplitude: chosen; noise lifts a higher one above the main lobe
_RIDGE = 1e-9  # of a steering vector's energy, for echoes that coincide
_MOST_STEPS = 12  # chosen: from so near a start, three do
_MOST_SIGMAS = 6.0  # a point moves no further than its own error bars allow


def unweighted(cube: Cube, *, whole: bool = False) -> Cube:
    """The cube without its weights. Unless `whole`, samples that add mostly noise are left out."""
    grid = cube.grid
    plain = replace(grid, subcarrier_weights=None, symbol_weights=None)
    along, over = map(_quietest, grid.weights, axes_of(grid)[1:])
    if whole or (along.all() and over.all()):
        return Cube(cube.z, plain)
    return Cube(cube.z[:, along][..., over], plain.part(subcarriers=along, symbols=over))


def _quietest(weights: RealArray, axis: Axis) -> IntArray:
    """The samples whose plain mean has the best SNR, among those that add no ambiguity."""
    best, most = weights > 0, _WORTH * weights.size**2 / np.sum(1 / weights)
    if (slots := axis.slots) is None:
        return best
    for least in np.unique(np.quantile(weights, np.arange(1, 16) / 16, method="higher")):
        kept = weights >= least * (1 - 1e-3)
        snr = kept.sum() ** 2 / np.sum(1 / weights[kept])
        if snr > most and highest_sidelobe(slots[kept], slots.max() + 1) < _AMBIGUOUS:
            best, most = kept, snr
    return best


@dataclass(frozen=True)
class _Fit:
    theta: RealArray
    amplitudes: ComplexArray
    curvature: RealArray
    pull: RealArray
    cost: float


def reweighted(cube: Cube, found: Estimate, remove_static: bool, follow_wander: bool) -> Estimate:
    """What was `found` in the unweighted cube, refined by weighted least squares.

    A target that the refinement cannot hold, such as one part of a body, stays as it was found.
    """
    grid, manifold, count = cube.grid, manifold_of(cube.grid), len(found.targets)
    z, signature = _whitened(cube, remove_static, follow_wander)
    live, energy = list(manifold.live), energy_of(z)
    freedom = (z[..., 0].size - (signature is not None)) * (z.shape[2] - remove_static)
    if not count or not live:
        return replace(found, noise_variance=energy / max(freedom, 1))

    def at(theta: RealArray) -> _Fit:
        factors = whitened_factors(manifold, theta, remove_static)
        gram, seen = manifold.gram(factors, signature), manifold.correlate(z, factors)
        inverse = np.linalg.inv(gram[:count, :count] + _RIDGE * z.size * np.eye(count))
        amplitudes = inverse @ seen[:count]
        left = seen[count:] - gram[count:, :count] @ amplitudes
        curvature = information(gram, inverse @ gram[:count, count:], amplitudes)
        pull = (np.tile(amplitudes, len(live)).conj() * left).real
        return _Fit(
            theta, amplitudes, curvature, pull, energy - np.vdot(seen[:count], amplitudes).real
        )

    def moved(fit: _Fit, step: RealArray) -> _Fit:
        theta = fit.theta.copy()
        theta[:, live] += step.reshape(-1, count).T
        return at(theta)

    start = at(parameters_of(grid, found.targets) * manifold.scales)
    best = levenberg_marquardt(
        start,
        lambda fit: (fit.curvature, fit.pull),
        moved,
        lambda fit: fit.cost,
        steps=_MOST_STEPS,
        damping=1e-6,
        max_step=0.25,
        min_step=1e-7,
    )
    noise = max(best.cost, 1e-13 * energy) / max(freedom - count * (1 + len(live) / 2), 1)
    blocks = np.linalg.pinv(best.curvature, hermitian=True).reshape(len(live), count, -1, count)
    covariances = np.full((count, 3, 3), np.nan)
    covariances[np.ix_(range(count), live, live)] = blocks.diagonal(0, 1, 3).T * noise / 2
    covariances /= np.outer(manifold.scales, manifold.scales)

    theta = manifold.wrap(best.theta)
    places = np.where(np.array(grid.shape) > 1, theta / manifold.scales, np.nan)
    amplitudes = best.amplitudes * np.exp(-1j * best.theta @ (manifold.centres / manifold.scales))
    moves = np.abs(best.theta - start.theta) / manifold.scales
    targets = []
    for k, first in enumerate(found.targets):
        new = target_of(
            places[k].tolist(), complex(amplitudes[k]), covariances[k].tolist(), noise, 1
        )
        bars = np.array([first.range_std_m, first.velocity_std_mps])
        is_lost = (moves[k, 1:] > _MOST_SIGMAS * bars).any()
        is_lost |= (np.array([new.range_std_m, new.velocity_std_mps]) > 2 * bars).any()
        snr_db = 10 * math.log10(abs(first.amplitude) ** 2 / noise + 1e-300)
        targets.append(replace(first, snr_db=snr_db) if is_lost else new)
    targets.sort(key=lambda target: -abs(target.amplitude))
    return replace(found, targets=targets, noise_variance=noise)


def _whitened(
    cube: Cube, remove_static: bool, follow_wander: bool
) -> tuple[ComplexArray, ComplexArray | None]:
    """The samples that are fitted, and the static scene's pattern if that is projected out."""
    grid, signature = cube.grid, None
    along, over = grid.weights
    z = cube.z.astype(complex)
    gains = symbol_gains(z * np.sqrt(along)[:, None], grid) if follow_wander else None
    if gains is not None:
        z /= gains[:, None]
    static = z @ over / over.sum() if remove_static else np.zeros(z.shape[:2])
    z = (z - static[..., None]) * whitening(grid)
    if remove_static and gains is not None:  # the least error in a gain would bring it back
        pattern = static * np.sqrt(along)
        signature = (pattern / np.linalg.norm(pattern))[None]
        z -= signature[0][..., None] * np.tensordot(signature[0].conj(), z)
    return z, signature

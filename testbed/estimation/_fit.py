"""Least squares for all targets together: damped Gauss-Newton, amplitudes in closed form."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from testbed._arrays import ComplexArray, RealArray
from testbed._manifold import information
from testbed.estimation._problem import Problem, energy_of

_MAX_STEPS, _PATIENCE = 60, 10
_MAX_STEP_CELLS = 0.35
_SMALL_STEP = 0.02  # of the largest; its effect is then linear
_FADED = 12  # noise variances
_SETTLED = 0.05  # a step that would explain less than this many noise variances is the last
_RIDGE = 1e-13  # keeps two components in one place solvable
_SLACK = {8: 5e-7, 16: 1e-14}  # rounding in the explained energy, by the size of a sample


@dataclass(frozen=True, eq=False)
class Fit:
    """Components at `theta`, with the amplitudes that suit them best.

    `pinned` marks misfit beside a far stronger echo. It has an amplitude, but does not move.
    `penalties` are the shares of their `strengths` that count against the fit.
    """

    problem: Problem
    theta: RealArray
    pinned: RealArray
    penalties: RealArray | float
    amplitudes: ComplexArray
    explained: float
    gram: ComplexArray  # of the components' vectors
    coupling: ComplexArray  # each derivative, in terms of the vectors
    fisher: RealArray  # times half the noise variance; rows run over live axes, then components
    gradient: RealArray

    @classmethod
    def empty(cls, problem: Problem) -> Fit:
        return cls.at(problem, np.zeros((0, 3)))

    @classmethod
    def at(
        cls,
        problem: Problem,
        theta: RealArray,
        pinned: RealArray | None = None,
        penalties: RealArray | float = 0.0,
    ) -> Fit:
        count = len(theta)
        pinned = np.zeros(count, bool) if pinned is None else pinned
        given = (problem, theta, pinned, penalties)
        if not count:
            none, empty = np.zeros(0), np.zeros((0, 0))
            return cls(*given, none, 0.0, empty, empty, empty, none)
        factors = problem.factors(theta)
        gram = problem.manifold.gram(factors, problem.signature)
        products = problem.manifold.correlate(problem.z, factors)
        own, cross = gram[:count, :count], gram[:count, count:]
        own.flat[:: count + 1] += (_RIDGE + penalties) * problem.z.size
        # Multiplying by the inverse would square the condition number of a close pair.
        solved = np.linalg.solve(own, np.concatenate([products[:count, None], cross], axis=1))
        amplitudes, coupling = solved[:, 0], solved[:, 1:]
        left = (products[count:] - gram[count:, :count] @ amplitudes).reshape(-1, count)
        gradient = (amplitudes.conj() * left).real.ravel()
        explained = float(np.vdot(products[:count], amplitudes).real)
        fisher = information(gram, coupling, amplitudes)
        return cls(*given, amplitudes, explained, own, coupling, fisher, gradient)

    def __len__(self) -> int:
        return len(self.theta)

    @property
    def reported(self) -> int:
        return len(self) - int(np.count_nonzero(self.pinned))

    @property
    def room(self) -> int:
        """How many more components the samples can determine."""
        return int(self.problem.freedom(len(self)) / (1 + len(self.problem.manifold.live) / 2))

    @cached_property
    def strengths(self) -> RealArray:
        """The energy that each component would have alone, with nothing projected out."""
        strengths: RealArray = np.abs(self.amplitudes) ** 2 * self.problem.z.size
        return strengths

    @cached_property
    def gains(self) -> RealArray:
        """The energy that each component explains and the others, where they stand, cannot."""
        gains: RealArray = np.abs(self.amplitudes) ** 2 / self._dilutions
        return gains

    @cached_property
    def group_energies(self) -> RealArray:
        """What each component adds up to with those that resemble it, which may cancel it."""
        norms = np.sqrt(np.abs(self.gram.diagonal()))
        groups = (np.abs(self.gram) > 0.5 * norms[:, None] * norms) * self.amplitudes
        energies = np.abs(((groups.conj() @ self.gram) * groups).sum(axis=1))
        clipped: RealArray = np.clip(energies, 1e-300, self.problem.energy)
        return clipped

    @cached_property
    def _dilutions(self) -> RealArray:
        dilutions: RealArray = np.abs(np.linalg.inv(self.gram).diagonal())
        return dilutions

    @property
    def amplitude_variances(self) -> RealArray:
        """For noise of unit variance, with the positions unknown too."""
        slopes = self.coupling * np.tile(self.amplitudes, len(self.problem.manifold.live))
        moved = ((slopes @ self.covariance) * slopes.conj()).sum(axis=1)
        variances: RealArray = self._dilutions + np.abs(moved)
        return variances

    @cached_property
    def separate(self) -> bool:
        """Whether the components are nearly orthogonal to each other and to the projections."""
        size = self.problem.z.size
        return bool(np.abs(self.gram - size * np.eye(len(self))).max(initial=0) < 0.1 * size)

    @cached_property
    def unexplained(self) -> float:
        problem = self.problem
        left = problem.energy - self.explained
        if left > 200 * _SLACK[problem.z.itemsize] * problem.energy:
            return left
        return energy_of(problem.residual(self.theta, self.amplitudes))

    @property
    def noise_variance(self) -> float:
        freedom = self.problem.freedom(len(self))
        return self.unexplained / freedom if freedom > 0 else np.nan

    @cached_property
    def covariance(self) -> RealArray:
        """Of `theta`, in the order of `fisher`, for noise of unit variance."""
        if self.reported == len(self):
            return np.linalg.inv(self._damped(1e-12)) / 2
        free = np.flatnonzero(np.tile(~self.pinned, len(self.problem.manifold.live)))
        covariance = np.zeros_like(self.fisher)
        covariance[free[:, None], free] = np.linalg.inv(self._damped(1e-12)[free[:, None], free])
        return covariance / 2

    def neighbours(self, cells: float) -> RealArray:
        """How many other targets lie within so many cells of each target, on every axis."""
        near = self.problem.manifold.cells_apart(self.theta, self.theta).max(axis=2) < cells
        counts: RealArray = ~self.pinned * (near[:, ~self.pinned].sum(axis=1) - 1)
        return counts

    def keeping(self, kept: RealArray) -> Fit:
        return Fit.at(self.problem, self.theta[kept], self.pinned[kept])

    def without_weakest(self) -> Fit:
        return self.keeping(
            np.arange(len(self)) != np.where(self.pinned, np.inf, self.gains).argmin()
        )

    def step(self, damping: float) -> RealArray:
        matrix, gradient = self._damped(damping), self.gradient
        if self.reported == len(self):
            return np.linalg.solve(matrix, gradient)
        free = np.flatnonzero(np.tile(~self.pinned, len(self.problem.manifold.live)))
        step = np.zeros_like(gradient)
        step[free] = np.linalg.solve(matrix[free[:, None], free], gradient[free])
        return step

    def _damped(self, damping: float) -> RealArray:
        matrix = self.fisher.copy()
        diagonal = matrix.reshape(-1)[:: len(matrix) + 1].reshape(-1, len(self))
        diagonal *= 1 + damping
        diagonal += 1e-14 * self.strengths + 1e-60 * self.problem.energy
        return matrix


def refine(fit: Fit, *, shed: bool = False) -> Fit:
    """Move the components to the nearest maximum of the likelihood.

    With `shed`, one that fades into the noise is dropped on the way, since it would never settle.
    """
    problem = fit.problem
    axes = _live_axes(problem.manifold.live)
    slack = _SLACK[problem.z.itemsize] * problem.energy
    reach = _MAX_STEP_CELLS * (axes @ problem.manifold.cells)[:, None]
    damping, before = 1e-10, 0.0
    for turn in range(_MAX_STEPS):
        left = problem.energy - fit.explained
        faded = max(_FADED * left / problem.samples, problem.floor)
        if shed and turn > 1 and (fit.gains[~fit.pinned] < faded).any():
            fit = fit.without_weakest()
        if not fit.reported or not axes.size:
            break
        step = fit.step(damping)
        promise = float(step @ fit.gradient)
        noise = max(left - promise - 10 * slack, 0) / problem.samples
        moves = step.reshape(-1, len(fit))
        excess = np.abs(moves / reach).max(axis=0)
        largest = float(excess.max())
        theta = fit.theta + (moves / np.maximum(excess, 1) if largest > 1 else moves).T @ axes
        if promise <= max(_SETTLED * noise, 10 * slack**2 / problem.energy):
            return _nudged(fit, theta, step, promise) if largest < _SMALL_STEP else fit
        # The promises shrink at least geometrically, which tells what the next would be.
        shrinkage = max(promise / before, largest**2) if before else 1.0
        if largest < _SMALL_STEP and promise * shrinkage < _SETTLED * noise / 2:
            return _nudged(fit, theta, step, promise)
        before = promise if damping < 1e-6 and largest < 1 else 0.0
        trial = Fit.at(problem, theta, fit.pinned, fit.penalties)
        gained = trial.explained - fit.explained
        if gained < -slack:
            damping, before = max(10 * damping, 1e-2), 0.0
            continue
        fit = trial
        # A crowd that fits badly creeps on for ever, to no one's benefit.
        if turn >= _PATIENCE and len(fit) > 8 and gained < 1e-2 * left:
            break
        if promise > 10 * slack:
            damping = damping / 10 if gained > promise / 4 else max(4 * damping, 1e-2)
        elif damping > 1e-10:
            damping /= 10
    return fit


@cache
def _live_axes(live: tuple[int, ...]) -> RealArray:
    return np.eye(3)[list(live)]


def _nudged(fit: Fit, theta: RealArray, step: RealArray, promise: float) -> Fit:
    """Take a step so small that its effect needs no pass over the cube."""
    shift = fit.coupling @ (step.reshape(-1, len(fit)) * fit.amplitudes).ravel()
    amplitudes = fit.amplitudes - shift
    return replace(
        fit,
        theta=theta,
        amplitudes=amplitudes,
        explained=fit.explained + promise,
        gradient=np.zeros_like(step),
    )

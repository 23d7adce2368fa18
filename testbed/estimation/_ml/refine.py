"""Moving all the components to the nearest maximum of the likelihood, by damped Gauss-Newton.

Each step costs a pass over the cube. So, unlike `testbed.support.solvers`, this loop knows the
noise, takes a last small step without a pass, and drops components on the way.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

import numpy as np

from testbed.estimation._ml.fit import SLACK, Fit
from testbed.support.arrays import RealArray

# Chosen: close pairs settle within the first, and a body's parts never do.
_MAX_STEPS, _STEPS_BEFORE_STALL = 60, 10
_MAX_STEP_CELLS = 0.35  # a main lobe is concave to about here
_SMALL_STEP = 0.02  # of the largest; its second-order effect is then below 1e-4 of an echo
_MIN_GAIN = 12  # noise variances; half of what counts as a target in a large cube
_CONVERGED_GAIN = 0.05  # noise variances; a step that explains this is a third of an error bar long
# A rough fit stops at a step that explains less than this share of the residual above the noise,
# or that converges slowly and explains fewer noise variances. Chosen on 64 rooms with walkers.
_STALLED_SHARE, _STALLED_GAIN = 0.1, 2.0
_SINGLE_PRECISION_DEPTH = 1e-4  # of the cube; its rounding is then 0.5% of the residual


def refined(fit: Fit, *, drop_weak: bool = False, warm: bool = False, rough: bool = False) -> Fit:
    """`refine`, in the precision that the noise calls for."""
    fit = refine(fit, drop_weak=drop_weak, warm=warm, rough=rough)
    problem = fit.problem
    left = problem.energy - fit.explained
    if problem.z.itemsize == 8 and left < _SINGLE_PRECISION_DEPTH * problem.energy:
        precise = Fit.at(problem.in_double_precision(), fit.theta, fit.pinned)
        fit = refine(precise, drop_weak=drop_weak, rough=rough)
    return fit


def refine(
    fit: Fit,
    *,
    drop_weak: bool = False,
    steps: int = _MAX_STEPS,
    warm: bool = False,
    rough: bool = False,
) -> Fit:
    """Move the components to the nearest maximum of the likelihood.

    With `drop_weak`, one that fades into the noise is dropped, since it would never converge.
    A `warm` start may need only one step. A `rough` fit stops early.
    """
    problem = fit.problem
    axes = _live_axes(problem.manifold.live)
    slack = SLACK[problem.z.itemsize] * problem.energy
    reach = _MAX_STEP_CELLS * (axes @ problem.manifold.cells)[:, None]
    rough = rough or problem.whole is not None
    crowded = rough and fit.is_crowded
    damping, before, last = 1e-10, 0.0, math.inf
    for turn in range(steps):
        left = problem.energy - fit.explained
        least_gain = max(_MIN_GAIN * left / problem.samples, problem.floor)
        if drop_weak and turn > 1 and (fit.gains[~fit.pinned] < least_gain).any():
            fit = fit.without_weakest()
        if not fit.reported or not axes.size:
            break
        step = fit.step(damping)
        predicted = float(step @ fit.gradient)
        noise = max(left - predicted - 10 * slack, 0) / problem.samples
        moves = step.reshape(-1, len(fit))
        lengths = np.abs(moves / reach).max(axis=0)
        largest = float(lengths.max())
        theta = fit.theta + (moves / np.maximum(lengths, 1) if largest > 1 else moves).T @ axes
        if predicted <= max(_CONVERGED_GAIN * noise, 10 * slack**2 / problem.energy):
            return _extrapolated(fit, theta, step, predicted) if largest < _SMALL_STEP else fit
        # The predicted gains shrink at least geometrically, which bounds the next one.
        shrinkage = max(predicted / before, largest**2) if before else 1.0
        if largest < _SMALL_STEP and predicted * shrinkage < _CONVERGED_GAIN * noise / 2:
            return _extrapolated(fit, theta, step, predicted)
        if warm and not turn and fit.separate and _is_linear(moves, predicted, noise):
            return _extrapolated(fit, theta, step, predicted, 1 + (moves * moves).sum(axis=0) / 2)
        before = predicted if damping < 1e-6 and largest < 1 else 0.0
        trial = fit.moved(theta, fit.penalties)
        gained = trial.explained - fit.explained
        if gained < -slack:
            damping, before = max(10 * damping, 1e-2), 0.0
            continue
        fit = trial
        # A crowd that the model fits badly converges too slowly to be worth finishing.
        if turn >= _STEPS_BEFORE_STALL and len(fit) > 8 and gained < 1e-2 * left:
            break
        if crowded or (rough and turn >= _STEPS_BEFORE_STALL // 3 and not fit.separate):
            excess = left - gained - problem.noise_bound * problem.samples
            slow = gained > last / 4 or gained < predicted / 2
            if gained < _STALLED_SHARE * excess or (slow and gained < _STALLED_GAIN * noise):
                break
        last = gained
        if predicted > 10 * slack:
            damping = damping / 10 if gained > predicted / 4 else max(4 * damping, 1e-2)
        elif damping > 1e-10:
            damping /= 10
    return fit


@cache
def _live_axes(live: tuple[int, ...]) -> RealArray:
    return np.eye(3)[list(live)]


def _is_linear(moves: RealArray, predicted: float, noise: float) -> bool:
    """Whether a step of well-separated echoes leaves nothing to gain.

    Its error is second order: the step times the noise on the curvature, and its square times the
    leak between echoes, which is a tenth at most.
    """
    square = float(np.vdot(moves, moves))
    return square * (1.5 * noise + predicted / 400) < _CONVERGED_GAIN * noise / 2


def _extrapolated(
    fit: Fit, theta: RealArray, step: RealArray, predicted: float, growth: RealArray | float = 1.0
) -> Fit:
    """Take a step so small that its effect needs no pass over the cube."""
    shift = fit.coupling @ (step.reshape(-1, len(fit)) * fit.amplitudes).ravel()
    amplitudes = (fit.amplitudes - shift) * growth
    return replace(
        fit,
        theta=theta,
        amplitudes=amplitudes,
        explained=fit.explained + predicted,
        gradient=np.zeros_like(step),
    )

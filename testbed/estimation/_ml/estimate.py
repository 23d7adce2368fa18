"""Maximum likelihood, from a request to an estimate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from testbed.errors import InputError
from testbed.estimation._ml.count import count_targets
from testbed.estimation._ml.find import find_targets
from testbed.estimation._ml.fit import Fit
from testbed.estimation._ml.fitter import Fitter
from testbed.estimation._ml.phase_noise import PhaseNoise, is_evident
from testbed.estimation._ml.problem import Problem, minus_mean
from testbed.estimation._ml.refine import refined
from testbed.estimation._ml.regularise import regularised
from testbed.estimation._ml.report import report
from testbed.model.phase_noise import can_follow
from testbed.support.arrays import RealArray
from testbed.target import Estimate


@dataclass(frozen=True, eq=False)
class Request:
    """`dynamic_range` is a ratio of energies. `start` has a row of parameters for each target."""

    n_targets: int | None
    false_alarm: float
    remove_static: bool
    follow_wander: bool | None
    dynamic_range: float | None
    start: RealArray


def maximum_likelihood(raw: Problem, request: Request) -> tuple[Fit, Estimate]:
    fit, fitter = _search(raw, request)
    notes = fitter.notes
    if not len(fit):
        return fit, Estimate([], fit.noise_variance * raw.scale * raw.scale, tuple(notes))
    wrapped = raw.manifold.wrap(fit.theta)
    if (wrapped != fit.theta).any():
        fit = Fit.at(fit.problem, wrapped, fit.pinned)
        fit = fit if fit.is_crowded else refined(fit)
    if request.n_targets is not None and (insignificant := int(fitter.insignificant(fit).sum())):
        notes.append(
            f"{insignificant} of the {request.n_targets} targets asked for may be noise, and "
            "then the error bars mean nothing. Leave the number out to have them counted."
        )
    shown = regularised(fitter, fit)
    if shown is not fit:
        notes.append(
            "Some components lie too close together, or move too slowly, for their strengths to be "
            "told. Those were regularised, and their error bars widened."
        )
    return fit, report(shown, fit, notes)


def steadied(raw: Problem, request: Request) -> Problem:
    """The cube without its phase noise. The movers are counted first, to tell the two apart."""
    phase_noise = PhaseNoise.of(raw)
    if phase_noise is None:
        return raw
    fitter = Fitter(request.false_alarm, request.dynamic_range, phase_noise)
    return phase_noise.steadied(count_targets(fitter, Fit.empty(phase_noise.problem)))


def _search(raw: Problem, request: Request) -> tuple[Fit, Fitter]:
    # Real movers have many parts to count, and a start means one frame of many.
    if len(request.start) or (request.remove_static and request.n_targets is None):
        raw = replace(raw, prefers_compiled=True)
    problem, fitter = raw, Fitter(request.false_alarm, request.dynamic_range)
    if request.remove_static:
        follow = is_evident(raw) if request.follow_wander is None else request.follow_wander
        fitter.phase_noise = PhaseNoise.of(raw) if follow else None
        if fitter.phase_noise is None:
            problem = raw.without_static(minus_mean(raw.z), None)
        else:
            problem = fitter.phase_noise.problem
        if follow and not can_follow(raw.z.shape):
            fitter.notes.append(
                "The cube is too small to follow the phase noise, which may pass for movers."
            )
    count, fit = request.n_targets, Fit.empty(problem)
    if (wanted := max(count or 0, len(request.start))) > fit.room:
        raise InputError(
            f"A cube of shape {raw.z.shape} determines at most {fit.room} targets, not {wanted}. "
            "Ask for fewer."
        )
    if count == 0 or problem.energy <= problem.floor:
        return fit, fitter
    if len(request.start):
        fit = fitter.settled(Fit.at(problem, _theta(problem, request.start)), warm=True)
    if count is None:
        fit = count_targets(fitter, fit)
        if fitter.unfinished:
            fitter.notes.append(
                f"Counting stopped at {fit.reported} components with more to find: the scene is "
                "not a few points. Give the number of targets, or group them."
            )
        return fit, fitter
    if count == len(fit):
        return fit, fitter
    return find_targets(fitter, fitter.pruned(fit) if len(fit) else fit, count), fitter


def _theta(problem: Problem, parameters: RealArray) -> RealArray:
    manifold = problem.manifold
    theta = manifold.wrap(parameters * manifold.scales)
    if len(manifold.live) < 3:
        theta[:, np.array(problem.z.shape) == 1] = 0
    if problem.remove_static:
        # A target that stands exactly still has no vector left to refine.
        theta[np.abs(theta[:, 2]) < 1e-3, 2] = 0.1
    return theta

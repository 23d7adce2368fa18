"""Maximum likelihood, from a request to an estimate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from testbed._arrays import RealArray
from testbed.errors import InputError
from testbed.estimation._count import count_targets
from testbed.estimation._find import find_targets
from testbed.estimation._fit import Fit
from testbed.estimation._fitter import Fitter, refined
from testbed.estimation._problem import Problem
from testbed.estimation._report import report
from testbed.estimation._tame import tamed
from testbed.estimation._wander import Wander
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
        fit = refined(Fit.at(fit.problem, wrapped, fit.pinned))
    if request.n_targets is not None and (doubtful := int(fitter.doubtful(fit).sum())):
        notes.append(
            f"{doubtful} of the {request.n_targets} targets asked for may be noise, and then the "
            "error bars mean nothing. Leave the number out to have them counted."
        )
    shown = tamed(fitter, fit)
    if shown is not fit:
        notes.append(
            "Some components lie too close together, or move too slowly, for their strengths to be "
            "told. Those were held down, and their error bars widened."
        )
    return fit, report(shown, fit, notes)


def steadied(raw: Problem, request: Request) -> Problem:
    """The cube without its wander. The movers are counted first, to tell the two apart."""
    if raw.z.shape[2] == 1:
        return raw
    wander = Wander(raw)
    problem = wander.first()
    if wander.gains is not None:
        fitter = Fitter(request.false_alarm, request.dynamic_range, wander)
        count_targets(fitter, Fit.empty(problem))
    return wander.steadied()


def _search(raw: Problem, request: Request) -> tuple[Fit, Fitter]:
    problem, wander = raw, None
    if request.remove_static:
        wander = Wander(raw)
        follow = wander.is_evident() if request.follow_wander is None else request.follow_wander
        problem, wander = (wander.first(), wander) if follow else (wander.ignored(), None)
    fitter = Fitter(request.false_alarm, request.dynamic_range, wander)
    if wander and not wander.possible:
        fitter.notes.append(
            "The cube is too small to follow the oscillators' wander, which may pass for movers."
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
        fit = fitter.settled(Fit.at(problem, _theta(problem, request.start)))
    if count is None:
        return count_targets(fitter, fit), fitter
    if count == len(fit):
        return fit, fitter
    return find_targets(fitter, fitter.pruned(fit) if len(fit) else fit, count), fitter


def _theta(problem: Problem, parameters: RealArray) -> RealArray:
    manifold = problem.manifold
    theta = manifold.wrap(parameters * manifold.scales * (np.array(problem.z.shape) > 1))
    if problem.remove_static:
        # A target that stands exactly still has no vector left to refine.
        theta[np.abs(theta[:, 2]) < 1e-3, 2] = 0.1
    return theta

"""The one entry to every estimator: checks the request, and prepares the cube."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from testbed.cube import Cube
from testbed.cubefile import without_empty
from testbed.errors import InputError
from testbed.estimation._custom import DEFAULTS, Estimator, run_custom
from testbed.estimation._ml.estimate import Request, maximum_likelihood, steadied
from testbed.estimation._ml.fit import Fit
from testbed.estimation._ml.phase_noise import is_evident
from testbed.estimation._ml.problem import Problem, product
from testbed.estimation._weighted import reweighted, unweighted
from testbed.estimation.methods import BUILT_IN, METHODS, takes_subarray
from testbed.model.axes import parameters_of
from testbed.support.checks import check_span, did_you_mean
from testbed.support.limits import MAX_TARGETS
from testbed.target import Estimate, Target

_KEYWORDS = (*DEFAULTS, "follow_wander", "dynamic_range_db")


def estimate(
    cube: Cube,
    method: str | Estimator = "ml",
    *,
    n_targets: int | None = None,
    false_alarm: float = 1e-3,
    remove_static: bool = False,
    start: Iterable[Target] | Estimate | None = None,
    subarray: tuple[int, int, int] | None = None,
    follow_wander: bool | None = None,
    dynamic_range_db: float | None = None,
    **options: Any,
) -> Estimate:
    """The targets in `cube`, strongest first, with error bars.

    Args:
        cube: Samples of shape (antenna, subcarrier, symbol), with their grid. The built-in methods
            leave out any antenna, subcarrier or symbol that holds only zeros, and say so.
        method: One of `METHODS`, or any callable from a cube to targets or to an `Estimate`.
        n_targets: How many targets to fit. None counts them.
        false_alarm: The chance that counting reports any target in a cube of pure noise: a
            constant false-alarm rate (CFAR), whatever the noise level.
        remove_static: Ignore all that is constant in time, without biasing slow targets.
        start: Targets to start from, such as the last frame's. If there are `n_targets` of them,
            they are refined and nothing is searched.
        subarray: The smoothing window of the subspace methods, in (antennas, subcarriers, symbols).
        follow_wander: Take out the phase noise: each symbol's common phase error, as the static
            scene shows it. It does nothing where no static scene stands out. With None, the
            built-in methods do so under `remove_static` if the phase noise is plain to see.
        dynamic_range_db: What lies this far below an echo, and beside it or on its ridges in
            range and velocity, is taken as that echo's model mismatch and not reported.
        options: Passed to a subspace method or a callable. `ml` has none.

    Returns:
        The targets, the noise variance of one sample, and notes on what limits the answer.

    Raises:
        RefusalError: The method cannot answer for this cube. `ml` never refuses.
        InputError: An argument cannot be used.
    """
    _check_method(cube, method, options)
    starts = start.targets if isinstance(start, Estimate) else start
    starts = list(starts) if isinstance(starts, Iterable) else starts
    request = Request(
        _count(n_targets),
        _number("false_alarm", false_alarm, 1e-300, 0.999),
        _switch("remove_static", remove_static),
        None if follow_wander is None else _switch("follow_wander", follow_wander),
        None
        if dynamic_range_db is None
        else 10 ** (_number("dynamic_range_db", dynamic_range_db, 0, 300) / 10),
        parameters_of(cube.grid, () if starts is None else starts, "start"),
    )
    if len(request.start) > MAX_TARGETS:
        raise InputError(f"start holds {len(request.start)} targets; the limit is {MAX_TARGETS}.")
    if remove_static and cube.z.shape[2] == 1:
        raise InputError(
            "remove_static would leave nothing of a cube with one symbol. Turn it off."
        )

    if callable(method):
        if follow_wander:
            raw = Problem.of(cube)
            cube = _cube(steadied(raw, request), cube, raw)
        values = (n_targets, false_alarm, remove_static, starts, subarray)
        settings = dict(zip(DEFAULTS, values, strict=True))
        return run_custom(method, cube, settings, options, request.dynamic_range)

    if subarray is not None and not takes_subarray(method):
        warnings.warn(f"{method} has no subarray, so that setting is not used.", stacklevel=2)
    filled, notes = without_empty(cube, zeros_only=True)
    if remove_static and filled.z.shape[2] == 1:
        filled, notes = cube, ()
    answer = _weighted if filled.grid.is_weighted else _built_in
    found = answer(filled, method, request, subarray, options)
    return replace(found, notes=(*notes, *found.notes)) if notes else found


def _weighted(
    cube: Cube,
    method: str,
    request: Request,
    subarray: tuple[int, int, int] | None,
    options: dict[str, Any],
) -> Estimate:
    plain = unweighted(cube, whole=method != "ml")
    found = _built_in(plain, method, request, subarray, options)
    if method != "ml":
        note = f"{method} does not weight these samples by their power, as ml does."
        return replace(found, notes=(*found.notes, note))
    follows = request.follow_wander
    if follows is None:
        follows = request.remove_static and is_evident(Problem.of(plain))
    return reweighted(cube, found, request.remove_static, follows)


def _built_in(
    cube: Cube,
    method: str,
    request: Request,
    subarray: tuple[int, int, int] | None,
    options: dict[str, Any],
) -> Estimate:
    raw = Problem.of(cube)
    if request.follow_wander and not request.remove_static:
        raw = steadied(raw, request)
        request = replace(request, follow_wander=False)
    fit, reference = maximum_likelihood(raw, request)
    if method == "ml":
        return reference

    from testbed.estimation.subspace import estimate_subspace

    def refit(targets: list[Target]) -> Estimate:
        start = parameters_of(cube.grid, targets)
        return maximum_likelihood(raw, replace(request, n_targets=len(targets), start=start))[1]

    return estimate_subspace(
        _targets_and_noise(fit, cube),
        method,
        reference,
        refit,
        counted=request.n_targets is None,
        false_alarm=request.false_alarm,
        subarray=subarray,
        **options,
    )


def _cube(problem: Problem, cube: Cube, raw: Problem) -> Cube:
    return cube if problem is raw else Cube(problem.z * problem.scale, cube.grid)


def _targets_and_noise(fit: Fit, cube: Cube) -> Cube:
    """The cube as it would be with no static scene, phase noise or mismatch."""
    problem = fit.problem
    z = problem.z
    if len(fit) and (problem.remove_static or fit.pinned.any()):
        echoes = problem.echoes(fit.theta, fit.amplitudes * ~fit.pinned, projected=False)
        z = problem.residual(fit.theta, fit.amplitudes) + product(*echoes).reshape(z.shape)
    return cube if z is cube.z else Cube((z * problem.scale).astype(cube.z.dtype), cube.grid)


def _check_method(cube: object, method: object, options: dict[str, Any]) -> None:
    if not isinstance(cube, Cube):
        raise InputError(f"estimate takes a Cube, not a {type(cube).__name__}: use Cube(z, grid).")
    if not callable(method) and not (isinstance(method, str) and method in BUILT_IN):
        raise InputError(
            f"There is no method {method!r}.{did_you_mean(str(method).lower(), METHODS)} "
            f"Choose one of {', '.join(METHODS)}, or pass a function of a cube."
        )
    if method == "ml" and options:
        name = next(iter(options))
        raise InputError(
            f"ml has no option {name!r}.{did_you_mean(name, _KEYWORDS)} "
            f"It takes {', '.join(_KEYWORDS)}."
        )


def _count(value: object) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"n_targets is {value!r}, but must be a whole number, or None to count.")
    if not 0 <= int(value) <= MAX_TARGETS:
        raise InputError(f"n_targets is {value}, but must be from 0 to {MAX_TARGETS}.")
    return int(value)


def _number(name: str, value: object, low: float, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} is {value!r}, but must be a number.")
    check_span(name, float(value), low, high)
    return float(value)


def _switch(name: str, value: object) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} is {value!r}, but must be True or False.")
    return bool(value)

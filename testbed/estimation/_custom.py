"""Running a researcher's own estimator."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from testbed.cube import Cube
from testbed.errors import InputError
from testbed.estimation._ml.fit import Fit
from testbed.estimation._ml.mismatch import is_mismatch
from testbed.estimation._ml.problem import Problem, minus_mean
from testbed.model.axes import FIELDS
from testbed.model.manifold import manifold_of
from testbed.support.limits import MAX_TARGETS
from testbed.target import Estimate, Target

Estimator = Callable[..., Iterable[Target] | Estimate]
DEFAULTS = {
    "n_targets": None,
    "false_alarm": 1e-3,
    "remove_static": False,
    "start": None,
    "subarray": None,
}


def run_custom(
    method: Estimator,
    cube: Cube,
    settings: Mapping[str, Any],
    options: Mapping[str, Any],
    dynamic_range: float | None,
) -> Estimate:
    """Call `method` with `options`, and with those `settings` that it names as parameters."""
    name = getattr(method, "__name__", type(method).__name__)
    try:
        signature = inspect.signature(method)
    except (TypeError, ValueError):  # some compiled functions do not say
        given = dict(options)
    else:
        named = {key: value for key, value in settings.items() if key in signature.parameters}
        given = {**_changes(named, signature), **options}
        for key in ("start", "subarray"):
            if settings[key] is not None and key not in given:
                warnings.warn(f"{name} has no parameter {key}, so it is not used.", stacklevel=3)
        try:
            signature.bind(cube, **given)
        except TypeError as error:
            raise InputError(f"The method {name} cannot be called with a cube: {error}.") from None
    if settings["remove_static"] and "remove_static" not in given:
        cube = Cube(minus_mean(cube.z), cube.grid)

    answer = method(Cube(cube.z.copy(), cube.grid), **given)  # which it may work on in place
    targets = checked_targets(
        f"method {name}", answer.targets if isinstance(answer, Estimate) else answer
    )
    manifold = manifold_of(cube.grid)
    places = np.array([[getattr(t, field) for field in FIELDS] for t in targets])
    sizes = np.nan_to_num([abs(target.amplitude) for target in targets])
    places = np.nan_to_num(places.reshape(-1, 3), posinf=0, neginf=0)
    places[:, 0] = np.sin(np.radians(places[:, 0]))
    theta = places * manifold.scales * (np.array(cube.z.shape) > 1)
    problem = Problem.of(cube)
    if settings["remove_static"]:
        problem = problem.without_static(minus_mean(problem.z), None)
    few = len(targets) <= MAX_TARGETS
    noise = Fit.at(problem, theta).noise_variance if few and problem.energy else math.nan
    order = np.argsort(-sizes, kind="stable")
    if dynamic_range is not None and few and noise > 0:
        snrs = (sizes / problem.scale) ** 2 * cube.z.size / noise
        order = order[~is_mismatch(manifold, theta, snrs, snrs, dynamic_range)[order]]
    kept = [targets[at] for at in order[: settings["n_targets"]]]
    if isinstance(answer, Estimate):
        return replace(answer, targets=kept)
    return Estimate(kept, noise * problem.scale * problem.scale)


def _changes(settings: Mapping[str, Any], signature: inspect.Signature) -> dict[str, Any]:
    """A setting that the caller left unset does not override the method's own default."""
    changed = {key: value for key, value in settings.items() if value is not DEFAULTS[key]}
    if changed.get("false_alarm") == DEFAULTS["false_alarm"]:
        del changed["false_alarm"]
    required = (key for key in settings if signature.parameters[key].default is signature.empty)
    return {**{key: settings[key] for key in required}, **changed}


def checked_targets(name: str, answer: object) -> list[Target]:
    """What a user's function returned. `name` is such as "method peak"."""
    found = list(answer) if isinstance(answer, Iterable) else [answer]
    targets = [each for each in found if isinstance(each, Target)]
    if len(targets) < len(found):
        stranger = next(each for each in found if not isinstance(each, Target))
        raise InputError(
            f"The {name} gave a {type(stranger).__name__}. It must return a list of "
            "testbed.Target, which may be empty, or a testbed.Estimate."
        )
    return [_plain(name, target) for target in targets]


def _plain(name: str, target: Target) -> Target:
    """The same target in Python's own numbers, which everything after can print and store."""
    values: dict[str, Any] = {}
    for field in fields(Target):
        value = getattr(target, field.name)
        if field.name in ("covariance", "id") or type(value) is float:
            continue
        array, amplitude = np.asarray(value), field.name == "amplitude"
        if array.size != 1 or array.dtype.kind not in ("iufc" if amplitude else "iuf"):
            raise InputError(
                f"The {name} gave a Target whose {field.name} is {value!r}. "
                "Its values must be numbers, with NaN for one that is unknown."
            )
        values[field.name] = (complex if amplitude else float)(array.item())
    return replace(target, **values)

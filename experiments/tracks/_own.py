"""Running a researcher's own tracker."""

from __future__ import annotations

import copy
import inspect
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from experiments._config.methods import method_name
from experiments.experiment import Experiment
from testbed import Flag, InputError
from testbed.objects import OBJECT_FIELDS, Detections, TrackedObject

# A class with `follow`, an instance of one, a function that makes one, or `follow` itself.
OwnTracker = Any
Follow = Callable[[float, Detections, tuple[Flag, ...]], tuple[TrackedObject, ...]]


def started(tracker: OwnTracker, experiment: Experiment) -> Follow:
    """The `follow` of a new tracker, so that no run inherits another's tracks."""
    name = method_name(tracker)
    if hasattr(tracker, "follow") and not isinstance(tracker, type):
        made = copy.deepcopy(tracker)
    elif _takes(tracker, experiment=experiment) and "experiment" in _parameters(tracker):
        made = tracker(experiment=experiment)
    elif _takes(tracker):
        made = tracker()
    else:
        made = None if isinstance(tracker, type) else copy.deepcopy(tracker)
    follow: Any = getattr(made, "follow", made)
    if not (_takes(follow, 2) or _takes(follow, 3)):
        raise InputError(
            f"The tracker {name} must be a class with a method follow(time_s, detections), made "
            "with no argument or with `experiment`; or a function of (time_s, detections)."
        )
    wants_flags = "flags" in _parameters(follow) or not _takes(follow, 2)

    def checked(
        time_s: float, detections: Detections, flags: tuple[Flag, ...]
    ) -> tuple[TrackedObject, ...]:
        answer = follow(time_s, detections, *[flags] * wants_flags)
        found = list(answer) if isinstance(answer, Iterable) else [answer]
        objects = tuple(_completed(name, each) for each in found)
        if len({each.id for each in objects}) < len(objects):
            raise InputError(f"The tracker {name} gave two objects one id at {time_s:.3f} s.")
        return objects

    return checked


def _parameters(function: Any) -> Iterable[str]:
    return inspect.signature(function).parameters


def _takes(function: Any, count: int = 0, **named: object) -> bool:
    try:
        inspect.signature(function).bind(*range(count), **named)
    except (TypeError, ValueError):
        return False
    return True


def _completed(name: str, found: object) -> TrackedObject:
    """In Python's own numbers, and with what follows from its place and velocity filled in."""
    if not isinstance(found, TrackedObject):
        raise InputError(
            f"The tracker {name} gave a {type(found).__name__}. It must return a list of "
            "testbed.objects.TrackedObject, which may be empty."
        )
    if not isinstance(found.id, Integral):
        raise InputError(f"The tracker {name} gave the id {found.id!r}. Use whole numbers.")
    try:
        own = {key: float(np.asarray(getattr(found, key)).item()) for key in OBJECT_FIELDS}
    except (TypeError, ValueError):
        raise InputError(
            f"The tracker {name} gave {found}. Its values must be numbers, with NaN for one that "
            "is unknown."
        ) from None
    x_m, y_m, covariance = own["x_m"], own["y_m"], found.covariance
    if covariance is not None:
        covariance = np.asarray(covariance, float)
        if covariance.shape != (2, 2):
            raise InputError(
                f"The tracker {name} gave a covariance of shape {covariance.shape}. "
                "It must be that of (x, y), of shape (2, 2)."
            )
    elif math.isfinite(own["x_std_m"] + own["y_std_m"]):
        covariance = np.diag([own["x_std_m"] ** 2, own["y_std_m"] ** 2])
    range_m = math.hypot(x_m, y_m)
    derived = {
        "range_m": range_m,
        "azimuth_deg": math.degrees(math.atan2(x_m, y_m)),
        "velocity_mps": -(x_m * own["vx_mps"] + y_m * own["vy_mps"]) / (range_m or math.nan),
    }
    if covariance is not None:
        derived["x_std_m"], derived["y_std_m"] = map(math.sqrt, covariance.diagonal())
    values: dict[str, Any] = own | {k: v for k, v in derived.items() if math.isnan(own[k])}
    return replace(found, id=int(found.id), covariance=covariance, **values)

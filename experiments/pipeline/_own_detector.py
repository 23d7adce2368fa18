"""Running a researcher's own detector."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

from testbed import Cube, estimate
from testbed.objects import Detections, detect


def detect_with(
    detector: Callable[..., Any], cube: Cube, *, false_alarm: float, remove_static: bool
) -> Detections:
    """Its targets, with all else that `detect` hands on to later frames."""

    @wraps(detector)
    def targets_of(*arguments: Any, **settings: Any) -> Any:
        answer = detector(*arguments, **settings)
        return answer.targets if isinstance(answer, Detections) else answer

    ours = detect(cube, false_alarm=false_alarm, remove_static=remove_static)
    found = estimate(cube, targets_of, false_alarm=false_alarm, remove_static=remove_static)
    return replace(ours, targets=found.targets)

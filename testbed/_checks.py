"""Checks on settings, with messages that name the key."""

import math
from collections.abc import Collection

from testbed.errors import InputError


def check_span(name: str, value: float | None, low: float, high: float = math.inf) -> None:
    """Refuse NaN, infinity, and a value outside `low` to `high`. None stands for "not set"."""
    if value is None or (math.isfinite(value) and low <= value <= high):
        return
    if high < math.inf:
        wanted = f"from {low:g} to {high:g}"
    else:
        wanted = f"at least {low:g}" if low > -math.inf else "a finite number"
    raise InputError(f"{name} is {value:g}, but must be {wanted}.")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        listed = ", ".join(str(choice) for choice in choices)
        raise InputError(f"{name} is {value!r}, but must be one of {listed}.")

"""Checks on settings, with messages that name the key."""

import math
import re
import sys
import unicodedata
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral

from testbed.errors import InputError

_CLOSE = 0.75  # of difflib's ratio: one slip in four letters


class ChoiceError(InputError):
    """The key `name` is not one of its choices. `meant` is the one that it spells otherwise."""

    name: str = ""
    meant: str | None = None


def check_span(name: str, value: float | None, low: float, high: float = math.inf) -> None:
    """Refuse NaN, infinity, and a value outside `low` to `high`. None stands for "not set"."""
    if isinstance(value, str):
        raise InputError(f"{name} is {value!r:.60}, but must be a number.")
    if value is None or (-math.inf < value < math.inf and low <= value <= high):
        return
    if high < math.inf:
        wanted = f"from {_shown(low)} to {_shown(high)}"
    else:
        wanted = f"at least {_shown(low)}" if low > -math.inf else "a finite number"
    raise InputError(f"{name} is {_shown(value)}, but must be {wanted}.")


def check_count(name: str, value: int | None, low: int, high: float = math.inf) -> None:
    """As `check_span`, for a whole number that a machine word can hold."""
    check_span(name, value, low, high)
    if value is not None and not isinstance(value, Integral):
        raise InputError(f"{name} is {value!r:.60}, but must be a whole number.")
    check_span(name, value, low, min(high, sys.maxsize))


def _shown(value: float) -> str:
    return f"{value:,}"[:60] if isinstance(value, int) and abs(value) >= 10**6 else f"{value:g}"


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        listed = ", ".join(str(choice) for choice in choices)
        error = ChoiceError(f"{name} is {value!r}, but must be one of {listed}.")
        error.name, error.meant = name, spelt_as(value, choices)
        raise error


def spelt_as(text: object, choices: Iterable[object]) -> str | None:
    """The choice that differs from `text` only in case, hyphens and spaces, such as "16-QAM"."""

    def letters(word: str) -> str:
        return re.sub(r"[-_\s]", "", unicodedata.normalize("NFKC", word).lower())

    words = (each for each in choices if isinstance(each, str) and isinstance(text, str))
    return next((word for word in words if letters(word) == letters(str(text))), None)


def close_match(word: str, known: Iterable[str]) -> str | None:
    """The name that `word` misspells, or leaves the unit off. A far-fetched guess would mislead."""
    typed, names = word[:80].lower(), {name.lower(): name for name in known}
    without_unit = [name for name in names if name.rpartition("_")[0] == typed]
    near = [typed] * (typed in names) or without_unit or get_close_matches(typed, names, 1, _CLOSE)
    return names[near[0]] if near else None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence to add to a refusal, or nothing."""
    return f" Did you mean {near}?" if (near := close_match(word, known)) else ""

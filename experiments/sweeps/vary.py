"""The keys that a sweep varies, and every combination of their values."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

from experiments._config.schema import to_table
from experiments.sweeps._identity import digest
from testbed import InputError
from testbed.support.text import parse_toml
from testbed.support.units import read_quantity

MAX_POINTS = 10_000  # chosen: each is planned in memory before the first trial
_RANGE_KEYS = ("from", "to", "step")
_TOO_MANY = f"past the limit of {MAX_POINTS:,} points. Vary fewer values."


def flatten(vary: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Dotted keys, whether or not TOML's quotes kept them in one piece."""
    flat: dict[str, Any] = {}
    for key, values in vary.items():
        if isinstance(values, Mapping) and values and not set(values) & set(_RANGE_KEYS):
            flat |= flatten(values, f"{prefix}{key}.")
        else:
            flat[re.sub(r"\[(\d+|\*)\]", r".\1", f"{prefix}{key}".strip())] = values
    return flat


def parse_options(texts: Iterable[str]) -> dict[str, Any]:
    """Each `KEY=A,B,C` from the command line, where text needs no quotes."""
    pairs = [_option(text) for text in texts]
    _check_once([key for key, _ in pairs])
    return dict(pairs)


def _check_once(keys: list[str]) -> None:
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"{repeated[0]} is varied twice. Keep one.")


def _option(text: str) -> tuple[str, Any]:
    key, equals, values = (part.strip() for part in text.partition("="))
    if not (key and equals and values):
        raise InputError(f"--vary is {text!r}, but must be like snr_db=-30,-20,-10.")
    if re.fullmatch(r"[-+\d.e]+(:[-+\d.e]+)+", values):  # MATLAB and Python disagree on its order
        raise InputError(
            f'--vary is {text!r}. Write a range as "{key}={{from = 0, to = 10, step = 2}}".'
        )
    with suppress(InputError):
        listed = parse_toml(f"values = [{values}]", "--vary")["values"]
        is_range = len(listed) == 1 and isinstance(listed[0], dict) and "from" in listed[0]
        return key, listed[0] if is_range else listed
    return key, [_word(word.strip()) for word in values.split(",")]


def _word(word: str) -> Any:
    try:
        return parse_toml(f"value = {word}", "--vary")["value"]
    except InputError:
        return word


def combinations(vary: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """One value for each key, the first key changing fastest. Keys in `"a, b"` move together."""
    axes = [_axis(key, values) for key, values in vary.items()]
    _check_once([key for axis in axes for key in axis[0]])
    if (count := math.prod(map(len, axes))) > MAX_POINTS:
        raise InputError(f"{count:,} combinations are {_TOO_MANY}")
    for steps in itertools.product(*reversed(axes)):
        yield {key: value for step in reversed(steps) for key, value in step.items()}


def label(key: str, value: Any) -> Any:
    """The value as tables show it: a number in its key's own unit, if it is one."""
    if key == "waveform.grid":
        return Path(value).name if isinstance(value, str) else str(value)
    if isinstance(value, str) and key not in ("note", "calibration"):
        with suppress(InputError):
            return read_quantity(key.rpartition(".")[2], value)
    return value


def _axis(joined: str, values: Any) -> list[dict[str, Any]]:
    keys = [key.strip() for key in joined.split(",")]
    if isinstance(values, Mapping):
        values = _steps(joined, values)
    if isinstance(values, str | bytes | set) or not isinstance(values, Iterable):
        raise InputError(f"{joined} needs a list of values to try, not {values!r:.60}.")
    name = "grid" if joined == "waveform.grid" else ""  # whose arrays stay whole
    values = [to_table(value, name) for value in itertools.islice(values, MAX_POINTS + 1)]
    if not values:
        raise InputError(f"{joined} has no values to try. Give some, or do not vary it.")
    if len(values) > MAX_POINTS:
        raise InputError(f"The values of {joined} are {_TOO_MANY}")
    steps = []
    for value in values:
        if len(keys) > 1 and not (isinstance(value, list) and len(value) == len(keys)):
            raise InputError(
                f"{joined} move together, so each entry must be a list of {len(keys)} values, "
                f"not {value!r:.60}."
            )
        steps.append(dict(zip(keys, value if len(keys) > 1 else [value], strict=True)))
    if len({digest([label(*item) for item in step.items()]) for step in steps}) < len(steps):
        raise InputError(f"{joined} lists a value twice. Keep one.")
    return steps


def _steps(key: str, span: Mapping[str, Any]) -> list[float]:
    if set(span) != set(_RANGE_KEYS):
        raise InputError(f"{key} needs a list, or all of {{from = 0, to = 10, step = 2}}.")
    numbers = [label(key, span[name]) for name in _RANGE_KEYS]
    if not all(type(n) in (int, float) and abs(n) < 1e300 for n in numbers):
        raise InputError(f"{key} needs finite numbers for from, to and step.")
    start, end, step = (Decimal(repr(number)) for number in numbers)  # so 0.1 steps reach 0.3
    if not step or (end - start) / step < 0:
        raise InputError(f"{key} never gets from {start} to {end} in steps of {step}.")
    if (end - start) / step >= MAX_POINTS:
        raise InputError(f"The values of {key} are {_TOO_MANY}")
    kind = int if all(isinstance(number, int) for number in numbers) else float
    return [kind(start + n * step) for n in range(int((end - start) / step) + 1)]

"""Between plain tables and trees of dataclasses, which are their own schema.

A field's annotation gives its type, the end of its name gives its unit, and the class's
`__post_init__` gives its span. A new field therefore needs nothing here.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import TypeAdapter, ValidationError

from testbed import InputError
from testbed.support.checks import ChoiceError, close_match
from testbed.support.units import check_usual, read_quantity, write_quantity
from testbed.waveform import ResourceGrid

T = TypeVar("T")

_UNSET = "none"  # TOML has no null
_WANTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}
_MAX_ENTRIES = 4096
_MAX_BITS = 128  # as wide as NumPy's seeds
# What other tools call a key, where the nearest spelling would be the wrong key.
_OTHER_NAMES = {
    **dict.fromkeys(("tx_gain", "tx_power", "tx_hardwaregain"), "radio.tx_attenuation_db"),
    **dict.fromkeys(("antennas", "num_channels", "channels"), "radio.rx_channels"),
    **dict.fromkeys(("center_freq", "centre_freq", "rx_lo_hz"), "radio.carrier_hz"),
    **dict.fromkeys(("uri", "args"), "radio.address"),
    "scs": "waveform.subcarrier_spacing_hz",
    "targets": "scene.targets",
}


def from_table(cls: type[T], table: object) -> T:
    """Build `cls`, or raise an InputError that starts with the dotted key at fault."""
    built: T = _Reader(cls).table(cls, table, "")
    return built


def to_table(value: Any, key: str = "") -> Any:
    """Dictionaries, lists and scalars with every field spelt out, which `from_table` undoes."""
    if is_dataclass(value):
        return {f.name: to_table(getattr(value, f.name), f.name) for f in fields(value)}
    if isinstance(value, Mapping):
        return {name: to_table(entry, str(name)) for name, entry in value.items()}
    if key == "grid" and isinstance(value, np.ndarray):
        return ResourceGrid(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, tuple | list | range):
        return [to_table(entry, key) for entry in value]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return write_quantity(key, value)
    return _UNSET if value is None else value


def known_keys(cls: type, prefix: str = "") -> Iterator[str]:
    """Every dotted key under `cls`, tables too, without list indices."""
    for name, hint in _hints(cls).items():
        yield prefix + name
        for inner in (hint, *get_args(hint)):
            if isinstance(inner, type) and is_dataclass(inner):
                yield from known_keys(inner, f"{prefix}{name}.")


def unknown_key(root: type, table: str, name: str) -> InputError:
    """Suggest a key that is spelt nearly so: one of this table, or else of another."""
    home, typed = re.sub(r"\[\d+\]", "", table), name[:60].lower()
    refusal, keys = f"{_join(table, name[:60])} is not a known key.", list(known_keys(root))
    split = [key.rpartition(".")[::2] for key in keys]
    own = {known: _join(place, known) for place, known in split if place == home}
    anywhere = {known: _join(place, known) for place, known in reversed(split)} | own
    meant = next((key for start, key in _OTHER_NAMES.items() if typed.startswith(start)), "")
    if meant not in keys or (typed == "targets" and home):
        if (near := close_match(typed, own) or close_match(typed, anywhere)) is None:
            return InputError(f"{refusal} Those here are {', '.join(own)}.")
        meant = anywhere[near]
    place, _, nearest = meant.rpartition(".")
    if place == home:
        hint = f"Did you mean {nearest}?"
    elif place:
        hint = f"Did you mean {place}.{nearest}? It belongs in the {place} table."
    else:
        hint = f"Did you mean {nearest}? It belongs at the top level, outside any table."
    return InputError(f"{refusal} {hint}")


class _Reader:
    def __init__(self, root: type) -> None:
        self._root = root

    def table(self, cls: Any, given: object, key: str) -> Any:
        if not isinstance(given, Mapping):
            hint = f" Write [{key}], in single brackets, above its keys." if "[" not in key else ""
            raise InputError(f"{key or 'The file'} must be a table, not {given!r:.60}.{hint}")
        hints = _hints(cls)
        for name in given:
            if name not in hints:
                raise unknown_key(self._root, key, str(name))
        for field in fields(cls):
            if field.default is field.default_factory is MISSING and field.name not in given:
                raise InputError(f"{_join(key, field.name)} is missing, and has no default.")
        values = {name: self.value(hints[name], v, _join(key, name)) for name, v in given.items()}
        try:
            return _construct(cls, values)
        except InputError as error:
            joint = "." if str(error).startswith(tuple(hints)) else ": "  # "radio.carrier_hz is"
            raise InputError(f"{key}{joint}{error}" if key else str(error)) from None

    def value(self, hint: Any, given: Any, key: str) -> Any:
        if get_origin(hint) in (Union, UnionType) and NoneType in get_args(hint):
            if given is None or (isinstance(given, str) and given.lower() == _UNSET):
                return None
            others = [option for option in get_args(hint) if option is not NoneType]
            hint = others[0] if len(others) == 1 else hint
        if hint is ResourceGrid:  # an array or a file, which `Waveform` reads
            return given
        if is_dataclass(hint):
            return self.table(hint, given, key)
        if get_origin(hint) is tuple:
            return self.entries(get_args(hint), given, key)
        return _scalar(hint, given, key)

    def entries(self, hints: tuple[Any, ...], given: Any, key: str) -> tuple[Any, ...]:
        if not isinstance(given, list | tuple):
            if is_dataclass(hints[0]):
                raise InputError(f"{key} is a list: write [[{key}]] above each of its entries.")
            raise InputError(f"{key} is {given!r:.60}, but must be a list in [square brackets].")
        if len(given) > _MAX_ENTRIES:
            raise InputError(f"{key} has {len(given):,} entries, which is past its limit.")
        if hints[-1] is Ellipsis:
            hints = hints[:1] * len(given)
        if len(given) != len(hints):
            raise InputError(f"{key} has {len(given)} entries, but needs {len(hints)}.")
        return tuple(self.value(hints[i], entry, f"{key}[{i}]") for i, entry in enumerate(given))


def _scalar(hint: Any, given: Any, key: str) -> Any:
    if isinstance(given, int) and given.bit_length() > _MAX_BITS:
        raise InputError(f"{key} is too large.")
    refusal = InputError(f"{key} is {given!r:.60}, but must be {_WANTED.get(hint, hint)}.")
    if hint in (int, float):
        if isinstance(given, bool):
            raise refusal
        if isinstance(given, str) and hint is float:
            given = read_quantity(key, given)
        elif isinstance(given, int | float):
            check_usual(key, given)
    try:
        value = _adapter(hint).validate_python(given)
    except ValidationError:
        raise refusal from None
    if isinstance(value, int) and value.bit_length() > _MAX_BITS:
        raise InputError(f"{key} is too large.")
    return value


def _construct(cls: Any, values: dict[str, Any]) -> Any:
    """Call `cls`. A choice that it refuses in one spelling, such as "16-QAM", gets its own."""
    try:
        return cls(**values)
    except ChoiceError as error:
        if error.meant is None or values.get(error.name, error.meant) == error.meant:
            raise
        return _construct(cls, values | {error.name: error.meant})


def _join(table: str, name: str) -> str:
    return f"{table}.{name}" if table else name


@cache
def _hints(cls: Any) -> dict[str, Any]:
    hints = get_type_hints(cls)
    return {field.name: hints[field.name] for field in fields(cls)}


@cache
def _adapter(hint: Any) -> TypeAdapter[Any]:
    return TypeAdapter(hint)

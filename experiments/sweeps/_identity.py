"""Digests that tell one study from another, so that only the same one is resumed."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import json
import sys
import types
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from experiments._parallel.pool import OUR_PACKAGES
from testbed.waveform import ResourceGrid

_MAX_DEPTH = 24  # chosen: far deeper than any experiment, and well within Python's stack
_LIBRARY_FOLDERS = ("site-packages", "dist-packages")


def digest(value: Any) -> str:
    """The same in every process for equal data, and for a user's code until it is edited."""
    return hashlib.sha256(json.dumps(_plain(value, ())).encode()).hexdigest()[:16]


def _plain(value: Any, within: tuple[int, ...]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    elif hasattr(type(value), "__array__"):  # such as a resource grid
        value = np.asarray(value)
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, int):
        return f"{value}"
    if isinstance(value, float | complex):
        # Libraries differ in the last bits of a power or a sine.
        return f"{value.real:.12g}" + (f"{value.imag:+.12g}j" if value.imag else "")
    if isinstance(value, ResourceGrid):
        return value.digest
    if isinstance(value, bytes | PurePath | range):
        return repr(value)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return [value.shape, hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()]
    if id(value) in within or len(within) > _MAX_DEPTH:
        return "..."
    within = (*within, id(value))
    if isinstance(value, Mapping | set | frozenset):
        items = value.items() if isinstance(value, Mapping) else value
        return sorted(json.dumps(_plain(item, within)) for item in items)
    parts = value if isinstance(value, list | tuple) else _parts(value)
    return [_plain(part, within) for part in parts]


def _parts(value: Any) -> list[Any]:
    if isinstance(value, functools.partial | functools.partialmethod):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, types.ModuleType):
        file = getattr(value, "__file__", None)
        return [Path(file).read_bytes() if file and _is_users(value.__name__) else value.__name__]
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, type):
        if not _is_users(value.__module__):
            return [value.__qualname__]
        members = {name: each for name, each in vars(value).items() if _is_code(name, each)}
        return [value.__qualname__, value.__bases__, members]
    if dataclasses.is_dataclass(value):
        return [type(value), {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}]
    state = object.__getstate__(value) if _is_users(type(value).__module__) else None
    return [type(value), state, getattr(value, "__wrapped__", None)]


def _is_code(name: str, member: Any) -> bool:
    """False for what Python adds to a class, and for a private list or dictionary: a cache."""
    if name.startswith("__"):
        return isinstance(member, types.FunctionType)
    return not (name.startswith("_") and isinstance(member, list | dict))


def _function_parts(function: types.FunctionType) -> list[Any]:
    if not _is_users(function.__module__):
        return [function.__module__, function.__qualname__, getattr(function, "__wrapped__", None)]
    used = {n: function.__globals__[n] for n in _names(function.__code__) & {*function.__globals__}}
    cells = [_contents(cell) for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, used]


def _contents(cell: types.CellType) -> Any:
    with suppress(ValueError):  # a variable that is not yet set
        return cell.cell_contents
    return None


def _names(code: types.CodeType) -> set[str]:
    inner = [_names(c) for c in code.co_consts if isinstance(c, types.CodeType)]
    return set(code.co_names).union(*inner)


def _is_users(module_name: str | None) -> bool:
    """Whether a module is the user's own work, which may change from one run to the next."""
    top = (module_name or "__main__").partition(".")[0]
    if top in OUR_PACKAGES or top in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(top), "__file__", None)
    return top == "__main__" or not set(Path(file or "").parts) & set(_LIBRARY_FOLDERS)

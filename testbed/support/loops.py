"""Decorators for compiled loops. Importing this loads Numba, which takes half a second."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from testbed.support._loop_cache import keep_on_disk

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Notice(event.Listener):
    """Logs the first of our loops that is not found on the disk, since compiling takes seconds."""

    is_given = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("testbed.") and not self.is_given:
            self.is_given = True
            logging.getLogger(__name__).info("Compiling loops for this processor. They are kept.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())  # type: ignore[no-untyped-call]


def loop(function: _Function) -> _Function:
    """Compile on first use, keep the result on the disk, and run without the interpreter's lock."""
    return _kept(function)


def fast_loop(function: _Function) -> _Function:
    """A `loop` whose sums may be reordered, so that they vectorise. NaN keeps its meaning."""
    return _kept(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def finite_loop(function: _Function) -> _Function:
    """A `fast_loop` that never meets NaN or infinity, so that comparisons vectorise too."""
    return _kept(function, fastmath=True)


def _kept(function: _Function, **options: Any) -> _Function:
    compiled = numba.njit(**_OPTIONS, **options)(function)
    keep_on_disk(compiled)
    return cast(_Function, compiled)


def step(function: _Function) -> _Function:
    """A part of a loop. It is inlined, since a call would count references to each array."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))

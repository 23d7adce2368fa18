"""Numba's cache of compiled code, made safe: whatever is wrong with it only costs a compilation."""

from __future__ import annotations

import getpass
import os
import pickle
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

_numba: Any = caching  # it has no annotations


class _InTemporaryFolder(_numba._SourceFileBackedLocatorMixin, _numba._CacheLocator):  # type: ignore[misc]
    """The last resort, where neither the installation nor the home folder can be written."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file, self._lineno = file, function.__code__.co_firstlineno
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        self._root = Path(tempfile.gettempdir(), f"isac-loops-{user}")

    def get_cache_path(self) -> str:
        return str(self._root / self.get_suitable_cache_subpath(self._py_file))

    def ensure_cache_path(self) -> None:
        self._root.mkdir(mode=0o700, exist_ok=True)
        status = self._root.lstat()
        # What is loaded from here is run, so nobody else may have been able to write it.
        if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077):
            raise PermissionError(self._root)
        super().ensure_cache_path()


class _WithChecksum(_numba.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (*_numba.CompileResultCacheImpl._locator_classes, _InTemporaryFolder)

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        data = serialize.dumps(super().reduce(compiled))  # type: ignore[no-untyped-call]
        return zlib.crc32(data), data

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        checksum, data = stored
        if zlib.crc32(data) != checksum:
            raise ValueError("The compiled code is damaged.")
        return super().rebuild(context, pickle.loads(data))


class _Cache(_numba.FunctionCache):  # type: ignore[misc]
    _impl_class = _WithChecksum

    def load_overload(self, types: Any, context: Any) -> Any:
        try:
            found = super().load_overload(types, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that save at once can file one's code under the other's types.
        return found if found is not None and found.signature.args == tuple(types) else None

    def save_overload(self, types: Any, compiled: Any) -> None:
        with suppress(Exception):  # a full disk, or an index that is damaged and cannot be reset
            super().save_overload(types, compiled)


def keep_on_disk(dispatcher: Any) -> None:
    """As `cache=True`. Where no folder can be written, each process compiles for itself."""
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _Cache(dispatcher.py_func)

"""A researcher's own resource grid: what each subcarrier of each OFDM symbol carries."""

from __future__ import annotations

import base64
import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from testbed.errors import InputError
from testbed.support.arrays import ComplexArray
from testbed.support.files import PathLike
from testbed.support.limits import MAX_FRAME_SAMPLES

INLINE = "base64:"  # begins a grid that is written out in an experiment file


class ResourceGrid:
    """Read-only values of shape (subcarrier, OFDM symbol). `np.asarray` gives them.

    Grids with the same values are equal, wherever they came from.

    Args:
        given: The values, at any scale, or a `.npy` file of them. A vector is one OFDM symbol.
    """

    def __init__(self, given: ArrayLike | PathLike | ResourceGrid) -> None:
        self.path: Path | None = None
        if isinstance(given, str) and given.startswith(INLINE):
            given = _decoded(given)
        elif isinstance(given, str | os.PathLike):
            self.path = Path(given).expanduser().absolute()
            given = _loaded(self.path)
        self.values = _checked(given, f"grid {self.path}" if self.path else "grid")
        self.digest = hashlib.sha256(repr(self.shape).encode() + self.values.tobytes()).hexdigest()

    @property
    def shape(self) -> tuple[int, ...]:
        """How many subcarriers and OFDM symbols it has."""
        return self.values.shape

    def inline(self) -> str:
        """As text for an equal grid: its rows, and its values as little-endian complex128."""
        data = base64.b64encode(self.values.astype("<c16").tobytes()).decode()
        return f"{INLINE}{self.shape[0]}:{data}"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> ComplexArray:
        return np.array(self.values, dtype)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ResourceGrid) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<{self.shape[0]} x {self.shape[1]} grid {self.digest[:6]}>"


def _decoded(text: str) -> ComplexArray:
    rows, _, data = text.removeprefix(INLINE).partition(":")
    try:
        return np.frombuffer(base64.b64decode(data), "<c16").reshape(int(rows), -1)
    except ValueError:
        raise InputError("grid is written out in base64, but is cut short or changed.") from None


def _loaded(path: Path) -> ComplexArray:
    try:
        values: ComplexArray = np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise InputError(f"grid {path} cannot be read: {error.strerror}.") from None
    except (ValueError, OverflowError):
        raise InputError(
            f"grid {path} is not a whole .npy file of numbers. Write it with numpy.save."
        ) from None
    return values


def _checked(given: object, name: str) -> ComplexArray:
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None
    if values.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {values.dtype}.")
    if values.ndim not in (1, 2) or not 0 < values.size <= MAX_FRAME_SAMPLES:
        raise InputError(f"{name} has shape {values.shape}, but must be (subcarrier, OFDM symbol).")
    checked = np.array(values.reshape(len(values), -1), complex, order="C")
    if not np.isfinite(checked).all():
        raise InputError(f"{name} holds NaN or infinity. Write 0 where nothing is sent.")
    if not checked.any():
        raise InputError(f"{name} holds only zeros, so nothing would be sent.")
    checked.flags.writeable = False
    return checked

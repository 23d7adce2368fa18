"""What the readers of each container have in common."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError


@dataclass(frozen=True)
class Variable:
    """An array whose shape is known before any memory is spent on it.

    `is_order_known` is False where the file does not say whether its axes are stored in reverse.
    """

    shape: tuple[int, ...]
    load: Callable[[], NDArray[Any]]
    is_order_known: bool = True


# Each name in a file, with the way to look at it. Those that a cube does not need stay untouched.
Contents = dict[str, Callable[[], Variable]]


def not_numbers(name: str, kind: str) -> InputError:
    return InputError(f"{name} is {kind}, but must be a plain array of numbers.")


def join(real: NDArray[Any], imag: NDArray[Any], precision: np.dtype[Any]) -> NDArray[Any]:
    z = np.empty(real.shape, np.result_type(precision, np.complex64))
    z.real, z.imag = real, imag
    return z

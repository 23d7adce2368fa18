"""Names for the array types in signatures, and code that runs on either library."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Precision follows the input, so the element types are left open.
ComplexArray = NDArray[Any]
RealArray = NDArray[Any]
IntArray = NDArray[Any]
Seed = int | np.random.Generator | np.random.SeedSequence | None
Array = Any  # NumPy's, or PyTorch's while the tracker's model is being fitted


def namespace(array: Array) -> Any:
    """The library that an array belongs to, so that one function serves both."""
    return sys.modules[type(array).__module__.partition(".")[0]]


def like(array: Array, values: Any) -> Array:
    """Constants, in the library and the precision of `array`."""
    return namespace(array).asarray(values, dtype=array.dtype)

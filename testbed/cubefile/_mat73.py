"""MATLAB v7.3, which is HDF5 with each array's axes in reverse order."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from testbed.cubefile._variable import Contents, Variable, join, not_numbers
from testbed.errors import InputError
from testbed.support.limits import MAX_CUBE_SAMPLES

_LOGICAL = 1


@contextmanager
def open_mat73(file: BinaryIO) -> Iterator[Contents]:
    with h5py.File(file, "r") as root:
        yield {str(name): partial(_inspect, root, name) for name in root}


def _inspect(root: Any, name: str) -> Variable:
    elsewhere = InputError(f"{name} points to data elsewhere. Save its values in the file itself.")
    if not isinstance(root.get(name, getlink=True), h5py.HardLink):
        raise elsewhere
    dataset = root[name]
    if not isinstance(dataset, h5py.Dataset):
        raise not_numbers(name, "a struct or a sparse matrix")
    if dataset.external or dataset.is_virtual:
        raise elsewhere
    if dataset.shape is None or "MATLAB_empty" in dataset.attrs:
        raise InputError(f"{name} is empty.")
    dtype = dataset.dtype
    parts = [dtype["real"], dtype["imag"]] if dtype.names == ("real", "imag") else [dtype]
    if dataset.attrs.get("MATLAB_int_decode", _LOGICAL) != _LOGICAL:
        raise not_numbers(name, "text")
    if any(part.kind not in "biufc" for part in parts) or dtype.itemsize > 32:
        raise not_numbers(name, "a cell array, text or an object")
    if math.prod(dataset.chunks or ()) > MAX_CUBE_SAMPLES:
        raise InputError(f"{name} has chunks past the limit of {MAX_CUBE_SAMPLES:,} samples.")

    def load() -> NDArray[Any]:
        values = np.asarray(dataset[()])
        return (join(values["real"], values["imag"], parts[0]) if dtype.names else values).T

    is_matlabs = bool(root.userblock_size or dtype.names or "MATLAB_class" in dataset.attrs)
    return Variable(dataset.shape[::-1], load, is_order_known=is_matlabs)

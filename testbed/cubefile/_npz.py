"""NumPy's `.npz`, with each array's header checked before its values are read."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO
from zipfile import ZipFile, ZipInfo

from numpy.lib import format as npy
from numpy.typing import NDArray

from testbed.cubefile._variable import Contents, Variable, not_numbers
from testbed.errors import InputError
from testbed.grid import check_cube_size

_MAX_HEADER_BYTES = 10_000  # NumPy's own limit, which it applies only after reading the header


@contextmanager
def open_npz(file: BinaryIO) -> Iterator[Contents]:
    with ZipFile(file) as archive:
        yield {
            member.filename.removesuffix(".npy"): partial(_inspect, archive, member)
            for member in archive.infolist()
        }


def _inspect(archive: ZipFile, member: ZipInfo) -> Variable:
    name = member.filename.removesuffix(".npy")
    with archive.open(member) as stream:
        short = npy.read_magic(stream) == (1, 0)
        if int.from_bytes(stream.read(2 if short else 4), "little") > _MAX_HEADER_BYTES:
            raise ValueError(f"the header of {name} is too long")
        stream.seek(npy.MAGIC_LEN)
        read_header = npy.read_array_header_1_0 if short else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        available = member.file_size - stream.tell()
    if dtype.hasobject:
        raise InputError(
            f"{name} holds pickled Python objects, which are never loaded because they can run "
            "code. Save it as a plain array of numbers."
        )
    if dtype.kind not in "biufc":
        raise not_numbers(name, "text" if dtype.kind in "SU" else f"of type {dtype!s:.60}")
    check_cube_size(shape)
    if math.prod(shape) * dtype.itemsize != available:
        raise ValueError(f"{name} has not the size that its header states")

    def load() -> NDArray[Any]:
        with archive.open(member) as stream:
            return npy.read_array(stream, allow_pickle=False)

    return Variable(shape, load)

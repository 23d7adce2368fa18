"""The files of GNU Radio's File Meta Sink, which puts a header before each segment of samples.

A header is a serialised dictionary. Each key is followed by a type byte and a big-endian value.
"""

from __future__ import annotations

import struct
from bisect import bisect_right
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from testbed.errors import InputError
from testbed.recording._dataset import Blob
from testbed.recording._samples import component_type
from testbed.recording.layouts import Layout
from testbed.support.arrays import ComplexArray

_HEADER_BYTES = 149  # before the extra keys
_FORMS = {
    "strt": ">xQ",
    "bytes": ">xQ",
    "cplx": ">B",  # zero is true
    "type": ">xi",
    "size": ">xi",
    "rx_rate": ">xd",
    "rx_time": ">6xQxd",
}
_DATATYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 3: "ci32_le", 5: "cf32_le", 6: "cf64_le"}


def header_of(start: bytes) -> dict[str, Any] | None:
    header = {}
    for key, form in _FORMS.items():
        mark = b"\2" + struct.pack(">H", len(key)) + key.encode()
        rest = start[:_HEADER_BYTES].partition(mark)[2]
        if len(rest) < struct.calcsize(form):
            return None
        values = struct.unpack_from(form, rest)
        header[key] = values if key == "rx_time" else values[0]
    return header


class MetaFile:
    """`gaps` has, for each sample that follows lost ones, how many have been lost in all."""

    def __init__(self, blob: Blob) -> None:
        self._parts: list[Layout] = []
        self.gaps: dict[int, int] = {}
        self.count = at = lost = 0
        first = None
        while blob.size - at >= _HEADER_BYTES:
            header = header_of(bytes(next(blob.blocks(at, _HEADER_BYTES))))
            if header is None or header["strt"] < _HEADER_BYTES:
                raise InputError(
                    f"{blob.name} has the inline headers of GNU Radio's File Meta Sink, but that "
                    f"at byte {at:,} is damaged."
                )
            first = first or header
            if any(header[key] != first[key] for key in ("type", "size", "rx_rate")):
                raise InputError(
                    f"{blob.name}: its header at byte {at:,} has another rate or type."
                )
            at += header["strt"]
            rest = max(blob.size - at, 0)
            size = min(header["bytes"], rest)
            if not size and rest and not header_of(bytes(next(blob.blocks(at, min(rest, 256))))):
                size = rest  # the recorder was killed before it could state the last size
            part = _layout(replace(blob, offset=at, size=size), header)
            seconds = sum(np.subtract(header["rx_time"], first["rx_time"], dtype=float))
            missing = seconds * first["rx_rate"] - self.count
            if part.count and lost + 1 <= missing < 2**53:
                self.gaps[self.count] = lost = round(missing)
            self._parts.append(part)
            self.count, at = self.count + part.count, at + size
        self.channels, self.datatype = self._parts[0].channels, self._parts[0].datatype
        self.rate_hz = first["rx_rate"] if first and first["rx_rate"] > 1 else None
        self._starts = [0, *accumulate(part.count for part in self._parts)]

    def read(self, start: int, count: int) -> ComplexArray:
        pieces, end = [np.empty((self.channels, 0), np.complex64)], start + count
        while start < end:
            index = bisect_right(self._starts, start) - 1
            stop = min(end, self._starts[index + 1])
            pieces.append(self._parts[index].read(start - self._starts[index], stop - start))
            start = stop
        return np.concatenate(pieces, axis=1)


def _layout(blob: Blob, header: dict[str, Any]) -> Layout:
    datatype = _DATATYPES.get(header["type"], "cf32_le")
    channels, spare = divmod(header["size"], 2 * component_type(datatype).itemsize)
    if (
        header["type"] not in _DATATYPES
        or spare
        or channels < 1
        or (header["cplx"] and "f" in datatype)
    ):
        raise InputError(
            f"{blob.name}: its GNU Radio header says that the samples are not complex. Set the "
            "File Meta Sink's type to complex."
        )
    return Layout(blob, datatype, channels)

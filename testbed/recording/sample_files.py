"""Samples that come without SigMF's description: raw I/Q, WAV, text, NumPy and MATLAB files."""

from __future__ import annotations

import re
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from testbed.cubefile.variables import START_BYTES, opener_for
from testbed.errors import InputError
from testbed.recording._arrays import array_rows, read_npy, read_variables
from testbed.recording._dataset import Blob
from testbed.recording._gnuradio import MetaFile, header_of
from testbed.recording._text import TEXT_ENDINGS, read_table
from testbed.recording.datatypes import datatype_of
from testbed.recording.layouts import Layout
from testbed.support.arrays import ComplexArray
from testbed.support.text import unreadable

# By the format tag (1 for integers, 3 for floats) and the bits of one value.
_WAV_TYPES = {(1, 8): "cu8", (1, 16): "ci16_le", (1, 32): "ci32_le", (3, 32): "cf32_le"}
_WAV_EXTENSIBLE = 0xFFFE  # the real tag then follows
_WAV_CHUNKS = 64  # before the samples; recorders write two or three
_TEXT = re.compile(rb"(\xef\xbb\xbf)?[\t\n\r -~]+")


class UntypedError(InputError):
    """A raw file whose name does not tell its format."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"{path}: its name does not tell its sample format.")
        self.path = path


@dataclass(frozen=True)
class SampleFile:
    """`read(start, count)` gives complex64 of shape (channel, sample).

    `layout` is how a raw file's bytes are taken. `rate_hz` is stated only by a header, as are
    `gaps`: for each sample that follows lost ones, how many have been lost in all.
    """

    path: Path
    channels: int
    count: int
    read: Callable[[int, int], ComplexArray]
    layout: Layout | None = None
    rate_hz: float | None = None
    notes: tuple[str, ...] = ()
    gaps: Mapping[int, int] = field(default_factory=dict)


def open_sample_file(
    path: Path, channels: int, datatype: str | None = None, variable: str | None = None
) -> SampleFile:
    """A container is known by its first bytes. Anything else holds `channels`, interleaved."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Name the files of samples, one by one.")
        with path.open("rb") as file:
            start = file.read(START_BYTES)
        blob = Blob(str(path), path.absolute(), 0, path.stat().st_size)
    except OSError as error:
        raise unreadable(path, error) from None
    if not start:
        raise InputError(f"{path} is empty: nothing was recorded.")
    is_npy = start.startswith(b"\x93NUMPY")
    has_variables = start.startswith((b"PK\3\4", b"MATLAB", b"\x89HDF")) and opener_for(start)
    is_wav = start.startswith((b"RIFF", b"RF64")) and start[8:12] == b"WAVE"
    has_headers = header_of(start) is not None
    is_text = path.suffix.lower() in TEXT_ENDINGS or (
        _TEXT.fullmatch(start) and not datatype_of(path) and not datatype
    )
    if variable is not None and not has_variables:
        raise InputError(f"{path} holds no variables. Leave --variable out.")
    if datatype is not None and (is_npy or has_variables or is_wav or is_text):
        raise InputError(f"{path} states its own sample format. Leave --datatype out.")
    if has_headers:
        meta = MetaFile(blob)
        layout = Layout(blob, meta.datatype, meta.channels) if meta.rate_hz else None
        notes = [f"{path} has GNU Radio's inline headers, which are left out."]
        notes += [f"They show lost samples in {len(meta.gaps):,} places."] * bool(meta.gaps)
        return SampleFile(
            path,
            meta.channels,
            meta.count,
            meta.read,
            layout,
            meta.rate_hz,
            tuple(notes),
            meta.gaps,
        )
    if is_wav:
        return _wav(path, blob)
    if is_npy or has_variables:
        arrays = [read_npy(path)] if is_npy else read_variables(path, channels, variable)
        count, rows, read = array_rows(path, arrays, channels)
        return SampleFile(path, rows, count, read)
    if path.suffix.lower() in (".npy", ".npz", ".mat", ".wav"):
        raise InputError(
            f"{path} is damaged, or not what its name says. Give raw I/Q, a WAV or CSV file, "
            "NumPy's .npy or .npz, or MATLAB's .mat (v5 to v7.3)."
        )
    if is_text:
        count, rows, read = array_rows(path, [read_table(path)], channels)
        return SampleFile(path, rows, count, read)
    if (datatype := datatype or datatype_of(path)) is None:
        raise UntypedError(path)
    return _raw(path, Layout(blob, datatype, channels))


def _raw(path: Path, layout: Layout, rate_hz: float | None = None) -> SampleFile:
    spare = layout.blob.size % layout.stride
    note = f"{path} ends within a sample, so its last {spare} bytes are left out."
    notes = (note,) if spare else ()
    return SampleFile(path, layout.channels, layout.count, layout.read, layout, rate_hz, notes)


def _wav(path: Path, blob: Blob) -> SampleFile:
    """Each pair of its channels is one I and Q."""
    form, offset = b"", 12
    with path.open("rb") as file:
        for _ in range(_WAV_CHUNKS):
            file.seek(offset)
            name, size = struct.unpack("<4sI", file.read(8).ljust(8, b"\0"))
            offset += 8
            if name == b"data":
                break
            form = file.read(min(size, 40)) if name == b"fmt " else form
            offset += size + size % 2
    if name != b"data" or len(form) < 16:
        raise InputError(f"{path} is cut short or damaged: its WAV header is incomplete.")
    tag, values, rate_hz, _, _, bits = struct.unpack("<HHIIHH", form[:16])
    if tag == _WAV_EXTENSIBLE:
        tag = int.from_bytes(form[24:26], "little")
    if (tag, bits) not in _WAV_TYPES or values % 2 or not values:
        raise InputError(
            f"{path} has {values} channels of {bits} bits, but I/Q needs pairs of channels, of 8, "
            "16 or 32 bits."
        )
    # A recorder that was killed, or went past 4 GiB, leaves a size that is not the file's.
    rest = max(blob.size - offset, 0)
    data = Blob(blob.name, blob.path, offset, size if 0 < size <= rest < 2**32 else rest)
    return _raw(path, Layout(data, _WAV_TYPES[tag, bits], values // 2), float(rate_hz))


def stacked(files: list[SampleFile]) -> Callable[[int, int], ComplexArray]:
    """Reads the files as the channels of one recording."""
    return partial(_read_all, files)


def _read_all(files: list[SampleFile], start: int, count: int) -> ComplexArray:
    return np.concatenate([file.read(start, count) for file in files])

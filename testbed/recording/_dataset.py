"""One SigMF data file: where its samples lie, and whether they are whole."""

from __future__ import annotations

import hashlib
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import numpy as np
from zlib_ng.zlib_ng import crc32  # zlib's own values, by the processor's carry-less multiply

from testbed.errors import InputError
from testbed.recording._samples import BLOCK_BYTES, component_type, decode
from testbed.recording.meta import Meta
from testbed.support.arrays import ComplexArray
from testbed.support.text import unreadable


@dataclass(frozen=True)
class Blob:
    """A file, or a member of an archive, as a stretch of bytes on the disk."""

    name: str  # for messages
    path: Path
    offset: int
    size: int

    @classmethod
    def of(cls, path: Path) -> Blob | None:
        """The whole of a regular file. The path is made absolute, for other processes."""
        return cls(str(path), path.absolute(), 0, path.stat().st_size) if path.is_file() else None

    def blocks(self, start: int, size: int, step: int = BLOCK_BYTES) -> Iterator[memoryview]:
        """The bytes in turn. Each block is overwritten by the next."""
        buffer = np.empty(min(step, size), np.uint8).data
        try:
            with self.path.open("rb") as file:
                file.seek(self.offset + start)
                for done in range(0, size, step):
                    block = buffer[: size - done]
                    if file.readinto(block) < len(block):
                        raise InputError(f"{self.name} was cut short while it was being read.")
                    yield block
        except OSError as error:
            raise unreadable(self.name, error) from None

    def crc32(self) -> int:
        crc = 0
        for block in self.blocks(0, self.size):
            crc = crc32(block, crc)
        return crc

    def sha512(self) -> str:
        digest = hashlib.sha512()
        for block in self.blocks(0, self.size, BLOCK_BYTES // 2):
            digest.update(block)
        return digest.hexdigest()


def seal(data_crc: int, sha512: str) -> str:
    """A CRC of the data and then of its SHA-512's digits, if it has one.

    SHA-512 is too slow for replay in real time. If this matches, neither the data nor its hash
    has changed; if it does not, the hash decides.
    """
    return f"{crc32(sha512.encode(errors='replace'), data_crc):08x}"


class Dataset:
    """The samples that `meta` describes. It holds no open file, so threads can share it."""

    def __init__(self, meta: Meta, blob: Blob | None, wanted_name: str) -> None:
        faults = []
        if blob is None:
            on_purpose = meta.fields.table.get("core:metadata_only") is True
            cure = "It is marked as metadata only." if on_purpose else "Put the two side by side."
            faults.append(f"its data file {wanted_name} is missing. {cure}")
        try:
            self.component = component_type(meta.datatype)
        except InputError as error:
            faults.append(str(error))
        if faults or blob is None:
            raise InputError(f"{meta.source}: {' Also, '.join(faults)}")
        self.meta, self.blob = meta, blob
        self._stride = 2 * self.component.itemsize * meta.channels
        self._starts = [segment.start for segment in meta.segments]
        self._skipped = list(accumulate(segment.header_bytes for segment in meta.segments))
        self.count, self._whole = self._measure()

    def _measure(self) -> tuple[int, bool]:
        """The number of samples, and whether the file ends where one does in its last segment."""
        size = self.blob.size - (self.meta.fields.count("core:trailing_bytes") or 0)
        for start, end, skipped in zip(
            self._starts, [*self._starts[1:], None], self._skipped, strict=True
        ):
            count, rest = divmod(size - skipped, self._stride)
            if end is None or count < end:
                return max(count, start), end is None and count >= start and not rest
        raise AssertionError("a meta file always has a last segment")

    def read(
        self, start: int, out: ComplexArray, watch: Callable[[memoryview], None] | None = None
    ) -> None:
        """Fill `out` from sample `start` on. `watch` sees the bytes as they pass."""
        # A long read takes larger blocks, since threads queue for the interpreter after each.
        wanted = min(max(BLOCK_BYTES, out.nbytes // 16), 4 * BLOCK_BYTES)
        step = max(1, wanted // self._stride) * self._stride
        place, end = start, start + out.shape[1]
        while place < end:
            index = bisect_right(self._starts, place) - 1
            stop = min([end, *self._starts[index + 1 : index + 2]])
            first_byte = self._skipped[index] + place * self._stride
            for block in self.blob.blocks(first_byte, (stop - place) * self._stride, step):
                count = len(block) // self._stride
                decode(block, self.component, out[:, place - start : place - start + count])
                place += count
                if watch is not None:
                    watch(block)

    def is_sealed(self, crc: int | None = None) -> bool:
        """Whether our own CRC vouches for the file. `crc` is the samples', if they were read."""
        fields = self.meta.fields
        is_all = self.count * self._stride == self.blob.size
        if not (is_all and fields.count("isac:sample_count") == self.count):
            return False
        crc = self.blob.crc32() if crc is None else crc
        return fields.text("isac:crc32") == seal(crc, fields.text("core:sha512") or "")

    def damage(self) -> str | None:
        """A sentence on what is wrong with the data file, if anything is. Reads all of it."""
        name = self.blob.name
        written = self.meta.fields.count("isac:sample_count")
        checksum = (self.meta.fields.text("core:sha512") or "").strip().lower()
        kind, intact = "SHA-512", self.blob.sha512() == checksum if checksum else None
        if not checksum and (crc := self.meta.fields.text("isac:crc32")) is not None:
            kind, intact = "CRC-32", seal(self.blob.crc32(), "") == crc
        if written is not None and self.count < written and not intact:
            return f"{name} is cut short: it holds {self.count:,} of {written:,} samples."
        if intact and not self._whole:
            raise InputError(
                f"{name} matches its checksum, but its {self.blob.size:,} bytes do not fit what "
                f"{self.meta.source} describes. Check core:datatype, core:num_channels, the "
                "captures' starts, and the header and trailing bytes there."
            )
        if not self._whole and written is None:
            return f"{name} is cut short: it ends, unfinished, after {self.count:,} samples."
        if intact is False or not self._whole:
            return f"{name} fails its {kind} checksum: it was altered or cut short."
        return None

"""A SigMF pair: the data file first, and then the meta file that vouches for it."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from zlib_ng.zlib_ng import crc32

from testbed.errors import InputError
from testbed.recording._dataset import Blob, Dataset, seal
from testbed.recording.locate import base_of, with_ending
from testbed.recording.meta import DATA, EXTENSION, EXTENSION_VERSION, META, parse_meta
from testbed.support.files import already_exists, create, write_past_cache
from testbed.support.text import read_json, write_new
from testbed.support.utc import utc_text

_SIGMF_VERSION = "1.2.0"


def write_pair(
    path: Path,
    blocks: Iterable[bytes | memoryview],
    *,
    datatype: str,
    channels: int,
    sample_rate_hz: float,
    carrier_hz: float,
    own: Mapping[str, Any],
    start: datetime | None = None,
    gaps: Mapping[int, int] | None = None,
    sha512: bool = True,
) -> Path:
    """Write the interleaved bytes in `blocks`, with the `own` keys of the `isac` extension.

    `start` is when the first sample was taken, and `gaps` how many were lost before a later one.
    A CRC is always stored, and SigMF's optional `sha512` costs far more.
    The meta file appears last and whole, so a pair that has one is complete. Returns its path.
    """
    base = base_of(path)
    data_path, meta_path = with_ending(base, DATA), with_ending(base, META)
    if meta_path.exists():
        raise already_exists(meta_path)
    segment: dict[str, Any] = {"core:sample_start": 0, "core:frequency": float(carrier_hz)}
    if start is not None:
        segment["core:datetime"] = utc_text(start, "microseconds")
    later = [
        {"core:sample_start": at, "core:global_index": at + lost}
        for at, lost in (gaps or {}).items()
    ]
    digest, crc = hashlib.sha512() if sha512 else None, 0
    with create(data_path) as file:
        for block in blocks:
            write_past_cache(file, memoryview(block))
            crc = crc32(block, crc)
            if digest:
                digest.update(block)
    try:
        digits = digest.hexdigest() if digest else ""
        document = {
            "global": {
                "core:version": _SIGMF_VERSION,
                "core:datatype": datatype,
                "core:num_channels": channels,
                "core:sample_rate": float(sample_rate_hz),
                "core:recorder": "isac-testbed",
                **({"core:sha512": digits} if digits else {}),
                "core:extensions": [
                    {"name": EXTENSION, "version": f"{EXTENSION_VERSION}.0.0", "optional": True}
                ],
                "isac:version": EXTENSION_VERSION,
                "isac:crc32": seal(crc, digits),
                **own,
            },
            "captures": [segment, *later],
            "annotations": [],
        }
        write_new(meta_path, json.dumps(document, indent=1, allow_nan=False) + "\n")
    except BaseException:
        if not meta_path.exists():
            data_path.unlink(missing_ok=True)
        raise
    return meta_path


def with_sha512(meta_path: Path) -> Any:
    """A meta file of ours as JSON, with `core:sha512`. Damaged data is refused, and gets none."""
    document, data_path = read_json(meta_path), meta_path.with_suffix(DATA)
    dataset = Dataset(parse_meta(document, str(meta_path)), Blob.of(data_path), data_path.name)
    crc = dataset.blob.crc32()
    if not dataset.is_sealed(crc) and (damage := dataset.damage()):
        raise InputError(damage)
    digits = dataset.blob.sha512()
    document["global"] |= {"core:sha512": digits, "isac:crc32": seal(crc, digits)}
    return document

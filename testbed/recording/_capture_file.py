"""A capture as one SigMF pair, with what SigMF has no key for in the `isac` extension."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from testbed._files import PathLike, already_exists, create
from testbed._limits import MAX_CAPTURE_SAMPLES
from testbed._text import read_json, write_new
from testbed.capture import Capture, Flag, ordered
from testbed.errors import InputError
from testbed.recording._dataset import Blob, Dataset
from testbed.recording._locate import base_of, missing_meta, with_ending
from testbed.recording._meta import DATA, EXTENSION, EXTENSION_VERSION, META, Fields, parse_meta
from testbed.recording._samples import encode, silence_garbage
from testbed.target import Target

_SIGMF_VERSION = "1.2.0"
_TARGET_NUMBERS = [field.name for field in dataclasses.fields(Target) if field.type == "float"]


def write_capture(base_path: PathLike, capture: Capture, *, carrier_hz: float) -> None:
    """Write `base_path` + `.sigmf-data` and `.sigmf-meta`. On return both are on the disk.

    The meta file appears last and whole, so a pair that has one is complete.
    """
    base = base_of(Path(base_path))
    data_path, meta_path = with_ending(base, DATA), with_ending(base, META)
    if meta_path.exists():
        raise already_exists(meta_path)
    datatype, data = encode(capture.samples, capture.bits is not None)
    with ThreadPoolExecutor(1) as pool:  # the hash is as slow as the disk, so they overlap
        hashing = pool.submit(hashlib.sha512, data.data)
        with create(data_path) as file:
            file.write(data.data)
            crc = zlib.crc32(data.data)
    try:
        sha512 = hashing.result().hexdigest()
        document = {
            "global": {
                "core:version": _SIGMF_VERSION,
                "core:datatype": datatype,
                "core:num_channels": len(capture.samples),
                "core:sample_rate": float(capture.sample_rate_hz),
                "core:recorder": "isac-testbed",
                "core:sha512": sha512,
                "core:extensions": [
                    {"name": EXTENSION, "version": f"{EXTENSION_VERSION}.0.0", "optional": True}
                ],
                "isac:version": EXTENSION_VERSION,
                "isac:crc32": _seal(crc, sha512),
                **_own_fields(capture),
            },
            "captures": [{"core:sample_start": 0, "core:frequency": float(carrier_hz)}],
            "annotations": [],
        }
        write_new(meta_path, json.dumps(document, indent=1, allow_nan=False) + "\n")
    except BaseException:
        if not meta_path.exists():
            data_path.unlink(missing_ok=True)
        raise


def read_capture(path: PathLike) -> Capture:
    """Undo `write_capture`, given either file or their common name.

    Samples that are cut short or altered come flagged `damaged`, with a note. A pair that cannot
    be read at all is an InputError.
    """
    base = base_of(Path(path))
    data_path, meta_path = with_ending(base, DATA), with_ending(base, META)
    if data_path.exists() and not meta_path.exists():
        raise missing_meta(data_path, meta_path)
    meta = parse_meta(read_json(meta_path), str(meta_path))
    dataset = Dataset(meta, Blob.of(data_path), data_path.name)
    fields = meta.fields
    if meta.sample_rate_hz is None:
        raise fields.refusal("core:sample_rate", "a number")
    if meta.channels * dataset.count > MAX_CAPTURE_SAMPLES:
        raise InputError(
            f"{data_path} is past the limit of {MAX_CAPTURE_SAMPLES:,} samples in one capture."
        )

    crc = 0

    def watch(block: memoryview) -> None:
        nonlocal crc
        crc = zlib.crc32(block, crc)

    samples = np.empty((meta.channels, dataset.count), np.complex64)
    dataset.read(0, samples, watch)
    flags, notes = stored_doubts(fields)
    sealed = (
        fields.text("isac:crc32") == _seal(crc, fields.text("core:sha512") or "")
        and fields.count("isac:sample_count") == dataset.count
        and samples.size * 2 * dataset.component.itemsize == dataset.blob.size
    )
    if not sealed and (damage := dataset.damage()):
        silence_garbage(samples)
        flags, notes = ordered((*flags, Flag.DAMAGED)), (*notes, damage)
    has_truth = fields.table.get("isac:truth") is not None
    return Capture(
        samples,
        meta.sample_rate_hz,
        time_s=fields.number("isac:time_s") or 0.0,
        bits=fields.count("isac:bits"),
        frame_start=fields.number("isac:frame_start"),
        flags=flags,
        notes=notes,
        truth=tuple(map(_target, fields.objects("isac:truth"))) if has_truth else None,
    )


def stored_doubts(fields: Fields) -> tuple[tuple[Flag, ...], tuple[str, ...]]:
    """The flags and notes that the radio gave the capture."""
    flags = fields.entries("isac:flags")
    if not all(flag in list(Flag) for flag in flags):
        raise fields.refusal("isac:flags", f"a list drawn from {', '.join(Flag)}")
    return tuple(map(Flag, flags)), tuple(map(str, fields.entries("isac:notes")))


def _seal(data_crc: int, sha512: str) -> str:
    """A CRC of the data and then of its SHA-512's digits.

    SHA-512 is too slow for replay in real time. If this matches, neither the data nor its hash
    has changed; if it does not, the hash decides.
    """
    return f"{zlib.crc32(sha512.encode(errors='replace'), data_crc):08x}"


def _own_fields(capture: Capture) -> dict[str, Any]:
    start, truth = capture.frame_start, capture.truth
    fields = {
        "isac:sample_count": capture.samples.shape[1],
        "isac:time_s": float(capture.time_s),
        "isac:bits": None if capture.bits is None else int(capture.bits),
        "isac:frame_start": None if start is None else float(start),
        "isac:flags": list(capture.flags),
        "isac:notes": list(capture.notes),
        "isac:truth": None if truth is None else [_target_table(target) for target in truth],
    }
    return {key: value for key, value in fields.items() if value is not None}


def _target_table(target: Target) -> dict[str, float]:
    amplitude = complex(target.amplitude)
    numbers = {name: float(getattr(target, name)) for name in _TARGET_NUMBERS}
    numbers |= {"amplitude_real": amplitude.real, "amplitude_imag": amplitude.imag}
    return {name: value for name, value in numbers.items() if math.isfinite(value)}


def _target(fields: Fields) -> Target:
    def number(name: str) -> float:
        value = fields.number(name)
        return math.nan if value is None else value

    numbers: dict[str, Any] = {name: number(name) for name in _TARGET_NUMBERS}
    return Target(amplitude=complex(number("amplitude_real"), number("amplitude_imag")), **numbers)

"""A capture as one SigMF pair, with what SigMF has no key for in the `isac` extension."""

from __future__ import annotations

import dataclasses
import math
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
from zlib_ng.zlib_ng import crc32

from testbed.capture import Capture, Flag, ordered
from testbed.errors import InputError
from testbed.recording._buffers import recycled
from testbed.recording._dataset import Blob, Dataset
from testbed.recording._samples import encode, silence_garbage
from testbed.recording.locate import archived, base_of, missing_meta, with_ending
from testbed.recording.meta import DATA, META, Fields, parse_meta
from testbed.recording.writing import write_pair
from testbed.support.files import PathLike
from testbed.support.limits import MAX_CAPTURE_SAMPLES
from testbed.support.text import read_json
from testbed.target import Target, TrueObject

_TARGET_NUMBERS = [field.name for field in dataclasses.fields(Target) if field.type == "float"]


def write_capture(
    base_path: PathLike, capture: Capture, *, carrier_hz: float, sha512: bool = True
) -> None:
    """Write `base_path` + `.sigmf-data` and `.sigmf-meta`. On return both are on the disk.

    The meta file appears last and whole, so a pair that has one is complete.

    Args:
        base_path: The pair's common name. Neither file may exist.
        capture: Stored as 16-bit integers if it has `bits` and that loses nothing, else as floats.
        carrier_hz: Stored as `core:frequency`.
        sha512: Store `core:sha512` beside the CRC. A live run has no time for it.
    """
    datatype, data = encode(capture.samples, capture.bits is not None)
    half = _half(capture.samples.shape[1], capture.sample_rate_hz)
    write_pair(
        Path(base_path),
        [data.data],
        datatype=datatype,
        channels=len(capture.samples),
        sample_rate_hz=capture.sample_rate_hz,
        carrier_hz=carrier_hz,
        own=_own_fields(capture),
        sha512=sha512,
        start=capture.utc and capture.utc - half,
    )


def read_capture(path: PathLike) -> Capture:
    """Undo `write_capture`. A pair that cannot be read at all is an InputError.

    Args:
        path: Either file, their common name, or an archive of the two.

    Returns:
        The capture. One that is cut short or altered comes flagged `damaged`, with a note.
    """
    base = base_of(Path(path))
    data_path, meta_path = with_ending(base, DATA), with_ending(base, META)
    if not meta_path.exists():
        if data_path.exists():
            raise missing_meta(data_path, meta_path)
        if (found := archived(base)) is not None and len(found.datasets) == 1:
            return capture_of(found.datasets[0])
    meta = parse_meta(read_json(meta_path), str(meta_path))
    return capture_of(Dataset(meta, Blob.of(data_path), data_path.name))


def capture_of(dataset: Dataset) -> Capture:
    """All of a data file, with what the `isac` keys say of it."""
    meta, fields = dataset.meta, dataset.meta.fields
    if meta.sample_rate_hz is None:
        raise fields.refusal("core:sample_rate", "a number")
    if meta.channels * dataset.count > MAX_CAPTURE_SAMPLES:
        raise InputError(
            f"{dataset.blob.name} is past the limit of {MAX_CAPTURE_SAMPLES:,} samples a capture."
        )

    crc = 0

    def watch(block: memoryview) -> None:
        nonlocal crc
        crc = crc32(block, crc)

    samples = recycled((meta.channels, dataset.count), np.complex64)
    dataset.read(0, samples, watch)
    flags, notes = stored_flags(fields)
    if not dataset.is_sealed(crc) and (damage := dataset.damage()):
        silence_garbage(samples)
        flags, notes = ordered((*flags, Flag.DAMAGED)), (*notes, damage)
    has_objects = fields.table.get("isac:objects") is not None
    has_truth = fields.table.get("isac:truth") is not None
    start = meta.segments[0].moment
    half = _half(fields.count("isac:sample_count") or dataset.count, meta.sample_rate_hz)
    return Capture(
        samples,
        meta.sample_rate_hz,
        time_s=fields.number("isac:time_s") or 0.0,
        utc=start and start + half,
        bits=fields.count("isac:bits"),
        frame_start=fields.number("isac:frame_start"),
        flags=flags,
        notes=notes,
        truth=tuple(map(_target, fields.objects("isac:truth"))) if has_truth else None,
        true_objects=tuple(map(_object, fields.objects("isac:objects"))) if has_objects else None,
    )


def _half(count: int, rate_hz: float) -> timedelta:
    """From the first sample, which SigMF stamps, to the middle, which a capture does."""
    return timedelta(seconds=min(count, MAX_CAPTURE_SAMPLES) / rate_hz / 2)


def stored_flags(fields: Fields) -> tuple[tuple[Flag, ...], tuple[str, ...]]:
    """The flags and notes that the radio gave the capture."""
    flags = fields.entries("isac:flags")
    if not all(flag in list(Flag) for flag in flags):
        raise fields.refusal("isac:flags", f"a list drawn from {', '.join(Flag)}")
    return tuple(map(Flag, flags)), tuple(map(str, fields.entries("isac:notes")))


def _own_fields(capture: Capture) -> dict[str, Any]:
    start, truth, bodies = capture.frame_start, capture.truth, capture.true_objects
    fields = {
        "isac:sample_count": capture.samples.shape[1],
        "isac:time_s": float(capture.time_s),
        "isac:bits": None if capture.bits is None else int(capture.bits),
        "isac:frame_start": None if start is None else float(start),
        "isac:flags": list(capture.flags),
        "isac:notes": list(capture.notes),
        "isac:truth": None if truth is None else [_target_table(target) for target in truth],
        "isac:objects": None if bodies is None else list(map(dataclasses.asdict, bodies)),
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


def _object(fields: Fields) -> TrueObject:
    names = ("x_m", "y_m", "vx_mps", "vy_mps")
    numbers: dict[str, Any] = {name: fields.number(name) or 0.0 for name in names}
    return TrueObject(
        id=fields.count("id") or 0,
        kind=fields.text("kind") or "person",
        breaths_per_min=fields.number("breaths_per_min"),
        label=fields.text("label") or "",
        **numbers,
    )

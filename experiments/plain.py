"""A frame's detections as plain data for JSON, which comes back bit for bit and never runs code."""

from __future__ import annotations

import base64
import binascii
import math
from collections.abc import Iterable
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from experiments.result import TARGET_FIELDS
from testbed import Grid, InputError, Target
from testbed.grid import AXIS_NAMES, WEIGHT_NAMES
from testbed.objects import Detections
from testbed.support.files import check_version

__all__ = ["detections_from_plain", "detections_to_plain"]

VERSION = 1
MAX_ARRAY_BYTES = 2**23  # a channel of 64 antennas and 8,192 subcarriers, in double precision
_MAX_DETECTIONS = 4096
_GRID_ARRAYS = (*AXIS_NAMES, *WEIGHT_NAMES)

_Number = float | None  # JSON has no NaN
_Base64 = Annotated[str, Field(max_length=math.ceil(MAX_ARRAY_BYTES / 3) * 4)]


class Plain(BaseModel):
    """Data from outside: no value is coerced, and keys that a later release adds are ignored."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class _Target(Plain):
    azimuth_deg: _Number
    range_m: _Number
    velocity_mps: _Number
    snr_db: _Number
    azimuth_std_deg: _Number
    range_std_m: _Number
    velocity_std_mps: _Number
    amplitude: Annotated[list[float], Field(min_length=2, max_length=2)]
    covariance: Annotated[list[_Number], Field(min_length=9, max_length=9)] | None = None


class _Grid(Plain):
    carrier_hz: float
    element_positions_m: _Base64
    subcarrier_offsets_hz: _Base64
    symbol_times_s: _Base64
    subcarrier_weights: _Base64 | None = None
    symbol_weights: _Base64 | None = None


class _Detections(Plain):
    targets: Annotated[list[_Target], Field(max_length=_MAX_DETECTIONS)]
    noise_variance: _Number
    range_std_m: _Number
    azimuth_stds_deg: Annotated[list[_Number], Field(max_length=_MAX_DETECTIONS)]
    grid: _Grid | None = None
    channel: _Base64 | None = None
    guard: _Base64 | None = None
    channel_type: Literal["<c8", "<c16"] = "<c8"


def detections_to_plain(detections: Detections, grid: Grid | None = None) -> dict[str, Any]:
    """Dictionaries, lists, text and finite numbers. Arrays are little-endian, in Base64.

    Args:
        detections: Their `time_s` and `station` are left out, since those belong to a site.
        grid: One that the reader will have. Theirs is left out if it is the same.
    """
    plain: dict[str, Any] = {
        "version": VERSION,
        "targets": [_target_to_plain(target) for target in detections.targets],
        "noise_variance": finite(detections.noise_variance),
        "range_std_m": finite(detections.range_std_m),
        "azimuth_stds_deg": [finite(std) for std in detections.azimuth_stds_deg],
    }
    if (own := detections.grid) != grid:
        arrays = {name: getattr(own, name) for name in _GRID_ARRAYS}
        axes = {name: _encoded(each, "<f8") for name, each in arrays.items() if each is not None}
        plain["grid"] = {"carrier_hz": own.carrier_hz, **axes}
    if (channel := detections.channel) is not None:
        kind = "<c8" if channel.dtype == np.complex64 else "<c16"
        plain |= {"channel": _encoded(channel, kind), "channel_type": kind}
        if detections.guard is not None:
            plain["guard"] = _encoded(detections.guard, kind)
    return plain


def detections_from_plain(plain: object, grid: Grid | None = None) -> Detections:
    """Undo `detections_to_plain`. Anything else is an InputError that names the key at fault.

    Args:
        plain: Parsed JSON.
        grid: Stands in where the data has none.
    """
    if not isinstance(plain, dict):
        raise InputError(f"The detections are {plain!r:.40}, and not a table of keys.")
    check_version("The detections", plain.get("version"), VERSION)
    try:
        given = _Detections.model_validate(plain)
    except ValidationError as error:
        raise InputError(f"The detections are damaged: {first_fault(error)}.") from None
    if given.grid is not None:
        texts = {name: getattr(given.grid, name) for name in _GRID_ARRAYS}
        axes = {
            name: _decoded(name, each, "<f8") for name, each in texts.items() if each is not None
        }
        grid = Grid(given.grid.carrier_hz, **axes)
    if grid is None:
        raise InputError("The detections are damaged: they have no grid.")
    channels = {}
    for name, text in {"channel": given.channel, "guard": given.guard}.items():
        if text is None:
            continue
        values = _decoded(name, text, given.channel_type)
        if values.size != math.prod(grid.shape[:2]) or not np.isfinite(values).all():
            raise InputError(f"The detections are damaged: their {name} does not fit their grid.")
        channels[name] = values.reshape(grid.shape[:2])
    noise_variance, range_std_m = _floats([given.noise_variance, given.range_std_m])
    return Detections(
        [_target_from_plain(target) for target in given.targets],
        grid,
        noise_variance,
        range_std_m,
        tuple(_floats(given.azimuth_stds_deg)),
        channel=channels.get("channel"),
        guard=channels.get("guard"),
    )


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def first_fault(error: ValidationError) -> str:
    fault = error.errors(include_input=False)[0]
    return f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}".lstrip(": ")


def _target_to_plain(target: Target) -> dict[str, Any]:
    plain: dict[str, Any] = {name: finite(getattr(target, name)) for name in TARGET_FIELDS}
    plain["amplitude"] = [float(target.amplitude.real), float(target.amplitude.imag)]
    if target.covariance is not None:
        plain["covariance"] = [finite(value) for value in target.covariance.flat]
    return plain


def _target_from_plain(given: _Target) -> Target:
    values = _floats(getattr(given, name) for name in TARGET_FIELDS)
    return Target(
        **dict(zip(TARGET_FIELDS, values, strict=True)),
        amplitude=complex(*given.amplitude),
        id=None,  # `Detections` numbers it
        covariance=np.reshape(_floats(given.covariance), (3, 3)) if given.covariance else None,
    )


def _floats(values: Iterable[float | None]) -> list[float]:
    return [math.nan if value is None else value for value in values]


def _encoded(array: NDArray[Any], kind: str) -> str:
    return base64.b64encode(array.astype(kind).tobytes()).decode("ascii")


def _decoded(name: str, text: str, kind: str) -> NDArray[Any]:
    try:
        return np.frombuffer(base64.b64decode(text, validate=True), kind)
    except (binascii.Error, ValueError):
        raise InputError(f"The detections are damaged: {name} is no array in Base64.") from None

"""The JSON forms of a calibration and of a background."""

from __future__ import annotations

import json
import re
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from calibration._model.quality import Bearing, Quality, Reference, Uncertainty
from testbed import Grid, InputError
from testbed.support.arrays import ComplexArray
from testbed.support.checks import did_you_mean
from testbed.support.files import check_version
from testbed.support.text import parse_json
from testbed.support.units import read_quantity

_UNKNOWN_KEY = ("extra_forbidden", "unexpected_keyword_argument")
_Scalar = bool | int | float | str | None


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _read_units(cls, table: Any) -> Any:
        return _with_numbers(table)


def _with_numbers(value: Any, key: str = "") -> Any:
    """Text such as "5.8 GHz" as its number, under any key that ends in a unit."""
    if isinstance(value, dict) and key in (
        "",
        "reference",
        "quality",
        "bearings",
        "uncertainty",
        "settings",
        "settings_read_back",
    ):
        return {name: _with_numbers(inner, name or "?") for name, inner in value.items()}
    if not key.endswith(("bearings", "_hz", "_m", "_s", "_deg", "_db")):
        return value
    if isinstance(value, list):
        return [_with_numbers(entry, key) for entry in value]
    is_quantity = isinstance(value, str) and key != "bearings"
    return read_quantity(key.rpartition(".")[2], value) if is_quantity else value


class Axes(_Table):
    carrier_hz: float
    element_positions_m: list[float]
    subcarrier_offsets_hz: list[float]

    def grid(self) -> Grid:
        return Grid(self.carrier_hz, self.element_positions_m, self.subcarrier_offsets_hz, [0.0])


class Spectra(_Table):
    """One row a channel, one column a subcarrier or an antenna."""

    real: list[list[float]]
    imag: list[list[float]]

    def values(self, name: str) -> ComplexArray:
        if len(self.real) != len(self.imag) or len({*map(len, self.real + self.imag)}) != 1:
            raise InputError(f"{name}.real and {name}.imag must have rows of one length.")
        pairs = np.stack([self.real, self.imag], axis=-1)
        return pairs.view(np.complex128)[..., 0]


class CalibrationFile(_Table):
    reference: Reference
    quality: Quality | None = None
    settings: dict[str, _Scalar | list[_Scalar]] = Field(default_factory=dict)
    settings_read_back: dict[str, _Scalar | list[_Scalar]] = Field(default_factory=dict)
    latency_s: float | None
    range_offset_m: float
    signature_is_reference: bool
    grid: Axes
    response: Spectra
    signature: Spectra | None
    # Version 1 has none of these.
    coupling: Spectra | None = None
    bearings: tuple[Bearing, ...] = ()
    uncertainty: Uncertainty | None = None


class BackgroundFile(_Table):
    frames: int
    grid: Axes
    scene: Spectra


File = TypeVar("File", CalibrationFile, BackgroundFile)
_KINDS = {CalibrationFile: "calibration", BackgroundFile: "background"}
_VERSIONS = {CalibrationFile: 2, BackgroundFile: 1}


def dump(model: type[File], **fields: Any) -> str:
    """Indented, but with each list of numbers on one line."""
    checked = model.model_validate({key: _plain(value) for key, value in fields.items()})
    table = {"format": f"isac-{_KINDS[model]}", "version": _VERSIONS[model], **checked.model_dump()}
    text = json.dumps(table, indent=2, allow_nan=False)
    return re.sub(r"\[\n[-+.,\de\s]+\]", lambda m: f"[{' '.join(m[0][1:-1].split())}]", text) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, Grid):
        return {name: np.asarray(getattr(value, name)).tolist() for name in Axes.model_fields}
    if isinstance(value, np.ndarray):
        return {"real": value.real.tolist(), "imag": value.imag.tolist()}
    return value


def load(model: type[File], text: str, source: object) -> File:
    table, kind = parse_json(text, source), _KINDS[model]
    if not isinstance(table, dict) or str(table.pop("format", "")).lower() != f"isac-{kind}":
        raise InputError(f'{source} is not a {kind} file: it lacks "format": "isac-{kind}".')
    check_version(source, table.pop("version", None), _VERSIONS[model])
    try:
        return model.model_validate(table)
    except ValidationError as error:
        raise InputError(f"{source}: {_explain(error)}") from None


def _explain(error: ValidationError) -> str:
    # A misspelt key is also a missing one, and its spelling is the more useful news.
    first = min(error.errors(), key=lambda found: found["type"] not in _UNKNOWN_KEY)
    key = ".".join(map(str, first["loc"]))
    if first["type"] in _UNKNOWN_KEY:
        tables = (Reference, Quality, Bearing, Uncertainty, *_Table.__subclasses__())
        known = [name for table in tables for name in table.__annotations__]
        cure = did_you_mean(str(first["loc"][-1]), known) or " Remove it."
        return f"{key:.80} is not a known key.{cure}"
    if first["type"] == "value_error":
        return str(first["ctx"]["error"])
    problem = "is missing" if first["type"] == "missing" else f"is wrong ({first['msg'].lower()})"
    return f"{key:.80} {problem}. Restore the file, or measure it again."

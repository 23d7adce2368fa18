"""Quantities as people write them, such as "5.8 GHz", in the unit that ends a key's name."""

from __future__ import annotations

import math
import re
import unicodedata
from decimal import Decimal

from testbed.errors import InputError

_PREFIXES = {"": "1", "k": "1e3", "M": "1e6", "G": "1e9", "T": "1e12"}
# For each suffix, the key's own unit comes first. Decimal factors make "25.8 mm" equal 0.0258.
_UNITS: dict[str, dict[str, str | float]] = {
    "hz": {
        prefix + name: factor
        for name in ("Hz", "S/s", "Sa/s", "sps", "")
        for prefix, factor in _PREFIXES.items()
    },
    "m": {"m": "1", "mm": "1e-3", "cm": "1e-2", "km": "1e3", "μm": "1e-6", "um": "1e-6"},
    "s": {"s": "1", "ms": "1e-3", "ns": "1e-9", "μs": "1e-6", "us": "1e-6", "ps": "1e-12"},
    "mps": {"m/s": "1", "km/h": 1 / 3.6, "cm/s": "1e-2", "mm/s": "1e-3", "mps": "1"},
    "deg": {"deg": "1", "°": "1", "rad": 180 / math.pi, "degree": "1", "degrees": "1"},
    "db": {"dB": "1"},
    "dbfs": {"dBFS": "1", "dB": "1"},
    "dbm": {"dBm": "1"},
    "dbsm": {"dBsm": "1"},
    "dbi": {"dBi": "1", "dB": "1"},
    "ppm": {"ppm": "1", "ppb": "1e-3"},
}
# A bare number outside its span was most likely meant in another unit.
_USUAL = {
    "carrier_hz": (1e7, 1e13, "5.8 GHz"),
    "tune_hz": (1e6, 1e12, "3 GHz"),
    "sample_rate_hz": (1e6, 1e12, "30.72 MS/s"),
    "bandwidth_hz": (1e4, 1e12, "20 MHz"),
    "subcarrier_spacing_hz": (1e3, 1e9, "60 kHz"),
    "spacing_m": (0, 2, "25.8 mm"),
    "positions_m": (0, 10, "25.8 mm"),
}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?) *(\D*)")


def read_quantity(key: str, text: str) -> float:
    """The number that `text` stands for in the unit of `key`."""
    units = _UNITS.get(_name(key).rpartition("_")[2], {})
    tidy = unicodedata.normalize("NFKC", text[:100]).replace("\u2212", "-").strip()
    match = _QUANTITY.fullmatch(tidy)
    if match is None:
        hint = " Write decimals with a point, and no other separator." if "," in tidy else ""
        raise InputError(f"{key} is {text!r:.60}, but must be a number.{hint}")
    number, unit = match.groups()
    if not unit:
        check_usual(key, float(number))
        return float(number)
    factor = {name.lower(): value for name, value in units.items()}.get(unit.lower())
    # Case is forgiven, except where it turns mega into milli.
    if factor is None or unit == "mHz" or (unit == "m" and "m" not in units):
        known = f"a unit such as {', '.join(list(units)[:4])}" if units else "no unit"
        raise InputError(f"{key} is {text!r:.60}, but takes {known}.")
    return float(Decimal(number) * Decimal(factor))


def check_usual(key: str, value: float) -> None:
    """Question a bare number that looks as if its unit was forgotten."""
    if _is_unusual(key, value):
        raise InputError(
            f"{key} is {value:g}, which means {value:g} {_own_unit(key)}. Did you mean another "
            f'unit? Write it out, as in "{_USUAL[_name(key)][2]}".'
        )


def write_quantity(key: str, value: float) -> float | str:
    """The value, with its unit spelt out if the bare number would be questioned."""
    return f"{value!r} {_own_unit(key)}" if _is_unusual(key, value) else value


def _is_unusual(key: str, value: float) -> bool:
    low, high, _ = _USUAL.get(_name(key), (0, math.inf, ""))
    return math.isfinite(value) and (0 < value < low or abs(value) > high)


def _own_unit(key: str) -> str:
    return next(iter(_UNITS[_name(key).rpartition("_")[2]]))


def _name(key: str) -> str:
    """`positions_m`, of a key such as `array.positions_m[2]`."""
    return key.rpartition(".")[2].partition("[")[0]

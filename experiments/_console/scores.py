"""What `isac score` prints."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

from experiments._console.terminal import out

_TARGET_COLUMNS = ("found", "frames", "bias", "rmse", "bound", "stated_std")


def print_scores(scores: Mapping[str, Any], *, as_json: bool) -> None:
    """The table has the names that the JSON has, and leaves out what is unknown."""
    known = _with_nulls(scores)
    if as_json:
        print(json.dumps(known, allow_nan=False), file=out.file, flush=True)
        return
    targets = known.pop("targets")
    for name, value in known.items() if known["frames"] else ():
        if value is not None:
            out.print(f"{name:<24}{_shown(value)}")
    if targets:
        out.print("target quantity     ", *(f"{name:>9}" for name in _TARGET_COLUMNS))
    for each in targets:
        cells = (f"{_shown(each[name]):>9}" for name in _TARGET_COLUMNS)
        out.print(f"{each['target'] + 1:>6} {each['quantity']:<13}", *cells)


def _with_nulls(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _with_nulls(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_with_nulls, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    return "-" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)

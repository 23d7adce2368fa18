"""A sweep file: an experiment file with a `[sweep]` table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from experiments._config.schema import from_table
from experiments.experiment import Experiment
from experiments.experiment_file import experiment_from_table, grid_beside, read_tables
from experiments.presets import preset_names, preset_text
from experiments.sweeps._sources import REFERENCES
from experiments.sweeps.points import MAX_TRIALS, Method
from experiments.sweeps.vary import flatten
from testbed import InputError
from testbed.support.checks import check_choice, check_span
from testbed.support.text import parse_toml

SOURCES = ("synthetic", "radio")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The `[sweep]` table. `source` is the radio wherever synthetic cubes would not do."""

    experiment: str | None = None
    source: str | None = None
    calibration: str | None = None
    redraw: bool = False
    trials: int = 100
    frames: int | None = None
    seed: int = 0
    gate: float = 1.0
    methods: tuple[Any, ...] = ()
    vary: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.source is not None:
            check_choice("source", self.source, SOURCES)
        check_span("trials", self.trials, 1, MAX_TRIALS)
        check_span("frames", self.frames, 1, MAX_TRIALS)
        check_span("seed", self.seed, 0)
        check_span("gate", self.gate, 1e-9)


@dataclass(frozen=True)
class _File(Experiment):
    """The whole file's keys, so that a misplaced one is traced to its table."""

    sweep: Settings = field(default_factory=Settings)


def read_sweep(path: Path) -> tuple[Experiment, Settings]:
    """The tables of the file itself override those of the experiment that it names."""
    table = read_tables(path)
    own = {key: table.pop(key) for key in list(table) if key not in _EXPERIMENT_KEYS}
    try:
        if isinstance(own.get("sweep"), dict):
            own["sweep"] = _prepared(own["sweep"], path.parent)
        settings = from_table(_File, own).sweep
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if settings.experiment is not None:
        table = _merged(_base(settings.experiment, path), table)
    return experiment_from_table(table, path), settings


_EXPERIMENT_KEYS = ("version", *Experiment.__dataclass_fields__)


def _prepared(sweep: dict[str, Any], folder: Path) -> dict[str, Any]:
    methods, vary = sweep.get("methods", []), sweep.get("vary", {})
    if not isinstance(vary, dict):
        raise InputError("sweep.vary must be a table. Write [sweep.vary] above its keys.")
    vary = flatten(vary)
    if isinstance(vary.get("calibration"), list):
        vary["calibration"] = [_beside(folder, entry) for entry in vary["calibration"]]
    if isinstance(vary.get("waveform.grid"), list):
        vary["waveform.grid"] = [grid_beside(folder, entry) for entry in vary["waveform.grid"]]
    return {
        **sweep,
        "calibration": _beside(folder, sweep.get("calibration")),
        "methods": [_method(m) for m in (methods if isinstance(methods, list) else [methods])],
        "vary": vary,
    }


def _beside(folder: Path, calibration: Any) -> Any:
    is_path = isinstance(calibration, str) and calibration.lower() not in (*REFERENCES, "none")
    return str(folder / calibration) if is_path else calibration


def _method(entry: Any) -> Method:
    """A name, or a table of a `method`, the `name` to show, its `trials` and its options."""
    from testbed.estimation import METHODS

    options = dict(entry) if isinstance(entry, dict) else {"method": entry}
    method = options.pop("method", options.get("name"))
    name, trials = options.pop("name", method), options.pop("trials", None)
    if isinstance(method, str) and ":" in method:
        raise InputError(
            f"sweep.methods names {method!r:.80}, but a file may not name code to run. "
            "Give your own method on the command line, with --method module:function."
        )
    method = method.strip().lower() if isinstance(method, str) else method
    check_choice("a method in sweep.methods", method, list(METHODS))
    if not isinstance(name, str) or not name.strip() or type(trials) not in (int, type(None)):
        raise InputError("In sweep.methods, name must be text and trials a whole number.")
    if isinstance(options.get("subarray"), list):
        options["subarray"] = tuple(options["subarray"])
    if "targets" in options:  # as the [estimate] table spells it
        options["n_targets"] = options.pop("targets")
    return Method(name, method, options, trials=trials)


def _base(name: str, path: Path) -> dict[str, Any]:
    file = path.parent / name
    if name.strip().lower() in preset_names() and not file.is_file():
        return parse_toml(preset_text(name), name)
    if not (name and file.exists()):
        raise InputError(
            f"{path}: sweep.experiment is {name!r}, but {file} is no file. "
            f"Name an experiment file, or a preset: {', '.join(preset_names())}."
        )
    table = read_tables(file)
    table.pop("sweep", None)
    experiment_from_table(table, file)  # so that its own faults are reported under its name
    return table


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    if {"spacing_m", "positions_m"} & set(changes):  # two ways to say one thing
        merged = {}
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merged(merged[key], value) if both else value
    return merged

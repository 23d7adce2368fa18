"""Experiment files: reading, writing, and changing values by their dotted keys."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from experiments._config.mixups import Kind, expecting
from experiments._config.schema import from_table, known_keys, to_table, unknown_key
from experiments.experiment import Experiment
from testbed import InputError
from testbed.support.files import PathLike, check_version
from testbed.support.text import read_toml
from testbed.waveform import INLINE

__all__ = ["dump_experiment", "load_experiment", "with_overrides"]

_VERSION = 1
_UNSET = to_table(None)
# Keys that earlier releases wrote into every run's file, and that no longer set anything.
RETIRED_KEYS: tuple[str, ...] = ()


def as_experiment(experiment: Experiment | PathLike) -> Experiment:
    return experiment if isinstance(experiment, Experiment) else load_experiment(experiment)


def load_experiment(path: PathLike) -> Experiment:
    """Read an experiment file. An error names the file and the key.

    Args:
        path: A TOML file, in any usual encoding.
    """
    table = read_tables(path)
    sweep = table.get("sweep")
    if isinstance(sweep, dict):
        if "experiment" in sweep or len(table) == 1:
            raise InputError(
                f"{path} describes a sweep, and no whole experiment. Give it to `isac sweep`."
            )
        del table["sweep"]
    return experiment_from_table(table, path)


def read_tables(path: PathLike) -> dict[str, Any]:
    """The parsed TOML of an experiment file or a sweep file."""
    with expecting(Kind.EXPERIMENT, path):
        table = read_toml(path)
    if not table:
        raise InputError(f"{path} is empty. `isac init` writes an experiment file to start from.")
    if isinstance(waveform := table.get("waveform"), dict) and "grid" in waveform:
        waveform["grid"] = grid_beside(Path(path).parent, waveform["grid"])
    return table


def grid_beside(folder: Path, grid: object) -> object:
    """A grid's file is found from the folder of the file that names it."""
    if not isinstance(grid, str) or grid.lower() == _UNSET or grid.startswith(INLINE):
        return grid
    return str(folder / Path(grid).expanduser())


def experiment_from_table(table: Mapping[str, Any], source: object) -> Experiment:
    """The experiment in parsed TOML. Messages start with `source`."""
    table = _without_retired(table, "")
    check_version(source, table.pop("version", _VERSION), _VERSION)
    radio = table.get("radio", {})
    if isinstance(radio, dict) and "rx_channels" not in radio and (count := _positions(table)):
        table["radio"] = {**radio, "rx_channels": list(range(count))}
    try:
        experiment = from_table(Experiment, table)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if experiment.radio.address and "driver" not in radio:
        raise InputError(
            f"{source}: radio.address is given, but radio.driver is not, so the radio would only "
            'be simulated. Name its driver, or write driver = "sim".'
        )
    return experiment


def dump_experiment(experiment: Experiment, *, grid_file: str | None = None) -> str:
    """TOML that loads to an equal experiment. It states every value, so it needs no defaults.

    Args:
        experiment: The one to write.
        grid_file: The file that holds its `waveform.grid`. Without one, that is written out.
    """
    table = to_table(experiment)
    if (grid := experiment.waveform.grid) is not None:
        table["waveform"]["grid"] = grid_file or grid.inline()
    return tomli_w.dumps({"version": _VERSION, **table})


def with_overrides(experiment: Experiment, overrides: Mapping[str, object]) -> Experiment:
    """A copy with some values changed, checked as a file's would be.

    Args:
        experiment: It stays as it is.
        overrides: Keys are dotted: `"waveform.symbols"`, `"scene.targets.0.range_m"` for one entry
            of a list, `"scene.targets.*.snr_db"` for all. Values may carry units. None unsets one.
    """
    table = to_table(experiment)
    for key, value in overrides.items():
        _assign(table, re.sub(r"\[(\d+|\*)\]", r".\1", key).split("."), value, "")
    count = _positions(table)
    if count and "array.positions_m" in overrides:
        if "array.spacing_m" not in overrides:
            table["array"]["spacing_m"] = None
        if count != len(experiment.radio.rx_channels) and not (
            {"radio", "radio.rx_channels"} & set(overrides)
        ):
            table["radio"]["rx_channels"] = list(range(count))
    elif "array.spacing_m" in overrides and "array.positions_m" not in overrides:
        table["array"]["positions_m"] = None
    return from_table(Experiment, table)


def _without_retired(node: Any, key: str) -> Any:
    if isinstance(node, list):
        return [_without_retired(entry, key) for entry in node]
    if not isinstance(node, Mapping):
        return node
    kept = (name for name in node if f"{key}{name}" not in RETIRED_KEYS)
    return {name: _without_retired(node[name], f"{key}{name}.") for name in kept}


def _positions(table: Mapping[str, Any]) -> int:
    array = table.get("array")
    positions = array.get("positions_m") if isinstance(array, dict) else None
    return len(positions) if isinstance(positions, list) else 0


def _assign(node: Any, steps: list[str], value: object, key: str) -> None:
    step, *rest = steps
    places: list[Any]
    if isinstance(node, dict):
        if step not in node and f"{key}.{step}" not in known_keys(Experiment):
            raise unknown_key(Experiment, key, step)
        places = [step]
    elif not isinstance(node, list):
        raise InputError(f"{key} is one value, so it has no {step}.")
    elif not node:
        raise InputError(f"{key} has no entries to change.")
    elif step == "*":
        places = list(range(len(node)))
    elif step.isdecimal() and int(step) < len(node):
        places = [int(step)]
    else:
        raise InputError(
            f"{key} is a list, so what follows it must be a number from 0 to {len(node) - 1}, "
            f"or * for every entry, not {step!r}."
        )
    for place in places:
        if rest:
            inner = f"{key}[{place}]" if isinstance(place, int) else f"{key}.{place}".lstrip(".")
            if isinstance(node, dict) and node.get(place, _UNSET) == _UNSET and _is_table(inner):
                node[place] = {}  # one that was left out, such as link, starts from its defaults
            _assign(node.get(place) if isinstance(node, dict) else node[place], rest, value, inner)
        else:
            node[place] = to_table(value, step if step == "grid" else "")


def _is_table(key: str) -> bool:
    return any(known.startswith(f"{key}.") for known in known_keys(Experiment))

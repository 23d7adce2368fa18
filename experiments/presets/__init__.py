"""Experiment files to start from. Each TOML file in this folder is a preset."""

from __future__ import annotations

from difflib import get_close_matches
from importlib.resources import files

from experiments.experiment import Experiment
from experiments.experiment_file import experiment_from_table
from testbed import InputError
from testbed._text import decode, parse_toml

__all__ = ["preset", "preset_names", "preset_text"]


def preset_names() -> list[str]:
    names = (entry.name for entry in files(__name__).iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def preset_text(name: str) -> str:
    """The commented file that `isac init` writes."""
    names = preset_names()
    wanted = name.strip().lower().removesuffix(".toml")
    if wanted not in names:
        guess = "".join(f" Did you mean {near}?" for near in get_close_matches(wanted, names, 1))
        raise InputError(f"There is no preset {name!r}.{guess} The presets: {', '.join(names)}.")
    return decode((files(__name__) / f"{wanted}.toml").read_bytes(), name)


def preset(name: str) -> Experiment:
    return experiment_from_table(parse_toml(preset_text(name), name), name)

"""Experiment files to start from. Each TOML file in this folder is a preset."""

from __future__ import annotations

from experiments._config.preset_files import PRESET_FOLDER, preset_names
from experiments.experiment import Experiment
from experiments.experiment_file import experiment_from_table
from testbed import InputError
from testbed.support.checks import did_you_mean
from testbed.support.text import decode, parse_toml

__all__ = ["preset", "preset_names", "preset_text"]


def preset_text(name: str) -> str:
    """The commented file that `isac init` writes.

    Args:
        name: One of `preset_names()`.
    """
    names = preset_names()
    wanted = name.strip().lower().removesuffix(".toml")
    if wanted not in names:
        guess = did_you_mean(wanted, names)
        raise InputError(f"There is no preset {name!r}.{guess} The presets: {', '.join(names)}.")
    return decode((PRESET_FOLDER / f"{wanted}.toml").read_bytes(), name)


def preset(name: str) -> Experiment:
    """An experiment to start from.

    Args:
        name: One of `preset_names()`, such as `"lab"`.
    """
    return experiment_from_table(parse_toml(preset_text(name), name), name)

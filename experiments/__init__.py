"""What a person runs: experiment files, the pipeline and the `isac` command."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from experiments import _guard  # noqa: F401

if TYPE_CHECKING:
    from experiments.calibrating import calibrate
    from experiments.experiment import Experiment
    from experiments.experiment_file import load_experiment, with_overrides
    from experiments.live import run
    from experiments.pipeline import Pipeline
    from experiments.playback import Playback, replay
    from experiments.presets import preset
    from experiments.result import FrameResult
    from experiments.session import Session

__all__ = [
    "Experiment",
    "FrameResult",
    "Pipeline",
    "Playback",
    "Session",
    "calibrate",
    "load_experiment",
    "preset",
    "replay",
    "run",
    "with_overrides",
]

# Imported on first use, so that `isac --help` does not wait for NumPy.
_HOMES = {
    "Experiment": "experiment",
    "FrameResult": "result",
    "Pipeline": "pipeline",
    "Playback": "playback",
    "Session": "session",
    "calibrate": "calibrating",
    "load_experiment": "experiment_file",
    "preset": "presets",
    "replay": "playback",
    "run": "live",
    "with_overrides": "experiment_file",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'experiments' has no attribute {name!r}")
    return getattr(import_module(f"experiments.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

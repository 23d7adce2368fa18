"""What a person runs: experiment files, the pipeline and the `isac` command."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from experiments import _guard  # noqa: F401

if TYPE_CHECKING:
    from experiments.breaths import breathing
    from experiments.calibrating import calibrate
    from experiments.calibrating.recordings import calibrate_from
    from experiments.experiment import Experiment
    from experiments.experiment_file import load_experiment, with_overrides
    from experiments.importing import import_samples, import_wifi
    from experiments.link.decoding import decode
    from experiments.live import run
    from experiments.pipeline import Pipeline
    from experiments.playback import Playback, replay
    from experiments.presets import preset
    from experiments.probing import probe
    from experiments.result import FrameResult
    from experiments.session import Session
    from experiments.tables import to_pandas

__all__ = [
    "Experiment",
    "FrameResult",
    "Pipeline",
    "Playback",
    "Session",
    "breathing",
    "calibrate",
    "calibrate_from",
    "decode",
    "import_samples",
    "import_wifi",
    "load_experiment",
    "preset",
    "probe",
    "replay",
    "run",
    "to_pandas",
    "with_overrides",
]

# Imported on first use, so that `isac --help` does not wait for NumPy.
_HOMES = {
    "Experiment": "experiment",
    "FrameResult": "result",
    "Pipeline": "pipeline",
    "Playback": "playback",
    "Session": "session",
    "breathing": "breaths",
    "calibrate": "calibrating",
    "calibrate_from": "calibrating.recordings",
    "decode": "link.decoding",
    "import_samples": "importing",
    "import_wifi": "importing",
    "load_experiment": "experiment_file",
    "preset": "presets",
    "probe": "probing",
    "replay": "playback",
    "run": "live",
    "to_pandas": "tables",
    "with_overrides": "experiment_file",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("testbed").__version__
    if name not in _HOMES:
        raise AttributeError(f"module 'experiments' has no attribute {name!r}")
    return getattr(import_module(f"experiments.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

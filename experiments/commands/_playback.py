"""For commands that process a recording again: their shared options, declared once."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

from experiments.commands import _options

_PLAYBACK_OPTIONS = {
    "experiment": _options.OtherExperiment,
    "calibration": _options.CalibrationFile,
    "background": _options.BackgroundRun,
    "method": _options.Method,
    "targets": _options.Targets,
    "remove_static": _options.RemoveStatic,
    "group": _options.Group,
    "objects": _options.Objects,
    "detector": _options.Detector,
    "tracker": _options.Tracker,
    "truth": _options.TruthFile,
    "symbols": _options.Symbols,
    "align": _options.Align,
}


def with_playback(command: Callable[..., None]) -> Callable[..., None]:
    """Put `Playback`'s options in the place of the command's first parameter, which gets it."""

    @wraps(command)
    def opening(run: Path, **given: Any) -> None:
        from experiments.playback import Playback

        options = {name: given.pop(name) for name in _PLAYBACK_OPTIONS}
        command(Playback(run, **options), run, **given)

    parameters = list(inspect.signature(command).parameters.values())[1:]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for name, option in _PLAYBACK_OPTIONS.items()
    ]
    vars(opening)["__signature__"] = inspect.Signature(parameters)
    opening.__annotations__ = {each.name: each.annotation for each in parameters}
    return opening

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
    """Put `Playback`'s options in the place of the command's first parameter, which gets it.

    For a site file, it gets a `SitePlayback`. A parameter named `options` gets them all.
    """

    takes_options = "options" in inspect.signature(command).parameters

    @wraps(command)
    def opening(run: Path, **given: Any) -> None:
        from experiments.playback import Playback
        from experiments.site import SitePlayback, is_site_file
        from testbed import InputError

        options = {name: given.pop(name) for name in _PLAYBACK_OPTIONS}
        if takes_options:
            given["options"] = options
        if not is_site_file(run):
            return command(Playback(run, **options), run, **given)
        if command.__name__ == "replay":
            raise InputError(f"{run} is a site file. `isac fuse` takes it.")
        if given.get("track"):
            raise InputError("--track is for one station's targets. A site has objects.")
        playback = SitePlayback(run, **options)
        if playback.site.is_live:
            raise InputError(f"{run} lists live stations. Name their recorded runs in a copy.")
        return command(playback, run, **given)

    parameters = list(inspect.signature(command).parameters.values())[1:]
    parameters = [each for each in parameters if each.name != "options"]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for name, option in _PLAYBACK_OPTIONS.items()
    ]
    vars(opening)["__signature__"] = inspect.Signature(parameters)
    opening.__annotations__ = {each.name: each.annotation for each in parameters}
    return opening

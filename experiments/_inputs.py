"""What `run` and `replay` accept: each input as an object, or as the path of its file."""

from __future__ import annotations

from dataclasses import replace

from calibration import Background, Calibration
from experiments._methods import resolve_method
from experiments._mixups import Kind, expecting
from experiments.calibrating import check_calibration, load_background
from experiments.experiment import Experiment
from experiments.pipeline import Method, Pipeline
from testbed._files import PathLike


def build_pipeline(
    experiment: Experiment,
    calibration: Calibration | PathLike | None,
    background: Background | PathLike | None,
    method: Method | None,
    **changes: object,
) -> Pipeline:
    """`changes` that are not None replace keys of the `[estimate]` table.

    A built-in method goes there too, so that a recording of the experiment holds it.
    """
    if isinstance(method, str):
        method = resolve_method(method)
    if isinstance(method, str):
        changes["method"], method = method, None
    given = {key: value for key, value in changes.items() if value is not None}
    experiment = replace(experiment, estimate=replace(experiment.estimate, **given))  # type: ignore[arg-type]
    if calibration is not None:
        if not isinstance(calibration, Calibration):
            with expecting(Kind.CALIBRATION, calibration):
                calibration = Calibration.load(calibration)
        check_calibration(calibration, experiment)
    if background is not None and not isinstance(background, Background):
        with expecting(Kind.RECORDING, background):
            background = load_background(background, experiment, calibration)
    return Pipeline(experiment, calibration=calibration, background=background, method=method)

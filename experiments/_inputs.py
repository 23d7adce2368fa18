"""What `run` and `replay` accept: each input as an object, or as the path of its file."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from calibration import Background, Calibration
from experiments._config.methods import resolve_method, resolve_own
from experiments._config.mixups import Kind, expecting
from experiments.calibrating import check_calibration, load_background
from experiments.experiment import Experiment
from experiments.pipeline import Method, Pipeline
from experiments.tracks import OwnTracker
from testbed import Cube, Grid, InputError
from testbed.support.files import PathLike


def build_pipeline(
    experiment: Experiment,
    calibration: Calibration | PathLike | None,
    background: Background | PathLike | None,
    method: Method | None,
    grid: Grid | None = None,
    *,
    detector: Method | None = None,
    tracker: OwnTracker = None,
    **changes: object,
) -> Pipeline:
    """`changes` that are not None replace keys of the `[estimate]` table.

    A built-in method goes there too, so that a recording of the experiment holds it. With a
    cube file's `grid`, the experiment is a stand-in, and a calibration need only fit those axes.
    """
    if detector is not None or tracker is not None:
        if changes.get("objects") is False:
            raise InputError("A detector or a tracker is given, but objects are off. Keep one.")
        changes["objects"] = True
    if isinstance(detector, str):
        detector = resolve_own("detector", detector)
    if isinstance(tracker, str):
        tracker = resolve_own("tracker", tracker)
    if method is not None:
        changes["detections"] = False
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
        if grid is None:
            check_calibration(calibration, experiment)
        else:
            calibration.apply(Cube(np.zeros(grid.shape, np.complex64), grid))
    if background is not None and not isinstance(background, Background):
        with expecting(Kind.RECORDING, background):
            background = load_background(background, experiment, calibration)
    return Pipeline(
        experiment,
        calibration=calibration,
        background=background,
        method=method,
        detector=detector,
        tracker=tracker,
    )

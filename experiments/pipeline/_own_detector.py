"""Running a researcher's own detector."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from experiments._config.methods import method_name
from testbed import Cube, Estimate, InputError, Target, crb
from testbed.estimation import checked_targets
from testbed.model.axes import parameters_of, steering
from testbed.model.phase_noise import separate_static
from testbed.objects import Detections, detect

_BARS = ("azimuth_std_deg", "range_std_m", "velocity_std_mps")


def detect_with(
    detector: Callable[..., Any], cube: Cube, *, false_alarm: float, remove_static: bool
) -> Detections:
    """Its targets, with all else that `detect` hands on to later frames."""
    name, signature = f"detector {method_name(detector)}", inspect.signature(detector)
    offered = {"false_alarm": false_alarm, "remove_static": remove_static}
    settings = {key: value for key, value in offered.items() if key in signature.parameters}
    try:
        signature.bind(cube, **settings)
    except TypeError as error:
        raise InputError(f"The {name} cannot be called with a cube: {error}.") from None
    ours = detect(cube, false_alarm=false_alarm, remove_static=remove_static)
    moving = Cube(separate_static(cube.z, cube.grid).moving, cube.grid) if remove_static else cube
    given = cube if "remove_static" in settings else moving
    answer = detector(Cube(given.z.copy(), cube.grid), **settings)  # it may work in place
    listed = answer.targets if isinstance(answer, Detections | Estimate) else answer
    targets = [_completed(t, moving, ours.noise_variance) for t in checked_targets(name, listed)]
    return replace(ours, targets=sorted(targets, key=lambda target: -target.snr_db))


def _completed(target: Target, cube: Cube, noise_variance: float) -> Target:
    """A tracker weighs echoes by strength and error bars. Those not given are a lone point's."""
    if math.isnan(target.snr_db):
        across, along, over = steering(cube.grid, parameters_of(cube.grid, [target], "detections"))
        spatial = np.outer(across, along).conj().ravel().astype(cube.z.dtype)
        total = spatial @ cube.z.reshape(len(spatial), -1) @ over.conj()
        amplitude = complex(total[0]) / cube.z.size
        snr = max(abs(amplitude) ** 2 / (noise_variance or 1), 1 / cube.z.size)
        target = replace(target, amplitude=amplitude, snr_db=10 * math.log10(snr))
    if missing := [bar for bar in _BARS if math.isnan(getattr(target, bar))]:
        bound = crb(cube.grid, [replace(target, amplitude=1.0)])
        bars: dict[str, Any] = {bar: float(getattr(bound, bar)[0]) for bar in missing}
        target = replace(target, **bars)
    return target

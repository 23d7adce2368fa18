"""Where the waveform, the array, the estimator and the targets do not suit each other."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from experiments.checking._device import USABLE_SHARE
from experiments.checking._figures import Figures
from experiments.experiment import Experiment, Surveyed
from radio import Echo
from testbed import Waveform
from testbed.estimation.methods import takes_subarray
from testbed.grid import SPEED_OF_LIGHT_MPS

NO_TIME_BASE = (
    'estimate.range_zero is "time-base", but this radio\'s transmitter and receiver share none. '
    'Set it to "direct-path".'
)
_AMBIGUOUS_DB = -3.1  # chosen: noise or a second echo lifts such a sidelobe above its peak
_WALK_MPS = 1.4  # a usual walking pace
_WIDE_FILTER = 1.5  # times the waveform; chosen well past the margin of a fitted filter
_RESOURCE_BLOCK = 12  # subcarriers; TS 38.211, 4.4.4.1


def signal_errors(experiment: Experiment) -> Iterator[str]:
    options = experiment.estimate
    if options.range_zero == "time-base" and experiment.radio.capabilities.time_base is False:
        yield NO_TIME_BASE
    if options.remove_static and experiment.waveform.symbols == 1:
        yield "estimate.remove_static leaves nothing of one symbol. Raise waveform.symbols."
    shape = experiment.grid.shape
    subarray = options.subarray if takes_subarray(options.method) else None
    if subarray and not all(1 <= n <= size for n, size in zip(subarray, shape, strict=True)):
        yield f"estimate.subarray is {list(subarray)}, but the cube is {list(shape)}."


def signal_warnings(experiment: Experiment, figures: Figures) -> Iterator[str]:
    settings, options = experiment.radio, experiment.estimate
    if figures.has_grating_lobes:
        yield (
            f"The array has grating lobes: a target beyond ±{figures.max_azimuth_deg:.3g}° can be "
            "reported at a wrong azimuth. Put the elements at most "
            f"{experiment.grid.wavelength_m / 2 * 1e3:.3g} mm apart, or keep targets inside that."
        )
    if settings.bandwidth_hz and settings.bandwidth_hz < figures.bandwidth_hz:
        yield (
            f"radio.bandwidth_hz is {settings.bandwidth_hz / 1e6:g} MHz, but the waveform is "
            f"{figures.bandwidth_hz / 1e6:.4g} MHz wide. Remove it, and it is fitted."
        )
    if advice := bandwidth_advice(experiment):
        yield advice
    if options.remove_static and figures.velocity_resolution_mps > _WALK_MPS:
        yield (
            f"estimate.remove_static also weakens what is slower than "
            f"{figures.velocity_resolution_mps:.3g} m/s, such as a walker. Raise waveform.average "
            "or waveform.symbols to keep one."
        )
    if figures.sidelobe_db > _AMBIGUOUS_DB:
        yield (
            f"waveform.grid has a sidelobe of {figures.sidelobe_db:.1f} dB, so an echo can pass "
            f"for one that is {figures.sidelobe_range_m:.3g} m and "
            f"{figures.sidelobe_velocity_mps:.3g} m/s away. Spread its power less regularly."
        )
    if experiment.waveform.grid is not None:
        for key in ("modulation", "c_init"):
            if getattr(experiment.waveform, key) != getattr(Waveform, key):
                yield f"waveform.{key} is not used, since waveform.grid holds the symbols."
    yield from _target_warnings(experiment, figures)


def bandwidth_advice(experiment: Experiment) -> str | None:
    """Whoever opens the analog filter far wider than the waveform is after finer range."""
    asked_hz, width_hz = experiment.radio.bandwidth_hz, experiment.frame.bandwidth_hz
    if asked_hz is None or asked_hz < _WIDE_FILTER * width_hz:
        return None
    spacing_hz = experiment.waveform.subcarrier_spacing_hz
    subcarriers = _RESOURCE_BLOCK * int(asked_hz / spacing_hz / _RESOURCE_BLOCK) or 1
    keys = f"waveform.subcarriers = {subcarriers}"
    if asked_hz > USABLE_SHARE * experiment.radio.sample_rate_hz:
        rate_hz = math.ceil(asked_hz / USABLE_SHARE / 1e6) * 1e6
        keys += f" and radio.sample_rate_hz = {rate_hz / 1e6:g}e6 or more, if the radio can"
    now_m, then_m = (SPEED_OF_LIGHT_MPS / 2 / hz for hz in (width_hz, subcarriers * spacing_hz))
    return (
        f"radio.bandwidth_hz is {asked_hz / 1e6:g} MHz, but sets only the analog filter. The "
        f"waveform is {width_hz / 1e6:.3g} MHz wide, so the range resolution is {now_m:.3g} m. "
        f"For finer range, {then_m:.3g} m, remove that key and set {keys}."
    )


def _target_warnings(experiment: Experiment, figures: Figures) -> Iterator[str]:
    tables: dict[str, Sequence[Echo | Surveyed]] = {
        "scene.targets": experiment.scene.targets,
        "truth": experiment.truth,
    }
    for table, targets in tables.items():
        for index, target in enumerate(targets):
            name = f"Target {index + 1} of {table}"
            if target.range_m > figures.max_range_m:
                yield f"{name} is past {figures.max_range_m:.4g} m, so its range wraps."
            elif target.range_m > figures.prefix_reach_m:
                yield (
                    f"{name} is past the {figures.prefix_reach_m:.4g} m that the cyclic prefix "
                    "reaches, so its echo loses energy. A smaller spacing reaches further."
                )
            if abs(target.velocity_mps) > figures.max_velocity_mps:
                yield (
                    f"{name} is faster than {figures.max_velocity_mps:.4g} m/s, so its velocity "
                    "wraps. Lower waveform.average."
                )
            if figures.has_grating_lobes and abs(target.azimuth_deg) > figures.max_azimuth_deg:
                yield f"{name} is beyond ±{figures.max_azimuth_deg:.3g}°, so its azimuth wraps."
            travel_m = abs(target.velocity_mps) * figures.frame_duration_s
            if travel_m > figures.range_resolution_m / 2:
                yield f"{name} moves {travel_m:.3g} m in a frame and smears. Shorten the frame."

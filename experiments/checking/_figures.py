"""The numbers that follow from an experiment's settings."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from experiments.experiment import Experiment
from radio.devices import BYTES_PER_SAMPLE, device_for
from testbed import Grid, Target, crb
from testbed._axes import axes_of, resolution

_FLOAT_BYTES_PER_SAMPLE = 8
_GRATING_LEVEL = 10 ** (-1 / 20)  # a lobe within 1 dB of the main one
_PATTERN_POINTS = 4096
_EDGE = 1e-3  # in sin(azimuth): elements half a wavelength apart have a lobe just out of sight


@dataclass(frozen=True, kw_only=True)
class Figures:
    """A figure for an axis of length one is NaN. Those for azimuth are at broadside.

    Azimuth and velocity are unambiguous within ± their `max_`, and range from `min_range_m`.
    `frames_per_s` is the most that the frame's length and the device's usual link allow.
    """

    bandwidth_hz: float
    frame_duration_s: float
    azimuth_resolution_deg: float
    range_resolution_m: float
    velocity_resolution_mps: float
    max_azimuth_deg: float
    min_range_m: float
    max_range_m: float
    max_velocity_mps: float
    prefix_reach_m: float
    has_grating_lobes: bool
    snr_db: float
    azimuth_std_deg: float
    range_std_m: float
    velocity_std_mps: float
    stream_bytes_per_s: float
    frames_per_s: float
    disk_bytes_per_frame: int


def figures_of(experiment: Experiment, snr_db: float) -> Figures:
    grid, frame, device = experiment.grid, experiment.frame, device_for(experiment.radio)
    sine_cell, range_cell_m, velocity_cell_mps = map(float, resolution(grid))
    _, ranges, velocities = axes_of(grid)
    bound = crb(grid, [Target(0, 0, 0)], 10 ** (-snr_db / 10) / experiment.waveform.average)
    lobe = _grating_lobe(grid)

    samples = frame.capture_length * grid.shape[0]
    frames_per_s = 1 / frame.duration_s
    if device is not None:
        frames_per_s = min(frames_per_s, device.link_bytes_per_s / samples / BYTES_PER_SAMPLE)
    is_quantised = device is not None or experiment.scene.front_end.adc_bits is not None
    stored_bytes = BYTES_PER_SAMPLE if is_quantised else _FLOAT_BYTES_PER_SAMPLE
    return Figures(
        bandwidth_hz=frame.bandwidth_hz,
        frame_duration_s=frame.duration_s,
        azimuth_resolution_deg=_width_deg(sine_cell),
        range_resolution_m=range_cell_m,
        velocity_resolution_mps=velocity_cell_mps,
        max_azimuth_deg=_width_deg(lobe) / 2,
        min_range_m=ranges.low,
        max_range_m=ranges.low + ranges.span,
        max_velocity_mps=velocities.span / 2,
        prefix_reach_m=frame.prefix_reach_m,
        has_grating_lobes=lobe < 2,
        snr_db=snr_db,
        azimuth_std_deg=float(bound.azimuth_std_deg[0]),
        range_std_m=float(bound.range_std_m[0]),
        velocity_std_mps=float(bound.velocity_std_mps[0]),
        stream_bytes_per_s=frame.sample_rate_hz * grid.shape[0] * BYTES_PER_SAMPLE,
        frames_per_s=frames_per_s,
        disk_bytes_per_frame=samples * stored_bytes,
    )


def _width_deg(sine_width: float) -> float:
    """The angle that a width in sin(azimuth) covers when it is centred on broadside."""
    return 2 * math.degrees(math.asin(min(sine_width / 2, 1)))


def _grating_lobe(grid: Grid) -> float:
    """How far in sin(azimuth) the array's pattern first repeats, or 2 if it never does in sight."""
    axis = axes_of(grid)[0]
    if math.isnan(axis.span):
        return math.nan
    limit = axis.span if axis.span < 2 - _EDGE else 2.0
    # An uneven array, or one of distant groups, nearly repeats before it does so exactly.
    sines = np.linspace(0, limit, _PATTERN_POINTS)
    pattern = np.abs(np.exp(1j * np.outer(sines, axis.rates)).mean(axis=1))
    middle = pattern[1:-1]
    lobes = (middle > pattern[:-2]) & (middle >= pattern[2:]) & (middle > _GRATING_LEVEL)
    first = float(sines[1:-1][lobes][0]) if lobes.any() else limit
    return first if first < limit - _EDGE else limit

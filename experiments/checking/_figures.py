"""The numbers that follow from an experiment's settings."""

from __future__ import annotations

import math
from dataclasses import dataclass

from experiments.checking._reach import person_range_m
from experiments.experiment import Experiment
from experiments.run_folder import sample_bytes
from radio.budget import capture_period_s
from radio.cables import BYTES_PER_SAMPLE
from testbed import Target, crb
from testbed.model.axes import axes_of, resolution
from testbed.scoring import grating_lobe
from testbed.waveform.figures import Sidelobe, highest_sidelobe, peak_to_average_db


@dataclass(frozen=True, kw_only=True)
class Figures:
    """A figure for an axis of length one is NaN. Those for azimuth are at broadside.

    Attributes:
        bandwidth_hz, frame_duration_s: The waveform's.
        azimuth_resolution_deg, range_resolution_m, velocity_resolution_mps: One cell's size.
        max_azimuth_deg, max_velocity_mps: Each is unambiguous within ± this.
        min_range_m, max_range_m: Range is unambiguous between these.
        prefix_reach_m: Past this an echo overruns the cyclic prefix.
        has_grating_lobes: Whether some azimuths in front of the array look alike.
        snr_db: What the bound is for.
        azimuth_std_deg, range_std_m, velocity_std_mps: The Cramér-Rao bound for one target.
        stream_bytes_per_s: While capturing.
        frames_per_s: The most that the frame's length and the device's usual link allow.
        disk_bytes_per_frame: In a run's folder, with a simulated user's samples.
        person_range_m: How far a walker can be seen, by `person_range_m`.
        peak_to_average_db: Of the transmitted samples. NaN for a link, whose payload changes it.
        sidelobe_db, sidelobe_range_m, sidelobe_velocity_mps: For a `waveform.grid`, the highest
            sidelobe within the unambiguous spans, and how far from its echo that lies.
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
    person_range_m: float = math.nan
    peak_to_average_db: float = math.nan
    sidelobe_db: float = math.nan
    sidelobe_range_m: float = math.nan
    sidelobe_velocity_mps: float = math.nan


def figures_of(experiment: Experiment, snr_db: float) -> Figures:
    grid, frame = experiment.grid, experiment.frame
    sine_cell, range_cell_m, velocity_cell_mps = map(float, resolution(grid))
    _, ranges, velocities = axes_of(grid)
    bound = crb(grid, [Target(0, 0, 0)], 10 ** (-snr_db / 10) / experiment.sensing_gain)
    lobe = grating_lobe(grid)
    is_own = experiment.waveform.grid is not None
    sidelobe = highest_sidelobe(frame, grid.carrier_hz) if is_own else Sidelobe()

    frames_per_s = 1 / (
        capture_period_s(experiment.radio, frame.capture_length) or frame.duration_s
    )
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
        disk_bytes_per_frame=sample_bytes(experiment),
        person_range_m=person_range_m(experiment),
        peak_to_average_db=math.nan if experiment.link else peak_to_average_db(frame),
        sidelobe_db=sidelobe.level_db,
        sidelobe_range_m=sidelobe.range_m,
        sidelobe_velocity_mps=sidelobe.velocity_mps,
    )


def _width_deg(sine_width: float) -> float:
    """The angle that a width in sin(azimuth) covers when it is centred on broadside."""
    return 2 * math.degrees(math.asin(min(sine_width / 2, 1)))

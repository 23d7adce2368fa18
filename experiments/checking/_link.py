"""Whether the cable to the radio carries an experiment."""

from __future__ import annotations

from collections.abc import Iterator

from experiments.experiment import Experiment
from radio.budget import budget_for, cures, wire_format_for
from radio.cables import BYTES_PER_SAMPLE, GIGABIT

# Chosen between 1.2, at which people are often miscounted, and 3: see studies/presets.py.
LEAST_FRAMES_PER_S = 2.5
_SLOW_FRAME_S = 5.0  # chosen: a walker crosses a room in that time


def cable_warnings(experiment: Experiment) -> Iterator[str]:
    settings = experiment.radio
    budget = budget_for(settings)
    if budget is None:
        return
    if budget.streams and budget.load > 1:
        unless = "yours is faster"
        if budget.cable == GIGABIT:
            unless = "the FPGA image makes this port faster"
        yield (
            f"A USRP streams as it samples: {budget}. Unless {unless}, frames will be flagged "
            f"overflow. {cures(settings, budget)}"
        )
    size = experiment.frame.capture_length * len(settings.rx_channels) * BYTES_PER_SAMPLE
    if not budget.streams and size / budget.cable.bytes_per_s > _SLOW_FRAME_S:
        yield (
            f"Each frame takes {size / budget.cable.bytes_per_s:.0f} s over {budget.cable.name}. "
            "Lower waveform.symbols or waveform.average, or give radio.address a faster link."
        )


def rate_warnings(experiment: Experiment, frames_per_s: float) -> Iterator[str]:
    cure = "Lower radio.sample_rate_hz and waveform.subcarriers, or waveform.symbols."
    interval_s = experiment.scene.frame_interval_s
    if experiment.radio.capabilities.plays_scene and interval_s * frames_per_s > 1:
        frames_per_s, cure = 1 / interval_s, "Lower scene.frame_interval_s."
    if experiment.estimate.objects and frames_per_s < LEAST_FRAMES_PER_S:
        yield (
            f"At {frames_per_s:.2g} frames a second, frames are too rare to follow people well, "
            f"which takes about 3. {cure}"
        )


def cable_rows(experiment: Experiment) -> list[tuple[str, str]]:
    """For the sheet: one row for a radio on a cable, and none for any other."""
    budget = budget_for(experiment.radio)
    if budget is None:
        return []
    if not budget.streams:
        return [("cable", str(budget))]
    bits = " at 12 bits" if wire_format_for(experiment.radio) == "sc12" else ""
    return [("cable", f"{budget.load:.0%} full{bits}: {budget}")]

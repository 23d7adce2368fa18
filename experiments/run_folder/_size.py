"""How much a run writes, and whether that fits."""

from __future__ import annotations

import math

from experiments.experiment import Experiment
from experiments.run_folder._layout import WRITERS
from radio.budget import capture_period_s
from radio.cables import BYTES_PER_SAMPLE
from radio.devices import device_for
from testbed import Grid
from testbed.support.disk import claim_room, notices, room_bytes, size_text
from testbed.support.files import PathLike

_FLOAT_BYTES = 8  # complex64
LINE_BYTES = 10_000  # a line of the log with some 20 targets, and a meta file or a header
_CHANNEL_BYTES = 2 * _FLOAT_BYTES * 4 / 3  # the detections' two channels, in Base64


def sample_bytes(experiment: Experiment) -> int:
    """In one frame, with a simulated user's."""
    count, device = experiment.frame.capture_length, device_for(experiment.radio)
    user = experiment.scene.user if experiment.link and device is None else None
    is_quantised = device is not None or experiment.scene.front_end.adc_bits is not None
    each = len(experiment.radio.rx_channels) * (BYTES_PER_SAMPLE if is_quantised else _FLOAT_BYTES)
    return count * (each + (user.antennas * _FLOAT_BYTES if user else 0))


def cube_bytes(grid: Grid) -> int:
    return _FLOAT_BYTES * (math.prod(grid.shape) + sum(grid.shape))


def frame_bytes(experiment: Experiment, keep: str) -> float:
    if keep == "results":
        channel = _CHANNEL_BYTES * math.prod(experiment.grid.shape[:2])
        return LINE_BYTES + (LINE_BYTES + channel) * experiment.estimate.objects
    return LINE_BYTES + (
        cube_bytes(experiment.grid) if keep == "cubes" else sample_bytes(experiment)
    )


def claim_run(
    out: PathLike, experiment: Experiment, keep: str, frames: int | None, sent_bytes: int = 0
) -> None:
    """Say what a run will take, or refuse it. One without end must have room for one frame."""
    each = frame_bytes(experiment, keep)
    smaller = {"samples": ("cubes", "results"), "cubes": ("results",)}.get(keep, ())
    options = [
        f"--keep {less} takes {size_text(frame_bytes(experiment, less))}" for less in smaller
    ]
    hint = f" ({', '.join(options)})" * bool(options)
    size = (frames or 1) * each + sent_bytes
    spare = WRITERS * each * (keep == "samples")  # a running check counts half-written frames twice
    claim_room(out, size + spare, f"A frame takes {size_text(each)}{hint}.", quietly=True)
    if frames is not None:
        notices.info("The run will take about %s.", size_text(size))
        return
    period_s = capture_period_s(experiment.radio, experiment.frame.capture_length)
    rate = f", up to {size_text(3600 * each / period_s)} an hour" if period_s else ""
    room = room_bytes(out)
    limit = f" It stops before the disk is full, after about {(room - spare) / each:,.0f} frames."
    notices.info("A frame takes %s%s%s.%s", size_text(each), hint, rate, limit * (room < math.inf))

"""Where a calibration puts range zero: on the direct path, or on the radio's time base."""

from __future__ import annotations

from dataclasses import replace
from statistics import median

from calibration import Calibration, band_of, warned
from experiments.calibrating._bench import Bench
from experiments.calibrating._frames import Taken
from testbed import Frame
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.receiver.direct_path import direct_delay


def begin(bench: Bench) -> float | None:
    """Where the time base is to give range zero, keep the echoes inside the cyclic prefix."""
    latency_s, experiment = None, bench.frames.experiment
    on_time_base = bench.frames.has_samples and experiment.estimate.range_zero == "time-base"
    if bench.references[0].range_m is not None and on_time_base:
        latency_s = bench.frames.rough_latency_s()
    bench.frames.begin(None, latency_s)
    return latency_s


def placed(
    bench: Bench, calibration: Calibration, room: list[Taken], latency_s: float | None = None
) -> Calibration:
    """With range zero's place on the time base. `latency_s` is where `room` was taken, if known."""
    if not bench.frames.has_samples:
        return calibration  # a cube file has its range zero already
    if room[0].direct_path:
        zeroed = _zeroed(calibration, bench.frames.experiment.frame)
        return replace(zeroed, latency_s=latency_of(room))
    if latency_s is None and calibration.reference.range_m is None:
        return warned(
            calibration,
            "Range zero is the radio's time base, whose latency adds to every range. Give the "
            "reference's range to measure it.",
        )
    # As a latency, the offset also keeps the receiver's windows on the echoes.
    offset_m, signature = calibration.range_offset_m, calibration.signature
    if signature is not None:
        signature = signature * band_of(calibration.grid).echo(offset_m)
    latency_s = (latency_s or 0.0) - 2 * offset_m / SPEED_OF_LIGHT_MPS
    return replace(calibration, signature=signature, latency_s=latency_s, range_offset_m=0.0)


def _zeroed(calibration: Calibration, frame: Frame) -> Calibration:
    """Find the direct path again without the filters' ripple, whose early echo can pass for it."""
    signature = calibration.signature
    if signature is None or calibration.reference.range_m is not None:
        return calibration
    noise = float(band_of(calibration.grid).noise_variance(signature).mean())
    if (path := direct_delay(signature, noise, frame)) is None:
        return calibration
    seen_m = path[0] / frame.sample_rate_hz * SPEED_OF_LIGHT_MPS / 2
    return replace(calibration, range_offset_m=-seen_m)


def latency_of(taken: list[Taken]) -> float | None:
    known = [frame.latency_s for frame in taken if frame.latency_s is not None]
    return median(known) if known else None

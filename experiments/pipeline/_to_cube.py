"""The pipeline's first half: from a capture to an uncalibrated cube."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

from calibration import Calibration, band_of
from experiments.experiment import Experiment
from testbed import Capture, Flag, Frame, Receiver, Reception
from testbed.capture import ordered
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.model.axes import resolution
from testbed.receiver.direct_path import direct_delay
from testbed.support.arrays import RealArray

_AT_ZERO_CELLS = 0.125  # chosen: above range zero's usual uncertainty


def receive(
    capture: Capture,
    experiment: Experiment,
    calibration: Calibration | None,
    range_zero: str,
    frame: Frame,
) -> Reception:
    """`frame` is what was sent with this capture."""
    radio = experiment.radio
    delays_s, gains_db = _known_of(calibration, len(radio.rx_channels))
    receiver = Receiver(
        frame,
        radio.carrier_hz,
        experiment.element_positions_m,
        inverted_spectrum=radio.inverted_spectrum,
        converter=radio.lo_hz != radio.carrier_hz,
        channels=radio.rx_channels,
        known_delays_s=delays_s,
        known_gains_db=gains_db,
        evens=experiment.estimate.sense_on == "all",  # else pilots are picked from the plain cube
    )
    latency_s = calibration.latency_s if calibration else None
    reception = receiver.receive(capture, range_zero, latency_s or 0.0)
    if reception.cube is None or reception.direct_path or latency_s is not None:
        return reception
    note = "The radio's latency is not calibrated, and adds to every range."
    flags = ordered([*reception.flags, Flag.UNCALIBRATED])
    return replace(reception, flags=flags, notes=(*reception.notes, note))


@lru_cache(maxsize=2)
def _known_of(
    calibration: Calibration | None, channels: int
) -> tuple[RealArray, RealArray] | tuple[None, None]:
    """The channels' delays and gains, which the calibration removes and the receiver must not."""
    if calibration is None or len(calibration.response) != channels:
        return None, None
    return calibration.delay_s, calibration.gain_db


def range_zero_of(capture: Capture, experiment: Experiment, calibration: Calibration | None) -> str:
    """What the experiment asks for. `"auto"` keeps to the choice that the calibration made."""
    asked = experiment.estimate.range_zero
    if asked != "auto" or capture.frame_start is None:
        return asked
    if calibration is None or calibration.quality is None or calibration.latency_s is None:
        return asked
    return _chosen_by(calibration, experiment.frame.native)


@lru_cache(maxsize=2)
def _chosen_by(calibration: Calibration, frame: Frame) -> str:
    """It was made on a direct path if the static scene that it stored begins at range zero."""
    signature, grid = calibration.signature, calibration.grid
    if signature is None:
        return "time-base"
    if grid.shape[1] not in (
        frame.bins.size,
        frame.allocation.used.sum(),
    ):  # made with another waveform
        return "auto"
    noise = float(band_of(grid).noise_variance(signature).mean())
    delay, _ = direct_delay(signature, noise, frame) or (math.inf, 0.0)
    first_m = delay / frame.sample_rate_hz * SPEED_OF_LIGHT_MPS / 2
    off_m = min(abs(first_m), abs(first_m + calibration.range_offset_m))
    return "time-base" if off_m > _AT_ZERO_CELLS * resolution(grid)[1] else "direct-path"

"""Numbers and flags in words, for the page and the report."""

from __future__ import annotations

import math

from experiments.experiment import Experiment
from testbed import Flag

FLAG_ADVICE = {
    Flag.UNCALIBRATED: "Azimuths mean nothing, so places are drawn as arcs. Type “isac calibrate "
    "FILE --reference mover --azimuth 0 --out cal.json”, then add “--calibration cal.json”.",
    Flag.CALIBRATION_STALE: "The array no longer fits its calibration. Calibrate again.",
    Flag.OVERFLOW: "Samples are missing, so estimates can be anywhere.",
    Flag.CLIPPED: "The converter clipped. Lower the gain or the transmit power.",
    Flag.NO_SYNC: "The transmitted frame was not found in the capture.",
    Flag.DAMAGED: "The recording is cut short or fails its checksum.",
    Flag.REFUSED: "The method could not handle the frame. The note says why; ml takes any.",
    Flag.CHANNEL_FAULT: "A channel differs from the others. The note names it and the cause.",
    Flag.CROWDED: "More people move than can be counted, so only some are listed. More antennas, "
    "a wider band or more stations count more.",
    Flag.GAP: "The radio dropped out before this frame. Check its cable and its power.",
    Flag.INTERFERENCE: "Another signal spoils much of the frame. Move to a quieter frequency.",
}
UNKNOWN = "–"


def with_error(value: float, std: float, most_places: int = 6) -> str:
    """`value ± std`, both to the second digit of `std`, or its first if that is past the most."""
    if not math.isfinite(value):
        return UNKNOWN
    if not 0 < std < math.inf:
        return signed(value, 2) + (" ± ∞" if std == math.inf else "")
    first = -math.floor(math.log10(std))
    places = min(max(first + (first < most_places), 0), 9)
    return f"{signed(value, places)} ±\xa0{std:.{places}f}"


def signed(value: float, places: int) -> str:
    return f"{value:z.{places}f}".replace("-", "−") if math.isfinite(value) else UNKNOWN


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def headline(experiment: Experiment) -> str:
    radio, frame = experiment.radio, experiment.frame
    return " · ".join(
        [
            "simulated radio" if radio.capabilities.plays_scene else radio.driver,
            f"{radio.carrier_hz / 1e9:g} GHz",
            counted(len(radio.rx_channels), "receiver"),
            f"{frame.bandwidth_hz / 1e6:.3g} MHz wide",
            f"{frame.duration_s * 1e3:.3g} ms a frame",
        ]
    )

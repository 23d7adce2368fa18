"""An experiment's radio, open and transmitting."""

from __future__ import annotations

from dataclasses import replace
from typing import Self

from experiments.experiment import Experiment
from radio import Radio, SimulatedRadio
from testbed import Capture

__all__ = ["Session"]


class Session:
    """Transmits from the start of its `with` block to the end, however that is reached.

    Inside the block, `experiment` holds the settings that the radio read back. A `radio` of your
    own, already open, takes the place of the experiment's, and is closed at the end.
    """

    radio: Radio

    def __init__(self, experiment: Experiment, radio: Radio | None = None) -> None:
        self.experiment, self._given = experiment, radio

    def __enter__(self) -> Self:
        self.radio = self._given or _open(self.experiment)
        try:
            self.experiment = replace(self.experiment, radio=self.radio.settings)
            self.radio.transmit(self.experiment.transmit_samples)
        except BaseException:
            self.radio.close()
            raise
        return self

    def capture(self) -> Capture:
        """Enough fresh samples to hold one frame."""
        return self.radio.capture(self.experiment.frame.capture_length)

    def __exit__(self, *_: object) -> None:
        self.radio.close()


def _open(experiment: Experiment) -> Radio:
    settings, frame = experiment.requested_settings, experiment.frame
    if settings.driver == "sim":
        occupancy = frame.waveform.subcarriers / frame.fft_size
        return SimulatedRadio(settings, experiment.scene, experiment.element_positions_m, occupancy)
    from radio.drivers import open_hardware

    return open_hardware(settings)

"""An experiment's radio, open and transmitting."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Self

from experiments.experiment import Experiment
from radio import Radio, RadioSettings, SimulatedRadio
from radio.capabilities import CUSTOM
from radio.hardware.emission import check_band, check_samples, may_send
from testbed import Capture
from testbed.support.utc import utc_at

__all__ = ["Session"]


class Session:
    """Transmits from the start of its `with` block to the end, however that is reached.

    Inside the block, `experiment` holds the settings that the radio read back.

    Args:
        experiment: What to open and transmit.
        radio: One of your own, already open. It takes the place of the experiment's, and is closed
            at the end.
    """

    radio: Radio

    def __init__(self, experiment: Experiment, radio: Radio | None = None) -> None:
        self.experiment, self._given = experiment, radio

    def __enter__(self) -> Self:
        self.radio = self._given or open_radio(self.experiment)
        try:
            self.experiment = replace(self.experiment, radio=actual_settings(self.radio))
            self.radio.transmit(self.experiment.transmit_samples)
        except BaseException:
            self.radio.close()
            raise
        return self

    def capture(self) -> Capture:
        """Take enough fresh samples to hold one frame.

        Returns:
            Samples of shape (channel, sample). With a link, also its payload and what a simulated
            user heard.
        """
        asked_s = time.time()
        capture = self.radio.capture(self.experiment.frame.capture_length)
        if capture.utc is None and not self.radio.capabilities.plays_scene:
            capture = replace(capture, utc=utc_at((asked_s + time.time()) / 2))
        if (pattern := self.experiment.pattern) is None:
            return capture
        return replace(capture, payload=b"".join(pattern.frame.blocks), user=self.user_capture())

    def user_capture(self, count: int | None = None) -> Capture | None:
        """Take what the simulated scene's user hears, at the time of the latest capture.

        Args:
            count: Samples for each of its antennas. By default, enough to hold one frame.

        Returns:
            Its samples, or None if the radio is not simulated or the scene has no user.
        """
        if not isinstance(self.radio, SimulatedRadio):
            return None
        return self.radio.user_capture(count or self.experiment.frame.capture_length)

    def __exit__(self, *_: object) -> None:
        self.radio.close()


def actual_settings(radio: Radio) -> RadioSettings:
    """A run stores these, so that its replay knows as much about the radio as the run did."""
    settings = radio.settings
    is_custom = settings.capabilities.plays_scene and not radio.capabilities.plays_scene
    return replace(settings, driver=CUSTOM) if is_custom else settings


def check_emission(experiment: Experiment) -> None:
    """Refuse, before anything is opened, a signal that a driver would not send."""
    settings, nyquist_hz = experiment.radio, experiment.radio.sample_rate_hz / 2
    if settings.capabilities.opener and not may_send(settings, -nyquist_hz, nyquist_hz):
        half_hz = experiment.frame.bandwidth_hz / 2
        check_band(settings, -half_hz, half_hz)
        check_samples(settings, experiment.transmit_samples)


def open_radio(experiment: Experiment) -> Radio:
    """The experiment's radio, tuned but not yet transmitting."""
    settings, frame = experiment.requested_settings, experiment.frame
    if settings.capabilities.plays_scene:
        occupancy = frame.waveform.subcarriers / frame.fft_size
        return SimulatedRadio(
            settings,
            experiment.scene,
            experiment.element_positions_m,
            occupancy,
            tx_position_m=experiment.array.tx_position_m,
        )
    from radio.drivers import open_hardware

    check_emission(experiment)
    return open_hardware(settings)

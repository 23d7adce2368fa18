"""A radio that needs no hardware."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from radio.interface import Radio, RadioSettings
from radio.scene import Scene
from testbed import Capture, InputError, RadioError
from testbed._arrays import ComplexArray

__all__ = ["SimulatedRadio"]


class SimulatedRadio(Radio):
    """Receives what it transmits, through `scene`. The same scene gives the same samples.

    `occupancy` is the waveform's subcarriers over its FFT size, which sets the level that the
    scene's SNRs refer to. The gain settings are recorded, but change nothing.
    """

    def __init__(
        self,
        settings: RadioSettings,
        scene: Scene,
        element_positions_m: ArrayLike,
        occupancy: float = 1.0,
    ) -> None:
        from radio._air import Air

        if np.size(element_positions_m) != len(settings.rx_channels):
            raise InputError(
                f"element_positions_m has {np.size(element_positions_m)} entries, "
                f"but rx_channels has {len(settings.rx_channels)}."
            )
        self.settings = settings
        self._air = Air(scene, settings, element_positions_m, occupancy)
        self._samples: ComplexArray | None = None
        self._time_s = 0.0
        self._open = True

    def stage(self, scene: Scene) -> None:
        """Put another scene before the open radio. Its targets are as stated in the next frame."""
        self._air.stage(scene)
        self._time_s = 0.0

    def transmit(self, samples: ComplexArray) -> None:
        self._check_open()
        self._samples = np.asarray(samples, np.complex64)

    def capture(self, count: int) -> Capture:
        self._check_open()
        scene, time_s = self._air.scene, self._time_s
        period = count if self._samples is None else self._samples.size
        frame_start: float | None = None
        if scene.front_end.unknown_start:
            first_sample = self._air.rng.uniform(0, period)
        else:
            frame_start = float((count - period) // 2 % period)
            first_sample = -frame_start
        samples = self._air.receive(self._samples, first_sample, count, time_s)
        self._time_s += max(count / self.settings.sample_rate_hz, scene.frame_interval_s)
        return Capture(
            samples,
            self.settings.sample_rate_hz,
            time_s=time_s,
            bits=scene.front_end.adc_bits,
            frame_start=frame_start,
            truth=self._air.truth(time_s),
        )

    def close(self) -> None:
        self._samples, self._open = None, False

    def _check_open(self) -> None:
        if not self._open:
            raise RadioError("The simulated radio is closed. Open another.")

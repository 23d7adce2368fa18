"""The scene as a device's ports see it, whatever the device is set to."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from radio.hardware.base import with_lo
from radio.interface import RadioSettings
from radio.simulation.air import Air
from radio.simulation.scene import Scene
from testbed.support.arrays import ComplexArray


class Wiring:
    """Antennas on the ports that `settings` name. The scene's SNRs hold at its gains."""

    def __init__(
        self,
        settings: RadioSettings,
        scene: Scene,
        element_positions_m: ArrayLike,
        occupancy: float,
    ) -> None:
        self.settings = settings
        self._positions_m, self._occupancy = element_positions_m, occupancy
        self.stage(scene)
        self.rng = Air(self.scene, settings, element_positions_m, occupancy).rng

    def stage(self, scene: Scene) -> None:
        # The converter is the device's own, and comes after its gain.
        analog = replace(scene, front_end=replace(scene.front_end, adc_bits=None, clipping=False))
        air = Air(analog, self.settings, self._positions_m, self._occupancy)  # refuses a misfit now
        air.receive(np.ones(1, np.complex64), 0, 1)  # compiles its loops before a client waits
        self.scene = analog

    def receive(
        self,
        cycle: ComplexArray | None,
        first_sample: float,
        count: int,
        time_s: float,
        *,
        lo_hz: float,
        sample_rate_hz: float,
        tx_attenuation_db: float,
    ) -> dict[int, ComplexArray]:
        """What reaches each port that has an antenna, at the receive gain of `settings`."""
        tuned = replace(with_lo(self.settings, lo_hz), sample_rate_hz=sample_rate_hz)
        tuned = replace(tuned, tx_attenuation_db=tx_attenuation_db)
        power = 10 ** ((self.settings.tx_attenuation_db - tx_attenuation_db) / 10)
        air = Air(self.scene, tuned, self._positions_m, self._occupancy * power)
        air.rng = self.rng
        rows = air.receive(cycle, first_sample, count, time_s)
        return dict(zip(self.settings.rx_channels, rows, strict=True))

    def gain(self, rx_gain_db: float) -> np.float32:
        return np.float32(math.pow(10, (rx_gain_db - self.settings.rx_gain_db) / 20))

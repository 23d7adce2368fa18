"""A radio that needs no hardware."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from radio.capabilities import Capabilities
from radio.interface import Radio, RadioSettings
from radio.simulation._streams import Stream, stream
from radio.simulation.scene import Scene
from testbed import Capture, InputError, RadioError
from testbed.support.arrays import ComplexArray


class SimulatedRadio(Radio):
    """Receives what it transmits, through `scene`. The same scene gives the same samples.

    Args:
        settings: The radio's. Its gains set the levels of a physical scene, and of no other.
        scene: What it looks at.
        element_positions_m: Each RX antenna's place along the array. Shape (channel,).
        occupancy: The waveform's subcarriers over its FFT size, which sets the level that the
            scene's SNRs refer to.
        tx_position_m: The TX antenna's place (x, y) in a physical scene, from the array's middle.
    """

    def __init__(
        self,
        settings: RadioSettings,
        scene: Scene,
        element_positions_m: ArrayLike,
        occupancy: float = 1.0,
        *,
        tx_position_m: tuple[float, float] | None = None,
    ) -> None:
        from radio.simulation.air import Air

        if np.size(element_positions_m) != len(settings.rx_channels):
            raise InputError(
                f"element_positions_m has {np.size(element_positions_m)} entries, "
                f"but rx_channels has {len(settings.rx_channels)}."
            )
        self.settings = settings
        self._air = Air(scene, settings, element_positions_m, occupancy, tx_position_m)
        self._user_rng = stream(scene.seed, Stream.USER, scene.restart, scene.station)
        self._samples: ComplexArray | None = None
        self._time_s = self._latest_s = 0.0
        self._open = True

    @property
    def capabilities(self) -> Capabilities:
        return self.settings.capabilities

    def stage(self, scene: Scene) -> None:
        """Put another scene before the open radio.

        Args:
            scene: Its targets and bodies are as it states them in the next frame.
        """
        self._air.stage(scene)
        self._time_s = self._latest_s = 0.0

    def transmit(self, samples: ComplexArray) -> None:
        self._check_open()
        self._samples = np.asarray(samples, np.complex64)

    def capture(self, count: int) -> Capture:
        self._check_open()
        scene, time_s = self._air.scene, self._time_s
        period = count if self._samples is None else self._samples.size
        frame_start: float | None = None
        if not scene.front_end.has_time_base:
            first_sample = self._air.rng.uniform(0, period)
        else:
            frame_start = float((count - period) // 2 % period)
            first_sample = -frame_start
        samples = self._air.receive(self._samples, first_sample, count, time_s)
        self._latest_s = time_s
        self._time_s += max(count / self.settings.sample_rate_hz, scene.frame_interval_s)
        return Capture(
            samples,
            self.settings.sample_rate_hz,
            time_s=time_s,
            bits=scene.front_end.adc_bits,
            frame_start=frame_start,
            truth=self._air.truth(time_s),
            true_objects=self._air.world.true_objects(time_s) if scene.is_physical else None,
        )

    def user_capture(self, count: int) -> Capture | None:
        """Take what the scene's user hears, at the time of the latest capture.

        It starts anywhere in what is being transmitted, and changes no sample of any `capture`.

        Args:
            count: Samples for each of the user's antennas, by the user's own clock.

        Returns:
            Samples of shape (antenna, count), as they are on the air, or None without a user.
        """
        self._check_open()
        cycle, downlink = self._samples, self._air.downlink
        if downlink is None:
            return None
        if cycle is not None and self.settings.inverted_spectrum:
            cycle = cycle.conj()
        samples = downlink.receive(cycle, count, self._latest_s, self._user_rng)
        return Capture(samples, self.settings.sample_rate_hz, time_s=self._latest_s)

    def close(self) -> None:
        self._samples, self._open = None, False

    def _check_open(self) -> None:
        if not self._open:
            raise RadioError("The simulated radio is closed. Open another.")

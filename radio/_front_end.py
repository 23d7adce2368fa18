"""One simulated radio's own faults, drawn once and applied to every capture."""

from __future__ import annotations

import numpy as np

from radio._propagation import BLOCK, ramp_sum
from radio.scene import FrontEnd
from testbed._arrays import ComplexArray, RealArray

_RIPPLE_DELAYS = np.array([-5.3, -2.6, 2.6, 5.3])  # samples: paired echoes, as a filter's ripple is
_WANDER_TIME_S = 5e-3


def _turns(rng: np.random.Generator, *shape: int) -> ComplexArray:
    turns: ComplexArray = np.exp(2j * np.pi * rng.random(shape))
    return turns


class Hardware:
    """`build` draws what stays with the device, and `restart` what changes when it is opened."""

    def __init__(
        self,
        faults: FrontEnd,
        channels: int,
        sample_rate_hz: float,
        build: np.random.Generator,
        restart: np.random.Generator,
    ) -> None:
        self._faults, self._rate = faults, sample_rate_hz
        # Every draw is made whether or not its fault is on, so switching one changes no other.
        gain, phase, delay = build.uniform(-1, 1, (3, channels))
        self._gains = 10 ** (gain * faults.gain_spread_db / 20)
        self._gains = self._gains * np.exp(1j * np.radians(phase * faults.phase_spread_deg))
        self._delays = delay * faults.delay_spread_s * sample_rate_hz
        depth = (1 - 10 ** (-faults.ripple_db / 20)) / _RIPPLE_DELAYS.size
        half = depth * _turns(build, channels + 1, _RIPPLE_DELAYS.size // 2)
        self._ripple = np.hstack(
            [half, half[:, ::-1].conj() * _turns(build, channels + 1, 1) ** 0.2]
        )
        self._dc, self._image = _turns(build, 2, channels, 1).astype(np.complex64)
        if faults.restart_phases:
            self._gains = self._gains * _turns(restart, channels)

    def filter_transmitted(self, spectrum: ComplexArray) -> None:
        if self._faults.ripple_db:
            spectrum *= self._response(-1, 1, 0, spectrum.size)

    def filter_received(self, spectra: ComplexArray) -> None:
        for channel, spectrum in enumerate(spectra):
            spectrum *= self._response(
                channel, self._gains[channel], self._delays[channel], spectrum.size
            )

    def _response(self, row: int, gain: complex, delay: float, size: int) -> ComplexArray:
        taps = gain * np.append(self._ripple[row], 1)
        return ramp_sum(taps, delay + np.append(_RIPPLE_DELAYS, 0), size)

    def mix(
        self, samples: ComplexArray, block_times_s: RealArray, rng: np.random.Generator
    ) -> None:
        """Turn every channel by the phase between the TX and RX oscillators."""
        faults = self._faults
        if not (faults.wander_deg or faults.frequency_offset_hz):
            return
        phases = 2 * np.pi * faults.frequency_offset_hz * block_times_s
        phases = phases + np.radians(faults.wander_deg) * self._wander(block_times_s.size, rng)
        within = np.exp(2j * np.pi * faults.frequency_offset_hz / self._rate * np.arange(BLOCK))
        samples *= np.outer(np.exp(1j * phases).astype("c8"), within.astype("c8")).ravel()

    def _wander(self, count: int, rng: np.random.Generator) -> RealArray:
        """A Gauss-Markov process of unit variance, one value a block."""
        from scipy.signal import lfilter

        keep = np.exp(-BLOCK / self._rate / _WANDER_TIME_S)
        kicks = rng.standard_normal(count)
        kicks[1:] *= np.sqrt(1 - keep**2)
        wander: RealArray = lfilter([1], [1, -keep], kicks)
        return wander

    def convert(self, samples: ComplexArray, rng: np.random.Generator) -> ComplexArray:
        """From the antenna's signal to the converter's output."""
        faults = self._faults
        noise = rng.standard_normal((len(samples), 2 * samples.shape[1]), np.float32)
        noise *= np.float32(10 ** (faults.noise_dbfs / 20) / np.sqrt(2))
        # A channel's gain scales its noise too: most of that arises ahead of the gain stages.
        noise *= np.abs(self._gains).astype(np.float32)[:, None]
        output: ComplexArray = noise.view(np.complex64)
        output += samples
        if faults.iq_image_db is not None:
            output += output.conj() * (self._image * np.float32(10 ** (faults.iq_image_db / 20)))
        if faults.dc_offset_dbfs is not None:
            output += self._dc * np.float32(10 ** (faults.dc_offset_dbfs / 20))
        lanes = output.view(np.float32)
        if faults.adc_bits is not None:
            full_scale = 2 ** (faults.adc_bits - 1)
            lanes *= full_scale
            np.clip(np.rint(lanes, out=lanes), -full_scale, full_scale - 1, out=lanes)
            lanes /= full_scale
            lanes += 0  # no negative zeros, which integer storage would not bring back
        elif faults.clipping:
            np.clip(lanes, -1, 1, out=lanes)
        return output

"""One simulated radio's own faults, drawn once and applied to every capture."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
import scipy.fft

from radio.interface import RadioSettings
from radio.simulation._clock import carrier_offset_hz
from radio.simulation.scene import FrontEnd
from testbed.support.arrays import ComplexArray, RealArray

BLOCK = 128  # chosen by timing: samples over which an oscillator's phase runs straight
_RIPPLE_DELAYS = np.array([-5.3, -2.6, 2.6, 5.3])  # samples: paired echoes, as a filter's ripple is
_PHASE_NOISE_TIME_S = 5e-3  # chosen: slow against a symbol, and fast against a frame
_CHUNK = 2**15  # samples that stay in the cache from one step to the next


def _ramp_sum(weights: ComplexArray, delays: RealArray, size: int) -> ComplexArray:
    """Σ weight · exp(−2πj · f · delay) on the bins of an FFT, with delays in samples."""
    # A bin's index is a coarse part plus a fine one, which makes the sum one matrix product.
    coarse = scipy.fft.fftfreq(size // BLOCK)
    fine = np.arange(BLOCK) / size
    left = weights * np.exp(-2j * np.pi * np.outer(coarse, delays))
    right = np.exp(-2j * np.pi * np.outer(delays, fine))
    total: ComplexArray = left.astype(np.complex64) @ right.astype(np.complex64)
    return total.ravel()


def _turns(rng: np.random.Generator, *shape: int) -> ComplexArray:
    turns: ComplexArray = np.exp(2j * np.pi * rng.random(shape))
    return turns


class Hardware:
    """`build` draws what stays with the device, and `restart` what changes when it is opened."""

    def __init__(
        self,
        faults: FrontEnd,
        channels: int,
        settings: RadioSettings,
        build: np.random.Generator,
        restart: np.random.Generator,
    ) -> None:
        self._faults, self._rate = faults, settings.sample_rate_hz
        clock_hz = carrier_offset_hz(settings.carrier_hz, faults.clock_offset_ppm)
        self._offset_hz = faults.frequency_offset_hz + clock_hz
        # Every draw is made whether or not its fault is on, so switching one changes no other.
        gain, phase, delay = build.uniform(-1, 1, (3, channels))
        self.gains = 10 ** (gain * faults.gain_spread_db / 20)
        self.gains = self.gains * np.exp(1j * np.radians(phase * faults.phase_spread_deg))
        self._delays = delay * faults.delay_spread_s * self._rate
        depth = (1 - 10 ** (-faults.ripple_db / 20)) / _RIPPLE_DELAYS.size
        half = depth * _turns(build, channels + 1, _RIPPLE_DELAYS.size // 2)
        self._ripple = np.hstack(
            [half, half[:, ::-1].conj() * _turns(build, channels + 1, 1) ** 0.2]
        )
        self._dc, self._image = _turns(build, 2, channels, 1).astype(np.complex64)
        if faults.restart_phases:
            self.gains = self.gains * _turns(restart, channels)

    def _response(self, row: int, gain: complex, delay: float, size: int) -> ComplexArray:
        taps = gain * np.append(self._ripple[row], 1)
        return _ramp_sum(taps, delay + np.append(_RIPPLE_DELAYS, 0), size)

    def shape(self, responses: ComplexArray) -> ComplexArray:
        """Put the TX filter and the RX filters into responses of shape (time, channel, bin)."""
        size = responses.shape[2]
        received = enumerate(zip(self.gains, self._delays, strict=True))
        filters = np.array([self._response(row, *errors, size) for row, errors in received])
        responses *= filters * self._response(-1, 1, 0, size)
        return responses

    @property
    def reach(self) -> int:
        """How many samples the filters add to either side of an impulse response."""
        return math.ceil(float(2 * _RIPPLE_DELAYS.max() + np.abs(self._delays).max()))

    def mix(
        self, samples: ComplexArray, block_times_s: RealArray, rng: np.random.Generator
    ) -> None:
        """Turn every channel by the phase between the TX and RX oscillators."""
        faults, offset_hz = self._faults, self._offset_hz
        if not (faults.wander_deg or offset_hz):
            return
        phases = 2 * np.pi * offset_hz * block_times_s
        phases = phases + np.radians(faults.wander_deg) * self._phase_noise(block_times_s.size, rng)
        turn(samples, phases, offset_hz / self._rate)

    def _phase_noise(self, count: int, rng: np.random.Generator) -> RealArray:
        """A Gauss-Markov process of unit variance, one value a block."""
        from scipy.signal import lfilter

        keep = np.exp(-BLOCK / self._rate / _PHASE_NOISE_TIME_S)
        kicks = rng.standard_normal(count)
        kicks[1:] *= np.sqrt(1 - keep**2)
        phases: RealArray = lfilter([1], [1, -keep], kicks)
        return phases

    def digitise(self, samples: ComplexArray) -> None:
        """From the amplifiers' output to the converters', in place."""
        faults = self._faults
        for row, image, dc in zip(samples, self._image, self._dc, strict=True):
            for part in _chunks(row):
                if faults.iq_image_db is not None:
                    part += part.conj() * (image * np.float32(10 ** (faults.iq_image_db / 20)))
                if faults.dc_offset_dbfs is not None:
                    part += dc * np.float32(10 ** (faults.dc_offset_dbfs / 20))
                lanes = part.view(np.float32)
                if faults.adc_bits is not None:
                    full_scale = 2 ** (faults.adc_bits - 1)
                    lanes *= full_scale
                    np.clip(np.rint(lanes, out=lanes), -full_scale, full_scale - 1, out=lanes)
                    lanes *= 1 / full_scale
                    lanes += 0  # no negative zeros, which integer storage would not bring back
                elif faults.clipping:
                    np.clip(lanes, -1, 1, out=lanes)


def _chunks(row: ComplexArray) -> Iterator[ComplexArray]:
    return (row[start : start + _CHUNK] for start in range(0, row.size, _CHUNK))


def mean_power(samples: ComplexArray) -> float:
    return float(np.mean(np.square(np.abs(samples)), dtype=np.float64))


def turn(samples: ComplexArray, phases: RealArray, turns_per_sample: float) -> None:
    """Give each block of every channel its phase, and a steady turn within it."""
    starts = np.exp(1j * phases).astype(np.complex64)
    within = np.exp(2j * np.pi * turns_per_sample * np.arange(BLOCK)).astype(np.complex64)
    for first in range(0, samples.shape[1], _CHUNK):
        part = samples[:, first : first + _CHUNK]
        turns = np.outer(starts[first // BLOCK : (first + _CHUNK) // BLOCK], within)
        part *= turns.ravel()[: part.shape[1]]


def add_noise(
    samples: ComplexArray,
    rms: float,
    rng: np.random.Generator,
    gains: ComplexArray | None = None,
) -> None:
    """Add white Gaussian noise, which each channel's gain scales too.

    I and Q are looked up among 2¹⁶ quantiles, which end at 4.3 deviations. That takes a fifth of
    the time of drawing them.
    """
    sizes = np.abs(np.ones(len(samples)) if gains is None else gains).astype(np.float32)
    buffer = np.empty(2 * _CHUNK, np.float32)
    for row, size in zip(samples, sizes, strict=True):
        table = _quantiles() * np.float32(rms * size / np.sqrt(2))
        for part in _chunks(row):
            lanes = buffer[: 2 * part.size]
            draws = rng.bit_generator.random_raw(-(-lanes.size // 4)).view(np.uint16)
            table.take(draws[: lanes.size], out=lanes, mode="wrap")
            part += lanes.view(np.complex64)


@cache
def _quantiles() -> RealArray:
    from scipy.special import ndtri

    quantiles: RealArray = ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)
    return quantiles

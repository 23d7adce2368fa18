"""What the scene's user hears."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from itertools import chain

import numpy as np

from radio.interface import RadioSettings
from radio.simulation._clock import carrier_offset_hz, resampled
from radio.simulation._filter import Channel, Paths
from radio.simulation._front_end import BLOCK, add_noise, mean_power, turn
from radio.simulation._images import ISOTROPIC
from radio.simulation._streams import Stream, stream
from radio.simulation._world import World, scaled
from radio.simulation.levels import THERMAL_DBM_PER_HZ
from radio.simulation.user import PROFILES, User
from testbed.support.arrays import ComplexArray, RealArray

_LEVEL_DBFS = -25.0  # chosen: where its gain control holds the line of sight and the noise together
_WAVES = 32  # to a fading tap, from all around: enough for Rayleigh's law down to its 1% point


class Downlink:
    """The channel to `user`, in units of the amplitude of a free line of sight."""

    def __init__(self, world: World, user: User, settings: RadioSettings, occupancy: float) -> None:
        self._world, self._user, self._settings, self._occupancy = world, user, settings, occupancy
        height_m = world.antennas.height_m if user.height_m is None else user.height_m
        along_m = (np.arange(user.antennas) - (user.antennas - 1) / 2) * world.wavelength_m / 2
        places_m = np.outer(along_m, [1, 0, 0]) + np.array([*user.position_m, height_m])
        self._rays = world.rays(places_m, ISOTROPIC)
        self._sight = world.rays(places_m, ISOTROPIC, in_the_open=True).direct()
        self._gain = math.sqrt(np.mean(np.abs(self._sight.gains) ** 2))

    @property
    def doppler_hz(self) -> float:
        return self._world.doppler_hz if self._user.channel == "scene" else self._user.doppler_hz

    def snr_db(self, sent_power: float) -> float:
        """Of the line of sight on one subcarrier, when the sent samples have this mean power."""
        user, settings = self._user, self._settings
        if user.snr_db is not None:
            return user.snr_db
        sent_dbm = self._world.scene.front_end.tx_power_dbm - settings.tx_attenuation_db
        band_hz = self._occupancy * settings.sample_rate_hz
        noise_dbm = THERMAL_DBM_PER_HZ + user.noise_figure_db + 10 * math.log10(band_hz)
        return sent_dbm + 10 * math.log10(sent_power * self._gain**2) - noise_dbm

    def receive(
        self, cycle: ComplexArray | None, count: int, time_s: float, rng: np.random.Generator
    ) -> ComplexArray:
        """`count` samples an antenna around `time_s`, from anywhere in the transmitter's cycle."""
        user, rate_hz = self._user, self._settings.sample_rate_hz
        power = 0.0 if cycle is None else mean_power(cycle)
        level = 10 ** (_LEVEL_DBFS / 20)
        if cycle is None or not power:
            samples = np.zeros((user.antennas, count), np.complex64)
            add_noise(samples, level, rng)
            return samples
        over_noise = self._occupancy * 10 ** (self.snr_db(power) / 10)
        noise_rms = level / math.sqrt(1 + over_noise)
        gain = np.float32(noise_rms * math.sqrt(over_noise / power))
        whole, fraction = divmod(rng.uniform(0, cycle.size), 1)
        sent = partial(resampled, cycle, int(whole), user.clock_offset_ppm)
        paths = partial(self._paths, time_s)
        channel = Channel(user.antennas, rate_hz, paths, self.doppler_hz, lambda h: gain * h, 0)
        first_s = time_s - (count - 1) / 2 / rate_hz
        samples = channel.apply(sent, -fraction, count, first_s)
        offset_hz = carrier_offset_hz(self._settings.carrier_hz, user.clock_offset_ppm)
        times_s = np.arange(0, count, BLOCK) / rate_hz
        turn(samples, 2 * np.pi * (offset_hz * times_s + rng.random()), offset_hz / rate_hz)
        add_noise(samples, noise_rms, rng)
        return samples

    def _paths(self, middle_s: float, times_s: RealArray) -> Iterable[Paths]:
        world, rays = self._world, self._rays
        if self._user.channel in PROFILES:
            return [self._fading(times_s)]
        groups: Iterable[Paths] = [self._sight]
        if self._user.channel == "scene":
            still = [rays.direct(), *world.still(rays)]
            groups = chain(still, world.moving(rays, middle_s, times_s))
        return (scaled(group, 1 / self._gain) for group in groups)

    def _fading(self, times_s: RealArray) -> Paths:
        """Each tap is a sum of waves with Clarke's spectrum."""
        user = self._user
        delays_ns, levels_db = np.array(PROFILES[user.channel])
        powers = 10 ** (levels_db / 10)
        rng = stream(self._world.scene.seed, Stream.FADING)
        bearings, phases = 2 * np.pi * rng.random((2, user.antennas, 1, powers.size, _WAVES))
        angles = 2 * np.pi * user.doppler_hz * np.cos(bearings) * times_s[:, None, None] + phases
        gains = np.exp(1j * angles).sum(axis=-1) * np.sqrt(powers / powers.sum() / _WAVES)
        return Paths(gains, np.broadcast_to(delays_ns * 1e-9, gains.shape))

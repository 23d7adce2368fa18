"""From the transmitter's samples to the converters': a scene seen through a front end.

Everything here is time-domain physics. It knows nothing of OFDM symbols or of cubes, so a
mistake in the estimators' model cannot hide behind the same mistake in the simulation.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from radio.interface import RadioSettings
from radio.simulation._clock import resampled
from radio.simulation._downlink import Downlink
from radio.simulation._filter import Channel, Paths
from radio.simulation._front_end import BLOCK, Hardware, add_noise, mean_power
from radio.simulation._streams import Stream, stream
from radio.simulation._world import World, scaled
from radio.simulation.impairments import Moment
from radio.simulation.levels import loop_gain_db, noise_dbfs
from radio.simulation.limits import conflicts
from radio.simulation.points import delays_s, locate, paths_of
from radio.simulation.scene import Scene
from testbed import InputError, Target
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.support.arrays import ComplexArray, RealArray

_MAX_DROP_SAMPLES = 4096  # chosen: a few packets of a USRP


class Air:
    """`occupancy` is the share of the sampled band that the waveform fills, which relates the
    transmitted power to the SNR of one subcarrier."""

    def __init__(
        self,
        scene: Scene,
        settings: RadioSettings,
        element_positions_m: ArrayLike,
        occupancy: float,
        tx_position_m: tuple[float, float] | None = None,
    ) -> None:
        self._settings, self._occupancy, self._tx_position_m = settings, occupancy, tx_position_m
        positions_m = np.asarray(element_positions_m, float)
        self._positions_m = positions_m - positions_m.mean()  # ranges count from the array's middle
        self.rng = stream(scene.seed, Stream.CAPTURES, scene.restart, scene.station)
        self.stage(scene)

    def stage(self, scene: Scene) -> None:
        """Look at another scene. The noise goes on, and does not start again."""
        settings = self._settings
        for reason in conflicts(scene, settings, self._tx_position_m):
            raise InputError(reason)
        positions_m = self._positions_m + (scene.element_shifts_m or 0)
        self.scene = scene
        self.world = World(scene, settings.carrier_hz, self._tx_position_m)
        user = scene.user
        self.downlink = Downlink(self.world, user, settings, self._occupancy) if user else None
        self._elements_m = positions_m  # where they really stand
        self._still: list[Paths] = []
        self._hardware = Hardware(
            scene.front_end,
            positions_m.size,
            settings,
            stream(scene.seed, Stream.HARDWARE, scene.station),
            stream(scene.seed, Stream.RESTART, scene.restart, scene.station),
        )
        self._paths = paths_of(scene)
        self._noise_dbfs = noise_dbfs(scene, settings)

    def truth(self, time_s: float) -> tuple[Target, ...]:
        """The scene's targets at that time. The leakage and the random clutter are not targets."""
        step_s = 1e-4
        targets = []
        for echo in self.scene.targets:
            sine, range_m = locate(
                echo, self.scene.start_s + time_s + step_s * np.array([-0.5, 0, 0.5])
            )
            azimuth_deg = math.degrees(math.asin(sine[1]))
            velocity_mps = (range_m[0] - range_m[2]) / step_s
            place = (round(float(v), 8) for v in (azimuth_deg, range_m[1], velocity_mps))
            targets.append(Target(*place, snr_db=echo.snr_db))
        return tuple(targets)

    def receive(
        self, tx_cyclic: ComplexArray | None, first_sample: float, count: int, time_s: float = 0.0
    ) -> ComplexArray:
        """`count` samples a channel, from `first_sample` of the transmitter's cycle onward.

        `time_s` is the scene's time in the middle of them.
        """
        scene, rate_hz = self.scene, self._settings.sample_rate_hz
        present = [one for _, one in scene.impairments.by_key()]
        # They draw from a stream of their own, so the rest of a frame is as it is without them.
        rng = self.rng.spawn(1)[0] if present else self.rng
        present = [one for one in present if rng.random() < one.probability]
        margin = sum(one.margin for one in present)
        samples = self._arriving(tx_cyclic, first_sample - margin, count + 2 * margin, time_s)
        moment = Moment(
            settings=self._settings,
            first_s=time_s - (samples.shape[1] - 1) / 2 / rate_hz,
            noise_rms=10 ** (self._noise_dbfs / 20),
            arrival=self._arrival,
            margin=margin,
            rng=rng,
        )
        for one in present:
            if not one.after_noise:
                one.apply(samples, moment)
        # A channel's gain scales its noise too: most of that arises ahead of the gain stages.
        gains = self._hardware.gains
        add_noise(samples, moment.noise_rms, self.rng, gains)
        for one in present:
            if one.after_noise:
                one.apply(samples, moment)
        samples = np.ascontiguousarray(samples[:, margin : margin + count])
        self._hardware.digitise(samples)
        return samples

    def _arrival(self, azimuth_deg: float) -> ComplexArray:
        positions_m = self._elements_m
        turns = positions_m * math.sin(math.radians(azimuth_deg)) / self.world.wavelength_m
        gains: ComplexArray = self.world.coupling(positions_m) @ np.exp(2j * np.pi * turns)
        gains *= self._hardware.gains
        return np.conj(gains) if self._settings.inverted_spectrum else gains

    def _arriving(
        self, tx_cyclic: ComplexArray | None, first_sample: float, count: int, time_s: float
    ) -> ComplexArray:
        """The transmitter's signal at each receiver's output, without the noise."""
        faults, lost = self.scene.front_end, 0
        if self.rng.random() < faults.drop_probability:
            lost = int(self.rng.integers(1, _MAX_DROP_SAMPLES))
        first_sample -= faults.latency_s * self._settings.sample_rate_hz
        if tx_cyclic is None or not (np.any(tx_cyclic[:BLOCK]) or np.any(tx_cyclic)):
            signal = np.zeros((self._positions_m.size, count + lost), np.complex64)
        elif self._settings.inverted_spectrum:
            signal = self._through(tx_cyclic.conj(), first_sample, count + lost, time_s).conj()
        else:
            signal = self._through(tx_cyclic, first_sample, count + lost, time_s)
        if lost:
            gap = int(self.rng.integers(count // 20, count - count // 20))
            signal = np.hstack([signal[:, :gap], signal[:, gap + lost :]])
        return signal

    def _unit_gain(self, tx_cyclic: ComplexArray) -> float:
        """The gain of a path that gives each subcarrier an SNR of 0 dB."""
        return math.sqrt(10 ** (self._noise_dbfs / 10) * self._occupancy / mean_power(tx_cyclic))

    def _through(
        self, tx_cyclic: ComplexArray, first_sample: float, count: int, time_s: float
    ) -> ComplexArray:
        """All paths as one filter, at a cost that hardly depends on their number."""
        scene, settings, world = self.scene, self._settings, self.world
        positions_m, rate_hz = self._elements_m, settings.sample_rate_hz
        unit = self._unit_gain(tx_cyclic) if self._paths else 0.0
        coupling, points, still = world.coupling(positions_m), list(self._paths), []
        if scene.is_physical:
            gain, rays = (
                10 ** (loop_gain_db(scene.front_end, settings) / 20),
                world.array(positions_m),
            )
            # The direct path's length is part of the latency, since range counts from it.
            direct_s = math.hypot(*world.tx_position_m) / SPEED_OF_LIGHT_MPS
            self._still = self._still or world.still(rays)
            still = [scaled(p, gain, direct_s) for p in (world.direct(rays), *self._still)]
            if scene.leakage_snr_db is not None:
                _, stated = points.pop(scene.clutter)
                leakage = still[0].gains[:, 0, 0]
                leakage *= unit * abs(stated) / gain / np.sqrt(np.mean(np.abs(leakage) ** 2))

        def paths(times_s: RealArray) -> Iterator[Paths]:
            yield from still
            if scene.bodies:
                yield from (scaled(p, gain, direct_s) for p in world.moving(rays, time_s, times_s))
            for moves, at_s in ((False, np.zeros(1)), (True, scene.start_s + times_s)):
                if some := [(e, own) for e, own in points if bool(e.speed_mps) == moves]:
                    late_s = np.stack([delays_s(e, positions_m, at_s) for e, _ in some], axis=2)
                    turns = np.exp(-2j * np.pi * settings.carrier_hz * late_s)
                    yield Paths(turns * [unit * own for _, own in some], late_s)

        channel = Channel(
            positions_m.size,
            rate_hz,
            paths,
            max([world.doppler_hz, *(2 * e.speed_mps / world.wavelength_m for e, _ in points)]),
            lambda responses: self._hardware.shape(coupling @ responses),
            self._hardware.reach,
        )
        whole, fraction = divmod(first_sample, 1)
        sent = partial(resampled, tx_cyclic, int(whole), scene.front_end.clock_offset_ppm)
        first_s = time_s - (count - 1) / 2 / rate_hz
        samples = channel.apply(sent, -fraction, count, first_s)
        self._hardware.mix(samples, first_s + np.arange(0, count, BLOCK) / rate_hz, self.rng)
        return samples

"""A physical scene as paths, from the TX antenna to any set of antennas."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from radio.simulation._filter import Paths
from radio.simulation._images import Images, images_of
from radio.simulation._rays import Rays
from radio.simulation._streams import Stream, stream
from radio.simulation.bodies import MAX_DISTANCE_M, Person
from radio.simulation.scatterers import Centres, Walker, cloud_of
from radio.simulation.scene import Scene
from radio.simulation.surroundings import Antennas
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.support.arrays import ComplexArray, RealArray
from testbed.target import TrueObject

USUAL_ISOLATION_DB = 45.0  # chosen: what two patches give 20 cm apart at 5.8 GHz, by `Rays.direct`
_HORIZON_M = 3 * MAX_DISTANCE_M  # what has driven on past this is out of sight


class World:
    """`tx_position_m` is where the experiment says that the TX antenna stands."""

    def __init__(
        self, scene: Scene, carrier_hz: float, tx_position_m: tuple[float, float] | None
    ) -> None:
        self.scene, self.antennas = scene, scene.antennas or Antennas()
        self.wavelength_m = SPEED_OF_LIGHT_MPS / carrier_hz
        self.tx_position_m = self.antennas.tx_position_m or tx_position_m or (0.0, 0.0)
        self._carrier_hz = carrier_hz
        self.clouds = [
            cloud_of(body, (scene.seed, Stream.BODIES, index))
            for index, body in enumerate(scene.bodies)
        ]

    @property
    def doppler_hz(self) -> float:
        """No echo of a body is shifted further."""
        return 2 * max((c.top_speed_mps for c in self.clouds), default=0) / self.wavelength_m

    def rays(self, places_m: RealArray, pattern: Antennas, *, in_the_open: bool = False) -> Rays:
        """From the TX antenna to antennas at places of shape (antenna, xyz)."""
        scene, antennas = self.scene, self.antennas
        around = (None, 0.0) if in_the_open else (scene.room, scene.ground_reflection)

        def images(places_m: RealArray, pattern: Antennas, facing_deg: float) -> Images:
            places = tuple(map(tuple, places_m.tolist()))
            return images_of(*around, self._carrier_hz, places, pattern, facing_deg)

        tx_m = np.array([[*self.tx_position_m, antennas.height_m]])
        tx = images(tx_m, antennas, antennas.tx_facing_deg)
        return Rays(tx, images(places_m, pattern, 0), self.wavelength_m)

    def array(self, positions_m: RealArray) -> Rays:
        """The rays to the sensing array, whose elements stand at these places along x."""
        places_m = np.outer(positions_m, [1, 0, 0]) + np.array([0, 0, self.antennas.height_m])
        return self.rays(places_m, self.antennas)

    def direct(self, rays: Rays) -> Paths:
        """To the sensing array: the leakage first, and then what comes by the surfaces alone."""
        paths, isolation_db = rays.direct(), self.antennas.isolation_db
        gains, delays_s = paths.gains[:, 0, 0], paths.delays_s[:, 0, 0]
        if not any(self.tx_position_m):  # it stands nowhere, so the leakage is a plane wave
            ahead_m = rays.rx.port.places_m[:, 0] * math.sin(
                math.radians(self.scene.leakage_azimuth_deg)
            )
            gains[:] = np.exp(2j * np.pi * ahead_m / self.wavelength_m)
            delays_s[:] = -ahead_m / SPEED_OF_LIGHT_MPS
            isolation_db = USUAL_ISOLATION_DB if isolation_db is None else isolation_db
        if isolation_db is not None:
            gains *= 10 ** (-isolation_db / 20) / np.sqrt(np.mean(np.abs(gains) ** 2))
        return paths

    def still(self, rays: Rays) -> list[Paths]:
        """By way of the furniture and the reflectors. Each has its own strongest legs."""
        groups = []
        for one in (*self.scene.furniture, *self.scene.reflectors):
            height_m = self.antennas.height_m if one.height_m is None else one.height_m
            place_m = np.array([[*one.position_m, height_m]])
            centres = Centres.points(place_m[None], np.array([10 ** (one.rcs_dbsm / 20)], complex))
            groups.append(rays.scattered(centres, *rays.legs(place_m)))
        if not groups:
            return []
        gains, delays_s = zip(*((one.gains, one.delays_s) for one in groups), strict=True)
        return [Paths(np.concatenate(gains, axis=2), np.concatenate(delays_s, axis=2))]

    def moving(self, rays: Rays, middle_s: float, times_s: RealArray) -> Iterator[Paths]:
        """By way of each body. Surfaces, patterns and shadows act as they do at `middle_s`."""
        times_s = self.scene.start_s + np.append(times_s, middle_s)
        shades = {
            index: cloud.shade(times_s[-1])
            for index, cloud in enumerate(self.clouds)
            if isinstance(cloud, Walker) and self.scene.shadows and len(self.clouds) > 1
        }
        for index, cloud in enumerate(self.clouds):
            (centres,) = cloud.frames(times_s[None])
            if np.abs(centres.places_m[-1]).max() < _HORIZON_M:
                others = np.reshape([row for k, row in shades.items() if k != index], (-1, 4))
                legs = rays.legs(centres.places_m[-1], others)
                during = replace(centres, places_m=centres.places_m[:-1], axes=centres.axes[:-1])
                yield rays.scattered(during, *legs)

    def coupling(self, positions_m: RealArray) -> ComplexArray:
        """The matrix from what reaches the elements to what their ports give.

        The nearest pair's phase is drawn. From there a wave spreads and turns with distance.
        """
        apart_m = np.abs(positions_m[:, None] - positions_m)
        matrix = np.eye(positions_m.size, dtype=np.complex64)
        if self.antennas.coupling_db is not None and apart_m.any():
            others_m = apart_m[apart_m > 0]
            turns = stream(self.scene.seed, Stream.COUPLING, self.scene.station).random()
            turns -= (others_m - others_m.min()) / self.wavelength_m
            nearest = 10 ** (self.antennas.coupling_db / 20)
            matrix[apart_m > 0] = nearest * others_m.min() / others_m * np.exp(2j * np.pi * turns)
        return matrix

    def true_objects(self, time_s: float) -> tuple[TrueObject, ...]:
        found = []
        for number, cloud in enumerate(self.clouds, 1):
            pose = cloud.route.at(np.array([self.scene.start_s + time_s]))
            x, y, vx, vy = (np.append(pose.place_m, pose.velocity_mps).round(8) + 0).tolist()
            body = cloud.body
            rate = body.breaths_per_min if isinstance(body, Person) and body.breath_m else None
            state = {"x_m": x, "y_m": y, "vx_mps": vx, "vy_mps": vy, "breaths_per_min": rate}
            found.append(TrueObject(id=number, kind=body.kind, **state))
        return tuple(found)


def scaled(paths: Paths, gain: float, sooner_s: float = 0.0) -> Paths:
    return replace(paths, gain=gain, sooner_s=sooner_s)

"""Paths in space: flat surfaces by the image method, antenna patterns, and the radar equation."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from radio.simulation._filter import Paths
from radio.simulation.bodies import MAX_DISTANCE_M
from radio.simulation.scene import Scene
from radio.simulation.surroundings import Antennas
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.support.arrays import ComplexArray, RealArray

_NEAREST_M = 0.2  # chosen: about a body's radius. Closer than this, a level stops growing.
_HORIZON_M = 3 * MAX_DISTANCE_M  # what has driven on past this is out of sight
ISOTROPIC = Antennas(gain_dbi=0, front_to_back_db=0)


@dataclass(frozen=True)
class Port:
    """Antennas at `places_m`, shape (antenna, xyz), with one pattern and one boresight."""

    places_m: RealArray
    pattern: Antennas
    facing_deg: float = 0.0

    def gain(self, directions: RealArray) -> RealArray:
        """In amplitude, toward unit vectors of shape (..., xyz)."""
        facing, pattern = math.radians(self.facing_deg), self.pattern
        cosines = directions[..., 0] * math.sin(facing) + directions[..., 1] * math.cos(facing)
        widths = np.degrees(np.arccos(cosines.clip(-1, 1))) / pattern.beamwidth_deg
        loss_db = np.minimum(12 * widths**2, pattern.front_to_back_db)
        gain: RealArray = np.exp((pattern.gain_dbi - loss_db) * (math.log(10) / 20))
        return gain


@dataclass(frozen=True)
class Images:
    """The mirror images `signs * place + offsets_m`, with the surfaces' gains. Itself is first."""

    signs: RealArray
    offsets_m: RealArray
    gains: RealArray

    @classmethod
    def of(cls, scene: Scene, bounces: int) -> Images:
        room = scene.room
        reflection = (room.reflection or 0) if room else scene.ground_reflection
        planes = [room.x_m, room.y_m, (0.0, room.height_m)] if room else [(), (), (0.0,)]
        # Along one axis: a sign, an offset, and the number of bounces.
        choices = [
            [
                (1, 0.0, 0),
                *((-1, 2 * wall, 1) for wall in walls),
                *((1, 2 * (a - b), 2) for a, b in itertools.permutations(walls, 2)),
            ]
            for walls in planes
        ]
        table = np.array(list(itertools.product(*choices)))
        counts = table[:, :, 2].sum(axis=1)
        kept = counts <= (bounces if reflection else 0)
        return cls(table[kept, :, 0], table[kept, :, 1], (-reflection) ** counts[kept])

    def toward(self, port: Port, places_m: RealArray) -> tuple[RealArray, RealArray, RealArray]:
        """From each antenna's images to places of shape (time, point, xyz).

        Returns the length, the unit vector on arrival, and the gain of the antenna and the
        surfaces. Shape (antenna, time, image, point).
        """
        mirrored = port.places_m[:, None] * self.signs + self.offsets_m
        spans = places_m[None, :, None] - mirrored[:, None, :, None]
        lengths_m = np.sqrt(np.einsum("...x,...x->...", spans, spans))
        directions = spans / np.maximum(lengths_m, 1e-9)[..., None]
        gains = port.gain(directions * self.signs[:, None]) * self.gains[:, None]
        return lengths_m, directions, gains


@dataclass(frozen=True)
class Rays:
    """The paths from one TX antenna to the antennas of `rx`, as gains from port to port."""

    scene: Scene
    tx: Port
    rx: Port
    wavelength_m: float

    def direct(self, bounces: int) -> Paths:
        """By Friis's formula: λ·√(Gt·Gr) / (4π·d). The line of sight is the first path."""
        places_m = self.rx.places_m[None]
        lengths_m, directions, gains = Images.of(self.scene, bounces).toward(self.tx, places_m)
        gains = gains * self.rx.gain(-directions) * self.wavelength_m / (4 * np.pi)
        gains = gains / np.maximum(lengths_m, self.wavelength_m) * self._turn(lengths_m)
        return Paths(
            np.moveaxis(gains[0], 2, 0), np.moveaxis(lengths_m[0], 2, 0) / SPEED_OF_LIGHT_MPS
        )

    def scattered(
        self,
        places_m: RealArray,
        weights_m: ComplexArray,
        aspect: Callable[[RealArray], RealArray] | None = None,
    ) -> Paths:
        """By the radar equation: λ·√(Gt·Gr·σ) / ((4π)^1.5·d₁·d₂), with one bounce on either leg.

        `places_m` has shape (time, point, xyz), and `weights_m` is each point's √σ. `aspect` gives
        its monostatic amplitude toward unit vectors; the bistatic one is the two legs' mean in dB.
        """
        images, legs = Images.of(self.scene, 1), []
        for port in (self.tx, self.rx):
            lengths_m, directions, gains = images.toward(port, places_m)
            gains *= (lengths_m < _HORIZON_M) / np.maximum(lengths_m, _NEAREST_M)
            if aspect is not None:
                gains *= np.sqrt(aspect(-directions))
            delays_s = np.minimum(lengths_m, _HORIZON_M) / SPEED_OF_LIGHT_MPS
            legs.append((gains * self._turn(lengths_m), delays_s))
        (out, out_s), (back, back_s) = legs
        out = out * (weights_m * self.wavelength_m / (4 * np.pi) ** 1.5)
        shape = (*back.shape[:2], back.shape[2] ** 2 * back.shape[3])
        return Paths(
            (out[:, :, :, None] * back[:, :, None]).reshape(shape),
            (out_s[:, :, :, None] + back_s[:, :, None]).reshape(shape),
        )

    def _turn(self, lengths_m: RealArray) -> ComplexArray:
        turn: ComplexArray = np.exp(-2j * np.pi / self.wavelength_m * lengths_m)
        return turn

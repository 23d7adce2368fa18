"""A station's channel in the frequency domain, with no waveform and no front end.

It sums the same paths as the simulated radio, in a few milliseconds for a body and a frame.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from radio.simulation._echo_loops import NEAREST_M, spectrum
from radio.simulation._images import NO_SHADES, Images, Port, surfaces_of
from radio.simulation._rays import LEGS, Rays
from radio.simulation.room import Room
from radio.simulation.scatterers import Centres, lobe
from radio.simulation.surroundings import Antennas
from testbed.geometry import Station
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.support.arrays import ComplexArray, RealArray


class StationChannel:
    """Gains from the TX port to each RX port. Delays count from the direct path's.

    Args:
        room: On the floor plan, or None in the open.
        station: Where the array and its TX antenna stand.
        antennas: Their height and pattern, and where the TX antenna faces.
        carrier_hz, element_positions_m, subcarrier_offsets_hz: As in a `Grid`.
        ground_reflection: As in a `Scene`.
        legs: How many of the strongest are kept, on the way out and on the way back.
        bistatic: If False, every path has the cross-section that the array sees directly.
    """

    def __init__(
        self,
        room: Room | None,
        station: Station,
        antennas: Antennas,
        carrier_hz: float,
        element_positions_m: ArrayLike,
        subcarrier_offsets_hz: ArrayLike,
        *,
        ground_reflection: float = 0.0,
        legs: int = LEGS,
        bistatic: bool = True,
    ) -> None:
        surfaces = surfaces_of(room, ground_reflection, carrier_hz)

        def images(own_m: ArrayLike, facing_deg: float) -> Images:
            places_m = np.insert(station.to_floor(own_m), 2, antennas.height_m, axis=1)
            return Images(surfaces, Port(places_m, antennas, station.heading_deg + facing_deg))

        tx = images(np.array([station.tx_position_m]), antennas.tx_facing_deg)
        rx = images(np.outer(np.asarray(element_positions_m), [1, 0]), 0)
        self._rays = Rays(tx, rx, surfaces.wavelength_m)
        self._offsets_hz = np.asarray(subcarrier_offsets_hz, float)
        self._legs, self._bistatic = legs, bistatic
        direct_s = math.hypot(*station.tx_position_m) / SPEED_OF_LIGHT_MPS
        self._sooner = np.exp(2j * np.pi * direct_s * self._offsets_hz)[:, None].astype("c8")

    def empty(self) -> ComplexArray:
        """The direct path and what the surfaces return. Shape (antenna, subcarrier, 1)."""
        paths = self._rays.direct()
        waves = paths.gains * np.exp(-2j * np.pi * self._offsets_hz[:, None] * paths.delays_s)
        return np.asarray(waves.sum(axis=2, keepdims=True) * self._sooner, np.complex64)

    def echo(self, centres: Centres, shades: RealArray = NO_SHADES) -> tuple[ComplexArray, float]:
        """What one body adds, shape (antenna, subcarrier, time), and its straight paths' power.

        `shades` has a row for each other body: x, y, half its width, and its height.
        """
        middle = len(centres.places_m) // 2
        points_m = centres.places_m[middle]
        out, back = self._rays.legs(points_m, shades, self._legs)
        arguments = self._rays.arguments(centres, out, back)
        parts = spectrum(*arguments, self._offsets_hz, self._bistatic)  # type: ignore[call-arg]
        weights = centres.weights_m * self._rays.wavelength_m / (4 * np.pi) ** 1.5
        spans = np.array([out.origins_m[0, :1], back.origins_m[0, :1]]) - points_m
        lengths_m = np.maximum(np.linalg.norm(spans, axis=-1), NEAREST_M)
        cosines = (spans[1] * centres.axes[middle]).sum(axis=-1) / lengths_m[1]
        straight = weights * out.gains[:, 0] * back.gains[:, 0] / lengths_m.prod(axis=0)
        straight *= lobe(cosines, centres.slenderness, centres.one_sided)
        echo = (parts[:, :, 0] + np.complex64(1j) * parts[:, :, 1]) * self._sooner
        return echo, float(np.sum(np.abs(straight) ** 2))

"""A station's channel in the frequency domain, with no waveform and no front end.

It sums the same paths as the simulated radio, in a few milliseconds for a body and a frame.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from radio.simulation._echo_loops import NEAREST_M, spectrum
from radio.simulation._images import NO_SHADES, Images, Port, surfaces_of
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
        legs: int = 16,
        bistatic: bool = True,
    ) -> None:
        surfaces = surfaces_of(room, ground_reflection, carrier_hz)

        def images(own_m: ArrayLike, facing_deg: float) -> Images:
            places_m = np.insert(station.to_floor(own_m), 2, antennas.height_m, axis=1)
            return Images(surfaces, Port(places_m, antennas, station.heading_deg + facing_deg))

        self._tx = images(np.array([station.tx_position_m]), antennas.tx_facing_deg)
        self._rx = images(np.outer(np.asarray(element_positions_m), [1, 0]), 0)
        self._offsets_hz = np.asarray(subcarrier_offsets_hz, float)
        self._wavelength_m, self._legs, self._bistatic = surfaces.wavelength_m, legs, bistatic
        direct_s = math.hypot(*station.tx_position_m) / SPEED_OF_LIGHT_MPS
        self._sooner = np.exp(2j * np.pi * direct_s * self._offsets_hz)[:, None].astype("c8")

    def empty(self) -> ComplexArray:
        """The direct path and what the surfaces return. Shape (antenna, subcarrier, 1)."""
        rx = self._rx.port
        legs = self._tx.legs(rx.places_m)
        spans = legs.origins_m - rx.places_m[:, None]
        lengths_m = np.maximum(np.linalg.norm(spans, axis=-1), 1e-9)
        gains = legs.gains * rx.gain(spans @ rx.boresight / lengths_m)
        gains *= self._wavelength_m / (4 * np.pi * np.maximum(lengths_m, self._wavelength_m))
        per_m = 1 / self._wavelength_m + self._offsets_hz / SPEED_OF_LIGHT_MPS
        turns = np.exp(-2j * np.pi * per_m[:, None] * lengths_m[:, None])
        return np.asarray(turns @ gains[..., None] * self._sooner, np.complex64)

    def echo(self, centres: Centres, shades: RealArray = NO_SHADES) -> tuple[ComplexArray, float]:
        """What one body adds, shape (antenna, subcarrier, time), and its straight paths' power.

        `shades` has a row for each other body: x, y, half its width, and its height.
        """
        middle = len(centres.places_m) // 2
        points_m = centres.places_m[middle]
        out, back = (one.legs(points_m, self._legs, shades) for one in (self._tx, self._rx))
        weights = centres.weights_m * self._wavelength_m / (4 * np.pi) ** 1.5
        parts = spectrum(
            np.ascontiguousarray(centres.places_m.transpose(1, 2, 0), float),
            np.ascontiguousarray(centres.axes.transpose(1, 2, 0), np.float32),
            centres.slenderness,
            centres.one_sided,
            out.origins_m[0],
            np.ascontiguousarray(out.gains * weights[:, None]),
            back.origins_m,
            np.ascontiguousarray(back.gains),
            self._wavelength_m,
            self._offsets_hz,
            self._bistatic,
        )
        spans = np.array([out.origins_m[0, :1], back.origins_m[0, :1]]) - points_m
        lengths_m = np.maximum(np.linalg.norm(spans, axis=-1), NEAREST_M)
        cosines = (spans[1] * centres.axes[middle]).sum(axis=-1) / lengths_m[1]
        straight = weights * out.gains[:, 0] * back.gains[:, 0] / lengths_m.prod(axis=0)
        straight *= lobe(cosines, centres.slenderness, centres.one_sided)
        echo = (parts[:, :, 0] + np.complex64(1j) * parts[:, :, 1]) * self._sooner
        return echo, float(np.sum(np.abs(straight) ** 2))

"""The paths between two ports: Friis's formula, and the radar equation over pairs of legs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from radio.simulation._echo_loops import pairs
from radio.simulation._filter import Paths
from radio.simulation._images import NO_SHADES, Images, Legs
from radio.simulation.scatterers import Centres
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.support.arrays import RealArray

LEGS = 16  # the strongest that are kept, on the way out and on the way back


@dataclass(frozen=True)
class Rays:
    """The paths from one TX antenna to the antennas of `rx`, as gains from port to port."""

    tx: Images
    rx: Images
    wavelength_m: float

    def direct(self) -> Paths:
        """By Friis's formula: λ·√(Gt·Gr) / (4π·d). The line of sight is the first path."""
        rx = self.rx.port
        legs = self.tx.legs(rx.places_m)
        spans = legs.origins_m - rx.places_m[:, None]
        lengths_m = np.maximum(np.linalg.norm(spans, axis=-1), 1e-9)
        gains = legs.gains * rx.gain(spans @ rx.boresight / lengths_m)
        gains *= self.wavelength_m / (4 * np.pi * np.maximum(lengths_m, self.wavelength_m))
        gains *= np.exp(-2j * np.pi / self.wavelength_m * lengths_m)
        return Paths(gains[:, None], lengths_m[:, None] / SPEED_OF_LIGHT_MPS)

    def legs(
        self, points_m: RealArray, shades: RealArray = NO_SHADES, count: int = LEGS
    ) -> tuple[Legs, Legs]:
        """From the TX antenna to some points, and from them to `rx`."""
        return self.tx.legs(points_m, count, shades), self.rx.legs(points_m, count, shades)

    def arguments(self, centres: Centres, out: Legs, back: Legs) -> tuple[Any, ...]:
        """What the compiled loops need for the radar equation, λ·√(Gt·Gr·σ) / ((4π)^1.5·d₁·d₂)."""
        weights = centres.weights_m * self.wavelength_m / (4 * np.pi) ** 1.5
        return (
            np.ascontiguousarray(centres.places_m.transpose(1, 2, 0), float),
            np.ascontiguousarray(centres.axes.transpose(1, 2, 0), np.float32),
            centres.slenderness,
            centres.one_sided,
            out.origins_m[0],
            np.ascontiguousarray(out.gains * weights[:, None]),
            back.origins_m,
            np.ascontiguousarray(back.gains),
            self.wavelength_m,
        )

    def scattered(self, centres: Centres, out: Legs, back: Legs) -> Paths:
        """One path for each centre and each pair of legs."""
        gains, delays_s = pairs(*self.arguments(centres, out, back))
        return Paths(gains.view(np.complex64).swapaxes(1, 2), delays_s.swapaxes(1, 2))

"""Building materials, and what a slab of one reflects, by Recommendation ITU-R P.2040-3."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.support.arrays import ComplexArray, RealArray

_VACUUM_F_PER_M = 8.8541878128e-12


class Material(NamedTuple):
    """Its conductivity is `siemens_per_m` times the frequency in GHz to the power `exponent`."""

    permittivity: float
    siemens_per_m: float
    exponent: float
    usual_thickness_m: float


# The first three columns are the Recommendation's table 3. The thicknesses are chosen.
MATERIALS = {
    "concrete": Material(5.24, 0.0462, 0.7822, 0.2),
    "brick": Material(3.91, 0.0238, 0.16, 0.12),
    "plasterboard": Material(2.73, 0.0085, 0.9395, 0.0125),
    "wood": Material(1.99, 0.0047, 1.0718, 0.04),
    "glass": Material(6.31, 0.0036, 1.3394, 0.006),
    "ceiling_board": Material(1.48, 0.0011, 1.075, 0.015),
    "chipboard": Material(2.58, 0.0217, 0.78, 0.018),
    "plywood": Material(2.71, 0.33, 0.0, 0.018),
    "marble": Material(7.074, 0.0055, 0.9262, 0.03),
    "metal": Material(1.0, 1e7, 0.0, 0.002),
}


def slab_reflection(
    name: str, thickness_m: float | None, carrier_hz: float, cosines: RealArray
) -> tuple[ComplexArray, ComplexArray]:
    """The TE and TM coefficients of a slab in air, at these cosines of the angle of incidence.

    Both are −1 at grazing incidence. Metal's are −1 and +1.
    """
    material = MATERIALS[name]
    conductivity = material.siemens_per_m * (carrier_hz / 1e9) ** material.exponent
    permittivity = material.permittivity - 1j * conductivity / (
        2 * np.pi * carrier_hz * _VACUUM_F_PER_M
    )
    root = np.sqrt(permittivity - 1 + cosines**2)
    wavelengths = (thickness_m or material.usual_thickness_m) * carrier_hz / SPEED_OF_LIGHT_MPS
    round_trip = np.exp(-4j * np.pi * wavelengths * root)
    faces = ((near - root) / (near + root) for near in (cosines, permittivity * cosines))
    te, tm = (face * (1 - round_trip) / (1 - face**2 * round_trip) for face in faces)
    return te, tm

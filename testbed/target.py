"""Point targets, true or estimated."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field

from testbed._arrays import RealArray

__all__ = ["Estimate", "Target"]


@dataclass(frozen=True)
class Target:
    """A point echo. A value that the grid cannot give is NaN.

    Azimuth is zero at broadside and positive toward increasing element position. Velocity is
    positive when approaching. `amplitude` has its phase at position, frequency and time zero.
    Estimators fill in the rest; `covariance` is 3 x 3, over (degrees, metres, metres a second).
    """

    azimuth_deg: float
    range_m: float
    velocity_mps: float = 0.0
    amplitude: complex = 1.0
    _: KW_ONLY
    snr_db: float = math.nan
    azimuth_std_deg: float = math.nan
    range_std_m: float = math.nan
    velocity_std_mps: float = math.nan
    covariance: RealArray | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Estimate:
    """The targets in one cube, strongest first, and the noise variance of one sample.

    `notes` are sentences on what limits the answer, such as a count that reached its cap.
    """

    targets: list[Target]
    noise_variance: float
    notes: tuple[str, ...] = ()

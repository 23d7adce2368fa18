"""Point targets, true or estimated, and the true places of whole bodies."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field

from testbed.support.arrays import RealArray

__all__ = ["Estimate", "Target", "TrueObject"]


@dataclass(frozen=True)
class Target:
    """A point echo. A value that the grid cannot give is NaN.

    Attributes:
        azimuth_deg: Zero at broadside, and positive toward increasing element position.
        range_m: Half the length of the path, from range zero.
        velocity_mps: Radial, and positive when approaching.
        amplitude: Complex, in the cube's unit, with its phase at position, frequency and time zero.
        snr_db: |amplitude|² over the noise variance of one sample. Estimators fill it in. Given
            in place of an amplitude, it sets the echo's size in `synthesize` and `crb`.
        azimuth_std_deg, range_std_m, velocity_std_mps: An estimate's standard deviations.
        covariance: An estimate's, shape (3, 3), over (degrees, metres, metres a second).
        id: A detection's number in its frame. None for any other target.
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
    id: int | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Estimate:
    """The targets in one cube, strongest first, and the noise variance of one sample.

    Attributes:
        targets: The echoes that were found.
        noise_variance: Of one complex sample, in the cube's unit squared.
        notes: Sentences on what limits the answer, such as a count that reached its cap.
    """

    targets: list[Target]
    noise_variance: float
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class TrueObject:
    """Where a body's centre really is in one frame.

    Attributes:
        id: Its place in the scene's list, counting from 1.
        kind: `"person"`, `"car"` or `"drone"`.
        x_m, y_m: Its place: along the array from its middle, and broadside.
        vx_mps, vy_mps: Its velocity over the floor.
        breaths_per_min: A person's rate, or None where it is not known.
        label: Free text, from a user's own truth.
    """

    id: int
    kind: str = "person"
    x_m: float
    y_m: float
    vx_mps: float = 0.0
    vy_mps: float = 0.0
    breaths_per_min: float | None = None
    label: str = ""

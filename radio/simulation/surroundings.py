"""What stands still in a physical scene: the antennas and reflectors."""

from __future__ import annotations

from dataclasses import dataclass

from radio.simulation.bodies import MAX_DISTANCE_M, check_place
from testbed.support.checks import check_span


@dataclass(frozen=True, kw_only=True)
class Antennas:
    """The `[scene.antennas]` table. TX and RX antennas are alike, by default patches.

    At an angle ψ off boresight the gain is `gain_dbi − min(12·(ψ/beamwidth_deg)²,
    front_to_back_db)`, which is the form of TR 38.901's table 7.3-1.

    Attributes:
        height_m: Above the floor.
        gain_dbi: On boresight.
        beamwidth_deg: Between the half-power directions.
        front_to_back_db: The pattern's floor. 0 makes it the same in all directions.
        coupling_db: Mutual coupling between the nearest RX elements. It falls with distance.
        isolation_db: The direct path's loss from TX to RX. If None, it follows from where the TX
            antenna stands.
        tx_position_m: Where the TX antenna really stands (x, y), if not where the array says.
        tx_facing_deg: The azimuth of its boresight.
    """

    height_m: float = 1.2
    gain_dbi: float = 6.0
    beamwidth_deg: float = 90.0
    front_to_back_db: float = 20.0
    coupling_db: float | None = None
    isolation_db: float | None = None
    tx_position_m: tuple[float, float] | None = None
    tx_facing_deg: float = 0.0

    def __post_init__(self) -> None:
        check_span("height_m", self.height_m, 0, MAX_DISTANCE_M)
        check_span("gain_dbi", self.gain_dbi, -30, 60)
        check_span("beamwidth_deg", self.beamwidth_deg, 1, 360)
        check_span("front_to_back_db", self.front_to_back_db, 0, 100)
        check_span("coupling_db", self.coupling_db, -200, -6)
        check_span("isolation_db", self.isolation_db, 0, 300)
        check_span("tx_facing_deg", self.tx_facing_deg, -360, 360)
        if self.tx_position_m is not None:
            check_place("tx_position_m", self.tx_position_m)
            object.__setattr__(self, "tx_position_m", tuple(self.tx_position_m))


@dataclass(frozen=True, kw_only=True)
class Reflector:
    """A static point whose level follows from the radar equation: one of `[[scene.reflectors]]`.

    Attributes:
        position_m: Its place (x, y).
        height_m: Above the floor. If None, level with the antennas.
        rcs_dbsm: Its radar cross-section, the same in all directions.
    """

    position_m: tuple[float, float]
    height_m: float | None = None
    rcs_dbsm: float = 10.0

    def __post_init__(self) -> None:
        check_place("position_m", self.position_m)
        object.__setattr__(self, "position_m", tuple(self.position_m))
        check_span("height_m", self.height_m, 0, MAX_DISTANCE_M)
        check_span("rcs_dbsm", self.rcs_dbsm, -100, 100)

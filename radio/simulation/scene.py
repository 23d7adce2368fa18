"""What the simulated radio looks at, and what is wrong with its hardware."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from radio.simulation.bodies import Car, Drone, Person
from radio.simulation.impairments import Impairments
from radio.simulation.room import Room
from radio.simulation.surroundings import Antennas, Reflector
from radio.simulation.user import MAX_CLOCK_OFFSET_PPM, User
from testbed import InputError
from testbed.support.checks import check_span
from testbed.support.limits import MAX_TARGETS

__all__ = ["Echo", "FrontEnd", "Scene"]

# Chosen: far past any bench, and short of what would overflow single precision or the memory.
_MAX_BODIES = 64
_MAX_RANGE_M = 1e5
_MAX_SPEED_MPS = 1e4
_MAX_SNR_DB = 200


@dataclass(frozen=True, kw_only=True)
class Echo:
    """A point reflector, as it is in the middle of the first frame.

    Attributes:
        azimuth_deg: Zero at broadside.
        range_m: From the array's middle.
        velocity_mps: Toward the array, in a straight line.
        snr_db: For one subcarrier of one OFDM symbol, before `average`. It does not change with
            range, and no wall or antenna pattern acts on it.
        cross_velocity_mps: Toward larger azimuth.
        turn_after_s: After this long it walks back the way it came, and so paces to and fro.
    """

    azimuth_deg: float = 0.0
    range_m: float
    velocity_mps: float = 0.0
    snr_db: float = 0.0
    cross_velocity_mps: float = 0.0
    turn_after_s: float | None = None

    def __post_init__(self) -> None:
        check_span("azimuth_deg", self.azimuth_deg, -90, 90)
        check_span("range_m", self.range_m, 0, _MAX_RANGE_M)
        for name in ("velocity_mps", "cross_velocity_mps"):
            check_span(name, getattr(self, name), -_MAX_SPEED_MPS, _MAX_SPEED_MPS)
        check_span("snr_db", self.snr_db, -_MAX_SNR_DB, _MAX_SNR_DB)
        check_span("turn_after_s", self.turn_after_s, 1e-3)

    @property
    def speed_mps(self) -> float:
        """Its speed along its line."""
        return math.hypot(self.velocity_mps, self.cross_velocity_mps)


@dataclass(frozen=True, kw_only=True)
class FrontEnd:
    """The radio's levels and faults. Every fault is off by default.

    Attributes:
        gain_spread_db, phase_spread_deg, delay_spread_s: Each channel's error is drawn evenly
            within ± this.
        ripple_db: The largest departure from flat, in the TX filter and in each RX filter.
        restart_phases: Each channel takes a new phase whenever the radio opens.
        unknown_start: There is no shared time base, so a capture starts anywhere in the frame.
        latency_s: From the transmitter's clock to the receiver's.
        wander_deg: RMS phase noise between the TX and RX oscillators, common to all channels.
        frequency_offset_hz: A carrier frequency offset (CFO) alone, as separate converters cause.
        dc_offset_dbfs: Each receiver's.
        iq_image_db: Each receiver's image, against the signal.
        noise_dbfs: The noise. In a physical scene, only the part that the gain does not change.
        adc_bits: The converter's width. One that has a width also clips.
        clipping: Clip at full scale.
        drop_probability: That a frame loses a run of samples, and says nothing.
        clock_offset_ppm: The receiver is a second radio, whose crystal runs this much faster than
            the transmitter's, in carrier and sample clock alike. They then share no time base.
        tx_power_dbm: Of a full-scale tone, with no attenuation.
        full_scale_dbm: The input that fills the converter at a gain of 0 dB.
        noise_figure_db: The receiver's. This and the two before it, which are round figures for
            an AD9361 board, set the levels of a physical scene.
    """

    gain_spread_db: float = 0.0
    phase_spread_deg: float = 0.0
    delay_spread_s: float = 0.0
    ripple_db: float = 0.0
    restart_phases: bool = False
    unknown_start: bool = False
    latency_s: float = 0.0
    wander_deg: float = 0.0
    frequency_offset_hz: float = 0.0
    dc_offset_dbfs: float | None = None
    iq_image_db: float | None = None
    noise_dbfs: float = -55.0
    adc_bits: int | None = None
    clipping: bool = False
    drop_probability: float = 0.0
    clock_offset_ppm: float = 0.0
    tx_power_dbm: float = 7.0
    full_scale_dbm: float = 0.0
    noise_figure_db: float = 5.0

    def __post_init__(self) -> None:
        check_span("gain_spread_db", self.gain_spread_db, 0, 40)
        check_span("phase_spread_deg", self.phase_spread_deg, 0, 180)
        check_span("delay_spread_s", self.delay_spread_s, 0, 1e-6)
        check_span("ripple_db", self.ripple_db, 0, 6)
        check_span("latency_s", self.latency_s, 0, 1e-3)
        check_span("wander_deg", self.wander_deg, 0, 360)
        check_span("frequency_offset_hz", self.frequency_offset_hz, -math.inf)
        for name in ("dc_offset_dbfs", "iq_image_db", "noise_dbfs"):
            check_span(name, getattr(self, name), -200, 0)
        check_span("adc_bits", self.adc_bits, 2, 16)
        check_span("drop_probability", self.drop_probability, 0, 1)
        limit = MAX_CLOCK_OFFSET_PPM
        check_span("clock_offset_ppm", self.clock_offset_ppm, -limit, limit)
        for name in ("tx_power_dbm", "full_scale_dbm"):
            check_span(name, getattr(self, name), -100, 100)
        check_span("noise_figure_db", self.noise_figure_db, 0, 100)

    @property
    def has_time_base(self) -> bool:
        """Whether TX and RX count samples together."""
        return not (self.unknown_start or self.clock_offset_ppm)


@dataclass(frozen=True, kw_only=True)
class Scene:
    """The `[scene]` table of an experiment file.

    A scene with any of the fields from `people` to `antennas` is *physical*: its levels follow from
    the radar equation and the radio's gains, and it always has a direct path.

    Attributes:
        targets: Points with a stated SNR.
        seed: Fixes the room and the hardware.
        restart: How often the radio has been opened before. Another value gives the same room and
            hardware with new noise, start times and, with `restart_phases`, new phases.
        leakage_snr_db: The level of the direct path from TX to RX. If None, a physical scene
            works it out, and any other has none.
        leakage_azimuth_deg: Its bearing, unless a physical scene knows the TX antenna's place.
        clutter: How many static points to add at random.
        clutter_range_m, clutter_snr_db: The spans that they are drawn from.
        element_shifts_m: Moves each antenna along the array, unknown to the user.
        frame_interval_s: From one frame to the next, if that is longer than a frame.
        front_end: The radio's levels and faults.
        people, cars, drones: What moves.
        reflectors: Static points with a stated cross-section.
        room: Walls, floor, ceiling and furniture.
        ground_reflection: The share of the amplitude that the ground returns, without a room.
        antennas: Their height, pattern and coupling.
        impairments: Interference, and mishaps of single channels.
        user: The receiver at the far end of the link.
    """

    targets: tuple[Echo, ...] = ()
    seed: int = 0
    restart: int = 0
    leakage_snr_db: float | None = None
    leakage_azimuth_deg: float = 70.0
    clutter: int = 0
    clutter_range_m: tuple[float, float] = (2.0, 60.0)
    clutter_snr_db: tuple[float, float] = (0.0, 15.0)
    element_shifts_m: tuple[float, ...] = ()
    frame_interval_s: float = 0.0
    front_end: FrontEnd = field(default_factory=FrontEnd)
    people: tuple[Person, ...] = ()
    cars: tuple[Car, ...] = ()
    drones: tuple[Drone, ...] = ()
    reflectors: tuple[Reflector, ...] = ()
    room: Room | None = None
    ground_reflection: float = 0.0
    antennas: Antennas | None = None
    impairments: Impairments = field(default_factory=Impairments)
    user: User | None = None

    def __post_init__(self) -> None:
        if len(self.targets) > MAX_TARGETS:
            raise InputError(f"{len(self.targets)} targets are past the limit of {MAX_TARGETS}.")
        check_span("seed", self.seed, 0)
        check_span("restart", self.restart, 0)
        check_span("frame_interval_s", self.frame_interval_s, 0, 3600)
        check_span("leakage_snr_db", self.leakage_snr_db, -_MAX_SNR_DB, _MAX_SNR_DB)
        check_span("leakage_azimuth_deg", self.leakage_azimuth_deg, -90, 90)
        check_span("clutter", self.clutter, 0, MAX_TARGETS)
        for value in self.clutter_range_m:
            check_span("clutter_range_m", value, 0, _MAX_RANGE_M)
        for value in self.clutter_snr_db:
            check_span("clutter_snr_db", value, -_MAX_SNR_DB, _MAX_SNR_DB)
        for value in self.element_shifts_m:
            check_span("element_shifts_m", value, -100, 100)
        if len(self.bodies) > _MAX_BODIES:
            raise InputError(f"{len(self.bodies)} bodies are past the limit of {_MAX_BODIES}.")
        if len(self.reflectors) > MAX_TARGETS:
            raise InputError(f"reflectors has more entries than the limit of {MAX_TARGETS}.")
        check_span("ground_reflection", self.ground_reflection, 0, 1)
        if self.room is not None:
            self._check_inside(self.room)

    def _check_inside(self, room: Room) -> None:
        if self.ground_reflection:
            raise InputError("ground_reflection is for outdoors. Remove it, or the room.")
        antennas = self.antennas or Antennas()
        places = [("The antennas", antennas.tx_position_m or (0.0, 0.0), antennas.height_m)]
        for number, body in enumerate(self.bodies, 1):
            name = f"{body.kind.capitalize()} {number}"
            if body.at_end == "continue":
                raise InputError(f'{name} would "continue" through a wall. Let it return or stop.')
            places += [(name, place, body.height_m) for place in body.path_m]
        places += [("A reflector", one.position_m, one.height_m or 0) for one in self.reflectors]
        if self.user is not None:
            places.append(("The user", self.user.position_m, self.user.height_m or 0))
        for name, place, height_m in places:
            if not room.holds(place, height_m):
                raise InputError(
                    f"{name} would be outside the room, at {list(place)} and {height_m:g} m high. "
                    f"It spans {list(room.x_m)} in x and {list(room.y_m)} in y, and is "
                    f"{room.height_m:g} m high."
                )

    @property
    def bodies(self) -> tuple[Person | Car | Drone, ...]:
        """People, then cars, then drones: the order in which their `id` counts from 1."""
        return (*self.people, *self.cars, *self.drones)

    @property
    def is_physical(self) -> bool:
        """Whether its levels follow from the radar equation."""
        parts = (self.bodies, self.reflectors, self.room, self.ground_reflection, self.antennas)
        return any(parts)

    @property
    def has_direct_path(self) -> bool:
        """Whether the receivers hear the transmitter itself."""
        return self.is_physical or self.leakage_snr_db is not None

    def vacated(self) -> Scene:
        """Take the people and vehicles away.

        Returns:
            The same scene without them, at the same levels.
        """
        antennas = self.antennas or (Antennas() if self.is_physical else None)
        return replace(self, people=(), cars=(), drones=(), antennas=antennas)

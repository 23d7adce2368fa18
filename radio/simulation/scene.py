"""What the simulated radio looks at, and what is wrong with its hardware."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from radio.simulation._streams import Stream, stream
from radio.simulation.bodies import Car, Drone, Person
from radio.simulation.impairments import Impairments
from radio.simulation.room import Room
from radio.simulation.surroundings import Antennas, Reflector
from radio.simulation.user import MAX_CLOCK_OFFSET_PPM, User
from testbed import InputError
from testbed.geometry import Station
from testbed.support.checks import check_span
from testbed.support.limits import MAX_TARGETS

__all__ = ["Echo", "FrontEnd", "Scene"]

# Chosen: far past any bench, and short of what would overflow single precision or the memory.
_MAX_BODIES = 64
_MAX_RANGE_M = 1e5
_MAX_SPEED_MPS = 1e4
_MAX_SNR_DB = 200

_FURNITURE_DBSM = (-15.0, 0.0)  # chosen: from a chair to a cabinet seen askew
_FURNITURE_HEIGHT_M = (0.3, 1.0)  # chosen: from a seat to a worktop
_CLEARANCE_M = 1.5  # nobody puts furniture right before the antennas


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
        station: Another number is another radio in the same scene, with its own faults and noise.
        start_s: How long the targets and bodies have already been moving in the first frame.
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
        shadows: People weaken the paths to other bodies that they stand in.
        antennas: Their height, pattern and coupling.
        impairments: Interference, and mishaps of single channels.
        user: The receiver at the far end of the link.
    """

    targets: tuple[Echo, ...] = ()
    seed: int = 0
    restart: int = 0
    station: int = 0
    start_s: float = 0.0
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
    shadows: bool = True
    antennas: Antennas | None = None
    impairments: Impairments = field(default_factory=Impairments)
    user: User | None = None

    def __post_init__(self) -> None:
        if len(self.targets) > MAX_TARGETS:
            raise InputError(f"{len(self.targets)} targets are past the limit of {MAX_TARGETS}.")
        check_span("seed", self.seed, 0)
        check_span("restart", self.restart, 0)
        check_span("station", self.station, 0)
        check_span("start_s", self.start_s, 0, 1e6)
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
        # Each has a name, a place, and the heights of its bottom and its top.
        height_m, paths = antennas.height_m, []
        places = [
            ("The antennas", place, height_m, height_m)
            for place in ((0.0, 0.0), antennas.tx_position_m or (0.0, 0.0))
        ]
        for number, body in enumerate(self.bodies, 1):
            name = f"{body.kind.capitalize()} {number}"
            if body.at_end == "continue":
                raise InputError(f'{name} would "continue" through a wall. Let it return or stop.')
            bottom_m = body.height_m if isinstance(body, Drone) else 0.0
            places += [(name, place, bottom_m, body.height_m) for place in body.path_m]
            paths.append((name, body.path_m, bottom_m))
        points = [("A reflector", one.position_m, one.height_m) for one in self.reflectors]
        if self.user is not None:
            points.append(("The user", self.user.position_m, self.user.height_m))
        for name, place, own_m in points:
            at_m = height_m if own_m is None else own_m
            places.append((name, place, at_m, at_m))
        for name, place, bottom_m, top_m in places:
            if not room.holds(place, bottom_m) or top_m > room.height_m:
                corners = [[round(value, 2) for value in corner] for corner in room.corners_m]
                raise InputError(
                    f"{name} would be outside the room{' or in an obstacle' * bool(room.obstacles)}"
                    f", at {[round(value, 2) for value in place]} and {top_m:g} m high. The room's "
                    f"corners are {corners}, and it is {room.height_m:g} m high."
                )
        for name, path_m, bottom_m in paths:
            if room.blocks(path_m, bottom_m):
                raise InputError(
                    f"{name} would go through a wall or an obstacle. "
                    "Add a place to path_m that leads round it."
                )

    @property
    def furniture(self) -> tuple[Reflector, ...]:
        """The room's random scatterers, as `seed` places them."""
        room = self.room
        if room is None or not room.furniture:
            return ()
        spans = [*np.sort(room.corners_m, axis=0)[[0, -1]].T, _FURNITURE_HEIGHT_M, _FURNITURE_DBSM]
        shape = (32 * room.furniture, len(spans))  # enough to pass over those that do not fit
        lows, highs = np.transpose(spans)
        drawn = stream(self.seed, Stream.FURNITURE).uniform(lows, highs, shape)
        drawn = drawn[room.clearance_m(drawn[:, :2]) > 0]
        is_near = np.hypot(drawn[:, 0], drawn[:, 1]) < _CLEARANCE_M
        chosen = drawn[np.argsort(is_near, kind="stable")[: room.furniture]].tolist()
        return tuple(Reflector(position_m=(x, y), height_m=z, rcs_dbsm=s) for x, y, z, s in chosen)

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

    def seen_from(self, station: Station, number: int = 0, start_s: float = 0.0) -> Scene:
        """Take this scene as a floor plan, and put it on one station's own axes.

        Args:
            station: Where its array stands and faces. Its TX antenna is the experiment's.
            number: Stations with different numbers have their own faults and noise.
            start_s: This scene's time in that station's first frame.

        Returns:
            The same room and bodies, moved and turned so that the array is at the origin.
        """
        if self.targets:
            raise InputError(
                "scene.targets are stated from one array, so stations cannot share them. "
                "Use people, cars, drones or reflectors."
            )

        def moved(part: Any, *names: str, **others: Any) -> Any:
            for name in names:
                own = station.to_own(others.get(name, getattr(part, name))).tolist()
                others[name] = tuple(tuple(one) if isinstance(one, list) else one for one in own)
            return replace(part, **others)

        def turned(body: Person | Car | Drone) -> Any:
            facing_deg, (x_m, y_m) = body.facing_deg, body.path_m[0]
            if facing_deg is None and len(body.path_m) == 1:
                facing_deg = math.degrees(math.atan2(-x_m, -y_m))
            if facing_deg is not None:
                facing_deg = (facing_deg - station.heading_deg) % 360
            return moved(body, "path_m", facing_deg=facing_deg)

        room = self.room
        if room is not None:
            panels = tuple(moved(one, "from_m", "to_m") for one in room.panels)
            obstacles = tuple(moved(one, "outline_m") for one in room.obstacles)
            parts = {"panels": panels, "obstacles": obstacles, "furniture": 0}
            room = moved(room, "outline_m", outline_m=room.corners_m, **parts)
        return replace(
            self,
            station=number,
            start_s=self.start_s + start_s,
            room=room,
            people=tuple(map(turned, self.people)),
            cars=tuple(map(turned, self.cars)),
            drones=tuple(map(turned, self.drones)),
            reflectors=tuple(
                moved(one, "position_m") for one in (*self.furniture, *self.reflectors)
            ),
            user=self.user and moved(self.user, "position_m"),
        )

"""What the simulated radio looks at, and what is wrong with its hardware."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from testbed import InputError
from testbed._checks import check_span
from testbed._limits import MAX_TARGETS

__all__ = ["Echo", "FrontEnd", "Scene"]

_MAX_RANGE_M = 1e5
_MAX_SPEED_MPS = 1e4
_MAX_SNR_DB = 200


@dataclass(frozen=True, kw_only=True)
class Echo:
    """A point reflector, as it is in the middle of the first frame.

    `snr_db` is for one subcarrier of one OFDM symbol, before `average`, and does not change with
    range. It moves at `velocity_mps` toward the array and at `cross_velocity_mps` toward larger
    azimuth, in a straight line. One with `turn_after_s` walks back the way it came after that
    long, and so paces to and fro.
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


@dataclass(frozen=True, kw_only=True)
class FrontEnd:
    """The radio's faults. All are off by default. A spread of `s` is drawn evenly within ±s."""

    gain_spread_db: float = 0.0
    phase_spread_deg: float = 0.0
    delay_spread_s: float = 0.0
    ripple_db: float = 0.0  # largest departure from flat, in the TX filter and in each RX filter
    restart_phases: bool = False  # each channel takes a new phase whenever the radio opens
    unknown_start: bool = False  # no shared time base: a capture starts anywhere in the frame
    latency_s: float = 0.0  # from the transmitter's clock to the receiver's
    wander_deg: float = 0.0  # RMS phase between the TX and RX oscillators
    frequency_offset_hz: float = 0.0  # between TX and RX, as separate converters cause
    dc_offset_dbfs: float | None = None
    iq_image_db: float | None = None  # each receiver's image, against the signal
    noise_dbfs: float = -55.0
    adc_bits: int | None = None  # a converter with a width also clips
    clipping: bool = False
    drop_probability: float = 0.0  # that a frame loses a run of samples, and says nothing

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


@dataclass(frozen=True, kw_only=True)
class Scene:
    """The `[scene]` table of an experiment file.

    `seed` fixes the room and the hardware. `restart` counts how often the radio has been opened
    before: another value gives the same room and hardware with new noise, start times and, with
    `restart_phases`, new phases. The direct path from TX to RX is present when `leakage_snr_db`
    is set. `clutter` adds that many static reflectors at random, with ranges and SNRs drawn from
    the given spans. `element_shifts_m` moves each antenna along the array, unknown to the user.
    Frames follow each other without a pause unless `frame_interval_s` is longer than one.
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

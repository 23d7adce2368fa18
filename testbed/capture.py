"""What a radio hands over: raw samples, and what it knows about them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from datetime import datetime
from enum import StrEnum

from testbed.errors import InputError
from testbed.support.arrays import ComplexArray
from testbed.target import Target, TrueObject

__all__ = ["Capture", "Flag"]


class Flag(StrEnum):
    """Why a frame deserves doubt. Each is a string, as the JSON lines have it."""

    UNCALIBRATED = "uncalibrated"
    CALIBRATION_STALE = "calibration-stale"
    OVERFLOW = "overflow"
    CLIPPED = "clipped"
    NO_SYNC = "no-sync"
    DAMAGED = "damaged"
    REFUSED = "refused"
    CHANNEL_FAULT = "channel-fault"
    INTERFERENCE = "interference"
    CROWDED = "crowded"
    GAP = "gap"


def ordered(flags: Iterable[str]) -> tuple[Flag, ...]:
    """Each flag once, in a fixed order, so that the same input prints the same line."""
    given = {Flag(flag) for flag in flags}
    return tuple(flag for flag in Flag if flag in given)


def is_doubtful(flags: Iterable[Flag]) -> bool:
    """True for any flag but `uncalibrated`, which holds for a whole run or for none of it."""
    return any(flag != Flag.UNCALIBRATED for flag in flags)


def is_misaligned(flags: Iterable[Flag]) -> bool:
    """Whether the phases between the channels are unknown, so that an azimuth may be anything."""
    return any(flag in (Flag.UNCALIBRATED, Flag.CALIBRATION_STALE) for flag in flags)


@dataclass(frozen=True, eq=False)
class Capture:
    """Consecutive raw samples from every channel.

    Attributes:
        samples: complex64, shape (channel, sample), with the converter's full scale at 1.
        sample_rate_hz: As the radio reports it.
        time_s: The middle of the capture, counted from the middle of the run's first.
        utc: The same instant by the wall clock, with its time zone. None if it was simulated.
        bits: The converter's width, which promises that I and Q are multiples of 2^(1 - bits).
            None for samples that were never quantised, or whose converter is unknown.
        frame_start: The index at which the transmitted frame begins by the radio's clock, before
            any latency. None when transmitter and receiver share no time base.
        flags: What the radio or the recording knows to be wrong.
        notes: The flags' causes, in sentences.
        truth: The scene's points at `time_s`. Only a simulated radio knows them.
        true_objects: Its people and vehicles, likewise.
        payload: The transport blocks of the link frame that was on the air, if known.
        user: What the link's user heard meanwhile. Only a simulated radio knows it.
    """

    samples: ComplexArray
    sample_rate_hz: float
    _: KW_ONLY
    time_s: float = 0.0
    utc: datetime | None = None
    bits: int | None = None
    frame_start: float | None = None
    flags: tuple[Flag, ...] = ()
    notes: tuple[str, ...] = ()
    truth: tuple[Target, ...] | None = None
    true_objects: tuple[TrueObject, ...] | None = None
    payload: bytes | None = None
    user: Capture | None = None

    def __post_init__(self) -> None:
        if self.samples.ndim != 2 or self.samples.dtype.kind != "c":
            raise InputError(
                "samples must be complex with shape (channel, sample), "
                f"not {self.samples.dtype} with shape {self.samples.shape}."
            )

    def __repr__(self) -> str:
        channels, count = self.samples.shape
        return (
            f"Capture({channels} x {count:,} samples at {self.sample_rate_hz / 1e6:g} MS/s, "
            f"time_s={self.time_s:g}, flags={[str(flag) for flag in self.flags]})"
        )

"""What a radio hands over: raw samples, and what it knows about them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from enum import StrEnum

from testbed._arrays import ComplexArray
from testbed.errors import InputError
from testbed.target import Target

__all__ = ["Capture", "Flag"]


class Flag(StrEnum):
    """Why a frame deserves doubt."""

    UNCALIBRATED = "uncalibrated"
    CALIBRATION_STALE = "calibration-stale"
    OVERFLOW = "overflow"
    CLIPPED = "clipped"
    NO_SYNC = "no-sync"
    DAMAGED = "damaged"


def ordered(flags: Iterable[str]) -> tuple[Flag, ...]:
    """Each flag once, in a fixed order, so that the same input prints the same line."""
    given = {Flag(flag) for flag in flags}
    return tuple(flag for flag in Flag if flag in given)


@dataclass(frozen=True, eq=False)
class Capture:
    """Consecutive complex64 samples, shape (channel, sample), with the converter's full scale at 1.

    `time_s` is the middle of the capture, counted from the middle of the run's first.
    `bits` is the converter's width, and promises that I and Q are multiples of 2^(1 - bits);
    it is None for samples that were never quantised, or whose converter is unknown.
    `frame_start` is the index at which the transmitted frame begins by the radio's clock, before
    any latency; it is None when transmitter and receiver share no time base.
    `truth` is the scene at `time_s`, which only a simulated radio knows.
    """

    samples: ComplexArray
    sample_rate_hz: float
    _: KW_ONLY
    time_s: float = 0.0
    bits: int | None = None
    frame_start: float | None = None
    flags: tuple[Flag, ...] = ()
    notes: tuple[str, ...] = ()
    truth: tuple[Target, ...] | None = None

    def __post_init__(self) -> None:
        if self.samples.ndim != 2 or self.samples.dtype.kind != "c":
            raise InputError(
                "samples must be complex with shape (channel, sample), "
                f"not {self.samples.dtype} with shape {self.samples.shape}."
            )

"""What the receiver gives for one capture."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from testbed.capture import Flag, ordered
from testbed.cube import Cube
from testbed.support.arrays import IntArray
from testbed.waveform import Frame

NO_CUBE = {Flag.OVERFLOW, Flag.NO_SYNC}


@dataclass(frozen=True, eq=False, kw_only=True)
class Reception:
    """An uncalibrated cube, and what the receiver learned on the way.

    Attributes:
        cube: None where samples are missing or the frame was not found. It lacks the antennas of
            the channels `left_out`.
        flags: Every reason to doubt it.
        notes: The flags' causes and every correction, in sentences.
        peak_dbfs: The largest I or Q of each channel of the capture.
        direct_path: Whether range zero is the direct path.
        range_zero_std_m: The uncertainty of that path's range.
        latency_s: Its delay after the radio's time base, if the radio has one.
        frequency_offset_hz: The carrier frequency offset (CFO) that was removed.
        clock_offset_ppm: How much faster the transmitter's sample clock runs than the receiver's.
            That was removed too.
        first_symbol: The frame's OFDM symbol with which the cube begins. It goes round the cycle.
        left_out: The faulty channels, by their numbers.
        blanked_share: The share of the resource elements that interference cost, from 0 to 1.
        sent: The frame whose whole averages the cube holds, if it does.
        rows: That frame's OFDM symbols in each of the cube's, shape (symbol, average).
        sine_std: Once the cube is calibrated, what its drift correction leaves in sin(azimuth).
    """

    cube: Cube | None = None
    flags: tuple[Flag, ...] = ()
    notes: tuple[str, ...] = ()
    peak_dbfs: tuple[float, ...] = ()
    direct_path: bool = False
    range_zero_std_m: float = 0.0
    latency_s: float | None = None
    frequency_offset_hz: float = 0.0
    clock_offset_ppm: float = 0.0
    first_symbol: int = 0
    left_out: tuple[int, ...] = ()
    blanked_share: float = 0.0
    sent: Frame | None = None
    rows: IntArray | None = None
    sine_std: float = 0.0

    def __repr__(self) -> str:
        cube = "no cube" if self.cube is None else " x ".join(map(str, self.cube.z.shape))
        return f"Reception({cube}, flags={[str(flag) for flag in self.flags]}, notes={self.notes})"

    def _with(self, flag: Flag | None, note: str) -> Reception:
        flags = ordered([*self.flags, flag] if flag else self.flags)
        cube = None if NO_CUBE.intersection(flags) else self.cube
        return replace(self, cube=cube, flags=flags, notes=(*self.notes, note))


def named(channels: Iterable[int]) -> str:
    """Each in full, as in "channel 1 and channel 3", so that a search of the log finds it."""
    *others, last = (f"channel {number}" for number in channels)
    return f"{', '.join(others)} and {last}" if others else last

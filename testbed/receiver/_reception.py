"""What the receiver gives for one capture."""

from __future__ import annotations

from dataclasses import dataclass, replace

from testbed.capture import Flag, ordered
from testbed.cube import Cube

NO_CUBE = {Flag.OVERFLOW, Flag.NO_SYNC}


@dataclass(frozen=True, eq=False, kw_only=True)
class Reception:
    """An uncalibrated cube, and what the receiver learned on the way.

    `cube` is None where samples are missing or the frame was not found. It begins with the frame's
    OFDM symbol `first_symbol`, and goes round the cycle. `direct_path` says that range zero is the
    direct path, which is known to `range_zero_std_m`; `latency_s` is then its delay after the
    radio's time base, if the radio has one. `frequency_offset_hz` was removed. `peak_dbfs` has one
    entry a channel.
    """

    cube: Cube | None = None
    flags: tuple[Flag, ...] = ()
    notes: tuple[str, ...] = ()
    peak_dbfs: tuple[float, ...] = ()
    direct_path: bool = False
    range_zero_std_m: float = 0.0
    latency_s: float | None = None
    frequency_offset_hz: float = 0.0
    first_symbol: int = 0

    def _with(self, flag: Flag | None, note: str) -> Reception:
        flags = ordered([*self.flags, flag] if flag else self.flags)
        cube = None if NO_CUBE.intersection(flags) else self.cube
        return replace(self, cube=cube, flags=flags, notes=(*self.notes, note))

"""The times in another tool's log: a clock that wraps, and one in another unit."""

from __future__ import annotations

import numpy as np

from testbed.errors import InputError
from testbed.support.arrays import RealArray

# Counters of 16 to 48 bits in ms, µs or ns, and the fields of a time of day.
_PERIODS_S = np.array(
    [1, 60, 3600, 43200, 86400]
    + [2.0**bits * tick_s for bits in (16, 24, 28, 31, 32, 48) for tick_s in (1e-3, 1e-6, 1e-9)]
)
_REORDERED = 8  # usual steps by which a host may log a packet late


def unwrapped(times_s: RealArray) -> tuple[RealArray, tuple[str, ...]]:
    """Times in the order of logging, with each wrap of the clock undone, and a note if any was.

    Symbols that are stored in another order are left as they are. A clock that was set back is
    refused, since nothing tells how much time passed there.
    """
    steps = np.diff(times_s)
    if not steps.size or np.mean(steps >= 0) < 0.9:
        return times_s, ()
    jumps = np.flatnonzero(steps < -_REORDERED * np.median(steps[steps >= 0]))
    if not jumps.size:
        return times_s, ()
    longest_s = np.sort(steps)[-2]  # the very longest may be a pause
    for period_s in np.sort(_PERIODS_S[np.ptp(times_s) < _PERIODS_S]):
        if (steps[jumps] + period_s <= 2 * longest_s).all():
            wraps = np.searchsorted(jumps, np.arange(times_s.size))
            note = f"The clock wraps after {period_s:.10g} s. That was undone."
            return times_s + period_s * wraps, (note,)
    order = np.argsort(times_s)
    has_no_gap = np.diff(times_s[order]).max() <= steps.max() * (1 + 1e-6)
    has_no_overlap = np.sum(np.diff(order) != 1) <= 3 * np.sum(steps < 0)
    if has_no_gap and has_no_overlap:
        return times_s, ()
    at = int(jumps[0])
    raise InputError(
        f"its clock jumps backward after symbol {at:,}, from {times_s[at]:.10g} to "
        f"{times_s[at + 1]:.10g}, and no usual counter wraps there. If the device restarted, cut "
        "the file in two. Otherwise add the clock's period to the later times, in seconds."
    )

"""The checks for faults, in order, until none has anything left to repair."""

from __future__ import annotations

from testbed.capture import Flag
from testbed.receiver._attempt import Attempt
from testbed.receiver._channels.alignment import align, drop_noisy
from testbed.receiver._channels.gains import equalise
from testbed.receiver._channels.skew import report_skews
from testbed.receiver._channels.steps import level_steps
from testbed.receiver._channels.wander import drop_unsteady
from testbed.receiver._interference.bursts import blank_bursts, widen_gaps
from testbed.receiver._interference.tones import cancel_tones
from testbed.receiver._sync.clock import follow_clock

# Each fault would mislead the checks after it, so a repair starts them again.
_CHECKS = (
    align,
    follow_clock,
    blank_bursts,
    cancel_tones,
    drop_noisy,
    widen_gaps,
    level_steps,
    drop_unsteady,
    equalise,
)
_MAX_REPAIRS = 4  # by one check: chosen; a coarse and a fine one, for each of two faults


def repair(attempt: Attempt) -> None:
    """A sound capture is demodulated once, and passes each check once."""
    repairs = dict.fromkeys(_CHECKS, 0)
    while not attempt.is_lost and (attempt.lock or attempt.time_base is not None):
        for check in (check for check in _CHECKS if repairs[check] < _MAX_REPAIRS):
            before = attempt.changes
            check(attempt)
            if attempt.changes > before or attempt.is_lost:
                repairs[check] += 1
                break
        else:
            break
    report_skews(attempt)
    if repairs[level_steps] == _MAX_REPAIRS and not attempt.left_out:
        attempt.report(Flag.CHANNEL_FAULT, "Not every step of gain or phase could be removed.")

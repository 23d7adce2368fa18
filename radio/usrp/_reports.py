"""What a transmitter's asynchronous messages say of one burst.

After an underflow the FPGA finds each later packet past its time, and reports a time error for
it, just as for a burst that started late. So the messages are judged together and by their
stamps, in whatever order they arrive.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from radio.usrp._streams import Outcome

_MOST_MESSAGES = 2**18  # above any burst's packets: ends the wait if a device never stops talking
_ACK_WAIT_S = 0.1  # UHD's own default
_STAMP_SLACK_S = 1e-4  # chosen: far more than a stamp's rounding, and far less than any pause

_TOO_SLOW = "the computer did not send them in time"
TX_FAULTS = {
    "underflow": _TOO_SLOW,
    "underflow_in_packet": _TOO_SLOW,
    "seq_error": "a packet was lost on the link",
    "seq_error_in_packet": "a packet was lost on the link",
}


@dataclass(frozen=True)
class Event:
    """UHD's name for a message, and its stamp by the device's clock if it has one."""

    name: str
    at_s: float | None = None


def read_events(receive: Callable[[float], Any], start_s: float | None = None) -> list[Event]:
    """All that is queued. Given a burst's `start_s`, wait a little for its acknowledgement.

    `receive` takes a timeout, and gives UHD's metadata or None.
    """
    events: list[Event] = []
    wait_s = 0.0 if start_s is None else _ACK_WAIT_S
    while len(events) < _MOST_MESSAGES and (message := receive(wait_s)) is not None:
        at_s = message.time_spec.get_real_secs() if message.has_time_spec else None
        events.append(Event(message.event_code.name, at_s))
        if events[-1].name == "burst_ack" and _stamp(events[-1], start_s or 0.0) is not None:
            wait_s = 0.0  # other channels may still have something queued
    return events


def judge_burst(events: list[Event], start_s: float, end_s: float, queue_depth: float) -> Outcome:
    """How the burst that was due at `start_s` served the window that ended at `end_s`.

    UHD drops the oldest message once it holds `queue_depth`.
    """
    own = [(e.name, at_s) for e in events if (at_s := _stamp(e, start_s)) is not None]
    # A lost packet is noticed only at the next one, so it may be older than its stamp.
    reasons = {
        TX_FAULTS[name]
        for name, at_s in own
        if name in TX_FAULTS and (at_s <= end_s or name.startswith("seq"))
    }
    first_break_s = min((at_s for name, at_s in own if name in TX_FAULTS), default=float("inf"))
    is_late = any(name == "time_error" and at_s < first_break_s for name, at_s in own)
    if is_late and len(events) >= queue_depth:
        reasons.add(_TOO_SLOW)  # the time errors have pushed their cause out of the queue
    notes = [f"Transmit samples are missing: {reason}." for reason in sorted(reasons)]
    return Outcome(late=is_late and not notes, notes=notes)


def _stamp(event: Event, start_s: float) -> float | None:
    """When it happened, at the earliest, or None if that was in an earlier burst."""
    if event.at_s is None:
        return start_s
    return event.at_s if event.at_s >= start_s - _STAMP_SLACK_S else None

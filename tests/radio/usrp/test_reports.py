"""Every order in which UHD may hand over a burst's asynchronous messages."""

import math
from itertools import permutations
from types import SimpleNamespace

import pytest

from radio.usrp._reports import judge_burst, read_events

START_S, END_S = 10.0, 10.1
ACK, OLD_ACK = ("burst_ack", 10.11), ("burst_ack", 9.8)
OLD_FAULT = [("underflow", 9.7), ("time_error", 9.95)]


def message(name, at_s):
    stamp = SimpleNamespace(get_real_secs=lambda: at_s)
    code = SimpleNamespace(name=name)
    return SimpleNamespace(event_code=code, has_time_spec=at_s is not None, time_spec=stamp)


def verdict(events, depth=1000):
    queue = iter([message(*event) for event in events])
    outcome = judge_burst(read_events(lambda _: next(queue, None), START_S), START_S, END_S, depth)
    assert not (outcome.late and outcome.notes)
    return "retaken" if outcome.late else "flagged" if outcome.notes else "whole"


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([], "whole"),
        ([("user_payload", 10.05), ACK], "whole"),
        ([("time_error", 10.01), ("time_error", 10.02)], "retaken"),
        ([("time_error", None)], "retaken"),
        ([("time_error", 10.15), ("underflow", 10.2)], "retaken"),
        *(
            ([(name, at_s), ("time_error", later_s)], "flagged")
            for name in ("underflow", "underflow_in_packet", "seq_error", "seq_error_in_packet")
            for at_s, later_s in ((10.05, 10.06), (10.05, 10.2), (None, None), (10.0, 10.0))
        ),
        ([("underflow", 10.105), ("time_error", 10.106)], "whole"),
        ([("seq_error", 10.105), ("time_error", 10.106)], "flagged"),
    ],
)
def test_the_verdict_is_the_same_in_every_order(events, expected):
    orders = permutations([*events, ACK, OLD_ACK, *OLD_FAULT])
    assert {verdict(order) for order in orders} == {expected}


def test_an_underflow_that_its_time_errors_pushed_out_of_the_queue_still_flags():
    assert verdict([*[("time_error", 10.06)] * 999, ACK]) == "flagged"


def test_a_queue_that_drops_nothing_shows_a_late_start_however_long_the_burst():
    assert verdict([*[("time_error", 10.06)] * 20_000, ACK], math.inf) == "retaken"
    assert verdict([*[("time_error", 9.9)] * 20_000, ("underflow", 10.05)], math.inf) == "flagged"


def test_an_earlier_bursts_acknowledgement_does_not_end_the_wait():
    waits, queue = [], iter([message(*OLD_ACK), message(*ACK)])
    read_events(lambda wait_s: waits.append(wait_s) or next(queue, None), START_S)
    assert [wait_s > 0 for wait_s in waits] == [True, True, False]

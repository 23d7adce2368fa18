import json
import pickle
import socket
from itertools import groupby

import numpy as np
import pytest
import zmq

from experiments import Experiment
from experiments.site import Site, SiteStation, publish
from experiments.site._live import LiveQueue
from experiments.site._messages import decode, encode, endpoint
from testbed import InputError
from tests.experiments.site.walks import POSES, frame

EPOCH_S = 1.7e9
SITE = Site(stations=[SiteStation(source=f"tcp://127.0.0.1:{k}", position_m=(0, 0)) for k in "123"])


def message(time_s, stamp_s):
    result = frame(POSES["door"], time_s, unix_s=EPOCH_S + stamp_s)
    return encode(result, result.utc, (0.25, 0))


def played(arrivals, seconds=20):
    """`arrivals(station, t)` gives a frame's own time, its stamp and when it comes, or None."""
    times_s = np.arange(0, seconds, 0.24 / 3)
    events = [(k % 3, *found) for k, t in enumerate(times_s) if (found := arrivals(k % 3, t))]
    events.sort(key=lambda event: -event[3])
    queue, released = LiveQueue(SITE), []
    for now_s in np.arange(0, seconds + 5, 0.04):
        while events and events[-1][3] <= now_s:
            index, time_s, stamp_s, _ = events.pop()
            queue.offer(index, message(time_s, stamp_s), EPOCH_S + now_s)
        released += [(now_s, each) for each in queue.release(EPOCH_S + now_s)]
    assert np.all(np.diff([each.time_s for _, each in released]) >= 0)
    return released


def story(released, index):
    fates = (each.fault or "used" for _, each in released if each.station == index)
    return [fate for fate, _ in groupby(fates)]


def test_frames_come_out_in_time_order_on_the_first_stations_time():
    released = played(lambda k, t: (t + (100, 7, 0)[k], t, t + (1.2, 0.1, 0.6)[k]), 5)
    times_s = [each.time_s for _, each in released if each.station is not None]
    assert times_s == pytest.approx(100 + np.arange(0, 5, 0.08), abs=2e-3)


def test_a_dead_station_is_not_waited_for_and_rejoins():
    def arrivals(k, t):
        return None if k == 0 and 2 < t < 14 else (t - 14 * (k == 0 and t >= 14), t, t + 0.1)

    released = played(arrivals)
    delays_s = {round(each.time_s): now_s - each.time_s for now_s, each in released}
    assert max(delays_s[k] for k in range(18)) < SITE.wait_s + 0.3
    assert delays_s[12] < 0.4
    firsts_s = [each.time_s for _, each in released if each.station == 0 and not each.fault]
    assert firsts_s[-1] == pytest.approx(19.92, abs=0.01)  # though its own time_s began anew


@pytest.mark.parametrize(("off_s", "fault"), [(-4, "late"), (-3600, "late"), (3600, "early")])
def test_one_wrong_clock_is_left_out_and_drags_nobody(off_s, fault):
    released = played(lambda k, t: (t, t + off_s * (k == 1 and 3 < t < 12), t + 0.1))
    assert [story(released, k) for k in range(3)] == [["used"], ["used", fault, "used"], ["used"]]


def test_the_site_goes_on_when_every_clock_is_set_back():
    released = played(lambda k, t: (t, t - 3600 * (t > 5), t + 0.1))
    assert [story(released, k)[-1] for k in range(3)] == ["used"] * 3
    assert max(e.time_s for _, e in released if e.result) == pytest.approx(20, abs=1)


def test_time_passes_while_every_station_is_silent():
    assert [each.station for _, each in played(lambda k, t: (t, t, t), 1)[-2:]] == [None, None]


@pytest.mark.parametrize(
    ("raw", "complaint"),
    [
        (pickle.dumps({"version": 1}), "Invalid JSON"),
        (b"[" * 100_000, "Invalid JSON"),
        (b'{"version": 2}', "Upgrade"),
        (message(0, 0).replace(b'"time_s": 0', b'"time_s": NaN'), "time_s"),
    ],
    ids=["pickle", "nested", "newer", "nan"],
)
def test_other_data_is_refused(raw, complaint):
    with pytest.raises(InputError, match=complaint):
        decode(raw)


@pytest.mark.parametrize("address", ["5556", ":5556", "tcp://:5556", "tcp://localhost:5556"])
def test_an_address_without_a_host_is_loopback(address):
    assert endpoint(address) == "tcp://127.0.0.1:5556"


def test_a_subscriber_that_never_reads_holds_nothing_up():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(InputError, match="Cannot publish"):
            publish([], Experiment(), address)
    bulky = frame(POSES["door"], 0, unix_s=EPOCH_S, notes=("x" * 50_000,))
    with zmq.Context() as context, context.socket(zmq.SUB) as listener:
        listener.rcvhwm, listener.linger = 1, 0
        listener.subscribe(b"")
        results = publish([bulky] * 1000, Experiment(), address)
        listener.connect(address)
        while not listener.poll(20):
            next(results)
        assert len(list(results)) > 500  # far more than the queues and the kernel hold
        line = json.loads(listener.recv())
    assert line["targets"][0]["range_m"] == line["detections"]["targets"][0]["range_m"]

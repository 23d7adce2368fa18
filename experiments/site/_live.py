"""Live stations as one stream of frames in time order, whichever of them is slow or dead."""

from __future__ import annotations

import math
import time
import warnings
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import replace

from experiments.site._file import Site
from experiments.site._frames import SiteClock, StationFrame
from experiments.site._messages import MAX_MESSAGE_BYTES, decode, endpoint
from experiments.site._result import Status
from testbed import InputError

_QUEUED = 256  # frames of one station: 16 s of the shortest that resolve a walk
_SILENT_S = 5.0  # a station that says nothing for this long, beyond `wait_s`, is not waited for
_TICK_S = 1.0  # between results while every station is silent
_POLL_MS = 100
_HEARTBEAT_MS = 2000  # a link whose far end lost power is closed after a few, and tried again


def live_frames(site: Site) -> Generator[StationFrame, None, None]:
    """It never ends. ZeroMQ connects, and connects again, whenever a station is there."""
    import zmq

    addresses = [endpoint(each.source) for each in site.stations]
    with zmq.Context() as context:
        try:
            poller, sockets = zmq.Poller(), [context.socket(zmq.SUB) for _ in addresses]
            for socket, address in zip(sockets, addresses, strict=True):
                socket.maxmsgsize, socket.rcvhwm = MAX_MESSAGE_BYTES, _QUEUED
                socket.heartbeat_ivl, socket.heartbeat_timeout = _HEARTBEAT_MS, 5 * _HEARTBEAT_MS
                socket.ipv6 = "[" in address
                socket.subscribe(b"")
                try:
                    socket.connect(address)
                except zmq.ZMQError:
                    raise InputError(f"{address} names no computer to connect to.") from None
                poller.register(socket, zmq.POLLIN)
            queue = LiveQueue(site)
            patience_s = time.time() + _SILENT_S
            while True:
                poller.poll(0 if queue.is_due(time.time()) else _POLL_MS)
                for index, socket in enumerate(sockets):
                    for _ in range(_QUEUED):
                        if not socket.poll(0):
                            break
                        queue.offer(index, socket.recv(), time.time())
                yield from queue.release(time.time())
                if not queue.has_heard and time.time() > patience_s:
                    patience_s = math.inf
                    warnings.warn(
                        f"Nothing has come from {', '.join(addresses)} yet. Start `isac run "
                        f"--publish` there. {' '.join(queue.complaints())}".strip(),
                        stacklevel=2,
                    )
        finally:
            context.destroy(linger=0)


class LiveQueue:
    """Holds each frame until the other stations have reached its time, or `wait_s` has passed.

    A station's lag is the time from its stamp to this computer's clock on arrival. Waiting counts
    from the lag of the most typical station, so no single wrong clock decides, not even this one.
    """

    def __init__(self, site: Site) -> None:
        self._site, self._silent_s = site, site.wait_s + _SILENT_S
        self._queues: list[deque[StationFrame]] = [deque() for _ in site.stations]
        self._lags_s: dict[int, float] = {}
        self._heard_s: dict[int, float] = {}
        self._faults: dict[int, StationFrame] = {}
        self._clock = SiteClock(site.stations[0].clock_offset_s)
        self._began_s = math.inf  # when the first frame came, by this computer
        self._released_s = -math.inf  # the latest frame's time, by the stations
        self._released_at_s = math.inf  # and when it left, by this computer

    @property
    def has_heard(self) -> bool:
        return bool(self._lags_s)

    def complaints(self) -> list[str]:
        return [fault.note for fault in self._faults.values()]

    def offer(self, index: int, message: bytes, now_s: float) -> None:
        try:
            result, tx_position_m = decode(message)
        except InputError as error:
            return self._refuse(index, "flagged", str(error))
        assert result.utc is not None
        time_s = result.utc.timestamp() + self._site.stations[index].clock_offset_s
        self._began_s = min(self._began_s, now_s)
        self._heard_s[index], self._lags_s[index] = now_s, now_s - time_s
        typical, lag_s = self._typical(), now_s - time_s
        behind_s = self._released_s - time_s
        if index == typical and behind_s > self._silent_s:
            self._set_back(time_s, now_s)
        elif behind_s > 0:
            return self._refuse(
                index,
                "late",
                f"Its frames come {lag_s:.1f} s after their UTC, which is too late. Check its "
                "clock and its load, or raise wait_s.",
            )
        if lag_s < min(self._lags_s[typical], 0) - self._site.wait_s:
            note = f"Its clock is {-lag_s:.1f} s ahead. Set it, or give its clock_offset_s."
            return self._refuse(index, "early", note)
        queue = self._queues[index]
        while queue and queue[-1].time_s > time_s:  # stamped before its clock was set back
            queue.pop()
        if len(queue) == _QUEUED:
            queue.popleft()
            self._refuse(index, "late", "Its frames come faster than they are fused.")
        queue.append(StationFrame(index, time_s, result, tx_position_m))
        return None

    def is_due(self, now_s: float) -> bool:
        if not any(self._queues):
            return False
        time_s = min(queue[0].time_s for queue in self._queues if queue)
        if now_s - time_s > self._lags_s[self._typical()] + self._site.wait_s:
            return True
        return all(
            queue or now_s - self._heard_s.get(index, self._began_s) > self._silent_s
            for index, queue in enumerate(self._queues)
        )

    def release(self, now_s: float) -> Iterator[StationFrame]:
        """The next frame, if one is due, on the site's time and after any news of faults."""
        if self.is_due(now_s):
            if self._queues[0]:
                self._clock.start(self._queues[0][0])
            frame = min(filter(None, self._queues), key=lambda queue: queue[0].time_s).popleft()
        elif now_s - self._released_at_s > _TICK_S and not any(self._queues):
            time_s = now_s - self._lags_s[self._typical()] - self._site.wait_s
            if time_s < self._released_s + _TICK_S:
                return
            frame = StationFrame(None, time_s)
        else:
            return
        self._released_s, self._released_at_s = frame.time_s, now_s
        frame = self._clock.timed(frame)
        while self._faults:
            yield replace(self._faults.popitem()[1], time_s=frame.time_s)
        yield frame

    def _typical(self) -> int:
        """The station whose lag is the median. This computer's own clock breaks a tie."""
        latest_s = max(self._heard_s.values())
        lags = {
            index: lag_s
            for index, lag_s in self._lags_s.items()
            if latest_s - self._heard_s[index] <= self._silent_s
        }
        ordered = sorted(lags, key=lags.__getitem__)
        middle = ordered[(len(ordered) - 1) // 2 : len(ordered) // 2 + 1]
        return min(middle, key=lambda index: abs(lags[index]))

    def _set_back(self, time_s: float, now_s: float) -> None:
        """The clock that most stations keep is now behind the site's, which must go on."""
        self._clock.step(time_s - self._released_s - (now_s - self._released_at_s))
        self._released_s = -math.inf
        for queue in self._queues:
            queue.clear()

    def _refuse(self, index: int, fault: Status, note: str) -> None:
        self._faults[index] = StationFrame(index, math.nan, fault=fault, note=note)

"""Sending a live run's frames to whoever subscribes, without ever waiting for them."""

from __future__ import annotations

import time
import warnings
from collections.abc import Generator, Iterable, Iterator
from datetime import datetime
from typing import TypeVar

from experiments._parallel.generators import closing_source, started
from experiments.experiment import Experiment
from experiments.experiment_file import with_overrides
from experiments.result import FrameResult
from experiments.site._messages import MAX_MESSAGE_BYTES, encode, endpoint
from testbed import InputError
from testbed.objects import MIN_SYMBOLS
from testbed.support.utc import utc_at

Result = TypeVar("Result", bound=FrameResult)

_QUEUED = 64  # frames kept for a slow subscriber; ZeroMQ drops what is beyond
_LINGER_MS = 500  # for the last frames to leave
_SUBSCRIPTION_BYTES = 1024  # all that a subscriber has to say


def publish(
    results: Iterable[FrameResult],
    experiment: Experiment,
    address: str,
    *,
    start: datetime | None = None,
) -> Iterator[FrameResult]:
    """Send each frame's line and detections from a ZeroMQ PUB socket, as one JSON object.

    A busy port is an error here, before the radio opens. Frames without a UTC of their own, such as
    simulated ones, are held to real time and stamped as they are sent.

    Args:
        results: Those of a live run, with `objects=True` for them to have detections.
        experiment: The one that is running.
        address: As in "tcp://127.0.0.1:5556". A port alone is on loopback.
        start: The UTC of a simulated `time_s` of 0, for stations that play one scene together.

    Returns:
        The same results, unchanged.
    """
    return started(_published(results, experiment, endpoint(address), _RealTime(start)))


def with_detections(experiment: Experiment) -> Experiment:
    """The same, with objects on if its frames allow them. Its targets stay its method's."""
    if experiment.estimate.objects or experiment.grid.shape[2] < MIN_SYMBOLS:
        return experiment
    return with_overrides(experiment, {"estimate.objects": True, "estimate.detections": False})


def _published(
    results: Iterable[FrameResult], experiment: Experiment, address: str, pace: _RealTime
) -> Generator[FrameResult | None, None, None]:
    import zmq

    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.sndhwm, socket.linger, socket.maxmsgsize = _QUEUED, _LINGER_MS, _SUBSCRIPTION_BYTES
        socket.ipv6 = "[" in address
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            raise InputError(
                f"Cannot publish on {address}: {zmq.strerror(error.errno or 0)}. Give a free port, "
                "on an address of this computer."
            ) from None
        if not address.startswith(("tcp://127.", "tcp://[::1]")):
            warnings.warn(
                f"Whoever can reach {address} can see where people are. On a shared network, "
                "publish on loopback and cross it with `ssh -L`.",
                stacklevel=4,
            )
        with closing_source(results) as source:
            yield None
            for result in source:
                utc = result.utc or pace.wait_for(result.time_s)
                message = encode(result, utc, experiment.array.tx_position_m)
                if len(message) > MAX_MESSAGE_BYTES:
                    warnings.warn("A frame is too large to publish, and was not.", stacklevel=2)
                else:
                    socket.send(message, zmq.NOBLOCK)
                yield result


def paced(results: Iterable[Result]) -> Generator[Result, None, None]:
    """Recorded or simulated results, no faster than they happened."""
    pace = _RealTime(None)
    with closing_source(results) as source:
        for result in source:
            pace.wait_for(result.time_s)
            yield result


class _RealTime:
    def __init__(self, start: datetime | None) -> None:
        self._is_fixed, self._start_s = start is not None, start.timestamp() if start else 0.0

    def wait_for(self, time_s: float) -> datetime:
        if not self._is_fixed:  # a simulation that falls behind must not look late for ever
            self._start_s = max(self._start_s, time.time() - time_s)
        time.sleep(max(0, self._start_s + time_s - time.time()))
        return utc_at(self._start_s + time_s)

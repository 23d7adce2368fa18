import gc
import os
import re
import signal
import socket
import sys
import time
import weakref
from contextlib import closing
from http.client import HTTPConnection

import pytest

from experiments.view import browse, watch
from experiments.view._live import Viewer
from testbed import InputError, IsacError


def handshake(port, origin):
    """The status with which the server answers a page from `origin` that asks for its websocket."""
    headers = {
        "Origin": origin,
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
        "Sec-WebSocket-Version": "13",
    }
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("GET", "/ws", headers=headers)
        return connection.getresponse().status


def test_results_pass_through_and_closing_ends_both_the_run_and_the_server(script, capsys):
    frames, closed = list(script()), []

    def run():
        try:
            yield from frames
        finally:
            closed.append(True)

    watched = watch(run(), script().experiment, port=0)
    port = int(re.search(r"http://127\.0\.0\.1:(\d+)/", capsys.readouterr().err)[1])
    assert [next(watched) for _ in range(5)] == frames[:5]
    assert handshake(port, "http://localhost:9999") == 101  # the local end of a tunnel
    assert handshake(port, "http://example.org") == 403
    watched.close()
    assert closed == [True]
    socket.create_server(("127.0.0.1", port)).close()


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="freezing a process needs POSIX")
def test_a_frozen_or_dead_viewer_neither_holds_the_run_nor_hoards_its_cubes(script, capsys):
    source, cubes = script(1000), weakref.WeakSet()
    with closing(Viewer(source.experiment, 0)) as viewer:
        os.kill(viewer.process.pid, signal.SIGSTOP)
        for result in source:  # a hundred times what a pipe holds
            cubes.add(result.cube)
            viewer.offer(result)
        gc.collect()
        assert len(cubes) <= 2
        viewer.process.kill()
        said, deadline = "", time.monotonic() + 60
        while "run goes on" not in said and time.monotonic() < deadline:
            viewer.offer(source[0])
            time.sleep(0.01)
            said += capsys.readouterr().err
    assert said.count("run goes on") == 1


OPENERS = {
    "watch": lambda source, port: watch(source, source.experiment, port=port),
    "browse": lambda source, port: browse(source, port=port),
}


@pytest.mark.parametrize("name", OPENERS)
def test_a_busy_port_is_refused_at_the_call(script, name):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port}.*--port"):
            OPENERS[name](script(), port)


@pytest.mark.parametrize("name", OPENERS)
def test_a_missing_extra_is_named_at_the_call(script, name, monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    with pytest.raises(IsacError, match=r"\[view\]"):
        OPENERS[name](script(), 0)


def test_the_socket_is_on_loopback():
    from experiments.view._port import listen

    with listen(0) as listening:
        assert listening.getsockname()[0] == "127.0.0.1"
    with pytest.raises(InputError, match="port is 70000"):
        listen(70000)

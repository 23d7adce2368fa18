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
from urllib.parse import urlsplit

import pytest

from experiments._console.terminal import err
from experiments._output.setup import Setup
from experiments.view import browse, watch
from experiments.view._address import announce, listen
from experiments.view._live import Viewer
from testbed import InputError, IsacError


def answer(address, route="/", host="127.0.0.1", **headers):
    with closing(HTTPConnection(host, address.port, timeout=60)) as connection:
        connection.request("GET", route, headers=headers)
        return connection.getresponse().status


def announced(capsys):
    return urlsplit(re.search(r"http://\S+", capsys.readouterr().err)[0])


def handshake(address, origin, query=None):
    """The status with which the server answers a page from `origin` that asks for its websocket."""
    headers = {
        "Origin": origin,
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
        "Sec-WebSocket-Version": "13",
    }
    return answer(address, f"/ws?{address.query if query is None else query}", **headers)


def test_results_pass_through_and_closing_ends_both_the_run_and_the_server(script, capsys):
    frames, closed = list(script()), []

    def run():
        try:
            yield from frames
        finally:
            closed.append(True)

    watched = watch(run(), script().experiment, port=0)
    address = announced(capsys)
    assert [next(watched) for _ in range(5)] == frames[:5]
    assert handshake(address, "http://localhost:9999") == 101  # the local end of a tunnel
    assert handshake(address, "http://example.org") == 403
    watched.close()
    assert closed == [True]
    socket.create_server(("127.0.0.1", address.port)).close()


def test_every_route_needs_the_runs_own_token(script, capsys):
    with closing(browse(script(), port=0)):
        earlier = announced(capsys)
    with closing(browse(script(), port=0)):
        address = announced(capsys)
        assert re.fullmatch("token=[0-9a-f]{32}", address.query)
        routes = ["/", "/static/js/bokeh.min.js", "/metadata", "/autoload.js", "/alive", "/nothing"]
        for query in ("", "token=", "token=%C3%A9", earlier.query, address.query[:-1]):
            assert {answer(address, f"{route}?{query}") for route in routes} == {403}
            assert handshake(address, f"http://{address.netloc}", query) == 403
        assert [answer(address, f"{route}?{address.query}") for route in routes[:2]] == [200, 200]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has all of 127/8 by default")
def test_a_host_is_listened_on_alone_and_its_pages_may_connect(script, capsys):
    with closing(browse(script(), host="127.0.0.2", port=0)):
        address = announced(capsys)
        assert address.hostname == "127.0.0.2"
        origin = {"Origin": f"http://{address.netloc}"}
        assert answer(address, f"/alive?{address.query}", "127.0.0.2", **origin) == 204
        socket.create_server(("127.0.0.1", address.port)).close()


@pytest.mark.parametrize("host", ["", "lab-computer", "127.0.0.1:5006"])
def test_a_host_that_is_no_address_is_refused(script, host):
    with pytest.raises(InputError, match=r"--host is .* an IP address of this computer"):
        browse(script(), host=host, port=0)


def test_an_address_beyond_loopback_comes_with_a_warning_and_a_code_to_scan(capsys, monkeypatch):
    monkeypatch.setattr(type(err), "is_terminal", True)
    announce("0.0.0.0", 5006, "abc")  # this only prints
    said = capsys.readouterr().err
    assert f"http://{socket.gethostname()}:5006/?token=abc" in said
    assert "not encrypted" in said
    assert "█" in said


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="freezing a process needs POSIX")
def test_a_frozen_or_dead_viewer_neither_holds_the_run_nor_hoards_its_cubes(script, capsys):
    source, cubes = script(1000), weakref.WeakSet()
    with closing(Viewer(Setup(source.experiment), None, 0)) as viewer:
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
    with listen(None, 0) as listening:
        assert listening.getsockname()[0] == "127.0.0.1"
    with pytest.raises(InputError, match="port is 70000"):
        listen(None, 70000)

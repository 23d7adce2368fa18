"""The page in headless Chromium."""

import json
import math
import re
import select
import signal
import socket
import socketserver
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from urllib.parse import urlsplit

import pytest

from experiments.view import watch
from experiments.view._address import listen
from experiments.view._replay import Player
from testbed import Flag
from tests.experiments.view import people

NOTE = "<img src=x onerror=alert(1)> </script> $$x$$ {{ 6*7 }} & café"
EXPERIMENT = f"""
note = "{NOTE}"
[radio]
rx_channels = [0, 1]
sample_rate_hz = 7.68e6
[waveform]
subcarriers = 96
symbols = 32
[estimate]
range_zero = "time-base"
[scene]
frame_interval_s = 0.25
[[scene.targets]]
azimuth_deg = 30
range_m = 60
velocity_mps = 2
snr_db = 20
"""


def expect(page, selector):
    from playwright import sync_api

    return sync_api.expect(page.locator(selector))


def drawn(page, name, column):
    """What the browser's own copy of a figure holds."""
    return page.evaluate(
        "([name, column]) => Array.from("
        "Bokeh.documents[0].get_model_by_name(name).data_source.data[column])",
        [name, column],
    )


def brightest(page, name):
    return page.evaluate(
        "name => Bokeh.documents[0].get_model_by_name(name).data_source.data.image[0]"
        ".reduce((a, b) => Math.max(a, b))",
        name,
    )


def announced(capsys):
    return re.search(r"http://\S+", capsys.readouterr().err)[0]


@contextmanager
def tunnel(address):
    """The address through another local port, as `ssh -L` makes, and an event that cuts it."""
    port, cut = urlsplit(address).port, threading.Event()

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as far:
                other = {self.request: far, far: self.request}
                while not cut.is_set():
                    for end in select.select(list(other), [], [], 0.05)[0]:
                        if not (data := end.recv(65536)):
                            return
                        other[end].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            near = f"localhost:{server.server_address[1]}"
            yield address.replace(f"127.0.0.1:{port}", near), cut
        finally:
            server.shutdown()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends Ctrl-C as a POSIX signal")
def test_a_replay_plays_pauses_steps_and_seeks_through_a_tunnel(page, isac, tmp_path):
    (tmp_path / "lab.toml").write_text(EXPERIMENT, "utf-8")
    live = isac("run", "lab.toml", "--frames", 40, "--out", "run", "--json").stdout.splitlines()
    (damaged,) = tmp_path.glob("run/frame-*30.sigmf-data")
    damaged.write_bytes(b"")
    arguments = ["replay", "run", "--view", "--port", "0", "--track", "--json"]
    process = subprocess.Popen(
        [sys.executable, "-m", "experiments", *arguments],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )

    def place():
        (x,), (y,) = drawn(page, "targets", "x"), drawn(page, "targets", "y")
        return math.degrees(math.atan2(x, y)), math.hypot(x, y)

    def go_to(frame):
        page.fill("#seek", str(frame))
        expect(page, "#frame").to_have_text(str(frame))

    try:
        found = (re.search(r"http://\S+", line) for line in process.stderr)
        address = next(filter(None, found))[0]
        printed = [json.loads(process.stdout.readline()) for _ in range(40)]
        with tunnel(address) as (near, _):
            page.goto(near)
            expect(page, "#note").to_have_text(NOTE)
            page.wait_for_function("+document.getElementById('frame').textContent >= 2")
            expect(page, "#rate").to_have_text(re.compile(r"\d"))
            page.click("#play")
            expect(page, "#mode").to_have_text("Replay, paused")
            paused = int(page.inner_text("#frame"))
            page.wait_for_timeout(800)  # three frames' time
            assert int(page.inner_text("#frame")) == paused < 39
            assert place() == pytest.approx((30, 60 - 0.5 * paused), abs=0.2)

            page.click("#back")
            expect(page, "#frame").to_have_text(str(paused - 1))
            go_to(29)
            assert place() == pytest.approx((30, 60 - 0.5 * 29), abs=0.2)
            assert drawn(page, "targets", "text") == ["1"]
            assert brightest(page, "range_velocity-image") > 200
            expect(page, "#banner").to_have_class("caution")  # uncalibrated, and no worse

            page.keyboard.press("ArrowRight")
            expect(page, "#frame").to_have_text("30")
            expect(page, "#flags").to_contain_text("damaged")
            expect(page, "#banner").to_have_class("alarm")
            assert brightest(page, "range_velocity-image") == 0
            go_to(0)
            assert place() == pytest.approx((30, 60), abs=0.2)

            process.send_signal(signal.SIGINT)
            expect(page, "#mode").to_have_text("Ended")
        rest, said = process.communicate(timeout=60)
    finally:
        process.kill()
    assert (process.returncode, rest) == (0, "")
    assert "Traceback" not in said
    assert [line["frame"] for line in printed] == list(range(40))
    assert printed[39]["targets"] == [json.loads(live[39])["targets"][0] | {"track_id": 1}]


@pytest.mark.slow
def test_a_live_page_follows_one_receiver_and_stays_light(page, script, capsys):
    source = script(1500, channels=(0,), flags={2: (Flag.NO_SYNC,), 700: (Flag.OVERFLOW,)})
    received = []
    page.on("websocket", lambda link: link.on("framereceived", lambda x: received.append(len(x))))

    def run_to(frame):
        """How many bytes the page was sent on the way, and how much it then holds."""
        received.clear()
        while next(watched).frame < frame:
            pass
        expect(page, "#frame").to_have_text(str(frame))
        held = "[Bokeh.documents[0].all_models.size, document.querySelectorAll('*').length]"
        return sum(received), page.evaluate(held)

    def arc_m():
        return page.evaluate(
            "() => { const {xs, ys} = Bokeh.documents[0].get_model_by_name('outlines')"
            ".data_source.data; return Array.from(xs[0], (x, i) => Math.hypot(x, ys[0][i])); }"
        )

    with closing(watch(source, source.experiment, port=0)) as watched:
        page.goto(announced(capsys))
        expect(page, "#mode").to_have_text("Live")
        expect(page, "#flags").to_contain_text("Waiting")
        expect(page, "#transport").to_be_hidden()
        run_to(0)
        assert (min(arc_m()), max(arc_m())) == pytest.approx((20, 20))
        expect(page, "#flags").to_contain_text("No flags")
        run_to(2)
        expect(page, "#flags").to_contain_text("no-sync")
        run_to(300)
        early_bytes, early = run_to(301)
        assert max(arc_m()) == pytest.approx(19.95)

        # A tab that has stopped painting is sent one frame, and then the newest when it wakes.
        page.evaluate("() => { window.paint = requestAnimationFrame; window.owed = []; }")
        page.evaluate("() => { window.requestAnimationFrame = (work) => owed.push(work); }")
        run_to(302)
        while next(watched).frame < 1400:
            pass
        page.wait_for_timeout(500)
        assert page.inner_text("#frame") == "302"
        page.evaluate(
            "() => { window.requestAnimationFrame = paint; owed.forEach(w => paint(w)); }"
        )
        expect(page, "#frame").to_have_text("1400")
        expect(page, "#tally").to_contain_text("In 1,401 frames: overflow 1, no-sync 1")

        for frame in range(1401, 1404):
            late_bytes, late = run_to(frame)
        assert late == early
        assert late_bytes < 1.2 * early_bytes < 120_000
        assert [result.frame for result in watched][-1] == 1499
    expect(page, "#mode").to_have_text("Ended")


@pytest.mark.slow
def test_a_live_page_shows_each_object_and_the_link(page, capsys):
    results = [replace(people.frame(n, people=2 * n), link=people.LINK) for n in range(3)]

    def strips():
        return page.locator("#strips > div:visible")

    with closing(watch(results, people.EXPERIMENT, port=0)) as watched:
        page.goto(announced(capsys))
        for result, count in zip(watched, (1, 2, 3), strict=False):
            expect(page, "#frame").to_have_text(str(result.frame))
            assert (strips().count(), page.locator("#rows tr").count()) == (count, 2 * result.frame)
            if result.frame == 2:
                break
        assert min(strip.bounding_box()["height"] for strip in strips().all()) > 50
        expect(page, "#link-figures").to_contain_text("4.00 Mbit/sBlocks lost2 of 10")
        assert page.locator("#plan-panel").bounding_box()["width"] > 400
        assert drawn(page, "symbols", "y") == people.SYMBOLS.imag.tolist()
        page.click("#rows tr:last-child")
        page.wait_for_function(
            "Bokeh.documents[0].get_model_by_name('micro_doppler2').left[0].axis_label"
            ".startsWith('Object 4')"
        )


@pytest.mark.slow
def test_a_short_run_waits_for_its_page_and_then_says_that_it_has_ended(page, capsys):
    watched = watch([people.in_three_states(n) for n in range(4)], people.EXPERIMENT, port=0)
    address, said = announced(capsys), ""
    with closing(watched), ThreadPoolExecutor() as pool:
        run = pool.submit(list, watched)
        while "waits to be opened" not in said and not run.done():
            said += capsys.readouterr().err
            page.wait_for_timeout(50)
        page.goto(address)
        expect(page, "#mode").to_have_text("Ended")
        assert len(run.result(timeout=30)) == 4
    expect(page, "#frame").to_have_text("3")
    expect(page, "#breath-panel").to_contain_text("no medical device")
    expect(page, "#breath-panel").to_be_visible()
    assert "unseen: a prediction" in page.inner_text("#key")
    assert "station" not in page.inner_text("#key")


@pytest.mark.slow
def test_on_a_phone_a_replay_fits_scrolls_and_outlasts_a_dropped_connection(browser, script):
    from experiments.view._server import Server

    source = script(6, flags=dict.fromkeys(range(6), (Flag.UNCALIBRATED,)))
    source.kept = "results"
    player, stop = Player(source, track=False), threading.Event()
    phone = {"viewport": {"width": 390, "height": 720}, "has_touch": True, "is_mobile": True}

    def play():
        while not stop.is_set():
            player.work()

    def is_on_screen(selector):
        box = page.locator(selector).bounding_box()
        return 0 <= box["x"] <= 390 - box["width"] and 0 <= box["y"] <= 720 - box["height"]

    with ExitStack() as stack:
        server = stack.enter_context(closing(Server(player.board, listen(None, 0))))
        address = f"http://127.0.0.1:{server.port}/?token={server.token}"
        near, cut = stack.enter_context(tunnel(address))
        page = stack.enter_context(closing(browser.new_page(**phone)))
        page.set_default_timeout(90_000)
        threading.Thread(target=play, daemon=True).start()
        stack.callback(stop.set)

        assert page.goto(near.partition("?")[0]).status == 403
        expect(page, "body").to_contain_text("token")
        page.goto(near)
        expect(page, "#frame").to_have_text("5")
        expect(page, "#advice").to_contain_text("isac calibrate")
        expect(page, "#velocity-panel .needs-cubes").to_be_visible()
        assert all(map(is_on_screen, ["#play", "#back", "#forward", "#advice"]))
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        touch = page.context.new_cdp_session(page)
        for kind, y in [("Start", 400), *(("Move", y) for y in range(380, 200, -20)), ("End", 0)]:
            points = [{"x": 200, "y": y}] * (kind != "End")
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
        page.wait_for_function("scrollY > 100")
        assert is_on_screen("#play")

        page.fill("#far", "77")
        page.keyboard.press("Enter")
        cut.set()
        expect(page, "#mode").to_have_text("Reconnecting")
        player.board.orders.put(("seek", 2))
        cut.clear()
        expect(page, "#frame").to_have_text("2")
        expect(page, "#far").to_have_value("77")
        page.tap("#back")
        expect(page, "#frame").to_have_text("1")

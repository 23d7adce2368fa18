import math
import os
import shutil

import pytest

from experiments.experiment import Experiment, Processing
from experiments.result import FrameResult
from radio import RadioSettings
from testbed import Flag, Target, Waveform, synthesize

# Keeps Chromium from calling home.
QUIET = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


@pytest.fixture(autouse=True)
def _view_extra():
    if not os.environ.get("ISAC_REQUIRE_BROWSER"):
        pytest.importorskip("bokeh", reason="the view needs the view extra")


@pytest.fixture(scope="module")
def browser():
    absent = pytest.fail if os.environ.get("ISAC_REQUIRE_BROWSER") == "1" else pytest.skip
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        absent("Chromium is not on the PATH")
    try:
        from playwright.sync_api import expect, sync_playwright
    except ImportError:
        absent("Playwright is not installed")
    expect.set_options(timeout=90_000)  # only a failure waits this long
    with sync_playwright() as playwright:
        started = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield started
        started.close()


@pytest.fixture
def page(browser):
    """A tab in which no script may fail, and which may ask only for its own server."""
    tab, errors, hosts = browser.new_page(viewport={"width": 1100, "height": 660}), [], set()
    tab.set_default_timeout(90_000)
    tab.on("pageerror", lambda error: errors.append(str(error)))
    tab.on("console", lambda line: line.type == "error" and errors.append(line.text))
    for event in ("request", "websocket"):
        tab.on(event, lambda asked: "://" in asked.url and hosts.add(asked.url.split("/")[2]))
    yield tab
    tab.close()
    assert errors == []
    assert len(hosts) == 1


class Script:
    """Frames made to order, in the shape of a Playback: a walker who approaches from 20 m."""

    is_stand_in, kept, tracker = False, "samples", None

    def __init__(self, length=12, channels=(0, 1), flags=None, note=""):
        self.experiment = Experiment(
            note=note,
            radio=RadioSettings(rx_channels=channels),
            waveform=Waveform(subcarriers=32, symbols=16, average=28),
            estimate=Processing(remove_static=True),
        )
        self._length, self._flags = length, flags or {}

    def __len__(self):
        return self._length

    def __getitem__(self, index):
        if index >= self._length:
            raise IndexError(index)
        grid, flags, time_s = self.experiment.grid, self._flags.get(index, ()), index * 0.01
        if Flag.NO_SYNC in flags:
            return FrameResult(frame=index, time_s=time_s, flags=flags, targets=[])
        azimuth_deg = 30 if grid.shape[0] > 1 else math.nan
        walker = Target(azimuth_deg, 20 - 5 * (time_s % 3), 5, range_std_m=0.1)
        return FrameResult(
            frame=index,
            time_s=time_s,
            flags=flags,
            targets=[walker],
            noise_variance=0.1,
            cube=synthesize(grid, [walker], 0.1, index),
            peak_dbfs=(-12.0,) * grid.shape[0],
        )


@pytest.fixture
def script():
    return Script

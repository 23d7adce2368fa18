"""A run's size on the disk, and a radio that drops out."""

import itertools
import logging
import re
import shutil
import threading
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from experiments import Playback, _reconnect, preset, replay, run, session, with_overrides
from experiments.export import export_run
from experiments.run_folder import frame_bytes
from radio import SimulatedRadio
from testbed import Flag, InputError, IsacError, RadioError, RadioLostError

SMALL = with_overrides(
    preset("room"),
    {"waveform.symbols": 32, "waveform.average": 2, "scene.front_end.drop_probability": 0},
)


def used(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


@pytest.fixture
def small_disk(tmp_path, monkeypatch):
    def usage(_):
        while True:
            try:
                return SimpleNamespace(total=3e6, free=3e6 - used(tmp_path))
            except FileNotFoundError:  # a writer has just renamed its file
                pass

    monkeypatch.setattr(shutil, "disk_usage", usage)


@pytest.mark.parametrize("keep", ["samples", "cubes", "results"])
def test_the_stated_size_covers_what_is_written(tmp_path, keep):
    experiment = with_overrides(SMALL, {"estimate.objects": True})
    list(run(experiment, frames=4, out=tmp_path, keep=keep))
    assert 0.4 < used(tmp_path) / (4 * frame_bytes(experiment, keep)) <= 1


@pytest.mark.usefixtures("small_disk")
def test_what_cannot_fit_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match=r"would take about [\d.]+ MB.*--keep cubes"):
        run(SMALL, frames=100, out=tmp_path / "run")
    assert not any(tmp_path.iterdir())
    list(run(SMALL, frames=6, out=tmp_path / "run"))
    with pytest.raises(InputError, match="would take"):
        export_run(Playback(tmp_path / "run"), tmp_path / "export")
    assert not (tmp_path / "export").exists()


@pytest.mark.usefixtures("small_disk")
@pytest.mark.parametrize("keep", ["samples", "cubes"])
def test_a_run_without_end_says_its_size_and_stops_before_the_disk_is_full(tmp_path, keep, caplog):
    got = []
    with caplog.at_level(logging.INFO), pytest.raises(IsacError, match="nearly full") as stop:
        got.extend(run(SMALL, out=tmp_path / "run", keep=keep))
    assert f"The {len(got)} frames" in str(stop.value)
    assert 1.5e6 < used(tmp_path) < 2.95e6
    assert int(re.search(r"after about (\d+) frames", caplog.text)[1]) == pytest.approx(
        len(got), rel=0.4
    )
    assert [r.flags for r in replay(tmp_path / "run")] == [r.flags for r in got]


class Flaky(SimulatedRadio):
    def __init__(self, lasts, minute):
        super().__init__(SMALL.radio, SMALL.scene, SMALL.element_positions_m, 0.56)
        self.left, self.is_sending = lasts, False
        self.start = datetime(2030, 1, 1, 0, minute, tzinfo=UTC)

    def transmit(self, samples):
        super().transmit(samples)
        self.is_sending = True

    def capture(self, count):
        if (left := self.left) == 0:
            raise RadioLostError("It does not answer.")
        self.left, capture = left - 1, super().capture(count)
        return replace(capture, utc=self.start + timedelta(seconds=capture.time_s))

    def close(self):
        super().close()
        self.is_sending = False


@pytest.fixture
def opening(monkeypatch):
    """Each attempt to open the radio gets the next of these, and then always the last."""

    def offer(*attempts):
        turns, waiting = (
            itertools.chain(attempts, itertools.repeat(attempts[-1])),
            threading.Event(),
        )

        def open_radio(_):
            if isinstance(attempt := next(turns), Exception):
                waiting.set()
                raise attempt
            return attempt

        monkeypatch.setattr(session, "open_radio", open_radio)
        monkeypatch.setattr(_reconnect, "open_radio", open_radio)
        monkeypatch.setattr(_reconnect, "_FIRST_WAIT_S", 0.01)
        return waiting

    return offer


@pytest.mark.parametrize("keep", ["samples", "results"])
def test_a_lost_radio_is_opened_again_and_the_gap_is_marked(tmp_path, opening, keep):
    radios = [Flaky(2, 0), Flaky(0, 1), Flaky(99, 2)]
    opening(radios[0], RadioLostError("Nobody."), RadioError("Busy."), *radios[1:])
    with closing(run(SMALL, out=tmp_path, keep=keep)) as results:
        got = list(itertools.islice(results, 4))
    assert [Flag.GAP in result.flags for result in got] == [False, False, True, False]
    assert got[2].time_s == pytest.approx(120, abs=0.01)
    assert got[3].time_s - got[2].time_s == pytest.approx(got[1].time_s)
    assert all(result.peak_dbfs for result in got)
    assert not any(radio.is_sending for radio in radios)
    assert [r.to_json() for r in replay(tmp_path)][:4] == [r.to_json() for r in got]


def test_it_ends_at_once_while_waiting_and_claims_no_silence(opening, caplog):
    waiting = opening(Flaky(1, 0), RadioLostError("Nobody."))
    with caplog.at_level(logging.INFO), closing(run(SMALL)) as results:
        next(results)
        assert waiting.wait(60)
    assert "Trying again" in caplog.text
    assert "transmitter is off" not in caplog.text


@pytest.mark.parametrize(("frames", "lasts"), [(5, 2), (None, 0)])
def test_a_counted_run_or_a_radio_that_never_worked_fails(opening, frames, lasts):
    opening(Flaky(lasts, 0), Flaky(99, 1))
    with pytest.raises(RadioLostError):
        list(itertools.islice(run(SMALL, frames=frames), 5))

import errno
import json
import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.experiment import Experiment
from experiments.result import FrameResult
from experiments.run_folder import RunReader, RunWriter, check_free, find_run
from testbed import Capture, Flag, InputError, IsacError

ASKED = Experiment(note='a "note" é')
SETTINGS = replace(ASKED.radio, carrier_hz=5799999998.0, bandwidth_hz=2e7)


def capture(frame):
    samples = np.full((4, 50), (frame + 1) / 2048, np.complex64)
    return Capture(samples, SETTINGS.sample_rate_hz, time_s=frame * 0.25, bits=12)


def record(folder, frames=4):
    writer = RunWriter(
        folder,
        ASKED,
        SETTINGS,
        calibration_json='{"a": 1}',
        background_json=None,
        own_parts={"method": "m"},
    )
    for frame in range(frames):
        writer.add(frame, capture(frame))
        writer.log(FrameResult(frame=frame, time_s=frame * 0.25, flags=(), targets=[]).to_json())
    return writer


def assert_intact(reader, frames):
    for frame in frames:
        assert reader.read(frame).flags == ()
        np.testing.assert_array_equal(reader.read(frame).samples, capture(frame).samples)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return record(tmp_path_factory.mktemp("original") / "new" / "run").folder


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "déplacé [1] 5.8 GHz")


def test_a_moved_run_gives_back_all_that_was_recorded(run):
    reader = pickle.loads(pickle.dumps(RunReader(run)))
    assert reader.experiment == replace(ASKED, radio=SETTINGS)
    assert (reader.calibration_json, reader.background_json) == ('{"a": 1}', None)
    assert (reader.own_parts, len(reader)) == ({"method": "m"}, 4)
    assert_intact(reader, range(4))
    with ThreadPoolExecutor(4) as pool:
        assert [c.time_s for c in pool.map(reader.read, range(4))] == [0, 0.25, 0.5, 0.75]
    with pytest.raises(IndexError):
        reader.read(4)
    assert json.loads((run / "run.json").read_text())["requested_radio"]["carrier_hz"] == 5.8e9


def test_a_run_is_found_from_its_folder_or_a_frame(run):
    assert find_run(run) == find_run(run / "run.json") == (run, None)
    for ending in ("", ".sigmf-meta", ".sigmf-data"):
        assert find_run(run / f"frame-000002{ending}") == (run, 2)
    shutil.copy(run / "frame-000002.sigmf-meta", run.parent)
    for other in (run.parent, run.parent / "frame-000002.sigmf-meta", run / "mine.sigmf-meta"):
        assert find_run(other) is None


def test_nothing_is_overwritten(run, tmp_path):
    before = {path: path.read_bytes() for path in run.iterdir()}
    with pytest.raises(InputError, match="already holds a run"):
        record(run)
    with pytest.raises(InputError, match="is a file"):
        check_free(run / "run.json" / "inner")
    assert before == {path: path.read_bytes() for path in run.iterdir()}
    check_free(tmp_path)
    (tmp_path / "calibration.json").touch()
    with pytest.raises(InputError, match=r"already holds calibration\.json"):
        check_free(tmp_path)


def cut(path):
    path.write_bytes(path.read_bytes()[:100])


@pytest.mark.parametrize("frame", [0, 2, 3])
@pytest.mark.parametrize(
    ("ending", "spoil", "named"),
    [
        ("data", cut, "cut short: it holds 6 of 50"),
        ("data", lambda path: path.write_bytes(bytes(800)), "fails its CRC-32 checksum"),
        ("data", os.remove, "its data file frame-"),
        ("meta", os.remove, "its meta file frame-"),
        ("meta", cut, "cut short, or not valid JSON"),
        ("*", os.remove, "both its meta file and its data file are gone"),
        (
            "meta",
            lambda path: path.write_text(path.read_text().replace('version": 1', 'version": 2')),
            "version 2, which is newer",
        ),
    ],
)
def test_damage_is_named_and_every_other_frame_replays(run, frame, ending, spoil, named):
    for path in run.glob(f"frame-00000{frame}.sigmf-{ending}"):
        spoil(path)
    reader = RunReader(run)
    damaged = reader.read(frame)
    assert (damaged.flags, damaged.time_s) == ((Flag.DAMAGED,), frame * 0.25)
    assert named in damaged.notes[0]
    assert len(damaged.samples) == len(reader) == 4
    assert_intact(reader, {0, 1, 2, 3} - {frame})


def test_a_run_from_the_future_is_refused(run):
    header = json.loads((run / "run.json").read_text())
    (run / "run.json").write_text(json.dumps(header | {"version": 3}))
    with pytest.raises(InputError, match=r"version 3, which is newer.*Upgrade"):
        RunReader(run)


@pytest.mark.parametrize("spoil", [cut, os.remove])
def test_a_run_outlives_its_header(run, spoil):
    spoil(run / "run.json")
    reader = RunReader(find_run(run)[0])
    assert_intact(reader, range(4))
    assert reader.calibration_json == '{"a": 1}'
    assert "run.json" in reader.read(0).notes[0]


def test_a_lost_calibration_is_never_taken_for_none(run):
    (run / "calibration.json").unlink()
    reader = RunReader(run)
    with pytest.raises(InputError, match="is missing, but the run used it"):
        _ = reader.calibration_json


def test_an_edit_is_noted_but_another_encoding_is_not(run):
    path = run / "experiment.toml"
    text = path.read_text("utf-8")
    path.write_text(text, "utf-16", newline="\r\n")
    assert RunReader(run).read(0).notes == ()
    path.write_text(text.replace("remove_static = false", "remove_static = true"), "utf-8")
    assert "experiment.toml was changed" in RunReader(run).read(0).notes[0]


@given(which=st.integers(0, 11), place=st.integers(0, 10**6), byte=st.integers(0, 255))
def test_one_spoilt_byte_costs_one_frame_at_most(tmp_path_factory, original, which, place, byte):
    run = shutil.copytree(original, tmp_path_factory.mktemp("spoilt") / "run")
    path = sorted(run.iterdir())[which]
    raw = bytearray(path.read_bytes())
    raw[place % len(raw)] ^= byte
    path.write_bytes(raw)
    try:
        reader = RunReader(run)
    except InputError:
        assert path.name in ("experiment.toml", "run.json")
        return
    assert_intact(reader, [frame for frame in range(4) if f"{frame}." not in path.name])
    assert all(isinstance(reader.read(frame), Capture) for frame in range(4))


@pytest.mark.parametrize("good_calls", [0, 2])  # the data file fails, or the meta file
def test_a_full_disk_is_named_and_leaves_a_sound_run(tmp_path, monkeypatch, good_calls):
    writer = record(tmp_path, 2)
    before = sorted(tmp_path.iterdir())
    calls = iter(range(100))

    def fsync(_):
        if next(calls) >= good_calls:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(IsacError, match="The disk is full") as caught:
        writer.add(2, capture(2))
    assert not isinstance(caught.value, InputError)
    assert sorted(tmp_path.iterdir()) == before
    assert_intact(RunReader(tmp_path), range(2))


KILLED = """
import os, sys
import numpy as np
from experiments.experiment import Experiment
from experiments.run_folder import RunWriter
from testbed import Capture

def step(function):
    def call(*arguments):
        if not steps.pop():
            os._exit(9)
        return function(*arguments)
    return call

for last in range(8):
    if os.fork():
        os.wait()
        continue
    writer = RunWriter(f"{sys.argv[1]}/{last}", Experiment(), Experiment().radio)
    for frame in range(2):
        writer.add(frame, Capture(np.full((4, 50), (frame + 1) / 2048, np.complex64), 30.72e6))
        steps = [False] + [True] * last
        os.fsync, os.link, os.unlink = map(step, (os.fsync, os.link, os.unlink))
    os._exit(0)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_at_each_step_of_a_write_loses_no_earlier_frame(tmp_path):
    subprocess.run([sys.executable, "-c", KILLED, tmp_path], check=True)
    finished = []
    for last in range(8):
        reader = RunReader(tmp_path / str(last))
        finished.append(not reader.read(1).flags)
        assert_intact(reader, range(1 + finished[-1]))
        assert finished[-1] or "the run was killed" in reader.read(1).notes[0]
    assert finished == [False] * 6 + [True] * 2  # from the moment that the meta file has its name


def test_a_frame_touches_the_same_files_however_long_the_run(tmp_path, monkeypatch):
    writer = record(tmp_path, 20)
    before = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    with monkeypatch.context() as patch:
        patch.delattr(os, "listdir")
        patch.delattr(os, "scandir")
        writer.add(20, capture(20))
    after = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert len(after.items() - before.items()) == 2

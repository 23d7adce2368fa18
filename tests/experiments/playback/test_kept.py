"""Runs kept as cubes or results, and exports, against the same run's live lines."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from calibration import Calibration
from experiments import Playback, calibrate, load_experiment, replay, run
from experiments.export import export_run
from testbed import InputError, load_cube

EXPERIMENT = """
[radio]
carrier_hz = 5.8e9
sample_rate_hz = 7.68e6
rx_channels = [0, 1]
tx_attenuation_db = 25
rx_gain_db = 50
[array]
tx_position_m = [0.5, 0]
[waveform]
subcarriers = 48
symbols = 32
average = 56
[estimate]
objects = true
remove_static = true
[scene]
frame_interval_s = 0.25
[scene.front_end]
phase_spread_deg = 180
drop_probability = 0.2
[[scene.people]]
path_m = [[1.6, 3.6], [3, 6.4]]
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    home = tmp_path_factory.mktemp("kept")
    (home / "lab.toml").write_text(EXPERIMENT)
    experiment = load_experiment(home / "lab.toml")
    calibration = calibrate(experiment, reference="direct", azimuth_deg=0)
    for keep in ("samples", "cubes", "results"):
        live = list(run(experiment, frames=10, out=home / keep, calibration=calibration, keep=keep))
    assert live[-1].objects
    assert any("overflow" in result.flags for result in live)
    export_run(Playback(home / "samples"), home / "export", cubes=["mat"])
    return home, live


def lines(results):
    return [result.to_json() for result in results]


@pytest.mark.parametrize("name", ["cubes", "results", "export", "export/cubes"])
def test_it_replays_to_the_live_lines(runs, name):
    home, live = runs
    again = list(replay(home / name))
    assert lines(again) == lines(live)
    for ours, theirs in zip(again, live, strict=True):
        assert (ours.true_objects, ours.peak_dbfs) == (theirs.true_objects, theirs.peak_dbfs)
        assert ours.notes == theirs.notes


def test_cubes_alone_give_their_times_their_tx_and_their_calibration(runs, tmp_path):
    home, live = runs
    for path in (home / "cubes").glob("*.npz"):
        shutil.copy(path, tmp_path)
    playback, whole = Playback(tmp_path, objects=True), [each for each in live if each.cube]
    again = list(playback)
    assert playback.experiment.array.tx_position_m == (0.5, 0)
    assert [playback.start_s + r.time_s for r in again] == pytest.approx([r.time_s for r in whole])
    assert not any(result.flags for result in again)
    assert again[-1].objects[0].y_m == pytest.approx(whole[-1].objects[0].y_m, abs=0.1)
    with pytest.raises(InputError, match="calibrated already"):
        Playback(tmp_path, calibration=home / "cubes" / "calibration.json")
    shutil.copy(path, tmp_path / "copy.npz")
    with pytest.raises(InputError, match="overlap"):
        Playback(tmp_path)


def test_an_uncalibrated_run_of_cubes_is_calibrated_later(runs, tmp_path):
    home, live = runs
    list(run(home / "lab.toml", frames=10, out=tmp_path, keep="cubes"))
    assert all("uncalibrated" in result.flags for result in replay(tmp_path))
    last = list(replay(tmp_path, calibration=home / "cubes" / "calibration.json"))[-1]
    assert last.flags == live[-1].flags
    assert last.objects[0].azimuth_deg == pytest.approx(live[-1].objects[0].azimuth_deg, abs=0.5)


def test_what_needs_more_than_was_kept_says_so(runs):
    home, _ = runs
    other = Calibration.load(home / "cubes" / "calibration.json")
    with pytest.raises(InputError, match=r"needs the samples.*only cubes"):
        Playback(home / "cubes").capture(0)
    with pytest.raises(InputError, match="Another calibration needs the samples"):
        Playback(home / "cubes", calibration=replace(other, response=other.response * 1j))
    for option in ({"method": "3d-dft"}, {"targets": 1}, {"detector": lambda cube: []}):
        with pytest.raises(InputError, match=r"needs the cubes.*only results"):
            Playback(home / "results", **option)


@pytest.mark.parametrize("keep", ["cubes", "results"])
def test_damage_costs_one_frame(runs, tmp_path, keep):
    home, live = runs
    folder = shutil.copytree(home / keep, tmp_path / "run")
    frame = next(result.frame for result in live if result.cube)
    if keep == "cubes":
        path = folder / f"frame-{frame:06d}.npz"
        place = path.stat().st_size // 2
    else:
        path = folder / "results.jsonl"
        place = len(b"".join(path.read_bytes().splitlines(True)[: frame + 1])) - 100
    data = bytearray(path.read_bytes())
    data[place] = ord("A") if data[place] != ord("A") else ord("B")
    path.write_bytes(data)
    (folder / "run.json").unlink()
    damaged = ["damaged" in result.flags for result in replay(folder)]
    assert damaged == [result.frame == frame for result in live]


def test_one_frame_is_exported_on_the_runs_time(runs, tmp_path):
    home, live = runs
    last = [result for result in live if result.cube][-1]
    export_run(Playback(home / "cubes" / f"frame-{last.frame:06d}.npz"), tmp_path)
    (again,) = replay(tmp_path)
    assert json.loads(again.to_json())["targets"] == json.loads(last.to_json())["targets"]
    times_s = load_cube(tmp_path / "cubes" / f"frame-{last.frame:06d}.npz").grid.symbol_times_s
    assert np.mean(times_s) == pytest.approx(last.time_s, abs=1e-5)

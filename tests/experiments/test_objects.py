import json
from contextlib import closing

import pytest

from experiments import Playback, preset, replay, run, with_overrides
from experiments.experiment_file import dump_experiment
from experiments.playback import _playback
from experiments.tracks import with_objects, with_tracks
from testbed import InputError

KEYS = ["id", "x_m", "y_m", "x_std_m", "y_std_m", "vx_mps", "vy_mps"]
KEYS += ["azimuth_deg", "range_m", "velocity_mps", "confidence"]
KEYS += ["breaths_per_min", "breaths_std_per_min", "state", "stations"]
SMALL = {
    "radio.sample_rate_hz": 7.68e6,
    "waveform.subcarriers": 96,
    "waveform.symbols": 32,
    "waveform.average": 112,
    "scene.front_end": {"unknown_start": True},
    "scene.clutter": 0,
    "scene.frame_interval_s": 0.25,
}


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("objects") / "run"
    return folder, list(
        run(with_overrides(preset("room"), SMALL), frames=6, out=folder, objects=True)
    )


def test_a_run_its_log_and_its_replay_give_the_same_objects(recorded):
    folder, live = recorded
    lines = [result.to_json() for result in live]
    assert [result.to_json() for result in replay(folder, workers=2)] == lines
    logged = [json.loads(line) for line in (folder / "results.jsonl").read_text().splitlines()]
    assert [line["objects"] for line in logged] == [json.loads(line)["objects"] for line in lines]
    assert [list(each) for each in logged[-1]["objects"]] == [KEYS, KEYS]
    nearest_first = sorted(live[-1].objects, key=lambda each: each.range_m)
    for found, true in zip(nearest_first, live[-1].truth, strict=True):
        assert found.range_m == pytest.approx(true.range_m, abs=0.3)
        assert found.velocity_mps == pytest.approx(true.velocity_mps, abs=0.05)


def test_a_cluster_gives_the_same_lines(recorded):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, processes=False, **options) as cluster:
        lines = [r.to_json() for r in replay(recorded[0], scheduler=cluster.scheduler_address)]
    assert lines == [result.to_json() for result in recorded[1]]


def test_a_long_recording_goes_on_in_processes_with_the_same_lines(recorded, monkeypatch):
    monkeypatch.setattr(_playback, "_PROCESS_SAMPLES", 1)
    monkeypatch.setattr(_playback, "_FIRST_FRAMES", 2)
    monkeypatch.setattr(_playback, "thread_count", lambda *_: 2)
    here, read = [], Playback.capture
    monkeypatch.setattr(Playback, "capture", lambda self, at: here.append(at) or read(self, at))
    results = list(replay(recorded[0]))
    assert sorted(here) == [0, 1]
    assert [r.to_json() for r in results] == [r.to_json() for r in recorded[1]]
    assert (results[-1].cube.z == recorded[1][-1].cube.z).all()
    assert len(list(replay(recorded[0], workers=2))) == len(here) - 2


def test_a_method_changes_the_targets_and_not_the_objects(recorded):
    folder, live = recorded
    with_ml, without = list(replay(folder, method="ml")), list(replay(folder, objects=False))
    assert [result.objects for result in with_ml] == [result.objects for result in live]
    assert [r.targets for r in with_ml] == [r.targets for r in without] != [r.targets for r in live]
    assert "objects" not in json.loads(without[0].to_json())
    with pytest.raises(InputError, match="objects=True"):
        list(with_objects(without, preset("room")))


def test_with_tracking_a_detection_has_its_objects_identity(recorded):
    with closing(with_tracks(replay(recorded[0]))) as results:
        last = list(results)[-1]
    owners = [min(last.objects, key=lambda o: abs(o.range_m - t.range_m)) for t in last.targets]
    assert last.track_ids == tuple(each.id for each in owners)
    assert set(last.track_ids) == {1, 2}


def test_the_command_prints_objects_and_takes_the_trackers_settings(isac, recorded, tmp_path):
    table = isac("replay", recorded[0]).stdout
    assert table.count("x (m)") == 6
    walls = {
        "estimate.objects": True,
        "tracking.room_outline_m": [[-9, -1], [0, -1], [0, 12], [-9, 12]],
    }
    (tmp_path / "left.toml").write_text(
        dump_experiment(with_overrides(preset("room"), SMALL | walls))
    )
    lines = isac("replay", recorded[0], "--experiment", "left.toml", "--json").stdout.splitlines()
    assert [each["x_m"] < 0 for each in json.loads(lines[-1])["objects"]] == [True]

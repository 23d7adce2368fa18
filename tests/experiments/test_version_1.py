"""Files of format version 1, which every later release must open. Never write them again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from calibration import Calibration
from experiments import replay, run
from experiments.experiment_file import load_experiment
from experiments.run_folder import RunReader

FIXTURES = Path(__file__).parents[1] / "fixtures" / "version-1"
TRUTH = [(20, 30, -40), (-25, 60, 55)]
AXES = [
    ("azimuth_deg", "azimuth_std_deg"),
    ("range_m", "range_std_m"),
    ("velocity_mps", "velocity_std_mps"),
]


def assert_finds_the_scene(result):
    assert result.flags == ()
    for target, truth in zip(result.targets, TRUTH, strict=True):
        for (name, bar), value in zip(AXES, truth, strict=True):
            assert getattr(target, name) == pytest.approx(value, abs=4 * getattr(target, bar))


def test_the_run_gives_back_exactly_what_was_stored():
    reader = RunReader(FIXTURES / "run")
    capture = reader.read(1)
    counts = np.fromfile(FIXTURES / "run" / "frame-000001.sigmf-data", "<i2").reshape(-1, 3, 2)
    np.testing.assert_array_equal(capture.samples * 2**15, (counts @ [1, 1j]).T)
    assert (capture.time_s, capture.bits, capture.frame_start) == (1942 / 15.36e6, 12, 145)
    assert (capture.flags, capture.notes, len(reader)) == ((), (), 2)
    assert [(t.azimuth_deg, t.range_m, t.velocity_mps) for t in reader.read(0).truth] == TRUTH


def test_the_run_replays_to_its_scene():
    # Not to its stored results, which a later release may improve on.
    first, second = replay(FIXTURES / "run")
    assert_finds_the_scene(first)
    assert_finds_the_scene(second)


def test_the_experiment_and_the_calibration_still_work_together():
    experiment = load_experiment(FIXTURES / "experiment.toml")
    assert (experiment.radio.carrier_hz, experiment.grid.shape) == (25e9, (3, 48, 12))
    calibration = Calibration.load(FIXTURES / "calibration.json")
    (result,) = run(experiment, frames=1, calibration=calibration)
    assert_finds_the_scene(result)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_run_whose_every_text_file_was_saved_on_windows(tmp_path, encoding):
    folder = shutil.copytree(FIXTURES / "run", tmp_path / "mon essai é")
    for path in folder.iterdir():
        if path.suffix in (".json", ".toml", ".sigmf-meta"):
            path.write_text(path.read_text("utf-8"), encoding, newline="\r\n")
    for ours, clean in zip(replay(folder), replay(FIXTURES / "run"), strict=True):
        assert (ours.to_json(), ours.notes) == (clean.to_json(), clean.notes)


def test_the_command_names_damage_and_replays_the_rest(tmp_path, isac):
    data = shutil.copytree(FIXTURES / "run", tmp_path / "run") / "frame-000000.sigmf-data"
    data.write_bytes(data.read_bytes()[:1001])
    done = isac("replay", "run", "--json")
    first, second = done.stdout.splitlines()
    assert "damaged" in json.loads(first)["flags"]
    assert "frame-000000.sigmf-data is cut short" in done.stderr
    assert second == list(replay(FIXTURES / "run"))[1].to_json()

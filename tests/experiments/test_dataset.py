"""Data sets and archives, read back by h5py, tarfile and the sigmf library."""

import hashlib
import json
import shutil
import tarfile

import h5py
import numpy as np
import pytest
import sigmf

from experiments import preset, replay, run, with_overrides
from experiments.dataset import export_dataset
from experiments.run_folder import archive_run
from testbed import InputError

LAB = with_overrides(
    preset("lab"),
    {"radio.sample_rate_hz": 7.68e6, "waveform.subcarriers": 48, "waveform.symbols": 32},
)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    home, live = tmp_path_factory.mktemp("runs"), []
    for seed, keep in enumerate(["samples", "cubes", "results"]):
        experiment = with_overrides(LAB, {"note": f"wälk {seed}", "scene.seed": seed})
        live += run(experiment, frames=3, out=home / keep, keep=keep)
    (home / "cubes" / "truth.csv").write_text("time_s,x_m,y_m,label\n0,1,2,sit\n0.25,1,3,sit\n")
    return home, live


def test_the_command_stacks_runs_whatever_they_kept(runs, isac, tmp_path):
    home, live = runs
    done = isac("export", *(home / k for k in ("samples", "cubes", "results")), "--out", "set.h5")
    assert "kept only results" in done.stderr
    with h5py.File(tmp_path / "set.h5") as file:
        assert file["run"][:].tolist() == [0] * 3 + [1] * 3 + [2] * 3
        assert file["sound"][:].tolist() == [True] * 6 + [False] * 3
        assert file["time_s"][:].tolist() == [result.time_s for result in live]
        np.testing.assert_array_equal(file["cubes"][:6], [result.cube.z for result in live[:6]])
        assert file["label"].asstr()[2:7].tolist() == ["wälk 0", "sit", "sit", "wälk 1", "wälk 2"]
        assert file["true_count"][:].tolist() == [2, 2, 2, 1, 1, -1, 2, 2, 2]
        truth, objects, picture = file["truth"][:], file["objects"][:], file["micro_doppler"][:]
        assert truth[truth["row"] == 4]["y_m"].tolist() == [3]
        assert objects["range_m"].tolist() == [o.range_m for r in live for o in r.objects]
        assert picture.shape[1] == 3
        assert np.isnan(picture[6:]).all()
        peak_mps = file["velocity_mps"][picture[1, 1].argmax()]
        assert peak_mps == pytest.approx(live[1].targets[0].velocity_mps, abs=1.5)


def test_runs_that_do_not_stack_are_refused(runs, tmp_path):
    home, _ = runs
    list(run(with_overrides(LAB, {"radio.carrier_hz": 2.4e9}), frames=1, out=tmp_path / "other"))
    for second, options, cause in [
        (tmp_path / "other", {}, "carrier_hz"),
        (home / "cubes" / ".." / "samples", {}, "given twice"),
        (home / "cubes", {"truth": home / "cubes" / "truth.csv"}, "one run's"),
    ]:
        with pytest.raises(InputError, match=cause):
            export_dataset([home / "samples", second], tmp_path / "set.h5", **options)
    assert not list(tmp_path.glob("set*"))


def test_an_archive_gives_sound_frames_a_sha512_and_is_the_run_again(runs, tmp_path):
    home, live = runs
    folder = shutil.copytree(home / "samples", tmp_path / "run")
    assert "sha512" not in (folder / "frame-000000.sigmf-meta").read_text()
    with (folder / "frame-000001.sigmf-data").open("r+b") as file:
        file.write(b"damage")
    (fault,) = archive_run(folder, tmp_path / "walk.sigmf")
    assert "frame-000001.sigmf-data fails its CRC-32" in fault
    with tarfile.open(tmp_path / "walk.sigmf") as archive:
        archive.extractall(tmp_path, filter="data")
    base = tmp_path / "walk" / "frame-000002"
    stored = json.loads(base.with_suffix(".sigmf-meta").read_text())["global"]["core:sha512"]
    assert stored == hashlib.sha512(base.with_suffix(".sigmf-data").read_bytes()).hexdigest()
    sigmf.fromfile(str(base)).validate()
    again = list(replay(tmp_path / "walk"))
    assert ["damaged" in result.flags for result in again] == [False, True, False]
    assert again[0].to_json() == live[0].to_json()

import csv
import gc
import json
import math
import weakref
from dataclasses import replace

import numpy as np
import pytest
import scipy.io

from experiments.export import export_run, write_csv
from experiments.result import TARGET_FIELDS, FrameResult
from testbed import Cube, InputError, Target


def rows_of(path, **options):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, **options))


def test_the_command_keeps_every_digit_and_its_cubes_read_back(recorded, isac, tmp_path):
    folder, results = recorded
    assert "damaged in 1 frame" in isac("export", folder, "--out", "out").stderr
    rows = rows_of(tmp_path / "out" / "estimates.csv")
    assert [[float(row[name]) for name in TARGET_FIELDS] for row in rows if row["target"]] == [
        [getattr(target, name) for name in TARGET_FIELDS]
        for result in results
        if result.frame != 5
        for target in result.targets
    ]
    assert [(row["frame"], row["range_m"]) for row in rows if row["flags"]] == [("5", "")]
    assert rows[0]["run"] == f"'{folder.name}"
    assert rows[0]["note"].startswith("'=HYPERLINK")

    cubes = tmp_path / "out" / "cubes"
    assert len(list(cubes.iterdir())) == 2 * 23
    assert np.array_equal(np.load(cubes / "frame-000007.npz")["z"], results[7].cube.z)
    assert np.array_equal(scipy.io.loadmat(cubes / "frame-000007.mat")["z"], results[7].cube.z)
    for suffix in ("npz", "mat"):
        line = json.loads(isac("estimate", cubes / f"frame-000007.{suffix}", "--json").stdout)
        found = line["targets"][0]
        assert found["azimuth_deg"] == pytest.approx(30, abs=4 * found["azimuth_std_deg"])
        assert found["range_m"] == pytest.approx(results[7].targets[0].range_m, abs=1e-3)


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "\r\n=1", "a;=1", 'a;"=1', "＝1"]
)
def test_no_cell_can_pass_for_a_formula(tmp_path, text):
    result = FrameResult(frame=0, time_s=0, flags=(), targets=[Target(-5, 1)], notes=(text,))
    write_csv([result], tmp_path / "a.csv", run=text, note=text)
    (row,) = rows_of(tmp_path / "a.csv")
    assert row["azimuth_deg"] == "-5.0"
    cells = [part for name in ("run", "note", "notes") for part in row[name].split(";")]
    assert not any(cell.strip(' "').startswith(tuple("=+-@＝")) for cell in cells)
    assert row["note"].replace("'", "").strip() == text.strip()


def test_plain_text_is_kept_and_an_unknown_value_is_empty(tmp_path):
    targets = [Target(math.nan, 1), Target(math.nan, 2)]
    result = FrameResult(frame=0, time_s=0, flags=(), targets=targets, track_ids=(4, None))
    write_csv([result], tmp_path / "a.csv", note='Café, "B-2" = 3°')
    assert [(r["azimuth_deg"], r["track_id"], r["note"]) for r in rows_of(tmp_path / "a.csv")] == [
        ("", "4", 'Café, "B-2" = 3°'),
        ("", "", 'Café, "B-2" = 3°'),
    ]


def test_cubes_are_let_go_as_they_are_written(recorded, tmp_path):
    alive, counts = weakref.WeakSet(), []

    def fresh():
        for result in recorded[1][:8]:
            gc.collect()
            counts.append(len(alive))
            alive.add(cube := Cube(result.cube.z, result.cube.grid))
            yield replace(result, cube=cube)

    export_run(fresh(), tmp_path, cubes=["npz"])
    assert max(counts) == 1


def test_an_interrupted_export_takes_back_its_own_files_only(recorded, tmp_path):
    def interrupted():
        yield from recorded[1][:2]
        raise KeyboardInterrupt

    (tmp_path / "mine.txt").write_text("mine")
    with pytest.raises(KeyboardInterrupt):
        export_run(interrupted(), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]


@pytest.mark.parametrize("taken", ["estimates.csv", "cubes/mine.txt"])
def test_nothing_is_overwritten(recorded, tmp_path, taken):
    (tmp_path / taken).parent.mkdir(exist_ok=True)
    (tmp_path / taken).write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        export_run(recorded[1], tmp_path)
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["mine"]

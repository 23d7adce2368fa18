"""Resuming, and never spoiling what a folder holds."""

import csv
import json
import shutil
from pathlib import Path

import pytest

from experiments.sweeps import Method, Point, Synthetic, load_study, monte_carlo
from experiments.sweeps.store import publish
from experiments.sweeps.table import csv_bytes, row
from testbed import InputError, Target

VERSION_1 = Path(__file__).parent / "version-1"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def study(small, out):
    def run(*, range_m=45, method="ml", trials=10, out=out, **options):
        source = Synthetic(small.grid, [Target(20, range_m, -10)], 1.0)
        points = [Point({"x": 1}, source, [Method("m", method)])]
        outcomes = monte_carlo(points, trials=trials, out=out, workers=1, **options)
        return csv_bytes([row(outcome) for outcome in outcomes])

    return run


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_spoilt_lines_are_run_again_and_sound_ones_are_not(study, out):
    whole = study()
    lines = (out / "trials.jsonl").read_bytes().splitlines(keepends=True)
    lines[2] = lines[2].replace(b'"false_targets": 0', b'"false_targets": 1')
    lines[5] = b"\0" * 50 + b"\n"
    lines[-1] = lines[-1][:100]
    (out / "trials.jsonl").write_bytes(b"".join(lines))
    for stored in (7, 10):
        reports = []
        assert study(progress=lambda *counts, log=reports.append: log(counts)) == whole
        assert reports[0] == (stored, 10)


def test_more_trials_later_equal_more_trials_at_once(study):
    few = study(trials=3)
    assert study() == study(out=None) != few
    assert study(trials=3) == few


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"seed": 1}, "seed 0, not 1"),
        ({"gate": 2}, "gate 1.0, not 2.0"),
        ({"range_m": 46}, "its experiment"),
        ({"method": lambda cube: [Target(0, 2)]}, "code or options"),
    ],
)
def test_another_study_is_refused_and_nothing_is_touched(study, out, change, said):
    study(trials=1, method=lambda cube: [Target(0, 1)])
    before = contents(out)
    with pytest.raises(InputError, match=f"another sweep.*{said}"):
        study(**{"method": lambda cube: [Target(0, 1)], **change})
    assert contents(out) == before


def test_two_studies_that_start_together_do_not_share_a_folder(study, out):
    with pytest.raises(InputError, match="another sweep"):
        study(trials=1, progress=lambda *_: study(trials=1, seed=5))
    assert len((out / "trials.jsonl").read_text().splitlines()) == 1


def test_trials_copied_from_another_study_are_not_counted(study, out):
    other = out.with_name("other")
    own = study(trials=2)
    study(trials=2, seed=1, out=other)
    shutil.copy(other / "trials.jsonl", out)
    assert study(trials=2) == own


def test_a_folder_of_other_files_is_refused(study, out):
    out.mkdir()
    (out / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="other files"):
        study()
    assert contents(out) == {"results.csv": b"mine"}


def test_an_edited_table_is_moved_aside(tmp_path):
    for content in (b"a", b"a", b"b", b"c"):
        publish(tmp_path / "t.csv", content)
    assert contents(tmp_path) == {"t.csv": b"c", "t.old1.csv": b"a", "t.old2.csv": b"b"}


def test_a_version_1_folder_still_gives_its_table():
    """Never regenerate this folder: it stands for the studies that users already hold."""
    with (VERSION_1 / "results.csv").open(newline="") as file:
        stored = list(csv.DictReader(file))
    rows = list(csv.DictReader(csv_bytes(load_study(VERSION_1).rows()).decode().splitlines()))
    assert len(stored) == 4
    for old, new in zip(stored, rows, strict=True):
        for key, text in old.items():
            assert new[key] == text or float(new[key]) == pytest.approx(float(text), rel=1e-7)


@pytest.mark.parametrize(
    ("change", "said"),
    [({"version": 3}, "Upgrade"), ({"format": "x"}, "not describe"), ({"points": 1}, "damaged")],
)
def test_a_folder_that_cannot_be_read_says_why(out, change, said):
    shutil.copytree(VERSION_1, out)
    manifest = json.loads((out / "sweep.json").read_text())
    (out / "sweep.json").write_text(json.dumps(manifest | change))
    with pytest.raises(InputError, match=said):
        load_study(out)

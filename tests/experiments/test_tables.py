import csv
import json
import sys
from dataclasses import replace

import pytest

from experiments.export import export_run, write_csv
from experiments.tables import to_pandas
from testbed import Flag, InputError, Target, estimate, synthesize
from testbed.objects import TrackedObject
from tests.experiments.view.people import EXPERIMENT, LINK, NO_AZIMUTH, frame

RESULTS = [frame(0, people=0), frame(1), replace(frame(2, 1, NO_AZIMUTH), flags=(Flag.CLIPPED,))]


@pytest.fixture
def pd():
    return pytest.importorskip("pandas", reason="needs the tables extra")


def printed(key):
    lines = [json.loads(result.to_json()) for result in RESULTS]
    return [{"frame": line["frame"], **each} for line in lines for each in line[key]]


def numbers(entry):
    return {key: value for key, value in entry.items() if key not in ("state", "stations")}


def test_an_object_keeps_its_state_and_stations_in_a_line_and_a_table(pd):
    still = TrackedObject(id=4, x_m=1.0, state="still", breaths_per_min=14.5, stations=("a", "b"))
    result = replace(frame(0), objects=(still,))
    (entry,) = json.loads(result.to_json())["objects"]
    assert (entry["state"], entry["stations"], entry["y_m"]) == ("still", ["a", "b"], None)
    row = to_pandas(result, "objects").iloc[0]
    assert (row["state"], row["stations"], row["breaths_per_min"]) == ("still", "a b", 14.5)


@pytest.mark.parametrize("key", ["targets", "objects"])
def test_a_table_holds_what_json_prints(pd, key):
    expected = pd.DataFrame(map(numbers, printed(key))).astype(float)
    table = to_pandas(iter(RESULTS), key)
    assert len(table) >= 3
    pd.testing.assert_frame_equal(table[expected.columns].astype(float), expected)
    assert table["flags"].tolist()[-1] == "clipped"


def test_tracks_stay_whole_numbers_where_one_is_missing(pd):
    table = to_pandas(replace(frame(0, people=1), track_ids=(7, None)))
    assert table.groupby("track_id").size().to_dict() == {7: 1}
    assert str(table["track_id"].dtype) == "Int64"


def test_frames_truth_an_estimate_and_nothing(pd):
    assert to_pandas(RESULTS, "frames")["objects"].tolist() == [0, 2, 1]
    assert to_pandas(RESULTS, "true_objects")["x_m"].tolist() == [-1, 0, -1]
    assert to_pandas(replace(frame(0), link=LINK), "link")["throughput_bps"].tolist() == [4e6]
    found = estimate(synthesize(EXPERIMENT.grid, [Target(10, 300, 1)], 0.01, 0), n_targets=1)
    assert to_pandas(found)["range_m"].tolist() == [found.targets[0].range_m]
    assert to_pandas([], "objects").columns.equals(to_pandas(RESULTS, "objects").columns)


def test_what_is_not_there_is_named(pd, monkeypatch):
    with pytest.raises(InputError, match="objects=True"):
        to_pandas(replace(frame(0), objects=None), "objects")
    with pytest.raises(InputError, match="holds a Target"):
        to_pandas(frame(0).targets)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match=r"isac-testbed\[tables\]"):
        to_pandas(RESULTS)


def test_the_export_has_a_table_of_objects_only_if_they_were_followed(tmp_path):
    export_run(RESULTS, tmp_path / "with", cubes=(), run="=1")
    with (tmp_path / "with" / "objects.csv").open(encoding="utf-8", newline="") as file:
        empty, *rows = csv.DictReader(file)
    assert (empty["frame"], empty["id"], empty["run"]) == ("0", "", "'=1")
    expected = list(map(numbers, printed("objects")))
    assert [{k: float(row[k]) if row[k] else None for k in expected[0]} for row in rows] == expected

    plain = [replace(result, objects=None, true_objects=None) for result in RESULTS]
    export_run(plain, tmp_path / "without", cubes=())
    assert [path.name for path in (tmp_path / "without").iterdir()] == ["estimates.csv"]
    with pytest.raises(InputError, match="objects=True"):
        write_csv(plain, tmp_path / "objects.csv", table="objects")
    assert not (tmp_path / "objects.csv").exists()


def test_a_table_of_objects_in_the_way_is_kept_and_nothing_is_left(tmp_path):
    (tmp_path / "objects.csv").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        export_run(RESULTS, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]

import csv

import numpy as np
import pytest

from experiments import preset, run, with_overrides
from experiments.scores import score
from experiments.site import export_site, fuse, record_site
from experiments.sweeps import sweep
from testbed import InputError

SMALL = {"waveform.symbols": 32, "waveform.average": 56, "scene.room.bounces": 1}


@pytest.fixture(scope="module")
def site():
    two = [{"position_m": [0, 0]}, {"position_m": [2.7, 4.6], "heading_deg": -115}]
    return with_overrides(preset("site"), {**SMALL, "stations": two})


def test_recorded_stations_see_one_scene_and_fuse_as_the_simulated_ones_do(site, tmp_path):
    path = record_site(site, tmp_path / "walk", frames=4, keep="results")
    recorded, simulated = list(fuse(path)), list(fuse(site, seconds=1))
    assert [each.to_json() for each in recorded] == [each.to_json() for each in simulated]
    assert [each.station for each in recorded] == ["station1", "station2"] * 4
    truth = np.array([(each.true_objects[0].x_m, each.true_objects[0].y_m) for each in recorded])
    assert truth[0] == pytest.approx(site.scene.people[0].path_m[0], abs=0.01)
    assert np.linalg.norm(np.diff(truth, axis=0), axis=1).max() < 0.2  # 1.1 m/s for 0.125 s
    assert score(recorded)["place_median_m"] < 0.5

    written = export_site(recorded, tmp_path / "tables")
    assert [each.name for each in written] == ["objects.csv", "stations.csv", "true-objects.csv"]
    rows = list(csv.DictReader(written[1].read_text().splitlines()))
    assert [(row["station"], row["status"], row["x_m"]) for row in rows[:2]] == [
        ("station1", "used", "0.0"),
        ("station2", "waiting", "2.7"),
    ]


def test_a_sweep_varies_the_number_of_stations(site):
    outcomes = sweep(site, vary={"stations": [1, 2]}, frames=1, trials=1, workers=1).outcomes
    assert [each.measures["frames"].sum() for each in outcomes] == [1, 2]
    with pytest.raises(InputError, match=r"Station station2.*outside"):
        sweep(site, vary={"stations.1.position_m": [[9, 9]]}, trials=1)


def test_a_site_is_never_taken_for_one_radio(site):
    with pytest.raises(InputError, match="is a site"):
        run(site)

import tomllib

import numpy as np
import pytest

from experiments.site import Site, SiteStation, survey
from experiments.site._sightings import Sightings, row_of
from experiments.site.surveying._fit import Placed
from experiments.site.surveying._survey import solved
from testbed import InputError
from testbed.geometry import Station
from tests.experiments.site.walks import POSES, frame, loops, own, straight, write_cubes


def surveyed(walks, names=("desk", "shelf")):
    rng, stations = np.random.default_rng(1), []
    for name, walk in zip(names, walks, strict=True):
        times_s = np.arange(rng.uniform(0, 0.25), 30, 0.25)
        found = (frame(POSES[name], t, walk=walk(t), rng=rng).detections for t in times_s)
        stations.append(Placed(Station(name=name), Sightings.of(list(map(row_of, times_s, found)))))
    entries = [SiteStation(source=name, position_m=(0, 0)) for name in names]
    return solved(Site(stations=entries), stations).site.stations[1]


def image(time_s):
    return np.conj(loops(time_s))  # in the wall y = 0


def test_the_command_finds_poses_and_clocks(tmp_path, isac):
    clocks_s = {"door": 0, "desk": 1.37, "shelf": -4000.2}
    for k, (name, clock_s) in enumerate(clocks_s.items()):
        times_s = np.arange(0.08 * k, 24, 0.3)
        write_cubes(tmp_path / f"{name}.npz", POSES[name], times_s, clock_s=clock_s)
    isac("survey", "door.npz", "desk.npz", "shelf.npz", "--out", "found/site.toml")
    for each in tomllib.loads((tmp_path / "found" / "site.toml").read_text())["stations"]:
        name = each["name"]
        assert each["source"] == f"../{name}.npz"
        assert each["position_m"] == pytest.approx(POSES[name][:2], abs=0.2)
        assert each["heading_deg"] == pytest.approx(POSES[name][2], abs=2)
        assert each["clock_offset_s"] == pytest.approx(clocks_s[name], abs=0.02)
    assert (tmp_path / "found" / "site.png").stat().st_size > 10_000


def test_a_wall_copy_in_a_third_of_the_walk_does_not_pull():
    found = surveyed([lambda _: loops, lambda t: image if 10 < t < 20 else loops])
    truth = own(POSES["desk"], complex(*POSES["shelf"][:2]))
    assert abs(complex(*found.position_m) - truth) < min(0.3, 2.5 * found.position_std_m)
    assert abs(found.clock_offset_s) < min(0.06, 3 * found.clock_offset_std_s)


def circle(time_s):
    return 3.4j + 1.3 * np.exp(0.8j * time_s)


@pytest.mark.parametrize(
    ("walks", "message"),
    [
        ((straight, straight), "too straight"),
        ((loops, image), "mirror image"),
        ((circle, circle), "does not determine"),  # a later clock is a turn about its middle
        ((loops, lambda t: loops(1.7 * t + 40)), "does not determine"),
    ],
)
def test_a_walk_that_determines_nothing_is_refused(walks, message):
    with pytest.raises(InputError, match=f"{message}.*figures of eight"):
        surveyed([lambda _, walk=walk: walk for walk in walks])


def test_an_uncalibrated_station_is_refused(tmp_path):
    paths = [
        write_cubes(tmp_path / f"{name}.npz", POSES[name], [0, 1, 2], calibrated=name == "door")
        for name in ("door", "desk")
    ]
    with pytest.raises(InputError, match="desk is not calibrated"):
        survey(paths)

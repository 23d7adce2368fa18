import json
from dataclasses import replace

import numpy as np
import pytest

from experiments import Playback, replay
from experiments.site import fuse
from studies import real_walks
from testbed import Grid, InputError, Target, save_cube, synthesize

GRID = Grid(5.8e9, np.arange(4) * 0.0258, np.arange(32) * 540e3, 100 + np.arange(200) * 2e-3)


@pytest.fixture
def long_cube(tmp_path):
    scene = [Target(70, 0, 0, 30), Target(-20, 5, 1)]
    save_cube(tmp_path / "long.npz", synthesize(GRID, scene, noise_variance=0.01, rng=0))
    return tmp_path / "long.npz"


def lines_of(path):
    return [json.loads(result.to_json()) for result in replay(path, symbols=64, objects=True)]


def test_the_command_cuts_a_cube_into_frames(isac, long_cube):
    done = isac("replay", long_cube, "--symbols", 64, "--remove-static", "--json")
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert [line["time_s"] for line in lines] == pytest.approx([0, 0.128, 0.256])
    assert [t["range_m"] for line in lines for t in line["targets"]] == pytest.approx(
        [5] * 3, abs=0.05
    )
    assert not any("objects" in line for line in lines)
    assert "8 of the file's symbols" in done.stderr
    assert "aligned" not in done.stderr


@pytest.mark.parametrize("antennas", [1, 4])
def test_only_an_array_is_warned_of_its_azimuths(isac, tmp_path, antennas):
    grid = replace(GRID, element_positions_m=GRID.element_positions_m[:antennas])
    save_cube(tmp_path / "long.npz", synthesize(grid, [Target(0, 5, 1)], 0.01, rng=0))
    done = isac("replay", tmp_path / "long.npz", "--symbols", 64)
    assert ("Not calibrated" in done.stderr) == (antennas > 1)


def test_a_cube_needs_a_frame_length_and_has_no_samples(long_cube, tmp_path):
    with pytest.raises(InputError, match="--symbols 64"):
        Playback(long_cube)
    with pytest.raises(InputError, match="no raw samples"):
        Playback(long_cube, symbols=64).capture(0)
    with pytest.raises(InputError, match="for a cube file"):
        Playback(tmp_path / "run", symbols=64)


@pytest.mark.slow
def test_recorded_wifi_walks_are_one_object_on_the_marked_path(shared_data):
    def fused(path):
        return [json.loads(result.to_json()) for result in fuse(path)]

    walks = [real_walks.walk(name, fused) for name in real_walks.walks()]
    assert len(walks) == 4
    assert np.median([real_walks.path_error_m(*walk[:2]) for walk in walks]) <= 0.25
    assert min(walk[2] for walk in walks) >= 0.9


def test_recorded_wifi_says_that_it_was_aligned_and_claims_no_place(shared_data):
    results = list(
        replay(next((shared_data / "wifi-walks").glob("*.npz")), symbols=64, objects=True)
    )
    assert "aligned" in results[0].notes[0]
    (walker,) = results[40].objects
    assert np.isnan([walker.x_m, walker.azimuth_deg]).all()
    assert any("velocity" in note for note in results[40].notes)


def test_people_recorded_at_60_ghz_are_few_and_move_as_their_velocity_says(shared_data):
    path = shared_data / "60ghz-people" / "people.npz"
    lines = lines_of(path)
    assert len(lines) == len(Playback(path)) == 232
    assert np.mean([1 <= len(line["objects"]) <= 3 for line in lines]) >= 0.9
    by_range_m, by_velocity_m = real_walks.approach_m(lines)
    assert by_range_m == pytest.approx(1.72, abs=0.2)  # as the strongest echo's
    assert by_velocity_m == pytest.approx(by_range_m, rel=0.15)

"""A moved antenna stays flagged while a walker hides it, and a passer-by's false alarm does not."""

import math
from dataclasses import replace

import pytest

import experiments
from experiments.tracks.staleness import StaleHold
from radio.simulation import Person
from testbed import Flag

STALE = Flag.CALIBRATION_STALE
# What a frame shows by itself: its flags, whether the array has moved, and the scene's change.
FRAMES = {
    "M": ((STALE,), True, 1e-3),
    "B": ((STALE,), True, 5e-2),  # a body adds to the move
    "h": ((), False, 5e-3),  # a walker hides everything
    "q": ((), False, 1e-5),  # the scene is nearly as it was
    "R": ((STALE,), False, 1e-2),  # the room has changed
    "o": ((Flag.OVERFLOW,), False, math.nan),
}


def frame(letter):
    flags, moved, change = FRAMES[letter]
    # With no cube, as a cluster's results are.
    return experiments.FrameResult(
        frame=0, time_s=0, flags=flags, targets=[], array_moved=moved, scene_change=change
    )


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        pytest.param("hhMhMhh", "..X.XXX", id="hidden"),
        pytest.param("hMhhqMh", ".X...X.", id="passers-by"),
        pytest.param("MMhqhh", "XXX...", id="put back"),
        pytest.param("MMqMMh", "XX.XXX", id="moved again"),
        pytest.param("MBh", "XXX", id="inflated"),
        pytest.param("RRhh", "XX..", id="the room"),
        pytest.param("MMoh", "XX.X", id="a lost frame"),
        pytest.param("MM" + 42 * "h", 42 * "X" + "..", id="it ends"),
        pytest.param("MMM" + 42 * "h", 45 * "X", id="more sightings hold longer"),
    ],
)
def test_a_move_is_held_until_the_scene_comes_back(frames, expected):
    results = map(StaleHold(), map(frame, frames))
    assert "".join(".X"[STALE in each.flags] for each in results) == expected


def test_a_run_and_its_replay_flag_the_frames_in_which_a_walker_hides_a_move(tmp_path):
    office = experiments.preset("office")
    calibration = experiments.calibrate(office, reference="direct")
    walker = Person(path_m=((0.5, 3.5), (0.2, 0.7)), speed_mps=1, at_end="stop")
    scene = replace(
        office.scene, people=(walker,), element_shifts_m=(0, 0.004), frame_interval_s=0.4
    )
    options = {"calibration": calibration, "objects": False, "targets": 1, "out": tmp_path / "run"}
    live = list(experiments.run(replace(office, scene=scene), frames=7, **options))
    hidden = [each for each in live[4:] if not each.array_moved]
    assert hidden
    assert all(STALE in each.flags and "earlier frame" in str(each.notes) for each in hidden)
    assert [each.flags for each in experiments.replay(tmp_path / "run")] == [r.flags for r in live]

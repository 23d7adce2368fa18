"""A moved antenna stays flagged while a walker hides it, and a passer-by's false alarm does not."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import experiments
from experiments.tracks.staleness import StaleHold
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
    ],
)
def test_a_move_is_held_until_the_scene_comes_back(frames, expected):
    results = map(StaleHold(), map(frame, frames))
    assert "".join(".X"[STALE in each.flags] for each in results) == expected


def test_a_run_and_its_replay_flag_the_frames_in_which_a_walker_hides_a_move(study, tmp_path):
    bench = study.Bench(6, 2, far_echoes=False)
    experiment = bench.experiment
    room = replace(bench.room, coupling=0, walkers=(bench.walkers[1],))
    radio = study.RoomRadio(experiment, room, bench.rng)
    calibration = experiments.calibrate(experiment, reference="mover", azimuth_deg=0, radio=radio)

    def channel(carrier_hz, positions_m, *axes):
        # A third antenna keeps the array's middle where it was.
        places_m = np.append(positions_m, positions_m.mean()) + 0.004 * np.array([0, 1, -1])
        # The walker comes in after the second frame.
        now = room if radio.time_s > 0.25 else replace(room, walkers=())
        return now.channel(carrier_hz, places_m, *axes)[:2]

    moved = SimpleNamespace(channel=channel, phase_noise=room.phase_noise, truth=room.truth)
    options = {"calibration": calibration, "objects": True, "out": tmp_path / "run"}
    radio = study.RoomRadio(experiment, moved, bench.rng)
    live = list(experiments.run(experiment, frames=8, radio=radio, **options))
    assert all(STALE in each.flags for each in live)
    hidden = [each for each in live if not each.array_moved]
    assert len(hidden) >= 2
    assert all("earlier frame" in " ".join(each.notes) for each in hidden)
    assert [each.flags for each in experiments.replay(tmp_path / "run")] == [r.flags for r in live]


def test_the_false_alarm_of_someone_who_stands_ends_when_they_walk_on(study):
    bench = study.Bench(11, 2, far_echoes=False)
    calibration = bench.walk(0, bench.walkers[1])
    bench.restart()
    walker = bench.somebody()
    walk = [bench.people((walker,), time_s) for time_s in study.TIMES_S]
    frames = [walk[-1][..., -1:], *walk[::-1]]
    flagged = study.flagged_in_a_run(bench, calibration, map(bench.cube, frames))
    assert flagged[0], "this body no longer cancels on one channel: choose another room"
    assert not any(flagged[1:])

"""Recorded gaits between walls. `studies/calibrating.py` measures the same in many rooms."""

from collections import defaultdict

import pytest

from calibration import fit_array, measure_mover
from testbed import InputError


@pytest.mark.parametrize("channels", [2, 4])
def test_three_walks_leave_every_azimuth_within_two_degrees(study, channels):
    bench, tally = study.Bench(901, channels, far_echoes=False), defaultdict(list)
    each = [bench.walk(*pair) for pair in zip(study.BEARINGS_DEG, bench.walkers, strict=True)]
    bench.restart()
    for bearing, calibration in zip(study.BEARINGS_DEG, each, strict=True):
        assert abs(study.error_of(calibration, bench.cube(bench.mover(bearing)), bearing)[0]) < 2
    cubes = [(bench.cube(bench.mover(azimuth)), azimuth) for azimuth in (-45, 15, 45)]
    study.score(tally, "all", fit_array(each), cubes)
    assert tally["all: worst error, °"][0] < 2


def test_each_unfit_walk_is_refused_by_name(study):
    bench = study.Bench(902, 2, far_echoes=False)
    askew = study.walker_along(bench.rng, bench.room, 0, 20)
    assert "more than one thing moves" in study.refusal(bench, 0, *bench.walkers[1:])
    assert "wrong line" in study.refusal(bench, 0, askew)
    faint = [bench.cube(bench.people(bench.walkers[1:2], at) / 300) for at in study.TIMES_S[:6]]
    with pytest.raises(InputError, match="too weak"):
        measure_mover(faint, azimuth_deg=0)


def test_a_fan_is_no_walker_and_times_must_match_the_cubes(make_room):
    room = make_room(1, symbols=16)
    with pytest.raises(InputError, match="nothing was seen to move"):
        measure_mover(room.cubes(2, (30, 4, 1.5, -40), (30, 4, -1.5, -40)), azimuth_deg=0)
    with pytest.raises(InputError, match="3 entries, for 2 cubes"):
        measure_mover(room.cubes(2, (0, 4, 1.5, -40)), times_s=[0, 1, 2], azimuth_deg=0)

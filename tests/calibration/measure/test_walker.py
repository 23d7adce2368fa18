"""Walks in random small rooms. `studies/calibrating.py` measures the same in many."""

import pytest

from calibration import fit_array, measure_mover
from testbed import InputError


@pytest.mark.parametrize("channels", [2, 4])
def test_three_short_walks_leave_every_azimuth_within_two_degrees(study, channels):
    bench, each = study.Bench(office := study.Office(1), channels), []
    for bearing, echoes in zip(office.bearings_deg, office.walks, strict=True):
        each.append((bench.walk(bearing, echoes), bench.turns))
        assert abs(bench.error_deg(each[-1][0], bearing, bench.turns)) < 2
    joined = fit_array([calibration for calibration, _ in each])
    assert all(abs(bench.error_deg(joined, at, each[0][1])) < 2 for at in (-45, 15, 45))


def test_each_unfit_walk_is_refused_by_name(study):
    bench = study.Bench(office := study.Office(1), 2)
    assert "second person" in bench.walk(0, office.walks[0] + office.walks[1])
    assert "wrong line" in bench.walk(0, office.askew)
    assert "too weak" in bench.walk(0, office.walks[1][:6] / 3000)


def test_a_fan_is_no_walker_and_times_must_match_the_cubes(make_room):
    room = make_room(1, symbols=16)
    with pytest.raises(InputError, match="nothing was seen to move"):
        measure_mover(room.cubes(2, (30, 4, 1.5, -40), (30, 4, -1.5, -40)), azimuth_deg=0)
    with pytest.raises(InputError, match="3 entries, for 2 cubes"):
        measure_mover(room.cubes(2, (0, 4, 1.5, -40)), times_s=[0, 1, 2], azimuth_deg=0)

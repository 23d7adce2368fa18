import math

import numpy as np
import pytest

from testbed import InputError
from testbed.geometry import Station

STATION = Station(position_m=(2, -1), heading_deg=90, tx_position_m=(-0.4, 0.1))


def test_a_heading_runs_clockwise_from_y():
    assert STATION.to_floor(np.array([[0, 3], [1, 0]])) == pytest.approx(
        np.array([[5, -1], [2, -2]])
    )
    assert STATION.to_own([5, -2]) == pytest.approx([1, 3])


def test_it_measures_half_the_path_by_both_legs_and_locates_it_again():
    def range_m(place):
        return (
            math.dist(place, (2, -1)) + math.dist(place, (2.1, -0.6)) - math.hypot(0.4, 0.1)
        ) / 2

    (sine, found_m, velocity_mps), _ = STATION.measure([6, -4, -1, 0.5])
    assert (sine, found_m) == pytest.approx((0.6, range_m((6, -4))))
    assert velocity_mps == pytest.approx(
        (found_m - range_m((6 - 1e-6, -4 + 5e-7))) / 1e-6, rel=1e-4
    )
    assert STATION.locate(sine, found_m) == pytest.approx([6, -4])


def test_the_jacobian_is_that_of_finite_differences():
    state = np.array([5, 1, 0.7, -1.1])
    values, jacobian = STATION.measure(state)
    moved, _ = STATION.measure(state + 1e-6 * np.eye(4))
    assert jacobian == pytest.approx((moved - values).T / 1e-6, abs=1e-5)


def test_a_pose_must_be_finite():
    with pytest.raises(InputError, match="position_m"):
        Station(position_m=(0, math.nan))

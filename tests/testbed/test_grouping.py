import numpy as np
import pytest

from studies.accuracy import noisy, paper_grid, room_grid
from testbed import Grid, InputError, Target, estimate
from testbed.grouping import group_targets

GRID = room_grid(4)


def person(azimuth_deg, range_m, velocity_mps):
    """A torso and three limbs."""
    parts = ((0, 0, 0, 1), (1, 0.2, 0.7, 0.3j), (-1, -0.2, -0.6, -0.3), (0, 0.1, 1.1, 0.15))
    return [Target(azimuth_deg + a, range_m + r, velocity_mps + v, size) for a, r, v, size in parts]


def test_two_people_become_two_targets():
    cube = noisy(GRID, person(-20, 9, 1.2) + person(25, 10, 1.4), 1.0, np.random.default_rng(0))
    components = estimate(cube, remove_static=True).targets
    assert len(components) == 8
    people = sorted(group_targets(components, GRID), key=lambda t: t.azimuth_deg)
    places = np.array([(t.azimuth_deg, t.range_m, t.velocity_mps) for t in people])
    assert places == pytest.approx(np.array([(-20, 9, 1.2), (25, 10, 1.4)]), abs=0.1)


def test_an_object_has_its_parts_power_mean_and_scatter():
    parts = [Target(0, 10, 1.0, 2j, snr_db=10), Target(0, 10.5, 1.5, 1)]
    (merged,) = group_targets(parts, GRID)
    assert (merged.range_m, merged.range_std_m) == pytest.approx((10.1, 0.2))
    assert merged.amplitude == pytest.approx(np.sqrt(5) * 1j)
    assert merged.snr_db == pytest.approx(10 + 10 * np.log10(1.25))
    assert merged.covariance[1, 2] == pytest.approx(0.04)


def test_separate_targets_come_back_untouched_and_strongest_first():
    targets = [Target(0, 10, 1, 1), Target(0, 10, -1, 2), Target(0, 30, 1, 3), Target(40, 10, 1, 4)]
    assert group_targets(targets, GRID) == targets[::-1]
    assert group_targets([], GRID) == []


def test_a_row_of_objects_is_not_chained_into_one():
    row = [Target(0, 10, 1 + n, 1 - n / 10) for n in range(6)]
    assert len(group_targets(row, GRID)) == 3
    assert len(group_targets(row, GRID, spread_mps=6)) == 1


def test_an_object_may_straddle_the_velocity_wrap():
    edge = GRID.wavelength_m / 4 / 5e-4
    (merged,) = group_targets([Target(0, 10, edge - 0.3), Target(0, 10, -edge + 0.1)], GRID)
    assert merged.velocity_mps == pytest.approx(edge - 0.1)


def test_an_axis_of_length_one_stays_unknown():
    grid = Grid(25e9, [0.0], paper_grid().subcarrier_offsets_hz, paper_grid().symbol_times_s)
    (merged,) = group_targets([Target(np.nan, 10, 1), Target(np.nan, 11, 1)], grid)
    assert np.isnan([merged.azimuth_deg, merged.azimuth_std_deg]).all()
    assert merged.range_m == pytest.approx(10.5)


def test_a_negative_size_is_refused():
    with pytest.raises(InputError, match="size_m"):
        group_targets([], GRID, size_m=-1)

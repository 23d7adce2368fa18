import pytest

from calibration import Background, measure_mover, subtract_background
from testbed import InputError, estimate


@pytest.fixture(params=[(1, 2), (2, 4)], ids=str)
def look(request, make_room):
    """Estimates in a room that was recorded empty, and whose radio has restarted since."""
    room = make_room(*request.param, symbols=32, leakage_snr_db=55)
    calibration = measure_mover(room.cubes(2, (0, 8, 1.2, -35)), azimuth_deg=0)
    room.restart()
    background = Background.measure(calibration.correct(cube).cube for cube in room.cubes(8))
    background = Background.from_json(background.to_json())
    room.restart()

    def targets(*paths):
        cube = calibration.correct(room.cube(*paths, slip_m=0.2)).cube
        return estimate(subtract_background(cube, background), dynamic_range_db=25).targets

    return targets


def test_the_empty_room_leaves_nothing(look):
    assert look() == []


@pytest.mark.parametrize("still", [(20, 12, 0, -60), (-35, 30, 0, -25), (10, 3, 0, -35)])
def test_a_still_target_is_measured(look, still):
    (found,) = look(still)
    assert found.azimuth_deg == pytest.approx(still[0], abs=1.5)
    assert found.range_m == pytest.approx(still[1], abs=0.75)
    assert found.velocity_mps == pytest.approx(0, abs=0.03)


def test_a_near_walker_leaves_no_ghost_and_keeps_its_strength(look):
    walker, still = look((-10, 2, 0.8, -30), (20, 14, 0, -50))
    assert (walker.azimuth_deg, walker.velocity_mps) == pytest.approx((-10, 0.8), abs=0.1)
    assert walker.snr_db - still.snr_db == pytest.approx(20, abs=0.5)


def test_a_background_of_other_antennas_or_of_no_cubes_is_refused(make_room):
    background = Background.measure(make_room(1, 2, symbols=8).cubes(1))
    with pytest.raises(InputError, match="the background has 2"):
        subtract_background(make_room(1, 4, symbols=8).cube(), background)
    with pytest.raises(InputError, match="at least one cube"):
        Background.measure([])

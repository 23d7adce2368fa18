import numpy as np
import pytest

from calibration import measure_direct, measure_mover, measure_reflector
from testbed import Cube, InputError, estimate


def read(calibration, cube):
    corrected = calibration.correct(cube)
    assert not corrected.stale
    options = {"n_targets": 1, "remove_static": True, "follow_wander": True}
    return estimate(corrected.cube, **options).targets[0]


@pytest.mark.parametrize("azimuth_deg", [0, -35])
def test_a_direct_path_gives_the_response_with_its_ripple(make_room, azimuth_deg):
    room = make_room(1, channels=4, symbols=16)
    cubes = room.cubes(2, (azimuth_deg, 0, 0, 0), static=False, wander_deg=90)
    calibration = measure_direct(cubes, azimuth_deg=azimuth_deg)
    phase_deg, error_db = room.error(calibration)
    assert phase_deg < 0.01
    assert error_db < -70  # the ripple is at -31 dB
    assert calibration.quality.warnings == ()


def test_the_reported_snr_and_phase_error_are_the_true_ones(make_room):
    errors, qualities = [], []
    for seed in range(30):
        room = make_room(seed, symbols=8, leakage_snr_db=5)
        calibration = measure_direct(room.splitter(1))
        errors.append(room.error(calibration)[0])
        qualities.append(calibration.quality)
    snr_db = 5 + 10 * np.log10(288 * 8)
    assert np.mean([q.snr_db for q in qualities]) == pytest.approx(snr_db, abs=1)
    stated = np.mean([q.phase_std_deg for q in qualities])
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(stated, rel=0.35)


def test_a_weak_references_noise_is_not_stamped_on_the_response(make_room):
    room = make_room(2, symbols=8, leakage_snr_db=6)
    calibration = measure_direct(room.splitter(1))
    assert room.error(calibration)[1] < -15 - 10  # each subcarrier alone has an SNR of 15 dB
    assert "weak" in calibration.quality.warnings[0]


def test_echoes_beyond_the_range_cell_are_reported_and_left_out(make_room):
    room = make_room(3, symbols=8)
    paths = (20, 0, 0, 0), (-30, 22, 0, -18), (50, 45, 0, -22)
    calibration = measure_direct(room.cubes(1, *paths, static=False), azimuth_deg=20)
    assert calibration.quality.echo_db == pytest.approx(-16.5, abs=2)
    assert "Other paths" in calibration.quality.warnings[0]
    assert room.error(calibration)[1] < -30


@pytest.mark.parametrize(
    "second", [(30, 2, 0, -3), (-40, 6, 0, -6), (0, 25, 0, -6), (20, 40, 0, 0)]
)
def test_a_reference_of_two_paths_is_refused(make_room, second):
    room = make_room(4, symbols=8)
    with pytest.raises(InputError, match="not a single path"):
        measure_direct(room.cubes(1, (0, 0, 0, 0), second, static=False))


def test_a_cables_reflection_is_kept_in_the_response_but_a_walkers_is_not(make_room):
    room, walker = make_room(12, channels=4), (0, 6, 1, -35)
    assert (
        room.error(measure_mover(room.cubes(1, walker, (40, 28, 1, -55)), azimuth_deg=0))[1] < -30
    )
    cycles = room.rng.random((4, 1)) - 150e-9 * room.grid.subcarrier_offsets_hz
    room.response = room.response * (1 + 0.1 * np.exp(2j * np.pi * cycles))
    assert room.error(measure_direct(room.splitter(1)))[1] < -40
    assert room.error(measure_mover(room.cubes(1, walker), azimuth_deg=0))[1] < -40


def test_a_weak_or_silent_reference_is_refused(make_room):
    room = make_room(5, symbols=8, leakage_snr_db=-10)
    for cube in (*room.splitter(1), Cube(np.zeros(room.grid.shape, complex), room.grid)):
        with pytest.raises(InputError, match="too weak"):
            measure_direct([cube])


def test_an_unplugged_channel_is_named(make_room):
    room = make_room(5, channels=4, symbols=8)
    room.response[2] *= 0.01
    with pytest.raises(InputError, match="antenna 2"):
        measure_direct(room.splitter(1))


@pytest.mark.parametrize("walker", [(20, 2, 0.5, -30), (-30, 9, -1.2, -55), (0, 5, 1, -5)])
def test_a_walker_is_measured_beside_leakage_that_wanders(make_room, walker):
    room = make_room(6)
    calibration = measure_mover(room.cubes(3, walker), azimuth_deg=walker[0])
    phase_deg, error_db = room.error(calibration)
    assert phase_deg < 0.05 + 4 * calibration.quality.phase_std_deg < 3
    assert error_db < -30


def test_a_walker_is_measured_though_wander_leaves_the_leakage_no_mean(make_room):
    room = make_room(1)
    assert (
        room.error(measure_mover(room.cubes(3, (0, 6, 1, -45), wander_deg=200), azimuth_deg=0))[0]
        < 0.5
    )


def test_wander_between_two_chips_is_not_taken_for_the_walker(make_room):
    room, cubes = make_room(2, channels=4), []
    for cube in room.cubes(3, (10, 6, 1, -50)):
        apart = np.cumsum(room.rng.normal(0, 0.01, 64))
        turns = np.exp(1j * np.outer([0, 0, 1, 1], apart - apart.mean()))
        cubes.append(Cube(cube.z * turns[:, None, :], cube.grid))
    assert room.error(measure_mover(cubes, azimuth_deg=10))[0] < 1


def test_limbs_are_part_of_the_walker_but_a_second_person_is_not(make_room):
    room, body = make_room(7), (10, 6, 1.0, -40)
    calibration = measure_mover(room.cubes(2, body, (10, 6.1, 2.1, -45)), azimuth_deg=10)
    assert room.error(calibration)[0] < 0.5
    with pytest.raises(InputError, match="more than one thing moves"):
        measure_mover(room.cubes(2, body, (-30, 6, 2.1, -45)), azimuth_deg=10)


def test_a_walker_who_leaves_the_bearing_or_never_came_is_refused(make_room):
    room = make_room(8, symbols=32)
    with pytest.raises(InputError, match="one direction"):
        measure_mover([room.cube((azimuth, 6, 1, -40)) for azimuth in (-15, 0, 15)], azimuth_deg=0)
    with pytest.raises(InputError, match="nothing was seen to move"):
        measure_mover(room.cubes(2), azimuth_deg=0)


@pytest.mark.parametrize(("range_m", "level_db"), [(12, -45), (7, -20), (15, 6)])
def test_a_reflector_is_measured_against_the_empty_room(make_room, range_m, level_db):
    room = make_room(9, channels=4, symbols=16)
    taken = room.cubes(2, (25, range_m, 0, level_db), slip_m=0.3)
    calibration = measure_reflector(room.cubes(2), taken, azimuth_deg=25)
    phase_deg, error_db = room.error(calibration)
    assert phase_deg < 1
    assert error_db < -30
    assert calibration.quality.warnings == ()


def test_a_reflector_in_the_leakages_cell_gets_a_warning_and_none_is_refused(make_room):
    room = make_room(10, symbols=16)
    near = measure_reflector(room.cubes(2), room.cubes(2, (0, 2, 0, -20)), azimuth_deg=0)
    assert "further away" in near.quality.warnings[0]
    with pytest.raises(InputError, match="too weak"):
        measure_reflector(room.cubes(2), room.cubes(2), azimuth_deg=0)


def test_a_known_range_sets_the_offset(make_room):
    """Every range is read 3 m short, as when the direct path is that long."""
    room = make_room(11)
    walk = [room.cube(), *(room.cube((0, 5 - t, 1, -40)) for t in (1, 2))]
    for calibration in (
        measure_mover(walk, range_m=8, times_s=[0, 1, 2], azimuth_deg=0),
        measure_reflector(
            room.cubes(2), room.cubes(2, (0, 12, 0, -25), slip_m=0.4), range_m=15, azimuth_deg=0
        ),
    ):
        room.restart()
        found = read(calibration, room.cube((30, 20, 2, -40), slip_m=-0.5))
        assert (found.azimuth_deg, found.range_m) == pytest.approx((30, 23), abs=0.15)


def test_a_reflector_is_measured_though_the_radio_restarted_after_the_empty_room(make_room):
    room = make_room(13, channels=4, symbols=16)
    empty = room.cubes(2)
    room.restart()
    taken = room.cubes(2, (25, 12, 0, -25))
    calibration = measure_reflector(empty, taken, azimuth_deg=25, restarted=True)
    assert room.error(calibration)[0] < 1
    assert np.abs(calibration.correct(room.cube()).phase_drift_deg).max() < 0.5


@pytest.mark.parametrize("seed", range(4))
def test_a_reflectors_copies_in_the_walls_are_left_out_and_widen_the_error_bar(make_room, seed):
    room = make_room(seed, symbols=8, clutter=0)
    copies = (60, 7.5 + 0.01 * seed, 0, -35), (-50, 9 - 0.007 * seed, 0, -36)
    calibration = measure_reflector(
        room.cubes(1), room.cubes(1, (0, 5, 0, -20), *copies), azimuth_deg=0
    )
    phase_deg, error_db = room.error(calibration)
    assert "Other paths" in calibration.quality.warnings[0]
    assert phase_deg / np.pi < 1.96 * calibration.azimuth_std_deg(0) < 8
    assert error_db < -12.5 - 6  # the copies together, and a quarter of that

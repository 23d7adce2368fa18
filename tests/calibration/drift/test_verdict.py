import re
from dataclasses import replace

import numpy as np
import pytest

from calibration import measure_direct, measure_mover, with_signature
from testbed import Cube, estimate


@pytest.fixture(params=[(1, 2), (2, 2), (3, 4), (4, 4)], ids=str)
def calibrated(request, make_room):
    """A room whose first reflector is the worst chair: strong, and in the leakage's range cell."""
    seed, channels = request.param
    room = make_room(seed, channels, symbols=16, leakage_snr_db=61)
    room.clutter[0] = (10, 2.5, 0, -20)
    return room, measure_mover(room.cubes(2, (0, 8, 1.2, -45)), azimuth_deg=0)


def drift_error_deg(corrected, turned_deg):
    return np.abs((np.array(corrected.phase_drift_deg) - turned_deg + 180) % 360 - 180).max()


def test_a_restart_is_corrected_and_logged(calibrated):
    room, calibration = calibrated
    assert calibration.correct(room.cube()).notes == ()
    turned_deg = room.restart()
    corrected = calibration.correct(room.cube((25, 20, 2, -40)))
    assert not corrected.stale
    assert drift_error_deg(corrected, turned_deg) < 0.1
    assert f"{round(turned_deg[1]):+d}°" in corrected.notes[0]
    found = estimate(corrected.cube, n_targets=1, remove_static=True, follow_wander=True)
    assert found.targets[0].azimuth_deg == pytest.approx(25, abs=0.2)


def test_a_slow_drift_of_one_channel_is_corrected(calibrated):
    room, calibration = calibrated
    room.response[1] *= np.exp(1j * np.radians(0.5))
    assert calibration.correct(room.cube()).phase_drift_deg[1] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("slip_m", [0.6, -25])
def test_range_zero_is_held_to_the_signatures(calibrated, slip_m):
    room, calibration = calibrated
    ranges_m = []
    for cube in (room.cube((0, 20, 2, -30), slip_m=slip) for slip in (0, slip_m)):
        options = {"n_targets": 1, "remove_static": True, "follow_wander": True}
        ranges_m.append(estimate(calibration.correct(cube).cube, **options).targets[0].range_m)
    assert ranges_m[1] == pytest.approx(ranges_m[0], abs=0.02)


@pytest.mark.parametrize(
    "chair",
    [(20, 3.1, 0, -20), (35, 2.5, 0, -20), (-50, 18, 0, -20), (0, 9, 0, -200), (10, 2, 0.3, -20)],
    ids=["pushed", "sideways", "carried", "gone", "rolling"],
)
def test_a_moved_chair_is_not_stale_and_does_not_bend_the_phases(calibrated, chair):
    room, calibration = calibrated
    room.clutter[0] = chair
    turned_deg = room.restart()
    corrected = calibration.correct(room.cube())
    assert not corrected.stale
    assert drift_error_deg(corrected, turned_deg) < 1  # the chair alone turns a channel by 6°


def test_a_new_reflector_that_outshines_the_leakage_is_not_stale(calibrated):
    room, calibration = calibrated
    corrected = calibration.correct(room.cube((15, 11, 0, 5)))
    assert not corrected.stale
    assert drift_error_deg(corrected, 0) < 1


def move_antenna(room):
    room.positions[1] += 0.003


def lengthen_cable(room):
    room.response[1] *= np.exp(-2j * np.pi * room.grid.subcarrier_offsets_hz * 1e-9)


def loosen_connector(room):
    room.response[0] *= 0.7


def move_transmitter(room):
    azimuth_deg = room.leakage[0][0]
    room.leakage = [(azimuth_deg - 30 * np.sign(azimuth_deg), 0, 0, 0)]


def swap_cables(room):
    room.positions[:2] = room.positions[1::-1].copy()


def turn_off(room):
    room.leakage = room.clutter = []


@pytest.mark.parametrize(
    "change",
    [move_antenna, lengthen_cable, loosen_connector, move_transmitter, swap_cables, turn_off],
)
def test_a_change_to_the_array_is_stale_even_behind_a_restart(calibrated, change):
    room, calibration = calibrated
    change(room)
    room.restart()
    corrected = calibration.correct(room.cube())
    assert corrected.stale
    assert "calibrate again" in corrected.notes[-1]


def test_a_frame_of_zeros_is_stale(calibrated):
    room, calibration = calibrated
    assert calibration.correct(Cube(np.zeros(room.grid.shape, complex), room.grid)).stale


def test_movers_alone_leave_no_signature_and_nothing_is_stale(make_room):
    room = make_room(5, symbols=16, leakage_snr_db=20)
    movers = (10, 20, 0.5, 0), (-20, 40, -1.3, 0)
    calibration = measure_direct(room.splitter())
    for paths in (movers, ()):
        signed = with_signature(calibration, room.cubes(2, *paths, static=False))
        assert signed.signature is None
        assert not signed.correct(room.cube(*movers, static=False)).stale


def test_movers_stronger_than_a_weak_direct_path_are_not_stale(make_room):
    room = make_room(6, symbols=32, clutter=0, leakage_snr_db=10)
    calibration = with_signature(measure_direct(room.splitter()), room.cubes(2))
    turned_deg = room.restart()
    movers = [(10 * k - 30, 12 + 9 * k, 0.45 * (k + 1) * (-1) ** k, 6) for k in range(6)]
    corrected = calibration.correct(room.cube(*movers))
    assert not corrected.stale
    assert drift_error_deg(corrected, turned_deg) < 3


class TestSignatureOfTheReferenceAlone:
    """It may be a splitter's, which says nothing of how the antennas hear the transmitter."""

    @pytest.fixture
    def bare(self, make_room):
        room = make_room(7, symbols=16)
        calibration = with_signature(measure_direct(room.splitter()), room.splitter())
        assert calibration.signature_is_reference
        return room, calibration

    def test_the_same_path_is_followed_through_a_restart(self, bare):
        room, calibration = bare
        turned_deg = room.restart()
        corrected = calibration.correct(room.cube((0, 0, 0, 0), (20, 9, 1, -30), static=False))
        assert not corrected.stale
        assert drift_error_deg(corrected, turned_deg) < 0.1

    @pytest.mark.parametrize(("clutter", "level_db"), [(12, 0), (1, 0), (0, -4)])
    def test_leakage_from_elsewhere_is_flagged_and_not_taken_for_a_jump(
        self, bare, clutter, level_db
    ):
        room, calibration = bare
        room.leakage, room.clutter = [(50, 0, 0, level_db)], room.clutter[:clutter]
        corrected = calibration.correct(room.cube())
        assert corrected.stale
        assert corrected.phase_drift_deg == (0, 0)

    def test_four_channels_tell_another_bearing_from_a_restart_at_the_same_level(self, make_room):
        room = make_room(8, channels=4, symbols=16, clutter=0)
        calibration = with_signature(measure_direct(room.splitter()), room.splitter())
        room.leakage = [(50, 0, 0, 0)]
        assert calibration.correct(room.cube()).stale
        room.restart()
        assert not calibration.correct(room.splitter(1)[0]).stale


def test_reversed_cables_are_named_by_their_channels(calibrated):
    room, calibration = calibrated
    channels = [4, 5, 6, 7][: len(room.positions)]
    swap_cables(room)
    room.restart()
    named = replace(calibration, settings={"radio.rx_channels": channels})
    assert re.search(
        r"channel 4 and .*channel 5 have changed", named.correct(room.cube()).notes[-1]
    )


def test_another_rooms_echoes_are_stale(calibrated, make_room):
    room, calibration = calibrated
    room.clutter = make_room(99).clutter
    assert calibration.correct(room.cube()).stale


def test_a_warming_radio_is_followed_and_not_stale(calibrated):
    room, calibration = calibrated
    room.response[1] *= 1.02 * np.exp(0.1j - 2j * np.pi * room.grid.subcarrier_offsets_hz * 0.15e-9)
    corrected = calibration.correct(room.cube(slip_m=0.2))
    assert not corrected.stale
    assert drift_error_deg(corrected, np.degrees(0.1) * np.eye(len(room.response))[1]) < 0.5


@pytest.mark.parametrize("channels", [2, 4])
def test_a_small_room_tells_people_from_a_moved_antenna(study, channels):
    bench = study.Bench(office := study.Office(2001), channels)
    calibration = bench.calibration()
    found = [calibration.correct(bench.cube(z)) for z in (*office.standing, *office.near[::2])]
    assert sum(each.stale for each in found) <= 1
    # Nothing has turned, so whatever is corrected is the person's pull.
    assert np.median([np.abs(each.phase_drift_deg).max() for each in found]) < 2
    bench.restart()
    assert calibration.correct(bench.cube(cables=slice(None, None, -1))).stale
    moved = calibration.correct(bench.cube(static=office.static(np.array([0, 0, 0.004, 0]))))
    assert f"antenna {channels // 2} sees the room" in moved.notes[-1]

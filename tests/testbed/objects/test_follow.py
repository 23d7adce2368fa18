"""Objects from cubes of points that move by plain geometry."""

import gc
import math

import numpy as np
import pytest

from testbed import Cube, Flag, Grid, InputError, Target, synthesize
from testbed.model.plan import object_outline
from testbed.objects import Tracker, Tracking, detect

STEP_S = 0.25


def grid_of(antennas=4, carrier_hz=5.8e9, band_hz=17.3e6, frame_s=0.064):
    return Grid.uniform(
        carrier_hz=carrier_hz,
        antennas=antennas,
        subcarriers=48,
        symbols=48,
        subcarrier_spacing_hz=band_hz / 48,
        symbol_period_s=frame_s / 48,
    )


def along(*stops):
    """A body that is at (x, y) at each (time, x, y), and moves evenly in between."""
    times_s, *places = np.transpose(stops)
    return lambda time_s: np.array([np.interp(time_s, times_s, each) for each in places])


def echo(body, time_s, tx_m=(0, 0), size=16):
    def range_m(at_s):
        return (math.hypot(*body(at_s)) + math.dist(body(at_s), tx_m) - math.hypot(*tx_m)) / 2

    place, velocity_mps = body(time_s), (range_m(time_s) - range_m(time_s + 1e-3)) / 1e-3
    amplitude = size / (place @ place) * np.exp(1j * time_s * 77 * place[0])
    return Target(math.degrees(math.atan2(*place)), range_m(time_s), velocity_mps, amplitude)


def frames(echoes, seconds, grid=None, step_s=STEP_S, gains=1):
    grid = grid or grid_of()
    for number, time_s in enumerate(np.arange(0, seconds, step_s)):
        cube = synthesize(
            grid, [Target(70, 0, 0, 99), *echoes(time_s)], noise_variance=0.1, rng=number
        )
        yield time_s, detect(Cube(cube.z * gains, grid))


def follow(bodies, seconds, flags=(), **options):
    tracker = Tracker()
    found = frames(lambda time_s: [echo(body, time_s) for body in bodies], seconds, **options)
    return [(time_s, tracker.follow(time_s, detections, flags)) for time_s, detections in found]


def identities(body, followed, within_m=0.5):
    nearest = [
        min(objects, key=lambda o: math.dist(body(time_s), (o.x_m, o.y_m)))
        for time_s, objects in followed
    ]
    pairs = zip(followed, nearest, strict=True)
    assert max(math.dist(body(t), (o.x_m, o.y_m)) for (t, _), o in pairs) < within_m
    return {each.id for each in nearest}


WALKS = {
    "crosses the beam": along((0, -3, 4), (6, 3, 4)),
    "turns round": along((0, 1, 6), (3, 0, 3), (6, 1, 6)),
    "stands for two seconds": along((0, 1, 6), (2, 1, 4), (4.2, 1, 4), (6, -1, 3.5)),
    "stands for four": along((0, 1, 6), (1, 1, 5), (5, 1, 5), (6, 1, 6)),
}


@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize("walk", WALKS)
def test_one_walker_is_one_object_in_every_frame(walk, antennas):
    followed = follow([WALKS[walk]], 6, grid=grid_of(antennas))
    assert {len(objects) for _, objects in followed} == {1}
    assert identities(WALKS[walk], followed) == {1}


def test_two_walkers_pass_each_other():
    bodies = [along((0, -0.4, 2.5), (5, -0.4, 7.5)), along((0, 0.4, 7.5), (5, 0.4, 2.5))]
    followed = follow(bodies, 5)[2:]
    assert {len(objects) for _, objects in followed} == {2}
    assert sorted(map(sorted, (identities(body, followed) for body in bodies))) == [[1], [2]]


def test_an_object_has_the_documented_signs():
    ((_, (last,)),) = follow([along((0, -3, 6), (3, -1.5, 3.6))], 3)[-1:]
    assert (last.x_m, last.y_m, last.vx_mps, last.vy_mps) == pytest.approx(
        (-1.625, 3.8, 0.5, -0.8), abs=0.1
    )
    assert (last.azimuth_deg, last.range_m) == pytest.approx((-23.2, 4.13), abs=0.3)
    assert last.velocity_mps == pytest.approx(0.93, abs=0.03)
    assert np.sqrt(last.covariance.diagonal()) == pytest.approx([last.x_std_m, last.y_std_m])
    assert len(last.echoes) == 1


@pytest.mark.parametrize("tx_m", [(0.5, 0), (-3, 1)])
def test_places_follow_the_two_legs_from_a_tx_antenna_that_stands_apart(tx_m):
    body = along((0, 1, 6), (3, 2, 3))
    found = list(frames(lambda time_s: [echo(body, time_s, tx_m)], 3))

    def error_m(tracker):
        last = [tracker.follow(*frame) for frame in found][-1][0]
        return math.dist((last.x_m, last.y_m), body(found[-1][0]))

    assert error_m(Tracker(tx_position_m=tx_m)) < 0.05
    assert error_m(Tracker()) > 0.25


@pytest.mark.parametrize("step_s", [0.05, 0.25])
def test_a_passing_car_is_one_object_and_a_pedestrian_another(step_s):
    car, walker = along((0, -21, 8), (3, 21, 8)), along((0, 3, 16), (3, 3, 12))
    corners = [lambda t, d=d: car(t) + d for d in ([-2, -0.8], [0, -0.9], [2, -0.8], [1.4, 0.5])]

    def echoes(time_s):
        return [*(echo(each, time_s, size=400) for each in corners), echo(walker, time_s, size=150)]

    grid = Grid.uniform(
        carrier_hz=28e9,
        antennas=8,
        subcarriers=64,
        symbols=96,
        subcarrier_spacing_hz=1.5e6,
        symbol_period_s=125e-6,
    )
    tracker = Tracker()
    followed = [(t, tracker.follow(t, d)) for t, d in frames(echoes, 3, grid, step_s)][3:]
    assert {len(objects) for _, objects in followed} == {2}
    assert [len(identities(*each)) for each in ((car, followed, 2.5), (walker, followed))] == [1, 1]


def test_an_outline_rules_out_what_lies_behind_a_wall():
    inside, outside = along((0, 0, 3), (4, 0, 7)), along((0, 6, 9), (4, 5, 5))
    found = list(frames(lambda time_s: [echo(inside, time_s), echo(outside, time_s)], 4))

    def count(**options):
        tracker = Tracker(**options)
        return len([tracker.follow(*frame) for frame in found][-1])

    assert (count(), count(room_outline_m=[(-3, -1), (3, -1), (3, 11), (-3, 11)])) == (2, 1)


def test_a_broken_frame_neither_moves_nor_starts_an_object():
    body, stray, tracker = along((0, 0, 6), (4, 0, 2)), along((0, 4, 9), (4, 4, 3)), Tracker()
    for time_s, found in frames(lambda t: [echo(stray if 1.9 < t < 2.3 else body, t)], 4):
        flags = [Flag.OVERFLOW] if 1.9 < time_s < 2.3 else []
        (only,) = tracker.follow(time_s, None if time_s == 3 else found, flags)
        assert (only.id, only.y_m) == (1, pytest.approx(6 - time_s, abs=0.1))


def test_one_antenna_gives_a_range_and_no_place():
    ((_, (last,)),) = follow([along((0, 3, 4), (2, 1.8, 2.4))], 2, grid=grid_of(1))[-1:]
    assert (last.range_m, last.velocity_mps) == pytest.approx((3.25, 1), abs=0.05)
    assert np.isnan([last.x_m, last.y_m, last.x_std_m, last.vx_mps, last.azimuth_deg]).all()


@pytest.mark.parametrize("seed", range(4))
def test_an_uncalibrated_array_still_gives_one_object_and_its_velocity(seed):
    gains = np.exp(2j * np.pi * np.random.default_rng(seed).random((4, 1, 1)))
    followed = follow([along((0, 0, 7), (4, 0, 3))], 4, [Flag.UNCALIBRATED], gains=gains)[3:]
    assert {len(objects) for _, objects in followed} == {1}
    assert [objects[0].velocity_mps for _, objects in followed] == pytest.approx([1] * 13, abs=0.05)


def test_memory_does_not_grow_with_the_run():
    bodies = [along((0, 0, 3), (3, 1, 6), (6, 0, 3)), along((0, -3, 6), (3, -2, 3), (6, -3, 6))]
    found = [each for _, each in frames(lambda t: [echo(body, t) for body in bodies], 6)]
    tracker, counts = Tracker(), []
    for number in range(16 * len(found)):
        assert tracker.follow(number * STEP_S, found[number % len(found)])
        if number + 1 in (8 * len(found), 16 * len(found)):  # past still people's window of 40 s
            gc.collect()
            counts.append(len(gc.get_objects()))
    assert counts[1] - counts[0] < 100


@pytest.mark.parametrize(
    "wrong", [{"room_outline_m": ((0, 0), (1, 1))}, {"stand_s": -1}, {"extent_m": math.nan}]
)
def test_bad_settings_are_refused_by_name(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Tracking(**wrong)


def test_no_track_outlasts_a_pause():
    body, tracker = along((0, 0, 7), (4, 0, 3)), Tracker()
    for time_s, found in frames(lambda t: [echo(body, t)], 4):
        (only,) = tracker.follow(time_s + 600 * (time_s > 2), found)
        assert (only.id, only.y_m) == (1 + (time_s > 2), pytest.approx(7 - time_s, abs=0.15))


@pytest.mark.parametrize("phase", [1, 2, 3, 4, 5])
def test_unknown_phases_put_an_object_on_an_arc_that_its_bars_cover(phase):
    body, gains = along((0, 1.5, 4), (2, 2.5, 6)), np.exp([0, 1j * phase])[:, None, None]
    time_s, (last, *_) = follow([body], 2, [Flag.UNCALIBRATED], grid=grid_of(2), gains=gains)[-1]
    assert last.on_arc
    assert (
        np.abs(body(time_s) - (last.x_m, last.y_m)) < 2 * np.array([last.x_std_m, last.y_std_m])
    ).all()
    assert np.hypot(*object_outline(last)) == pytest.approx(math.hypot(*body(time_s)), abs=0.15)

import gc
import math
import sys
from dataclasses import replace

import numpy as np
import pytest

from testbed import Flag, InputError, Target
from testbed.objects import Tracker

FRAME_S = 0.064
BARS = (0.3, 0.05, 0.002)


def observe(position, velocity, rng, bars=BARS):
    """A walker's Cartesian state as the estimator would report it."""
    distance = math.hypot(*position)
    exact = (math.degrees(math.atan2(*position)), distance, -np.dot(position, velocity) / distance)
    return Target(
        *(exact + rng.normal(size=3) * bars),
        azimuth_std_deg=bars[0],
        range_std_m=bars[1],
        velocity_std_mps=bars[2],
    )


def walker(start, velocity, turn_after_s=math.inf):
    def at(time_s):
        legs, into = divmod(time_s, turn_after_s)
        walked, sign = (turn_after_s - into, -1) if legs % 2 else (into, 1)
        return np.add(start, np.multiply(velocity, walked)), np.multiply(velocity, sign)

    return at


def follow(walkers, times, seed=0, seen=1.0, change=lambda target: target, **options):
    """The identities that each walker got, with the targets of each frame in random order."""
    rng, tracker = np.random.default_rng(seed), Tracker()
    identities = [set() for _ in walkers]
    for time_s in times:
        order = [i for i in rng.permutation(len(walkers)) if rng.random() < seen]
        targets = [change(observe(*walkers[i](time_s), rng, **options)) for i in order]
        given = tracker.update(time_s, targets)
        if not coincide([observe(*each(time_s), rng, bars=(0, 0, 0)) for each in walkers]):
            for i, identity in zip(order, given, strict=True):
                identities[i].add(identity)
    return identities


def coincide(exact):
    """In one place at one radial speed, nothing in that frame says which estimate is whose."""
    first, second = exact
    across_m = math.radians(first.azimuth_deg - second.azimuth_deg) * first.range_m
    apart_m = math.hypot(across_m, first.range_m - second.range_m)
    return apart_m < 0.2 and abs(first.velocity_mps - second.velocity_mps) < 0.1


def assert_one_each(identities):
    assert sorted(map(sorted, identities)) == [[i + 1] for i in range(len(identities))]


CROSSINGS = {
    "head-on": [walker((1, 5), (0, 1.2)), walker((1, 11), (0, -1.2))],
    "same range and radial speed": [walker((-2.5, 6), (1, 0.8)), walker((2.5, 6), (-1, 0.8))],
    "right angles": [walker((-3, 8), (1.2, 0)), walker((0, 11), (0, -1.2))],
    "overtaking": [walker((0, 5), (0, 1.6)), walker((0, 7), (0, 0.8))],
}


@pytest.mark.parametrize("name", CROSSINGS)
def test_walkers_keep_their_identities_through_a_crossing_and_missed_frames(name):
    for seed in range(2):
        assert_one_each(follow(CROSSINGS[name], np.arange(80) * FRAME_S, seed, seen=0.85))


@pytest.mark.parametrize("frame_s", [FRAME_S, 0.5])
def test_pacing_walkers_keep_their_identities(frame_s):
    walkers = [walker((-2, 4), (0, 1.4), 1.3), walker((5, 20), (1, -6), 1.7)]
    assert_one_each(follow(walkers, np.arange(70) * frame_s))


def test_the_second_echo_of_a_turning_walker_does_not_take_over():
    tracker = Tracker()
    for frame in range(-10, 0):
        tracker.update(frame * FRAME_S, [Target(30, 18.5 + 0.9 * frame * FRAME_S, -0.9)])
    assert set(tracker.update(0, [Target(30, 18.5, 0.06), Target(30, 18.5, 0.29)])) == {1, 2}
    for frame in range(1, 10):
        away = [Target(30, 18.5 - 0.9 * frame * FRAME_S, 0.9)]
        assert tracker.update(frame * FRAME_S, away) == (1,)


def test_frame_times_may_be_uneven():
    times = np.cumsum(np.random.default_rng(1).choice([0.0, 0.02, 0.1, 0.7], 30))
    assert_one_each(follow(CROSSINGS["head-on"], times))


def test_one_receiver_tracks_on_range_and_velocity():
    def blind(target):
        return replace(target, azimuth_deg=math.nan, azimuth_std_deg=math.nan)

    assert_one_each(follow(CROSSINGS["head-on"], np.arange(80) * FRAME_S, change=blind))


def test_a_body_that_jitters_far_beyond_its_error_bars_is_one_track():
    def overconfident(target):
        return replace(target, azimuth_std_deg=1e-3, range_std_m=1e-3, velocity_std_mps=1e-4)

    times = np.arange(80) * FRAME_S
    assert_one_each(follow(CROSSINGS["head-on"], times, change=overconfident, bars=(2, 0.2, 0.2)))


def test_each_estimate_is_gated_by_its_own_covariance():
    def identity_of(**uncertainty):
        tracker = Tracker()
        for frame in range(10):
            tracker.update(frame * FRAME_S, [Target(0, 30)])
        return tracker.update(10 * FRAME_S, [Target(8, 34, **uncertainty)])

    def correlated(sign):
        return np.array([[16, sign * 7.9, 0], [sign * 7.9, 4, 0], [0, 0, 0.01]])

    assert identity_of() == (2,)
    assert identity_of(azimuth_std_deg=4, range_std_m=2) == (1,)
    assert identity_of(covariance=correlated(+1)) == (1,)
    assert identity_of(covariance=correlated(-1)) == (2,)


def test_positive_velocity_predicts_a_shorter_range():
    tracker = Tracker()
    tracker.update(0, [Target(0, 50, 10)])
    assert tracker.update(1, [Target(0, 60, 10), Target(0, 40, 10)]) == (2, 1)


def test_a_track_outlasts_a_short_absence_but_not_a_long_one():
    def after(absent_s):
        tracker, back = Tracker(), 5 + round(absent_s / FRAME_S)
        for frame in range(back):
            tracker.update(frame * FRAME_S, [Target(0, 10)] if frame < 5 else [])
        return tracker.update(back * FRAME_S, [Target(0, 10)])

    assert (after(1.5), after(3)) == ((1,), (2,))


def test_a_broken_frame_neither_starts_nor_ends_a_track():
    tracker = Tracker()
    tracker.update(0, [Target(0, 10)])
    for frame in range(1, 8):
        found = [Target(40, 70, 3), Target(0, 10)]
        assert tracker.update(frame * FRAME_S, found, [Flag.OVERFLOW]) == (None, 1)
    assert tracker.update(0.6, [Target(0, 10), Target(9, 50)], [Flag.UNCALIBRATED]) == (1, 2)


def test_exact_ties_break_the_same_way_every_time():
    def identities():
        tracker = Tracker()
        return [tracker.update(frame, [Target(0, 10)] * (3 - frame % 2)) for frame in range(4)]

    assert len({tuple(identities()) for _ in range(10)}) == 1


def test_memory_does_not_grow_with_the_run():
    tracker, counts = Tracker(), []
    for frame in range(300):
        tracker.update(frame * FRAME_S, [Target(0, 10), Target(30, 20 + 7 * (frame % 50))])
        if frame in (149, 299):
            gc.collect()
            counts.append(len(gc.get_objects()))
    assert counts[1] - counts[0] < 100


def test_a_target_without_any_coordinate_gets_no_track():
    assert Tracker().update(0, [Target(math.nan, math.nan, math.nan), Target(0, 5)]) == (None, 1)


def test_time_may_not_run_backward():
    tracker = Tracker()
    tracker.update(1, [])
    with pytest.raises(InputError, match="went back"):
        tracker.update(0, [])


def test_it_needs_no_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "stonesoup", None)
    assert Tracker().update(0, [Target(0, 5)]) == (1,)


@pytest.mark.parametrize("frame_s", [0.05, 0.25])
@pytest.mark.parametrize("start", [(-25, 6), (-25, 15), (0, 20)])
def test_a_car_that_passes_keeps_one_identity(start, frame_s):
    rng, tracker, car = np.random.default_rng(0), Tracker(), walker(start, (14, 0))
    times = np.arange(0, 3.5, frame_s)
    assert {tracker.update(t, [observe(*car(t), rng)]) for t in times} == {(1,)}

"""People at rest, in a room of mirror images that is written here, behind a scripted tracker."""

import gc
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from testbed import Cube, Grid, InputError, Target
from testbed.geometry import Station
from testbed.objects import Detections, TrackedObject, Tracker, detect, guard_of
from testbed.objects._still.breaths import find_breaths
from testbed.objects._still.channel import Alignment, Sample
from testbed.objects._still.people import StillPeople
from testbed.objects.breathing import breathing_in_cube, breathing_in_frames

C = 299_792_458.0
HOME = Station(tx_position_m=(-0.25, 0))
MIRRORS = [(1, 1, 0, 0, 1), (-1, 1, -5, 0, 0.4), (-1, 1, 5.6, 0, -0.3), (1, -1, 0, 13, 0.3)]
LEVEL = 300  # at 3 m, a body is 30 dB above the noise of one sample


def grid_of(antennas=2, carrier_hz=5.8e9, band_hz=17e6, symbols=16, subcarriers=16):
    frame_s = 0.064 * min(1, 9e9 / carrier_hz)
    steps = (antennas, C / carrier_hz / 2), (subcarriers, band_hz / subcarriers)
    axes = (*steps, (symbols, frame_s / symbols))
    return Grid(carrier_hz, *((np.arange(n) - (n - 1) / 2) * step for n, step in axes))


def paths(grid, station, places_m):
    """Of places (time, xy), by every pair of images. Shape (antenna, subcarrier, time)."""
    mirrors = np.array(MIRRORS)
    images = places_m[:, None] * mirrors[:, :2] + mirrors[:, 2:4]
    frequencies_hz = grid.carrier_hz + grid.subcarrier_offsets_hz

    def leg(own_m):
        lengths = np.linalg.norm(images - station.to_floor(np.array(own_m)), axis=-1)
        turns = np.exp(-2j * np.pi * frequencies_hz[:, None, None] * lengths / C)
        return (turns * mirrors[:, 4] / lengths).sum(axis=-1)

    back = np.array([leg((x_m, 0)) for x_m in grid.element_positions_m])
    return LEVEL * back * leg(station.tx_position_m)


def cube_at(time_s, bodies, grid, rng, station=HOME):
    """The radio has phase noise, a new delay in each frame, and channels that drift apart."""
    z = (
        100 * paths(grid, station, station.to_floor(np.array([[0.3, 1.0]])))
        + 0 * grid.symbol_times_s
    )
    for body in bodies:
        if (places_m := body(time_s + grid.symbol_times_s)) is not None:
            z = z + paths(grid, station, places_m)
    warmth = 1 - math.exp(-time_s / 200)
    gains = np.exp(1j * rng.uniform(0, 7) + (0.05 + 0.4j) * warmth * np.arange(len(z)))
    delay_s = 3e-9 * warmth + 1e-9 * rng.normal()
    z *= np.outer(gains, np.exp(-2j * np.pi * grid.subcarrier_offsets_hz * delay_s))[..., None]
    z *= np.exp(0.03j * rng.standard_normal(z.shape[2]).cumsum() / math.sqrt(z.shape[2]))
    return Cube(z + rng.standard_normal((*z.shape, 2)) @ [1, 1j] / math.sqrt(2), grid)


def person(*stops, rate=15, depth_m=0.005, sway_m=0.0005, until_s=math.inf):
    """At (x, y) at each (time, x, y). The chest moves toward the origin."""
    stops_s, *corners = np.transpose(stops)

    def at(times_s):
        places_m = np.array([np.interp(times_s, stops_s, each) for each in corners]).T
        breath = depth_m / 2 * np.sin(2 * np.pi * rate / 60 * times_s)[:, None]
        sway = sway_m * np.sin(np.outer(times_s, [0.17, 0.23]) + rate)
        toward = places_m / np.linalg.norm(places_m, axis=1, keepdims=True)
        return places_m + breath * toward + sway if np.mean(times_s) < until_s else None

    return at


def scripted(time_s, bodies, tracks, new_id, station):
    """A motion tracker that coasts for a second, and gives a new identity after two."""
    for body in bodies:
        places_m = body(time_s + np.array([0, 0.01]))
        velocity = np.zeros(2) if places_m is None else (places_m[1] - places_m[0]) / 0.01
        seen_s, last = tracks.get(body, (-math.inf, None))
        if math.hypot(*velocity) > 0.3:
            (x_m, y_m), state = places_m[0], [*places_m[0], *velocity]
            _, range_m, velocity_mps = station.measure(state)[0]
            last = TrackedObject(
                id=last.id if time_s - seen_s <= 2 else new_id(),
                **dict(zip(("x_m", "y_m", "vx_mps", "vy_mps"), state, strict=True)),
                range_m=math.hypot(x_m, y_m),
                velocity_mps=velocity_mps,
                covariance=0.04 * np.eye(2),
                echoes=(Target(0, range_m, velocity_mps, LEVEL / range_m**2),),
            )
            tracks[body] = time_s, last
            yield last
        elif time_s - seen_s <= 1:
            y_m = last.y_m + last.vy_mps * (time_s - seen_s)
            yield replace(last, y_m=y_m, state="unseen", echoes=())


def follow(bodies, times_s, grid=None, things=(), stations=(HOME,), change=None, stand_s=5):
    grid, rng, tracks = grid or grid_of(), np.random.default_rng(0), {}
    new_id = itertools.count(1).__next__
    stage, followed = StillPeople(new_id, stand_s), {}
    for time_s, station in zip(times_s, itertools.cycle(stations)):
        cube = cube_at(time_s, [*bodies, *things], grid, rng, station)
        found = Detections(
            [], grid, 1, station=station, channel=cube.z.mean(2), guard=guard_of(cube)
        )
        objects = list(scripted(time_s, bodies, tracks, new_id, station))
        followed[time_s] = stage.follow(time_s, change(time_s, found) if change else found, objects)
    return followed


def during(followed, start_s, end_s=math.inf):
    return [objects for time_s, objects in followed.items() if start_s <= time_s < end_s]


def seconds(end_s, step_s=0.25):
    return np.arange(0, end_s, step_s)


VISIT = (0, 1, 6), (3, 1, 3), (27, 1, 3), (29, 0, 5)


@pytest.mark.parametrize(
    "grid",
    [
        grid_of(),
        grid_of(1),
        grid_of(4, 24e9, 1e8, subcarriers=32),
        grid_of(2, 77e9, 1e8, subcarriers=32),
    ],
    ids=repr,
)
def test_someone_stops_breathes_walks_on_and_is_gone(grid):
    followed = follow([person(*VISIT, until_s=29)], seconds(34), grid)
    assert {tuple(each.id for each in objects) for objects in during(followed, 0, 29)} == {(1,)}
    assert followed[3][0].state == "unseen"
    for (only,) in during(followed, 5, 27):
        assert (only.state, only.velocity_mps) == ("still", 0)
        assert math.dist((only.x_m, only.y_m), (1, 3)) < 0.3
    (rested,), (walking,) = followed[26.75], followed[28]
    assert abs(rested.breaths_per_min - 15) < min(0.5, 3 * rested.breaths_std_per_min)
    assert rested.confidence > 0.99
    times_s, trace = rested.breath_trace[:, -60:]
    assert abs(np.corrcoef(trace, np.sin(2 * np.pi * times_s / 4))[0, 1]) > 0.9
    assert (walking.state, math.isnan(walking.breaths_per_min)) == ("moving", True)
    assert not any(during(followed, 31))


def test_someone_who_sat_there_is_found_within_their_error_bars():
    (only,) = follow([person((0, -1, 3), rate=19)], seconds(20))[19.75]
    error_m = np.array([only.x_m + 1, only.y_m - 3])
    assert error_m @ np.linalg.solve(only.covariance, error_m) < 6
    assert max(only.x_std_m, only.y_std_m) < 2
    assert (only.state, only.breaths_per_min) == ("still", pytest.approx(19, abs=0.5))


def test_two_people_each_get_their_own_rate_and_one_leaves():
    left = person((0, -2, 5), (3, -1, 3), rate=12)
    right = person((0, 2, 6), (4, 1, 3), (36, 1, 3), (38, 2, 5), rate=19, until_s=38)
    followed = follow([left, right], seconds(44), grid_of(4))
    rates = {round(each.x_m): each.breaths_per_min for each in followed[35]}
    assert rates == pytest.approx({-1: 12, 1: 19}, abs=0.5)
    assert {tuple(each.id for each in objects) for objects in during(followed, 41)} == {(1,)}


def test_a_sitter_stays_listed_beside_a_walker():
    walker = person(*((15 + 3 * k, 2, (6, 3)[k % 2]) for k in range(6)), depth_m=0, sway_m=0)
    followed = follow([person((0, 0, 5), (2, -1, 3)), walker], seconds(30), grid_of(4, symbols=48))
    assert {len(objects) for objects in during(followed, 15, 30)} == {2}
    (sitter,) = (each for each in followed[29] if each.id == 1)
    assert (sitter.x_m, sitter.breaths_per_min) == pytest.approx((-1, 15), abs=0.5)


def test_three_stations_find_one_person_and_place_them_better():
    others = (((-2.2, 4), 100), ((2.5, 5), -120))
    stations = [HOME, *(replace(HOME, name=str(h), position_m=p, heading_deg=h) for p, h in others)]
    sitter = person((0, 0.5, 3))
    (alone,), (fused,) = (
        list(follow([sitter], seconds(23, 0.25 / len(each)), stations=each).values())[-1]
        for each in (stations[:1], stations)
    )
    assert np.trace(fused.covariance) < np.trace(alone.covariance) / 1.5
    assert math.dist((fused.x_m, fused.y_m), (0.5, 3)) < 1


def test_uneven_times_a_pause_lost_frames_and_a_lost_antenna_keep_the_person():
    times_s = np.cumsum(np.random.default_rng(1).uniform(0.1, 0.6, 130))
    times_s[20:] += 15
    one = grid_of(1)

    def change(time_s, found):
        if 30 < time_s < 31:
            return replace(found, grid=one, channel=found.channel[:1], guard=found.guard[:1])
        return None if 35 < time_s < 36 else found

    followed = follow([person(*VISIT[:2])], times_s, change=change)
    assert {tuple(each.id for each in objects) for objects in followed.values()} == {(1,)}
    assert followed[times_s[-1]][0].breaths_per_min == pytest.approx(15, abs=0.5)


def test_frames_too_slow_for_a_rate_keep_the_person_and_give_none():
    followed = follow([person(*VISIT[:2], rate=22)], seconds(60, 2))  # its alias is at 8
    assert {len(objects) for objects in followed.values()} == {1}
    assert np.isnan([objects[0].breaths_per_min for objects in followed.values()]).all()


def test_without_a_channel_someone_who_stopped_is_listed_for_stand_s():
    followed = follow(
        [person(*VISIT[:2])], seconds(8), change=lambda _, x: replace(x, channel=None), stand_s=3
    )
    assert [len(objects) for objects in followed.values()] == [1] * 24 + [0] * 8


def fan(times_s):
    angles = 2 * np.pi * 8.25 * times_s  # four frames a second see that as 15 a minute
    return np.c_[1 + 0.1 * np.cos(angles), 3 + 0.1 * np.sin(angles)]


def curtain(times_s):
    return np.c_[1 + 0 * times_s, 3 + 0.06 * np.sin(2 * np.pi * 0.3 * times_s)]


@pytest.mark.parametrize("thing", [fan, curtain])
def test_a_fan_or_a_curtain_is_nobody_and_keeps_nobody_who_left(thing):
    walker = person((0, 0, 6), (5, 0, 6), (8, -1, 3), until_s=8, depth_m=0, sway_m=0)
    followed = follow([walker], seconds(30), things=[thing])
    assert not any(during(followed, 0, 5) + during(followed, 13))


def test_an_empty_room_on_a_warming_radio_lists_nobody_and_memory_stays_flat():
    counts = []

    def count(time_s, found):
        if time_s in (100, 598):
            gc.collect()
            counts.append(len(gc.get_objects()))
        return found

    assert not any(follow([], seconds(600, 1), grid_of(symbols=4), change=count).values())
    assert counts[1] - counts[0] < 100


def test_the_tracker_finds_a_sitter_from_cubes_alone():
    tracker, rng = Tracker(tx_position_m=HOME.tx_position_m), np.random.default_rng(0)
    for time_s in seconds(16, 0.5):
        cube = cube_at(time_s, [person((0, -1, 4), rate=19, depth_m=0.002)], grid_of(), rng)
        objects = tracker.follow(time_s, detect(cube))
    assert [each.breaths_per_min for each in objects] == pytest.approx([19], abs=0.5)


def test_gains_and_a_delay_leave_nothing_of_a_scene():
    grid, rng = grid_of(3, subcarriers=300), np.random.default_rng(0)
    scene = paths(grid, HOME, np.array([[0.3, 1.0]]))[..., 0]
    gains, delays_s = (
        rng.standard_normal((5, 3, 1, 2)) @ [1, 1j],
        rng.uniform(-1e-6, 1e-6, (5, 1, 1)),
    )
    channels = scene * gains * np.exp(2j * np.pi * delays_s * grid.subcarrier_offsets_hz)
    alignment = Alignment(scene, grid)
    factors, fits = alignment.correction(channels)
    assert fits.all()
    assert np.abs(alignment.rows(channels * factors)).max() < 1e-6 * np.linalg.norm(scene)


@pytest.mark.parametrize("kind", ["white", "uneven", "drift", "low-pass"])
def test_the_false_alarm_rate_is_at_most_the_stated_one(kind):
    rng, alarms = np.random.default_rng(2), 0
    for _ in range(60):
        noise, sources, mixing = (
            rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((120, 16), (320, 3), (3, 16))
        )
        sources = {
            "white": 0 * sources,
            "uneven": sources,
            "drift": 3 * sources.cumsum(axis=0),
            "low-pass": 30 * lfilter(*butter(4, 0.4, fs=4), sources, axis=0),
        }[kind]
        rows = noise + sources[200:] @ mixing
        samples = [Sample(k / 4, row, 0 * row, 2, 0.064) for k, row in enumerate(rows)]
        alarms += any(each.chance < 0.05 for each in find_breaths(samples, 0.05, 0.05))
    assert alarms <= 8  # 3 are expected, and more than 8 come once in 350


def packets(bodies, seconds=40):
    """As from a Wi-Fi card: some lost, some garbled, and antennas that jump by quarter turns."""
    grid, rng = grid_of(3, symbols=1, subcarriers=30), np.random.default_rng(3)
    times_s = np.flatnonzero(rng.random(10 * seconds) > 0.05) / 10
    z = np.concatenate([cube_at(time_s, bodies, grid, rng).z for time_s in times_s], axis=2)
    z *= 1j ** rng.integers(4, size=(3, 1, len(times_s))) * rng.uniform(0.7, 1.3, len(times_s))
    z *= 1 + 0.03 * np.outer(np.linspace(-1, 1, 30) ** 2, rng.standard_normal(len(times_s)))
    z[..., ::50] = np.roll(z[..., ::50], 11, axis=1)
    return Cube(z, Grid(5.8e9, grid.element_positions_m, grid.subcarrier_offsets_hz, times_s))


def test_raw_packets_give_the_rate_and_an_empty_room_none():
    found = breathing_in_cube(packets([person((0, 1, 3), rate=13.3)]))
    assert found.breaths_per_min == pytest.approx(13.3, abs=0.3)
    assert math.isnan(breathing_in_cube(packets([])).breaths_per_min)
    assert math.isnan(breathing_in_cube(packets([person((0, 1, 3))], 8)).breaths_per_min)


def test_a_long_recording_has_a_rate_for_each_minute():
    grid, rng = grid_of(symbols=4), np.random.default_rng(0)
    bodies = [person((0, 1, 3), rate=12, until_s=60)]
    found = breathing_in_frames((t, cube_at(t, bodies, grid, rng)) for t in seconds(125, 0.5))
    rates = [each.breaths_per_min for each in (found, *found.stretches)]
    assert rates == pytest.approx([12, 12, math.nan], abs=0.3, nan_ok=True)


def test_one_subcarrier_is_refused():
    with pytest.raises(InputError, match="one subcarrier"):
        breathing_in_cube(Cube(np.ones((2, 1, 200), complex), Grid(5e9, [0, 1], [0], range(200))))


def test_what_only_stirs_and_never_breathes_is_not_kept():
    stage, grid, rng = (
        StillPeople(itertools.count(2).__next__, 5),
        grid_of(),
        np.random.default_rng(0),
    )
    stir = TrackedObject(id=1, x_m=1, y_m=3, vx_mps=0, vy_mps=0, range_m=3.2, velocity_mps=0.05)
    counts = []
    for time_s in seconds(3):
        cube = cube_at(time_s, [], grid, rng)
        found = Detections([], grid, 1, station=HOME, channel=cube.z.mean(2), guard=guard_of(cube))
        counts.append(len(stage.follow(time_s, found, [stir] * bool(time_s < 1))))
    assert counts == [1] * 4 + [0] * 8

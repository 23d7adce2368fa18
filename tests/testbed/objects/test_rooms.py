"""The model of who exists, in simulated rooms that it was not fitted on."""

import numpy as np

from radio.simulation.channel import StationChannel
from studies import people
from studies import training_scenes as scenes
from studies.training_scenes import episodes
from testbed.objects import Tracker, detect


def test_walkers_among_their_copies_are_counted_and_placed():
    cases = people.measure(range(people.FIRST_SEED, people.FIRST_SEED + 5), "room")
    alone = [case for (_, bodies, _), case in cases.items() if bodies == 1]
    assert np.mean(np.concatenate([case["count"] for case in alone])) > 0.9
    assert np.median(np.concatenate([case["errors_m"] for case in alone])) < 0.3
    assert 0.85 < np.mean(np.concatenate([case["bars"] for case in cases.values()])) < 0.99
    confidence, is_real = np.transpose([pair for case in cases.values() for pair in case["real"]])
    assert is_real[confidence > 0.9].mean() > 0.9


def test_fans_and_curtains_fade():
    seeds = range(people.FIRST_SEED, people.FIRST_SEED + 3)
    unmanned = (
        each for seed in seeds for each, _ in zip(episodes(seed, "clutter"), "abc", strict=False)
    )
    last = [objects for each in unmanned for objects, _ in list(people.followed(each))[-8:]]
    assert np.mean([bool(objects) for objects in last]) < 0.15


def test_twenty_people_are_not_passed_off_as_a_few():
    rng = np.random.default_rng(0)
    room, floor, (station,) = scenes.indoors(rng, 1)
    free, grid = floor.before(station, 1, 8, 60), scenes.random_grid(rng, 40)
    walkers = [scenes.walker(rng, floor, free, 3) for _ in range(20)]
    axes = (grid.carrier_hz, grid.element_positions_m, grid.subcarrier_offsets_hz)
    channel = StationChannel(room, station, scenes.random_antennas(rng, 1.2), *axes, legs=10)
    view = scenes.View(rng, station, grid, channel, np.arange(8) / 4, walkers)

    def is_crowded(count):
        tracker, stays = Tracker(), dict.fromkeys(range(count), (-np.inf, np.inf))
        for frame in view.frames(rng, stays, antennas=4, energy_db=133, shading=False):
            tracker.follow(frame.time_s, detect(frame.cube))
        return tracker.is_crowded

    assert (is_crowded(2), is_crowded(20)) == (False, True)

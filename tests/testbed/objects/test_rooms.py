"""The model of who exists, in simulated rooms that it was not fitted on."""

import numpy as np

from studies import people
from studies.training_scenes import episodes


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

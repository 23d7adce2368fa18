"""A researcher's own estimator."""

from functools import partial

import numpy as np
import pytest

from studies.accuracy import at_cells, paper_grid
from testbed import Estimate, InputError, Target, estimate, synthesize

GRID = paper_grid(4, 32, 16)
WEAK, STRONG = at_cells(GRID, (1, 5, 2), 1), at_cells(GRID, (-1, 12, -3), 3)
CUBE = synthesize(GRID, [WEAK, STRONG], 0.5, rng=0)


def test_its_targets_come_back_strongest_first_with_the_noise_that_they_leave():
    found = estimate(CUBE, lambda cube: (t for t in (WEAK, STRONG)))
    assert found.targets == [STRONG, WEAK]
    assert found.noise_variance == pytest.approx(0.5, rel=0.1)
    assert estimate(CUBE, lambda cube: [WEAK, STRONG], n_targets=1).targets == [STRONG]
    assert estimate(CUBE, lambda cube: []).targets == []


def test_its_own_estimate_is_kept():
    own = Estimate([Target(np.nan, 5, np.nan)], 7.0, ("mine",))
    assert estimate(CUBE, lambda cube: own) == own


def test_it_gets_its_options_and_the_settings_that_it_names():
    seen = []

    def mine(cube, n_targets=9, remove_static=False, window="none"):
        seen.append((np.array_equal(cube.z, CUBE.z), n_targets, remove_static, window))
        return []

    estimate(CUBE, mine)
    estimate(CUBE, mine, n_targets=2, remove_static=True, false_alarm=0.1, window="hann")
    assert seen == [(True, 9, False, "none"), (True, 2, True, "hann")]


def test_what_a_partial_fixes_is_not_undone_by_defaults():
    assert len(estimate(CUBE, partial(estimate, n_targets=1)).targets) == 1
    noise = synthesize(GRID, [], 1.0, rng=1)
    assert estimate(noise, partial(estimate, false_alarm=0.99)).targets


def test_the_static_scene_is_removed_for_one_that_does_not_ask():
    cube = synthesize(GRID, [WEAK, Target(0, 30, 0, 100)], 0.01, rng=0)
    (found,) = estimate(cube, lambda cube: estimate(cube).targets, remove_static=True).targets
    assert found.range_m == pytest.approx(WEAK.range_m, abs=0.5)


def test_misfit_is_hidden_from_its_answer_too():
    misfit = at_cells(GRID, (-1, 13, -3), 0.03)
    found = estimate(CUBE, lambda cube: [misfit, WEAK, STRONG], dynamic_range_db=25)
    assert found.targets == [STRONG, WEAK]


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        (lambda cube: None, {}, "gave a NoneType"),
        (lambda cube: [(1, 2, 3)], {}, "gave a tuple"),
        (lambda cube: [Target("left", 3)], {}, "numbers"),
        (lambda cube: [Target("1", "2", "3")], {}, "azimuth_deg"),
        (lambda cube: [Target(1, None, 3)], {}, "range_m is None"),
        (lambda cube: [], {"window": 1}, "window"),
        (lambda cube, size: [], {}, "size"),
    ],
)
def test_a_method_that_does_not_fit_is_told_why(method, options, words):
    with pytest.raises(InputError, match=words):
        estimate(CUBE, method, **options)


def test_it_may_spoil_its_cube_and_return_numpys_numbers():
    def careless(cube):
        cube.z[:] = 0
        return [Target(np.float32(1), np.array([2]), 3)]

    (found,) = estimate(CUBE, careless).targets
    assert repr(found) == repr(Target(1.0, 2.0, 3.0))
    assert CUBE.z.all()


def test_its_own_errors_pass_through():
    with pytest.raises(ZeroDivisionError):
        estimate(CUBE, lambda cube: 1 / 0)

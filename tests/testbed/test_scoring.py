import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed import Grid, InputError, Target
from testbed.scoring import alias_notes, ambiguity_notes, match
from testbed.target import TrueObject

C = 299_792_458.0
CELLS = np.array([2 / 8, C / (2 * 64 * 120e3), C / 25e9 / (2 * 32 * 1e-5)])


def grid(antennas=8):
    return Grid.uniform(
        carrier_hz=25e9,
        antennas=antennas,
        subcarriers=64,
        symbols=32,
        subcarrier_spacing_hz=120e3,
        symbol_period_s=1e-5,
    )


def at(*cells):
    sine, range_m, velocity_mps = CELLS * cells
    return Target(math.degrees(math.asin(sine)), range_m, velocity_mps)


def test_errors_are_estimate_minus_truth_whatever_the_order():
    truth = [Target(10, 100, 5), Target(-30, 300, -50)]
    found = [Target(-31, 302, -53), Target(60, 700, 0), Target(10.5, 99, 6)]
    matching = match(truth, found, grid())
    assert (matching.pairs, matching.missed, matching.false_alarms) == (((0, 2), (1, 0)), (), (1,))
    np.testing.assert_allclose(matching.errors, [[0.5, -1, 1], [-1, 2, -3]])


@pytest.mark.parametrize("axis", range(3))
def test_the_gate_is_one_resolution_cell(axis):
    start, step = np.array([0, 5, 0]), np.eye(3)[axis]
    assert match([at(*start)], [at(*(start + 0.99 * step))], grid()).pairs
    assert match([at(*start)], [at(*(start + 1.01 * step))], grid()).missed == (0,)


def test_an_alias_is_the_same_target():
    alias = Target(-89, 0.5 + C / 2 / 120e3, 0)
    matching = match([Target(89, 1, 0)], [alias], grid(), count_aliases=False)
    np.testing.assert_allclose(matching.errors, [[2, -0.5, 0]], atol=1e-6)


def test_an_axis_of_length_one_is_left_out():
    matching = match([Target(40, 100, 5)], [Target(math.nan, 101, 5)], grid(antennas=1))
    np.testing.assert_allclose(matching.errors, [[math.nan, 1, 0]])


def test_an_estimate_that_says_nothing_finds_nothing():
    assert not match([Target(0, 100)], [Target(math.nan, math.nan, math.nan)], grid()).pairs


places = st.lists(st.tuples(*[st.floats(0, 1.5)] * 3), max_size=4)


@given(places, places)
def test_as_many_pairs_as_a_search_of_every_pairing(truth, found):
    few, many = sorted((truth, found), key=len)

    def most(gate):
        orders = itertools.permutations(many, len(few))
        return max(sum(d <= gate for d in map(math.dist, few, order)) for order in orders)

    matching = match([at(*p) for p in truth], [at(*p) for p in found], grid())
    assert most(1 - 1e-9) <= len(matching.pairs) <= most(1 + 1e-9)
    assert len(matching.pairs) + len(matching.false_alarms) == len(found)


def test_a_gate_must_be_positive():
    with pytest.raises(InputError, match="gate"):
        match([], [], grid(), gate=0)


def test_an_alias_can_be_given_the_error_that_it_has():
    truth = [Target(89, 1, 0), Target(0, 500, 0), Target(-30, 1300, 0)]
    found = [Target(-89, 1, 0), Target(0, 501, 0), Target(-30, 1300.5 - C / 240e3, 0)]
    matching = match(truth, found, grid())
    assert matching.aliased == match(truth, found, grid()).aliased == (0, 2)
    expected = [[-178, 0, 0], [0, 1, 0], [0, 0.5 - C / 240e3, 0]]
    np.testing.assert_allclose(matching.errors, expected, atol=1e-6)


def test_the_truth_is_named_only_where_the_frame_cannot_tell_it():
    inside = [Target(90, 0, 299), Target(-90, 1200, -299)]  # the limits are 1210 m and 299.8 m/s
    assert alias_notes(grid(), inside) == alias_notes(grid(1), [Target(50, 1, 0)]) == []
    car = TrueObject(id=2, kind="car", x_m=30, y_m=40, vx_mps=-240, vy_mps=-320)
    (note,) = alias_notes(grid(), inside, [car])
    assert "car 2, 400 m/s, is past the ±299.8 m/s" in note
    assert "aliases to -200 m/s" in note


@pytest.mark.parametrize(
    ("wavelengths", "limit"),
    [
        ([0], None),
        ([0, 0.503], None),
        ([0, 0.5, 2, 3], None),
        ([0, 1], "±30°"),
        ([0, 2, 4.05], "±14.3°"),
    ],
)
def test_an_array_with_grating_lobes_is_called_ambiguous(wavelengths, limit):
    notes = ambiguity_notes(Grid(1e9, np.multiply(wavelengths, C / 1e9), [0, 1e5], [0]))
    assert [limit in note for note in notes] == [True] * (limit is not None)

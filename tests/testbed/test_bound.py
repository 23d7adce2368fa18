from dataclasses import replace

import numpy as np
import pytest

from studies.accuracy import PAPER, THREE
from testbed import Grid, InputError, Target, crb, synthesize

C = 299_792_458.0
UNEVEN = Grid(
    5.8e9, [0.05, 0.0, 0.027, 0.11], np.r_[-6:0, 1:5] * 2e6, 0.3 + np.r_[0, 1, 2.1, 3, 5, 6] * 1e-3
)
CLOSE = [Target(12, 20, 1.0, 1 + 1j), Target(18, 23, 2.5, -0.5), Target(-40, 41, -4, 0.2j)]


def table(bound):
    return np.array([bound.azimuth_std_deg, bound.range_std_m, bound.velocity_std_mps])


def written_out(grid, rows):
    """The signal model, straight from its definition."""
    x, f, t = np.ix_(grid.element_positions_m, grid.subcarrier_offsets_hz, grid.symbol_times_s)
    wavelength = C / grid.carrier_hz
    return sum(
        (re + 1j * im)
        * np.exp(
            2j * np.pi * ((x * np.sin(np.radians(a)) + 2 * v * t) / wavelength - 2 * r * f / C)
        )
        for a, r, v, re, im in rows
    )


def rows_of(targets):
    return np.array(
        [
            (t.azimuth_deg, t.range_m, t.velocity_mps, np.real(t.amplitude), np.imag(t.amplitude))
            for t in targets
        ]
    )


def test_synthesize_is_the_stated_formula():
    assert synthesize(UNEVEN, CLOSE).z == pytest.approx(written_out(UNEVEN, rows_of(CLOSE)))


def test_synthesized_noise_is_seeded_circular_and_of_the_given_variance():
    z = synthesize(PAPER, [], 4.0, rng=1).z
    assert np.array_equal(z, synthesize(PAPER, [], 4.0, rng=1).z)
    assert np.mean(np.abs(z) ** 2) == pytest.approx(4, rel=4 / np.sqrt(z.size))
    assert abs(np.mean(z**2)) < 4 * 5 / np.sqrt(z.size)


def test_one_target_matches_the_papers_closed_form():
    snr, azimuth = 0.25 / 2.0, np.radians(35)
    sizes = np.array(PAPER.shape)
    slopes = np.array(
        [np.pi * np.cos(azimuth), 4 * np.pi * 120e3 / C, 4 * np.pi * 25e9 * 8.92e-6 / C]
    )
    expected = np.sqrt(6 / (sizes.prod() * snr * (sizes**2 - 1))) / slopes * [180 / np.pi, 1, 1]
    assert table(crb(PAPER, [Target(35, 40, 3, 0.5j)], 2.0))[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize("remove_static", [False, True])
def test_close_targets_match_a_dense_numerical_fisher_matrix(remove_static):
    rows, step = rows_of(CLOSE), 1e-6
    nudges = step * np.eye(rows.size).reshape(-1, *rows.shape)
    slopes = np.array(
        [written_out(UNEVEN, rows + n) - written_out(UNEVEN, rows - n) for n in nudges]
    )
    slopes = slopes.reshape(rows.size, -1) / (2 * step)
    if remove_static:  # the static scene's real and imaginary parts are unknowns too
        scene = np.kron(np.eye(40), np.ones(6))
        slopes = np.vstack([slopes, scene, 1j * scene])
    fisher = 2 / 0.3 * (slopes.conj() @ slopes.T).real
    expected = np.sqrt(np.linalg.inv(fisher).diagonal()[: rows.size]).reshape(rows.shape)[:, :3]
    found = table(crb(UNEVEN, CLOSE, 0.3, remove_static=remove_static))
    assert found == pytest.approx(expected.T, rel=1e-5)


def test_an_axis_of_length_one_has_no_bound():
    grid = Grid(5.8e9, UNEVEN.element_positions_m, UNEVEN.subcarrier_offsets_hz, [0.0])
    assert np.isnan(table(crb(grid, CLOSE))).all(axis=1).tolist() == [False, False, True]


def test_what_the_cube_cannot_tell_has_an_infinite_bound():
    still = replace(THREE[1], velocity_mps=0)
    for targets, options in (([THREE[1]] * 2, {}), ([still], {"remove_static": True})):
        found = table(crb(PAPER, [THREE[0], *targets], **options))
        assert np.isinf(found[:, 1:]).all()
        assert np.isfinite(found[:, 0]).all()


@pytest.mark.parametrize("function", [crb, synthesize])
@pytest.mark.parametrize(
    ("targets", "variance", "words"),
    [
        (THREE, -1, "noise_variance"),
        (THREE[0], 1, "list of Target"),
        ([(1, 2, 3)], 1, r"targets\[0\] must be a Target"),
        ([Target(0, np.nan)], 1, "range_m"),
    ],
)
def test_bad_input_is_named(function, targets, variance, words):
    with pytest.raises(InputError, match=words):
        function(PAPER, targets, variance)


def test_a_cube_is_not_a_grid_and_a_seed_is_not_negative():
    with pytest.raises(InputError, match=r"cube\.grid"):
        crb(synthesize(UNEVEN, CLOSE), CLOSE)
    with pytest.raises(InputError, match="rng is -1"):
        synthesize(UNEVEN, CLOSE, 1.0, rng=-1)

import io
import math
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

from testbed import Flag, Grid, InputError, Target, plots, synthesize


@pytest.fixture
def ax():
    return Figure().subplots()


def cube_of(targets, antennas=8):
    grid = Grid.uniform(
        carrier_hz=25e9,
        antennas=antennas,
        subcarriers=64,
        symbols=32,
        subcarrier_spacing_hz=120e3,
        symbol_period_s=9e-6,
    )
    return synthesize(grid, targets, noise_variance=0.1, rng=0)


def labelled(ax, label):
    (line,) = [line for line in ax.lines if line.get_label() == label]
    return line.get_xydata()


def moment(time_s, targets, flags=(), track_ids=None):
    return SimpleNamespace(
        time_s=time_s, targets=targets, flags=flags, track_ids=track_ids, truth=()
    )


@pytest.mark.parametrize(
    ("plot", "x", "unit"),
    [(plots.plot_range_velocity, 30, "(m/s)"), (plots.plot_range_azimuth, -20, "(°)")],
)
def test_the_ring_sits_on_the_brightest_pixel(ax, plot, x, unit):
    targets = [Target(-20, 60, 30)]
    mesh = plot(ax, cube_of(targets), targets)
    row, column = np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)
    centre = mesh.get_coordinates()[row : row + 2, column : column + 2].mean(axis=(0, 1))
    assert centre.tolist() == pytest.approx([x, 60], abs=1)
    assert labelled(ax, "estimate").tolist() == [[x, 60]]
    assert ax.get_xlabel().endswith(unit)
    assert ax.get_ylabel() == "Range (m)"


def test_one_antenna_says_that_it_has_no_azimuth(ax):
    found = [Target(math.nan, 60, 30)]
    plots.plot_range_azimuth(ax, cube_of(found, antennas=1), found)
    assert "no azimuth" in ax.get_xlabel()
    ax.figure.savefig(io.BytesIO())


def test_the_ellipse_holds_95_percent_of_estimates(ax):
    covariance = np.array([[9, 1.2, 0], [1.2, 0.25, 0], [0, 0, 1]])
    plots.plot_plan(ax, [Target(30, 20, covariance=covariance)])
    azimuth, distance, _ = (
        np.random.default_rng(0).multivariate_normal([30, 20, 0], covariance, 8000).T
    )
    places = distance * [np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]
    inside = Path(ax.lines[0].get_xydata()).contains_points(places.T)
    assert inside.mean() == pytest.approx(0.95, abs=0.01)
    assert labelled(ax, "estimate")[0] == pytest.approx([10, 10 * math.sqrt(3)])


def test_a_target_without_azimuth_is_an_arc_and_not_a_point(ax):
    plots.plot_plan(ax, [Target(math.nan, 7)])
    x, y = ax.lines[0].get_xydata().T
    assert np.hypot(x, y) == pytest.approx(7)
    assert (x.min(), x.max()) == pytest.approx((-7, 7))
    assert np.isnan(labelled(ax, "estimate")).all()


def test_tracks_and_flagged_frames_differ_in_shape_as_well_as_colour(ax):
    near, far = Target(0, 5), Target(10, 9)
    frames = [
        moment(0, [near, far], track_ids=(1, 2)),
        moment(1, [far, near], track_ids=(2, 1)),
        moment(2, [Target(0, 70)], flags=(Flag.OVERFLOW,), track_ids=(1,)),
    ]
    plots.plot_over_time(ax, iter(frames))
    assert labelled(ax, "track 1").tolist() == [[0, 5], [1, 5]]
    assert labelled(ax, "estimate in a flagged frame").tolist() == [[2, 70]]
    assert len({line.get_marker() for line in ax.lines}) == len(ax.lines) == 3


def test_bad_arguments_are_named(ax):
    with pytest.raises(InputError, match="range_m"):
        plots.plot_over_time(ax, [], "distance")
    with pytest.raises(InputError, match="one row for each of 3 times"):
        plots.plot_micro_doppler(ax, [0, 1, 2], [-1, 1], np.zeros((2, 3)))

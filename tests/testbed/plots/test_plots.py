import io
import math
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

from testbed import Flag, Grid, InputError, Target, plots, synthesize
from testbed.maps import object_profiles, velocity_axis
from testbed.objects import TrackedObject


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


def test_uncalibrated_targets_are_arcs(ax):
    found, flags = [Target(20, 7, azimuth_std_deg=0.1)], (Flag.UNCALIBRATED,)
    plots.plot_plan(ax, found, flags=flags)
    plots.plot_tracks(ax, [moment(0, found, flags)])
    spans = [np.ptp(line.get_xdata()) for line in ax.lines if line.get_label() != "array"]
    assert spans == pytest.approx([14, 14])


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


@pytest.mark.parametrize("plot", [plots.plot_range_velocity, plots.plot_range_azimuth])
def test_the_colours_reach_down_to_a_weak_target(ax, plot):
    targets = [Target(-20, 60, 300, amplitude=1000), Target(30, 600, -100)]
    mesh = plot(ax, cube_of(targets), targets)
    assert mesh.norm(-60) > 0.15
    assert plot(ax, cube_of(targets), targets, dynamic_range_db=30).norm.vmin == -30


def test_a_pause_between_frames_stays_blank(ax):
    mesh = plots.plot_micro_doppler(ax, [0, 1, 2, 10, 11], [-1, 1], np.zeros((5, 2)))
    assert mesh.get_coordinates()[0, :, 0].tolist() == [-0.5, 0.5, 1.5, 2.5, 9.5, 10.5, 11.5]
    assert mesh.get_array().mask[0].tolist() == [False, False, False, True, False, False]


def walk(*objects, cube=None):
    same = {"flags": (), "true_objects": None, "cube": cube, "noise_variance": 0.1}
    return [SimpleNamespace(time_s=t, objects=each, **same) for t, each in enumerate(objects)]


def test_the_floor_plan_has_trails_walls_the_tx_and_ellipses_that_hold_95_percent(ax):
    covariance = np.array([[0.09, -0.04], [-0.04, 0.04]])
    frames = walk(*([TrackedObject(id=2, x_m=x, y_m=4, covariance=covariance)] for x in (-1, 1)))
    room = [(-3, -1), (3, -1), (3, 8), (-3, 8)]
    plots.plot_floor_plan(ax, iter(frames), room_outline_m=room, tx_position_m=(0.25, 0))
    assert labelled(ax, "object 2").tolist() == [[-1, 4], [1, 4]]
    assert labelled(ax, "walls").tolist() == [*map(list, room), [-3, -1]]
    assert labelled(ax, "TX").tolist() == [[0.25, 0]]
    places = np.random.default_rng(0).multivariate_normal([1, 4], covariance, 8000)
    held = max(patch.get_path().contains_points(places).mean() for patch in ax.patches)
    assert held == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize("other_m", [62, 600])
def test_an_objects_micro_doppler_holds_none_of_anothers(ax, other_m):
    own, other = Target(0, 60, 100), Target(0, other_m, -150, amplitude=5)
    objects = [TrackedObject(id=n, echoes=(echo,)) for n, echo in ((1, own), (2, other))]
    frames = walk(objects, objects, cube=cube_of([own, other]))
    mesh = plots.plot_object_doppler(ax, frames, 1, max_speed_mps=300)
    velocities, column = mesh.get_coordinates()[:-1, 0, 1], mesh.get_array()[:, 0]
    assert velocities[column.argmax()] == pytest.approx(100, abs=8)
    assert column[np.abs(velocities + 150) < 20].max() < -25


def test_a_still_person_is_not_given_a_walkers_micro_doppler():
    cube, sitter = cube_of([Target(0, 60, 100)]), TrackedObject(id=1, range_m=60, state="still")
    assert not object_profiles(cube, [sitter], velocity_axis(cube.grid))[1].any()


def test_no_line_crosses_frames_in_which_an_object_was_not_listed(ax):
    found = [TrackedObject(id=1, x_m=0, y_m=3)]
    plots.plot_floor_plan(ax, walk(found, [], found))
    assert np.isnan(labelled(ax, "object 1")[:, 1]).tolist() == [False, True, False]


def test_results_without_the_object_are_refused(ax):
    with pytest.raises(InputError, match="objects=True"):
        plots.plot_floor_plan(ax, walk(None))
    with pytest.raises(InputError, match="id 3"):
        plots.plot_object_doppler(ax, walk([TrackedObject(id=1)]), 3)

"""What the page holds, without a browser."""

import json
from dataclasses import replace

import numpy as np
import pytest

from experiments import Playback, with_overrides
from experiments._console.wording import FLAG_ADVICE
from experiments._output.setup import Setup
from experiments.experiment import Processing
from experiments.view._board import Board, Shown, Tally
from experiments.view._replay import Player
from radio.simulation import Room, Scene
from testbed import Cube, Flag, Grid, Target, save_cube, synthesize
from tests.experiments.view import people
from tests.experiments.view.people import EXPERIMENT, NO_AZIMUTH, NO_PLACE, OFF_M, frame


class Opened:
    def __init__(self, results, experiment=EXPERIMENT):
        from bokeh.document import Document

        from experiments.view._page import Page

        board = Board(experiment if isinstance(experiment, Setup) else Setup(experiment))
        board.shown = Shown(tuple(map(board.summarise, results)), results[-1].cube, Tally())
        self.document = Document()
        self.page = Page(self.document, board)

    @property
    def status(self):
        return json.loads(self.page._status.tags[1], parse_constant=pytest.fail)

    def model(self, name):
        return self.document.select_one({"name": name})

    def data(self, name):
        return self.model(name).data_source.data

    def brightest_mps(self, name):
        data = self.data(f"{name}-image")
        (image,), (low,), (height,) = data["image"], data["y"], data["dh"]
        return low + height * (image[:, -1].argmax() + 0.5) / len(image)


def test_each_object_has_a_trail_an_ellipse_a_row_and_a_strip_in_one_colour():
    page = Opened([frame(index) for index in range(5)])
    assert page.data("targets")["x"] == pytest.approx([OFF_M - 1, OFF_M])
    assert page.data("trails")["ys"][0] == pytest.approx([6.5, 6.25, 6, 5.75, 5.5])
    assert np.ptp(page.data("outlines")["xs"][0]) == pytest.approx(2 * 2.448 * 0.2, rel=0.01)
    assert page.data("truth")["x"] == pytest.approx([-1, 0])
    assert page.data("tx")["x"] == [0.3]
    strips = ("micro_doppler", "micro_doppler1")
    assert [page.brightest_mps(name) for name in strips] == pytest.approx([1, -1], abs=0.15)
    colours = [row["colour"] for row in page.status["rows"]]
    assert len(set(colours)) == page.status["strips"] == 2
    assert colours == page.data("targets")["colour"] == page.data("trails")["colour"]
    assert colours == [page.model(f"{name}-torso").glyph.fill_color for name in strips]


def test_of_many_objects_the_one_that_is_picked_gets_a_strip():
    page = Opened([frame(0, people=5)])
    assert page.model("micro_doppler2").yaxis[0].axis_label.startswith("Object 3")
    page.page._receipt.tags = [page.page._sent]
    page.page._take_orders("tags", None, [1, "choose", "", "", True, 5])
    page.page._refresh()
    assert page.model("micro_doppler2").yaxis[0].axis_label.startswith("Object 5")


def test_without_an_azimuth_an_object_is_an_arc_and_without_a_range_a_row():
    page = Opened([frame(index, 1, NO_AZIMUTH) for index in range(2)])
    outlines = page.data("outlines")
    assert np.hypot(outlines["xs"][0], outlines["ys"][0]) == pytest.approx(np.hypot(1, 6.25))
    page = Opened([frame(index, 1, NO_PLACE) for index in range(2)])
    assert page.data("outlines")["xs"] == []
    assert page.status["rows"][0]["cells"] == ["1", "moving", *"–––––", "1.00", "–"]
    assert page.brightest_mps("micro_doppler") == pytest.approx(1, abs=0.15)


def test_without_a_calibration_there_are_only_arcs_and_the_page_says_what_to_type():
    flagged = [replace(frame(index, 1), flags=(Flag.UNCALIBRATED,)) for index in range(3)]
    bodies = [replace(r, objects=(replace(r.objects[0], on_arc=True),)) for r in flagged]
    points = [replace(r, objects=None, targets=r.targets[:1], track_ids=(1,)) for r in flagged]
    for page in (Opened(bodies), Opened(points, replace(EXPERIMENT, estimate=Processing()))):
        (x,), (y,) = page.data("outlines")["xs"], page.data("outlines")["ys"]
        assert np.hypot(x, y) == pytest.approx(6.06, abs=0.03)
        assert np.ptp(x) == pytest.approx(2 * 6.06, abs=0.06)
        assert page.data("targets")["marker"] == [None]
        assert len(page.data("trails")["xs"]) == len(page.data("echoes")["x"]) == 0
        assert "isac calibrate" in page.status["banner"]["advice"]
        assert "arcs" in page.status["key"]


def test_a_trail_does_not_cross_frames_in_which_its_object_was_not_listed():
    page = Opened([frame(index, int(index != 2)) for index in range(5)])
    assert np.isnan(page.data("trails")["ys"][0]).tolist() == [False, False, True, False, False]


def test_every_flag_has_advice():
    assert set(FLAG_ADVICE) == set(Flag)


def test_a_prediction_looks_like_no_measurement_and_a_breath_has_its_rate_and_trace():
    results = [people.in_three_states(index) for index in range(3)]
    page = Opened(results)
    moving, still, unseen = (row["cells"] for row in page.status["rows"])
    assert [row[1:3] for row in (moving, still, unseen)] == [
        ["moving", "99%"],
        ["still", "90%"],
        ["unseen", "60%"],
    ]
    assert still[-1] == "15.0 ±\xa00.4"
    assert unseen[3:] == ["(1.3 ±\xa00.2)", "(6.0 ±\xa00.1)", "(6.1)", "–", "–", "–"]
    assert page.data("targets")["inside"][2] == "white"
    assert page.data("outlines")["dash"] == ["solid", "solid", "dotted"]
    assert len(page.data("trails")["xs"]) == 2
    assert page.status["strips"] == 1
    times_s, chest = results[-1].objects[1].breath_trace
    assert page.data("breaths")["xs"][0] == pytest.approx(times_s)
    assert np.corrcoef(page.data("breaths")["ys"][0], chest)[0, 1] == pytest.approx(1)


def test_micro_doppler_follows_a_limb_within_one_frame():
    grid = EXPERIMENT.grid
    leakage = Target(90, 0, 0, amplitude=30)
    slow, fast = (synthesize(grid, [leakage, Target(0, 200, v)], 0.1, 0).z for v in (-1, 1.5))
    z = np.concatenate([slow[..., :16], fast[..., 16:]], axis=2)
    data = Opened([replace(frame(0, 0), cube=Cube(z, grid))]).data("micro_doppler-image")
    (image,), (low,), (height,) = data["image"], data["y"], data["dh"]
    speeds = low + height * (image.argmax(axis=0) + 0.5) / len(image)
    assert speeds[[0, -1]] == pytest.approx([-1, 1.5], abs=0.3)


@pytest.mark.parametrize("count", [0, 1])
def test_the_maps_span_the_room(count):
    corners = [[-2, -0.5], [2, -0.5], [2, 4.5], [-2, 4.5]]
    room = with_overrides(EXPERIMENT, {"tracking.room_outline_m": corners})
    for experiment, least_m, most_m in ((room, 4.9, 6), (EXPERIMENT, 6.6, 11)):
        span = Opened([frame(0, count)], experiment).model("range_velocity").y_range
        assert -most_m / 5 < span.start < 0 < least_m < span.end < most_m


def test_a_site_shows_each_station_and_names_who_is_gone():
    playback, results = people.site()
    page = Opened(results, Setup.of(playback))
    stations = page.data("stations")
    assert stations["text"] == ["door", "desk", "shelf: gone"]
    assert (stations["xs"][1][0], stations["ys"][1][0]) == (3, 4.5)
    assert stations["xs"][1][1:-1].max() < 3  # it faces the way of falling x
    assert [line[0] for line in page.data("sights")["xs"]] == [0, 3]
    assert page.status["banner"]["flags"] == "⚠ shelf: gone"
    assert [row["cells"][-2:] for row in page.status["stations"]] == [["2", "1"]] * 2 + [["0", "–"]]

    alone = replace(results[-1].objects[0], on_arc=True, stations=("desk",))
    line = Opened([replace(results[-1], objects=(alone,))], Setup.of(playback)).data("outlines")
    assert np.hypot(line["xs"][0] - 3, line["ys"][0] - 4.5) == pytest.approx(3.7)


def test_time_yet_to_come_is_bare_and_only_a_lost_frame_is_grey():
    lost = replace(frame(2), cube=None, flags=(Flag.NO_SYNC,))
    page = Opened([frame(0), frame(1), lost, frame(3)])
    data = page.data("micro_doppler-image")
    assert data["x"][0] + data["dw"][0] == pytest.approx(0.75 + 0.125)
    assert page.model("micro_doppler").x_range.end > 5
    assert data["image"][0].all(axis=0).tolist() == [True] * 6 + [False] * 3 + [True] * 3


def test_a_weak_target_is_not_below_the_colour_floor():
    experiment = replace(EXPERIMENT, estimate=Processing())
    targets = [Target(-20, 200, 2, amplitude=100), Target(30, 1200, -3, amplitude=0.1)]
    cube = synthesize(experiment.grid, targets, 0.01, 0)
    result = replace(frame(0), targets=targets, cube=cube, noise_variance=0.01, objects=None)
    page = Opened([result], experiment)
    for name, x in (("range_azimuth", 30), ("range_velocity", -3)):
        data = {key: value[0] for key, value in page.data(f"{name}-image").items()}
        at = np.array([(1200 - data["y"]) / data["dh"], (x - data["x"]) / data["dw"]])
        assert data["image"][tuple((at * data["image"].shape).astype(int))] > 30


def test_the_walls_are_the_users_outline_or_else_the_simulated_rooms():
    simulated = replace(EXPERIMENT, scene=Scene(room=Room(x_m=(-2, 3), y_m=(-1, 7))))
    assert list(Opened([frame(0)], simulated).data("walls")["x"]) == [-2, 3, 3, -2]
    corners = [[-4, -1], [4, -1], [4, 9], [-4, 9]]
    given = with_overrides(simulated, {"tracking.room_outline_m": corners})
    assert np.array_equal(Setup(given).room_outline_m, corners)
    assert Setup(simulated, simulated.grid).room_outline_m == ()


def test_a_seek_in_a_long_cube_shows_the_objects_of_a_straight_replay(tmp_path):
    axes = {"subcarrier_spacing_hz": 3e6, "symbol_period_s": 2e-3}
    grid = Grid.uniform(carrier_hz=5.8e9, antennas=4, subcarriers=16, symbols=32, **axes)
    echoes = [Target(20, 6 - 0.064 * index, 1) for index in range(12)]
    z = np.concatenate([synthesize(grid, [e], 0.1, n).z for n, e in enumerate(echoes)], axis=2)
    whole = Grid.uniform(carrier_hz=5.8e9, antennas=4, subcarriers=16, symbols=12 * 32, **axes)
    save_cube(tmp_path / "walk.npz", Cube(z, whole))
    playback = Playback(tmp_path / "walk.npz", symbols=32, objects=True)
    straight = [result.objects for result in playback]
    assert len(straight[10]) == 1

    player = Player(playback, track=False)
    for wanted in (10, 7, 11):
        player.board.orders.put(("seek", wanted))
        player.work()
        while player.board.shown.playhead.catching_up:
            player.work()
        assert player.board.shown.history[-1].result.objects == straight[wanted]
    assert player.board.setup.headline.startswith("cube file · 5.8 GHz · 4 antennas · 48 MHz")

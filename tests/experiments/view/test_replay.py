import json
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.view._replay import Player
from experiments.view._status import status_of
from testbed import Flag, Target


def do(player, order, value=0, steps=1):
    player.board.orders.put((order, value))
    return [result for _ in range(steps) if (result := player.work())]


def on_show(player):
    return player.board.shown.history[-1].result


ORDERS = st.tuples(st.sampled_from(["open", "play", "pause", "step", "seek"]), st.integers(-9, 20))


def test_every_frame_is_yielded_once_and_in_order_whatever_the_page_does(script):
    @settings(max_examples=20)
    @given(st.lists(ORDERS, max_size=12))
    def check(orders):
        player = Player(script(8), track=False)
        read = [result for order in orders for result in do(player, *order)]
        while not player.has_read_all:
            read += do(player, "pause")
        assert [result.frame for result in read] == list(range(8))
        assert on_show(player).frame == player.board.shown.playhead.position

    check()


def test_a_seek_shows_its_frame_at_once_and_its_tracks_when_the_reader_arrives(script):
    player = Player(script(), track=True)
    do(player, "seek", 9)
    assert (on_show(player).frame, on_show(player).track_ids) == (9, None)
    assert player.board.shown.playhead.catching_up
    do(player, "pause", steps=10)
    assert (on_show(player).frame, on_show(player).track_ids) == (9, (1,))
    assert [each.result.frame for each in player.board.shown.history] == list(range(10))


def test_playing_stops_at_the_end_and_starts_over(script):
    player = Player(script(3), track=False)
    do(player, "open")
    while player.board.shown.playhead.playing:
        player.work()
    do(player, "open")  # a second tab leaves it where it is
    assert on_show(player).frame == 2
    do(player, "play")
    assert on_show(player).frame == 0


def test_a_flag_lingers_and_stays_counted(script):
    player = Player(script(400, flags={3: (Flag.CLIPPED,)}), track=False)
    do(player, "pause", steps=5)
    levels = []
    for frame in (2, 3, 4, 399):
        do(player, "seek", frame)
        status = status_of(player.board, player.board.shown)
        levels.append(status["banner"]["level"])
        assert "clipped 1 (last in frame 3)" in status["tally"]
    assert levels == ["clear", "alarm", "recent", "clear"]


def test_one_false_alarm_does_not_stretch_the_axes(script):
    from experiments.view._framing import Choices, Framing

    source = script(40)
    board = Player(source, track=False).board
    history = [board.summarise(result) for result in source]
    usual = Framing().following(board.setup, history, Choices())
    history[-1] = board.summarise(replace(source[39], targets=[Target(0, 2000, 20)]))
    assert usual.following(board.setup, history, Choices()) == usual
    assert 20 < usual.plan_m <= 30


@pytest.mark.parametrize("shape", [(1, 32, 16), (2, 1, 16), (2, 32, 1), (1, 1, 1)])
def test_any_axis_may_be_missing_and_any_frame_empty(script, shape):
    from bokeh.document import Document

    from experiments.view._page import Page

    source = script(3, channels=range(shape[0]), flags={0: (Flag.NO_SYNC,), 2: (Flag.NO_SYNC,)})
    waveform = replace(source.experiment.waveform, subcarriers=shape[1], symbols=shape[2])
    estimate = replace(source.experiment.estimate, remove_static=False)
    source.experiment = replace(source.experiment, waveform=waveform, estimate=estimate)
    player = Player(source, track=False)
    for frame in range(3):
        do(player, "seek", frame)
        document = Document()
        Page(document, player.board)
        images = document.select_one({"name": "range_velocity-image"}).data_source.data["image"]
        assert any(image.any() for image in images) == (frame == 1)
        json.dumps(status_of(player.board, player.board.shown), allow_nan=False)

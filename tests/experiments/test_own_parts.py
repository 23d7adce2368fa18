"""A researcher's own detector, tracker and truth, through a run, a replay and the commands."""

import json
import re
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from experiments import FrameResult, Playback, preset, replay, run, with_overrides
from experiments.export import write_csv
from experiments.report import write_report
from experiments.scores import score, with_truth
from experiments.tracks import with_objects
from testbed import Flag, InputError, Target, crb, synthesize
from testbed.objects import TrackedObject, Tracker, TrueObject, detect

LAB = with_overrides(preset("lab"), {"waveform.symbols": 32, "waveform.subcarriers": 96})


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own") / "walk"
    changes = {"scene.front_end.phase_spread_deg": 0, "scene.front_end.restart_phases": False}
    return folder, list(run(with_overrides(LAB, changes), frames=6, out=folder, tracker=Counting))


class Counting:
    def __init__(self, experiment):
        self.x_m, self.frames = experiment.array.tx_position_m[0], 0

    def follow(self, time_s, detections):
        self.frames += 1
        assert (detections.time_s, detections.station.tx_position_m[0]) == (time_s, self.x_m)
        return [
            TrackedObject(id=np.int64(self.frames), x_m=np.float32(3), y_m=4, vx_mps=0, vy_mps=-5)
        ]


def test_each_run_gets_a_new_tracker_and_a_replay_says_whose_it_was(walk):
    folder, live = walk
    playback = Playback(folder, tracker=Counting(LAB))
    for _ in range(2):
        assert [each.to_json() for each in playback] == [each.to_json() for each in live]
    (last,) = json.loads(live[-1].to_json())["objects"]
    assert (last["id"], last["range_m"], last["velocity_mps"]) == (6, 5, 4)
    assert "Counting, but this replay uses our tracker" in " ".join(Playback(folder)[0].notes)


def test_our_own_parts_plugged_in_change_nothing(walk):
    ours = [each.to_json() for each in replay(walk[0])]
    assert [
        each.to_json()
        for each in replay(
            walk[0], detector=detect, tracker=Tracker.tuned(LAB.tracking, LAB.array.tx_position_m)
        )
    ] == ours


def test_a_bare_detection_gets_its_strength_and_its_bound():
    from experiments.pipeline._own_detector import detect_with

    mover = Target(20, 30, 4, snr_db=3)
    cube = synthesize(LAB.grid, [mover, Target(0, 0, 0, 100)], 1.0, 0)
    seen = []

    def bare(given):
        seen.append(np.mean(abs(given.z) ** 2))
        return [Target(-40, 200, -2), Target(20, 30, 4)]

    found, noise = detect_with(bare, cube, false_alarm=1e-3, remove_static=True).targets
    assert seen == [pytest.approx(3, rel=0.1)]
    assert found.snr_db == pytest.approx(3, abs=0.5)
    assert found.range_std_m == pytest.approx(crb(LAB.grid, [mover]).range_std_m[0], rel=0.1)
    assert noise.snr_db < -25


def test_a_frame_that_cannot_be_used_reaches_a_tracker_empty():
    lost, seen = FrameResult(frame=0, time_s=0, flags=(Flag.NO_SYNC,), targets=[]), []
    list(
        with_objects([lost], LAB, lambda t, found, flags: seen.append((found.targets, flags)) or [])
    )
    assert seen == [([], (Flag.NO_SYNC,))]


@pytest.mark.parametrize(
    ("parts", "said"),
    [
        ({"tracker": lambda cube: []}, "must be a class with a method follow"),
        ({"tracker": lambda t, found: [(1, 2)]}, "gave a tuple"),
        ({"tracker": lambda t, found: None}, "gave a NoneType"),
        ({"tracker": lambda t, found: [TrackedObject(id=1)] * 2}, "two objects one id"),
        ({"tracker": lambda t, found: [TrackedObject(id="a")]}, "whole numbers"),
        ({"tracker": "Nearest"}, "not of the form module:function"),
        ({"detector": lambda cube: [3.0]}, "detector .* gave a float"),
        ({"detector": lambda: []}, "cannot be called with a cube"),
        ({"detector": detect, "objects": False}, "objects are off"),
    ],
)
def test_a_part_that_does_not_fit_is_named(walk, parts, said):
    with pytest.raises(InputError, match=said):
        next(replay(walk[0], **parts))


def test_a_csv_of_the_simulated_truth_gives_the_reports_own_scores(walk, isac, tmp_path):
    folder, live = walk
    write_csv(live, tmp_path / "truth.csv", table="true_objects")
    own = score(folder)
    printed = json.loads(isac("score", folder, "--truth", "truth.csv", "--json").stdout)
    assert own["place_median_m"] > 0
    for key in ("frames", "missed", "place_median_m", "gospa_m", "velocity_95_mps"):
        assert printed[key] == pytest.approx(own[key])


def test_a_gap_is_not_scored_and_the_report_says_so(walk, tmp_path, monkeypatch):
    monkeypatch.setattr("experiments.report._figures.draw_all", lambda *_: {})
    rows = [f"{n / 20},3,4.5" for n in range(40) if not 8 < n < 17]
    (tmp_path / "t.csv").write_text("\n".join(["time_s,x_m,y_m", *rows]))
    playback = Playback(walk[0], tracker=Counting, truth=tmp_path / "t.csv")
    scores = score(playback)
    assert (scores["frames"], scores["unscored_frames"], scores["place_median_m"]) == (4, 2, 0.5)
    page = write_report(playback, tmp_path / "report").read_text("utf-8")
    assert re.search(r"median 0\.50 m.*2 frames, where the truth has a gap", page, re.DOTALL)


def test_a_truth_of_another_time_is_refused_with_both_spans(walk, tmp_path):
    (tmp_path / "t.csv").write_text("time_s,x_m,y_m\n100,1,2\n101,1,2")
    with pytest.raises(InputError, match=r"from 100 s to 101 s, and the frames from 0 s to 1\.25"):
        score(walk[1], tmp_path / "t.csv")


def test_a_prediction_is_scored_as_a_claim_and_counted_apart():
    body, seen = TrueObject(id=1, x_m=0, y_m=4), TrackedObject(id=1, x_m=0.1, y_m=4)
    frames = [seen, replace(seen, x_m=0.5, state="unseen"), replace(seen, x_m=0.7, state="unseen")]
    scores = score(
        FrameResult(frame=0, time_s=0, flags=(), targets=[], objects=(each,), true_objects=(body,))
        for each in frames
    )
    names = ("place_median_m", "seen_place_median_m", "unseen_share", "missed")
    assert [scores[name] for name in names] == pytest.approx([0.5, 0.1, 2 / 3, 0])


def test_a_real_runs_table_carries_utc_labels_and_breathing_back_as_a_truth(tmp_path):
    body = TrueObject(id=1, x_m=0, y_m=4, breaths_per_min=14, label="sitting")
    found = TrackedObject(id=1, x_m=0, y_m=4, breaths_per_min=15, breaths_std_per_min=0.2)
    utc = datetime(2025, 3, 1, 9, 30, 0, 250000, UTC)
    result = FrameResult(frame=0, time_s=0, flags=(), targets=[], objects=(found,), utc=utc)
    write_csv([replace(result, true_objects=(body,))], tmp_path / "t.csv", table="true_objects")
    (later,) = with_truth([replace(result, time_s=50)], tmp_path / "t.csv")
    assert later.true_objects == (body,)
    scores = score([later])
    assert (scores["breaths_median_per_min"], scores["breaths_bars_hold"]) == (1, 0)

"""Runs of format version 2, which every later release must open. Never write them again."""

import json
from pathlib import Path

import pytest

from experiments import replay

RUNS = Path(__file__).parents[1] / "fixtures" / "run-2"


def test_kept_cubes_replay_to_their_scene():
    for result in replay(RUNS / "cubes"):
        assert result.flags == ()
        for found, true in zip(result.targets, result.truth, strict=True):
            assert found.azimuth_deg == pytest.approx(
                true.azimuth_deg, abs=4 * found.azimuth_std_deg
            )
            assert found.range_m == pytest.approx(true.range_m, abs=4 * found.range_std_m)


def test_kept_results_give_their_targets_and_detections_back():
    stored = (RUNS / "results" / "results.jsonl").read_text().splitlines()
    for result, line in zip(replay(RUNS / "results"), map(json.loads, stored), strict=True):
        assert [t.range_m for t in result.targets] == [t["range_m"] for t in line["targets"]]
        assert result.detections.channel.shape == (3, 48)

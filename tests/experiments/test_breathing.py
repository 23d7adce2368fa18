"""`isac breathing`, on the simulated radio and on public Wi-Fi recordings."""

import json
import math

import numpy as np
import pytest

import experiments
from testbed import InputError

SITTER = """
version = 1
radio = { driver = "sim", sample_rate_hz = 15.36e6, rx_channels = [0, 1] }
array = { tx_position_m = [0.25, 0] }
waveform = { subcarrier_spacing_hz = 120e3, subcarriers = 96, symbols = 16, average = 4 }
[scene]
frame_interval_s = 0.5
people = [{ path_m = [[-1, 2.5]], sits = true, breaths_per_min = 20 }]
room = { x_m = [-2, 2], y_m = [-0.5, 5] }
"""


def test_a_run_gives_the_simulated_rate_and_says_what_it_lacks(isac, tmp_path):
    (tmp_path / "sitter.toml").write_text(SITTER)
    sitter = experiments.load_experiment(tmp_path / "sitter.toml")
    list(experiments.run(sitter, frames=44, out=tmp_path / "run", keep="cubes"))
    line = json.loads(isac("breathing", "run", "--json").stdout.splitlines()[-1])
    assert abs(line["breaths_per_min"] - 20) < min(1, 3 * line["breaths_std_per_min"])
    list(experiments.run(sitter, frames=1, out=tmp_path / "bare", keep="results"))
    with pytest.raises(InputError, match="--keep cubes"):
        experiments.breathing(tmp_path / "bare")


def test_a_background_leaves_the_room_in_the_channel(tmp_path):
    from calibration import Background

    (tmp_path / "sitter.toml").write_text(SITTER)
    sitter = experiments.load_experiment(tmp_path / "sitter.toml")
    (plain,) = experiments.run(sitter, frames=1, objects=True)
    room = Background.measure([plain.cube])
    (changed,) = experiments.run(sitter, frames=1, objects=True, background=room)
    assert np.array_equal(changed.detections.channel, plain.detections.channel)


@pytest.mark.parametrize(
    ("name", "rate"), [("still", 14.56), ("still_slow", 7.75), ("empty", math.nan)]
)
def test_a_real_person_agrees_with_the_gyroscope(shared_data, name, rate):
    found = experiments.breathing(shared_data / "breathing-person" / f"{name}.npz")
    assert found.breaths_per_min == pytest.approx(rate, abs=0.5, nan_ok=True)


def test_a_manikin_at_the_edge_of_detection_never_gives_a_wrong_rate(shared_data):
    errors = [
        experiments.breathing(path).breaths_per_min - np.load(path)["truth_rate_per_min"]
        for path in (shared_data / "breathing-manikin").glob("*.npz")
    ]
    assert np.isfinite(errors).sum() >= 5
    assert np.nanmax(np.abs(errors)) < 0.5

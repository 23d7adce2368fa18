import pytest

from experiments.experiment_file import load_experiment

SMALL = """
[radio]
carrier_hz = 25e9
sample_rate_hz = 15.36e6
rx_channels = [0, 1, 2, 3]

[waveform]
subcarrier_spacing_hz = 120e3
subcarriers = 32
symbols = 14

[[scene.targets]]
azimuth_deg = 20
range_m = 45
velocity_mps = -10
"""

OWN_METHOD = """
import os, pathlib, time
from testbed import estimate

def again(cube):
    if "STALL" in os.environ:  # sticks in its tenth call, so that a test can end it just there
        with open(os.environ["STALL"], "a") as calls:
            calls.write(".")
        if pathlib.Path(os.environ["STALL"]).stat().st_size >= 10:
            time.sleep(300)
    return estimate(cube, n_targets=1).targets

def broken(cube):
    return 1 / 0
"""


@pytest.fixture
def small_file(tmp_path):
    """A 4 x 32 x 14 experiment with one target, beside a user's module."""
    (tmp_path / "own_method.py").write_text(OWN_METHOD)
    path = tmp_path / "small.toml"
    path.write_text(SMALL)
    return path


@pytest.fixture
def small(small_file):
    return load_experiment(small_file)

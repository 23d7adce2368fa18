import pytest

from experiments import calibrate, load_experiment, run

EXPERIMENT = """
note = '=HYPERLINK("x") <script>alert(1)</script> $\\frac{a$ & café;@b'
[radio]
rx_channels = [0, 1, 2]
sample_rate_hz = 7.68e6
[waveform]
subcarriers = 96
symbols = 32
[scene]
frame_interval_s = 0.1
[scene.front_end]
phase_spread_deg = 180
[[scene.targets]]
azimuth_deg = 30
range_m = 60
velocity_mps = 2
snr_db = 0
"""


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """A calibrated run of 24 frames with an awkward name, and its results. Frame 5 was lost."""
    home = tmp_path_factory.mktemp("recorded")
    (home / "lab.toml").write_text(EXPERIMENT, "utf-8")
    experiment, folder = load_experiment(home / "lab.toml"), home / "=1+1 &amp; $x_$"
    calibration = calibrate(experiment, reference="direct")
    results = list(run(experiment, frames=24, out=folder, calibration=calibration))
    (folder / "frame-000005.sigmf-data").write_bytes(b"")
    return folder, results

"""A person within a metre of the antennas rivals the direct path, and is no fault of the radio."""

import numpy as np
import pytest

from experiments import Experiment, Pipeline, Session, with_overrides
from testbed import Capture, Flag
from tests.experiments.faults.bench import LEVEL, Bench


def walk_up(seed):
    rng = np.random.default_rng(seed)
    near = np.array([rng.uniform(-0.3, 0.3), rng.uniform(0.4, 0.7)])
    bearing = rng.uniform(-1, 1)
    start = near + 0.25 * np.array([np.sin(bearing), np.cos(bearing)])
    scene = {
        "seed": seed,
        "frame_interval_s": 0.12,
        "room": {"x_m": [-2, 2], "y_m": [-0.3, 4.7], "bounces": 1},
        "front_end": {"wander_deg": 1, "noise_dbfs": -65, "unknown_start": True},
        "people": [{"path_m": [start.tolist(), near.tolist()], "speed_mps": 0.7}],
    }
    radio = {"sample_rate_hz": 7.68e6, "rx_channels": [0, 1], "rx_gain_db": 30}
    waveform = {"subcarriers": 96, "symbols": 64, "average": 56}
    changes = {"radio": radio, "waveform": waveform, "scene": scene, "estimate.objects": True}
    return with_overrides(Experiment(), changes | {"array.tx_position_m": [0.4, 0]})


@pytest.mark.parametrize("seed", [100, 101, 102])
def test_someone_who_walks_up_and_turns_gives_no_flag_and_no_offset(seed):
    experiment = walk_up(seed)
    pipeline = Pipeline(experiment)
    with Session(experiment) as session:
        for _ in range(6):
            result = pipeline.process(session.capture())
            assert (result.flags, result.notes) == ((Flag.UNCALIBRATED,), ())
            assert abs(result.reception.frequency_offset_hz) < 5
            assert result.reception.clock_offset_ppm == 0


@pytest.mark.parametrize("doppler_hz", [0, 8])
def test_a_body_that_cancels_the_direct_path_on_one_antenna_is_no_deaf_channel(doppler_hz):
    bench = Bench(mover=None, channels=2, snr_db=45)
    frame, rng = bench.experiment.frame, np.random.default_rng(0)
    sent = np.fft.fft(LEVEL * frame.samples / frame.samples.std())
    later = np.exp(-2j * np.pi * np.fft.fftfreq(frame.length, 1 / bench.rate_hz) * 4e-9)
    direct, body = (np.resize(np.fft.ifft(sent * d), frame.capture_length) for d in (1, later))
    times_s = (np.arange(direct.size) - direct.size / 2) / bench.rate_hz
    x = direct + np.array([[-0.99], [0.5j]]) * body * np.exp(2j * np.pi * doppler_hz * times_s)
    capture = Capture((x + bench.noise(rng, x.shape)).astype(np.complex64), bench.rate_hz)
    assert Pipeline(bench.experiment).receive(capture).flags == ()

from dataclasses import replace

import pytest

from experiments import run
from experiments.emulation import Emulator
from experiments.experiment import Experiment, Processing
from radio import Echo, RadioSettings, Scene
from testbed import Waveform


def test_a_simulated_experiment_gets_a_board_and_a_direct_path(iio_libraries):
    scene = Scene(targets=(Echo(range_m=40, velocity_mps=60, snr_db=0),))
    experiment = Experiment(
        radio=RadioSettings(rx_channels=(0, 1)),
        waveform=Waveform(symbols=64),
        estimate=Processing(remove_static=True),
        scene=scene,
    )
    with Emulator(experiment) as board:
        assert board.experiment.radio.driver == "ad9361"
        for range_m in (40, 90):
            board.stage(replace(scene, targets=(replace(scene.targets[0], range_m=range_m),)))
            (result,) = run(board.experiment, frames=1)
            found = result.targets[0]
            assert found.range_m == pytest.approx(range_m, abs=5 * found.range_std_m)

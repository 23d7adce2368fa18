"""From the simulated radio's physics to targets."""

from dataclasses import replace

import numpy as np
import pytest

import experiments
from radio import Scene
from testbed import Flag, InputError, crb
from testbed.scoring import match

IDEAL = {
    f"scene.front_end.{key}": 0
    for key in ("gain_spread_db", "phase_spread_deg", "delay_spread_s", "ripple_db")
}
RUNNER = [{"azimuth_deg": 25, "range_m": 30, "velocity_mps": 14, "snr_db": 0}]
SHORT_ROOM = {
    "waveform.symbols": 32,
    "waveform.average": 7,
    "scene.targets": RUNNER,
    "scene.front_end.drop_probability": 0,
}


def changed(name, changes):
    return experiments.with_overrides(experiments.preset(name), changes)


def errors_of(result):
    matching = match(result.truth, result.targets, result.cube.grid)
    assert (matching.missed, matching.false_alarms) == ((), ())
    return matching.errors


@pytest.mark.slow
def test_through_an_ideal_front_end_the_estimate_is_within_1_db_of_the_bound():
    experiment = changed("paper", {**IDEAL, "estimate.targets": 3})
    results = experiments.run(experiment, frames=130, workers=1)
    errors, truths = zip(*((errors_of(result), result.truth) for result in results), strict=True)
    bound = crb(experiment.grid, truths[len(truths) // 2], noise_variance=1.0)
    stds = np.column_stack([bound.azimuth_std_deg, bound.range_std_m, bound.velocity_std_mps])
    excess_db = 10 * np.log10(np.mean((np.array(errors) / stds) ** 2, axis=(0, 1)))
    assert np.abs(excess_db).max() < 1  # 390 errors an axis measure it to 0.3 dB


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"radio.sample_rate_hz": 23.04e6, "scene.front_end.latency_s": 31e-6},
        {"scene.front_end.unknown_start": False},
        {"waveform.modulation": "64qam", "waveform.dc": "keep"},
        {
            "radio.carrier_hz": 24.1e9,
            "radio.tune_hz": 3e9,
            "radio.inverted_spectrum": True,
            "scene.front_end.frequency_offset_hz": -83e3,
        },
    ],
    ids=["plain", "rate and latency", "time base", "qam", "converter"],
)
def test_a_mover_is_found_through_every_fault(changes):
    experiment = changed("room", {**SHORT_ROOM, **changes})
    calibration = experiments.calibrate(experiment, reference="direct")
    (result,) = experiments.run(experiment, frames=1, calibration=calibration)
    assert result.flags == ()
    assert (np.abs(errors_of(result)) < (0.7, 0.5, 0.1)).all()


def test_a_calibrated_latency_serves_where_there_is_no_direct_path():
    experiment = changed("paper", {"scene.front_end.latency_s": 2.345e-6})
    calibration = experiments.calibrate(experiment, reference="direct")
    (result,) = experiments.run(experiment, frames=1, calibration=calibration)
    assert np.abs(errors_of(result)).max() < 0.1


def test_an_uncalibrated_run_works_and_is_flagged():
    (result,) = experiments.run(changed("paper", IDEAL), frames=1)
    assert result.flags == (Flag.UNCALIBRATED,)
    assert np.abs(errors_of(result)).max() < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_without_a_calibration_a_targets_error_bar_covers_the_unknown_phases(seed):
    changes = {"radio.rx_channels": [0, 1], "scene.seed": seed, "scene.targets": RUNNER}
    changes |= {"scene.front_end": {"phase_spread_deg": 180}, "scene.clutter": 0}
    (result,) = experiments.run(changed("room", SHORT_ROOM | changes), frames=1)
    (found,) = result.targets
    assert abs(found.azimuth_deg - 25) < 2 * found.azimuth_std_deg
    assert found.covariance[0, 0] == pytest.approx(found.azimuth_std_deg**2)
    assert found.range_std_m < 0.5


def test_another_experiment_file_may_change_a_replay_but_not_what_was_sent(tmp_path):
    experiment = changed("paper", IDEAL)
    list(experiments.run(experiment, frames=1, out=tmp_path))
    averaged = changed("paper", {"waveform.symbols": 40, "waveform.average": 2})
    (result,) = experiments.replay(tmp_path, experiment=averaged)
    assert result.cube.z.shape == (16, 128, 40)
    assert np.abs(errors_of(result)).max() < 0.05
    with pytest.raises(InputError, match=r"waveform\.c_init is 7, but the run has 1"):
        experiments.replay(tmp_path, experiment=changed("paper", {"waveform.c_init": 7}))


@pytest.mark.parametrize(("average", "unknown_start"), [(1, False), (1, True), (3, True)])
def test_a_strong_fast_target_leaves_no_interference(average, unknown_start):
    fast = {"azimuth_deg": 10, "range_m": 30, "velocity_mps": 45, "snr_db": 25}
    scene = {"scene.targets": [fast], "scene.front_end.unknown_start": unknown_start}
    if unknown_start:
        scene |= {"scene.leakage_snr_db": 15, "estimate.remove_static": True}
    noise_variances = []
    for snr_db in (25, -10):
        changes = {"waveform.average": average, "scene.targets.0.snr_db": snr_db}
        experiment = experiments.with_overrides(changed("paper", IDEAL | scene), changes)
        (result,) = experiments.run(experiment, frames=1)
        assert len(result.targets) == 1
        noise_variances.append(result.noise_variance)
    # Left in, the interference would be four times the noise.
    assert noise_variances[0] < 1.5 * noise_variances[1]


def test_a_usrp_calibrated_without_a_direct_path_measures_a_still_target():
    still = [{"azimuth_deg": 25, "range_m": 30, "velocity_mps": 0, "snr_db": 0}]
    simulated = changed("paper", {"scene.front_end.latency_s": 2.345e-6, "scene.targets": still})
    calibration = experiments.calibrate(simulated, reference="direct")
    with experiments.Session(simulated) as session:
        capture = session.capture()
    usrp = replace(simulated, radio=replace(simulated.radio, driver="usrp"))
    result = experiments.Pipeline(usrp, calibration=calibration).process(capture)
    assert result.flags == ()
    assert np.abs(errors_of(result)).max() < 0.1


STILL = {"azimuth_deg": 25, "range_m": 30, "velocity_mps": 0}


@pytest.mark.parametrize(
    "scene",
    [
        {},
        {"scene.targets": [STILL]},
        {"scene.targets": [STILL | {"snr_db": 30}]},
        {"scene.leakage_snr_db": 30, "scene.front_end.latency_s": 0.2e-6},
    ],
    ids=["movers", "still", "strong and still", "leakage"],
)
def test_processing_never_reads_the_simulated_scene(scene):
    simulated = changed("paper", IDEAL | scene | {"radio.rx_channels": [0, 1]})
    with experiments.Session(simulated) as session:
        capture = session.capture()
    real = replace(simulated, radio=replace(simulated.radio, driver="usrp"), scene=Scene())
    rehearsed, measured = (
        experiments.Pipeline(experiment).process(heard).to_json(details=True)
        for experiment, heard in ((simulated, capture), (real, replace(capture, truth=None)))
    )
    assert rehearsed == measured


@pytest.mark.parametrize("target", [STILL, STILL | {"velocity_mps": 45, "snr_db": 30}])
def test_with_a_time_base_a_lone_target_is_not_taken_for_the_direct_path(target):
    (result,) = experiments.run(changed("paper", IDEAL | {"scene.targets": [target]}), frames=1)
    assert np.abs(errors_of(result)).max() < 0.1
    assert "latency is not calibrated" in " ".join(result.notes)


def test_a_calibration_on_the_time_base_keeps_to_it_though_a_strong_wall_stands_there():
    wall = STILL | {"snr_db": 30}
    scene = {"scene.targets": [wall], "scene.clutter": 2, "scene.clutter_range_m": [40, 60]}
    experiment = changed("paper", scene | {"scene.front_end.latency_s": 2.345e-6})
    told = experiments.with_overrides(experiment, {"estimate.range_zero": "time-base"})
    calibration = experiments.calibrate(told, reference="direct")
    (result,) = experiments.run(experiment, frames=1, calibration=calibration)
    assert result.targets[0].range_m == pytest.approx(30, abs=0.1)

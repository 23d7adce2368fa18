"""Sweeps through the simulated radio and the receiver."""

import math
from dataclasses import replace

import numpy as np
import pytest

from experiments.calibrating import calibrate
from experiments.experiment_file import with_overrides
from experiments.pipeline import Pipeline
from experiments.sweeps import sweep
from experiments.sweeps._sources import ThroughRadio
from experiments.sweeps._trial import _estimate
from experiments.sweeps.points import Method
from testbed import Receiver

CROOKED = {"scene.front_end.phase_spread_deg": 40}
RESTARTS = {"scene.front_end.restart_phases": True}


def test_a_faultless_radio_is_on_the_bound_of_the_synthetic_cubes(small):
    trials = 60
    averaged = with_overrides(small, {"waveform.average": 2})
    vary = {"source": ["synthetic", "radio"]}
    model, radio = sweep(averaged, vary=vary, trials=trials, workers=1).outcomes
    assert (radio.detection_rate.value, radio.flags) == (1, {"uncalibrated": trials})
    for axis in range(3):
        bound = model.bound(axis)
        assert radio.bound(axis) == pytest.approx(bound)
        assert radio.rmse(axis).value == pytest.approx(bound, rel=3.5 / math.sqrt(2 * trials))


def test_calibration_takes_the_bias_out_whether_measured_or_from_a_file(small, tmp_path):
    crooked = with_overrides(small, CROOKED)
    calibrate(crooked, reference="direct").save(tmp_path / "cal.json")
    vary = {"calibration": ["none", "direct", str(tmp_path / "cal.json")]}
    without, measured, loaded = sweep(crooked, vary=vary, trials=12, workers=1).outcomes
    assert abs(without.bias(0).value) > 5 * without.bound(0)
    assert measured.rmse(0).value < 2 * measured.bound(0)
    assert not measured.flags
    assert loaded.errors.tolist() == measured.errors.tolist()


def test_a_calibration_that_cannot_outlast_a_restart_is_flagged(small):
    restarts = with_overrides(small, RESTARTS)
    (outcome,) = sweep(restarts, calibration="direct", trials=1, workers=1).outcomes
    assert outcome.flags == {"calibration-warning": 1}


def test_trials_are_no_restarts(small):
    source = ThroughRadio(with_overrides(small, RESTARTS | {"scene.targets.0.snr_db": 30}))
    first, second = (source.draw(np.random.default_rng(n)).cube.z for n in range(2))
    assert np.mean(abs(first - second) ** 2) / np.mean(abs(first) ** 2) == pytest.approx(2e-3, 0.1)


def test_one_radio_errs_the_same_way_in_each_trial_and_redrawn_radios_do_not(small):
    crooked = with_overrides(small, CROOKED)
    vary = {"redraw": [False, True]}
    one, many = sweep(crooked, source="radio", vary=vary, trials=12, workers=1).outcomes
    assert np.nanstd(one.errors[..., 0]) < 2 * one.bound(0) < np.nanstd(many.errors[..., 0]) / 3


def test_a_trial_finds_exactly_what_a_live_run_would(small):
    room = {"scene.leakage_snr_db": 35, "scene.clutter": 3, "scene.front_end.wander_deg": 3}
    experiment = with_overrides(small, RESTARTS | room | {"scene.targets.0.velocity_mps": 90})
    source = ThroughRadio(experiment, "direct")
    draw = source.draw(np.random.default_rng(1))
    _, capture = source.capture(np.random.default_rng(1))
    pipeline = Pipeline(experiment, calibration=calibrate(experiment, reference="direct"))
    live = pipeline.process(capture)
    # A run goes on to widen the error bars by the uncertainty of range zero and the calibration.
    swept = _estimate(Method("ml"), draw.cube, draw.options)
    bars = {"range_std_m": 0, "azimuth_std_deg": 0}
    swept, lived = ([replace(t, **bars) for t in found] for found in (swept, live.targets))
    assert swept == lived != []
    assert tuple(draw.flags) == live.flags


def test_frames_without_sync_count_as_missed_and_say_why(small):
    lost = with_overrides(
        small, {"scene.front_end.unknown_start": True, "scene.targets.0.snr_db": -60}
    )
    with pytest.warns(UserWarning, match="No cube"):
        (row,) = sweep(lost, source="radio", trials=2, workers=1).rows()
    assert (row["refused"], row["detection_rate"]) == (2, 0)
    assert "no-sync (2)" in row["flags"]


def test_a_real_radios_file_is_simulated_and_never_opened(small, monkeypatch):
    monkeypatch.setattr("radio.drivers.open_hardware", lambda _: pytest.fail("opened a radio"))
    real = with_overrides(small, {"radio.driver": "fmcomms5"})
    (row,) = sweep(real, source="radio", trials=1, workers=1).rows()
    assert row["detection_rate"] == 1


def test_each_capture_is_received_once(small, monkeypatch):
    calls, receive = [], Receiver.receive
    monkeypatch.setattr(Receiver, "receive", lambda *given: calls.append(1) or receive(*given))
    sweep(small, source="radio", trials=3, workers=1)
    assert len(calls) == 3

import math
from dataclasses import replace

import numpy as np
import pytest

from experiments._output.setup import Setup
from experiments.experiment import Experiment
from experiments.report import Accuracy
from experiments.report._digest import MAX_DRAWN_FRAMES, MAX_LISTED, Digest
from experiments.result import FrameResult
from radio import RadioSettings
from testbed import Flag, Target, Waveform

EXPERIMENT = Experiment(
    radio=RadioSettings(rx_channels=(0, 1, 2, 3)),
    waveform=Waveform(subcarriers=64, symbols=16, average=28, dc="keep"),
)
TRUE = Target(0, 50, 2, snr_db=-10)


def frame(found, truth=(TRUE,), flags=(), index=0):
    return FrameResult(frame=index, time_s=index / 10, flags=flags, targets=found, truth=truth)


def scored(frames, experiment=EXPERIMENT):
    accuracy = Accuracy(experiment)
    for each in frames:
        accuracy.add(each)
    return accuracy, {(score.target, score.quantity): score for score in accuracy.scores()}


def test_bias_and_rmse_leave_out_misses_strays_and_flagged_frames():
    errors = np.array([0.1, 0.3, -0.1, 0.5])
    frames = [frame([Target(0, 50 + error, 2, range_std_m=0.25)]) for error in errors]
    frames += [frame([Target(0, 900, 2)]), frame([Target(0, 60, 2)], flags=(Flag.CLIPPED,))]
    accuracy, scores = scored(frames)
    score = scores[0, "range_m"]
    assert (score.found, score.frames, accuracy.unmatched) == (4, 5, 1)
    assert (score.bias, score.bias_std, score.rmse, score.stated_std) == pytest.approx(
        (0.2, errors.std(ddof=1) / 2, 0.3, 0.25)
    )


def textbook_range_bound_m(snr):
    """One tone's frequency in white noise (Rife and Boorstyn), over 4 x 16 looks at 64 samples."""
    radians = math.sqrt(6 / (snr * 4 * 16 * 64 * (64**2 - 1)))
    return radians * 299_792_458 / (4 * math.pi * 60e3)


def test_a_simulated_bound_uses_the_scenes_snr_with_the_gain_of_averaging():
    _, scores = scored([frame([replace(TRUE, snr_db=40)])])
    assert scores[0, "range_m"].bound == pytest.approx(textbook_range_bound_m(0.1 * 28))


def test_a_surveyed_bound_uses_the_measured_snr():
    truth = (Target(0, 50, 2), Target(40, 400, -9))
    _, scores = scored([frame([replace(TRUE, snr_db=20)], truth)])
    assert scores[0, "range_m"].bound == pytest.approx(textbook_range_bound_m(100))
    missed = scores[1, "range_m"]
    assert missed.found == 0
    assert np.isnan([missed.bias, missed.rmse, missed.bound]).all()


def test_an_uncalibrated_run_shows_its_wrong_azimuth_as_bias():
    _, scores = scored([frame([Target(-55, 50, 2)], flags=(Flag.UNCALIBRATED,))])
    assert (scores[0, "azimuth_deg"].bias, scores[0, "range_m"].bias) == (-55, 0)


def test_one_receiver_has_no_azimuth_to_score():
    one = replace(EXPERIMENT, radio=RadioSettings(rx_channels=(0,)))
    _, scores = scored([frame([Target(math.nan, 50, 2)])], one)
    assert list(scores) == [(0, "range_m"), (0, "velocity_mps")]


def test_a_long_run_is_thinned_but_every_flag_is_counted():
    length = 20 * MAX_DRAWN_FRAMES
    digest = Digest(Setup(EXPERIMENT), length, None)
    for index in range(length):
        digest.add(frame([TRUE], None, (Flag.CLIPPED,) * (index % 100 == 7), index))
    assert len(digest.drawn) == MAX_DRAWN_FRAMES + 200
    assert len(digest.doppler_db) == MAX_DRAWN_FRAMES
    assert (len(digest.stretches), digest.unlisted) == (MAX_LISTED, 200 - MAX_LISTED)
    assert (digest.flags, digest.estimates) == ({Flag.CLIPPED: 200}, length)


def test_an_alias_has_its_whole_error_and_is_named():
    span_mps = 299_792_458 / 5.8e9 / 2 / 0.5e-3
    fast = replace(TRUE, velocity_mps=40)
    accuracy, scores = scored([frame([replace(fast, velocity_mps=40 - span_mps)], (fast,))])
    assert scores[0, "velocity_mps"].rmse == pytest.approx(span_mps)
    assert accuracy.aliased == 1
    assert "aliases to -11.7 m/s" in accuracy.notes[0]

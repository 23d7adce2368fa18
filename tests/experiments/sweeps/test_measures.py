"""What a sweep gives beside its targets' errors: objects against the truth, and the link."""

import math

import numpy as np
import pytest
from scipy import stats

from experiments import FrameResult, with_overrides
from experiments.sweeps import load_study, sweep
from experiments.sweeps._objects import _scored
from experiments.sweeps._outcome import gather
from experiments.sweeps.table import row
from testbed import InputError
from testbed.objects import TrackedObject, TrueObject

OBJECTS = {"estimate.objects": True, "scene.frame_interval_s": 0.1}


def outcome_of(*measures):
    records = [{"bound": [], "flags": [], "measures": m, "methods": {"m": {}}} for m in measures]
    return gather({}, "m", records)


def test_known_faults_are_counted_as_such(small):
    body = TrueObject(id=1, kind="person", x_m=0, y_m=4, vx_mps=0, vy_mps=-1)

    def seen(number, x_m):
        unknown = dict.fromkeys(("x_std_m", "y_std_m", "vx_mps", "vy_mps"), math.nan)
        polar = {"azimuth_deg": 0, "range_m": 4, "velocity_mps": 1.2}
        return TrackedObject(id=number, x_m=x_m, y_m=4, **polar, **unknown)

    frames = [(), (seen(1, 0.5),), (seen(2, 0.5),), (seen(2, 0.5), seen(3, 9))]
    results = [
        FrameResult(frame=0, time_s=0, flags=(), targets=[], objects=each, true_objects=(body,))
        for each in frames
    ]
    cells = row(outcome_of(_scored(results, small)))
    # With a cutoff of 2 m, a miss and a false object each cost 2 m² of GOSPA's square.
    expected = {"count_right": 0.5, "miss_rate": 0.25, "false_objects": 0.25, "identity_changes": 1}
    expected |= {"gospa_m": math.sqrt(4.75 / 4), "place_rmse_m": 0.5, "speed_rmse_mps": 0.2}
    assert {name: cells[name] for name in expected} == pytest.approx(expected)


def test_a_measures_interval_is_students():
    values = np.array([3.0, 4, 6, 5])
    interval = outcome_of(*({"x": value} for value in values), {}).mean("x")
    assert interval[1:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_a_sweep_follows_a_mover_that_it_can_hear_and_stores_the_scores(small, tmp_path):
    slow = with_overrides(small, OBJECTS | {"waveform.average": 14, "waveform.symbols": 32})
    options = {"trials": 1, "frames": 5, "workers": 1, "out": tmp_path / "out"}
    study = sweep(slow, vary={"snr_db": [-70, -10]}, **options)
    deaf, heard = load_study(tmp_path / "out").rows()
    assert (deaf["miss_rate"], deaf["count_right"]) == (1, 0)
    assert heard["miss_rate"] <= 0.4
    assert heard["place_rmse_m"] < 1
    assert heard["false_objects"] == heard["identity_changes"] == 0
    assert [ax.get_title() for ax in study.figures()[0].axes][4] == "GOSPA (m)"


class Strongest:
    """Counts its frames, so that a tracker that outlived its trial would show."""

    def __init__(self):
        self.frames = 0

    def follow(self, time_s, detections):
        self.frames += 1
        best = detections.targets[0]
        x_m, y_m = detections.station.locate(math.sin(math.radians(best.azimuth_deg)), best.range_m)
        return [TrackedObject(id=1, x_m=x_m, y_m=y_m)] if 1 < self.frames <= 4 else []


def deaf(cube):
    return []


def test_a_users_tracker_and_detector_are_scored_beside_ours_on_the_same_frames(small, tmp_path):
    slow = {"scene.frame_interval_s": 0.1, "waveform.average": 14, "waveform.symbols": 32}
    options = {"trials": 2, "frames": 4, "workers": 1, "warn": (said := []).append}
    study = sweep(with_overrides(small, slow), tracker=Strongest(), detector=deaf, **options)
    ours, tracker, detector, both = study.rows()
    assert (ours["method"], tracker["method"].split(":")[-1]) == ("built-in", "Strongest")
    assert (tracker["miss_rate"], tracker["refused"]) == (0.25, 0)
    assert tracker["place_rmse_m"] < 1
    assert ours["miss_rate"] < detector["miss_rate"] == 1
    assert (both["miss_rate"], both["refused"]) == (1, 2)
    assert "IndexError in test_measures.py" in said[-1]
    assert len(study.figures()[0].axes[4].lines) == 4


@pytest.mark.parametrize(
    ("options", "said"), [({"source": "synthetic"}, "only points"), ({"methods": ["ml"]}, "method")]
)
def test_what_cannot_apply_to_objects_is_refused(small, options, said):
    with pytest.raises(InputError, match=said):
        sweep(with_overrides(small, OBJECTS), **options)


def test_a_links_throughput_is_all_or_nothing_far_from_its_threshold(small):
    changes = {"waveform.subcarriers": 48, "waveform.average": 14, "waveform.symbols": 8}
    changes |= {"link": {"mcs": 4}, "scene.user": {"position_m": [3, 8], "snr_db": 0}}
    linked = with_overrides(small, changes)
    study = sweep(linked, vary={"scene.user.snr_db": [-30, 25]}, trials=1, workers=1)
    lost, heard = study.rows()
    assert (lost["throughput_bps"], lost["block_error_rate"], heard["block_error_rate"]) == (
        0,
        1,
        0,
    )
    # TS 38.214: QPSK at a rate of 308/1024, on 12 or 13 of the 14 symbols in each of 8,000 slots.
    assert heard["throughput_bps"] == pytest.approx(8000 * 48 * 12.5 * 2 * 308 / 1024, rel=0.08)

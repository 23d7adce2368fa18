"""`isac reproduce`: its plan, its statistics, and one small run that is stopped and resumed."""

import csv
import math
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.stats
from matplotlib.image import imread

from experiments.paper import Claim, reproduce
from experiments.paper._case import Case
from experiments.paper._claims import _crossing, _jackknife
from experiments.paper._timing import Job, Timing, plan
from experiments.sweeps import Interval
from testbed import InputError

SMALL = ("--trials", 1, "--explicit-minutes", 0.01, "--workers", 1)


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_a_stopped_run_resumes_and_writes_everything(isac, tmp_path):
    out = tmp_path / "paper"

    @contextmanager
    def stop_early(stage):
        def report(done, total):
            if done >= 5:
                raise KeyboardInterrupt

        yield report

    with pytest.raises(KeyboardInterrupt):
        reproduce(out, trials=1, workers=1, progress=stop_early)
    done = isac("reproduce", "--out", out, *SMALL)
    assert "with 5 of 31 trials stored" in done.stderr
    assert done.stdout == (out / "claims.md").read_text(encoding="utf-8")
    for name in ("rmse-snr", "rmse-size", "time"):
        assert imread(out / f"{name}.png").std() > 0.05

    accuracy = rows(out / "accuracy.csv")
    assert {row["targets_without_estimate"] for row in accuracy} == {"0"}
    at_zero = {row["method"]: row for row in accuracy if row["snr_db"] == "0"}
    assert float(at_zero["ml"]["range_bound_m"]) == pytest.approx(0.00940, rel=0.005)
    assert float(at_zero["pi-2dmusic"]["range_rmse_m"]) < 4 * 0.00940

    timing = rows(out / "timing.csv")
    measured = [row for row in timing if row["status"] == "measured"]
    assert all((row["cpu_s"] != "") == (row in measured) for row in timing)
    assert all(row in measured for row in timing if row["form"] == "fast")
    assert {row["method"] for row in measured if row["form"] == "explicit"} == {"pi-2dmusic"}

    verdicts = {row["claim"]: row["verdict"] for row in rows(out / "claims.csv")}
    assert verdicts["velocity resolution"] == "reached"
    assert verdicts["range: SNR that pi-2dmusic needs beyond the bound"] == "undecided"
    assert (
        verdicts["explicit forms: time of 3d-esprit over pi-2dmusic's, 32 x 128 x 80"] == "not run"
    )

    written = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    reproduce(out, trials=1, explicit_minutes=0.01, workers=1)
    assert "seed 0, not 1" in isac("reproduce", "--out", out, *SMALL, "--seed", 1, status=2).stderr
    assert {path: path.read_bytes() for path in out.rglob("*") if path.is_file()} == written


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trials": 0}, "trials is 0"),
        ({"explicit_minutes": -1}, "explicit_minutes"),
        ({"seed": -1}, "seed"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "both set"),
    ],
)
def test_bad_settings_leave_nothing_behind(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        reproduce(tmp_path / "new", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", [".", "claims.md"])
def test_other_files_are_never_overwritten(tmp_path, name):
    (tmp_path / "claims.md").write_text("mine")
    with pytest.raises(InputError, match="Choose another folder"):
        reproduce(tmp_path / name, quick=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("minutes", [0, 0.25, 10, 1000])
def test_explicit_timings_keep_to_their_budget(minutes):
    explicit = {job: n for job, n in plan(5, minutes).items() if job.form == "explicit"}
    assert sum(n * job.planned_s for job, n in explicit.items()) <= 60 * minutes
    assert (Job("explicit", "3d-esprit", Case(32)) in explicit) == (minutes >= 10)
    assert (len(explicit) == 3 * 18) == (minutes == 1000)


def test_jackknife_of_a_mean_is_students_interval():
    sample = np.random.default_rng(0).standard_normal(12)
    means = [sample.mean(), *(np.delete(sample, i).mean() for i in range(12))]
    wanted = scipy.stats.ttest_1samp(sample, 0).confidence_interval()
    assert _jackknife(np.array(means))[1:] == pytest.approx(wanted)


def test_time_ratios_cover_the_truth_as_often_as_they_say():
    rng = np.random.default_rng(1)
    slow, quick = (Job("fast", method, Case()) for method in ("3d-music", "ml"))
    covered = 0
    for _ in range(300):
        runs = {slow: 7 * rng.lognormal(0, 0.3, 5), quick: rng.lognormal(0, 0.05, 5)}
        _, low, high = Timing(runs).ratio(slow, quick)
        covered += low < 7 < high
    assert 0.92 < covered / 300 < 0.99


def test_a_crossing_is_interpolated_and_never_extrapolated():
    snrs_db = np.array([-5, 0, 5])
    assert _crossing(snrs_db, np.array([3.0, 1, -3])) == 1.25
    assert math.isnan(_crossing(snrs_db, np.array([3.0, 2, 1])))


@pytest.mark.parametrize(
    ("sense", "measured", "verdict"),
    [
        ("at least", (2, 1.6, 2.4), "reached"),
        ("at least", (1.6, 1.2, 2), "undecided"),
        ("at most", (2, 1.6, 2.4), "not reached"),
        ("at most", (1.4, math.nan, math.nan), "reached"),
        ("about", (1.54, 1.54, 1.54), "reached"),
        ("about", (1.56, 1.56, 1.56), "not reached"),
        ("at least", (math.nan,) * 3, "not run"),
    ],
)
def test_verdicts(sense, measured, verdict):
    assert Claim("", "dB", sense, 1.5, Interval(*measured)).verdict == verdict

"""`isac run` and its Python form, through the vendors' libraries."""

import json
import signal
import subprocess
import sys
import time
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from calibration import Calibration
from experiments import replay, run
from experiments.experiment import Processing
from experiments.pipeline import Pipeline
from experiments.presets import preset
from experiments.run_folder import RunReader, RunWriter
from radio import Echo, FrontEnd, Scene
from testbed import Flag, Waveform
from tests.radio.rigs import finish, is_silent, kinds, small_experiment

MOVERS = (
    Echo(azimuth_deg=20, range_m=30, velocity_mps=15, snr_db=0),
    Echo(azimuth_deg=-35, range_m=70, velocity_mps=-22, snr_db=-3),
)
FAULTS = FrontEnd(
    latency_s=1.3e-6, wander_deg=3, frequency_offset_hz=40, dc_offset_dbfs=-45, iq_image_db=-40
)
CLUTTER = {"clutter": 4, "clutter_range_m": (25, 60)}  # nearer, it would pull range zero
ROOM = Scene(targets=MOVERS, seed=3, leakage_snr_db=35, front_end=FAULTS, **CLUTTER)
STEADY = {"real_time": False}


def room(kind, scene=ROOM, **settings):
    """An 8 ms frame, which resolves the movers from the room."""
    waveform = Waveform(subcarriers=192, symbols=32, average=14)
    experiment = small_experiment(kind, scene, waveform, sample_rate_hz=15.36e6, **settings)
    return replace(experiment, estimate=Processing(remove_static=True))


def with_faults(**faults):
    return replace(ROOM, front_end=replace(FAULTS, **faults))


def assert_movers(line, time_s, has_azimuth=True, calibration=None, channels=2):
    """Within five of the estimator's own standard deviations, which are themselves small.

    A range's bar includes the doubt that clutter puts on range zero, so it has a fixed limit.
    So has an azimuth, whose bar includes the doubt about the channels' phases.
    """
    assert len(line["targets"]) == len(MOVERS)
    for found, echo in zip(line["targets"], MOVERS, strict=True):
        assert found["velocity_std_mps"] < 0.05
        range_m = echo.range_m - echo.velocity_mps * time_s
        assert found["range_m"] == pytest.approx(range_m, abs=0.15)
        slack_mps = 5 * found["velocity_std_mps"]
        assert found["velocity_mps"] == pytest.approx(echo.velocity_mps, abs=slack_mps)
        if calibration:
            assert found["azimuth_deg"] == pytest.approx(echo.azimuth_deg, abs=0.1)
            own_deg = calibration.azimuth_std_deg(echo.azimuth_deg)
            assert found["azimuth_std_deg"] == pytest.approx(own_deg, abs=0.05)
        elif has_azimuth:
            assert found["azimuth_std_deg"] > 39  # of a uniform sine
            bound_deg = 0.066 * (6 / (channels**3 - channels)) ** 0.5  # the stronger mover's
            assert found["azimuth_deg"] == pytest.approx(echo.azimuth_deg, abs=5 * bound_deg)
        else:
            assert found["azimuth_deg"] is None


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["pluto", "pluto-2rx", "ad9361", "fmcomms5"])
@pytest.mark.parametrize("is_real", [False, True], ids=["own", "dump"])
def test_run_finds_the_movers_through_pyadi_iio(rig, dump, start, tmp_path, kind, is_real):
    board = STEADY | {"context": dump(kind) if is_real else None}
    made, options = rig(kind, experiment=room(kind), board=board), []
    if kind == "fmcomms5":  # whose chips are at a new phase to each other in every run
        made.device.stage(replace(ROOM, targets=(), clutter=0))
        reference = ["--reference", "direct", "--azimuth", "70", "--yes"]
        finish(start(made, kind, "calibrate", *reference, "--out", "cal.json"))
        made.device.stage(replace(ROOM, clutter=0))
        options = ["--calibration", "cal.json"]
    lines, _ = finish(start(made, kind, "run", "--frames", "2", "--json", "--out", "run", *options))
    assert len(lines) == 2
    for line in lines:
        assert line["flags"] == ([] if options else ["uncalibrated"])
        time_s = line["frame"] * made.experiment.frame.duration_s
        calibration = Calibration.load(tmp_path / "cal.json") if options else None
        assert_movers(line, time_s, kind != "pluto", calibration)
    assert is_silent(made, tmp_path)
    meta = json.loads(min((tmp_path / "run").rglob("*.sigmf-meta")).read_text())
    first, middle = meta["captures"][0]["core:datetime"], lines[0]["utc"]
    half = datetime.fromisoformat(middle) - datetime.fromisoformat(first)
    assert half.total_seconds() == pytest.approx(
        made.experiment.frame.capture_length / 15.36e6 / 2, abs=1e-6
    )
    recorded = RunReader(tmp_path / "run").experiment.radio
    assert (recorded.carrier_hz, recorded.sample_rate_hz) == (2.45e9 - 2, 15.36e6 - 1)
    assert [json.loads(result.to_json()) for result in replay(tmp_path / "run")] == lines


@pytest.mark.parametrize("kind", kinds("b210", "n310"))
def test_run_finds_the_movers_through_uhd(rig, start, tmp_path, kind):
    made = rig(kind, experiment=room(kind))
    lines, _ = finish(start(made, kind, "run", "--frames", "2", "--json", "--out", "run"))
    assert len(lines) == 2
    for line in lines:
        assert line["flags"] == ["uncalibrated"]
        assert_movers(line, line["time_s"], channels=len(made.experiment.radio.rx_channels))
    assert is_silent(made, tmp_path)
    assert [json.loads(result.to_json()) for result in replay(tmp_path / "run")] == lines


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *(pytest.param(kind.values[0], *kind.values, marks=kind.marks) for kind in kinds()[1:]),
        *(pytest.param("usrp", *kind.values, marks=kind.marks) for kind in kinds("b210", "x310")),
    ],
)
def test_each_preset_needs_only_an_address(rig, name, kind):
    experiment = preset(name)
    shorter = replace(experiment.waveform, symbols=32, average=14)
    made = rig(kind, experiment=replace(experiment, waveform=shorter, scene=ROOM))
    (result,) = run(made.experiment, frames=1)
    assert result.flags == (Flag.UNCALIBRATED,)
    for echo in MOVERS:  # until it is calibrated, an FMComms5 shows each at several azimuths
        assert any(
            abs(t.range_m - echo.range_m) < 0.5 and abs(t.velocity_mps - echo.velocity_mps) < 0.2
            for t in result.targets
        )


@pytest.mark.slow
def test_emulate_serves_a_presets_first_detection(iio_libraries, isac, tmp_path):
    isac("init", "ad9361", "--out", "lab.toml")
    file = tmp_path / "lab.toml"
    command = [sys.executable, "-m", "experiments", "emulate", file, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as server:
        try:
            address = server.stdout.readline().strip()
            assert address.startswith("ip:127.0.0.1:")
            file.write_text(file.read_text().replace('address = ""', f'address = "{address}"'))
            assert "cannot be opened" in isac("emulate", file, status=2).stderr
            line = json.loads(isac("run", file, "--frames", 1, "--json").stdout)
        finally:
            server.terminate()
    walkers = preset("room").scene.targets
    assert len(walkers) == 2
    for found, walker in zip(line["targets"][:2], walkers, strict=True):
        assert found["range_m"] == pytest.approx(walker.range_m, abs=0.5)
        assert found["velocity_mps"] == pytest.approx(walker.velocity_mps, abs=0.05)


both_drivers = pytest.mark.parametrize("kind", kinds("ad9361", "b210"))


@both_drivers
def test_a_converter_that_mirrors_the_band_and_is_off_frequency(rig, kind):
    converter = {"carrier_hz": 24.125e9, "tune_hz": 2e9, "inverted_spectrum": True}
    experiment = room(kind, with_faults(frequency_offset_hz=7300), **converter)
    experiment = replace(experiment, waveform=Waveform(subcarriers=192, symbols=112, average=2))
    made = rig(kind, experiment=experiment)
    (result,) = run(made.experiment, frames=1)
    assert result.flags == (Flag.UNCALIBRATED,)
    assert_movers(json.loads(result.to_json()), 0)


@both_drivers
@pytest.mark.parametrize(
    ("scene", "changes", "flag"),
    [
        (with_faults(drop_probability=1), {}, Flag.OVERFLOW),
        (ROOM, {"rx_gain_db": 55}, Flag.CLIPPED),
        (Scene(leakage_snr_db=-60), {}, Flag.NO_SYNC),
    ],
    ids=["drop", "clip", "sync"],
)
def test_a_bad_frame_is_flagged_and_its_samples_are_kept(rig, tmp_path, kind, scene, changes, flag):
    experiment = rig(kind, experiment=room(kind, scene)).experiment
    experiment = replace(
        experiment,
        radio=replace(experiment.radio, **changes),
        estimate=replace(experiment.estimate, range_zero="direct-path"),
    )
    (result,) = run(experiment, frames=1, out=tmp_path / "run")
    assert flag in result.flags
    assert RunReader(tmp_path / "run").read(0).samples.shape == (2, experiment.frame.capture_length)
    assert [again.flags for again in replay(tmp_path / "run")] == [result.flags]


@pytest.mark.parametrize(("owner", "name"), [(RunWriter, "add"), (Pipeline, "process")])
def test_a_slow_disk_or_estimator_harms_no_frame(rig, tmp_path, monkeypatch, owner, name):
    made, step = rig("ad9361", experiment=room("ad9361"), board=STEADY), getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: time.sleep(0.3) or step(*given))
    results = list(run(made.experiment, frames=4, out=tmp_path / "run", workers=1))
    assert [result.frame for result in results] == [0, 1, 2, 3]
    for result in results:
        assert result.flags == (Flag.UNCALIBRATED,)
        assert_movers(json.loads(result.to_json()), result.frame * made.experiment.frame.duration_s)


@both_drivers
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "unplugged"])
def test_a_run_that_is_cut_short_keeps_its_frames(rig, start, tmp_path, kind, ending):
    made = rig(kind, experiment=room(kind), board=STEADY)
    process = start(made, kind, "run", "--frames", "1000", "--json", "--out", "run")
    first = json.loads(process.stdout.readline())
    if ending == "unplugged":
        made.device.close() if kind == "ad9361" else (tmp_path / "unplug").touch()
        lines, errors = finish(process, 1)
        assert errors.count("Error:") == 1
        assert "stopped answering" in errors.splitlines()[-1]
    else:
        process.send_signal(getattr(signal, ending))
        lines, _ = finish(process, 128 + getattr(signal, ending))
        assert is_silent(made, tmp_path)
    replayed = [json.loads(result.to_json()) for result in replay(tmp_path / "run")]
    assert replayed[: 1 + len(lines)] == [first, *lines]


@both_drivers
def test_a_grid_of_ones_own_goes_through_the_driver_and_replays(rig, tmp_path, kind):
    experiment, across = room(kind), np.linspace(-1, 1, 192)[:, None]
    qpsk = 1j ** np.random.default_rng(0).integers(4, size=(192, 448))
    waveform = replace(experiment.waveform, grid=qpsk * (0.2 + across**2))
    made = rig(kind, experiment=replace(experiment, waveform=waveform), board=STEADY)
    (result,) = run(made.experiment, frames=1, out=tmp_path / "run")
    assert result.flags == (Flag.UNCALIBRATED,)
    assert_movers(json.loads(result.to_json()), 0)
    assert [again.to_json() for again in replay(tmp_path / "run")] == [result.to_json()]

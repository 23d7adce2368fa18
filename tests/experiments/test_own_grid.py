"""A researcher's own resource grid, against a bound that is worked out here from its powers."""

from dataclasses import replace

import numpy as np
import pytest

from experiments import Experiment, Pipeline, Session, replay, run, with_overrides
from experiments.checking import check
from experiments.experiment_file import dump_experiment, load_experiment
from experiments.sweeps import sweep
from testbed import Frame, InputError, Target, Waveform, crb, estimate, synthesize
from testbed.objects import detect
from testbed.scoring import match

C, N, M = 299_792_458.0, 96, 32
RNG = np.random.default_rng(1)
QPSK = np.exp(0.5j * np.pi * (RNG.integers(4, size=(N, M)) + 0.5))
ACROSS, ROW, COLUMN = np.linspace(-1, 1, N)[:, None], np.arange(N)[:, None], np.arange(M)
GRIDS = {
    "edges": QPSK * (0.1 + ACROSS**2),
    "scattered": QPSK * (RNG.random((N, M)) < 0.3),
    "otfs": np.fft.fft(np.fft.ifft(QPSK, axis=1), axis=0),
    "only edges": QPSK * (np.abs(ACROSS) > 0.6),
    "one side": QPSK * (ACROSS > 0),
    "short comb": QPSK[:, :7] * (ROW % 4 == 0),
    "staggered": QPSK * ((ROW + np.array([0, 2, 1, 3])[COLUMN % 4]) % 4 == 0),
    "notch": QPSK * ~((np.abs(ACROSS - 0.2) < 0.3) & (COLUMN < M / 2)),
    "pulses": QPSK * (COLUMN % 2 == 0),
    "ramp": QPSK * (0.2 + COLUMN / M),
    "chirp": np.exp(1j * np.pi * ROW**2 / N),
}
MOVER = {"azimuth_deg": 20, "range_m": 70, "velocity_mps": 150, "snr_db": 0}
ROOM = {
    "scene.leakage_snr_db": 35,
    "scene.front_end": {"unknown_start": True, "wander_deg": 1},
    "estimate.remove_static": True,
}


def sending(grid, **changes):
    usual = {"radio.rx_channels": [0, 1], "radio.sample_rate_hz": 7.68e6}
    usual |= {"waveform.subcarriers": N, "waveform.symbols": M, "scene.targets": [MOVER]}
    return with_overrides(Experiment(), usual | {"waveform.grid": grid} | changes)


def own_bound(experiment):
    """Of azimuth, range and velocity at 0 dB: Fisher's information, element by element."""
    frame, wavelength_m = experiment.frame, experiment.grid.wavelength_m
    given = np.asarray(experiment.waveform.grid)
    powers = np.abs(given[:, np.arange(frame.ofdm_symbols) % given.shape[1]]) ** 2
    along = 4 * np.pi / C * 60e3 * np.r_[-N // 2 : 0, 1 : N // 2 + 1][:, None]
    over = 4 * np.pi / wavelength_m * frame.body_starts / frame.sample_rate_hz
    across = np.radians(np.pi * np.cos(np.radians(20))) * np.arange(2)[:, None, None]
    *rates, powers = np.broadcast_arrays(across, along, over, powers / powers.mean())
    covariance = np.cov([each.ravel() for each in rates], aweights=powers.ravel(), bias=True)
    return np.sqrt(np.diag(np.linalg.inv(2 * powers.sum() * covariance)))


def place(target):
    return np.array([target.azimuth_deg, target.range_m, target.velocity_mps])


def bars(target):
    return np.array([target.azimuth_std_deg, target.range_std_m, target.velocity_std_mps])


def results_of(experiment, frames):
    pipeline = Pipeline(experiment)
    with Session(experiment) as session:
        for _ in range(frames):
            session.radio.stage(experiment.scene)
            yield pipeline.process(session.capture())


def test_a_target_is_within_half_a_db_of_the_grids_own_bound():
    movers = [
        MOVER | {"range_m": r, "velocity_mps": v} for r, v in ((70, 150), (9, -300), (120, 0))
    ]
    told = {"estimate.range_zero": "time-base", "estimate.targets": 3, "scene.targets": movers}
    excesses = []
    for name in ("edges", "scattered", "otfs"):
        experiment = sending(GRIDS[name], **told)
        errors = [match(r.truth, r.targets, r.cube.grid).errors for r in results_of(experiment, 40)]
        excesses.append(np.mean((np.array(errors) / own_bound(experiment)) ** 2))
    assert np.abs(10 * np.log10(excesses)).max() < 1  # 360 errors measure it to 0.3 dB
    assert abs(10 * np.log10(np.mean(excesses))) < 0.5


@pytest.mark.parametrize("name", GRIDS)
def test_beside_strong_leakage_there_is_one_target_and_its_bars_are_the_bound(name):
    experiment = sending(GRIDS[name], **ROOM)
    if name == "ramp":  # whose bound depends on where the capture begins
        experiment = with_overrides(experiment, {"scene.front_end.unknown_start": False})
    bound = own_bound(experiment)
    for result in results_of(experiment, 2):
        assert (result.flags, result.notes) == (("uncalibrated",), ())
        (target,) = result.targets
        widest_db = 2 if name == "only edges" else 1.5  # its sidelobes overlap the leakage
        assert (np.abs(place(target) - place(result.truth[0])) < 4 * bound).all()
        own = estimate(result.cube, remove_static=True, n_targets=1).targets[0]
        stated = np.r_[own.azimuth_std_deg, bars(target)[1:]]  # a run's also holds unknown phases
        assert np.abs(20 * np.log10(stated / bound)).max() < widest_db
    figures = check(experiment).figures
    assert [figures.range_std_m, figures.velocity_std_mps] == pytest.approx(bound[1:], rel=0.02)


def test_averaging_a_staggered_comb_gives_a_strong_mover_no_copies():
    changes = {"waveform.average": 7, "scene.targets": [MOVER | {"velocity_mps": 25, "snr_db": 8}]}
    (result,) = results_of(sending(GRIDS["staggered"], **ROOM, **changes), 1)
    assert len(result.targets) == 1


@pytest.mark.parametrize("name", ["one side", "short comb", "pulses"])
def test_lost_samples_are_still_flagged(name):
    experiment = sending(GRIDS[name], **ROOM)
    with Session(experiment) as session:
        capture = session.radio.capture(experiment.frame.capture_length + 2)
    samples = np.delete(capture.samples, [2000, 2001], axis=1)
    assert "overflow" in Pipeline(experiment).process(replace(capture, samples=samples)).flags


def test_weights_gain_what_theory_says_in_ml_and_in_detect():
    grid = sending(QPSK * np.where(np.abs(ACROSS) > 0.75, 3, 1)).grid
    plain, truth = replace(grid, subcarrier_weights=None), Target(20, 70, 150, snr_db=0)
    cubes = [synthesize(grid, [truth], 1.0, seed) for seed in range(30)]
    expected_db = 10 * np.log10(np.mean(1 / grid.subcarrier_weights))
    for find in (lambda c: estimate(c, n_targets=1), lambda c: detect(c, remove_static=False)):
        weighted, unweighted = (
            [find(replace(cube, grid=each)).targets[0] for cube in cubes] for each in (grid, plain)
        )
        gain_db = np.mean([a.snr_db - b.snr_db for a, b in zip(weighted, unweighted, strict=True)])
        assert gain_db == pytest.approx(expected_db, abs=0.3)
        spread_m = np.std([target.range_m for target in weighted])
        assert spread_m < 0.9 * np.std([target.range_m for target in unweighted])
        assert 0.5 < spread_m / np.mean([target.range_std_m for target in weighted]) < 1.2
    assert crb(grid, [truth]).range_std_m < 0.8 * crb(plain, [truth]).range_std_m


@pytest.mark.parametrize("keep", ["samples", "cubes"])
def test_a_run_keeps_its_grid_and_replays_without_the_file(tmp_path, keep):
    (tmp_path / "lab").mkdir()
    np.save(tmp_path / "lab/mine.npy", 1e-9 * GRIDS["edges"])
    text = dump_experiment(sending(GRIDS["edges"], **ROOM), grid_file="mine.npy")
    (tmp_path / "lab/lab.toml").write_text(text)
    live = list(run(tmp_path / "lab/lab.toml", frames=2, out=tmp_path / "run", keep=keep))
    (tmp_path / "lab/mine.npy").unlink()
    (tmp_path / "run").rename(tmp_path / "moved")
    for first, again in zip(live, replay(tmp_path / "moved"), strict=True):
        (ours,), (theirs,) = first.targets, again.targets
        assert np.r_[place(theirs), bars(theirs)] == pytest.approx(np.r_[place(ours), bars(ours)])
    with pytest.raises(InputError, match=r"waveform\.grid is"):
        replay(tmp_path / "moved", experiment=sending(GRIDS["otfs"], **ROOM))


def test_an_experiment_with_an_array_is_written_out_whole(tmp_path):
    (tmp_path / "lab.toml").write_text(dump_experiment(sending(GRIDS["otfs"])))
    assert load_experiment(tmp_path / "lab.toml") == sending(GRIDS["otfs"]) != sending(QPSK)


def test_a_sweep_compares_grids(tmp_path):
    for name in ("edges", "one side"):
        np.save(tmp_path / f"{name}.npy", GRIDS[name])
    vary = '[sweep.vary]\n"waveform.grid" = ["none", "edges.npy", "one side.npy"]\n'
    (tmp_path / "sweep.toml").write_text(dump_experiment(sending(None)) + vary)
    rows = sweep(tmp_path / "sweep.toml", trials=24, workers=1, out=tmp_path / "study").rows()
    assert [row["waveform.grid"] for row in rows] == ["none", "edges.npy", "one side.npy"]
    for row, grid in zip(rows, (QPSK, GRIDS["edges"], GRIDS["one side"]), strict=True):
        assert row["range_bound_m"] == pytest.approx(own_bound(sending(grid))[1], rel=0.02)
        assert row["range_rmse_m"] == pytest.approx(row["range_bound_m"], rel=0.4)


def test_check_gives_a_grids_ambiguities_and_its_peak_to_average_ratio():
    def figures(grid, **changes):
        return check(sending(grid, **{"waveform.dc": "keep"}, **changes)).figures

    assert figures(QPSK).sidelobe_db == pytest.approx(-13.3, abs=0.15)
    assert figures(np.ones(N)).peak_to_average_db == pytest.approx(10 * np.log10(N), abs=0.4)
    comb = figures(GRIDS["short comb"])
    assert comb.max_range_m - comb.min_range_m == pytest.approx(C / 2 / 240e3)
    staggered = check(sending(GRIDS["staggered"], **{"waveform.dc": "keep"}))
    assert staggered.figures.sidelobe_db > -3.1
    assert any("sidelobe" in warning for warning in staggered.warnings)


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        (QPSK.T, "Transpose it"),
        (np.tile(QPSK, 2), "a frame has only 32"),
        (0 * QPSK, "only zeros"),
        (QPSK * np.nan, "NaN"),
        (QPSK[None], "shape"),
        ("absent.npy", "cannot be read"),
        (__file__, "not a whole .npy file"),
    ],
    ids=lambda each: each[-12:] if isinstance(each, str) else "",
)
def test_a_grid_that_cannot_be_sent_is_refused_by_its_cause(grid, cause):
    with pytest.raises(InputError, match=cause):
        sending(grid)


def test_the_samples_are_the_grid_repeated_and_a_subclass_is_refused():
    frame = Frame(Waveform(grid=QPSK[:, :5], symbols=12, dc="keep"), 7.68e6)
    bodies = frame.samples[frame.body_starts[:, None] + np.arange(128)]
    sent = np.fft.fftshift(np.fft.fft(bodies), axes=1)[:, 16:-16].T / frame.subcarrier_gain
    assert np.allclose(sent, np.tile(QPSK[:, :5], 3)[:, :12], atol=1e-5)
    with pytest.raises(InputError, match=r"Waveform\(grid=array\)"):
        type("Mine", (Frame,), {"__module__": "mine"})

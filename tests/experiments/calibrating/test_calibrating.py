"""The procedures, from the radio's samples to the targets of a later run."""

import re
from dataclasses import replace

import numpy as np
import pytest

from calibration import Calibration, Reference
from experiments import Playback, Session, calibrate, preset, run, with_overrides
from experiments.calibrating import check_calibration, load_background
from experiments.calibrating._staging import stage
from experiments.calibrating.recordings import calibrate_from
from experiments.emulation import Emulator
from experiments.experiment_file import dump_experiment
from radio import Echo, Radio, Scene
from radio.simulation import Antennas
from testbed import Flag, InputError
from testbed.receiver import _range_zero

TARGET = Echo(azimuth_deg=-25, range_m=20, velocity_mps=25, snr_db=5)
WALKER = Echo(azimuth_deg=15, range_m=9, velocity_mps=20, snr_db=5)
REFLECTOR = Echo(azimuth_deg=15, range_m=12, snr_db=20)


def room(*targets, front_end=None, **scene):
    """The `room` preset in frames of 4 ms, which resolve 6.5 m/s."""
    short = with_overrides(preset("room"), {"waveform.symbols": 32, "waveform.average": 7})
    faults = replace(short.scene.front_end, drop_probability=0, **(front_end or {}))
    return replace(short, scene=replace(short.scene, targets=targets, front_end=faults, **scene))


def no_leakage(*targets):
    """A radio with a time base and a latency of 45 m, and no static scene."""
    faults = {"unknown_start": False, "restart_phases": False, "frequency_offset_hz": 0}
    return room(*targets, front_end=faults | {"latency_s": 3e-7}, leakage_snr_db=None, clutter=0)


def splitter():
    return room(clutter=0, leakage_azimuth_deg=0).scene


def assert_finds(experiment, calibration, target=TARGET, flags=(), range_error_m=0.5, **options):
    (result,) = run(experiment, frames=1, calibration=calibration, **options)
    assert result.flags == flags, result.notes
    (found,) = result.targets
    assert found.azimuth_deg == pytest.approx(target.azimuth_deg, abs=1)
    assert found.range_m == pytest.approx(target.range_m, abs=range_error_m)
    return result


@pytest.mark.parametrize("reference", ["direct", "reflector", "mover"])
def test_a_staged_calibration_survives_the_restart_before_a_run(reference):
    calibration = calibrate(room(TARGET), reference=reference, azimuth_deg=20)
    assert calibration.quality.warnings == ()
    result = assert_finds(room(TARGET), calibration)
    assert abs(result.phase_drift_deg[1]) > 10
    assert "Corrected" in result.notes[0]


def test_still_targets_keep_their_place_in_the_signature():
    experiment = room(TARGET, replace(REFLECTOR, snr_db=42), replace(REFLECTOR, range_m=30))
    assert_finds(experiment, calibrate(experiment, reference="direct"))


def test_a_scene_that_is_the_reference_is_measured_as_it_is():
    with pytest.raises(InputError, match="too weak"):
        calibrate(room(replace(WALKER, snr_db=-40)), reference="mover", azimuth_deg=15)
    second = replace(REFLECTOR, range_m=30)
    with pytest.raises(InputError, match="not a single path"):
        calibrate(room(REFLECTOR, second), reference="reflector", azimuth_deg=15)
    calibration = calibrate(room(REFLECTOR), reference="reflector", azimuth_deg=15, range_m=14)
    assert_finds(room(TARGET), calibration, replace(TARGET, range_m=22), range_error_m=0.1)


@pytest.mark.parametrize(
    ("reference", "range_m"), [("direct", None), ("direct", 4), ("reflector", 10), ("mover", 10)]
)
def test_without_a_direct_path_the_latency_is_measured(reference, range_m):
    calibration = calibrate(no_leakage(), reference=reference, range_m=range_m)
    assert calibration.signature is None
    assert calibration.latency_s == pytest.approx(3e-7, abs=3e-9)  # the channels' own delays
    assert_finds(no_leakage(TARGET), calibration, range_error_m=0.1)


def test_a_latency_past_the_cyclic_prefix_is_measured_on_a_walker():
    late = room(front_end={"unknown_start": False, "frequency_offset_hz": 0, "latency_s": 3e-6})
    late = with_overrides(late, {"estimate.range_zero": "time-base"})
    calibration = calibrate(late, reference="mover", range_m=10)
    assert calibration.latency_s == pytest.approx(3e-6, abs=3e-9)


def test_a_latency_that_could_not_be_measured_is_said_to_be_missing():
    calibration = calibrate(no_leakage(), reference="mover")
    assert calibration.latency_s is None
    assert "latency adds to every range" in calibration.quality.warnings[0]


def test_a_splitters_range_is_not_put_on_the_rooms_direct_path():
    calibration = calibrate(room(), reference="direct", range_m=5)
    assert "range was not used" in calibration.quality.warnings[0]
    assert calibration.reference.range_m is None
    assert_finds(room(TARGET), calibration)


def test_range_zero_is_not_left_on_the_early_echo_of_a_filters_ripple(monkeypatch):
    """The receiver sees the ripple, and here it takes an echo 3 samples early for the path."""
    true_delay = _range_zero.direct_delay

    def early(*arguments):
        delay, doubt = true_delay(*arguments)
        return delay - 3, doubt

    with monkeypatch.context() as patch:
        patch.setattr(_range_zero, "direct_delay", early)
        calibration = calibrate(room(), reference="mover")
    assert_finds(room(TARGET), calibration)


def test_a_bare_still_target_is_not_taken_for_a_room():
    calibration = calibrate(no_leakage(REFLECTOR), reference="direct")
    moved = replace(REFLECTOR, azimuth_deg=-30)
    assert_finds(no_leakage(moved), calibration, moved, remove_static=False)


def test_dropped_frames_are_skipped_and_clipping_is_refused():
    lossy = room()
    faults = replace(lossy.scene.front_end, drop_probability=0.4)
    lossy = replace(lossy, scene=replace(lossy.scene, front_end=faults))
    assert_finds(room(TARGET), calibrate(lossy, reference="mover"))
    with pytest.raises(InputError, match=r"too strong.*rx_gain_db"):
        calibrate(room(leakage_snr_db=58), reference="mover")


@pytest.fixture(scope="module")
def direct():
    return calibrate(room(), reference="direct")


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("radio.carrier_hz", 5.7e9),
        ("radio.sample_rate_hz", 23.04e6),
        ("radio.rx_channels", [1, 0]),
        ("radio.rx_gain_db", 40),
        ("radio.tune_hz", 2e9),
        ("waveform.subcarriers", 240),
        ("array.positions_m", [0, 0.03]),
    ],
)
def test_a_calibration_for_other_settings_is_refused_by_name(direct, key, value):
    with pytest.raises(InputError, match=f"experiment: {key} is [^;]*, but was [^;]*$"):
        check_calibration(
            Calibration.from_json(direct.to_json()), with_overrides(room(), {key: value})
        )


def test_a_path_serves_as_the_experiment_and_edited_settings_still_fit(direct, tmp_path):
    (tmp_path / "lab.toml").write_text(dump_experiment(room()), encoding="utf-8")
    assert calibrate(tmp_path / "lab.toml", reference="direct").to_json() == direct.to_json()
    edited = {**direct.settings, "radio.driver": "Sim", "radio.rx_channels": ["0", "1"]}
    assert_finds(room(TARGET), replace(direct, settings=edited))


def test_a_calibration_holds_for_other_frames_and_transmit_powers(direct):
    changes = {"waveform.symbols": 24, "waveform.modulation": "16qam", "radio.tx_attenuation_db": 9}
    assert_finds(with_overrides(room(TARGET), changes), direct)


def test_a_recorded_empty_room_shows_a_still_target_after_a_restart(direct, tmp_path):
    list(run(room(restart=1), frames=8, out=tmp_path / "empty"))
    still = replace(REFLECTOR, snr_db=-5)
    assert_finds(room(still, restart=2), direct, still, background=tmp_path / "empty")
    with pytest.raises(InputError, match=r"radio\.carrier_hz is 2\.4e9, but was 5\.8e9"):
        load_background(tmp_path / "empty", with_overrides(room(), {"radio.carrier_hz": 2.4e9}))
    list(run(room(element_shifts_m=(0, 0.01)), frames=1, out=tmp_path / "moved"))
    with pytest.raises(InputError, match=r"no frame fit.*stale"):
        load_background(tmp_path / "moved", room(), direct)


@pytest.mark.usefixtures("iio_libraries")
class TestThroughPyadi:
    @pytest.fixture
    def board(self):
        with Emulator(room(), real_time=False) as board:
            yield board

    @staticmethod
    def switch(board, scene, after):
        """An `on_frame` that changes the scene after that many captures."""
        counts = iter(range(1, 1000))
        return lambda: board.stage(scene) if next(counts) == after else None

    @staticmethod
    def restarted(board):
        board.restart()
        board.stage(room(TARGET).scene)
        return board.experiment

    def test_the_signature_is_taken_after_the_antennas_are_reconnected(self, board):
        scenes, transmitting = iter([splitter(), room().scene]), []

        def prompt(_):
            transmitting.append(board.is_transmitting and transmitting != [])
            board.stage(next(scenes))

        calibration = calibrate(board.experiment, reference="direct", prompt=prompt)
        assert transmitting == [False, True]
        assert not board.is_transmitting
        assert_finds(self.restarted(board), calibration)

    def test_a_splitter_that_stays_connected_never_turns_the_phases_later(self, board):
        board.stage(splitter())
        calibration = calibrate(board.experiment, reference="direct")
        assert "splitter" in calibration.quality.warnings[0]
        board.stage(room(TARGET).scene)
        assert_finds(board.experiment, calibration, flags=(Flag.CALIBRATION_STALE,))

    @pytest.mark.parametrize("after", [1, 4])
    def test_antennas_that_are_reconnected_unannounced_are_noticed(self, board, after):
        board.stage(splitter())
        on_frame = self.switch(board, room().scene, after)
        calibration = calibrate(board.experiment, reference="direct", on_frame=on_frame)
        assert_finds(self.restarted(board), calibration)

    @pytest.mark.parametrize("after", [1, 7])
    def test_a_reflector_is_waited_for(self, board, after):
        on_frame = self.switch(board, room(REFLECTOR).scene, after)
        options = {"reference": "reflector", "azimuth_deg": 15, "on_frame": on_frame}
        calibration = calibrate(board.experiment, **options)
        assert_finds(self.restarted(board), calibration)

    def test_a_reflector_that_never_comes_is_refused(self, board):
        with pytest.raises(InputError, match="never came"):
            calibrate(board.experiment, reference="reflector", azimuth_deg=0)
        assert not board.is_transmitting

    def test_a_walker_who_starts_late_is_waited_for(self, board):
        on_frame = self.switch(board, room(WALKER).scene, 5)
        calibration = calibrate(
            board.experiment, reference="mover", azimuth_deg=15, on_frame=on_frame
        )
        with Session(self.restarted(board)) as session:
            check_calibration(calibration, session.experiment)  # as read back
        assert_finds(board.experiment, calibration)

    def test_the_command_waits_for_enter_or_says_why_it_cannot(self, board, isac, tmp_path):
        board.stage(splitter())
        (tmp_path / "lab.toml").write_text(dump_experiment(board.experiment), encoding="utf-8")
        arguments = "calibrate", "lab.toml", "--reference", "direct", "--out", "cal.json"
        assert "--yes" in isac(*arguments, status=2).stderr
        assert isac(*arguments, stdin="\n\n").stderr.count("press Enter") == 2


def test_the_command_writes_a_file_and_a_picture_and_overwrites_neither(isac, tmp_path):
    (tmp_path / "lab.toml").write_text(dump_experiment(room()), encoding="utf-8")
    (tmp_path / "cal.png").write_text("mine")
    arguments = (
        "calibrate",
        "lab.toml",
        "--reference",
        "mover",
        "--azimuth",
        -20,
        "--out",
        "cal.json",
    )
    printed = isac(*arguments).stdout
    calibration = Calibration.load(tmp_path / "cal.json")
    assert f"{calibration.phase_deg[1]:.1f}" in printed
    assert "mover, at -20°" in printed
    assert (tmp_path / "cal-2.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "cal.png").read_text() == "mine"
    assert "already exists" in isac(*arguments, status=2).stderr
    wrong = isac("calibrate", "lab.toml", "--reference", "wall", "--out", "new.json", status=2)
    assert "direct, reflector, mover" in wrong.stderr


def test_a_background_of_too_few_frames_is_warned_of(tmp_path):
    list(run(room(), frames=2, out=tmp_path))
    with pytest.warns(UserWarning, match="only 2 of the 8 frames"):
        load_background(tmp_path, room())


def coupled(*targets, **scene):
    """Short frames before antennas with -20 dB of coupling."""
    return room(*targets, antennas=Antennas(coupling_db=-20), **scene)


def errors_deg(calibration, restart=7):
    wide = [
        replace(TARGET, azimuth_deg=at, range_m=20 + at / 4, velocity_mps=at) for at in (-45, 45)
    ]
    (result,) = run(coupled(*wide, restart=restart), frames=1, calibration=calibration)
    assert result.flags == ()
    found = sorted(result.targets[:2], key=lambda target: target.azimuth_deg)
    return [abs(abs(t.azimuth_deg) - 45) for t in found], [t.azimuth_std_deg for t in found]


@pytest.mark.parametrize("reference", ["direct", "reflector"])
def test_several_bearings_shrink_a_runs_errors_and_its_bars(reference):
    one, one_bars = errors_deg(calibrate(coupled(), reference=reference))
    three, bars = errors_deg(calibrate(coupled(), reference=reference, azimuth_deg=[-35, 0, 35]))
    assert max(three) < 0.7 < min(one)
    assert 3 * max(bars) < max(one_bars)
    assert max(one) < 1.96 * max(one_bars)


def test_a_jointed_walker_is_staged_between_the_labs_walls_for_a_whole_walk():
    lab = with_overrides(
        preset("lab"), {"radio.sample_rate_hz": 7.68e6, "waveform.subcarriers": 96}
    )
    done = []
    calibration = calibrate(
        lab, reference="mover", azimuth_deg=20, on_walk=lambda at, share: done.append(share)
    )
    assert done[:14] == pytest.approx(np.arange(1, 15) / 14, abs=0.06)
    point = Echo(azimuth_deg=20, range_m=30, velocity_mps=2, snr_db=5)
    probe = replace(lab, scene=replace(lab.scene.vacated(), targets=(point,)))
    (result,) = run(
        with_overrides(probe, {"estimate.objects": False}), frames=1, calibration=calibration
    )
    assert result.targets[0].azimuth_deg == pytest.approx(20, abs=2)


def test_a_walk_is_staged_only_on_free_floor():
    office = preset("office")
    (walker,) = stage(office, Reference(kind="mover", azimuth_deg=-35)).reference.people
    assert office.scene.room.clearance_m(walker.path_m).min() > 0.3
    assert np.hypot(*np.transpose(walker.path_m)) == pytest.approx([1.2, 2.5], abs=0.1)
    with pytest.raises(InputError, match=r"no 0\.8 m of free floor along 65°"):
        calibrate(office, reference="mover", azimuth_deg=65)


class Mine(Radio):
    """A user's own, whose settings leave the driver at its default."""

    def __init__(self, experiment):
        self._session = Session(experiment).__enter__()
        self.settings, self.stage, self.is_open = experiment.radio, self._session.radio.stage, True

    def transmit(self, samples):
        self._session.radio.transmit(samples)

    def capture(self, count):
        return self._session.radio.capture(count)

    def close(self):
        self.is_open = False


class TestOwnRadio:
    def test_it_is_never_staged_and_is_closed_on_a_refusal(self):
        for options, why in (
            ({"azimuth_deg": 0}, "nothing was seen"),
            ({"azimuth_deg": [0, 30]}, "give a prompt"),
            ({}, "bearing cannot be measured"),
        ):
            radio = Mine(with_overrides(room(), {"scene.frame_interval_s": 1}))
            with pytest.raises(InputError, match=why):
                calibrate(room(WALKER), reference="mover", radio=radio, **options)
            assert not radio.is_open

    def test_it_is_prompted_to_each_bearing_and_again_to_one_that_was_refused(self):
        radio, said = Mine(coupled()), []

        def prompt(instruction):
            said.append(int(re.search(r"line at (-?\d+)°", instruction)[1]))
            passing = [replace(TARGET, velocity_mps=-40)] * (len(said) == 2)
            radio.stage(coupled(replace(WALKER, azimuth_deg=said[-1]), *passing).scene)

        calibration = calibrate(
            coupled(),
            reference="mover",
            azimuth_deg=(-35, 35),
            radio=radio,
            prompt=prompt,
            retries=1,
        )
        assert said == [-35, 35, 35]
        assert max(errors_deg(calibration)[0]) < 0.7


class TestFromRecordings:
    @staticmethod
    def record(folder, restart, *targets, frames=3):
        list(run(coupled(*targets, restart=restart), frames=frames, out=folder))
        return folder

    def test_the_command_joins_walks_between_which_the_radio_restarted(self, isac, tmp_path):
        arguments = ["calibrate", "lab.toml", "--reference", "mover", "--out", "cal.json"]
        for restart, at in enumerate((-35, 0, 35)):
            self.record(tmp_path / f"at {at}", restart, replace(WALKER, azimuth_deg=at))
            arguments += ["--from", f"at {at}", "--azimuth", at]
        unreachable = {"radio.driver": "ad9361"}  # with no address, it could not be opened
        text = dump_experiment(with_overrides(replace(room(), scene=Scene()), unreachable))
        (tmp_path / "lab.toml").write_text(text, encoding="utf-8")
        done = isac(*arguments)
        assert "mover, at -35°, 0°, 35°" in done.stdout
        assert "Walk at 35°" in done.stderr
        assert max(errors_deg(Calibration.load(tmp_path / "cal.json"))[0]) < 0.7

    def test_a_reflector_is_measured_against_a_run_of_the_empty_room(self, tmp_path):
        runs = [
            self.record(tmp_path / str(at), 2 + at, replace(REFLECTOR, azimuth_deg=at - 35))
            for at in (0, 70)
        ]
        options = {"reference": "reflector", "azimuth_deg": [-35, 35]}
        with pytest.raises(InputError, match=r"0: .*never came.*--empty"):
            calibrate_from(coupled(), runs, **options)
        calibration = calibrate_from(
            coupled(), runs, empty=self.record(tmp_path / "e", 1), **options
        )
        assert max(errors_deg(calibration)[0]) < 1

    def test_what_does_not_fit_is_named(self, tmp_path):
        empty = self.record(tmp_path / "empty", 0, frames=1)
        louder = with_overrides(coupled(), {"radio.rx_gain_db": 50})
        for experiment, runs, options, why in (
            (coupled(), [empty, empty], {}, "2 recordings and 1 azimuths"),
            (coupled(), empty, {}, "empty: .*nothing was seen to move"),
            (coupled(), empty, {"empty": empty}, "only for a reflector"),
            (coupled(), [empty] * 2, {"reference": "direct", "azimuth_deg": [0, 9]}, "restart"),
            (coupled(), empty, {"azimuth_deg": None}, "State it, as in --azimuth 0"),
            (louder, empty, {}, "rx_gain_db is 50, but was 30"),
        ):
            with pytest.raises(InputError, match=why):
                calibrate_from(
                    experiment, runs, **{"reference": "mover", "azimuth_deg": 0} | options
                )

    def test_one_frame_of_a_splitter_is_enough(self, tmp_path):
        list(run(replace(room(), scene=splitter()), frames=1, out=tmp_path))
        calibration = calibrate_from(room(), tmp_path, reference="direct")
        flags = (Flag.CALIBRATION_STALE,)  # the antennas' own static scene was never seen
        assert_finds(room(TARGET), calibration, flags=flags)

    def test_a_walk_in_a_cube_file_calibrates_that_files_radio(self, isac, tmp_path):
        def cube_file(name, target):
            cube = next(iter(run(room(target), frames=1, remove_static=False))).cube
            axes = ("carrier_hz", "element_positions_m", "subcarrier_offsets_hz", "symbol_times_s")
            np.savez(tmp_path / name, z=cube.z, **{key: getattr(cube.grid, key) for key in axes})
            return tmp_path / name

        cube_file("walk.npz", replace(WALKER, snr_db=15, velocity_mps=40))
        (tmp_path / "lab.toml").write_text("version = 1", encoding="utf-8")
        words = "calibrate lab.toml --reference mover --azimuth 15 --from walk.npz --out cal.json"
        assert "--symbols" in isac(*words.split(), status=2).stderr
        isac(*words.split(), "--symbols", 16)
        options = {"symbols": 32, "remove_static": True, "calibration": tmp_path / "cal.json"}
        result = Playback(cube_file("later.npz", TARGET), **options)[0]
        assert result.targets[0].azimuth_deg == pytest.approx(TARGET.azimuth_deg, abs=1)


class TestADirectPathWithNoBearing:
    """The TX antenna is at 30°, whatever the file says."""

    @staticmethod
    def bench(place_m, *targets, clutter=0):
        scene = room(*targets, clutter=clutter, leakage_azimuth_deg=30)
        return with_overrides(scene, {"array.tx_position_m": place_m} if place_m else {})

    @pytest.fixture(params=["recorded", "unattended"])
    def measure(self, request, tmp_path):
        def measure(experiment):
            if request.param == "unattended":
                return calibrate(experiment, reference="direct", radio=Mine(experiment))
            list(run(experiment, frames=2, out=tmp_path / "run"))
            return calibrate_from(experiment, tmp_path / "run", reference="direct")

        return measure

    def test_a_place_well_in_front_gives_it(self, measure):
        calibration = measure(self.bench([1.5, 1.5 * 3**0.5]))
        assert calibration.reference.azimuth_deg == 30
        assert_finds(self.bench(None, TARGET), calibration)

    @pytest.mark.parametrize(
        ("place_m", "targets", "clutter", "why"),
        [
            ([0.25, 0], (), 0, "at 90° and 0.25 m"),
            ([0.1, 0.17], (), 0, "must be 1 m away"),
            (None, (), 12, "nothing says where"),
            (None, (WALKER,), 0, "nothing says where"),
        ],
    )
    def test_any_other_is_refused(self, measure, place_m, targets, clutter, why):
        with pytest.raises(InputError, match=f"{why}.*--azimuth"):
            measure(self.bench(place_m, *targets, clutter=clutter))

    def test_pressing_enter_with_nothing_rewired_is_refused_too(self):
        beside = self.bench([0.25, 0])
        with pytest.raises(InputError, match="at 90°"):
            calibrate(beside, reference="direct", radio=Mine(beside), prompt=lambda _: None)

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from experiments import Playback, decode, replay, run, with_overrides
from experiments.checking import check
from experiments.emulation import Emulator
from experiments.experiment_file import dump_experiment
from experiments.link.delivery import Delivery
from experiments.link.files import file_samples
from experiments.link.settings import in_first_format
from experiments.link.stages import sender_of
from radio import SimulatedRadio
from testbed import Capture, InputError, IsacError
from testbed.recording import write_capture

DATA = np.random.default_rng(0).bytes(12_000)  # three frames


def lines(results):
    return [result.to_json() for result in results]


@pytest.fixture(scope="module")
def sent(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("link") / "run"
    return folder, list(run(small(), frames=3, out=folder, send=DATA))


def test_a_file_arrives_and_a_replay_gives_the_live_lines(sent):
    folder, results = sent
    assert decode(folder).file.data == DATA
    assert lines(replay(folder)) == lines(results)
    for result in results:
        assert result.targets[0].range_m == pytest.approx(60, abs=1)
        assert result.link.clock_offset_ppm == pytest.approx(12, abs=3)
        assert json.loads(result.to_json())["link"]["block_errors"] == 0


def test_without_the_stored_file_the_user_and_the_radar_read_it_off_the_air(sent, tmp_path):
    folder = shutil.copytree(sent[0], tmp_path / "run")
    (folder / "sent.bin").write_bytes(DATA[::-1])
    assert decode(folder).file.data == DATA
    for result in replay(folder):
        assert "sent.bin is lost or changed" in " ".join(result.notes)
        assert result.targets[0].range_m == pytest.approx(60, abs=1)
    shutil.rmtree(folder / "user")
    assert decode(folder).file.data == DATA  # now from the array's own antennas


def test_a_run_replays_on_another_signal_but_not_on_one_that_was_not_sent(sent, small):
    result = Playback(sent[0], experiment=small(estimate__sense_on="dmrs"))[1]
    assert result.cube.grid.shape == (2, 72, 16)
    assert result.targets[0].range_m == pytest.approx(60, abs=2)
    with pytest.raises(InputError, match=r"link\.prs"):
        Playback(sent[0], experiment=small(estimate__sense_on="prs"))
    with pytest.raises(InputError, match=r"link\.mcs is 4"):
        decode(sent[0], small(link__mcs=4))


def test_the_commands_send_a_file_and_write_only_a_whole_one(isac, small, tmp_path):
    (tmp_path / "e.toml").write_text(dump_experiment(small()))
    (tmp_path / "in.bin").write_bytes(DATA)
    assert isac("run", "e.toml", "--send", "in.bin", "--out", "r").stdout.count("link: ") == 3
    report = json.loads(isac("decode", "r", "--out", "out.bin", "--json").stdout)
    assert report["file"] == {"bytes": 12_000, "whole": True, "missing": []}
    assert (tmp_path / "out.bin").read_bytes() == DATA
    (tmp_path / "r" / "user" / "frame-000001.sigmf-data").unlink()
    said = isac("decode", "r", "--out", "again.bin", status=1).stderr
    assert "from byte 4,688 to 9,375" in said
    assert not (tmp_path / "again.bin").exists()


def test_sending_fails_when_blocks_are_lost(isac, small, tmp_path):
    (tmp_path / "e.toml").write_text(dump_experiment(small(scene__user__snr_db=-3)))
    (tmp_path / "in.bin").write_bytes(DATA[:4000])
    said = isac("run", "e.toml", "--send", "in.bin", "--out", "r", status=1).stderr
    assert "4,000 of its 4,000 bytes" in " ".join(said.split())


def test_a_later_round_makes_up_for_a_lost_piece(sent, small):
    results, delivery = sent[1], Delivery(sender_of(small(), DATA))
    lossy = replace(results[1].link, piece_offsets=results[1].link.piece_offsets[1:])
    list(delivery.watch([results[0], replace(results[1], link=lossy), results[2]]))
    with pytest.raises(IsacError, match="293 of its 12,000 bytes"):
        delivery.check()
    list(delivery.watch([replace(results[1], frame=4)]))
    delivery.check()


def test_check_states_what_a_link_writes_to_the_disk(sent, small):
    written = sum(path.stat().st_size for path in sent[0].rglob("*.sigmf-data"))
    assert 3 * check(small()).figures.disk_bytes_per_frame == written


def test_a_run_with_prs_in_the_first_format_replays(small, tmp_path):
    link = small(link__prs={}).link
    first = replace(small(), link=in_first_format(link))
    live = lines(run(first, frames=1, out=tmp_path / "run"))
    stored = tmp_path / "run" / "experiment.toml"
    new_keys = "(x_overhead|max_layers|phase_compensation|shrinks_block) = .*"
    stored.write_text(re.sub(new_keys, "", stored.read_text()))
    assert lines(replay(tmp_path / "run", experiment=replace(first, link=link))) == live


def test_too_few_frames_warn_and_bad_input_is_refused(small, tmp_path):
    with pytest.warns(UserWarning, match="takes 3 frames"):
        run(small(), frames=2, send=DATA)
    with pytest.raises(InputError, match=r"Add a \[link\]"):
        run(replace(small(), link=None), send=DATA)
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(InputError, match=path.name):
            run(small(), send=path)


@pytest.mark.parametrize("rate_hz", [7.68e6, 6.25e6])
def test_another_radio_plays_the_file_and_records_it_from_anywhere(small, tmp_path, rate_hz):
    experiment = small(radio__sample_rate_hz=rate_hz, scene__targets__0__velocity_mps=-6)
    samples, frame = file_samples(experiment, DATA), experiment.frame
    count = samples.size + frame.capture_length - frame.length
    positions_m, occupancy = experiment.element_positions_m, 144 / frame.fft_size
    with SimulatedRadio(experiment.radio, experiment.scene, positions_m, occupancy) as radio:
        radio.transmit(samples)
        heard, user = radio.capture(count), radio.user_capture(count)
    write_capture(tmp_path / "radar", Capture(heard.samples, rate_hz), carrier_hz=5.8e9)
    write_capture(tmp_path / "user", Capture(user.samples.conj(), rate_hz), carrier_hz=5.8e9)

    decoded = decode(tmp_path / "user", experiment)
    assert decoded.file.data == DATA
    assert "mirrored" in decoded.notes[0]
    results = list(replay(tmp_path / "radar", experiment=experiment))
    assert len(results) == 3
    for result in results:
        (target,) = result.targets
        assert (target.range_m, target.velocity_mps) == pytest.approx((60, -6), abs=0.7)
    with pytest.raises(IsacError, match="No slot was found"):
        decode(tmp_path / "user", with_overrides(experiment, {"link.cell_id": 1})).save("never")


def test_a_file_arrives_through_pyadi_iio(iio_libraries, small, tmp_path):
    with Emulator(small(), real_time=False) as board:
        results = list(run(board.experiment, frames=3, out=tmp_path / "run", send=DATA))
    assert decode(tmp_path / "run").file.data == DATA
    assert [r.targets[0].velocity_mps for r in results] == pytest.approx([6] * 3, abs=0.1)


@pytest.mark.parametrize("name", ["link-1", "link-2"])
def test_a_stored_run_of_each_format_still_opens(name):
    folder = Path(__file__).parents[2] / "fixtures" / name
    decoded = decode(folder)
    assert (decoded.file.data, decoded.notes) == (b"The C in ISAC.\n" * 20, ())
    for result in replay(folder):
        assert (result.flags, result.notes, result.link.block_errors) == (("uncalibrated",), (), 0)

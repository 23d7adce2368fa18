"""The probe on sound and faulty stand-ins, through the vendors' libraries."""

import json
import signal
import time
from dataclasses import replace

import numpy as np
import pytest

from experiments.experiment_file import dump_experiment
from experiments.probing import _bench, _transport, probe
from radio import Echo, FrontEnd, Scene
from radio.emulation._converters import BlockQueue
from radio.emulation._wiring import Wiring
from radio.usrp import _versions
from testbed import Waveform
from tests.radio.rigs import RATE_HZ, eventually, finish, is_silent, kinds, small_experiment
from tests.radio.usrp import standin

SOUND = FrontEnd(
    gain_spread_db=1.5,
    phase_spread_deg=180,
    delay_spread_s=3e-9,
    ripple_db=0.5,
    latency_s=1.3e-6,
    wander_deg=3,
    dc_offset_dbfs=-45,
    iq_image_db=-40,
)
WALKER = Echo(azimuth_deg=20, range_m=8, velocity_mps=1.2, snr_db=0)
ROOM = Scene(targets=(WALKER,), seed=3, leakage_snr_db=35, clutter=4, front_end=SOUND)
both_drivers = pytest.mark.parametrize("kind", kinds("fmcomms5", "n310"))


@pytest.fixture(autouse=True)
def _short_captures(monkeypatch):
    """The stand-ins are as slow as this computer is busy, so only one test times their link."""
    monkeypatch.setattr(_bench, "_TIMED_BYTES", 2**18)
    monkeypatch.setattr(_transport, "_SLOW_SHARE", 1e-4)


def bench(rig, kind, scene=ROOM, **settings):
    waveform = Waveform(subcarriers=96, symbols=32, average=4)
    made = rig(kind, experiment=small_experiment(kind, scene, waveform, **settings))
    if kind in standin.MODELS:
        made.device.fifo, made.device.patience_s = 2**20, 0.02
    return made


def probed(made, **changes):
    radio = replace(made.experiment.radio, **changes)
    found = probe(replace(made.experiment, radio=radio), seconds=0)
    assert not made.device.is_transmitting
    return found


def failures(found):
    return {check.name: check.text for check in found.checks if check.status == "fail"}


def spoil(monkeypatch, change):
    """`change` takes and alters what reaches the ports, by channel."""
    receive = Wiring.receive

    def spoilt(*arguments, **options):
        ports = receive(*arguments, **options)
        change(ports, options)
        return ports

    monkeypatch.setattr(Wiring, "receive", spoilt)


@pytest.mark.parametrize("kind", kinds()[1:])
def test_a_sound_bench_passes(rig, kind):
    found = probed(bench(rig, kind))
    doubts = {check.name for check in found.checks if check.status != "ok"}
    usual = {"pluto": {"skew", "steadiness", "retune"}, "fmcomms5": {"retune"}}
    assert doubts == usual.get(kind, set())
    assert found.passed
    assert found.versions.keys() & {"UHD", "libiio"}
    if kind == "fmcomms5":  # whose second chip locks at a new phase
        assert "phase of channel 2 and channel 3 turns" in found["retune"].text


@both_drivers
def test_it_starts_low_and_never_passes_the_experiments_power(rig, monkeypatch, kind):
    sent, receive = [], Wiring.receive

    def watched(wiring, cycle, *arguments, **options):
        sent.append(None if cycle is None else options["tx_attenuation_db"])
        return receive(wiring, cycle, *arguments, **options)

    monkeypatch.setattr(Wiring, "receive", watched)
    probed(bench(rig, kind))
    assert list(dict.fromkeys(sent)) == [None, 60, 50, 40, 30]


@both_drivers
@pytest.mark.parametrize("loss_db", [25, 200])
def test_a_deaf_channel_is_named_by_its_number(rig, monkeypatch, kind, loss_db):
    rng = np.random.default_rng(0)

    def unplug(ports, _):
        noise = rng.standard_normal(2 * ports[3].size).view(complex) * 10 ** (-58 / 20)
        ports[3] = (ports[3] * 10 ** (-loss_db / 20) + noise).astype(np.complex64)

    spoil(monkeypatch, unplug)
    found = probed(bench(rig, kind, rx_channels=(3, 2, 1)))
    assert list(failures(found)) == ["receivers"]
    assert found["receivers"].text.startswith("RX channel 3 is deaf")
    assert found["receivers"].text.count("channel") == 1
    assert found["steadiness"].status == "ok"


@both_drivers
@pytest.mark.parametrize("excess_db", [15, 45])
def test_a_clipping_channel_is_named_and_the_advice_cures_it(rig, monkeypatch, kind, excess_db):
    spoil(monkeypatch, lambda ports, _: ports.update({1: ports[1] * 10 ** (excess_db / 20)}))
    made = bench(rig, kind)
    found = probed(made)
    assert list(failures(found)) == ["headroom"]
    assert "clips on channel 1." in found["headroom"].text
    again = probed(made, **found["gains"].values)
    assert again["headroom"].values["headroom_db"] == pytest.approx(10, abs=3)


@both_drivers
def test_a_bare_cable_is_never_driven_at_the_experiments_power(rig, monkeypatch, kind):
    least = []
    spoil(monkeypatch, lambda ports, options: least.append(max(abs(ports[0]).max(), 0)))
    found = probed(bench(rig, kind, replace(ROOM, leakage_snr_db=70)))
    assert "attenuator" in found["headroom"].cure
    assert 0.1 < max(least) < 1.5  # at the experiment's power it would be 15


@both_drivers
def test_a_silent_transmitter_is_not_blamed_on_the_receivers(rig, kind):
    found = probed(bench(rig, kind, Scene(front_end=SOUND)))
    assert list(failures(found)) == ["transmitter"]
    assert "TX is silent" in found["transmitter"].text


@both_drivers
@pytest.mark.parametrize("channel", [0, 2])
@pytest.mark.parametrize("is_within", [False, True], ids=["between-frames", "within-frames"])
def test_unsteady_phases_are_laid_to_their_channel(rig, monkeypatch, kind, channel, is_within):
    steps = iter(np.tile([0.3, -0.3], 50))

    def shake(ports, _):
        turn = np.linspace(-0.4, 0.4, ports[channel].size) if is_within else next(steps)
        ports[channel] = (ports[channel] * np.exp(1j * turn)).astype(np.complex64)

    spoil(monkeypatch, shake)
    found = probed(bench(rig, kind))
    assert f"The phase of channel {channel} is unsteady" in failures(found)["steadiness"]
    expected_deg = np.degrees(0.8 / 4 * np.std([0, 1, 2, 3]) if is_within else 0.3)
    assert found["steadiness"].values["phase_rms_deg"][channel] == pytest.approx(
        expected_deg, rel=0.1
    )


@pytest.mark.uhd
def test_a_usrp_whose_divider_falls_either_way_at_a_retune(rig):
    made = bench(rig, "n310")

    def flip(samples):
        tunes = sum(entry[:3] == ("freq", "rx", 3) for entry in made.device.log)
        samples[3] *= (-1) ** (tunes // 2)  # a retune goes away and back

    made.device.touch = flip
    found = probed(made)
    assert found.passed
    assert "phase of channel 3 turns by up to 180°" in found["retune"].text


@pytest.mark.parametrize(("limit", "status"), [(24_862_979, "warn"), (2**25, "ok")])
def test_small_socket_buffers_on_a_10_gigabit_link(monkeypatch, tmp_path, limit, status):
    for name in ("rmem_max", "wmem_max"):
        (tmp_path / name).write_text(f"{limit}\n")
    monkeypatch.setattr(_transport, "_SOCKET_LIMITS", tmp_path)
    experiment = small_experiment("x310", model="x310", address="addr=192.168.40.2")  # not opened
    check = _transport.link(_bench.Readings(experiment=experiment, probed=experiment))
    assert (check.status, "sysctl" in check.cure) == (status, status == "warn")


@pytest.mark.parametrize(
    ("address", "speed", "status"),
    [
        ("ip:10.0.0.7", 11.7e6, "fail"),
        ("ip:10.0.0.7", 25e6, "ok"),
        ("usb:1.4.5", 11.7e6, "ok"),
        ("ip:127.0.0.1", 8e6, "warn"),
    ],
)
def test_a_boards_speed_is_judged_by_its_address(monkeypatch, address, speed, status):
    monkeypatch.undo()
    experiment = small_experiment("ad9361", address=address)  # not opened
    readings = _bench.Readings(experiment=experiment, probed=experiment, bytes_per_s=speed)
    assert _transport.link(readings).status == status


def test_a_slow_link_to_a_board(rig, monkeypatch):
    read = BlockQueue.read
    monkeypatch.setattr(BlockQueue, "read", lambda q, n: time.sleep(8 * n / 2e6) or read(q, n))
    monkeypatch.setattr(_transport, "_SLOW_SHARE", 0.25)
    monkeypatch.setattr(_bench, "_LONGEST_CAPTURE_S", 0.04)
    found = probed(bench(rig, "ad9361"))
    assert list(failures(found)) == ["link"]
    assert "link is slow" in found["link"].text
    assert found["link"].values["bytes_per_s"] < 2.1e6
    assert found._readings.probed.frame.length < found._readings.experiment.frame.length


@pytest.mark.uhd
def test_a_b210_on_usb_2_is_told_so(rig, monkeypatch):
    made, node = bench(rig, "b210"), _versions._node
    made.device.link_bytes_per_s = 32e6
    monkeypatch.setattr(  # SoapySDR's tree has no such node
        _versions, "_node", lambda *path: 53_248_000 if "link_max_rate" in path else node(*path)
    )
    found = probed(made)
    assert list(failures(found)) == ["link", "samples"]
    assert "too slow" in found["link"].text
    assert "Use a USB 3 socket" in found["link"].cure


@pytest.mark.uhd
def test_a_computer_that_cannot_feed_the_transmitter_is_offered_the_replay_block(rig):
    made = bench(rig, "x310")
    made.device.tx_faults = [(standin.UNDERFLOW, 2e-3)] * 20
    assert "tx_replay" in probed(made)["link"].cure


def test_samples_that_a_board_drops_without_a_word(rig):
    found = probed(bench(rig, "ad9361", replace(ROOM, front_end=FrontEnd(drop_probability=1))))
    assert "Samples were lost" in failures(found)["samples"]


def test_a_board_that_vanishes_leaves_a_report_without_its_address(rig, monkeypatch):
    made, take = bench(rig, "ad9361"), _bench.Bench._take
    monkeypatch.setattr(_bench.Bench, "_take", lambda *given: made.device.close() or take(*given))
    found = probed(made)
    assert "at ADDRESS stopped answering" in failures(found)["radio"]
    assert found["noise floor"].status == "ok"
    assert "127.0.0.1" not in found.to_json()
    assert found.plot().axes


@both_drivers
def test_an_error_of_our_own_leaves_the_transmitter_off(rig, monkeypatch, kind):
    made = bench(rig, kind)
    monkeypatch.setattr(_bench, "measure_leakage", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        probe(made.experiment)
    assert not made.device.is_transmitting


def test_the_command_asks_first_and_writes_a_report_that_names_no_device(rig, dump, isac, tmp_path):
    serial = b'<context-attribute name="hw_serial" value="104400b839" /><context-attribute '
    made = rig("pluto", board={"context": dump("pluto").replace(b"<context-attribute ", serial, 1)})
    (tmp_path / "my lab.toml").write_text(dump_experiment(made.experiment), encoding="utf-8")
    for answer in ("", "n\n"):
        assert (
            "nothing was transmitted" in isac("probe", "my lab.toml", stdin=answer, status=2).stderr
        )
    assert not made.device._converters.attributes.tunings
    done = isac("probe", "my lab.toml", "--seconds", 0, "--out", "bench.json", stdin="y\n")
    assert done.stdout.splitlines()[-1] == "isac run 'my lab.toml'"
    assert is_silent(made, tmp_path)
    report = (tmp_path / "bench.json").read_text()
    assert json.loads(report)["versions"]["firmware"] == "v0.32"
    assert not any(secret in report for secret in ("127.0.0.1", "104400b839", "my lab"))
    assert (tmp_path / "bench.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM"])
def test_a_signal_silences_a_board_even_while_a_capture_waits(
    rig, start, monkeypatch, tmp_path, ending
):
    made, read, waiting = bench(rig, "ad9361"), BlockQueue.read, []

    def stalled(queue, count):
        if made.device._converters.playing:
            waiting.append(count)
            eventually(lambda: not made.device.is_transmitting)
        return read(queue, count)

    monkeypatch.setattr(BlockQueue, "read", stalled)
    process = start(made, "ad9361", "probe", "--yes", "--seconds", "0")
    assert eventually(lambda: waiting, 120)
    process.send_signal(getattr(signal, ending))
    _, errors = finish(process, 128 + getattr(signal, ending))
    assert "moves no samples" not in errors
    assert len(waiting) == 1
    assert is_silent(made, tmp_path)


@pytest.mark.uhd
def test_the_command_fails_with_status_1_through_uhd(rig, start, tmp_path):
    made = bench(rig, "b210", Scene(leakage_snr_db=-90))
    (line,), errors = finish(start(made, "b210", "probe", "--yes", "--json", "--seconds", "0"), 1)
    assert [c["name"] for c in line["checks"] if c["status"] == "fail"] == ["transmitter"]
    assert line["settings"]["radio"]["sample_rate_hz"] == RATE_HZ
    assert errors.splitlines()[-1] == "isac probe lab.toml"
    assert is_silent(made, tmp_path)

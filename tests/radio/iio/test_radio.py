"""The IIO driver's own duties, through pyadi-iio and libiio."""

import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from radio import RadioSettings
from radio.drivers import open_hardware
from radio.emulation import EmulatedBoard
from radio.emulation._converters import BlockQueue
from radio.emulation._protocol import Connection
from radio.iio import _radio
from testbed import InputError, RadioError, RadioLostError, Waveform
from tests.radio.rigs import correlation, eventually, likeness, wiring_of

PHY, PHY_B, ADC = "ad9361-phy", "ad9361-phy-B", "cf-ad9361-lpc"
MUTED_DB = -89.75


def attributes(made):
    return made.device._converters.attributes


def tx_gains_db(made):
    found = attributes(made)
    return [found.number(*key) for key in found.keys("hardwaregain") if key[1] == "OUTPUT"]


@pytest.fixture
def stall(monkeypatch):
    """Holds every read on the board. `.reached` is set when one waits."""
    go, read = threading.Event(), BlockQueue.read
    go.reached = threading.Event()

    def held(queue, count):
        go.reached.set()
        go.wait(60)
        return read(queue, count)

    monkeypatch.setattr(BlockQueue, "read", held)
    yield go
    go.set()


@pytest.mark.parametrize("kind", ["pluto", "ad9361", "fmcomms5"])
@pytest.mark.parametrize("is_real", [False, True], ids=["own", "dump"])
def test_every_chip_is_set_up_and_the_board_is_left_silent(rig, dump, kind, is_real):
    made = rig(kind, board={"context": dump(kind) if is_real else None})
    radio, found = made.open(), attributes(made)
    assert set(tx_gains_db(made)) == {MUTED_DB}
    for chip in (PHY, PHY_B) if kind == "fmcomms5" else (PHY,):
        for oscillator in ("altvoltage0", "altvoltage1"):
            assert found.number(chip, "OUTPUT", oscillator, "frequency") == radio.settings.lo_hz
        for side in ("INPUT", "OUTPUT"):
            width_hz = found.number(chip, side, "voltage0", "rf_bandwidth")
            assert 1 < width_hz / made.experiment.frame.bandwidth_hz < 1.25
        assert found.get(chip, "INPUT", "voltage0", "gain_control_mode") == "manual"
    radio.transmit(made.cycle)
    assert sorted(tx_gains_db(made))[::-1] == [-30] + [MUTED_DB] * (len(tx_gains_db(made)) - 1)
    assert likeness(radio.capture(made.cycle.size).samples, made.cycle).min() > 0.99
    radio.close()
    assert not made.device.is_transmitting
    assert set(tx_gains_db(made)) == {MUTED_DB}
    assert set(made.device._daemon.blocks.values()) == {4}
    assert eventually(lambda: not made.device._daemon.connections)


def test_settings_are_the_boards_and_not_the_request(rig):
    settings = rig("ad9361").open(rx_gain_db=20.4, tx_attenuation_db=30.1).settings
    assert (settings.carrier_hz, settings.sample_rate_hz) == (2.45e9 - 2, 7.68e6 - 1)
    assert (settings.rx_gain_db, settings.tx_attenuation_db) == (20, 30.25)


def test_full_scale_reaches_the_dac_without_wrapping(rig):
    made = rig("pluto")
    samples = np.array([1, -1, 1j, -1j, 0.9, 0.25j])
    made.open().transmit(samples)
    assert made.device._converters.playing[0] == pytest.approx(samples, abs=2**-11)


def test_the_chips_of_an_fmcomms5_are_aligned_after_tuning(rig):
    made = rig("fmcomms5")
    samples = made.sending().capture(made.cycle.size).samples
    assert len(set(np.abs(correlation(samples, made.cycle)).argmax(axis=1))) == 1


def test_what_another_tool_left_behind_is_undone(rig, dump):
    made = rig("pluto", board={"context": dump("pluto")})
    found = attributes(made)
    found.write((PHY, "DEBUG", "loopback"), "1")
    found.write((PHY, "ensm_mode"), "sleep")
    found.write((PHY, "OUTPUT", "altvoltage1", "powerdown"), "1")
    divided = (ADC, "INPUT", "voltage0", "sampling_frequency")
    found.write(divided, "3840000")
    radio = made.sending()
    assert likeness(radio.capture(made.cycle.size).samples, made.cycle).min() > 0.99
    assert found.number(*divided) == radio.settings.sample_rate_hz


def test_the_overflow_bit_between_buffers_condemns_no_frame(rig):
    made = rig("ad9361")
    radio = made.sending()
    radio.capture(1000)
    assert attributes(made).registers[ADC, 0x80000088] & 4
    assert radio.capture(1000).flags == ()


def test_two_million_samples_a_channel_arrive_in_one_piece(rig):
    made = rig("ad9361")
    samples, size = made.sending().capture(2**21).samples, made.cycle.size
    cycles = samples[:, : 2**21 // size * size].reshape(2, -1, size)
    assert np.abs(cycles - cycles[:, :1]).max() < 0.02


@pytest.mark.parametrize("is_sending", [False, True])
def test_a_refused_frame_is_explained_with_its_cure(rig, is_sending):
    made = rig("ad9361", rx_channels=(0,))
    radio, count = made.open(), 5 * 2**20
    call = (lambda: radio.transmit(np.zeros(count))) if is_sending else lambda: radio.capture(count)
    with pytest.raises(RadioError, match=r"20.0 MiB.*16 MiB.*echo 33554432 > .*max_block_size"):
        call()
    radio.transmit(made.cycle)
    assert radio.capture(100).samples.shape == (1, 100)


@pytest.mark.parametrize("board", [{"max_block_bytes": 2**18}, {"clamps": True}])
def test_a_frame_past_the_stock_limit_is_tried(rig, monkeypatch, board):
    monkeypatch.setattr(_radio, "STOCK_BUFFER_BYTES", 2**16)
    made = rig("ad9361", board={"max_block_bytes": 2**16} | board)
    cycles = made.sending().capture(4 * made.cycle.size).samples.reshape(2, 4, -1)
    assert np.abs(cycles - cycles[:, :1]).max() < 0.02


def test_closing_from_another_thread_mutes_at_once_and_ends_the_capture(rig, stall):
    made = rig("ad9361")
    radio = made.sending()
    with ThreadPoolExecutor(1) as pool:
        capturing = pool.submit(radio.capture, 1000)
        assert stall.reached.wait(30)
        radio.close()
        assert not made.device.is_transmitting
        assert set(tx_gains_db(made)) == {MUTED_DB}
        with pytest.raises(RadioError, match="closed") as caught:
            capturing.result()
    assert not isinstance(caught.value.__context__, TimeoutError)


def test_a_board_that_moves_no_samples_is_reported_and_silenced(rig, stall, monkeypatch):
    made = rig("pluto")
    radio = made.sending()
    monkeypatch.setattr(_radio, "_PATIENCE_S", 1.0)
    with pytest.raises(RadioError, match="moves no samples"), radio:
        radio.capture(1000)
    assert not made.device.is_transmitting


def test_a_link_that_falls_silent_gives_one_error(rig, stall, monkeypatch):
    made, answer = rig("pluto"), Connection._answer
    radio = made.sending()

    def unless_stalled(*given):
        if stall.reached.is_set():
            stall.wait(60)
        return answer(*given)

    monkeypatch.setattr(Connection, "_answer", unless_stalled)
    monkeypatch.setattr(_radio, "_PATIENCE_S", 1.0)
    with pytest.raises(RadioError, match="stopped answering") as caught, radio:
        radio.capture(1000)
    assert not isinstance(caught.value.__context__, RadioError)
    assert eventually(lambda: not made.device.is_transmitting)


def test_a_slow_link_is_given_longer_than_libiio_would(rig, monkeypatch):
    made, read = rig("pluto"), BlockQueue.read
    radio = made.sending()
    monkeypatch.setattr(BlockQueue, "read", lambda *given: time.sleep(5.2) or read(*given))
    assert radio.capture(2**19).samples.shape == (1, 2**19)


def test_an_unplugged_board_gives_one_error_and_closes_quietly(rig):
    made = rig("ad9361")
    radio = made.sending()
    made.device.close()
    with pytest.raises(RadioError, match=r"stopped answering.*cable") as caught, radio:
        radio.capture(1000)
    assert not isinstance(caught.value.__context__, RadioError)


def test_utc_leaves_out_the_time_that_the_board_takes_to_allocate_its_buffer(rig, monkeypatch):
    radio, allocate, started_s = rig("pluto").sending(), BlockQueue.__init__, []

    def slowly(*given):
        time.sleep(0.05)
        started_s.append(time.time())
        allocate(*given)

    monkeypatch.setattr(BlockQueue, "__init__", slowly)
    utc = radio.capture(1000).utc
    assert utc.timestamp() > started_s[0] - 1e-3


def test_a_board_that_dropped_out_is_opened_again_in_silence(rig):
    made = rig("pluto")
    radio, port = made.sending(), int(made.device.address.rpartition(":")[2])
    made.device.close()
    with pytest.raises(RadioLostError), radio:
        radio.capture(1000)
    with pytest.raises(RadioLostError):
        made.open()
    with EmulatedBoard(*wiring_of(made.experiment), port=port) as made.device, made.open() as radio:
        assert not made.device.is_transmitting
        radio.transmit(made.cycle)
        assert likeness(radio.capture(made.cycle.size).samples, made.cycle).min() > 0.99


def test_a_waveform_past_the_tx_filter_is_refused(rig):
    made = rig(
        "ad9361",
        waveform=Waveform(subcarriers=816, symbols=8),
        sample_rate_hz=61.44e6,
        bandwidth_hz=56e6,
    )
    with pytest.raises(InputError, match="passes 40 MHz"):
        made.sending()


def test_closing_says_so_when_it_cannot_reach_the_transmitter(rig):
    made = rig("ad9361")
    radio = made.sending()
    made.device.close()
    with pytest.raises(RadioError, match="may still be transmitting"):
        radio.close()


def test_a_second_user_of_the_board_is_noticed_by_both(rig):
    made = rig("ad9361")
    first, second = made.sending(), made.open(carrier_hz=5.8e9)
    with pytest.raises(RadioError, match="busy"):
        second.transmit(made.cycle)
    with pytest.raises(RadioError, match=r"Another program has set .* 5.8 GHz"):
        first.capture(1000)


def test_an_address_where_nothing_answers(iio_libraries):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"ip:127.0.0.1:{unheard.getsockname()[1]}"
        with pytest.raises(RadioError, match=f"No radio answers at {address}.*iio_info"):
            open_hardware(RadioSettings(driver="pluto", address=address))


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        ("pluto", {"rx_channels": (0, 1)}, "2r2t"),
        ("ad9361", {"driver": "fmcomms5"}, 'one chip. Set it to "pluto" or "ad9361"'),
        ("fmcomms5", {"driver": "ad9361"}, 'two chips. Set it to "fmcomms5"'),
        ("ad9361", {"clock_source": "external"}, "clock_source is for a USRP"),
        ("ad9361", {"carrier_hz": 5.8e9, "rx_gain_db": 70}, "-10 dB to 62 dB"),
        ("ad9361", {"bandwidth_hz": 80e6}, "0.2 MHz to 56 MHz"),
    ],
)
def test_settings_for_another_board_are_refused(rig, kind, changes, message):
    with pytest.raises(InputError, match=message):
        rig(kind).open(**changes)

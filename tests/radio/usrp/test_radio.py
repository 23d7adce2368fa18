"""The USRP driver's own duties, through UHD's MultiUSRP."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from radio import Scene
from radio.usrp import _radio, _reports, _streams, _tuning
from radio.usrp._chain import Chain
from radio.usrp._library import load_uhd
from testbed import Flag, InputError, RadioError, RadioLostError, Waveform
from tests.radio.rigs import RATE_HZ, eventually, likeness
from tests.radio.usrp import standin

pytestmark = pytest.mark.uhd


def is_whole(made, capture):
    return capture.flags == () and likeness(capture.samples, made.cycle).min() > 0.99


def test_every_oscillator_is_tuned_last_at_one_time_which_is_then_cleared(rig):
    made = rig("n310")
    made.open()
    last = {(side, c): at for what, side, c, _, at in made.device.log if what == "freq"}
    assert set(last) == {("tx", 0), *(("rx", c) for c in range(4))}
    assert len(set(last.values())) == 1
    assert last["tx", 0] > 0 == made.device.command_ns


def test_the_timed_tune_changes_every_frequency_and_the_detour_is_silent(rig):
    made = rig("x410")
    made.open().retune()
    state = {("gain", "tx", 0): 0}
    for what, side, channel, value, at in made.device.log:
        if what == "freq":
            assert state["gain", "tx", 0] == 0
            assert not at or value != state[what, side, channel]
        state[what, side, channel] = value
    assert state["gain", "tx", 0] == 30


@pytest.mark.parametrize(("carrier_hz", "clock"), [(915e6, "20e6"), (2.45e9, None)])
def test_an_x310_is_set_up_for_its_ubx_boards_to_sync(rig, carrier_hz, clock):
    made = rig("x310", carrier_hz=carrier_hz, sample_rate_hz=10e6)
    made.open()
    assert ("time", "PPS", 0, 0, 0) in made.device.log
    assert made.device.arguments.get("dboard_clock_rate") == clock


def test_a_usrp_that_dropped_out_is_opened_again_in_silence(rig):
    made = rig("b210")
    radio = made.sending()
    made.device.is_unplugged = True
    with pytest.raises(RadioLostError), radio:
        radio.capture(100)
    with pytest.raises(RadioLostError):
        made.open()
    made.device.is_unplugged = False
    assert is_whole(made, made.sending().capture(made.cycle.size))


def test_utc_follows_the_computers_clock_while_the_devices_drifts(rig, monkeypatch):
    made = rig("b210")
    radio = made.sending()

    def unix_s(device_ns):
        return 1.7e9 + 1.01e-9 * device_ns

    # The stand-in answers at the end of a look, where a real device does in its middle.
    clock = SimpleNamespace(time=lambda: unix_s(made.device.now_ns + standin._LOOK_NS / 2))
    monkeypatch.setattr("radio.usrp._radio.time", clock)
    for _ in range(3):
        utc = radio.capture(76_800).utc
        assert utc.timestamp() == pytest.approx(unix_s(made.device.windows[-1][0] + 5e6), abs=2e-3)


def test_nothing_is_sent_outside_a_capture_and_each_burst_covers_its_window(rig):
    made = rig("x310")
    radio = made.sending()
    assert made.device.bursts == []
    captures = [radio.capture(20_000) for _ in range(2)]
    for burst, (start_ns, count) in zip(made.device.bursts, made.device.windows, strict=True):
        lead = (start_ns - burst.start_ns) * 1e-9 * RATE_HZ
        assert lead == pytest.approx(round(lead), abs=0.01)
        assert 0 < lead < burst.samples.shape[1] - count
        assert burst.has_ended
    (first_ns, _), (second_ns, _) = made.device.windows
    assert captures[1].time_s == pytest.approx((second_ns - first_ns) * 1e-9, abs=1e-8)
    radio.close()
    assert made.device.values["gain", "tx", 0] == 0
    assert not made.device.is_open


@pytest.mark.parametrize(("receivers", "senders"), [((0, 1), [0, 1]), ((0,), [1])])
def test_a_b210_with_two_receivers_sends_zeros_on_its_other_transmitter(rig, receivers, senders):
    made = rig("b210", rx_channels=receivers, tx_channel=1)
    assert is_whole(made, made.sending().capture(made.cycle.size))
    assert made.device.streams["tx"] == senders
    assert not made.device.bursts[0].samples[:-1].any()
    assert made.device.values.get(("gain", "tx", 0), 0) == 0


@pytest.mark.parametrize("model", [None, "x310"])
def test_the_master_clock_is_chosen_to_suit_the_rate(rig, model):
    made = rig("x310")
    made.open(model=model)
    assert made.device.clock_hz == 184.32e6


def test_a_rate_that_the_users_own_clock_cannot_make_is_refused(rig):
    with pytest.raises(InputError, match=r"nearest is 7.69231 MS/s"):
        rig("x310").open(address=f"{standin.ADDRESS},master_clock_rate=200e6")


def test_a_b210s_filters_are_fitted_to_the_waveform(rig):
    made = rig("b210")
    assert made.open().settings.bandwidth_hz == made.experiment.requested_settings.bandwidth_hz


def test_a_b210_gives_two_channels_half_its_rate(rig):
    with pytest.raises(InputError, match=r"to 30.72 MS/s"):
        rig("b210").open(sample_rate_hz=61.44e6)


def test_sources_and_ports_are_set_and_read_back(rig):
    made = rig("x310")
    names = {"clock_source": "external", "time_source": "external", "tx_antenna": "TX/RX"}
    settings = made.open(rx_antennas=("RX2", "TX/RX"), rx_gain_db=20.3, **names).settings
    assert {name: getattr(settings, name) for name in names} == names
    assert settings.rx_antennas == ("RX2", "TX/RX")
    assert (settings.rx_gain_db, settings.bandwidth_hz) == (20.25, 160e6)
    assert ("time", "PPS", 0, 0, 0) in made.device.log
    assert max(made.device.polls_to_lock.values()) < 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"clock_source": "gpsdo"}, "offers internal, external"),
        ({"rx_antennas": ("RX2",)}, "offers TX/RX0, RX1"),
        ({"rx_lo_sources": ("external",)}, "radio.rx_lo_sources has 'external'.*offers internal"),
        ({"tx_lo_source": "external"}, "radio.tx_lo_source has 'external'.*offers internal"),
        ({"rx_lo_export": 0}, "refuses radio.rx_lo_export"),
        ({"bandwidth_hz": 300e6}, "bandwidth_hz is 300 MHz.*160 MHz"),
    ],
)
def test_a_source_or_port_that_the_device_lacks(rig, changes, message):
    made = rig("x410")
    with pytest.raises(InputError, match=message):
        made.open(**changes)
    assert not made.device.is_open


@pytest.mark.parametrize("side", ["rx", "tx"])
def test_an_oscillator_source_goes_to_the_stage_that_offers_it(rig, side):
    """Soapy has no oscillator stages, so UHD checks each call's form and a table answers it."""
    usrp, held = rig("n310").open()._usrp, {"rfic": "internal", "lowband": "internal"}
    answers = {
        f"get_{side}_lo_names": lambda _: list(held),
        f"get_{side}_lo_sources": lambda s, _: ["internal", "external"][: 1 + (s == "rfic")],
        f"set_{side}_lo_source": lambda source, stage, _: held.update({stage: source}),
        f"get_{side}_lo_source": lambda stage, _: held[stage],
    }

    def call(name, *arguments):
        with suppress(RuntimeError):  # a call of the wrong form raises TypeError
            getattr(usrp, name)(*arguments)
        return answers[name](*arguments)

    chain = Chain(SimpleNamespace(**{name: partial(call, name) for name in answers}), side, 0)
    assert chain.share_oscillators("external") == ["external", "internal"]
    assert held == {"rfic": "external", "lowband": "internal"}
    assert not chain.reports_lock
    answers[f"set_{side}_lo_source"] = lambda *_: None
    with pytest.raises(ValueError, match="did not take it"):
        chain.share_oscillators("internal")


@pytest.mark.parametrize(
    ("sensor", "message"), [("lo_locked", "RX channel 0 did not lock"), ("ref_locked", "10 MHz")]
)
def test_a_lock_that_never_comes(rig, monkeypatch, sensor, message):
    monkeypatch.setattr(_tuning, {"lo_locked": "_LO_LOCK_S"}.get(sensor, "_REFERENCE_LOCK_S"), 0.1)
    made = rig("x310")
    made.device.polls_to_lock[sensor] = 10**6
    with pytest.raises(RadioError, match=message):
        made.open(clock_source="external")


def test_a_missing_pps(rig):
    made = rig("x310")
    made.device.has_pps = False
    with pytest.raises(RadioError, match="sees no PPS"):
        made.open(time_source="external")


def test_short_reads_and_writes_lose_nothing(rig):
    made = rig("b210")
    made.device.most_a_call = 1001
    assert is_whole(made, made.sending().capture(made.cycle.size))
    (burst,) = made.device.bursts
    assert len(burst.pieces) > 10


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (standin.OVERFLOW, "did not read them in time"),
        (standin.STREAM_ERROR, "command chain broke"),
        (standin.CORRUPTION, "corrupt"),
        (standin.TIMEOUT, "stopped early"),
        ("gap", "timestamps jump"),
    ],
)
def test_a_receive_fault_flags_its_frame_and_no_other(rig, fault, reason):
    made = rig("b210")
    made.device.rx_faults = [(3000, fault)]
    radio = made.sending()
    broken = radio.capture(made.cycle.size)
    assert broken.flags == (Flag.OVERFLOW,)
    assert "after 3,000" in broken.notes[0]
    assert reason in broken.notes[0]
    assert broken.samples[:, :3000].all()
    assert not broken.samples[:, 3000:].any()
    assert is_whole(made, radio.capture(made.cycle.size))


@pytest.mark.parametrize(
    ("fault", "after_s", "notes"),
    [
        (standin.UNDERFLOW, 1.5e-3, 1),
        (standin.STREAM_ERROR, 1.5e-3, 1),
        (standin.UNDERFLOW, 1.0, 0),  # after the window, where it harms nothing
    ],
)
def test_a_transmit_fault_flags_the_frame_that_it_touches(rig, fault, after_s, notes):
    made = rig("x310")
    made.device.tx_faults = [(fault, after_s)]
    radio = made.sending()
    capture = radio.capture(made.cycle.size)
    assert capture.flags == (Flag.OVERFLOW,) * notes
    assert ["Transmit samples are missing" in note for note in capture.notes] == [True] * notes
    assert is_whole(made, radio.capture(made.cycle.size))


def test_the_codes_that_soapy_cannot_raise_are_faults_too(soapy_module):
    uhd = load_uhd()
    rx_codes, tx_codes = uhd.types.RXMetadataErrorCode, uhd.types.TXMetadataEventCode
    assert set(rx_codes.__members__) <= {"none", "late", *_streams._RX_FAULTS}
    harmless = {"burst_ack", "user_payload"}
    assert set(tx_codes.__members__) == {"time_error", *harmless, *_reports.TX_FAULTS}

    # UHD's metadata is read-only from Python, so these streamers fill in a plain copy.
    types = SimpleNamespace(**vars(uhd.types) | {"RXMetadata": SimpleNamespace})
    for code, is_lost, reason in (("alignment", False, "aligned"), ("overflow", True, "link")):
        codes = iter([code, "timeout"])

        def recv(_, metadata, __, codes=codes, is_lost=is_lost):
            metadata.error_code = rx_codes.__members__[next(codes)]
            metadata.out_of_sequence = is_lost
            return 0

        streamer = SimpleNamespace(recv=recv, issue_stream_cmd=lambda _: None)
        samples = np.ones((2, 10), np.complex64)
        outcome = _streams.receive_window(SimpleNamespace(types=types), streamer, samples, 0, 1, 1)
        assert reason in outcome.notes[0]


@pytest.mark.parametrize("side", ["rx", "tx"])
def test_a_late_start_is_taken_again_with_more_notice(rig, side):
    made = rig("x310")
    if side == "rx":
        made.device.command_delay_ns = 150_000_000
    else:
        made.device.tx_faults = [(standin.TIME_ERROR, 0.01)]
    assert is_whole(made, made.sending().capture(made.cycle.size))
    assert len(made.device.windows) == 2


def test_commands_that_are_always_late_end_the_run(rig, monkeypatch):
    monkeypatch.setattr(_radio, "_LONGEST_NOTICE_S", 0.2)
    made = rig("x310")
    made.device.command_delay_ns = 10**10
    with pytest.raises(RadioError, match="late"):
        made.sending().capture(100)
    assert not made.device.is_transmitting


@pytest.mark.parametrize("is_streaming", [False, True])
def test_an_unplugged_usrp_gives_one_error_and_closes_quietly(rig, is_streaming):
    made = rig("b210")
    radio, device = made.sending(), made.device
    device.before_read = lambda: setattr(device, "is_unplugged", True)
    device.is_unplugged = not is_streaming
    with pytest.raises(RadioError, match=r"stopped answering.*cable"), radio:
        radio.capture(100)
    assert not device.is_open


def test_closing_from_another_thread_mutes_at_once_and_ends_the_burst(rig):
    made, reached = rig("x310"), threading.Event()
    radio, device = made.sending(), made.device
    device.before_read = lambda: (
        reached.set() or eventually(lambda: device.values["gain", "tx", 0] == 0)
    )
    with ThreadPoolExecutor(1) as pool:
        capturing = pool.submit(radio.capture, 1000)
        assert reached.wait(30)
        radio.close()
        assert not device.is_transmitting
        with pytest.raises(RadioError, match="closed"):
            capturing.result()
    assert not device.is_open


def test_an_address_where_nothing_answers(rig):
    with pytest.raises(RadioError, match=r"No USRP opens at .*absent.*uhd_find_devices"):
        rig("b210").open(address="type=soapy,driver=absent")


def test_an_underflow_in_one_frame_of_ten_costs_those_frames_and_no_time(rig):
    made = rig(
        "b210",
        Scene(),
        Waveform(subcarriers=24, symbols=4, subcarrier_spacing_hz=15e3),
        sample_rate_hz=1.92e6,
    )
    made.device.fifo = 2**20
    made.device.tx_faults = [
        (standin.UNDERFLOW, 1.3e-3) if n % 10 == 9 else None for n in range(1000)
    ]
    radio = made.sending()
    captures = [radio.capture(made.cycle.size) for _ in range(1000)]
    assert [n for n, c in enumerate(captures) if c.flags] == list(range(9, 1000, 10))
    assert len(made.device.windows) == 1000
    pauses_s = np.diff([capture.time_s for capture in captures])
    assert pauses_s.max() < 1.01 * pauses_s[:8].mean()


@pytest.mark.parametrize("reorder", [list, reversed])
@pytest.mark.parametrize("count", [20_000, 1_100_000], ids=["short", "past-the-queue"])
def test_the_late_packets_behind_an_underflow_are_no_late_start(rig, reorder, count):
    made = rig("b210", Scene())
    made.device.tx_faults, made.device.reorder = [(standin.UNDERFLOW, 2e-3)], reorder
    capture = made.sending().capture(count)
    assert capture.flags == (Flag.OVERFLOW,)
    assert "did not send them in time" in capture.notes[0]
    assert len(made.device.windows) == 1


def test_bursts_that_are_always_late_cost_their_frames_and_not_the_run(rig):
    made = rig("x310")
    made.device.tx_faults = [(standin.TIME_ERROR, 0.01)] * 12
    radio = made.sending()
    assert [radio.capture(100).flags for _ in range(6)] == [(Flag.OVERFLOW,)] * 6
    assert is_whole(made, radio.capture(made.cycle.size))


def test_notice_stays_up_while_it_is_needed_and_then_comes_down(rig):
    made = rig("x310")
    made.device.fifo = 2**20
    radio = made.sending()

    def pause_s():
        return -(radio.capture(100).time_s - radio.capture(100).time_s)

    usual_s, made.device.command_delay_ns = pause_s(), 150_000_000
    for _ in range(10):
        radio.capture(100)
    assert len(made.device.windows) == 2 + 10 + 2
    made.device.command_delay_ns = 0
    pauses_s = [pause_s() for _ in range(6)]
    assert pauses_s[0] > 1.5 * usual_s
    assert pauses_s[-1] == pytest.approx(usual_s, rel=0.01)


@pytest.mark.parametrize("model", [None, "b210"])
def test_a_b210_rides_out_a_hiccup_of_the_computer(rig, model):
    made = rig("b210")
    made.device.hiccup_s = 10e-3
    with made.sending(model=model) as radio:
        assert is_whole(made, radio.capture(made.cycle.size))
    assert made.device.arguments["num_send_frames"] == "256"
    own = made.sending(model=model, address=f"{standin.ADDRESS},num_recv_frames=16")
    assert own.capture(made.cycle.size).flags == (Flag.OVERFLOW,)


@pytest.mark.parametrize(
    ("rate_hz", "asked", "taken", "flags"),
    [
        (7.68e6, None, "sc16", ()),
        (15.36e6, None, "sc12", ()),
        (15.36e6, "sc16", "sc16", (Flag.OVERFLOW,)),
    ],
)
def test_a_b210_takes_12_bits_where_16_would_not_fit_its_usb(rig, rate_hz, asked, taken, flags):
    made = rig("b210", sample_rate_hz=rate_hz, wire_format=asked)
    made.device.link_bytes_per_s = 200e6
    radio = made.sending()
    assert radio.capture(made.cycle.size).flags == flags
    assert radio.settings.wire_format == taken
    assert set(made.device.wire.values()) == {taken}


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        ("x310", {"wire_format": "sc12"}, 'only "sc16"'),
        ("b210", {"tx_replay": True}, "no memory"),
        ("x310", {"tx_replay": True}, "offers no replay block"),
    ],
)
def test_a_transport_that_the_device_lacks(rig, kind, changes, message):
    made = rig(kind)
    with pytest.raises(InputError, match=message):
        made.open(**changes)
    assert not made.device.is_open


def test_an_oscillator_that_a_timed_tune_unlocks_is_tuned_again_and_named(rig, monkeypatch):
    monkeypatch.setattr(_tuning, "_LO_LOCK_S", 0.1)
    made = rig("x310")
    made.device.spoilt_by_timed_tunes, made.device.polls_to_lock["lo_locked"] = {("rx", 1)}, 0
    capture = made.sending().capture(made.cycle.size)
    assert is_whole(made, capture)
    (note,) = capture.notes
    assert "RX channel 1 locked only after an untimed tune" in note
    last = {(side, c): at for what, side, c, _, at in made.device.log if what == "freq"}
    assert last["rx", 1] == 0 < last["rx", 0] == last["tx", 0]

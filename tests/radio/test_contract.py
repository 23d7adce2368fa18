"""What every radio promises, simulated or not."""

import time
from dataclasses import replace

import numpy as np
import pytest

from radio import Echo, FrontEnd, Scene
from testbed import InputError, RadioError
from tests.radio.rigs import LEAKAGE, RATE_HZ, correlation, kinds, level_db, likeness

NOISE_DBFS = FrontEnd().noise_dbfs
every_radio = pytest.mark.parametrize("kind", kinds())
all_hardware = pytest.mark.parametrize("kind", kinds()[1:])


@every_radio
def test_settings_are_those_asked_for_but_for_rounding(rig, kind):
    made = rig(kind)
    asked, got = made.experiment.radio, made.open().settings
    assert got.carrier_hz == pytest.approx(asked.carrier_hz, abs=10)
    assert got.sample_rate_hz == pytest.approx(RATE_HZ, abs=10)
    assert got.bandwidth_hz >= made.experiment.frame.bandwidth_hz
    for name in ("driver", "rx_channels", "tx_channel", "rx_gain_db", "tx_attenuation_db"):
        assert getattr(got, name) == getattr(asked, name)


@every_radio
def test_captures_hold_the_repeating_transmission_at_its_level(rig, kind):
    made = rig(kind)
    radio, size = made.sending(), made.cycle.size
    first, second = radio.capture(2 * size + 1), radio.capture(size)
    assert first.samples.shape == (len(radio.settings.rx_channels), 2 * size + 1)
    assert first.samples.dtype == np.complex64
    assert first.sample_rate_hz == radio.settings.sample_rate_hz
    assert first.flags == second.flags == ()
    assert first.time_s == 0 < second.time_s
    expected_db = NOISE_DBFS + LEAKAGE.leakage_snr_db + 10 * np.log10(96 / 128)
    assert level_db(first.samples) == pytest.approx(expected_db, abs=0.1)
    for samples in (first.samples, first.samples[:, size:], second.samples):
        assert likeness(samples, made.cycle).min() > 0.99
    repeat = first.samples[:, :size] - first.samples[:, size : 2 * size]
    assert level_db(repeat) == pytest.approx(NOISE_DBFS + 3, abs=0.5)


@pytest.mark.parametrize("kind", ["pluto", "fmcomms5"])
def test_a_capture_has_the_utc_of_its_middle(rig, kind):
    radio, stamps = rig(kind).sending(), []
    for _ in range(2):
        before_s, capture, after_s = time.time(), radio.capture(4000), time.time()
        assert capture.utc.microsecond % 1000 == 0
        stamps.append((before_s, capture.utc.timestamp(), after_s))
    assert all(before - 1e-3 < stamp < after + 1e-3 for before, stamp, after in stamps)


@every_radio
def test_a_capture_keeps_its_promises_about_bits_and_time_base(rig, kind):
    made = rig(kind, replace(LEAKAGE, front_end=FrontEnd(latency_s=5 / RATE_HZ, adc_bits=12)))
    radio = made.sending()
    for _ in range(2):
        capture = radio.capture(made.cycle.size)
        counts = capture.samples.view(np.float32) * 2 ** (capture.bits - 1)
        assert np.array_equal(counts, np.rint(counts))
        assert (counts % 2).any()
        has_time_base = radio.capabilities.time_base is not False
        assert (capture.frame_start is not None) == has_time_base
        if has_time_base:
            delay = np.abs(correlation(capture.samples, made.cycle)[0]).argmax()
            assert delay == capture.frame_start + 5


@every_radio
def test_only_noise_arrives_before_transmit_and_the_new_samples_right_after(rig, kind):
    made = rig(kind)
    radio, size = made.open(), made.cycle.size
    assert level_db(radio.capture(size).samples) == pytest.approx(NOISE_DBFS, abs=0.3)
    for cycle in (made.cycle, made.cycle[:-3].conj()):
        radio.transmit(cycle)
        assert likeness(radio.capture(size).samples, cycle).min() > 0.99


@every_radio
def test_the_first_capture_after_a_change_in_the_room_is_fresh(rig, kind):
    made = rig(kind)
    radio = made.sending()
    before = level_db(radio.capture(4000).samples)
    made.device.stage(replace(LEAKAGE, leakage_snr_db=LEAKAGE.leakage_snr_db - 10))
    assert level_db(radio.capture(4000).samples) == pytest.approx(before - 10, abs=0.5)


@pytest.mark.parametrize("kind", kinds("sim", "pluto-2rx", "ad9361", "fmcomms5", "b210", "n310"))
def test_rows_follow_rx_channels_and_any_transmitter_serves(rig, kind):
    channels = (3, 2) if kind in ("sim", "fmcomms5", "n310") else (1, 0)
    made = rig(kind, rx_channels=channels, tx_channel=channels[0])
    samples = made.sending().capture(made.cycle.size).samples
    assert likeness(samples, made.cycle).min() > 0.99
    # Half a wavelength apart, and lit from 30 degrees.
    assert np.angle(np.vdot(*samples), deg=True) == pytest.approx(90, abs=1)


@every_radio
def test_a_converter_moves_the_oscillator_and_may_mirror_the_band(rig, kind):
    made = rig(kind, carrier_hz=25e9, tune_hz=2e9, inverted_spectrum=True, licensed=True)
    radio = made.sending()
    assert radio.settings.tune_hz == pytest.approx(2e9, abs=10)
    assert radio.settings.carrier_hz - 25e9 == pytest.approx(2e9 - radio.settings.tune_hz, abs=1e-3)
    samples = radio.capture(made.cycle.size).samples
    assert likeness(samples.conj(), made.experiment.frame.samples).min() > 0.99


@every_radio
def test_a_closed_radio_refuses_work_and_closes_again_quietly(rig, kind):
    made = rig(kind, Scene())
    with made.sending() as radio:
        pass
    radio.close()
    with pytest.raises(RadioError, match="closed"):
        radio.capture(100)
    with pytest.raises(RadioError, match="closed"):
        radio.transmit(made.cycle)


@all_hardware
def test_gains_reach_the_device(rig, kind):
    made = rig(kind)
    levels = []
    for changes in ({}, {"rx_gain_db": 24}, {"tx_attenuation_db": 27}):
        with made.sending(**changes) as radio:
            levels.append(level_db(radio.capture(made.cycle.size).samples))
    assert np.array(levels[1:]) - levels[0] == pytest.approx([-6, 3], abs=0.1)


@all_hardware
def test_the_transmitter_is_off_before_transmit_and_after_an_error(rig, kind):
    made = rig(kind)
    radio = made.open()
    assert not made.device.is_transmitting
    radio.transmit(made.cycle)
    radio.capture(100)
    with pytest.raises(ZeroDivisionError), radio:
        raise ZeroDivisionError
    assert not made.device.is_transmitting


@all_hardware
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"carrier_hz": 25e9}, r"carrier_hz is 25 GHz.*MHz to [\d.]+ GHz.*radio.tune_hz"),
        ({"carrier_hz": 25e9, "tune_hz": 9e9}, r"tune_hz is 9 GHz.*MHz to [\d.]+ GHz"),
        ({"sample_rate_hz": 983.04e6}, r"sample_rate_hz is 983.04 MS/s.*MS/s to [\d.]+ MS/s"),
        ({"rx_gain_db": 90}, r"rx_gain_db is 90 dB.*dB to [\d.]+ dB"),
        ({"tx_attenuation_db": 95}, r"tx_attenuation_db is 95 dB.*0 dB to [\d.]+ dB"),
        ({"rx_channels": (0, 4)}, r"rx_channels is \[0, 4\].*channels? 0"),
        ({"tx_channel": 4}, r"tx_channel is 4.*channels? 0"),
    ],
)
def test_a_setting_that_the_device_cannot_meet_gives_its_span(rig, kind, changes, message):
    made = rig(kind)
    with pytest.raises(InputError, match=message):
        made.open(licensed=True, **changes)
    assert made.sending().capture(100).flags == ()  # the device was let go


@pytest.mark.parametrize("kind", kinds("ad9361", "b210"))
def test_samples_that_a_converter_would_wrap_are_refused(rig, kind):
    made = rig(kind)
    radio = made.open()
    for samples in ([1.01], [np.nan], [], np.zeros((2, 2))):
        with pytest.raises(InputError, match="samples"):
            radio.transmit(np.array(samples))
    with pytest.raises(InputError, match="count"):
        radio.capture(0)
    assert not made.device.is_transmitting


@pytest.mark.parametrize("kind", kinds("pluto", "fmcomms5", "b210", "x310"))
def test_new_samples_before_every_capture_leave_nothing_stale(rig, kind):
    made = rig(kind)
    radio, size = made.open(), made.cycle.size
    cycles = [made.cycle, made.cycle.conj(), made.cycle[::-1]]
    for n in range(12):
        radio.transmit(cycles[n % 3])
        samples = radio.capture(2 * size).samples
        assert min(likeness(half, cycles[n % 3]).min() for half in np.hsplit(samples, 2)) > 0.99
    radio.close()
    assert not made.device.is_transmitting


@pytest.mark.parametrize("kind", kinds("ad9361", "b210"))
def test_a_walker_walks_on_while_the_samples_change(rig, kind):
    """It crosses the array's field, so the phase between the channels says where it is."""
    walker = Echo(range_m=10, cross_velocity_mps=2, snr_db=30)
    scene = Scene(targets=(walker,), frame_interval_s=0.2)
    made, phases = rig(kind, scene, board={"real_time": False}), []
    radio = made.open()
    for _ in range(3):
        radio.transmit(made.cycle)
        phases.append(np.angle(np.vdot(*radio.capture(made.cycle.size).samples), deg=True))
    assert np.diff(phases).min() > 3


@pytest.mark.parametrize("kind", kinds("pluto", "fmcomms5", "b210", "x310", "x410"))
@pytest.mark.parametrize("rate_hz", [10e6, 25e6])
def test_a_rate_that_is_none_of_nrs(rig, kind, rate_hz):
    made = rig(kind)
    radio = made.sending(sample_rate_hz=rate_hz)
    assert radio.settings.sample_rate_hz == pytest.approx(rate_hz, abs=10)
    assert likeness(radio.capture(made.cycle.size).samples, made.cycle).min() > 0.99


@pytest.mark.parametrize("kind", kinds("ad9361", "b210"))
def test_a_radio_that_only_receives_never_transmits_and_claims_no_time_base(rig, kind):
    made = rig(kind, receive_only=True)
    radio = made.sending()
    capture = radio.capture(made.cycle.size)
    assert level_db(capture.samples) == pytest.approx(NOISE_DBFS, abs=0.3)
    assert capture.frame_start is None
    assert radio.capabilities.time_base is False
    assert radio.settings.tx_attenuation_db == 89.75
    assert not made.device.is_transmitting


@pytest.mark.parametrize("kind", kinds("fmcomms5", "x310"))
def test_gains_change_between_captures_and_outlast_a_retune(rig, kind):
    made = rig(kind)
    radio = made.sending()
    before = level_db(radio.capture(made.cycle.size).samples)
    radio.set_gains(24, 28)
    radio.retune()
    assert (radio.settings.rx_gain_db, radio.settings.tx_attenuation_db) == (24, 28)
    assert level_db(radio.capture(made.cycle.size).samples) == pytest.approx(before - 4, abs=0.1)
    versions = radio.describe()
    assert versions.get("UHD", versions.get("libiio"))[0].isdigit()

"""The simulated radio against textbook physics, probed with tones and not with OFDM."""

from dataclasses import replace

import numpy as np
import pytest

from radio import Echo, FrontEnd, RadioSettings, Scene, SimulatedRadio
from testbed import InputError

C, CARRIER_HZ, RATE_HZ, COUNT = 299_792_458.0, 5.8e9, 30.72e6, 8192
POSITIONS_M = np.array([0.0, 0.026, 0.3])
SETTINGS = RadioSettings(carrier_hz=CARRIER_HZ, sample_rate_hz=RATE_HZ, rx_channels=(0, 1, 2))
BINS = np.array([-2000, -700, 300, 1500, 2200])
TONES = np.exp(2j * np.pi * np.outer(BINS, np.arange(COUNT)) / COUNT)
QUIET = FrontEnd(noise_dbfs=-140)


def captures(scene, sent=None, frames=1, settings=SETTINGS):
    with SimulatedRadio(settings, scene, POSITIONS_M) as radio:
        radio.transmit(0.1 * TONES.sum(axis=0) if sent is None else sent)
        return [radio.capture(COUNT) for _ in range(frames)]


def response(scene):
    """Shape (element, tone)."""
    return captures(scene)[0].samples @ TONES.conj().T / COUNT


def leaky(seed=0, restart=0, **faults):
    """Only a direct path from broadside, at -20 dBFS."""
    front_end = replace(QUIET, **faults)
    level = -20 - front_end.noise_dbfs
    return Scene(
        leakage_snr_db=level, leakage_azimuth_deg=0, front_end=front_end, seed=seed, restart=restart
    )


def test_each_element_hears_the_echo_after_its_own_fractional_delay():
    echo = Echo(azimuth_deg=35, range_m=21.37, snr_db=120)
    found = response(Scene(targets=(echo,), front_end=QUIET))
    delays_s = (2 * 21.37 - (POSITIONS_M - POSITIONS_M.mean()) * np.sin(np.radians(35))) / C
    expected = np.exp(-2j * np.pi * np.outer(delays_s, CARRIER_HZ + BINS * RATE_HZ / COUNT))
    np.testing.assert_allclose(found / found[0, 0], expected / expected[0, 0], atol=2e-4)


def test_an_approaching_target_raises_the_frequency_from_sample_to_sample():
    scene = Scene(targets=(Echo(range_m=30, velocity_mps=40, snr_db=120),), front_end=QUIET)
    (capture,) = captures(scene, 0.5 * TONES[3])
    phases = np.unwrap(np.angle(capture.samples[0] * TONES[3].conj()))
    line = np.polyfit(np.arange(COUNT) / RATE_HZ, phases, 1)
    expected_hz = 2 * 40 * (CARRIER_HZ + BINS[3] * RATE_HZ / COUNT) / C
    assert line[0] / (2 * np.pi) == pytest.approx(expected_hz, rel=1e-4)
    assert np.abs(phases - np.polyval(line, np.arange(COUNT) / RATE_HZ)).max() < 1e-3


def test_targets_move_from_frame_to_frame_and_turn_back():
    walker = Echo(range_m=10, velocity_mps=2, turn_after_s=1.5)
    taken = captures(Scene(targets=(walker,), frame_interval_s=1), frames=3)
    assert [c.time_s for c in taken] == [0, 1, 2]
    assert [(c.truth[0].range_m, c.truth[0].velocity_mps) for c in taken] == [
        (10, 2),
        (8, 2),
        (8, -2),
    ]


def test_noise_and_signal_have_the_stated_levels():
    scene = Scene(leakage_snr_db=10, front_end=FrontEnd(noise_dbfs=-40))
    for sent, expected in ((np.zeros(8), 1e-4), (None, 11e-4)):
        power = np.mean(np.abs(captures(scene, sent)[0].samples) ** 2)
        assert power == pytest.approx(expected, rel=4 / np.sqrt(3 * COUNT))


def test_a_seed_fixes_the_samples():
    scene = Scene(clutter=3, seed=4, front_end=FrontEnd(unknown_start=True, wander_deg=3))
    first, again, other = (captures(s)[0].samples for s in (scene, scene, replace(scene, seed=5)))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_channel_errors_stay_within_their_spreads():
    ideal = response(leaky())
    gains = np.array([response(leaky(seed, gain_spread_db=2)) / ideal for seed in range(8)])
    assert 1.5 < np.abs(20 * np.log10(np.abs(gains))).max() <= 2.001
    skewed = np.array([response(leaky(seed, delay_spread_s=3e-9)) / ideal for seed in range(8)])
    delays_s = -np.angle(skewed) / (2 * np.pi * BINS * RATE_HZ / COUNT)
    assert 2e-9 < np.abs(delays_s).max() <= 3.01e-9
    assert np.ptp(delays_s, axis=2).max() < 1e-11
    ripple_db = 20 * np.log10(np.abs(response(leaky(ripple_db=1)) / ideal))
    assert 0.2 < np.abs(ripple_db).max() <= 2  # the transmitter's filter and the receiver's


def test_a_restart_changes_the_phases_and_nothing_else():
    for restart_phases in (False, True):
        before, after = (
            response(leaky(0, restart, phase_spread_deg=180, restart_phases=restart_phases))
            for restart in (0, 1)
        )
        change = after / before
        np.testing.assert_allclose(np.abs(change), 1, atol=1e-4)
        assert (np.abs(np.angle(change / change[0])).max() > 0.3) == restart_phases


def test_wander_is_common_to_the_channels_and_has_the_stated_size():
    taken = captures(leaky(wander_deg=5), np.full(COUNT, 0.5 + 0j), frames=150)
    phases = np.degrees(np.angle([capture.samples[:, 100] for capture in taken]))
    assert np.ptp(phases, axis=1).max() < 0.01
    assert phases[:, 0].std() == pytest.approx(5, rel=4 / np.sqrt(2 * 150))


def test_dc_offset_image_and_frequency_offset_appear_where_they_should():
    def spectrum_db(**faults):
        samples = captures(leaky(**faults), 0.5 * TONES[2])[0].samples[0]
        return 20 * np.log10(np.abs(np.fft.fft(samples)) / COUNT)

    levels = spectrum_db(dc_offset_dbfs=-45, iq_image_db=-30)
    assert levels[[300, -300, 0]] == pytest.approx([-20, -50, -45], abs=0.01)
    assert spectrum_db(frequency_offset_hz=4 * RATE_HZ / COUNT).argmax() == 304


def test_a_converter_quantises_and_clips():
    (capture,) = captures(replace(leaky(adc_bits=12), leakage_snr_db=143))
    codes = capture.samples.view(np.float32) * 2048
    assert np.array_equal(codes, np.rint(codes))
    assert (codes.min(), codes.max(), capture.bits) == (-2048, 2047, 12)


def test_a_drop_skips_samples_in_silence():
    (capture,) = captures(leaky(drop_probability=1), 0.5 * TONES[2])
    steps = np.angle(capture.samples[0, 1:] / capture.samples[0, :-1])
    assert (np.abs(steps - 2 * np.pi * 300 / COUNT) > 1e-3).sum() == 1
    assert capture.flags == ()


def test_a_target_too_fast_to_simulate_is_refused():
    scene = Scene(targets=(Echo(range_m=5e3, velocity_mps=9e3),))
    with pytest.raises(InputError, match="Slow it down"):
        SimulatedRadio(SETTINGS, scene, POSITIONS_M)

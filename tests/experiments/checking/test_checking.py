import json
import math
import socket
from dataclasses import replace

import pytest

from experiments import run
from experiments.checking import check
from experiments.checking.sheet import as_text
from experiments.experiment import Array, Experiment, Processing, Surveyed
from experiments.presets import preset, preset_text
from radio import Echo, FrontEnd, RadioSettings, Scene
from testbed import InputError, Waveform

C = 299_792_458
RADIOS = ["pluto", "pluto-2rx", "ad9361", "fmcomms5", "usrp", "b210", "x310", "n310", "x410"]


def changed(name, **tables):
    experiment = preset(name)
    parts = {
        table: replace(getattr(experiment, table), **keys) if isinstance(keys, dict) else keys
        for table, keys in tables.items()
    }
    return replace(experiment, **parts)


def test_figures_follow_the_textbook():
    found = check(preset("ad9361"), snr_db=10).figures
    wavelength_m, symbols, subcarriers, snr = C / 5.8e9, 128, 288, 10 * 28
    assert found.range_resolution_m == pytest.approx(C / 2 / (289 * 60e3))
    assert found.max_range_m - found.min_range_m == pytest.approx(C / 2 / 60e3)
    assert found.velocity_resolution_mps == pytest.approx(wavelength_m / 2 / 64e-3)
    assert found.max_velocity_mps == pytest.approx(wavelength_m / 4 / 0.5e-3)
    assert (found.azimuth_resolution_deg, found.max_azimuth_deg) == pytest.approx((60, 90))
    assert 0.9 < found.prefix_reach_m / (C / 2 * 1.17e-6) < 1
    assert found.stream_bytes_per_s == 2 * 4 * 23.04e6

    def tone_std(count):
        """Rife and Boorstyn's bound on a tone's frequency, in radians a sample."""
        return math.sqrt(6 / (snr * 2 * subcarriers * symbols * (count**2 - 1)))

    assert found.azimuth_std_deg == pytest.approx(math.degrees(tone_std(2) / math.pi))
    assert found.range_std_m == pytest.approx(tone_std(288) * C / (4 * math.pi * 60e3), rel=0.01)
    expected_mps = tone_std(128) * wavelength_m / (4 * math.pi * 0.5e-3)
    assert found.velocity_std_mps == pytest.approx(expected_mps)


@pytest.mark.parametrize("bits", [None, 12])
def test_disk_use_is_what_a_run_writes(tmp_path, bits):
    scene = Scene(front_end=FrontEnd(adc_bits=bits))
    experiment = Experiment(waveform=Waveform(symbols=8), scene=scene)
    list(run(experiment, frames=1, out=tmp_path / "run"))
    (data,) = (tmp_path / "run").rglob("*.sigmf-data")
    assert check(experiment).figures.disk_bytes_per_frame == data.stat().st_size


@pytest.mark.parametrize(
    ("wavelengths", "limit_deg"),
    [
        ((0, 0.5, 1, 1.5), None),
        ((0, 0.4, 0.8, 1.2), None),
        ((0, 0.5, 2, 3), None),
        ((0, 1, 2, 3), 30),
        ((0, 1.02, 1.97, 3.01), 30),
    ],
)
def test_grating_lobes(wavelengths, limit_deg):
    array = Array(positions_m=tuple(w * C / 5.8e9 for w in wavelengths))
    found = check(changed("fmcomms5", array=array))
    assert found.figures.max_azimuth_deg == pytest.approx(limit_deg or 90, abs=0.3)
    assert any("grating" in warning for warning in found.warnings) == bool(limit_deg)


@pytest.mark.parametrize("name", RADIOS)
def test_a_radios_preset_lacks_only_its_address_and_starts_at_low_power(name):
    experiment = preset(name)
    found = check(experiment)
    assert found.errors == ()
    expected = {"usrp": ["radio.model"], "pluto-2rx": ["2r2t"]}.get(name, [])
    for warning, word in zip(found.warnings, ["radio.address is empty", *expected], strict=True):
        assert word in warning
    assert experiment.radio.tx_attenuation_db >= 30
    assert experiment.estimate.objects
    assert found.figures.frames_per_s >= 3
    assert '\naddress = ""' in preset_text(name)
    assert "nan" not in as_text(experiment, found.figures)


def test_an_fmcomms5_may_run_at_the_full_rate_of_its_chips():
    fast = changed("fmcomms5", radio={"sample_rate_hz": 61.44e6}, waveform={"symbols": 16})
    assert not any("sample_rate_hz" in warning for warning in check(fast).warnings)


@pytest.mark.parametrize("name", ["paper", "room"])
def test_a_simulated_preset_is_clean(name):
    found = check(preset(name))
    assert found.errors == found.warnings == ()


@pytest.mark.parametrize(
    ("name", "tables", "words"),
    [
        ("pluto", {"radio": {"carrier_hz": 5.8e9}}, "325 MHz to 3.8 GHz"),
        ("usrp", {"radio": {"carrier_hz": 24.1e9}}, "radio.tune_hz"),
        ("pluto-2rx", {"radio": {"sample_rate_hz": 61.44e6}}, "30.72 MS/s"),
        ("b210", {"radio": {"sample_rate_hz": 61.44e6}}, "30.72 MS/s"),
        ("x310", {"radio": {"sample_rate_hz": 53.76e6}}, "200 or 184.32 MHz"),
        ("x310", {"radio": {"tx_attenuation_db": 40}}, "31.5 dB"),
        ("ad9361", {"radio": {"rx_gain_db": 70}}, "62 dB"),
        ("ad9361", {"radio": {"rx_channels": (0, 2)}}, "channels 0 to 1"),
        ("ad9361", {"radio": {"address": "ip:"}}, "does not name one device"),
        ("ad9361", {"radio": {"tx_antenna": "TX/RX"}}, "for a USRP"),
        ("ad9361", {"radio": {"sample_rate_hz": 61.44e6}, "waveform": {"subcarriers": 800}}, "40"),
        ("ad9361", {"estimate": {"range_zero": "time-base"}}, "share none"),
        ("ad9361", {"waveform": {"symbols": 1}}, "leaves nothing"),
        ("room", {"scene": {"leakage_snr_db": None}}, "scene.leakage_snr_db"),
        ("room", {"scene": {"element_shifts_m": (0.0,)}}, "element_shifts_m"),
        ("paper", {"estimate": Processing(method="3d-music", subarray=(17, 4, 4))}, "subarray"),
    ],
)
def test_what_cannot_work_is_an_error(name, tables, words):
    (error,) = check(changed(name, **tables)).errors
    assert words in error


@pytest.mark.parametrize(
    ("name", "tables", "words"),
    [
        ("x310", {"radio": {"sample_rate_hz": 46.08e6}}, "divides 200 MHz"),
        ("ad9361", {"radio": {"tx_attenuation_db": 0}}, "near full power"),
        ("ad9361", {"radio": {"bandwidth_hz": 5e6}}, "radio.bandwidth_hz"),
        ("fmcomms5", {"waveform": {"symbols": 256}}, "echo 33554432"),
        ("pluto", {"radio": {"sample_rate_hz": 30.72e6}, "waveform": {"subcarriers": 400}}, "9363"),
        ("ad9361", {"waveform": {"subcarriers": 360}}, "weaken its edges"),
        ("pluto-2rx", {"radio": {"sample_rate_hz": 30.72e6}}, "too rare to follow people"),
        ("lab", {"scene": {"frame_interval_s": 0.8}}, "Lower scene.frame_interval_s"),
        ("ad9361", {"waveform": {"dc": "keep"}}, "DC offset"),
        ("ad9361", {"waveform": {"average": 1}}, "a walker"),
        ("b210", {"radio": {"sample_rate_hz": 30.72e6}}, "USB 3 carries"),
        ("x310", {"radio": {"rx_antennas": ("TX/RX",)}}, "that it transmits from"),
        (
            "x310",
            {"radio": {"sample_rate_hz": 40e6}, "waveform": {"subcarriers": 480}},
            "odd ratio",
        ),
        ("ad9361", {"scene": Scene(seed=1)}, "only the simulated radio"),
        ("room", {"scene": {"targets": (Echo(range_m=200),)}}, "cyclic prefix"),
        ("room", {"scene": {"targets": (Echo(range_m=3000),)}}, "range wraps"),
        (
            "room",
            {"truth": (Surveyed(azimuth_deg=0, range_m=9, velocity_mps=30),)},
            "velocity wraps",
        ),
        ("room", {"truth": (Surveyed(azimuth_deg=0, range_m=9, velocity_mps=90),)}, "smears"),
        ("room", {"array": Array(spacing_m=0.1)}, "azimuth wraps"),
    ],
)
def test_what_may_disappoint_is_a_warning(name, tables, words):
    found = check(changed(name, **tables))
    assert found.errors == ()
    assert any(words in warning for warning in found.warnings)


def test_two_motherboards_have_twice_the_channels():
    radio = {"address": "addr0=10.0.0.2,addr1=10.0.0.3", "rx_channels": (0, 1, 2, 3)}
    assert check(changed("x310", radio=radio)).errors == ()


def test_an_snr_that_is_no_number_is_refused():
    with pytest.raises(InputError, match="snr_db"):
        check(Experiment(radio=RadioSettings()), snr_db=math.nan)


def test_the_command_never_connects_and_exits_with_2_for_what_cannot_work(isac, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f'address = "ip:127.0.0.1:{listener.getsockname()[1]}"'
        text = preset_text("pluto").replace('address = ""', address)
        (tmp_path / "good.toml").write_text(text, encoding="utf-8")
        (tmp_path / "bad.toml").write_text(text.replace("2.45e9", "5.8e9"), encoding="utf-8")
        good = isac("check", "good.toml", "--snr-db", "-10")
        bad = isac("check", "bad.toml", "--json", status=2)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    assert good.stderr == ""
    for word in ("resolution", "unambiguous", "prefix", "grating", "-10 dB", "data rate", "disk"):
        assert word in good.stdout
    assert "bad.toml: radio.carrier_hz is 5.8 GHz" in bad.stderr
    assert json.loads(bad.stdout)["azimuth_std_deg"] is None

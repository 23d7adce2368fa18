"""The cable's link budget, against sums done by hand."""

import re
from dataclasses import replace

import pytest

from experiments.checking import check
from experiments.presets import preset, preset_text
from radio.budget import budget_for


def changed(name, **radio):
    experiment = preset(name)
    return replace(experiment, radio=replace(experiment.radio, **radio))


def cable_warnings(experiment):
    return [w for w in check(experiment).warnings if "streams as it samples" in w]


@pytest.mark.parametrize(
    ("name", "radio", "rx", "tx", "load"),
    [
        ("b210", {}, 92.16, 92.16, 184.32 / 200),
        ("b210", {"wire_format": "sc16"}, 122.88, 122.88, 245.76 / 200),
        ("b210", {"rx_channels": (0,)}, 61.44, 61.44, 122.88 / 200),
        ("b210", {"receive_only": True}, 122.88, 0, 122.88 / 200),
        ("x310", {"address": "addr=192.168.10.2"}, 400, 200, 400 / 100),
        ("x310", {"address": "addr=192.168.40.2", "tx_replay": True}, 400, 0, 400 / 800),
        ("x310", {"address": "addr=192.168.30.2,second_addr=192.168.40.2"}, 400, 200, 0.25),
        ("n310", {"address": "addr=192.168.20.2,mgmt_addr=192.168.10.2"}, 491.52, 122.88, 0.6144),
        ("x410", {"address": "addr=192.168.10.2"}, 491.52, 122.88, 0.6144),
    ],
)
def test_both_directions_are_counted(name, radio, rx, tx, load):
    experiment = changed(name, **radio)
    budget = budget_for(experiment.radio)
    found = (budget.rx_bytes_per_s / 1e6, budget.tx_bytes_per_s / 1e6, budget.load)
    assert found == pytest.approx((rx, tx, load))
    assert len(cable_warnings(experiment)) == (load > 1)


@pytest.mark.parametrize(
    ("name", "radio", "cure"),
    [
        ("x310", {"address": "addr=192.168.10.2"}, "addr=192.168.40.2"),
        ("n310", {"address": "addr=192.168.10.2"}, "addr=192.168.20.2"),
        ("usrp", {"address": "addr=192.168.10.2"}, "10-gigabit port"),
        ("b210", {"wire_format": "sc16"}, 'wire_format = "sc12"'),
        ("b210", {"sample_rate_hz": 30.72e6}, "16.66e6"),
    ],
)
def test_the_warning_names_the_setting_and_a_rate_that_fits(name, radio, cure):
    experiment = changed(name, **radio)
    (warning,) = cable_warnings(experiment)
    assert cure in warning
    rate_hz = float(re.search(r"sample_rate_hz to (\S+)", warning)[1])
    assert 0.99 < budget_for(replace(experiment.radio, sample_rate_hz=rate_hz)).load <= 1


@pytest.mark.parametrize("name", ["usrp", "b210", "x310", "n310", "x410"])
def test_a_preset_fits_every_address_that_it_suggests(name):
    line = next(line for line in preset_text(name).splitlines() if line.startswith("address"))
    addresses = re.findall(r'"(\w+=[^"]+)"', line)
    assert addresses
    assert [w for a in addresses for w in cable_warnings(changed(name, address=a))] == []


def test_a_boards_frame_rate_follows_its_address():
    rates = [
        check(changed("ad9361", address=address)).figures.frames_per_s
        for address in ("ip:10.0.0.7", "usb:1.4.5")
    ]
    assert rates == pytest.approx([1 / (0.064 + 11.8 / 50), 1 / (0.064 + 11.8 / 20)], rel=0.01)
    slow = check(changed("ad9361", address="serial:/dev/ttyUSB0")).warnings
    assert any("over a serial line" in warning for warning in slow)


def test_a_pluto_is_warned_only_past_its_own_buffer():
    pluto = preset("pluto-2rx")
    for symbols, advice in ((1024, []), (2048, ["134217728"])):
        found = check(replace(pluto, waveform=replace(pluto.waveform, symbols=symbols)))
        assert re.findall(r"echo (\d+)", " ".join(found.warnings)) == advice

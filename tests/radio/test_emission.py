"""Nothing is sent outside the ISM bands without `licensed`, by any way in."""

from dataclasses import replace

import numpy as np
import pytest

from experiments import replay, run, with_overrides
from experiments.calibrating import calibrate
from experiments.checking import check
from experiments.probing import probe
from testbed import InputError
from tests.radio.rigs import RATE_HZ, kinds, small_experiment

GPS_HZ = 1575.42e6


@pytest.mark.parametrize(
    ("settings", "is_refused"),
    [
        ({"carrier_hz": GPS_HZ}, True),
        ({"carrier_hz": 2.498e9}, True),  # the band's upper edge is outside
        ({"carrier_hz": 2.497e9}, False),  # only the unused part of the sampled band is
        ({"carrier_hz": 433.92e6}, True),
        ({"carrier_hz": 28e9, "tune_hz": 2.45e9}, True),
        ({"carrier_hz": 24.125e9, "tune_hz": GPS_HZ}, False),
        ({"carrier_hz": GPS_HZ, "licensed": True}, False),
        ({"carrier_hz": GPS_HZ, "receive_only": True}, False),
    ],
)
@pytest.mark.parametrize("kind", kinds("ad9361", "b210"))
def test_check_and_the_driver_refuse_the_same_signals(rig, kind, settings, is_refused):
    made = rig(kind, **settings)
    assert any("licensed = true" in error for error in check(made.experiment).errors) == is_refused
    if is_refused:
        was_on = made.device.is_transmitting  # a board boots with tones playing
        with pytest.raises(InputError, match="licensed = true"):
            made.sending()
        assert made.device.is_transmitting <= (was_on and not made.opened)
    else:
        made.sending()


@pytest.mark.parametrize("is_mirrored", [False, True])
def test_a_driver_judges_the_samples_as_they_will_be_on_the_air(rig, is_mirrored):
    converter = {"carrier_hz": 24.249e9, "tune_hz": 2e9, "inverted_spectrum": is_mirrored}
    radio = rig("ad9361", **converter).open()
    above = np.exp(2j * np.pi * (-2e6 if is_mirrored else 2e6) / RATE_HZ * np.arange(7680)) / 2
    radio.transmit(above.conj())
    with pytest.raises(InputError, match=r"24251\.00 MHz"):
        radio.transmit(above)


@pytest.mark.parametrize(
    "way_in",
    [lambda e: next(run(e)), lambda e: calibrate(e, reference="direct", azimuth_deg=0), probe],
)
def test_each_command_refuses_before_it_connects(monkeypatch, way_in):
    monkeypatch.setattr("radio.drivers.open_hardware", pytest.fail)
    with pytest.raises(InputError, match="licensed = true"):
        way_in(small_experiment("ad9361", carrier_hz=2.498e9))


def test_the_simulator_and_a_stored_run_need_no_licence(rig, tmp_path):
    made = rig("ad9361", carrier_hz=GPS_HZ, licensed=True)
    (live,) = run(made.experiment, frames=1, out=tmp_path / "run")
    unlicensed = with_overrides(made.experiment, {"radio.licensed": False})
    stored = tmp_path / "run" / "experiment.toml"
    stored.write_text(stored.read_text().replace("licensed = true\n", ""))
    assert next(iter(replay(tmp_path / "run"))).to_json() == live.to_json()
    assert next(run(replace(unlicensed, radio=replace(unlicensed.radio, driver="sim")))).cube

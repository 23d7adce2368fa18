"""What `isac check` says of a scene, against what the simulated radio then does."""

from dataclasses import replace

import numpy as np
import pytest

from experiments import preset, with_overrides
from experiments.checking import check, person_range_m
from experiments.checking.sheet import as_text
from experiments.experiment import Array, Experiment
from experiments.session import Session
from radio import Echo, FrontEnd, RadioSettings, Scene
from radio.simulation import Antennas, Deafness, Impairments, Room, Tone, User
from testbed import InputError, Waveform

NARROW = Experiment(
    radio=RadioSettings(sample_rate_hz=1.92e6, rx_channels=(0, 1)),
    waveform=Waveform(subcarrier_spacing_hz=15e3, subcarriers=48, symbols=16),
)


def is_refused(experiment, frames=1):
    try:
        with Session(experiment) as session:
            for _ in range(frames):
                session.capture()
    except InputError:
        return True
    return False


@pytest.mark.parametrize("name", ["lab", "office", "road"])
def test_the_physical_presets_pass_without_a_word(name):
    found = check(preset(name))
    assert (found.errors, found.warnings) == ((), ())
    assert "a walking person   is seen to about" in as_text(preset(name), found.figures)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scene": Scene(element_shifts_m=(0, 0, 0))}, "element_shifts_m has 3"),
        ({"scene": Scene(impairments=Impairments(deaf=(Deafness(channel=2),)))}, "channel is 2"),
        ({"scene": Scene(impairments=Impairments(tones=(Tone(),)))}, "offset_hz"),
        (
            {"scene": Scene(targets=(Echo(range_m=9, velocity_mps=400),))},
            "Doppler shift of target 1",
        ),
        ({"scene": Scene(user=User(channel="tdl-a30", doppler_hz=1e4))}, "user's fading"),
        ({"scene": Scene(room=Room()), "array": Array(tx_position_m=(9, 0))}, "outside scene.room"),
    ],
)
def test_whatever_else_is_refused_is_an_error(changes, words):
    experiment = replace(NARROW, **changes)
    assert is_refused(experiment)
    (error,) = check(experiment).errors
    assert words in error


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"waveform.average": 28, "waveform.symbols": 16}, "velocity wraps"),
        ({"radio.tx_attenuation_db": 60}, "Car 1 comes no nearer than 20 m"),
        ({"scene.cars.1.path_m": [[0, 30], [0, 200]]}, "Car 2 goes past the"),
        ({"scene.cars.1.path_m": [[9, 30], [9, -30]]}, "Car 2 goes behind the array"),
        ({"array.spacing_m": 0.01}, "Car 1 goes beyond"),
        ({"waveform.subcarriers": 984}, "flat over 94%"),
    ],
)
def test_a_body_that_the_frame_cannot_tell_is_named(changes, words):
    assert any(
        words in warning for warning in check(with_overrides(preset("road"), changes)).warnings
    )


@pytest.mark.parametrize(("gain_db", "clips"), [(50, False), (62, True)])
def test_the_warning_of_clipping_comes_true(gain_db, clips):
    scene = Scene(antennas=Antennas(), front_end=FrontEnd(adc_bits=12))
    radio = replace(NARROW.radio, rx_gain_db=gain_db, tx_attenuation_db=20)
    experiment = replace(NARROW, radio=radio, scene=scene)
    with Session(experiment) as session:
        peak = np.abs(session.capture().samples.view(np.float32)).max()
    assert (peak > 0.999) == clips
    assert any("will clip" in warning for warning in check(experiment).warnings) == clips


def test_the_range_follows_the_fourth_root_of_the_levels():
    lab = preset("lab")
    usual_m = person_range_m(lab, noise_dbfs=-50)
    assert person_range_m(lab, noise_dbfs=-38) == pytest.approx(usual_m / 2, rel=0.01)
    weaker = with_overrides(lab, {"radio.tx_attenuation_db": lab.radio.tx_attenuation_db + 12})
    assert person_range_m(weaker) == pytest.approx(person_range_m(lab) / 2, rel=0.01)
    assert person_range_m(lab, noise_dbfs=-150) == lab.frame.prefix_reach_m


def test_measured_levels_give_the_range_that_the_settings_do():
    scene = Scene(antennas=Antennas(isolation_db=30), front_end=FrontEnd(tx_power_dbm=19))
    experiment = replace(NARROW, scene=scene)
    with Session(experiment) as session:
        on = np.mean(np.abs(session.capture().samples) ** 2)
        session.radio.transmit(np.zeros(8))
        off = np.mean(np.abs(session.capture().samples) ** 2)
    levels = {"noise_dbfs": 10 * np.log10(off), "leakage_dbfs": 10 * np.log10(on - off)}
    # The file has the wrong power, and the leakage tells.
    guessed = replace(experiment, scene=replace(scene, front_end=FrontEnd()))
    assert person_range_m(guessed, **levels) == pytest.approx(person_range_m(experiment), rel=0.08)
    # Without a stated isolation, only a weak leakage is believed.
    unstated = replace(guessed, scene=Scene(antennas=Antennas()))
    assert person_range_m(unstated, leakage_dbfs=-5) == person_range_m(unstated)
    assert person_range_m(unstated, leakage_dbfs=-70) < person_range_m(unstated) / 2

import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments._config.schema import known_keys, to_table
from experiments.experiment import Experiment
from experiments.experiment_file import (
    RETIRED_KEYS,
    dump_experiment,
    load_experiment,
    with_overrides,
)
from experiments.presets import preset, preset_names, preset_text
from testbed import InputError

ROOM = preset("room")


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("mon labo") / "été.toml"

    def call(text, encoding="utf-8"):
        path.write_text(text, encoding, newline="\r\n")
        return load_experiment(path)

    return call


@pytest.mark.parametrize("name", preset_names())
def test_a_preset_survives_a_windows_editor_and_a_dump(load, name):
    assert load(preset_text(name), "utf-16") == load(dump_experiment(preset(name))) == preset(name)


def test_the_paper_preset_is_the_papers_case():
    paper = preset("paper")
    assert paper.grid.shape == (16, 128, 80)
    assert [(t.azimuth_deg, t.range_m, t.velocity_mps, t.snr_db) for t in paper.scene.targets] == [
        (20, 39.73, -10, 0),
        (-23.16, 60.5, 29.61, 0),
        (-10.6, 80.21, 10.11, 0),
    ]


def test_init_writes_a_preset_once(isac, tmp_path):
    isac("init", "Room", "--out", "mon labo/été.toml")
    assert "already exists" in isac("init", "paper", "--out", "mon labo/été.toml", status=2).stderr
    assert load_experiment(tmp_path / "mon labo/été.toml") == ROOM
    with pytest.raises(InputError, match="Did you mean paper"):
        preset("papr")


@pytest.mark.parametrize(
    ("key", "typed", "clean"),
    [
        ("radio.driver", '"Pluto"', '"pluto"'),
        ("radio.driver", '" FMComms-5 "', '"fmcomms5"'),
        ("radio.carrier_hz", '"2.4 GHz"', "2.4e9"),
        ("radio.carrier_hz", '"2400mhz"', "2_400_000_000"),
        ("radio.sample_rate_hz", '"61.44\xa0MS/s"', "61.44e6"),
        ("radio.rx_gain_db", '"−3 dB"', "-3"),
        ("radio.rx_gain_db", "\xa0−3", "-3"),
        ("array.spacing_m", '"25.8 mm"', "0.0258"),
        ("waveform.modulation", '"16-QAM"', '"16qam"'),
        ("waveform.symbols", "64.0", "64"),
        ("estimate.method", '"3D ESPRIT"', '"3d-esprit"'),
        ("estimate.remove_static", '"yes"', "true"),
    ],
)
def test_values_as_people_type_them(load, key, typed, clean):
    assert load(f"{key} = {typed}") == load(f"{key} = {clean}") != Experiment()


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("radio.carrier_hz = 5.8", r'radio\.carrier_hz is 5\.8, which means 5\.8 Hz.*"5\.8 GHz"'),
        ("array.spacing_m = 25.8", "Did you mean another unit"),
        ('radio.carrier_hz = "5,8 GHz"', "decimals with a point"),
        ('radio.carrier_hz = "5.8 mm"', "takes a unit such as Hz"),
        ("radio.carrier_hz = nan", r"radio\.carrier_hz is nan"),
        ("radio.carier_hz = 1e9", r"radio\.carier_hz is not a known key\. Did you mean carrier_hz"),
        ("radio.symbols = 8", r"Did you mean waveform\.symbols"),
        ("[wavefrom]", "Did you mean waveform"),
        ("[[scene.targets]]\nrange = 3", r"targets\[0\]\.range is .* mean range_m"),
        ("[[scene.targets]]\nsnr_db = 3", r"targets\[0\]\.range_m is missing"),
        ("[scene.targets]\nrange_m = 3", r"write \[\[scene\.targets\]\]"),
        ('radio.driver = "hackrf"', "'hackrf', but must be one of sim"),
        ("waveform.symbols = 8.5", "whole number"),
        ("waveform.symbols = true", "whole number"),
        ('estimate.method = "os:getcwd"', "must be one of ml"),
        ("waveform.symbols = 10_000_000", "past the limit"),
        ("[[scene.targets]]\nrange_m = 3\n" * 257, "past the limit of 256"),
        ("version = 2\nnew_key = 1", "version 2, which is newer"),
        ("# nothing", "is empty"),
    ],
    ids=lambda value: value[:24],
)
def test_each_refusal_names_the_file_and_the_cause(load, text, named):
    with pytest.raises(InputError, match=rf"été\.toml.*{named}"):
        load(text)


@pytest.mark.parametrize("key", ["activity", "radio.colour", "scene.weather", "waveform.chirps"])
def test_a_key_like_no_other_gets_the_list_and_no_guess(load, key):
    with pytest.raises(InputError, match="Those here are") as caught:
        load(f"{key} = 1")
    assert "Did you mean" not in str(caught.value)


def leaves(node, key=""):
    if not isinstance(node, dict | list):
        return {key: node}
    pairs = node.items() if isinstance(node, dict) else enumerate(node)
    return {k: v for name, each in pairs for k, v in leaves(each, f"{key}/{name}").items()}


@pytest.mark.parametrize(
    "path",
    sorted((Path(__file__).parents[1] / "fixtures").rglob("*.toml")),
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_a_released_file_opens_with_every_value_that_still_has_a_key(path):
    stored = tomllib.loads(path.read_text("utf-8"))
    opened = leaves(to_table(load_experiment(path)))
    for place, value in leaves(stored).items():
        key = ".".join(step for step in place.split("/")[1:] if not step.isdecimal())
        is_spelt_out = isinstance(value, str) and isinstance(opened.get(place), float)
        if not (key.startswith(("version", *RETIRED_KEYS)) or is_spelt_out):
            assert (place, opened.get(place)) == (place, value)


def test_a_retired_key_is_passed_over_wherever_it_stands(load, monkeypatch):
    monkeypatch.setattr("experiments.experiment_file.RETIRED_KEYS", ("scene.targets.old", "old"))
    target = "[[scene.targets]]\nrange_m = 3\n"
    assert load(f"old = 1\n{target}old = 2") == load(target)


def test_positions_alone_set_the_channels(load):
    assert load("array.positions_m = [0, 0.03, 0.05]").radio.rx_channels == (0, 1, 2)


def test_overrides_reach_into_lists_and_are_checked():
    changed = with_overrides(
        ROOM, {"scene.targets.*.snr_db": "3 dB", "scene.targets[1].turn_after_s": None}
    )
    assert [(t.snr_db, t.turn_after_s) for t in changed.scene.targets] == [(3, 4), (3, None)]
    assert with_overrides(ROOM, {"array.positions_m": [0, 0.1, 0.3]}).grid.shape[0] == 3
    with pytest.raises(InputError, match="from 0 to 1"):
        with_overrides(ROOM, {"scene.targets.2.snr_db": 0})
    with pytest.raises(InputError, match="Did you mean symbols"):
        with_overrides(ROOM, {"waveform.symbol": 8})


@given(note=st.text(), carrier_hz=st.floats(1, 1e15), gain_db=st.floats(-1e3, 1e3))
def test_a_dump_loads_exactly(load, note, carrier_hz, gain_db):
    experiment = with_overrides(
        ROOM, {"note": note, "radio.carrier_hz": f"{carrier_hz!r} Hz", "radio.rx_gain_db": gain_db}
    )
    assert load(dump_experiment(experiment)) == experiment


AWKWARD = [
    *("0", "-1", "1", "3", "0.5", "1e-320", "1e308", "inf", "nan", "9" * 30, "9" * 400, "true"),
    *('""', '"x"', '"1e999 GHz"', '"none"', "1979-05-27", "[]", "[0]", "[1, 2]", "[-1, 0, nan]"),
    *("[[1]]", "{}", "[{}]", "[{range_m = 1e308}]", '["a", "b"]', "[1e308, -1e308]"),
]


@settings(max_examples=300)
@given(
    st.dictionaries(
        st.sampled_from(list(known_keys(Experiment))), st.sampled_from(AWKWARD), max_size=2
    )
)
def test_any_value_under_any_key_is_kept_exactly_or_refused(load, values):
    try:
        experiment = load("\n".join(f"{key} = {value}" for key, value in values.items()))
    except InputError:
        return
    assert load(dump_experiment(experiment)) == experiment

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from calibration import Calibration, measure_direct, with_signature
from calibration.plots import plot_gain, plot_phase
from testbed import Cube, Grid, InputError, Target, estimate, synthesize

FIXTURES = Path(__file__).parents[2] / "fixtures"
GRID = Grid(5.8e9, [0, 0.03, 0.05], np.r_[-8:0, 1:9] * 1e6, np.arange(4) * 1e-3)


def known():
    """Gains of 0, 6 and -6 dB, phases of 0, 90 and -170°, and delays of 0, 5 and -20 ns."""
    delays = np.exp(-2j * np.pi * np.outer([0, 5e-9, -20e-9], GRID.subcarrier_offsets_hz))
    gains = 10 ** (np.array([0, 6, -6]) / 20) * np.exp(1j * np.radians([0, 90, -170]))
    return Calibration(GRID, gains[:, None] * delays)


@pytest.fixture
def measured(make_room):
    room = make_room(0, symbols=8)
    calibration = with_signature(measure_direct(room.splitter()), room.cubes(1))
    return replace(calibration, latency_s=1e-6, settings={"radio.rx_channels": [0, 1]})


@given(st.integers(0, 2**32 - 1), st.floats(-50, 50), st.sampled_from(["c8", "c16"]))
def test_apply_undoes_embed(seed, offset_m, dtype):
    rng = np.random.default_rng(seed)
    response = np.exp(rng.normal(size=(3, 16)) + 7j * rng.random((3, 16)))
    coupling = np.eye(3) + 0.05 * rng.normal(size=(3, 6)).view(complex) if seed % 2 else None
    calibration = Calibration(GRID, response, range_offset_m=offset_m, coupling=coupling)
    cube = Cube(rng.normal(size=(3, 16, 8)).view(complex).astype(dtype), GRID)
    embedded = calibration.embed(cube)
    assert not np.allclose(embedded.z, cube.z)
    assert calibration.apply(embedded).z.dtype == cube.z.dtype
    np.testing.assert_allclose(
        calibration.apply(embedded).z, cube.z, *[8 * np.finfo(dtype).eps] * (1 + seed % 2)
    )


def test_the_range_offset_is_added_to_every_range():
    calibration = Calibration(GRID, np.ones((3, 16)), range_offset_m=2.5)
    (found,) = estimate(calibration.apply(synthesize(GRID, [Target(10, 20)])), n_targets=1).targets
    assert found.range_m == pytest.approx(22.5, abs=1e-4)


def test_gain_phase_and_delay_are_read_against_the_first_channel():
    np.testing.assert_allclose(known().gain_db, [0, 6, -6], atol=1e-9)
    np.testing.assert_allclose(known().phase_deg, [0, 90, -170], atol=1e-6)
    np.testing.assert_allclose(known().delay_s, [0, 5e-9, -20e-9], atol=1e-14)


def test_the_plots_show_gain_and_the_slope_of_a_delay():
    upper, lower = Figure().subplots(2)
    plot_phase(upper, known())
    plot_gain(lower, known())
    assert upper.lines[1].get_label() == "1: +90.0°"
    assert upper.lines[1].get_xydata()[-1] == pytest.approx([8, -360 * 8e6 * 5e-9])
    assert lower.lines[2].get_ydata() == pytest.approx(-6)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"carrier_hz": 2.4e9}, "carrier_hz"),
        ({"element_positions_m": [0, 0.03, 0.06]}, "element_positions_m"),
        ({"subcarrier_offsets_hz": np.arange(16) * 1e6}, "subcarrier_offsets_hz"),
        ({"element_positions_m": [0, 0.03, 0.05, 0.08]}, "4 antennas"),
        ({"element_positions_m": [0.05, 0.03, 0]}, "element_positions_m"),
    ],
)
def test_a_cube_on_other_axes_is_refused(change, named):
    with pytest.raises(InputError, match=named):
        known().correct(synthesize(replace(GRID, **change), [Target(0, 5)]))


def test_the_file_gives_back_every_bit_and_is_never_overwritten(measured, tmp_path):
    measured.save(tmp_path / "cal.json")
    loaded = Calibration.load(tmp_path / "cal.json")
    assert np.array_equal(loaded.response, measured.response)
    assert np.array_equal(loaded.signature, measured.signature)
    assert (loaded.quality, loaded.settings) == (measured.quality, measured.settings)
    with pytest.raises(InputError, match="already exists"):
        known().save(tmp_path / "cal.json")
    assert loaded.to_json() == (tmp_path / "cal.json").read_text(encoding="utf-8")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(measured, tmp_path, encoding):
    path = tmp_path / "étalon 1.json"
    text = measured.to_json().replace("\n", "\r\n").replace('"direct"', '"Direct"')
    path.write_bytes(text.encode(encoding))
    assert Calibration.load(path).to_json() == measured.to_json()


def test_numbers_may_be_text_with_a_unit(measured):
    measured = replace(measured, settings={"radio.carrier_hz": 5.8e9, "array.positions_m": [0.025]})
    table = json.loads(measured.to_json())
    table["grid"]["carrier_hz"], table["latency_s"] = "5.8 GHz", "1 us"
    table["settings"] = {"radio.carrier_hz": "5800000000.0", "array.positions_m": ["25 mm"]}
    assert Calibration.from_json(json.dumps(table)).to_json() == measured.to_json()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda t: t.update(version=3), "newer"),
        (lambda t: t.update(comment="x"), "comment is not a known key. Remove it"),
        (lambda t: t["grid"].update(carrier_hz="5.8 km"), "carrier_hz is '5.8 km', but takes"),
        (lambda t: t["reference"].update(rang_m=3), "rang_m is not.*mean range_m"),
        (lambda t: t["quality"].update(snr_db=float("inf")), r"quality\.snr_db is wrong"),
        (lambda t: t.pop("format"), "not a calibration file"),
        (lambda t: t.update(signatur=t.pop("signature")), "signatur is not.*mean signature"),
        (lambda t: t.pop("signature"), "signature is missing"),
        (lambda t: t["response"]["real"][0].pop(), "rows of one length"),
        (lambda t: t["grid"]["element_positions_m"].append(1), "response has shape"),
        (lambda t: t["response"]["imag"][1].__setitem__(3, float("nan")), r"response\.imag\.1\.3"),
        (lambda t: [part[0].__setitem__(0, 0) for part in t["response"].values()], "zero"),
        (lambda t: t["reference"].update(kind="mirror"), "mirror"),
    ],
)
def test_a_damaged_file_is_named_with_its_fault(measured, damage, message):
    table = json.loads(measured.to_json())
    damage(table)
    with pytest.raises(InputError, match=rf"^cal\.json.*{message}"):
        Calibration.from_json(json.dumps(table), "cal.json")


_SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4)
_VALUES = st.recursive(
    _SCALARS,
    lambda inner: st.lists(inner) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=6,
)


def test_any_value_under_any_key_loads_and_works_or_is_refused():
    text, loaded = (FIXTURES / "calibration-2" / "calibration.json").read_text("utf-8"), []

    @given(st.data())
    def check(data):
        table = json.loads(text)
        inners = [table[key] for key in ("grid", "coupling", "reference", "uncertainty")]
        inner = data.draw(st.sampled_from([table, *inners, table["bearings"][0]]))
        inner[data.draw(st.sampled_from(sorted(inner)))] = data.draw(_VALUES | st.floats(0, 5))
        try:
            calibration = Calibration.from_json(json.dumps(table))
        except InputError:
            loaded.append(False)
        else:
            loaded.append(True)
            assert Calibration.from_json(calibration.to_json()).summary() == calibration.summary()

    check()
    assert set(loaded) == {False, True}


def test_a_version_1_file_opens_whole_and_widens_no_error_bar():
    path = FIXTURES / "version-1" / "calibration.json"
    calibration = Calibration.load(path)
    added = {"version": 2, "coupling": None, "bearings": [], "uncertainty": None}
    assert json.loads(calibration.to_json()) == json.loads(path.read_text("utf-8")) | added
    assert calibration.azimuth_std_deg([-45, 0]).tolist() == [0, 0]


def test_a_version_2_file_means_what_the_manual_says():
    """Never write this file again: every later release must open it."""
    path = FIXTURES / "calibration-2" / "calibration.json"
    calibration, table = Calibration.load(path), json.loads(path.read_text("utf-8"))
    response, coupling = (
        np.array(table[key]["real"]) + 1j * np.array(table[key]["imag"])
        for key in ("response", "coupling")
    )
    assert table["version"] == 2
    assert abs(coupling[0, 1]) == pytest.approx(0.11382225)
    true = synthesize(calibration.grid, [Target(30, 10)])
    offsets_hz = np.array(table["grid"]["subcarrier_offsets_hz"])
    response = response * np.exp(4j * np.pi * table["range_offset_m"] * offsets_hz / 299_792_458)
    measured = Cube(response[..., None] * np.tensordot(coupling, true.z, 1), true.grid)
    np.testing.assert_allclose(calibration.apply(measured).z, true.z, atol=1e-9)
    bars = table["uncertainty"]
    assert calibration.azimuth_std_deg(bars["azimuth_deg"]).tolist() == bars["std_deg"]
    assert [bearing.azimuth_deg for bearing in calibration.bearings] == [-35, 0, 35]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda t: t["uncertainty"]["std_deg"].pop(), "one std_deg for each"),
        (lambda t: t["uncertainty"]["azimuth_deg"].reverse(), "must increase"),
        (lambda t: t["bearings"][1].update(std_deg=-1), "std_deg is -1"),
        (lambda t: t["bearings"][1].update(azimut_deg=3), "mean azimuth_deg"),
        (lambda t: [part.pop() for part in t["coupling"].values()], "coupling has shape"),
        (lambda t: [part.__setitem__(0, part[1]) for part in t["coupling"].values()], "singular"),
    ],
)
def test_damage_to_the_keys_of_version_2_is_named(damage, message):
    table = json.loads((FIXTURES / "calibration-2" / "calibration.json").read_text("utf-8"))
    damage(table)
    with pytest.raises(InputError, match=message):
        Calibration.from_json(json.dumps(table))

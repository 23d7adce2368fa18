import io
import math
from dataclasses import replace

import matplotlib.colors
import numpy as np
import pytest
from matplotlib.figure import Figure

from experiments import Playback
from experiments._output.setup import Setup
from experiments.experiment import Experiment, Processing, Surveyed
from experiments.report import write_report
from experiments.report._digest import Digest
from experiments.report._document import document
from experiments.report._figures import planned
from testbed import Flag, Grid, Target, save_cube, synthesize
from testbed.link import LinkQuality
from tests.experiments.report.test_report import Read
from tests.experiments.site import walks
from tests.experiments.view import people
from tests.experiments.view.people import EXPERIMENT, LINK, NO_AZIMUTH, NO_PLACE, frame


def digested(results, experiment=EXPERIMENT):
    digest = Digest(
        experiment if isinstance(experiment, Setup) else Setup(experiment), len(results), None
    )
    for result in results:
        digest.add(result)
    return digest


def read(digest, tmp_path):
    (tmp_path / "a.html").write_text(document("Run", digest, {}, None, []), "utf-8")
    return Read(tmp_path / "a.html")


def figures(digest, *names):
    drawn = {}
    for name, size, draw in planned(digest, None):
        if name in names:
            draw(drawn.setdefault(name, Figure(size)))
    return drawn


def test_the_metrics_are_those_of_a_run_whose_faults_are_known(tmp_path):
    results = [frame(index) for index in range(10)]
    results[0] = replace(results[0], objects=results[0].objects[:1])
    for index in range(6, 10):
        first, second = results[index].objects
        results[index] = replace(results[index], objects=(first, replace(second, id=3)))
    page = read(digested(results), tmp_path)
    assert ["Misses", "1 of 20 (5.0%)"] in page.rows
    assert ["False objects", "0, in 0.0% of frames"] in page.rows
    assert ["Identity changes", "1"] in page.rows
    assert ["GOSPA", f"{math.sqrt((19 * 0.3**2 + 2) / 10):.2f} m"] in page.rows
    assert ["Missed detection (%)", "5.00", "5 ✓", "5 ✓", "2 ✗", "1 ✗"] in page.rows
    assert ["Refresh (s)", "0.25", "1 ✓", "0.2 ✗", "1 ✓", "0.1 ✗"] in page.rows
    (third,) = [row[1:] for row in page.rows if "Object 3" in row]
    assert third == ["1.50 to 2.25", "4", "100% / 0% / 0%", "–", "1.00", "4.0 to 4.8", "1.00"]


@pytest.mark.parametrize(
    ("unknown", "names"),
    [
        ((), {"floor-plan", "objects", "object-doppler", "gospa"}),
        (NO_AZIMUTH, {"floor-plan", "objects", "object-doppler"}),
        (NO_PLACE, {"objects", "object-doppler"}),
    ],
)
def test_only_what_is_known_is_drawn(tmp_path, unknown, names):
    results = [frame(index, 1, unknown) for index in range(3)]
    digest = digested([replace(r, true_objects=None) for r in results] if unknown else results)
    drawn = figures(digest, "floor-plan", "objects", "object-doppler", "gospa")
    assert set(drawn) == names
    drawn["objects"].savefig(io.BytesIO(), dpi=20)
    text = read(digest, tmp_path).text
    assert "nan" not in text.split()
    assert ("no floor plan" in text) == ("floor-plan" not in names)


def test_bodies_that_were_not_followed_say_how_to_score_them(tmp_path):
    experiment = replace(EXPERIMENT, estimate=Processing())
    assert (
        "add --objects"
        in read(digested([replace(frame(0), objects=None)], experiment), tmp_path).text
    )


@pytest.mark.parametrize("track_ids", [None, (1, 2), (4, 3)])
def test_a_target_has_one_colour_in_every_figure(track_ids):
    near, far = Target(0, 100, 1, snr_db=0), Target(20, 900, -2, snr_db=9)
    base = replace(frame(0), objects=None, true_objects=None, truth=(near, far))
    # The truth's first target is the weaker, and so the second estimate.
    results = [replace(base, time_s=t, targets=[far, near], track_ids=track_ids) for t in (0, 1)]
    digest = digested(results, replace(EXPERIMENT, estimate=Processing()))
    drawn = figures(digest, "estimates", "errors", "range-velocity")

    def colour(ax, wanted):
        (line,) = [line for line in ax.lines if line.get_label()[0] != "_" and wanted(line)]
        return line.get_color()

    by_range = drawn["estimates"].axes[1]
    estimates = [
        colour(by_range, lambda line, t=t: set(line.get_ydata()) == {t.range_m})
        for t in (near, far)
    ]
    errors = [
        colour(drawn["errors"].axes[1], lambda line, n=n: line.get_label().startswith(n))
        for n in ("target 1", "target 2")
    ]
    rings = drawn["range-velocity"].axes[0].collections[-1].get_edgecolor()
    assert estimates == errors == [*map(matplotlib.colors.to_hex, rings[::-1])]
    assert len(set(errors)) == 2


def test_a_frame_in_which_the_link_was_lost_lowers_its_throughput(tmp_path):
    links = [LINK, LinkQuality(modulation="qpsk"), replace(LINK, snr_db=11.0), None]
    digest = digested([replace(frame(n), link=link) for n, link in enumerate(links)])
    rows = read(digest, tmp_path).rows
    assert ["Throughput", "2.67 Mbit/s"] in rows
    assert ["Blocks lost", "4 of 20"] in rows
    assert ["SNR", "10.0 dB"] in rows
    (points,) = figures(digest, "link")["link"].axes[0].lines
    assert (points.get_xydata() @ [1, 1j]).tolist() == LINK.constellation.tolist()


def test_a_cube_file_is_described_and_scored_on_its_own_axes(tmp_path, monkeypatch):
    monkeypatch.setattr("experiments.report._figures.draw_all", lambda *_: {})
    axes = {"subcarrier_spacing_hz": 3e6, "symbol_period_s": 1e-4}
    grid = Grid.uniform(carrier_hz=24e9, antennas=1, subcarriers=16, symbols=64, **axes)
    save_cube(tmp_path / "a.npz", synthesize(grid, [Target(0, 6, 2)], 0.01, 0))
    survey = Experiment(truth=(Surveyed(azimuth_deg=0, range_m=6, velocity_mps=1.9),))
    playback = Playback(tmp_path / "a.npz", symbols=32, experiment=survey)
    page = Read(write_report(playback, tmp_path / "out"))
    assert page.scores("Velocity (m/s)")[0] == pytest.approx(0.1, abs=0.02)
    assert "cube file · 24 GHz · 1 antenna · 48 MHz wide · 3.2 ms a frame" in page.text
    assert "RX gain" not in page.text


def test_states_confidence_and_breathing_are_listed_and_the_trace_is_joined_up(tmp_path):
    digest = digested([people.in_three_states(index) for index in range(0, 20, 2)])
    page = read(digest, tmp_path)
    assert [row[3:6] for row in page.rows if len(row) == 8] == [
        ["100% / 0% / 0%", "99.0%", "1.00"],
        ["0% / 100% / 0%", "90.0%", "–"],
        ["0% / 0% / 100%", "60.0%", "–"],
    ]
    assert ["Object 2", "15.0 ±\xa00.4", "10 of 10"] in page.rows
    assert "no medical device" in page.text
    drawn = figures(digest, "breathing", "floor-plan")
    times_s, chest = drawn["breathing"].axes[0].lines[0].get_data()
    assert times_s == pytest.approx(np.arange(-199, 46) / 10)
    assert chest == pytest.approx(2**0.5 * np.sin(np.pi * times_s / 2))
    (seen,) = [line for line in drawn["floor-plan"].axes[0].lines if line.get_label() == "object 3"]
    assert np.isnan(seen.get_ydata()).all()


def test_an_uncalibrated_object_is_arcs_and_the_report_says_what_to_type(tmp_path):
    results = [replace(frame(n, 1), flags=(Flag.UNCALIBRATED,), true_objects=None) for n in (0, 1)]
    digest = digested([replace(r, objects=(replace(r.objects[0], on_arc=True),)) for r in results])
    (ax,) = figures(digest, "floor-plan")["floor-plan"].axes
    arcs = [np.hypot(*line.get_data()) for line in ax.lines if len(line.get_xdata()) > 2]
    assert [each.mean() for each in arcs] == pytest.approx(np.hypot(0.7, [6.5, 6.25]))
    assert not ax.patches
    assert "isac calibrate" in read(digest, tmp_path).text


def test_nothing_is_drawn_across_a_gap_in_the_truth(tmp_path):
    results = [frame(index, 1) for index in range(6)]
    results[2:4] = [replace(result, true_objects=None) for result in results[2:4]]
    digest = digested(results)
    drawn = figures(digest, "floor-plan", "objects", "gospa")
    for name in ("floor-plan", "objects"):
        (truth,) = [line for line in drawn[name].axes[0].lines if line.get_label() == "truth"]
        assert np.isnan(truth.get_ydata()).tolist() == [False, False, True, False, False]
    assert np.isnan(drawn["gospa"].axes[0].lines[0].get_ydata()).sum() == 2
    assert ["Not scored", "2 frames, where the truth has a gap"] in read(digest, tmp_path).rows


@pytest.mark.parametrize(
    ("driver", "address", "secret"),
    [
        ("ad9361", "ip:bench-7.example", "bench-7"),
        ("ad9361", "ip:127.0.0.9", "127.0.0.9"),
        ("usrp", "type=b200,serial=31A2B3C", "31A2B3C"),
    ],
)
def test_the_radios_address_is_nowhere_in_the_report(driver, address, secret):
    radio = replace(EXPERIMENT.radio, driver=driver, address=address)
    note = f"At {address.rpartition('=')[2].removeprefix('ip:')}, by the window."
    lost = replace(frame(1), flags=(Flag.GAP,), notes=(f"The radio at {address} is back.",))
    digest = digested(
        [replace(frame(0), notes=(note,)), lost], replace(EXPERIMENT, radio=radio, note=note)
    )
    text = document(note, digest, {}, None, [])
    assert "by the window" in text
    assert secret not in text


def test_a_site_lists_who_was_left_out_and_no_stations_address(tmp_path):
    playback, results = people.site(("door", "$desk_$", "tcp://bench-7.example:5556"))
    digest = digested(results, Setup.of(playback))
    page = read(digest, tmp_path)
    assert "station 3 was left out for 1.0 s, as gone." in page.text
    (third,) = [row[1:] for row in page.rows if "station 3" in row]
    assert third == ["−3.00, 5.00", "90", "1", "used 50%, gone 50%", "none", "2.0", "44%"]
    assert "bench-7" not in page.text
    drawn = figures(digest, "stations", "floor-plan")
    names = [text.get_text() for text in drawn["floor-plan"].axes[0].texts]
    assert names == ["1", "door", "$desk_$", "station 3"]
    for figure in drawn.values():
        figure.savefig(io.BytesIO(), dpi=20)


def test_a_site_file_gets_a_report(tmp_path, monkeypatch):
    monkeypatch.setattr("experiments.report._figures.draw_all", lambda *_: {})
    for name, pose in walks.POSES.items():
        walks.write_cubes(tmp_path / f"{name}.npz", pose, np.arange(4) / 4)
    (tmp_path / "site.toml").write_text(walks.site_text(f"{name}.npz" for name in walks.POSES))
    page = Read(write_report(tmp_path / "site.toml", tmp_path / "out"))
    assert [row[3] for row in page.rows if row and row[0] in walks.POSES] == ["4"] * 3
    assert "RX gain" not in page.text

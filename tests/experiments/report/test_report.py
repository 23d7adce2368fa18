import base64
from dataclasses import replace
from html.parser import HTMLParser

import pytest
from matplotlib.image import imread

from experiments import Playback, run
from experiments.experiment import Surveyed
from experiments.report import write_report
from testbed import InputError

FIGURES = [
    "calibration",
    "errors",
    "estimates",
    "micro-doppler",
    "plan",
    "range-azimuth",
    "range-velocity",
    "receivers",
]


class Read(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text, self.rows, self._in_cell = set(), [], "", [], False
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        if tag == "tr":
            self.rows.append([])
        if tag == "td":
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data

    def scores(self, quantity):
        """Bias, RMSE and bound."""
        (row,) = [row for row in self.rows if quantity in row]
        return [float(cell.split()[0].replace("−", "-")) for cell in row[4:7]]


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing is most of a report's cost."""
    monkeypatch.setattr("experiments.report._figures.draw_all", lambda *_: {})


def test_the_command_writes_one_self_contained_page_and_its_figures(recorded, isac, tmp_path):
    folder, results = recorded
    isac("report", folder)
    out = tmp_path / f"{folder.name}-report"
    page = Read(out / "report.html")

    assert folder.name in page.text
    assert Playback(folder).experiment.note in page.text
    assert "script" not in page.tags
    assert all(link.startswith("data:") for link in page.links)
    embedded = {base64.b64decode(link.partition(",")[2]) for link in page.links}
    assert embedded == {path.read_bytes() for path in (out / "figures").iterdir()}
    for name in FIGURES:
        assert imread(out / "figures" / f"{name}.png").shape[1] in (1050, 2148)
        pdf = (out / "figures" / f"{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF")
        assert b"/Type3" not in pdf

    assert [row[:3] for row in page.rows if "damaged" in row] == [["5", "0.500", "damaged"]]
    assert ["Reference", "direct, at 0°"] in page.rows
    errors = [r.targets[0].range_m - (60 - 2 * r.time_s) for r in results if r.frame != 5]
    bias, rmse, bound = page.scores("Range (m)")
    assert bias == pytest.approx(sum(errors) / 23, abs=1e-3)
    assert rmse == pytest.approx((sum(e * e for e in errors) / 23) ** 0.5, rel=0.01)
    assert 0.55 < rmse / bound < 1.45  # three standard errors, for 23 frames


def test_a_survey_made_after_the_run_is_scored(recorded, tmp_path, no_figures):
    folder, _ = recorded
    truth = (Surveyed(azimuth_deg=28, range_m=60, velocity_mps=2),)
    playback = Playback(folder, experiment=replace(Playback(folder).experiment, truth=truth))
    page = Read(write_report(playback, tmp_path / "surveyed.HTML"))
    assert page.scores("Azimuth (°)")[:2] == pytest.approx([2, 2], abs=0.2)
    assert "measured SNR" in page.text


def test_one_uncalibrated_frame_of_one_receiver_with_no_target(recorded, tmp_path):
    experiment = Playback(recorded[0]).experiment
    radio, scene = (
        replace(experiment.radio, rx_channels=(0,)),
        replace(experiment.scene, targets=()),
    )
    list(run(replace(experiment, radio=radio, scene=scene), frames=1, out=tmp_path / "run"))
    page = Read(write_report(Playback(tmp_path / "run"), tmp_path))
    assert "No frame holds a target" in page.text
    assert "nan" not in page.text.split()
    assert {path.stem for path in tmp_path.glob("figures/*")} == {"range-velocity", "receivers"}


def test_a_recording_with_no_usable_frame_still_gets_a_report(recorded, tmp_path):
    page = Read(write_report(Playback(recorded[0] / "frame-000005.sigmf-meta"), tmp_path))
    assert "there are no maps" in page.text
    assert "damaged in 1 frame" in page.text


def test_nothing_is_overwritten_and_a_refusal_leaves_nothing(recorded, tmp_path):
    playback = Playback(recorded[0])
    (tmp_path / "report.html").write_text("mine")
    for out, options, message in [
        (tmp_path, {}, "already exists"),
        (tmp_path / "report.html" / "inside", {}, "is a file"),
        (tmp_path / "new", {"frame": 24}, "from 0 to 23"),
        (tmp_path / "new", {"frame": 5}, "no maps"),
    ]:
        with pytest.raises(InputError, match=message):
            write_report(playback, out, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_run_kept_as_results_says_what_needs_its_cubes(recorded, tmp_path, no_figures):
    list(run(Playback(recorded[0]).experiment, frames=2, out=tmp_path / "run", keep="results"))
    page = Read(write_report(tmp_path / "run", tmp_path))
    assert "need --keep cubes" in page.text
    assert page.scores("Range (m)")[1] < 1
    with pytest.raises(InputError, match="--keep cubes"):
        write_report(tmp_path / "run", tmp_path / "other", frame=1)

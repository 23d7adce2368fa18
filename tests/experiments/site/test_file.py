import pytest

from experiments.site import Site, SiteStation, load_site
from testbed import InputError

ONE = '[[stations]]\nsource = "door"\nposition_m = [0, 0]\n'


def loaded(folder, text):
    (folder / "site.toml").write_text(text, "utf-8")
    return load_site(folder / "site.toml")


def test_paths_count_from_the_file_and_survive_saving_elsewhere(tmp_path):
    other = '[[stations]]\nsource = "b/wall.npz"\nposition_m = ["150 cm", 2]\nsymbols = 64\n'
    site = loaded(tmp_path, f"start_m = [1, 2.5]\n{ONE}{other}")
    assert [(s.name, s.source) for s in site.stations] == [
        ("door", str(tmp_path / "door")),
        ("wall", str(tmp_path / "b" / "wall.npz")),
    ]
    assert site.stations[1].position_m == (1.5, 2)
    site.save(tmp_path / "b" / "again.toml")
    assert 'source = "wall.npz"' in (tmp_path / "b" / "again.toml").read_text()
    again = load_site(tmp_path / "b" / "again.toml")
    assert (again.start_m, again.stations[1]) == ((1, 2.5), site.stations[1])


def test_sources_that_end_alike_are_told_apart():
    stations = [SiteStation(source=f"{name}/run", position_m=(0, 0)) for name in "ab"]
    assert [each.name for each in Site(stations=stations).stations] == ["a/run", "b/run"]


def test_a_tx_antenna_is_on_the_floor_plan_unless_the_source_says():
    entry = SiteStation(source="a", position_m=(1, 1), heading_deg=90, tx_position_m=(4, 3))
    assert entry.placed().tx_position_m == pytest.approx((-2, 3))
    assert entry.placed((0.25, 0)).tx_position_m == (0.25, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("note = 'x'", "lists no"),
        (ONE + ONE, "twice"),
        (ONE + "heading = 3", "heading_deg"),
        (ONE + "heading_deg = nan", r"stations\[0\].heading_deg"),
        (ONE + "start_m = [1, 2]", "top level"),
        ('[[stations]]\nsource = "a"', "position_m is missing"),
        (ONE + ONE.replace("door", "tcp://127.0.0.1:1"), "Keep one kind"),
        ("version = 2\n" + ONE, "Upgrade"),
    ],
)
def test_a_slip_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, text)

"""Materials, images and shadows against theory, and the fast channel against the radio."""

import re
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.special import fresnel

from experiments import preset
from radio import Echo, FrontEnd, Scene
from radio.simulation import Antennas, Obstacle, Panel, Person, Reflector, Room
from radio.simulation._images import ISOTROPIC, images_of
from radio.simulation.channel import StationChannel
from radio.simulation.materials import slab_reflection
from radio.simulation.scatterers import Centres, cloud_of
from testbed import InputError
from testbed.geometry import Station

C, CARRIER_HZ, RATE_HZ = 299_792_458.0, 5.8e9, 30.72e6
WAVELENGTH_M = C / CARRIER_HZ
LOUD = FrontEnd(tx_power_dbm=100, noise_dbfs=-200, noise_figure_db=0)  # a loop gain of 100 dB
ELL = ((-1, -1), (5, -1), (5, 2), (2, 2), (2, 6), (-1, 6))
CABINET = Obstacle(outline_m=((0.5, 2), (1, 2.2), (0.8, 3), (0.3, 2.8)), height_m=1.4)


def paths(room, start, end, shades=()):
    """The lengths and gains of all paths between two points, shortest first."""
    images = images_of(room, 0.0, CARRIER_HZ, (tuple(start),), ISOTROPIC)
    legs = images.legs(np.array([end]), shades=np.reshape(shades, (-1, 4)).astype(float))
    lengths_m = np.linalg.norm(legs.origins_m[0] - end, axis=1)
    order = [k for k in np.argsort(lengths_m) if legs.gains[0, k]]
    return lengths_m[order], legs.gains[0, order]


def test_a_slab_reflects_as_the_textbook_says():
    def both(name, thickness_m, cosine):
        return np.ravel(slab_reflection(name, thickness_m, CARRIER_HZ, np.array([cosine])))

    index = np.sqrt(5.24)
    assert np.abs(both("concrete", 1, 1)) == pytest.approx((index - 1) / (index + 1), rel=0.02)
    assert both("brick", None, 1e-6) == pytest.approx([-1, -1], abs=1e-4)
    assert both("metal", None, 0.5) == pytest.approx([-1, 1], abs=2e-3)
    te, tm = np.abs(both("marble", 2, 1 / np.sqrt(1 + 7.074)))  # Brewster's angle
    assert tm < 0.01 < 0.7 < te
    half_wave_m = WAVELENGTH_M / np.sqrt(6.31) / 2
    assert np.abs(both("glass", half_wave_m, 1)).max() < 0.05
    assert np.abs(both("glass", half_wave_m / 2, 1)) == pytest.approx(5.31 / 7.31, rel=0.02)


def test_a_box_has_the_lattice_of_images_with_each_surfaces_coefficient():
    size, start, end = np.array([4, 5, 2.6]), np.array([1.1, 0.7, 1.2]), np.array([2.73, 3.61, 0.5])
    room = Room(outline_m=((0, 0), (0, 5), (4, 5), (4, 0)), height_m=2.6, floor="wood")
    expected = []
    for cell in map(np.array, product(range(-3, 4), repeat=3)):
        if np.abs(cell).sum() <= 3:
            span = cell * size + np.where(cell % 2, size - start, start) - end
            cosines = np.abs(span) / np.linalg.norm(span)
            walls = slab_reflection("brick", None, CARRIER_HZ, cosines[:2])[0] ** np.abs(cell[:2])
            floors = (abs(cell[2]) + (cell[2] < 0)) // 2
            floor, ceiling = (
                slab_reflection(name, None, CARRIER_HZ, cosines[2])[1]
                for name in ("wood", "concrete")
            )
            gain = walls.prod() * floor**floors * ceiling ** (abs(cell[2]) - floors)
            expected.append((np.linalg.norm(span), gain))
    lengths_m, gains = zip(*sorted(expected, key=lambda path: path[0]), strict=True)
    found = paths(room, start, end)
    np.testing.assert_allclose(found[0], lengths_m, atol=1e-9)
    np.testing.assert_allclose(found[1], gains, atol=1e-3)


def test_paths_are_reciprocal_among_corners_panels_and_obstacles():
    room = Room(
        outline_m=ELL,
        walls=("glass", "metal", "brick", "wood", "concrete", "plasterboard"),
        panels=(Panel(from_m=(-1, 1), to_m=(-1, 4), material="metal"),),
        obstacles=(CABINET, Obstacle(outline_m=((3, -1), (3, 0.5)), material="wood")),
    )
    places = np.random.default_rng(0).uniform((-1, -1, 0.1), (5, 6, 2.7), (60, 3))
    places = places[room.clearance_m(places[:, :2]) > 0][:24]
    counts = []
    for start, end in zip(places[::2], places[1::2], strict=True):
        there, back = paths(room, start, end), paths(room, end, start)
        np.testing.assert_allclose(there, back, atol=1e-4)
        counts.append(len(there[0]))
    assert 0 < min(counts) < max(counts) / 2


def test_corners_and_obstacles_hide_what_is_behind_them():
    room = Room(outline_m=ELL, obstacles=(CABINET,), bounces=0)
    ends = {(4, 1, 1): 1, (1.3, 5, 1): 0, (1.3, 5, 2): 1, (-0.5, 5, 1): 1}
    assert {end: len(paths(room, (0, 0, 1.2), end)[0]) for end in ends} == ends
    assert not len(paths(room, (4, 0, 2), (1, 5, 2))[0])
    assert len(paths(replace(room, bounces=1), (4, 0, 2), (1, 5, 2))[0]) == 1  # by the left wall


def test_a_panel_reflects_only_where_it_hangs():
    panel = Panel(from_m=(-1, 10), to_m=(1, 10), heights_m=(1, 2), material="metal")
    room = Room(reflection=0, panels=(panel,), bounces=1)
    lengths_m, gains = paths(room, (0, 0, 1.2), (0, 6, 1.2))
    assert (*lengths_m, *gains) == pytest.approx((6, 14, 1, -1), abs=1e-3)
    assert [len(paths(room, (0, 0, 1.2), end)[0]) for end in ((2, 6, 1.2), (0, 6, 0.5))] == [1, 1]


def test_a_body_shades_as_a_strip_does_in_fresnels_theory():
    for aside_m, slack_db in ((0, 2.5), (0.2, 2.5), (0.9, 1)):
        (gain,) = paths(None, (0, 0, 1.2), (0, 4, 1.2), [aside_m, 2, 0.2, 50])[1]
        sine, cosine = fresnel((aside_m + np.array([-0.2, 0.2])) * np.sqrt(2 / WAVELENGTH_M))
        exact = 1 - (1 + 1j) / 2 * np.diff(cosine - 1j * sine)[0]
        assert abs(20 * np.log10(abs(gain / exact))) < slack_db
    assert paths(None, (0, 0, 1.2), (0, 4, 1.2), [0, 5, 0.2, 1.8])[1] == [1]


def test_a_person_weakens_the_echo_of_one_behind_them(listen):
    front, behind = Person(path_m=((0, 2),), rcs_dbsm=-100), Person(path_m=((0, 4),))
    scene = Scene(people=(front, behind), antennas=Antennas(isolation_db=300), front_end=LOUD)
    shaded, free = (abs(listen(replace(scene, shadows=on)).mean()) for on in (True, False))
    assert -30 < 20 * np.log10(shaded / free) < -10


@pytest.mark.parametrize("bistatic", [True, False])
def test_a_spheroid_has_its_cross_section_of_geometrical_optics(bistatic):
    """σ = 4π a⁴c² ((1 + cos β) / (a² (u⊥ + v⊥)² + c² (u∥ + v∥)²))², by its curvatures."""
    a, c, place, axis = 0.05, 0.2, np.array([1, 3, 1.2]), np.array([0.36, 0.48, 0.8])
    station = Station(tx_position_m=(4, 1))
    channel = StationChannel(None, station, ISOTROPIC, CARRIER_HZ, [0], [0], bistatic=bistatic)
    weights, slenderness = np.array([np.sqrt(np.pi) * c + 0j]), np.array([(c / a) ** 2 - 1])
    echo, _ = channel.echo(Centres(place[None, None], axis[None, None], weights, slenderness))
    legs = np.array([[4, 1, 1.2], [0, 0, 1.2]]) - place
    lengths_m = np.linalg.norm(legs, axis=1)
    u, v = (legs / lengths_m[:, None])[[0, 1] if bistatic else [1, 1]]
    along = (u + v) @ axis
    across2 = (u + v) @ (u + v) - along**2
    section = 4 * np.pi * a**4 * c**2 * ((1 + u @ v) / (a**2 * across2 + c**2 * along**2)) ** 2
    power = WAVELENGTH_M**2 * section / (4 * np.pi) ** 3 / lengths_m.prod() ** 2
    assert abs(echo.item()) ** 2 == pytest.approx(power, rel=1e-3)


def test_the_radio_seen_from_a_station_hears_that_stations_channel(listen):
    walker = Person(path_m=((1.5, 1), (1.4, 4)), speed_mps=1.0)
    room = Room(outline_m=ELL, panels=(Panel(from_m=(2, 3), to_m=(2, 5)),), obstacles=(CABINET,))
    plan = Scene(room=room, people=(walker,), antennas=Antennas(), front_end=LOUD, seed=2)
    station = Station(position_m=(4, 0.2), heading_deg=-70, tx_position_m=(0.3, 0))
    positions_m, tone_hz, count = (-0.013, 0.013), RATE_HZ / 8, 2**16
    heard = listen(
        plan.seen_from(station, start_s=0.7),
        tone_hz=tone_hz,
        count=count,
        positions_m=positions_m,
        tx=station.tx_position_m,
    )
    picks = np.array([100, count // 2, count - 100])
    cloud = cloud_of(walker, (2, 5, 0))
    (centres,) = cloud.frames(0.7 + (picks[None] - (count - 1) / 2) / RATE_HZ)
    channel = StationChannel(room, station, Antennas(), CARRIER_HZ, positions_m, [tone_hz])
    echo, still = 1e5 * channel.echo(centres)[0][:, 0], 1e5 * channel.empty()[:, 0]
    np.testing.assert_allclose(heard[:, picks] - still, echo, atol=0.02 * np.abs(echo).max())


def test_stations_share_the_bodies_and_the_furniture_but_not_the_hardware(listen):
    plan = preset("office").scene
    plan = replace(plan, people=(*plan.people, Person(path_m=((0, 3),))))
    station = Station(position_m=(1.9, 4.2), heading_deg=-140)
    own, times_s = plan.seen_from(station, 1), np.linspace(0, 60, 50)
    for pair in zip(plan.people, own.people, strict=True):
        there, here = (cloud_of(person, (0,)).at(times_s)[0] for person in pair)
        np.testing.assert_allclose(station.to_floor(here[..., :2]), there[..., :2], atol=1e-8)
    furniture = [one.position_m for one in plan.furniture]
    np.testing.assert_allclose(
        station.to_floor(np.array([one.position_m for one in own.reflectors])), furniture
    )
    first, second = (listen(replace(own.vacated(), station=k), count=64) for k in (1, 2))
    assert not np.allclose(first, second, rtol=0.05)


def test_a_still_persons_echo_breathes_at_the_stated_rate_and_depth(listen):
    person = Person(path_m=((0, 3),), sits=True, breaths_per_min=21, breath_m=0.006, sway_m=0)
    scene = Scene(
        people=(person,), antennas=Antennas(isolation_db=300), front_end=LOUD, frame_interval_s=0.4
    )
    heard = listen(scene, count=8, frames=100)[:, 0, 0]
    rates = np.arange(4, 60, 0.05)
    waves = np.exp(-2j * np.pi * np.outer(rates / 60, 0.4 * np.arange(100)))
    assert rates[np.abs(waves @ (heard - heard.mean())).argmax()] == pytest.approx(21, abs=0.5)
    # Only the chest moves, so the echo runs along an arc of 4π · depth / λ.
    design = np.column_stack([2 * heard.real, 2 * heard.imag, np.ones(100)])
    x, y, _ = np.linalg.lstsq(design, np.abs(heard) ** 2, rcond=None)[0]
    arc = np.ptp(np.unwrap(np.angle(heard - complex(x, y))))
    assert arc * WAVELENGTH_M / (4 * np.pi) == pytest.approx(0.006, rel=0.03)


def test_someone_sits_down_for_a_pause_and_sways_as_stated():
    person = Person(
        path_m=((0, 2), (2, 2)), pauses_s=(0, 3000), sits=True, sway_m=0.002, breath_m=0
    )
    cloud = cloud_of(person, (0,))
    walking, sitting = cloud.at(np.array([0.3, 10]))[0][:, 1, 2]
    assert (walking, sitting) == pytest.approx((1.62, 1.19), abs=0.04)
    chest_m = cloud.at(np.arange(10, 3000, 1.7))[0][:, 0]
    assert chest_m.std(axis=0) == pytest.approx([0.002, 0.002, 0], abs=2e-4)
    for times_s in (np.arange(0, 6, 0.01), np.arange(3000, 3006, 0.01)):
        steps_m = np.linalg.norm(np.diff(cloud.at(times_s)[0], axis=0), axis=-1)
        assert steps_m.max() < 0.01 * cloud.top_speed_mps


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Room(outline_m=((0, 0), (2, 2), (2, 0), (0, 2))), "crosses itself"),
        (lambda: Room(outline_m=((0, 0), (2, 2))), "2 corners"),
        (lambda: Room(walls=("brick", "glass")), "there are 4 walls"),
        (lambda: Room(walls="cheese"), "plasterboard"),
        (lambda: Room(walls="glass", reflection=0.3), "Remove it"),
        (lambda: Room(panels=(Panel(from_m=(0, 3), to_m=(1, 3)),)), "lies on no wall"),
        (lambda: Scene(room=Room(outline_m=((1, 1), (4, 1), (4, 4)))), "antennas would be outside"),
        (
            lambda: Scene(room=Room(outline_m=ELL), people=(Person(path_m=((4, 1), (1, 5))),)),
            "through a wall",
        ),
        (
            lambda: Scene(room=Room(outline_m=ELL), reflectors=(Reflector(position_m=(4, 4)),)),
            "outside the room",
        ),
        (lambda: Scene(targets=(Echo(range_m=3),)).seen_from(Station()), "cannot share"),
    ],
)
def test_a_room_that_cannot_be_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_a_hidden_transmitter_is_refused(listen):
    with pytest.raises(InputError, match="must see each other"):
        listen(Scene(room=Room(obstacles=(CABINET,))), tx=(1.3, 5))


@pytest.mark.parametrize(
    ("table", "kind"),
    [
        ("scene", Scene),
        ("scene.people", Person),
        ("scene.room", Room),
        ("scene.antennas", Antennas),
        ("scene.front_end", FrontEnd),
    ],
)
def test_the_manual_states_the_defaults(table, kind):
    page = (Path(__file__).parents[3] / "docs" / "simulator.md").read_text("utf-8")
    section = re.search(rf"### `\[+{table}\]+`(.*?)\n##", page, re.DOTALL)[1].replace("−", "-")
    stated = {name: float(value) for name, value in re.findall(r"`(\w+)` \(([-\d.]+)\)", section)}
    assert stated
    assert stated == {name: getattr(kind, name) for name in stated}

"""Physical scenes against formulas written out here, probed with tones."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from radio import Echo, FrontEnd, RadioSettings, Scene, SimulatedRadio
from radio.simulation import Antennas, Car, Drone, Person, Reflector, Room
from radio.simulation.scatterers import cloud_of
from testbed import InputError

C, CARRIER_HZ, RATE_HZ = 299_792_458.0, 5.8e9, 30.72e6
WAVELENGTH_M = C / CARRIER_HZ
# At the default gains this makes the loop's gain 100 dB, and leaves no noise to speak of.
LOUD = FrontEnd(tx_power_dbm=100, noise_dbfs=-200, noise_figure_db=0)
BARE = Antennas(gain_dbi=0, front_to_back_db=0, isolation_db=300)


def decibels(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))


@pytest.mark.parametrize(
    ("place", "gain_dbi"), [((0, 5), 6), ((0, 10), 6), ((5, 5), 3), ((0, -5), -14)]
)
def test_an_echo_obeys_the_radar_equation_and_the_antennas_pattern(listen, place, gain_dbi):
    reflectors = (Reflector(position_m=place, rcs_dbsm=3),)
    scene = Scene(reflectors=reflectors, antennas=Antennas(isolation_db=300), front_end=LOUD)
    ratio = WAVELENGTH_M**2 / (4 * np.pi) ** 3 / np.hypot(*place) ** 4
    assert decibels(listen(scene)) == pytest.approx(
        100 + 2 * gain_dbi + 3 + 10 * np.log10(ratio), abs=0.02
    )


def test_the_gains_set_the_signal_and_only_the_receivers_sets_the_noise(listen):
    scene = Scene(antennas=Antennas(isolation_db=40), front_end=FrontEnd(noise_dbfs=-70))
    for attenuation_db, gain_db in [(0, 30), (10, 30), (10, 60), (10, 0)]:
        heard = listen(scene, count=2**15, tx_attenuation_db=attenuation_db, rx_gain_db=gain_db)
        assert decibels(heard.mean()) == pytest.approx(7 - attenuation_db - 40 + gain_db, abs=0.02)
        thermal = 1.380649e-23 * 290 * RATE_HZ * 1e3 * 10 ** ((5 + gain_db) / 10)
        noise_db = decibels(0.5 * (heard - heard.mean()))
        assert noise_db == pytest.approx(10 * np.log10(thermal + 1e-7), abs=0.1)


def test_the_noise_is_white_gaussian_and_apart_on_each_channel(listen):
    from scipy.stats import kstest

    noise = listen(Scene(antennas=BARE), count=2**17, positions_m=(0, 0.026))
    noise /= np.sqrt(np.mean(np.abs(noise) ** 2))
    assert kstest(np.abs(noise.ravel()) ** 2, "expon").pvalue > 0.01
    spectra = np.fft.fft(noise)
    lags = np.abs(np.fft.ifft(spectra[0] * spectra.conj())) / 2**17
    lags[0, 0] = 0
    assert lags.max() < 4.2 / 2**8.5
    assert abs(np.mean(noise**2)) < 0.01


def test_a_path_has_two_legs_and_counts_from_the_direct_one(listen):
    tx, place, positions_m = np.array([3.0, -1.0]), np.array([-2.0, 4.0]), np.array([-0.2, 0.2])
    scene = Scene(reflectors=(Reflector(position_m=place),), antennas=BARE, front_end=LOUD)
    legs_m = np.hypot(*(place - tx)) + np.hypot(place[0] - positions_m, place[1])
    for tone_hz in (0, 7.5e6, -12e6):
        heard = listen(scene, tone_hz=tone_hz, positions_m=positions_m, tx=tuple(tx)).mean(axis=1)
        turns = (CARRIER_HZ * legs_m + tone_hz * (legs_m - np.hypot(*tx))) / C
        np.testing.assert_allclose(heard / np.abs(heard), np.exp(-2j * np.pi * turns), atol=1e-3)


def test_the_ground_gives_the_two_ray_model(listen):
    antennas = replace(BARE, isolation_db=None, height_m=1.5)
    for distance_m in (4, 17, 174):
        scene = Scene(ground_reflection=0.8, antennas=antennas, front_end=LOUD)
        rays_m = np.array([distance_m, np.hypot(distance_m, 3)])
        field = [1, -0.8] @ (np.exp(-2j * np.pi * rays_m / WAVELENGTH_M) / rays_m)
        expected = 1e5 * WAVELENGTH_M / (4 * np.pi) * field
        assert listen(scene, tx=(0, distance_m)).mean() == pytest.approx(expected, rel=2e-3)


def test_each_leg_goes_by_each_surface(listen):
    room = Room(x_m=(-3, 4), y_m=(-1, 9), height_m=2.7, reflection=0.4, bounces=1)
    x, y, z = 1.0, 4.0, 0.9
    empty = Scene(room=room, antennas=BARE, front_end=LOUD)
    scene = replace(empty, reflectors=(Reflector(position_m=(x, y), height_m=z, rcs_dbsm=0),))
    mirrored = [(x, y, z), (-6 - x, y, z), (8 - x, y, z), (x, -2 - y, z), (x, 18 - y, z)]
    mirrored += [(x, y, -z), (x, y, 5.4 - z)]
    lengths_m = np.linalg.norm(np.subtract(mirrored, (0, 0, 1.2)), axis=1)
    for tone_hz in (0, 6e6):
        waves = np.exp(-2j * np.pi * (CARRIER_HZ + tone_hz) * lengths_m / C) / lengths_m
        leg = waves[0] - 0.4 * waves[1:].sum()
        heard = (listen(scene, tone_hz=tone_hz) - listen(empty, tone_hz=tone_hz)).mean()
        assert heard == pytest.approx(1e5 * WAVELENGTH_M / (4 * np.pi) ** 1.5 * leg**2, rel=2e-3)


def test_coupling_adds_the_neighbours_signal(listen):
    scene = Scene(antennas=Antennas(), leakage_azimuth_deg=20, front_end=LOUD)
    coupled = replace(scene, antennas=Antennas(coupling_db=-20))
    alone, mixed = (listen(s, positions_m=(0, 0.026)).mean(axis=1) for s in (scene, coupled))
    added = (mixed - alone) / alone[::-1]
    assert np.abs(added) == pytest.approx([0.1, 0.1], rel=1e-3)
    assert added[0] == pytest.approx(added[1], rel=1e-3)


@pytest.mark.parametrize(
    ("key", "body", "carrier_hz", "rate_hz", "count"),
    [
        ("people", Person(path_m=((1, 4), (0, 1))), 5.8e9, 1.92e6, 2**18),
        ("cars", Car(path_m=((5, 60), (3, 5)), speed_mps=30), 28e9, 30.72e6, 2**19),
        ("drones", Drone(path_m=((5, 30), (3, 5))), 28e9, 1.92e6, 2**15),
    ],
)
def test_the_filter_equals_the_sum_of_its_paths(listen, key, body, carrier_hz, rate_hz, count):
    body = replace(body, rcs_dbsm=70)  # far above the noise
    scene = Scene(**{key: (body,)}, antennas=BARE, front_end=LOUD)
    tone_hz, positions_m = rate_hz / 4, (-0.01, 0.01)
    keys = {"carrier_hz": carrier_hz, "sample_rate_hz": rate_hz}
    heard = listen(scene, tone_hz=tone_hz, count=count, positions_m=positions_m, **keys)
    picks = np.random.default_rng(0).integers(count, size=3000)
    cloud = cloud_of(body, (0, 5, 0))
    places_m, axes = cloud.at((picks - (count - 1) / 2) / rate_hz)
    for row, position_m in zip(heard, positions_m, strict=True):
        echoes = 1e5 * C / carrier_hz / (4 * np.pi) ** 1.5 * cloud.weights
        bisector = 0
        for x in (0, position_m):
            back = np.array([x, 0, 1.2]) - places_m
            length_m = np.linalg.norm(back, axis=-1)
            bisector = bisector + back / length_m[..., None]
            echoes = echoes * np.exp(-2j * np.pi * (carrier_hz + tone_hz) * length_m / C) / length_m
        echoes *= cloud.lobe((bisector * axes).sum(axis=-1) / np.linalg.norm(bisector, axis=-1))
        expected = echoes.sum(axis=1)
        assert decibels(row[picks] - expected) < decibels(expected) - 60


def test_a_point_keeps_its_snr_in_a_physical_scene_while_it_crosses_many_cells(listen):
    echo = Echo(range_m=300, velocity_mps=900, snr_db=50)
    scene = Scene(targets=(echo,), antennas=BARE)
    heard = listen(scene, count=2**21, tone_hz=RATE_HZ / 4, carrier_hz=4e8)[0]
    turns = 2 * 900 * (4e8 + RATE_HZ / 4) / C * np.arange(heard.size) / RATE_HZ
    steady = heard * np.exp(-2j * np.pi * turns)
    assert decibels(steady.mean()) - decibels(steady - steady.mean()) == pytest.approx(50, abs=0.2)


def test_a_stated_leakage_replaces_the_worked_out_one(listen):
    heard = listen(Scene(antennas=Antennas(), leakage_snr_db=33), tx=(0.25, 0), count=2**15)
    assert decibels(heard.mean()) - decibels(heard - heard.mean()) == pytest.approx(33, abs=0.1)


def test_a_vacated_scene_keeps_its_levels(listen):
    scene = Scene(people=(Person(path_m=((0, 90),)),), front_end=LOUD)
    assert scene.vacated().bodies == ()
    assert listen(scene.vacated()).mean() == pytest.approx(listen(scene).mean(), rel=1e-3)


def test_captures_say_where_the_bodies_are():
    people = (Person(path_m=((1, 4), (1, 9)), speed_mps=1),)
    scene = Scene(people=people, cars=(Car(path_m=((-40, 20), (40, 20))),), frame_interval_s=0.5)
    with SimulatedRadio(RadioSettings(rx_channels=(0,)), scene, [0]) as radio:
        radio.transmit(np.ones(8))
        _, (person, car) = (radio.capture(64).true_objects for _ in range(2))
    assert list(vars(person).values()) == [1, "person", 1, 4.5, 0, 1, 15, ""]
    assert list(vars(car).values()) == [2, "car", -33, 20, 14, 0, None, ""]


@pytest.mark.parametrize(("count", "sent"), list(product((1, 129, 5000), (1, 7, 9000))))
def test_any_lengths_will_do(count, sent):
    scene = Scene(people=(Person(path_m=((0, 90), (0, 95))),), front_end=LOUD)
    with SimulatedRadio(RadioSettings(rx_channels=(0,)), scene, [0]) as radio:
        radio.transmit(np.ones(sent))
        samples = radio.capture(count).samples
    np.testing.assert_allclose(np.abs(samples), np.full((1, count), 10 ** (55 / 20)), rtol=2e-3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Person(path_m=()), "empty"),
        (lambda: Person(path_m=(1, 4)), r"a place is \[x, y\]"),
        (lambda: Person(path_m=((1, 4), (1, 4))), "use pauses_s"),
        (lambda: Person(path_m=((1, 4), (2, 4)), pauses_s=(1,)), "one for each"),
        (lambda: Person(path_m=((1, np.nan),)), "path_m is nan"),
        (lambda: Room(x_m=(0, 8)), "between the walls"),
        (
            lambda: Scene(room=Room(), people=(Person(path_m=((0, 3), (5, 3))),)),
            "Person 1 would be",
        ),
        (lambda: Scene(room=Room(), drones=(Drone(path_m=((0, 3),), height_m=9),)), "9 m high"),
        (lambda: Scene(room=Room(), ground_reflection=0.3), "outdoors"),
    ],
)
def test_a_scene_that_cannot_be_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()

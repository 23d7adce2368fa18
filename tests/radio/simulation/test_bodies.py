"""Routes, the gait against recorded walks, and cross-sections against TR 38.901."""

import numpy as np
import pytest
from scipy.signal import butter, filtfilt

from radio import FrontEnd, Scene
from radio.simulation import Antennas, Car, Drone, Person
from radio.simulation.gait import Gait, joints
from radio.simulation.route import Route
from radio.simulation.scatterers import cloud_of

CORNER = ((0, 2), (0, 5), (4, 5))
STEP_S = 0.01


def walked(seconds, **keys):
    return Route(Person(**{"path_m": CORNER, "speed_mps": 1, **keys})).at(
        np.arange(0, seconds, STEP_S)
    )


def test_a_route_starts_under_way_and_goes_to_and_fro():
    pose = walked(29)
    at = [0, 200, 500, 900, 1600, 2650]
    expected = [(0, 2), (0, 4), (2, 5), (2, 5), (0, 4), (0, 3.5)]
    np.testing.assert_allclose(pose.place_m[at], expected, atol=1e-9)
    np.testing.assert_allclose(pose.forward[at], pose.velocity_mps[at], atol=1e-9)
    slopes = np.gradient(pose.place_m, STEP_S, axis=0)
    np.testing.assert_allclose(slopes, pose.velocity_mps, atol=1e-3)
    assert np.abs(np.diff(pose.velocity_mps, axis=0)).max() / STEP_S < 3.5
    assert np.abs(np.diff(pose.forward, axis=0)).max() / STEP_S < 5.5


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"at_end": "stop"}, (4, 5)),
        ({"at_end": "continue"}, (11, 5)),
        ({"path_m": (*CORNER, CORNER[0])}, (0, 4)),
        ({"path_m": CORNER[1:2]}, (0, 5)),
    ],
)
def test_how_a_route_ends(keys, place):
    np.testing.assert_allclose(walked(14.005, **keys).place_m[-1], place, atol=1e-9)


@pytest.mark.parametrize(("pauses_s", "place"), [((2, 0, 0), (0, 2)), ((0, 2, 0), (0, 5))])
def test_a_pause_is_spent_standing_still(pauses_s, place):
    pose = walked(8, pauses_s=pauses_s)
    is_still = np.hypot(*pose.velocity_mps.T) < 1e-9
    assert is_still.sum() * STEP_S == pytest.approx(2, abs=0.03)
    np.testing.assert_allclose(pose.place_m[is_still] - place, 0, atol=1e-9)


@pytest.mark.parametrize("seed", [*range(12), 34, 53])
def test_no_part_jumps_or_outruns_its_bound_and_frames_join_up(seed):
    rng = np.random.default_rng(seed)
    kind, speed_mps = [(Person, 3), (Car, 30), (Drone, 10)][seed % 3]
    speed_mps *= rng.uniform(0.03, 1)
    body = kind(
        path_m=np.cumsum(speed_mps * rng.uniform(0.2, 2, (4, 2)) * rng.choice([-1, 1], (4, 2)), 0),
        speed_mps=speed_mps,
        pauses_s=rng.choice([0, 0, 0.5], 4),
        at_end=rng.choice(["return", "return", "stop", "continue"]),
    )
    cloud, times_s = cloud_of(body, (seed,)), np.arange(-0.1, 40, 0.01)
    places_m = cloud.at(times_s)[0]
    speeds_mps = np.linalg.norm(cloud.at(times_s + 1e-4)[0] - places_m, axis=-1) / 1e-4
    assert speeds_mps.max() < cloud.top_speed_mps
    assert np.linalg.norm(np.diff(places_m, axis=0), axis=-1).max() < 0.01 * cloud.top_speed_mps
    pieces = [cloud.at(part)[0] for part in np.array_split(times_s, 37)]
    np.testing.assert_allclose(np.concatenate(pieces), places_m, atol=1e-8)


def statistics(pelvis, knee, ankle, other_ankle, elbow, wrist):
    """Of a straight walk at 120 Hz. Velocities are forward ones, over the walk's speed."""
    travel = (pelvis[-1] - pelvis[0]) * [1, 1, 0]
    speed_mps, ahead = (
        np.linalg.norm(travel) * 120 / (len(pelvis) - 1),
        travel / np.linalg.norm(travel),
    )

    def forward(joint):
        return np.gradient(joint @ ahead) * 120 / speed_mps

    passings = np.flatnonzero(np.diff((ankle - other_ankle) @ ahead > 0))
    return speed_mps, {
        "steps a second, over the root of speed": 120 / np.diff(passings).mean() / speed_mps**0.5,
        "the ankle's top speed": forward(ankle).max(),
        "the ankle's spread": forward(ankle).std(),
        "the ankle's share of time at rest": np.mean(forward(ankle) < 0.25),
        "the ankle's lift": np.ptp(ankle[:, 2]),
        "the knee's top speed": forward(knee).max(),
        "the knee's spread": forward(knee).std(),
        "the elbow's spread": forward(elbow).std(),
        "the wrist's spread": forward(wrist).std(),
        "the pelvis's spread": forward(pelvis).std(),
        "the pelvis's bob": pelvis[:, 2].std(),
    }


def test_the_gait_has_the_statistics_of_recorded_walks(shared_data):
    recorded, speeds_mps = [], []
    for clip in ("02_01", "05_01", "16_15", "49_01"):  # the straight walks
        file = np.load(shared_data / "motion-capture" / f"cmu_{clip}_walk.npz")
        smooth = filtfilt(*butter(4, 10, fs=120), file["joints_m"][5:], axis=0)[10:-10]
        named = dict(zip(file["names"], smooth.swapaxes(0, 1), strict=True))
        bones = ("root", "lfemur", "ltibia", "rtibia", "lhumerus", "lwrist")
        speed_mps, figures = statistics(*(named[bone] for bone in bones))
        recorded.append(figures)
        speeds_mps.append(speed_mps)
    person = Person(path_m=((0, 0), (30, 40)), speed_mps=np.mean(speeds_mps))
    found = joints(person, Gait(), Route(person), np.arange(1440) / 120, 0.3)
    names = ("pelvis", "left knee", "left ankle", "right ankle", "left elbow", "left wrist")
    for name, value in statistics(*(found[name] for name in names))[1].items():
        values = [figures[name] for figures in recorded]
        assert 0.9 * min(values) < value < 1.1 * max(values), (name, value, values)


@pytest.mark.parametrize(
    ("key", "kind", "mean_dbsm", "spread_db"),
    [("people", Person, -1.37, 3.94), ("cars", Car, 11.25, 3.41), ("drones", Drone, -12.81, 3.74)],
)
def test_cross_sections_are_those_of_tr_38_901(listen, key, kind, mean_dbsm, spread_db):
    """A body goes round a ring 1 km away, and so shows every side."""
    turns = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    speed_mps = kind(path_m=((0, 0),)).speed_mps
    ring = [(3 * speed_mps * np.sin(a), 1000 + 3 * speed_mps * np.cos(a)) for a in turns]
    scene = Scene(
        **{key: (kind(path_m=(*ring, ring[0])),)},
        antennas=Antennas(gain_dbi=20, front_to_back_db=0, isolation_db=300),
        front_end=FrontEnd(tx_power_dbm=100, noise_dbfs=-200),
        frame_interval_s=0.0931,
    )
    heard = listen(scene, count=8, frames=200, tx_attenuation_db=0)[:, 0, 0]
    wavelength_m = 299_792_458 / 5.8e9
    sections = np.abs(heard) ** 2 / 1e17 * (4 * np.pi) ** 3 * 1000**4 / wavelength_m**2
    assert 10 * np.log10(sections.mean()) == pytest.approx(mean_dbsm, abs=1)
    assert np.std(10 * np.log10(sections)) == pytest.approx(spread_db, abs=1)

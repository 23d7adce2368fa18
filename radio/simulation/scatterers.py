"""Bodies as scattering centres that move."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from radio.simulation.bodies import Body, Car, Drone, Person
from radio.simulation.gait import Gait, crown_m, joints
from radio.simulation.rest import Rest
from radio.simulation.route import Pose, Route
from testbed.support.arrays import ComplexArray, RealArray

# Ellipsoids between joints, with a radius and a half-length in metres at 1.75 m of stature.
LIMBS = [
    ("pelvis", "neck", 0.16, 0.33),
    ("neck", "crown", 0.09, 0.12),
    *(
        (f"{side} {start}", f"{side} {end}", radius_m, half_m)
        for side in ("left", "right")
        for start, end, radius_m, half_m in (
            ("hip", "knee", 0.075, 0.22),
            ("knee", "ankle", 0.05, 0.22),
            ("ankle", "toe", 0.04, 0.11),
            ("shoulder", "elbow", 0.045, 0.16),
            ("elbow", "wrist", 0.035, 0.17),
        )
    ),
]
_HALF_WIDTH = 0.115  # of a person's shadow, in statures: 0.4 m in all
_PIVOT_MPS = 2.0  # what turning round adds to the speed of a swinging foot, at most
_WHEEL_M = 0.32  # the radius of a 205/55 R16 tyre
_RIM = 0.63  # its rim's radius over that
_BLADE_M, _ARM_M = 0.06, 0.15  # chosen: the middle of a 24 cm propeller's blade, and its hub's arm


def lobe(cosines: RealArray, slenderness: RealArray, one_sided: bool) -> RealArray:
    """Centres' monostatic amplitudes, seen at these cosines off their axes. Shape (..., centre).

    A spheroid's is that of geometrical optics. A face's is chosen for TR 38.901's spread of a
    car's cross-section, and is 20 dB down from behind.
    """
    if one_sided:
        return np.asarray(0.1 + 0.9 * ((1 + cosines) / 2) ** 6)
    return np.asarray(1 / (1 + slenderness * cosines**2))


@dataclass(frozen=True)
class Centres:
    """Scattering centres during one frame.

    Attributes:
        places_m, axes: Their places, and their axes as unit vectors. Shape (time, centre, xyz).
        weights_m: The root of each one's largest cross-section, with its own phase.
        slenderness: Each is a spheroid with (length / width)² − 1 of this. 0 is a sphere.
        one_sided: They are faces instead, which scatter toward their axes.
    """

    places_m: RealArray
    axes: RealArray
    weights_m: ComplexArray
    slenderness: RealArray
    one_sided: bool = False

    @classmethod
    def points(cls, places_m: RealArray, weights_m: ComplexArray) -> Centres:
        """Centres that scatter alike in all directions."""
        return cls(places_m, np.zeros_like(places_m), weights_m, np.zeros(len(weights_m)))


class Cloud(ABC):
    """One body's scattering centres.

    Attributes:
        shares: Each centre's cross-section at its best, in any unit.
        top_speed_mps: No centre moves faster.
    """

    shares: RealArray
    top_speed_mps: float
    one_sided = False

    def __init__(self, body: Body, rng: np.random.Generator) -> None:
        self.slenderness = np.zeros(self.shares.size)
        self.body, self.route = body, Route(body)
        self._phase, *self._turns = rng.random(1 + self.shares.size)

    @abstractmethod
    def at(self, times_s: RealArray) -> tuple[RealArray, RealArray]:
        """The centres' places, and the unit vectors of their axes. Shape (time, centre, xyz)."""

    def frames(self, times_s: RealArray) -> list[Centres]:
        """The centres during each row of times, shape (frame, time)."""
        places_m, axes = (one.reshape(*times_s.shape, -1, 3) for one in self.at(times_s.ravel()))
        return [
            Centres(*pair, self.weights, self.slenderness, self.one_sided)
            for pair in zip(places_m, axes, strict=True)
        ]

    def lobe(self, cosines: RealArray) -> RealArray:
        """Each centre's amplitude, seen at these cosines off its axis. Shape (..., centre)."""
        return lobe(cosines, self.slenderness, self.one_sided)

    @cached_property
    def weights(self) -> ComplexArray:
        """Roots of cross-sections, in metres, whose powers add up to the body's on average."""
        _, axes = self.at(np.linspace(0, min(self.route.lap_s, 60), 97))
        around = np.linspace(0, 2 * np.pi, 24, endpoint=False)
        views = np.stack([np.cos(around), np.sin(around), 0 * around], axis=1)
        mean = (self.shares * self.lobe(np.einsum("vx,tcx->vtc", views, axes)) ** 2).sum(-1).mean()
        sizes = np.sqrt(self.shares / mean * 10 ** (self.body.rcs_dbsm / 10))
        weights: ComplexArray = sizes * np.exp(2j * np.pi * np.array(self._turns))
        return weights


def _carried(pose: Pose, offsets: RealArray) -> RealArray:
    """Vectors (ahead, left, up), shape ([time,] centre, 3), in the scene's axes."""
    floor = offsets[..., :1] * pose.forward[:, None] + offsets[..., 1:2] * pose.left[:, None]
    return np.concatenate([floor, np.broadcast_to(offsets[..., 2:], (*floor.shape[:2], 1))], -1)


def _placed(pose: Pose, offsets: RealArray) -> RealArray:
    places = _carried(pose, offsets)
    places[..., :2] += pose.place_m[:, None]
    return places


class Walker(Cloud):
    shares = np.array([radius_m * half_m for *_, radius_m, half_m in LIMBS])  # as their outlines
    shares[0] *= 2.5  # the torso's is chosen for TR 38.901's spread of 3.94 dB

    def __init__(self, body: Person, rng: np.random.Generator, gait: Gait | None = None) -> None:
        super().__init__(body, rng)
        self._person, self._gait = body, gait or Gait.drawn(rng)
        self._rest = Rest(body, rng)
        self.slenderness = np.array([(half / radius) ** 2 - 1 for *_, radius, half in LIMBS])
        self.top_speed_mps = self._gait.top_speed * body.speed_mps + _PIVOT_MPS

    def at(self, times_s: RealArray) -> tuple[RealArray, RealArray]:
        found = joints(self._person, self._gait, self.route, times_s, self._phase)
        starts, ends = (np.stack([found[str(limb[end])] for limb in LIMBS], 1) for end in (0, 1))
        along = ends - starts
        places = (starts + ends) / 2
        # The body leans about the floor, so a part sways in proportion to its height.
        offsets = self._rest.sway_m(times_s)[:, None] * (places[..., 2:] / places[:, :1, 2:])
        offsets[:, 0, 0] += self._rest.chest_m(times_s)
        offsets = np.pad(offsets, ((0, 0), (0, 0), (0, 1)))
        places += _carried(self.route.at(times_s), offsets)
        return places, along / np.linalg.norm(along, axis=-1, keepdims=True)

    def shade(self, time_s: float) -> list[float]:
        """The screen that stands for it in others' paths: x, y, half its width, and its height."""
        person, place_m = self._person, self.route.at(np.array([time_s])).place_m[0]
        return [*place_m, _HALF_WIDTH * person.height_m, crown_m(person, self.route, time_s)]


class _Vehicle(Cloud):
    """TR 38.901's five centres (front, back, sides and roof), and a point on each wheel's rim."""

    shares = np.array([1, 1, 1.5, 1.5, 0.3, 0.02, 0.02, 0.02, 0.02])  # chosen
    one_sided = True
    _normals = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1.0]])
    _wheels = np.array([[0.3, 0.5, 0], [0.3, -0.5, 0], [-0.3, 0.5, 0], [-0.3, -0.5, 0]])

    def __init__(self, body: Car, rng: np.random.Generator) -> None:
        super().__init__(body, rng)
        self._size_m = np.array([body.length_m, body.width_m, body.height_m])
        turning_mps = self.route.turning_rad_s * math.hypot(body.length_m, body.width_m) / 2
        self.top_speed_mps = (1 + _RIM) * body.speed_mps + turning_mps

    def at(self, times_s: RealArray) -> tuple[RealArray, RealArray]:
        pose = self.route.at(times_s)
        faces = (self._normals + np.array([0, 0, 1])) / 2 * self._size_m
        rolled = self.route.travelled_m(times_s)[:, None] / _WHEEL_M + np.arange(4)
        rims = _WHEEL_M * np.stack(
            [_RIM * np.sin(rolled), 0 * rolled, 1 + _RIM * np.cos(rolled)], -1
        )
        rims += self._wheels * self._size_m
        places = np.concatenate([_placed(pose, faces), _placed(pose, rims)], axis=1)
        return places, _carried(pose, np.vstack([self._normals, self._wheels * [0, 2, 0]]))


class _Quadcopter(Cloud):
    """A body with its battery ahead, four motors, and the two blades of each."""

    shares = np.array([1] + [0.08] * 4 + [0.002] * 8)  # chosen, for TR 38.901's spread of 3.7 dB
    _hubs = _ARM_M * np.array([[1, 1, 0], [1, -1, 0], [-1, -1, 0], [-1, 1, 0]]) / math.sqrt(2)
    _spins = np.array([1.0, -1.03, 0.98, -0.96])  # neighbours turn opposite ways, never quite alike

    def __init__(self, body: Drone, rng: np.random.Generator) -> None:
        super().__init__(body, rng)
        self._drone = body
        blade_mps = 2 * np.pi * body.rotor_hz * np.abs(self._spins).max() * _BLADE_M
        self.top_speed_mps = (
            body.speed_mps + blade_mps + self.route.turning_rad_s * (_ARM_M + _BLADE_M)
        )

    def at(self, times_s: RealArray) -> tuple[RealArray, RealArray]:
        turned = 2 * np.pi * np.outer(times_s, self._drone.rotor_hz * self._spins) + np.arange(4)
        blades = _BLADE_M * np.stack([np.cos(turned), np.sin(turned), 0 * turned], axis=-1)
        hubs = np.broadcast_to(self._hubs, blades.shape)
        offsets = np.concatenate(
            [hubs[:, :1] * [0.4, 0, 0], hubs, hubs + blades, hubs - blades], axis=1
        )
        places = _placed(self.route.at(times_s), offsets + np.array([0, 0, self._drone.height_m]))
        return places, np.zeros_like(places)


@lru_cache(maxsize=256)
def cloud_of(body: Body, seed: tuple[int, ...]) -> Cloud:
    """`seed` fixes the centres' own phases, and a person's gait, breathing and sway."""
    rng = np.random.default_rng(seed)
    if isinstance(body, Person):
        return Walker(body, rng)
    if isinstance(body, Car):
        return _Vehicle(body, rng)
    assert isinstance(body, Drone)
    return _Quadcopter(body, rng)

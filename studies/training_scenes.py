"""Random scenes with their truth, on which the tracker's network is fitted.

    for episode in episodes(seed):
        for frame in episode.frames: ...

A seed is one place. Its movers are simulated once, and then combined into several episodes, each
with its own antennas, power, coupling, phase noise and noise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from radio.simulation import Antennas, Car, Drone, Obstacle, Panel, Person, Room
from radio.simulation.channel import StationChannel
from radio.simulation.gait import Gait
from radio.simulation.materials import MATERIALS
from radio.simulation.room import sides
from radio.simulation.route import Route
from radio.simulation.scatterers import LIMBS, Centres, Walker, cloud_of
from testbed import Cube, Grid
from testbed.geometry import Station
from testbed.grid import SPEED_OF_LIGHT_MPS

# By seed. A site has three times the frames, so frames come out near 55, 27, 7, 6 and 5%.
KINDS = {"room": 0.66, "site": 0.13, "open": 0.09, "road": 0.07, "clutter": 0.05}
WALLS = {
    "concrete": 0.27, "brick": 0.2, "plasterboard": 0.25, "glass": 0.1, "wood": 0.05,
    "chipboard": 0.03, "plywood": 0.02, "marble": 0.03, "metal": 0.05,
}  # fmt: skip
ENERGY_DB = (113, 143)  # sent in one frame, over the noise's density, at 5.8 GHz
TIGHTEST_TURN_M = 0.45
CELL_M = 0.1


@dataclass(frozen=True)
class Frame:
    """`states` is (object, 4): x, y, vx and vy on the floor plan, and NaN while one is absent.

    `direct_snr_db` is the energy of each one's straight paths in the whole cube, over the noise.
    It is −60 where they are blocked, and NaN while that one is absent.
    """

    time_s: float
    station: Station
    cube: Cube
    states: np.ndarray
    direct_snr_db: np.ndarray


@dataclass(frozen=True)
class Episode:
    kind: str
    frames: list[Frame]


@dataclass(frozen=True)
class Mover:
    """`frames` gives its centres for times (frame, symbol). Clutter has no `route`."""

    frames: Callable[[np.ndarray], list[Centres]]
    route: Route | None = None
    height_m: float = 0.0

    def states(self, times_s):
        pose = self.route.at(times_s)
        return np.hstack([pose.place_m, pose.velocity_mps])


def pick(rng, shares):
    weights = np.array(list(shares.values()), float)
    return list(shares)[rng.choice(len(shares), p=weights / weights.sum())]


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(math.log(low), math.log(high), size))


# Rooms and stations


def random_room(rng):
    shape = pick(rng, {"box": 0.5, "corridor": 0.13, "ell": 0.17, "skew": 0.12, "hall": 0.08})
    width = 2.8 * (10 / 2.8) ** rng.beta(1.3, 2)
    depth = max(width * log_uniform(rng, 0.8, 1.8), 3.4)
    if shape == "corridor":
        width, depth = rng.uniform(2.2, 3.2), rng.uniform(8, 25)
    elif shape == "hall":
        width, depth = rng.uniform(9, 16), rng.uniform(10, 22)
    elif shape == "ell":
        width, depth = width + 1.5, depth + 1.5
    corners = np.array([(0, 0), (width, 0), (width, depth), (0, depth)])
    if shape == "ell":
        x, y = rng.uniform(2.2, 0.75 * width), rng.uniform(2.2, 0.75 * depth)
        corners = np.array([(0, 0), (width, 0), (width, y), (x, y), (x, depth), (0, depth)])
        corners *= [rng.choice([-1, 1]), 1]
    elif shape == "skew":
        corners += rng.uniform(-0.14, 0.14, (4, 2)) * min(width, depth)
    height = rng.uniform(3, 5) if shape == "hall" or rng.random() < 0.12 else rng.uniform(2.4, 3.2)
    usual = pick(rng, WALLS)
    walls = [usual if rng.random() < 0.5 else pick(rng, WALLS) for _ in corners]
    panels, obstacles = [], []
    for start, end in sides(corners):
        length = math.dist(start, end)
        along = (end - start) / length
        for _ in range(rng.poisson(0.6)):
            size = min(log_uniform(rng, 0.8, 6), 0.9 * length)
            first = start + along * rng.uniform(0, length - size)
            low = rng.choice([0, rng.uniform(0.6, 1.1)])
            panels.append(
                Panel(
                    from_m=tuple(first),
                    to_m=tuple(first + size * along),
                    heights_m=(low, rng.uniform(1.9, height)),
                    material=pick(rng, {"glass": 0.5, "metal": 0.38, "wood": 0.12}),
                    thickness_m=rng.uniform(0.003, 0.012),
                )
            )
    room = Room(
        outline_m=tuple(map(tuple, corners)),
        height_m=height,
        walls=tuple(walls),
        thickness_m=tuple(
            MATERIALS[name].usual_thickness_m * log_uniform(rng, 0.6, 2.2) for name in walls
        ),
        floor=pick(rng, {"concrete": 0.7, "wood": 0.12, "chipboard": 0.08, "marble": 0.1}),
        ceiling=pick(
            rng, {"concrete": 0.45, "ceiling_board": 0.25, "plasterboard": 0.2, "metal": 0.1}
        ),
        panels=tuple(panels),
        reflection=None,
        bounces=pick(rng, {3: 0.85, 2: 0.12, 1: 0.03}),
    )
    for _ in range(pick(rng, {0: 0.4, 1: 0.25, 2: 0.2, 3: 0.1, 5: 0.05})):
        place, inward = by_a_wall(rng, room, 0.03)
        if rng.random() < 0.25:
            place = place + inward * rng.uniform(1, 4)
        across, deep = (
            rng.uniform(0.4, 2) * np.array([inward[1], -inward[0]]),
            rng.uniform(0.3, 0.7),
        )
        outline = [place, place + across, place + across + deep * inward, place + deep * inward]
        if rng.random() < 0.15:
            outline = [place, place + inward * rng.uniform(0.8, min(2.5, width / 2))]
        if (room.clearance_m(outline) > 0).all():
            material = pick(rng, {"metal": 0.55, "wood": 0.2, "chipboard": 0.15, "concrete": 0.1})
            tall = rng.choice([rng.uniform(0.7, 1.3), rng.uniform(1.7, 2.2), height])
            outline = tuple(map(tuple, outline))
            obstacles.append(Obstacle(outline_m=outline, height_m=tall, material=material))
            room = replace(room, obstacles=tuple(obstacles))
    return room


def by_a_wall(rng, room, gap_m):
    """A place `gap_m` from a wall, and the direction into the room."""
    walls = sides(room.corners_m)
    start, end = walls[rng.integers(len(walls))]
    place = start + rng.uniform(0.1, 0.9) * (end - start)
    inward = (end - start)[::-1] * [-1, 1] / math.dist(start, end)
    if replace(room, obstacles=(), panels=()).clearance_m(place + 0.01 * inward) < 0:
        inward = -inward
    return place + gap_m * inward, inward


class Floor:
    """The cells on which one can walk."""

    def __init__(self, corners, room=None):
        self.low = np.min(corners, axis=0)
        axes = (np.arange(a, b, CELL_M) for a, b in zip(self.low, np.max(corners, 0), strict=True))
        self.places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        self.free = np.ones(self.places.shape[:2], bool)
        if room is not None:
            self.free = room.clearance_m(self.places) > 0.35

    def before(self, station, near_m, far_m, sector_deg):
        x, y = np.moveaxis(station.to_own(self.places), -1, 0)
        distance, angle = np.hypot(x, y), np.degrees(np.abs(np.arctan2(x, y)))
        return self.free & (near_m < distance) & (distance < far_m) & (angle < sector_deg)

    def walk(self, rng, free, length_m, step_m=0.25):
        """Arcs and straight stretches on the `free` cells. It backs out of dead ends."""
        cells, straightness = self.places[free] @ [1, 1j], rng.uniform(0.25, 0.8)
        best, arcs = [], []
        for attempt in range(1500):
            if not arcs:
                arcs = [([rng.choice(cells)], rng.uniform(0, 2 * np.pi))]
            bend = rng.normal(0, 0.12)
            if rng.random() > straightness:
                bend = rng.choice([-1, 1]) * min(rng.uniform(0.2, 1.4), 1) / TIGHTEST_TURN_M
            count = rng.integers(2, 7) if abs(bend) > 0.4 else rng.integers(2, 14)
            headings = arcs[-1][1] + bend * step_m * np.arange(1, count + 1)
            points = arcs[-1][0][-1] + step_m * np.exp(1j * headings).cumsum()
            at = np.rint((np.c_[points.real, points.imag] - self.low) / CELL_M).astype(int)
            if (at >= 0).all() and (at < free.shape).all() and free[at[:, 0], at[:, 1]].all():
                arcs.append((list(points), headings[-1]))
                best = max(best, [point for arc, _ in arcs for point in arc], key=len)
                if len(best) * step_m > length_m:
                    break
            elif attempt % 6 == 0:
                del arcs[-rng.integers(1, 3) :]
        return [(point.real, point.imag) for point in best or cells[:1]]


def random_station(rng, room, floor, name):
    """One that has some floor before it, or None."""
    for _ in range(40):
        where = pick(rng, {"wall": 0.55, "corner": 0.27, "free": 0.18})
        place, inward = by_a_wall(rng, room, log_uniform(rng, 0.12, 1.0))
        if where != "wall":
            middle = floor.places[floor.free].mean(axis=0)
            corner = np.array(room.corners_m[rng.integers(len(room.corners_m))])
            place = corner + np.sign(middle - corner) * rng.uniform(0.2, 0.9, 2)
            if where == "free":
                place = rng.choice(floor.places[floor.free])
            inward = middle - place
        heading = math.degrees(math.atan2(*inward)) + rng.choice([0, 8, 20]) * rng.normal()
        station = Station(
            name=name, position_m=tuple(place), heading_deg=heading, tx_position_m=tx_place(rng)
        )
        ends = [place, station.to_floor(np.array(station.tx_position_m))]
        if room.clearance_m(ends).min() > 0.1 and floor.before(station, 1, 8, 50).sum() > 250:
            return station
    return None


def tx_place(rng):
    where = pick(rng, {"beside": 0.85, "within": 0.07, "apart": 0.08})
    if where == "apart":
        return rng.choice([-1, 1]) * rng.uniform(0.8, 4), rng.choice([0, rng.uniform(-0.3, 2)])
    return (rng.choice([-1, 1]) * rng.uniform(0.1, 0.5), 0.0) if where == "beside" else (0.0, 0.0)


def random_grid(rng, reach_m, top_mps=None):
    """Unambiguous to `reach_m`, and to the speed of a walker's feet or to `top_mps`."""
    carriers = {5.8e9: 0.5, 2.4e9: 0.17, 3.5e9: 0.13, 24e9: 0.12, 60e9: 0.08}
    carrier_hz = pick(rng, {5.8e9: 0.3, 3.5e9: 0.1, 28e9: 0.5, 60e9: 0.1} if top_mps else carriers)
    wavelength_m = SPEED_OF_LIGHT_MPS / carrier_hz
    band = pick(rng, {(8e6, 25e6): 0.6, (40e6, 250e6): 0.37, (5e8, 1e9): 0.03})
    if top_mps and rng.random() < 0.5:
        band = (40e6, 200e6)
    band_hz = min(log_uniform(rng, *band), 192 * SPEED_OF_LIGHT_MPS / (2 * reach_m))
    subcarriers = max(
        8 * math.ceil(band_hz * reach_m / SPEED_OF_LIGHT_MPS / 4), rng.choice([16, 24])
    )
    frame_s = rng.choice([0.064, log_uniform(rng, 0.032, 0.1)]) * min(1, 9e9 / carrier_hz)
    speed_mps, fewest = top_mps or rng.uniform(5, 9), pick(rng, {32: 0.3, 64: 0.6, 96: 0.1})
    if rng.random() < 0.12:  # the long frames of Wi-Fi logs and of millimetre-wave radars
        frame_s, speed_mps = frame_s * rng.uniform(1.5, 4), rng.uniform(3, 5)
    symbols = max(16 * math.ceil(speed_mps * frame_s / wavelength_m / 4), fewest)
    if top_mps:
        symbols, frame_s = 64, 16 * wavelength_m / top_mps
    antennas = pick(rng, {4: 0.65, 8: 0.35} if top_mps else {4: 0.9, 8: 0.1})
    spacing_m = wavelength_m * (0.5 if rng.random() < 0.85 else rng.uniform(0.4, 0.55))
    steps = (
        (antennas, spacing_m),
        (subcarriers, band_hz / subcarriers),
        (symbols, frame_s / symbols),
    )
    return Grid(carrier_hz, *((np.arange(n) - (n - 1) / 2) * step for n, step in steps))


def random_antennas(rng, height_m):
    beamwidth_deg = rng.uniform(65, 140)
    return Antennas(
        height_m=height_m,
        gain_dbi=6 - 10 * math.log10(beamwidth_deg / 90),
        beamwidth_deg=beamwidth_deg,
        front_to_back_db=rng.uniform(10, 28) if rng.random() < 0.95 else rng.uniform(0, 8),
    )


# What moves


def walker(rng, floor, free, duration_s):
    speed_mps = rng.uniform(0.5, 1.7) if rng.random() < 0.5 else rng.uniform(0.9, 1.45)
    path = floor.walk(rng, free, speed_mps * (duration_s + 1))
    pauses = np.zeros(len(path))
    if rng.random() < 0.2:
        reached = min(len(path), math.ceil(3 * speed_mps * duration_s))
        pauses[rng.integers(reached)] = log_uniform(rng, 0.2, 4)
    person = Person(
        path_m=path,
        speed_mps=speed_mps,
        pauses_s=tuple(pauses),
        height_m=rng.uniform(1.5, 1.95) if rng.random() < 0.95 else rng.uniform(1.1, 1.5),
        rcs_dbsm=rng.normal(-2, 2),
    )
    gait = Gait.drawn(rng, 2.5)
    gait = replace(gait, swing=rng.uniform(0.47, 0.68), cadence=rng.uniform(0.88, 1.15))
    cloud = Walker(person, rng, gait)
    # From spheroids in geometrical optics, whose limbs rival the torso, to a torso that dominates.
    radii, halves = (np.array([limb[k] for limb in LIMBS]) for k in (2, 3))
    radii, halves = (one * log_uniform(rng, 0.78, 1.28, len(LIMBS)) for one in (radii, halves))
    halves[0] *= rng.uniform(0.55, 1.1)
    cloud.shares = halves**2 * radii ** max(rng.uniform(-0.6, 1.4), 0)
    cloud.slenderness = np.maximum((halves / radii) ** 2 - 1, 0)
    return Mover(cloud.frames, cloud.route, person.height_m)


def rigid(rng, body, offsets_m, rcs_dbsm, wheels=0, swing_m=0.0):
    """Points (ahead, left, up) that follow a body's route. The last `wheels` of them roll."""
    route, count = Route(body), len(offsets_m)
    swings_m, swing_hz = swing_m * np.resize([0, 1, -1], count), rng.uniform(0.6, 1.3)
    weights = log_uniform(rng, 0.3, 1, count) * np.exp(2j * np.pi * rng.random(count))
    weights[count - wheels :] *= 0.3
    weights *= 10 ** (rcs_dbsm / 20) / np.linalg.norm(weights)

    def frames(times_s):
        pose = route.at(times_s.ravel())
        offsets = np.tile(offsets_m, (times_s.size, 1, 1))
        offsets[..., 0] += np.outer(np.sin(2 * np.pi * swing_hz * times_s), swings_m)
        rolled = route.travelled_m(times_s.ravel())[:, None] / 0.34 + 2 * np.arange(wheels)
        offsets[:, count - wheels :, ::2] += 0.3 * np.stack([np.sin(rolled), np.cos(rolled)], -1)
        plan = offsets[..., :1] * pose.forward[:, None] + offsets[..., 1:2] * pose.left[:, None]
        places = np.concatenate([plan + pose.place_m[:, None], offsets[..., 2:]], axis=-1)
        return [Centres.points(one, weights) for one in places.reshape(*times_s.shape, count, 3)]

    return Mover(frames, route)


def bare_mover(rng, floor, free, duration_s, height_m):
    speed_mps, count = rng.uniform(0.4, 2.2), rng.integers(1, 4)
    body = Person(path_m=floor.walk(rng, free, speed_mps * (duration_s + 1)), speed_mps=speed_mps)
    offsets = rng.normal(0, 0.15, (count, 3)) * (count > 1) + [0, 0, height_m]
    swing_m = rng.choice([0, rng.uniform(0.05, 0.2)])
    return rigid(rng, body, offsets, rng.uniform(-8, 8), swing_m=swing_m)


def road_user(rng, duration_s):
    kind = pick(rng, {"car": 0.55, "cyclist": 0.1, "drone": 0.1, "point": 0.25})
    speeds_mps = {"car": (3, 35), "cyclist": (3, 9), "drone": (3, 15), "point": (0.8, 25)}
    speed_mps = log_uniform(rng, *speeds_mps[kind])
    for _ in range(100):
        distance_m = log_uniform(rng, 6, 110 if kind in ("car", "point") else 50)
        middle = 1j * distance_m * np.exp(1j * rng.uniform(-1, 1))
        leg = speed_mps * duration_s / 2 * np.exp(2j * np.pi * rng.random())
        turn = np.exp(1j * rng.uniform(-1.6, 1.6) * (speed_mps < 15 and rng.random() < 0.4))
        path = np.array([middle - leg, middle, middle + leg * turn])
        passed = np.linspace(path[:-1], path[1:], 20)
        if passed.imag.min() > 4 and np.abs(passed).max() < 125:
            break
        speed_mps = max(0.95 * speed_mps, 3)
    way = {"path_m": np.c_[path.real, path.imag], "speed_mps": speed_mps, "at_end": "continue"}
    if kind == "point":
        return rigid(rng, Car(**way), np.array([[0, 0, 1.5]]), rng.uniform(-5, 15))
    if kind == "cyclist":
        offsets = [
            (0, 0, 1.2),
            (0.2, 0, 1.6),
            (0, 0, 0.6),
            *[(0.55, 0, 0.34), (-0.55, 0, 0.34)] * 2,
        ]
        return rigid(rng, Car(**way), np.array(offsets, float), rng.uniform(-2, 5), wheels=4)
    if kind == "car":
        length_m = rng.uniform(3.5, 5.5) if rng.random() < 0.9 else rng.uniform(6, 12)
        body = Car(**way, length_m=length_m, rcs_dbsm=rng.uniform(6, 16))
        if rng.random() < 0.45:  # a few corners and mirrors outshine the rest
            offsets = rng.beta(0.5, 0.5, (rng.integers(2, 7), 3)) - [0.5, 0.5, -0.5]
            return rigid(rng, body, offsets * [length_m, 1.8, 1], body.rcs_dbsm)
    else:
        body = Drone(**way, height_m=rng.uniform(1.5, 6), rotor_hz=rng.uniform(50, 130))
    cloud = cloud_of(body, (int(rng.integers(2**31)),))
    return Mover(cloud.frames, cloud.route)


def clutter(rng, place_m, ceiling_m):
    """A fan, turning blades or a curtain."""
    kind = pick(rng, {"ceiling fan": 0.3, "blades": 0.35, "curtain": 0.35})
    facing = rng.uniform(0, 2 * np.pi)
    across = np.array([math.cos(facing), math.sin(facing), 0])
    if kind == "curtain":
        count = rng.integers(1, 9)
        rest = np.outer(rng.uniform(-0.7, 0.7, count), across) + np.array([*place_m, 0])
        rest[:, 2] = rng.uniform(0.5, 2.1, count)
        rates_hz = log_uniform(rng, 0.2, 2) * np.array([1, *rng.uniform(0.5, 2, 2)])
        sizes_m = log_uniform(rng, 0.01, 0.2) * rng.uniform(0.3, 1, (count, 3))
        sizes_m[:, 1:] *= rng.uniform(0, 0.6)
        phases = rng.uniform(0, 7, 3) + rng.uniform(0, 2) * rng.normal(size=(count, 3))

        def places(times_s):
            angles = 2 * np.pi * rates_hz * times_s[..., None, None] + phases
            swing_m = (sizes_m * np.sin(angles)).sum(axis=-1)
            return rest + swing_m[..., None] * np.cross(across, [0, 0, 1])

    else:
        level = kind == "ceiling fan" or rng.random() < 0.3
        hub = [*place_m, ceiling_m - 0.3 if kind == "ceiling fan" else rng.uniform(0.5, 1.8)]
        radius_m = rng.uniform(0.3, 0.7) if kind == "ceiling fan" else log_uniform(rng, 0.08, 0.6)
        rate_hz = rng.choice([-1, 1]) * log_uniform(rng, 0.6, 20) / (2 * np.pi * radius_m)
        blades, along = rng.integers(1, 6), rng.integers(1, 4)
        count = blades * along
        radii_m = np.tile(radius_m * np.arange(1, along + 1) / along, blades)[:, None]
        starts = np.repeat(np.arange(blades) / blades, along) + rng.random()
        second = np.cross(across, [0, 0, 1]) if level else np.array([0, 0, 1])

        def places(times_s):
            angles = 2 * np.pi * (rate_hz * times_s[..., None] + starts)[..., None]
            return hub + radii_m * (np.cos(angles) * across + np.sin(angles) * second)

    weights = np.exp(2j * np.pi * rng.random(count) * rng.integers(2))
    weights *= 10 ** (rng.uniform(-22, 0) / 20) / math.sqrt(count)
    return Mover(lambda times_s: [Centres.points(one, weights) for one in places(times_s)])


# From movers to episodes


class View:
    """One station's frames of the movers. Each echo is simulated once."""

    def __init__(self, rng, station, grid, channel, times_s, movers):
        self.station, self.grid, self.times_s, self.movers = station, grid, times_s, movers
        self.channel, self.static, self.echoes = channel, channel.empty(), {}
        if rng.random() < 0.7:  # better isolation than two bare patches have
            self.static *= np.float32(10 ** (-rng.uniform(0, 12) / 20))
        self.states = [one.states(times_s) if one.route else None for one in movers]

    def echo(self, index, others):
        if (index, others) not in self.echoes:
            frames = self.movers[index].frames(self.times_s[:, None] + self.grid.symbol_times_s)
            shades = np.zeros((len(frames), len(others), 4))
            for column, other in enumerate(others):
                shades[:, column, :2] = self.states[other][:, :2]
                shades[:, column, 2:] = 0.2, self.movers[other].height_m
            echoes, powers = zip(*map(self.channel.echo, frames, shades), strict=True)
            self.echoes[index, others] = np.array(echoes), np.array(powers)
        return self.echoes[index, others]

    def frames(self, rng, stays, antennas, energy_db, shading):
        """`stays` has the times between which each chosen mover is there."""
        first = (self.grid.shape[0] - antennas) // 2
        chosen, x = slice(first, first + antennas), self.grid.element_positions_m[:antennas]
        grid = Grid(
            self.grid.carrier_hz,
            x - x.mean(),
            self.grid.subcarrier_offsets_hz,
            self.grid.symbol_times_s,
        )
        count, (_, subcarriers, symbols) = len(self.times_s), grid.shape
        energy = 10 ** (energy_db / 10) * (grid.carrier_hz / 5.8e9) ** 2
        z = np.zeros((count, *grid.shape), np.complex64) + self.static[chosen]
        lasting = [k for k, stay in stays.items() if shading and np.isinf(stay).all()]
        states, snrs_db = np.zeros((count, 0, 4)), np.zeros((count, 0))
        for index, (from_s, to_s) in stays.items():
            others = tuple(k for k in lasting if k != index and self.movers[k].height_m)
            echoes, powers = self.echo(index, others)
            there = (from_s <= self.times_s) & (self.times_s < to_s)
            z[there] += echoes[there, chosen]
            if self.states[index] is not None:
                absent = np.where(there, 0, np.nan)
                snr_db = 10 * np.log10(np.maximum(powers * energy * antennas, 1e-6))
                states = np.hstack([states, (self.states[index] + absent[:, None])[:, None]])
                snrs_db = np.column_stack([snrs_db, snr_db + absent])
        level = math.sqrt(energy / (subcarriers * symbols))
        mixing = (level * coupling(rng, antennas)).astype(np.complex64)
        z = (mixing @ z.reshape(count, antennas, -1)).reshape(z.shape)
        walk, white = rng.standard_normal((2, count, symbols))
        degrees = log_uniform(rng, 0.3, 4) * walk.cumsum(axis=1) / math.sqrt(symbols)
        degrees += log_uniform(rng, 0.02, 0.3) * white + rng.uniform(0, 360, (count, 1))
        z *= np.exp(1j * np.radians(degrees)).astype(np.complex64)[:, None, None]
        noise = rng.standard_normal((*z.shape, 2), np.float32).view(np.complex64)[..., 0]
        z += noise * np.float32(math.sqrt(0.5))
        return [
            Frame(float(time_s), self.station, Cube(z[k], grid), states[k], snrs_db[k])
            for k, time_s in enumerate(self.times_s)
        ]


def coupling(rng, antennas):
    """Mutual coupling, and what a calibration leaves of the channels' gains and phases."""
    apart = np.abs(np.subtract.outer(np.arange(antennas), np.arange(antennas)))
    nearest = 10 ** (rng.uniform(-30, -16) / 20) * np.exp(2j * np.pi * rng.random())
    matrix = np.where(apart, nearest * (-1.0) ** apart / np.maximum(apart, 1), 1)
    errors = rng.choice([0, 0.02, 0.05]) * (rng.standard_normal((antennas, 2)) @ [1, 1j])
    return np.exp(errors)[:, None] * matrix


def groups(rng, count):
    """Which of `count` movers each episode has."""
    sizes = [1, 1, 1, 2, 2, 2, 3, *([0] * (rng.random() < 0.6)), *([3] * (rng.random() < 0.5))]
    sizes += [int(rng.integers(4, count + 1)) for _ in range(2 * (count > 3))]
    return [
        [k % count] if size == 1 else sorted(rng.permutation(count)[:size].tolist())
        for k, size in enumerate(sizes)
    ]


def stay(rng, duration_s):
    moment_s = rng.uniform(0.15, 0.85) * duration_s
    return pick(rng, {(-np.inf, np.inf): 0.84, (moment_s, np.inf): 0.08, (-np.inf, moment_s): 0.08})


def indoors(rng, stations):
    while True:
        room = random_room(rng)
        floor = Floor(room.corners_m, room)
        if floor.free.sum() > 300:
            found = [random_station(rng, room, floor, "abcd"[k]) for k in range(stations)]
            if all(found):
                return room, floor, found


def episodes(seed: int, kind: str | None = None) -> Iterator[Episode]:
    """The episodes of one random place. The same seed gives the same episodes."""
    rng = np.random.default_rng(seed)
    kind = kind or pick(rng, KINDS)
    frames = pick(rng, {"clutter": {32: 1}, "site": {16: 1}}.get(kind, {16: 0.8, 32: 0.2}))
    interval_s = 0.25 if rng.random() < 0.6 else log_uniform(rng, 0.06, 0.9)
    if kind == "road":
        interval_s = rng.choice([0.1, log_uniform(rng, 0.05, 0.3)])
    duration_s, count = frames * interval_s, 3 if rng.random() < 0.85 else int(rng.integers(4, 9))
    count = 8 if kind == "crowd" else count
    room, ground, top_mps, boost_db = None, 0.0, None, 0.0
    height_m = rng.uniform(0.8, 2) if rng.random() < 0.6 else rng.uniform(1, 1.4)
    stations = [Station(tx_position_m=tx_place(rng))]
    if kind == "road":
        movers = [road_user(rng, duration_s) for _ in range(count)]
        reach_m, top_mps, boost_db = 150, rng.uniform(40, 65), 25
        ground, height_m = rng.uniform(0, 0.7), rng.uniform(1, 6)
    elif kind in ("open", "points"):
        bare = kind == "points" or rng.random() < 0.5
        far_m = log_uniform(rng, 5, 30) if bare else rng.uniform(8, 18)
        floor, reach_m = Floor([(-far_m, 0), (far_m, far_m)]), 3 * far_m
        free = floor.before(stations[0], 1, far_m, 65)
        if bare:
            movers = [bare_mover(rng, floor, free, duration_s, height_m) for _ in range(count)]
            boost_db = rng.uniform(-30, 15) + 30 * math.log10(far_m / 5)
        else:
            movers = [walker(rng, floor, free, duration_s) for _ in range(count)]
            ground, boost_db = rng.choice([0, rng.uniform(0.1, 0.6)]), rng.uniform(0, 12)
            if rng.random() < 0.5:
                x_m, y_m = (-far_m - 0.5, far_m + rng.uniform(0.5, 2)), (-1, far_m + 1)
                room, ground = Room(x_m=x_m, y_m=y_m, reflection=rng.uniform(0.1, 0.4)), 0.0
    else:
        sited = pick(rng, {2: 0.2, 3: 0.65, 4: 0.15}) if kind == "site" else 1
        room, floor, stations = indoors(rng, sited)
        reach_m = 2.2 * math.hypot(*np.ptp(room.corners_m, axis=0)) + 4
        seen = floor.before(stations[0], rng.choice([0.8, 1.5]), 8, rng.choice([45, 60, 60]))
        anywhere = np.logical_and.reduce([floor.before(one, 0.5, 30, 181) for one in stations])
        movers = [
            walker(rng, floor, free, duration_s)
            for free in (
                anywhere if sited > 1 or rng.random() < 0.12 else seen for _ in range(count)
            )
        ]
    chosen = groups(rng, count)
    if kind == "crowd":
        chosen = [sorted(rng.permutation(count)[:size].tolist()) for size in (3, 4, 5, 6, 7, 8, 8)]
    if kind == "clutter":  # beside bare points too, so that only going nowhere tells it apart
        movers[0] = bare_mover(rng, floor, seen, duration_s, height_m)
        boost_db = rng.uniform(-12, 0)
        movers += [clutter(rng, rng.choice(floor.places[seen]), room.height_m) for _ in range(3)]
        a, b, c = range(count, count + 3)
        chosen = [[a], [b], [c], [a, b], [0], [0, a], [1, b], [1, 2, c]]
        room = room if rng.random() < 0.55 else None

    shading, bistatic = kind != "road" and rng.random() < 0.2 and count < 5, rng.random() < 0.7
    reach_m *= 0.5 if kind == "points" and rng.random() < 0.5 else 1  # allows a wider band
    grid, alike, views = random_grid(rng, reach_m, top_mps), rng.random() < 0.75, []
    for station in stations:
        grid = grid if alike else random_grid(rng, reach_m, top_mps)
        channel = StationChannel(
            room,
            station,
            random_antennas(rng, height_m),
            grid.carrier_hz,
            grid.element_positions_m,
            grid.subcarrier_offsets_hz,
            ground_reflection=ground,
            legs=int(rng.integers(12, 25)),
            bistatic=bistatic,
        )
        own_s = interval_s * (1 if alike else rng.uniform(0.8, 1.25))
        own_s = max(own_s, float(np.ptp(grid.symbol_times_s)))
        times_s = own_s * (np.arange(frames) + rng.random() * (len(stations) > 1))
        views.append(View(rng, station, grid, channel, times_s, movers))
    for group in chosen:
        stays = {k: stay(rng, duration_s) if k < count else (-np.inf, np.inf) for k in group}
        shares = {2: 0.6, 4: 0.3} if kind == "site" else {2: 0.42, 4: 0.44}
        rare = {1: 0.25 if kind == "points" else 0.07, 3: 0.05, 8: 0.5 * (grid.shape[0] == 8)}
        antennas = pick(rng, shares | rare)
        energy_db, found = rng.triangular(ENERGY_DB[0], 133, ENERGY_DB[1]) + boost_db, []
        for view in views:
            own = min(antennas if alike else pick(rng, shares | {1: 0.15}), view.grid.shape[0])
            found += view.frames(rng, stays, own, energy_db + rng.uniform(-2, 2), shading)
        yield Episode(kind, sorted(found, key=lambda frame: frame.time_s))

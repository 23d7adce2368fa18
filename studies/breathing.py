"""People who sit from the start, and things that are no people, in the simulator's random rooms.

    python studies/breathing.py [ROOMS]

Each case is 40 s at 5.8 GHz and 17 MHz, four frames a second, and is judged in its last frame.
"""

import itertools
import math
import sys
from collections import defaultdict

import numpy as np
from training_scenes import clutter, indoors

from radio.simulation import Antennas, Person
from radio.simulation.channel import StationChannel
from radio.simulation.scatterers import cloud_of
from testbed import Cube, Grid
from testbed.objects import Detections, guard_of
from testbed.objects._still.people import StillPeople

TIMES_S, ENERGY_DB, APART_M = np.arange(0, 40.1, 0.25), 130, 2.0
STEPS = (4, 0.0258), (16, 1.08e6), (24, 0.064 / 24)
GRID = Grid(5.8e9, *((np.arange(count) - (count - 1) / 2) * step for count, step in STEPS))


def cases(seed):
    """Each one's name, its people, and what is listed in the end."""
    rng = np.random.default_rng([2, seed])
    seconds = []
    while not len(seconds):
        room, floor, (station,) = indoors(rng, 1)
        places = floor.places[floor.before(station, 1.2, 6, 45)]
        if len(places) and 0 < math.hypot(*station.tx_position_m) < 0.6:
            first = rng.choice(places)
            seconds = places[np.abs(np.linalg.norm(places - first, axis=1) - APART_M) < 0.1]
    rates = [0, 0]
    while abs(rates[0] - rates[1]) < 3:
        rates = rng.uniform(9, 22, 2)
    people = [
        Person(
            path_m=[tuple(place)], sits=True, breaths_per_min=rate, facing_deg=rng.uniform(0, 360)
        )
        for place, rate in zip((first, rng.choice(seconds)), rates, strict=True)
    ]
    movers = [cloud_of(each, (seed, k)) for k, each in enumerate(people)]
    movers.append(clutter(rng, rng.choice(places), room.height_m))
    antennas = Antennas(height_m=1.2, gain_dbi=6, beamwidth_deg=90)
    axes = GRID.carrier_hz, GRID.element_positions_m, GRID.subcarrier_offsets_hz
    channel = StationChannel(room, station, antennas, *axes, legs=10)
    empty, times_s = channel.empty(), TIMES_S[:, None] + GRID.symbol_times_s
    a, b, thing = (np.array([channel.echo(c)[0] for c in x.frames(times_s)]) for x in movers)
    level = math.sqrt(10 ** (ENERGY_DB / 10) / math.prod(GRID.shape[1:]))
    for name, there, echoes, count in (
        ("one, 2 channels", people[:1], a, 2),
        ("two, 4 channels", people, a + b, 4),
        ("fan or curtain", [], thing, 2),
    ):
        stage, grid = StillPeople(itertools.count(1).__next__, 5), GRID.part(np.s_[:count])
        for time_s, echo in zip(TIMES_S, echoes, strict=True):
            z = (empty + echo)[:count] * level * np.exp(7j * rng.random())
            cube = Cube(z + rng.standard_normal((*z.shape, 2)) @ [1, 1j] / math.sqrt(2), grid)
            parts = {"channel": cube.z.mean(axis=2), "guard": guard_of(cube)}
            objects = stage.follow(time_s, Detections([], grid, 1, station=station, **parts), [])
        yield name, there, objects


def main(rooms):
    rows = defaultdict(lambda: defaultdict(list))
    for name, people, objects in itertools.chain.from_iterable(map(cases, range(rooms))):
        row, rated = rows[name], [x for x in objects if math.isfinite(x.breaths_per_min)]
        row["count right"].append(len(objects) == len(people))
        for each in people:
            near = [x for x in rated if abs(x.breaths_per_min - each.breaths_per_min) < 1]
            row["rate within 1"].append(bool(near))
            for found in near[:1]:
                error_m = np.subtract(each.path_m[0], (found.x_m, found.y_m))
                row["bars hold"] += list(abs(error_m) < 1.96 * found.covariance.diagonal() ** 0.5)
                row["off"].append(np.hypot(*error_m))
        for found in rated:
            errors = (abs(found.breaths_per_min - each.breaths_per_min) for each in people)
            row["wrong rate"].append(min(errors, default=1) >= 1)
    for name, row in rows.items():
        off = f"median {np.median(row.pop('off')):.1f} m" if "off" in row else ""
        print(f"{name}:", *(f"{key} {sum(x)}/{len(x)}," for key, x in row.items()), off)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)

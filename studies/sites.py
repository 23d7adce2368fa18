"""Surveys of random simulated rooms, and fusion's test for a moved station, against the truth.

python studies/sites.py survey|moved FIRST_SEED END_SEED [--picture FILE]
"""

from __future__ import annotations

import argparse
import math
from dataclasses import replace

import numpy as np
from training_scenes import View, indoors, random_antennas, walker

from experiments.result import FrameResult
from experiments.site import Fusion, Site, SiteStation, draw_survey
from experiments.site._frames import StationFrame
from experiments.site._sightings import Sightings, at_origin, row_of
from experiments.site.surveying._fit import Placed
from experiments.site.surveying._survey import solved
from radio.simulation.channel import StationChannel
from testbed import Grid, InputError
from testbed.objects import detect


def walk(seed, seconds=40.0, people=1):
    """The stations, their clocks' offsets, and each one's frames as (time, detections, states)."""
    rng = np.random.default_rng([23, seed])
    room, floor, stations = indoors(rng, (3, 3, 2, 3, 4)[seed % 5])
    anywhere = np.logical_and.reduce([floor.before(one, 0.7, 30, 181) for one in stations])
    movers = [walker(rng, floor, anywhere, seconds) for _ in range(people)]
    reach_m = 2.2 * math.hypot(*np.ptp(room.corners_m, axis=0)) + 4
    band_hz, antennas = (80e6, 4) if seed % 7 == 6 else (17.28e6, 2)
    subcarriers = max(16, 8 * math.ceil(band_hz * reach_m / 1.2e9))
    steps = ((antennas, 0.02584), (subcarriers, band_hz / subcarriers), (64, 1e-3))
    grid = Grid(5.8e9, *((np.arange(n) - (n - 1) / 2) * step for n, step in steps))
    offsets_s, height_m, frames = (
        [0, *rng.uniform(-3, 3, len(stations) - 1)],
        rng.uniform(1, 1.6),
        [],
    )
    for station, offset_s in zip(stations, offsets_s, strict=True):
        axes = (grid.carrier_hz, grid.element_positions_m, grid.subcarrier_offsets_hz)
        channel = StationChannel(room, station, random_antennas(rng, height_m), *axes, legs=16)
        times_s = np.arange(0.25 * rng.random(), seconds, 0.25)
        stays = dict.fromkeys(range(people), (-np.inf, np.inf))
        seen = View(rng, station, grid, channel, times_s, movers).frames(
            rng, stays, antennas, rng.uniform(125, 138), False
        )
        frames.append(
            [(f.time_s - offset_s, replace(detect(f.cube), channel=None), f.states) for f in seen]
        )
    return stations, offsets_s, frames, room


def surveys(walks, picture=None):
    rows, refused = [], 0
    for stations, offsets_s, frames, _ in walks:
        site = Site(stations=[SiteStation(source=s.name, position_m=(0, 0)) for s in stations])
        seen = [Sightings.of([row for t, d, _ in own if (row := row_of(t, d))]) for own in frames]
        try:
            found = solved(site, list(map(Placed, map(at_origin, stations), seen)))
        except InputError as error:
            refused += 1
            print("refused:", str(error)[39:].partition(" Have one")[0], flush=True)
            continue
        first = stations[0]
        for one, true, offset_s in list(zip(found.site.stations, stations, offsets_s, strict=True))[
            1:
        ]:
            place_m = math.dist(one.position_m, first.to_own(true.position_m))
            turn_deg = math.remainder(one.heading_deg - true.heading_deg + first.heading_deg, 360)
            stds = (one.position_std_m, one.heading_std_deg, one.clock_offset_std_s)
            rows.append([place_m, abs(turn_deg), abs(one.clock_offset_s - offset_s), *stds])
            print("m, degrees, s, and their bars:", np.round(rows[-1], 3).tolist(), flush=True)
        if picture:
            draw_survey(found).savefig(picture, dpi=80)
            picture = None
    errors, stds = np.hsplit(np.array(rows), 2)
    print(f"{refused} refused. Medians {np.median(errors, 0)}, worst {errors.max(0)}")
    print(f"Within two bars: {np.mean(errors < 2 * stds, axis=0).round(2)}")


def moves(walks):
    """The last station's entry is right, 1 m off, or 20 degrees off. Who is named, and when?"""
    for stations, offsets_s, frames, _ in walks:
        results = (
            (
                t + offsets_s[k],
                k,
                FrameResult(frame=0, time_s=t, flags=(), targets=[], detections=d),
            )
            for k, own in enumerate(frames)
            for t, d, _ in own
        )
        merged = [StationFrame(k, t, r, stations[k].tx_position_m) for t, k, r in sorted(results)]
        named = []
        for shift_m, turn_deg in ((0, 0), (1, 0), (0, 20)):
            last = stations[-1]
            place_m = tuple(last.to_floor([0.7 * shift_m, 0.7 * shift_m]))
            wrong = replace(last, position_m=place_m, heading_deg=last.heading_deg + turn_deg)
            entries = [
                SiteStation(source=s.name, position_m=s.position_m, heading_deg=s.heading_deg)
                for s in (*stations[:-1], wrong)
            ]
            named.append({})
            for result in Fusion(Site(stations=entries)).results(merged):
                for each in (each for each in result.stations if each.status == "moved"):
                    named[-1].setdefault(each.name, round(result.time_s))
        print(f"{len(stations)} stations:", *named, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["survey", "moved"])
    parser.add_argument("seeds", type=int, nargs=2)
    parser.add_argument("--picture")
    given = parser.parse_args()
    if given.what == "survey":
        surveys(map(walk, range(*given.seeds)), given.picture)
    else:
        moves(map(walk, range(*given.seeds)))

"""Surveys of random simulated rooms, against the true poses and clocks."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from training_scenes import View, indoors, random_antennas, walker

from radio.simulation.channel import StationChannel
from testbed import Grid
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

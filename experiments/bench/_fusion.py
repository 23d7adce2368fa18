"""Tracking, breathing and fusion: their share of a core, and its growth with the stations."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from experiments._parallel.threads import one_blas_thread
from experiments.bench._row import Row
from experiments.presets import preset
from experiments.result import FrameResult
from experiments.site import Fusion, Site, SiteResult, SiteStation, StationFrame
from radio.simulation import Antennas, Person
from radio.simulation.channel import StationChannel
from radio.simulation.scatterers import cloud_of
from testbed import Cube, synthesize
from testbed.objects import TrueObject, detect
from testbed.objects.scoring import gospa

_INTERVAL_S, _STAY_S, _WALK_S = 0.25, 36.0, 5.0
_MIDDLE_M, _RING_M = np.array([0.25, 4.75]), 3.8  # the stations stand round the middle of `lab`
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # spreads any number of them evenly
_TX_M = (0.25, 0.0)
_LEGS = 6  # of the echoes' paths, each way: chosen so that simulating takes seconds
_SNR_DB = 45.0  # of the direct path in one sample of the cube, about as in `lab`
_BREATHS_PER_MIN = 14.0
_PEOPLE = (
    Person(path_m=((1.6, 3.2), (1.9, 6.2), (0.6, 5.6), (1.6, 3.2)), speed_mps=1.0),
    Person(
        path_m=((-0.8, 6.6), (-1.4, 4.0)),
        speed_mps=0.8,
        at_end="stop",
        sits=True,
        breaths_per_min=_BREATHS_PER_MIN,
    ),
)
_PERSON_M, _FOUND = 1.0, 0.8  # the share of people that must be listed within that distance

_Frame = tuple[StationFrame, list[TrueObject]]


def fusion_rows(quick: bool) -> list[Row]:
    """One person walks, and another sits down, before two-channel stations.

    Args:
        quick: Leave out the growth to 16 stations.
    """
    with one_blas_thread:
        seconds, results, correct = _fused(3, list(_frames(3, _STAY_S)))
        rates = [each.breaths_per_min for each in results[-1].objects or ()]
        shared = Row(
            "tracking, breathing and fusion, 3 stations",
            seconds / _INTERVAL_S * 3,
            "of a core",
            at_most=0.15,
            seconds=seconds,
            correct=correct and any(abs(rate - _BREATHS_PER_MIN) < 1 for rate in rates),
            note=f"from detections to lines, at 4 frames a second each, over {_STAY_S:g} s.",
        )
        if quick:
            return [shared]
        frames = list(_frames(16, _WALK_S))
        (few_s, _, few), (many_s, _, many) = (_fused(count, frames) for count in (2, 16))
    growth = Row(
        "the same, 16 stations over 2",
        8 * many_s / few_s,
        "x",
        at_most=10,
        seconds=many_s,
        correct=few and many,
        note="8 is in proportion.",
    )
    return [shared, growth]


def _fused(count: int, frames: list[_Frame]) -> tuple[float, list[SiteResult], bool]:
    """A frame's CPU time with the first `count` stations, the results, and whether they hold."""
    own = [(frame, truth) for frame, truth in frames if (frame.station or 0) < count]
    fusion = Fusion(Site(stations=tuple(map(_station, range(count)))))
    began, results = time.process_time(), []
    for result in fusion.results(frame for frame, _ in own):
        result.to_json()
        results.append(result)
    seconds = (time.process_time() - began) / len(own)
    found = [
        len(gospa(truth, result.objects or (), cutoff_m=_PERSON_M).pairs) / len(truth)
        for (_, truth), result in zip(own, results, strict=True)
        if result.time_s > 1
    ]
    return seconds, results, bool(np.mean(found) >= _FOUND)


def _station(number: int) -> SiteStation:
    angle = number * _GOLDEN_ANGLE
    x_m, y_m = _MIDDLE_M - _RING_M * np.array([math.sin(angle), math.cos(angle)])
    return SiteStation(
        source=f"station{number}",
        name=f"station{number}",
        position_m=(float(x_m), float(y_m)),
        heading_deg=math.remainder(math.degrees(angle), 360),
    )


def _frames(count: int, duration_s: float) -> Iterator[_Frame]:
    """The stations take turns. Their cubes come from the simulator's channel, with no radio."""
    lab = preset("lab")
    grid, rng = lab.grid.part(symbols=slice(None, None, 2)), np.random.default_rng(0)
    positions_m = grid.element_positions_m - grid.element_positions_m.mean()
    axes = (grid.carrier_hz, positions_m, grid.subcarrier_offsets_hz)
    channels = [
        StationChannel(
            lab.scene.room, _station(number).placed(_TX_M), Antennas(), *axes, legs=_LEGS
        )
        for number in range(count)
    ]
    rooms = [channel.empty() for channel in channels]
    clouds = [cloud_of(person, (number,)) for number, person in enumerate(_PEOPLE)]
    for turn in range(round(count * duration_s / _INTERVAL_S)):
        number, time_s = turn % count, turn * _INTERVAL_S / count
        bodies = [cloud.frames(time_s + grid.symbol_times_s[None])[0] for cloud in clouds]
        z = rooms[number] + sum(channels[number].echo(body)[0] for body in bodies)
        variance = float(np.mean(np.abs(rooms[number]) ** 2)) * 10 ** (-_SNR_DB / 10)
        cube = Cube((z + synthesize(grid, [], variance, rng).z).astype(np.complex64), grid)
        found = replace(detect(cube), time_s=time_s)
        result = FrameResult(
            frame=turn, time_s=time_s, flags=(), targets=found.targets, detections=found
        )
        places_m = [np.median(body.places_m, axis=(0, 1))[:2].tolist() for body in bodies]
        truth = [
            TrueObject(id=k, kind="person", x_m=x, y_m=y, vx_mps=0, vy_mps=0)
            for k, (x, y) in enumerate(places_m, 1)
        ]
        yield StationFrame(number, time_s, result, _TX_M), truth

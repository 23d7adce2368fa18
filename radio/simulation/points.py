"""The points with a stated SNR: targets, random clutter and the leakage, in the far field."""

from __future__ import annotations

import math

import numpy as np

from radio.simulation._streams import Stream, stream
from radio.simulation.scene import Echo, Scene
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.support.arrays import RealArray


def locate(echo: Echo, time_s: RealArray) -> tuple[RealArray, RealArray]:
    """The reflector's sin(azimuth) and range at each time."""
    walked_s = time_s
    if echo.turn_after_s is not None:
        leg_s = echo.turn_after_s
        walked_s = np.where(time_s < 0, time_s, leg_s - np.abs(time_s % (2 * leg_s) - leg_s))
    along = echo.range_m - echo.velocity_mps * walked_s
    across = echo.cross_velocity_mps * walked_s
    bearing = math.radians(echo.azimuth_deg) + np.arctan2(across, along)
    return np.sin(bearing), np.hypot(along, across)


def delays_s(echo: Echo, positions_m: RealArray, times_s: RealArray) -> RealArray:
    """From position zero, by the reflector, to each element. Shape (element, time)."""
    sine, range_m = locate(echo, times_s)
    return np.asarray((2 * range_m - np.outer(positions_m, sine)) / SPEED_OF_LIGHT_MPS)


def paths_of(scene: Scene) -> list[tuple[Echo, complex]]:
    """The points with a stated SNR, each with its complex gain. Targets come last."""
    rng = stream(scene.seed, Stream.CLUTTER)
    paths = []
    for place, spread, strength, turn in rng.random((scene.clutter, 4)):
        echo = Echo(
            azimuth_deg=160 * place - 80,
            range_m=float(np.interp(spread, (0, 1), scene.clutter_range_m)),
            snr_db=float(np.interp(strength, (0, 1), scene.clutter_snr_db)),
        )
        paths.append((echo, turn))
    if scene.leakage_snr_db is not None:
        direct = Echo(azimuth_deg=scene.leakage_azimuth_deg, range_m=0, snr_db=scene.leakage_snr_db)
        paths.append((direct, 0.0))
    turns = stream(scene.seed, Stream.TARGETS).random(len(scene.targets))
    paths += zip(scene.targets, turns, strict=True)
    return [(e, 10 ** (e.snr_db / 20) * complex(np.exp(2j * np.pi * turn))) for e, turn in paths]

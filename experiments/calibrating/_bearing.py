"""The bearing of a direct reference that the user did not state. No frame can measure it."""

from __future__ import annotations

import math

import numpy as np

from calibration import Calibration, has_movers, same_scene
from experiments.calibrating._bench import REWIRED, Bench
from experiments.calibrating._frames import Taken
from testbed import Grid, InputError

_NEAREST_M = 1.0  # where a place that is 2 cm off gives a bearing that is 1° off
_WIDEST_DEG = 60.0  # further aside, the antennas' patterns differ too much
_ROOM_ECHO_DB = -25.0  # of other paths: ten times what a filter's ripple passes for
_CURE = (
    "Give its bearing with --azimuth, which is 0 for a splitter. If the TX antenna stands beside "
    "the array, use --reference mover."
)


def direct_bearing_deg(
    bench: Bench, at_zero: Calibration, reference: list[Taken], room: list[Taken]
) -> float:
    """Zero for a splitter, or the TX antenna's by the file. Anything else is refused.

    `at_zero` was measured on the `reference` frames as if at 0°, and `room` is the last frames.
    """
    if bench.is_staged:
        return 0.0
    place_m = bench.frames.experiment.array.tx_position_m
    stayed = same_scene(reference[0].cube, room[0].cube, REWIRED)
    by_air = _shows_a_room(at_zero, reference)
    if place_m is not None and (stayed or (by_air and not bench.is_attended)):
        return _from_geometry(place_m, at_zero.grid, stayed)
    by_air |= stayed and at_zero.signature is not None and not at_zero.signature_is_reference
    if by_air and not bench.is_attended:
        raise InputError(
            "The reference holds a room's echoes, so it seems to be the TX antenna, and nothing "
            f"says where that stands. {_CURE}"
        )
    return 0.0


def _shows_a_room(calibration: Calibration, reference: list[Taken]) -> bool:
    has_echoes = calibration.quality is not None and calibration.quality.echo_db > _ROOM_ECHO_DB
    return has_echoes or has_movers(reference[0].cube)


def _from_geometry(place_m: tuple[float, float], grid: Grid, stayed: bool) -> float:
    bearing_deg, distance_m = math.degrees(math.atan2(*place_m)), math.hypot(*place_m)
    far_field_m = max(2 * np.ptp(grid.element_positions_m) ** 2 / grid.wavelength_m, _NEAREST_M)
    if distance_m < far_field_m or abs(bearing_deg) > _WIDEST_DEG:
        why = f"A reference must be {far_field_m:.2g} m away or more, within ±{_WIDEST_DEG:g}°."
    elif not stayed:
        why = "But the static scene changed afterwards, so it may have stood elsewhere."
    else:
        return round(bearing_deg, 2)
    raise InputError(
        f"The reference seems to be the TX antenna, which array.tx_position_m puts at "
        f"{bearing_deg:.0f}° and {distance_m:.2g} m. {why} {_CURE}"
    )

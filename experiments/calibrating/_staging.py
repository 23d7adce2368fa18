"""The scenes that stand in for the bench on the simulated radio."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from calibration import Reference
from experiments.experiment import Experiment
from radio import Echo, Scene
from radio.simulation import Antennas, Person
from radio.simulation.levels import noise_dbfs
from testbed import InputError
from testbed.grid import SPEED_OF_LIGHT_MPS

_RESTARTS_APART = 1_000_003  # large, so a run never shares the calibration's phases or noise
_LOUDEST_DBFS = -18.0  # OFDM's peaks are 12 dB above its mean, and the room needs the rest
_ON_BEARING_DEG = 1e-6  # rounding
_ON_LINE_DEG = 0.5  # a place typed to the centimetre, 1 m away
_WALK_M = (1.2, 3.0)  # as the manual advises
_SHORTEST_WALK_M = 0.8  # two steps
_BODY_M = 0.35  # from the middle of a walker to whatever they pass
_OFF_LINE_M = 0.02  # nobody keeps to a line better
_WALK_INTERVAL_S = 0.25  # chosen: 14 frames are enough, and each costs time to simulate
_REFLECTOR_M = 6.0  # over half a range cell, at the presets' bandwidth
_REFLECTOR_SNR_DB = 15.0  # chosen: about that of 10 m² there, in the `lab` preset
_CLEAR_OF_WALLS_M = 0.7  # an arm's length
# A target's own phase goes by its place in the list, so one that leaves is silenced, not removed.
_ABSENT = Echo(range_m=0, snr_db=-200)


@dataclass(frozen=True)
class Staging:
    """`room` has the antennas in place and nobody in it, and `reference` is what is measured."""

    room: Scene
    reference: Scene


def stage(experiment: Experiment, reference: Reference) -> Staging:
    """The file's own scene where that already is the reference, and otherwise one like it."""
    scene = replace(experiment.scene, restart=experiment.scene.restart + _RESTARTS_APART)
    if scene.is_physical:
        return _in_the_room(experiment, scene, reference)
    movers = [e for e in scene.targets if e.velocity_mps or e.cross_velocity_mps]
    fixed = [e for e in scene.targets if e not in movers]

    def on_bearing(*azimuths_deg: float) -> bool:
        errors = [abs(azimuth - reference.azimuth_deg) for azimuth in azimuths_deg]
        return max(errors, default=math.inf) < _ON_BEARING_DEG

    room = _without(scene, movers)
    if scene.leakage_snr_db is None and not scene.clutter:
        # Bare targets are what the user will change next, so they are no room to hold phases to.
        room = replace(scene, targets=())
    if reference.kind == "mover" and on_bearing(*(e.azimuth_deg for e in movers)):
        return Staging(room, _without(scene, [] if room.targets else fixed))
    if reference.kind == "reflector" and on_bearing(*(e.azimuth_deg for e in fixed)):
        return Staging(_without(room, fixed), _without(scene, movers))
    if reference.kind != "direct":
        added = _echo(experiment, reference)
        return Staging(room, replace(room, targets=(*room.targets, added)))
    alone = scene.leakage_snr_db is not None and not scene.clutter and not fixed
    if alone and on_bearing(scene.leakage_azimuth_deg):
        return Staging(room, room)
    direct = _direct_path(experiment, reference)
    return Staging(room, replace(scene, targets=(direct,), leakage_snr_db=None, clutter=0))


def _in_the_room(experiment: Experiment, scene: Scene, reference: Reference) -> Staging:
    """A jointed walker or a reflector between the scene's own walls, or a direct path alone."""
    room = _without(scene.vacated(), [echo for echo in scene.targets if echo.speed_mps])
    room = replace(room, antennas=room.antennas or Antennas())
    if reference.kind == "direct":
        direct = _direct_path(experiment, reference)
        bare = replace(room, room=None, reflectors=(), ground_reflection=0.0, clutter=0)
        return Staging(room, replace(bare, targets=(direct,), leakage_snr_db=_ABSENT.snr_db))
    bearing = math.radians(reference.azimuth_deg)

    def on_line(*places: tuple[float, ...]) -> bool:
        errors = [abs(math.atan2(x, y) - bearing) for x, y in places]
        return math.degrees(max(errors, default=math.inf)) < _ON_LINE_DEG

    reach_m = math.inf
    if scene.room is not None:
        reach_m = scene.room.reach_m(reference.azimuth_deg) - _CLEAR_OF_WALLS_M
    if reference.kind == "reflector":
        if on_line(*(one.position_m for one in scene.reflectors)):
            return Staging(replace(room, reflectors=()), room)
        # A trihedral sends its echo back the way it came, so it has no copies to speak of.
        added = Echo(
            azimuth_deg=reference.azimuth_deg,
            range_m=reference.range_m or max(min(_REFLECTOR_M, reach_m), _CLEAR_OF_WALLS_M),
            snr_db=_below_clipping(experiment, _REFLECTOR_SNR_DB),
        )
        return Staging(room, replace(room, targets=(*room.targets, added)))
    people = scene.people
    if not on_line(*(at for person in people for at in person.path_m)):
        people = (_walker(scene, reference),)
    interval_s = max(scene.frame_interval_s, _WALK_INTERVAL_S)
    return Staging(room, replace(room, people=people, frame_interval_s=interval_s))


def _walker(scene: Scene, reference: Reference) -> Person:
    """To and fro on as much of the line as is free, and never quite on it."""
    ahead = np.sin(np.radians([reference.azimuth_deg, reference.azimuth_deg + 90]))
    start_m = reference.range_m or _WALK_M[0]
    end_m = _WALK_M[1] if 2 * start_m < sum(_WALK_M) else _WALK_M[0]
    steps_m = np.linspace(start_m, end_m, 1 + round(abs(end_m - start_m) / 0.05))
    if scene.room is not None:
        is_free = scene.room.clearance_m(np.outer(steps_m, ahead)) >= _BODY_M
        steps_m = steps_m[np.logical_and.accumulate(is_free)]
    if not steps_m.size or np.ptp(steps_m) < _SHORTEST_WALK_M:
        raise InputError(
            f"The room has no {_SHORTEST_WALK_M:g} m of free floor along "
            f"{reference.azimuth_deg:g}°, from {start_m:g} m on. Choose another bearing."
        )
    aside = _OFF_LINE_M * ahead[::-1] * [1, -1]
    ends = steps_m[0] * ahead + aside, steps_m[-1] * ahead - aside
    return Person(path_m=tuple(map(tuple, ends)), speed_mps=0.9)


def _without(scene: Scene, gone: list[Echo]) -> Scene:
    return replace(scene, targets=tuple(_ABSENT if e in gone else e for e in scene.targets))


def _echo(experiment: Experiment, reference: Reference) -> Echo:
    """A reflector or a walker, placed as the manual advises."""
    scene, frame = experiment.scene, experiment.frame
    cell_m = SPEED_OF_LIGHT_MPS / frame.bandwidth_hz / 2
    range_m = min(2 * cell_m, frame.prefix_reach_m / 2)
    snr_db, velocity_mps = 30.0, 0.0
    if reference.kind == "mover":
        velocity_mps = -max(1, experiment.grid.wavelength_m / frame.duration_s)  # two cells
    if scene.leakage_snr_db is not None:
        snr_db = max(scene.leakage_snr_db - (35 if velocity_mps else 15), 0)
    return Echo(
        azimuth_deg=reference.azimuth_deg,
        range_m=range_m if reference.range_m is None else reference.range_m,
        velocity_mps=velocity_mps,
        snr_db=_below_clipping(experiment, snr_db),
    )


def _direct_path(experiment: Experiment, reference: Reference) -> Echo:
    return Echo(
        azimuth_deg=reference.azimuth_deg,
        range_m=reference.range_m or 0,
        snr_db=_below_clipping(experiment, 40),
    )


def _below_clipping(experiment: Experiment, snr_db: float) -> float:
    faults, noise = experiment.scene.front_end, noise_dbfs(experiment.scene, experiment.radio)
    if not faults.clipping and faults.adc_bits is None:
        return snr_db
    return min(snr_db, _LOUDEST_DBFS - noise - faults.gain_spread_db)

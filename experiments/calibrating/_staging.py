"""The scenes that stand in for the bench on the simulated radio."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from calibration._quality import Reference
from experiments.experiment import Experiment
from radio import Echo, Scene
from testbed.grid import SPEED_OF_LIGHT_MPS

_RESTARTS_APART = 1_000_003  # so that a run never shares the calibration's phases or noise
_LOUDEST_DBFS = -18.0
_ON_BEARING_DEG = 1e-6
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
    direct = Echo(
        azimuth_deg=reference.azimuth_deg,
        range_m=reference.range_m or 0,
        snr_db=_below_clipping(scene, 40),
    )
    return Staging(room, replace(scene, targets=(direct,), leakage_snr_db=None, clutter=0))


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
        snr_db=_below_clipping(scene, snr_db),
    )


def _below_clipping(scene: Scene, snr_db: float) -> float:
    faults = scene.front_end
    if not faults.clipping and faults.adc_bits is None:
        return snr_db
    return min(snr_db, _LOUDEST_DBFS - faults.noise_dbfs - faults.gain_spread_db)

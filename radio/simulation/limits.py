"""Everything that the simulated radio refuses, found without simulating a sample."""

from __future__ import annotations

from collections.abc import Iterator

from radio.interface import RadioSettings
from radio.simulation._filter import FLAT_SHARE as FLAT_SHARE
from radio.simulation._filter import MAX_DOPPLER_SHARE
from radio.simulation._world import World
from radio.simulation.bodies import MAX_DISTANCE_M
from radio.simulation.scene import Scene
from testbed import InputError

_GAIN_SPAN_DB = 200  # chosen: short of what would overflow single precision


def conflicts(
    scene: Scene, settings: RadioSettings, tx_position_m: tuple[float, float] | None
) -> Iterator[str]:
    """Where the scene and the radio do not suit each other, whatever is captured."""
    shifts, channels = len(scene.element_shifts_m), len(settings.rx_channels)
    if shifts not in (0, channels):
        yield f"scene.element_shifts_m has {shifts} entries, but the array has {channels} elements."
    for key, impairment in scene.impairments.by_key():
        try:
            impairment.check(settings)
        except InputError as error:
            yield f"{key}.{error}"
    world = World(scene, settings.carrier_hz, tx_position_m)
    if scene.is_physical or scene.user:
        yield from _physical_conflicts(world, settings)
    yield from _doppler_conflicts(world, settings)


def _physical_conflicts(world: World, settings: RadioSettings) -> Iterator[str]:
    scene, place = world.scene, world.tx_position_m
    if max(map(abs, place)) > MAX_DISTANCE_M or (scene.room and not scene.room.holds(place)):
        where = "scene.room" if scene.room else f"the {MAX_DISTANCE_M:g} m that are simulated"
        yield f"array.tx_position_m is {list(place)}, which is outside {where}."
    elif scene.room and scene.room.blocks([place, (0, 0)], world.antennas.height_m):
        yield (
            f"A wall or an obstacle stands between the TX antenna at {list(place)} and the array. "
            "Range counts from the direct path, so they must see each other."
        )
    for name in ("rx_gain_db", "tx_attenuation_db"):
        if abs(getattr(settings, name)) > _GAIN_SPAN_DB:
            yield f"radio.{name} is past the ±{_GAIN_SPAN_DB} dB that a scene's levels can follow."


def _doppler_conflicts(world: World, settings: RadioSettings) -> Iterator[str]:
    scene = world.scene
    speeds_mps = {f"{c.body.kind} {n}": c.top_speed_mps for n, c in enumerate(world.clouds, 1)}
    speeds_mps |= {f"target {n}": e.speed_mps for n, e in enumerate(scene.targets, 1)}
    shifts_hz = {name: 2 * speed / world.wavelength_m for name, speed in speeds_mps.items()}
    shifts_hz["the user's fading"] = scene.user.doppler_hz if scene.user else 0
    limit_hz = MAX_DOPPLER_SHARE * settings.sample_rate_hz
    for name, shift_hz in shifts_hz.items():
        if shift_hz > limit_hz:
            yield (
                f"The Doppler shift of {name} reaches {shift_hz / 1e3:.3g} kHz, and the simulated "
                f"radio follows {limit_hz / 1e3:.3g} kHz. Slow it down, or raise "
                "radio.sample_rate_hz."
            )

"""From decibels at the antenna ports to the converters' full scale."""

from __future__ import annotations

import math

import numpy as np

from radio.interface import RadioSettings
from radio.simulation._world import World
from radio.simulation.scene import FrontEnd, Scene

THERMAL_DBM_PER_HZ = -173.98  # kT at 290 K


def loop_gain_db(front_end: FrontEnd, settings: RadioSettings) -> float:
    """From the DAC's full scale to the ADC's, if nothing were lost between the antenna ports."""
    sent_dbm = front_end.tx_power_dbm - settings.tx_attenuation_db
    return sent_dbm + settings.rx_gain_db - front_end.full_scale_dbm


def isolation_db(
    scene: Scene, settings: RadioSettings, tx_position_m: tuple[float, float] | None
) -> float:
    """The direct path's loss from the TX port to an RX port in the array's middle."""
    world = World(scene, settings.carrier_hz, tx_position_m)
    middle_m = np.array([[0, 0, world.antennas.height_m]])
    rays = world.rays(middle_m, world.antennas, in_the_open=True)
    return -20 * math.log10(abs(world.direct(rays).gains[0, 0, 0]))


def receiver_noise_dbfs(front_end: FrontEnd, settings: RadioSettings) -> float:
    """Thermal noise over the sampled band, after the gain, and the converter's own."""
    thermal_dbm = THERMAL_DBM_PER_HZ + 10 * math.log10(settings.sample_rate_hz)
    thermal_dbfs = thermal_dbm + front_end.noise_figure_db + settings.rx_gain_db
    levels_db = (thermal_dbfs - front_end.full_scale_dbm, front_end.noise_dbfs)
    return max(levels_db) + 10 * math.log10(1 + 10 ** ((min(levels_db) - max(levels_db)) / 10))


def noise_dbfs(scene: Scene, settings: RadioSettings) -> float:
    """The noise that a capture of this scene has, to which its SNRs refer."""
    if scene.is_physical:
        return receiver_noise_dbfs(scene.front_end, settings)
    return scene.front_end.noise_dbfs

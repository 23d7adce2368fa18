"""What the simulated radio would refuse, and where a scene's bodies and levels will disappoint."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from experiments.checking._figures import Figures
from experiments.checking._reach import expected_leakage_dbfs
from experiments.checking._signal import NO_TIME_BASE
from experiments.experiment import Experiment
from radio import Scene
from radio.simulation.bodies import PERSON_RCS_DBSM, Body
from radio.simulation.limits import FLAT_SHARE, conflicts
from radio.simulation.route import Route
from testbed.receiver import LEAKAGE_SNR

_LOUDEST_DBFS = -12.0  # OFDM's peaks stand about 12 dB above its mean
_ROUTE_POINTS = 400  # chosen: a few to the metre of a long walk


def scene_errors(experiment: Experiment) -> Iterator[str]:
    if not experiment.radio.capabilities.plays_scene:
        return
    scene, range_zero = experiment.scene, experiment.estimate.range_zero
    has_time_base = scene.front_end.has_time_base
    if range_zero == "time-base" and not has_time_base:
        yield NO_TIME_BASE
    if (range_zero == "direct-path" or not has_time_base) and not scene.has_direct_path:
        yield "Range zero is the direct path, but the scene has none. Set scene.leakage_snr_db."
    yield from _refusals(experiment)


def scene_warnings(experiment: Experiment, figures: Figures) -> Iterator[str]:
    scene, settings = experiment.scene, experiment.radio
    if not settings.capabilities.plays_scene:
        if scene != Scene():
            yield "[scene] serves only the simulated radio and `isac emulate`."
        yield from (f"`isac emulate` would refuse this: {why}" for why in _refusals(experiment))
    elif experiment.estimate.range_zero == "auto" and not scene.has_direct_path:
        yield from _false_direct_path(scene, figures)
    if (
        settings.capabilities.plays_scene
        and figures.bandwidth_hz > FLAT_SHARE * settings.sample_rate_hz
    ):
        yield (
            f"The simulated filters are flat over {FLAT_SHARE:.0%} of the sampled band, and weaken "
            "this waveform's edges. Lower waveform.subcarriers, or raise radio.sample_rate_hz."
        )
    if not scene.is_physical:
        return
    faults, leakage_dbfs = scene.front_end, expected_leakage_dbfs(experiment)
    excess_db = leakage_dbfs + faults.gain_spread_db - _LOUDEST_DBFS
    if (faults.clipping or faults.adc_bits) and scene.leakage_snr_db is None and excess_db > 0:
        yield (
            f"The direct path arrives at {leakage_dbfs:.0f} dBFS, so its peaks will clip. Lower "
            f"radio.rx_gain_db, or raise radio.tx_attenuation_db, by {np.ceil(excess_db):.0f} dB."
        )
    for number, body in enumerate(scene.bodies, 1):
        yield from _body_warnings(f"{body.kind.capitalize()} {number}", body, figures)


def _false_direct_path(scene: Scene, figures: Figures) -> Iterator[str]:
    """The receiver does not know the scene, and takes a strong, still echo for the leakage."""
    slow_mps = figures.velocity_resolution_mps / 4
    levels_db = [each.snr_db for each in scene.targets if not abs(each.velocity_mps) > slow_mps]
    levels_db += [sum(scene.clutter_snr_db) / 2] * scene.clutter
    if sum(10 ** (level_db / 10) for level_db in levels_db) > LEAKAGE_SNR / 2:
        yield (
            "The scene has no direct path, and its first still echo is strong enough to pass for "
            'one. Set estimate.range_zero = "time-base", or give it scene.leakage_snr_db.'
        )


def _refusals(experiment: Experiment) -> Iterator[str]:
    return conflicts(experiment.scene, experiment.radio, experiment.array.tx_position_m)


def _body_warnings(name: str, body: Body, figures: Figures) -> Iterator[str]:
    route = Route(body)
    pose = route.at(np.linspace(0, route.lap_s, _ROUTE_POINTS))
    ranges_m = np.maximum(np.hypot(*pose.place_m.T), 1e-9)
    radial_mps = np.abs((pose.place_m * pose.velocity_mps).sum(axis=1) / ranges_m).max()
    if radial_mps > figures.max_velocity_mps:
        yield (
            f"{name} reaches {radial_mps:.3g} m/s toward or from the array, past "
            f"{figures.max_velocity_mps:.3g} m/s, so its velocity wraps. Lower waveform.average."
        )
    if ranges_m.max() > figures.max_range_m:
        yield f"{name} goes past {figures.max_range_m:.4g} m, so its range wraps."
    elif ranges_m.max() > figures.prefix_reach_m:
        yield (
            f"{name} goes past the {figures.prefix_reach_m:.4g} m that the cyclic prefix reaches, "
            "so its echo loses energy. A smaller spacing reaches further."
        )
    seen_m = figures.person_range_m * 10 ** ((body.rcs_dbsm - PERSON_RCS_DBSM) / 40)
    if figures.person_range_m < figures.prefix_reach_m and ranges_m.min() > seen_m:
        yield (
            f"{name} comes no nearer than {ranges_m.min():.3g} m, and is seen reliably only to "
            f"{seen_m:.3g} m. Lower radio.tx_attenuation_db, or lengthen the frame."
        )
    widest_deg = np.degrees(np.arcsin(np.abs(pose.place_m[:, 0] / ranges_m).max().clip(0, 1)))
    if figures.has_grating_lobes and widest_deg > figures.max_azimuth_deg:
        yield f"{name} goes beyond ±{figures.max_azimuth_deg:.3g}°, so its azimuth wraps."
    if pose.place_m[:, 1].min() < 0:
        yield f"{name} goes behind the array, which cannot tell that from the same place in front."
    if (travel_m := radial_mps * figures.frame_duration_s) > figures.range_resolution_m / 2:
        yield f"{name} moves {travel_m:.3g} m in a frame and smears. Shorten the frame."

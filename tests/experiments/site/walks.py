"""A point that walks before stations, by geometry written out here and shared with no product."""

from datetime import UTC, datetime

import numpy as np

from experiments.result import FrameResult
from testbed import Grid, Target
from testbed.objects import Detections

C = 299_792_458.0
POSES = {"door": (0, 0, 0), "desk": (3, 4.5, -110), "shelf": (-3, 5, 115)}
X, F, T = (
    (np.arange(2) - 0.5) * 0.0258,
    (np.arange(16) - 7.5) * 1.08e6,
    (np.arange(48) - 23.5) / 750,
)
GRID = Grid(5.8e9, X, F, T)


def loops(time_s):
    x = 1.3 * np.sin(0.6 * time_s) + 0.5 * np.sin(0.23 * time_s + 1)
    return x + 1j * (3.4 + 1.3 * np.cos(0.83 * time_s) + 0.3 * np.sin(0.31 * time_s))


def straight(time_s):
    return 0.3 + 1j * (3.4 + 1.2 * np.cos(0.83 * time_s) + 0.6 * np.sin(0.31 * time_s))


def own(pose, place):
    return (place - complex(*pose[:2])) * np.exp(1j * np.radians(pose[2]))


def write_cubes(path, pose, times_s, *, walk=loops, clock_s=0.0, **extra):
    """A long cube file, whose clock is `clock_s` behind."""
    times_s = (np.asarray(times_s)[:, None] + T).ravel()
    place = own(pose, walk(times_s))
    paths_m = np.abs(place) + np.abs(place - X[:, None, None])
    z = np.exp(-2j * np.pi * paths_m * (5.8e9 + F[:, None]) / C)
    noise = np.random.default_rng(int(abs(pose[2]))).standard_normal((*z.shape, 2)) @ [1, 1j]
    axes = {"element_positions_m": X, "subcarrier_offsets_hz": F, "carrier_hz": 5.8e9}
    given = {"calibrated": True, "symbol_times_s": times_s - clock_s, **axes, **extra}
    np.savez(path, z=(z + 0.3 * noise).astype("c8"), **given)
    return path


def frame(pose, time_s, *, walk=loops, rng=None, unix_s=None, **changes):
    """One detection, with a body's errors if `rng` is given."""
    here, later = own(pose, walk(time_s)), own(pose, walk(time_s + 1e-4))
    values = np.array([np.degrees(np.angle(1j / here)), abs(here), (abs(here) - abs(later)) * 1e4])
    values += rng.normal([0, 0.1, 0], [3, 0.2, 0.1]) if rng else 0
    bars = {"azimuth_std_deg": 0.5, "range_std_m": 0.05, "velocity_std_mps": 0.02}
    found = Detections([Target(*values.tolist(), snr_db=10, **bars)], GRID, 0.1)
    utc = None if unix_s is None else datetime.fromtimestamp(unix_s, UTC)
    fields = {"frame": 0, "time_s": time_s, "flags": (), "utc": utc, "detections": found}
    return FrameResult(targets=found.targets, **(fields | changes))


def site_text(sources, **extra):
    return "".join(
        f'[[stations]]\nname = "{name}"\nsource = "{source}"\nposition_m = [{x}, {y}]\n'
        f"heading_deg = {heading}\n{extra.get(name, '')}\n"
        for (name, (x, y, heading)), source in zip(POSES.items(), sources, strict=False)
    )

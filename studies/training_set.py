"""The simulator's random scenes, as the arrays on which the tracker's model is fitted."""

import pickle

import numpy as np

from studies.training_scenes import episodes, log_uniform, pick
from testbed import Cube
from testbed.objects import detect
from testbed.objects._cloud import cloud_of, table_of
from testbed.objects._model.votes import MAX_DETECTIONS

MOST_BODIES = 8
SHARD = 50  # places in one file
# What a station may be unable to measure, as on raw Wi-Fi or with a single tone.
KNOWN = {"all": (1, 1, 1), "doppler": (0, 0, 1), "no range": (1, 0, 1)}


def padded(rows, count, value=0.0):
    rows = np.asarray(rows, np.float32)
    return np.concatenate([rows, np.full((count - len(rows), *rows.shape[1:]), value, "f4")])


def spurs(rng, rate):
    """Real radios give weak false detections far more often than noise does."""
    count = rng.poisson(rate)
    lows, highs = (-1, -5, -5, 0.05, 0.1, 0.02, 13), (1, 60, 5, 0.4, 2, 0.1, 23)
    return rng.uniform(lows, highs, (count, 7))


def arrays_of(episode, rng):
    """One row a frame. An array of three antennas or more may be left uncalibrated."""
    frames = episode.frames
    stations = list(dict.fromkeys(frame.station for frame in frames))
    is_alone = frames[0].states.shape[0] < 2 and episode.kind != "road"
    mode = pick(rng, {"all": 0.87, "doppler": 0.11, "no range": 0.02}) if is_alone else "all"
    modes = [mode] * len(stations)
    if len(stations) > 2 and rng.random() < 0.08:
        modes[rng.integers(len(stations))] = "doppler"
    scrambled = len(stations) == 1 and frames[0].cube.grid.shape[0] > 2 and rng.random() < 0.06
    phases = np.exp(2j * np.pi * rng.random((8, 1, 1))).astype("c8")
    rate, rows = log_uniform(rng, 0.05, 2) * (rng.random() < 0.15), []
    for frame in frames:
        cube, which = frame.cube, stations.index(frame.station)
        if scrambled or modes[which] == "doppler":
            cube = Cube(cube.z * phases[: len(cube.z)], cube.grid)
        found, tx_m = detect(cube), np.array(frame.station.tx_position_m)
        known = (np.array(cube.grid.shape) > 1) * np.array(KNOWN[modes[which]], float)
        cloud = cloud_of(found, np.vstack([table_of(found), spurs(rng, rate)]), known, tx_m)
        row = cloud._asdict()
        row |= {k: padded(row[k], MAX_DETECTIONS) for k in ("values", "stds", "snr_db", "valid")}
        row |= {
            "time_s": frame.time_s,
            "which": which,
            "pose": [*frame.station.position_m, frame.station.heading_deg],
            "states": padded(frame.states, MOST_BODIES, np.nan),
            "direct_db": padded(frame.direct_snr_db, MOST_BODIES, np.nan),
            "scrambled": scrambled,
        }
        rows.append(row)
    return {"kind": episode.kind} | {k: np.array([r[k] for r in rows], "f4") for k in rows[0]}


def shard(folder, number):
    """The episodes of `SHARD` places, which are simulated once and then kept in the folder."""
    path = folder / f"scenes-{number}.pickle"
    if not path.exists():
        rng, seeds = np.random.default_rng(number), range(SHARD * number, SHARD * (number + 1))
        made = [arrays_of(episode, rng) for seed in seeds for episode in episodes(seed)]
        path.with_suffix(".part").write_bytes(pickle.dumps(made))
        path.with_suffix(".part").rename(path)
    return pickle.loads(path.read_bytes())

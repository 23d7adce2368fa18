"""The simulator's random scenes, as the arrays on which the tracker's model is fitted."""

import pickle

import numpy as np

from studies.training_scenes import episodes, log_uniform, pick
from testbed import Cube
from testbed.geometry import length, measurement
from testbed.objects import detect
from testbed.objects._cloud import cloud_of, table_of
from testbed.objects._model.step import GUESS, GUESS_VARIANCES
from testbed.objects._model.votes import MAX_DETECTIONS

MOST_BODIES, MOST_STATIONS = 8, 4
VISIBLE_DB = 15.0  # a body's direct echo, below which no detector finds it
AT_REST_MPS = 0.1
UNSEEN_S = 1.3  # for which a body that was seen still counts; `StillPeople` then has it
INDOORS = ("room", "site", "crowd")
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


def shard(folder, number, kind=None):
    """The episodes of `SHARD` places, which are simulated once and then kept in the folder."""
    path = folder / f"scenes-{number}.pickle"
    if not path.exists():
        rng, seeds = np.random.default_rng(number), range(SHARD * number, SHARD * (number + 1))
        made = [arrays_of(episode, rng) for seed in seeds for episode in episodes(seed, kind)]
        path.with_suffix(".part").write_bytes(pickle.dumps(made))
        path.with_suffix(".part").rename(path)
    return pickle.loads(path.read_bytes())


def scaled(episode, x=1, t=1, m=1.0, mps=1.0):
    """With these factors on x, on time's direction, on lengths and on speeds."""
    factors = {
        "values": [x, m, t * mps],
        "stds": [1, m, mps],
        "cells": [1, m, mps],
        "tx_m": [x * m, m],
        "pose": [x * m, m, x],
        "states": [x * m, m, x * t * mps, t * mps],
        "time_s": t * m / mps,
    }
    return {
        name: each if name == "kind" else each[::t] * np.float32(factors.get(name, 1))
        for name, each in episode.items()
    }


def varied(episode, rng):
    """Mirrored, played backward, larger, faster or stronger: all as real as the episode itself."""
    sizes = np.exp(rng.uniform(-1, 1, 2) * [0.14, 0.18])
    changed = scaled(episode, *rng.choice([-1, 1], 2), *sizes)
    # Real bodies are less regular than ours: their parts glint, and their trunks lurch.
    roughness, shape = rng.random() * (episode["kind"] in INDOORS), changed["snr_db"].shape
    glints_db = rng.normal(0, 2) + roughness * rng.normal(0, 3, shape)
    lurches_mps = roughness * 0.12 * rng.standard_t(4, (shape[0], 1, 1)) * [0, 0, 1]
    return changed | {
        "snr_db": changed["snr_db"] + glints_db.astype("f4"),
        "values": changed["values"] + lurches_mps.astype("f4"),
    }


def there_and_back(episode):
    """Twice as long: everyone turns round at its end, and retraces their steps."""
    back, times_s = scaled(episode, t=-1), episode["time_s"]
    back["time_s"] += 2 * times_s[-1] + np.diff(times_s).mean()
    return {k: v if k == "kind" else np.concatenate([v, back[k]]) for k, v in episode.items()}


def slowed(episode, stride):
    """As a radio on a slow cable sees it."""
    count = len(episode["time_s"])
    while len(episode["time_s"]) < stride * count:
        episode = there_and_back(episode)
    return {k: v if k == "kind" else v[::stride][:count] for k, v in episode.items()}


def labelled(episode):
    """With what each station would measure of each body, and which bodies count."""
    angles = np.radians(episode["pose"][:, 2])
    axes = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]])
    turn = np.zeros((len(angles), 4, 4), "f4")
    turn[:, :2, :2] = turn[:, 2:, 2:] = axes.transpose(2, 0, 1)
    origin = np.pad(episode["pose"][:, :2], ((0, 0), (0, 2)))[:, None]
    there, states = np.isfinite(episode["direct_db"]), np.nan_to_num(episode["states"], nan=1.0)
    own = (states - origin) @ turn.swapaxes(1, 2)
    visible = (episode["direct_db"] > VISIBLE_DB) & (length(own[..., 2:])[..., 0] > AT_REST_MPS)
    times_s = episode["time_s"][:, None]
    seen_s = np.maximum.accumulate(np.where(visible, times_s, -np.inf))
    across = own[..., 2] * own[..., 1] - own[..., 3] * own[..., 0]
    which = np.eye(MOST_STATIONS, dtype="f4")[episode["which"].astype(int)][:, None]
    truth, measures = measurement(own, episode["tx_m"])[0], episode["known"][..., :2].sum(-1)
    scored = episode["known"] * (1 - episode["scrambled"][:, None, None] * np.float32([1, 0, 0]))
    # A site that measures no place is told where its walker is, as `start_m` does.
    is_told, each = not measures.any() and episode["which"].any(), np.ones_like(truth[:, :1])
    return episode | {
        "guess": truth[:, :1] if is_told else each * np.float32(GUESS),
        "guess_variances": each * np.float32((0.003, 0.04, 1) if is_told else GUESS_VARIANCES),
        "scored": scored,
        "is_placed": np.full((len(each), 1), scored[..., :2].all(-1).any()),
        "first_origin": origin[:1] + 0 * origin,
        "states": states,
        "truth": truth,
        "sideways": across / length(own[..., :2])[..., 0],
        "visible": visible,
        "counted": there & (times_s - seen_s < UNSEEN_S),
        "origin": origin,
        "turn": turn[:, None],
        "which": which,
        "stations": np.maximum.accumulate(which),
        "step_s": np.diff(times_s, axis=0, prepend=times_s[:1] - 2).clip(0, 2),
    }

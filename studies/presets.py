"""The tracking error that each radio's cable allows, for the choice of its preset.

    python studies/presets.py [--rooms 8] [--first 0] [RADIO ...]

Each candidate sees the same random rooms, with one walker and then two, at the frame rate that
`isac check` gives it. The transmitted power is the same for all, so a longer frame has more energy.
"""

import argparse
import math

import numpy as np
from training_scenes import View, indoors, random_antennas, walker

from experiments import preset, with_overrides
from experiments.checking import check
from radio.simulation.channel import StationChannel
from testbed import Grid
from testbed.geometry import Station
from testbed.objects import Tracker, TrueObject, detect
from testbed.objects.scoring import ObjectScorer

WALK_S, SETTLING_S, CUTOFF_M = 7.0, 2.0, 2.0
POWER_DB_HZ = 140  # over the noise's density: about 22 dB below full power
TX_M = (0.25, 0.0)
# The carrier in GHz, the rate in MS/s, the subcarriers of 60 kHz, and the frame in ms.
CANDIDATES = {
    "pluto-2rx": [
        (2.45, 30.72, 288, 64),
        (2.45, 15.36, 192, 44),
        (2.45, 7.68, 96, 80),
        (5.8, 23.04, 288, 32),
        (5.8, 15.36, 192, 44),
        (5.8, 7.68, 96, 80),
    ],
    "ad9361": [(5.8, 23.04, 288, 64), (5.8, 30.72, 384, 48), (5.8, 46.08, 576, 32)],
    "fmcomms5": [(5.8, 30.72, 288, 32), (5.8, 23.04, 288, 40), (5.8, 15.36, 192, 56)],
    "b210": [(5.8, 15.36, 192, 64), (5.8, 15.36, 192, 96)],
    "n310": [(5.8, 30.72, 288, 64), (5.8, 30.72, 384, 64)],
}


def experiment_of(name, carrier_ghz, rate_msps, subcarriers, frame_ms):
    radio = {"radio.carrier_hz": 1e9 * carrier_ghz, "radio.sample_rate_hz": 1e6 * rate_msps}
    waveform = {"subcarriers": subcarriers, "symbols": 2 * frame_ms, "average": 28}
    return with_overrides(preset(name), radio | {"waveform": waveform})


def followed(experiment, frames_per_s, seed):
    """For one walker and for two: each frame's true objects and those found."""
    rng, frame = np.random.default_rng(seed), experiment.frame
    room, floor, (placed,) = indoors(rng, 1)
    station = Station(
        position_m=placed.position_m, heading_deg=placed.heading_deg, tx_position_m=TX_M
    )
    movers = [walker(rng, floor, floor.before(station, 1, 8, 55), WALK_S) for _ in range(2)]
    # A room needs far fewer subcarriers and symbols than the radio has, over the same spans.
    x, carrier_hz = experiment.element_positions_m, experiment.radio.carrier_hz
    offsets_hz, times_s = ((np.arange(n) + 0.5) / n - 0.5 for n in (24, 48))
    grid = Grid(
        carrier_hz, x - x.mean(), offsets_hz * frame.bandwidth_hz, times_s * frame.duration_s
    )
    axes = carrier_hz, grid.element_positions_m, grid.subcarrier_offsets_hz
    channel = StationChannel(room, station, random_antennas(rng, 1.2), *axes)
    view = View(rng, station, grid, channel, np.arange(0, WALK_S, 1 / frames_per_s), movers)
    energy_db = POWER_DB_HZ + 10 * math.log10(frame.duration_s * (5.8e9 / carrier_hz) ** 2)
    for count in (1, 2):
        stays, tracker = dict.fromkeys(range(count), (-np.inf, np.inf)), Tracker(tx_position_m=TX_M)
        pairs = []
        for each in view.frames(np.random.default_rng(seed), stays, x.size, energy_db, False):
            found = tracker.follow(each.time_s, detect(each.cube))
            places = enumerate(station.to_own(each.states[:, :2]))
            truth = [
                TrueObject(id=k, kind="person", x_m=x, y_m=y, vx_mps=0, vy_mps=0)
                for k, (x, y) in places
            ]
            pairs += [(truth, found)] * (each.time_s >= SETTLING_S)
        yield pairs


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("radios", nargs="*", default=list(CANDIDATES), metavar="RADIO")
    parser.add_argument("--rooms", type=int, default=8)
    parser.add_argument("--first", type=int, default=0, help="the first room's seed")
    given = parser.parse_args()
    print("radio      GHz   MS/s    MHz   ms  a second   counted right: 1, 2    GOSPA, m")
    for name in given.radios:
        for candidate in CANDIDATES[name]:
            experiment = experiment_of(name, *candidate)
            rate, right, errors = check(experiment).figures.frames_per_s, [], []
            for seed in range(given.first, given.first + given.rooms):
                for pairs in followed(experiment, rate, 900_000 + seed):
                    scorer = ObjectScorer(cutoff_m=CUTOFF_M)
                    for pair in pairs:
                        scorer.add(*pair)
                    errors.append(scorer.score().gospa_m)
                    right.append(np.mean([len(truth) == len(found) for truth, found in pairs]))
            carrier, msps, subcarriers, frame_ms = candidate
            by_room = np.reshape(errors, (-1, 2)).mean(axis=1)
            print(
                f"{name:9} {carrier:4} {msps:6} {0.06 * subcarriers:6.1f} {frame_ms:4} {rate:9.1f}"
                f"{np.mean(right[::2]):18.0%} {np.mean(right[1::2]):4.0%}"
                f"{by_room.mean():9.2f} ± {by_room.std(ddof=1) / math.sqrt(by_room.size):.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()

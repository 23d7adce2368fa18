"""Walkers beside strong leakage, in random rooms: the figures of docs/calibration.md.

    python studies/rooms.py --rooms 50                # the simulated radio
    python studies/rooms.py --rooms 5 --driver iio    # pyadi-iio, on the emulated board

Each room is calibrated on one walker. The radio is then restarted, with new phases, before each of
four frames: far movers, the same after a chair has moved, a near walker, and a moved antenna.
The exit status is 1 if a figure misses its goal.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from experiments import Experiment, FrameResult, calibrate, preset, run
from experiments.emulation import Emulator
from radio import Echo, Scene
from testbed import Flag
from testbed.scoring import match

LEAKAGE_DB = 37.5  # a subcarrier: 35 dB in a converter's sample, and 52 dB in the cube
TOLERANCES = (1.5, 0.75, 0.03)  # degrees, metres, metres a second
GOALS = {
    "far movers found": 0.98,
    "near walkers found": 0.98,
    "frames without a ghost": 0.95,
    "moved antennas flagged": 0.98,
    "moved chairs not flagged": 0.98,
    "unchanged rooms not flagged": 1.0,
}
Span = tuple[float, float]
Restart = Callable[[Scene], Experiment]


def mover(rng: np.random.Generator, range_m: Span, speed_mps: Span, below_db: Span) -> Echo:
    return Echo(
        azimuth_deg=rng.uniform(-45, 45),
        range_m=rng.uniform(*range_m),
        velocity_mps=rng.uniform(*speed_mps) * rng.choice([-1, 1]),
        snr_db=LEAKAGE_DB - rng.uniform(*below_db),
    )


def random_room(rng: np.random.Generator) -> Scene:
    """The `room` preset's hardware and eleven of its reflectors. The twelfth is the chair."""
    scene = preset("room").scene
    chair = Echo(
        azimuth_deg=rng.uniform(-60, 60),
        range_m=rng.uniform(2, 15),
        snr_db=LEAKAGE_DB - rng.uniform(20, 35),
    )
    return replace(
        scene,
        seed=int(rng.integers(2**31)),
        targets=(chair,),
        leakage_snr_db=LEAKAGE_DB,
        leakage_azimuth_deg=rng.uniform(-80, 80),
        clutter=11,
        clutter_snr_db=(LEAKAGE_DB - 35, LEAKAGE_DB - 20),
        front_end=replace(scene.front_end, drop_probability=0),
    )


@contextmanager
def radio_for(driver: str, channels: int, room: Scene) -> Iterator[Restart]:
    """A function that restarts the radio before a scene, and gives the experiment that opens it."""
    base = preset("room")
    base = replace(base, radio=replace(base.radio, rx_channels=tuple(range(channels))), scene=room)
    if driver == "sim":
        restarts = iter(range(1, 100))
        yield lambda scene: replace(base, scene=replace(scene, restart=next(restarts)))
        return
    # Four channels of 64 ms need more than a stock board's buffer.
    with Emulator(base, real_time=False, max_block_bytes=2**26) as board:

        def restart(scene: Scene) -> Experiment:
            board.restart()
            board.stage(scene)
            return board.experiment

        yield restart


class Tally:
    def __init__(self) -> None:
        self.good: Counter[str] = Counter()
        self.total: Counter[str] = Counter()
        self.errors: dict[str, list[np.ndarray]] = {}

    def count(self, figure: str, good: bool, detail: object) -> None:
        self.good[figure] += good
        self.total[figure] += 1
        if not good:
            print(f"  against {figure!r}: {detail}", file=sys.stderr)

    def score(self, kind: str, movers: list[Echo], result: FrameResult, on: Experiment) -> None:
        matching = match(movers, result.targets, on.grid, gate=0.5)
        for echo, error in zip(movers, matching.errors, strict=True):
            found = bool(np.all(np.abs(error) <= TOLERANCES))
            self.count(f"{kind} found", found, (echo, error.round(3)))
            self.errors.setdefault(kind, []).append(error)
        ghosts = [result.targets[index] for index in matching.false_alarms]
        self.count("frames without a ghost", not ghosts, ghosts)

    def report(self) -> bool:
        met = {name: self.good[name] >= goal * self.total[name] for name, goal in GOALS.items()}
        for name, goal in GOALS.items():
            good, total = self.good[name], self.total[name]
            verdict = "met" if met[name] else "MISSED"
            print(
                f"  {name:28}{good:5} of {total:<5}{good / total:7.1%}  goal {goal:.0%} {verdict}"
            )
        for kind, errors in self.errors.items():
            rms = np.sqrt(np.nanmean(np.square(errors), axis=0))
            print(f"  RMS error of {kind}: {rms[0]:.2f} deg, {rms[1]:.3f} m, {rms[2]:.4f} m/s")
        return all(met.values())


def try_room(number: int, channels: int, driver: str, tally: Tally) -> None:
    rng = np.random.default_rng([number, channels])
    room = random_room(rng)
    (chair,) = room.targets
    walker = mover(rng, (4, 12), (0.8, 1.5), (40, 55))
    with radio_for(driver, channels, room) as restart:
        walked = restart(replace(room, targets=(chair, walker)))
        calibration = calibrate(walked, reference="mover", azimuth_deg=walker.azimuth_deg)

        def look(figure: str, scene: Scene, kind: str = "", movers: list[Echo] | None = None):
            experiment = restart(replace(scene, targets=(*scene.targets, *(movers or ()))))
            (result,) = run(experiment, frames=1, calibration=calibration)
            wanted = () if movers else (Flag.CALIBRATION_STALE,)
            tally.count(figure, result.flags == wanted, result.notes)
            if movers:
                tally.score(kind, movers, result, experiment)

        far = [mover(rng, (5, 80), (0.5, 6), (55, 66)) for _ in range(6)]
        look("unchanged rooms not flagged", room, "far movers", far[:3])
        near = mover(rng, (1, 5), (0.5, 1.5), (30, 45))
        look("unchanged rooms not flagged", room, "near walkers", [near])

        step_m, heading = rng.uniform(0.2, 1), rng.uniform(0, 2 * math.pi)
        moved = replace(
            chair,
            azimuth_deg=chair.azimuth_deg
            + math.degrees(step_m * math.sin(heading) / chair.range_m),
            range_m=chair.range_m + step_m * math.cos(heading),
        )
        look("moved chairs not flagged", replace(room, targets=(moved,)), "far movers", far[3:])

        shifts_m = np.zeros(channels)
        shifts_m[rng.integers(channels)] = rng.uniform(0.002, 0.02) * rng.choice([-1, 1])
        look("moved antennas flagged", replace(room, element_shifts_m=tuple(shifts_m)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rooms", type=int, default=50)
    parser.add_argument("--first", type=int, default=0, help="the first room's number, its seed")
    parser.add_argument("--channels", type=int, nargs="+", default=[2, 4])
    parser.add_argument("--driver", choices=["sim", "iio"], default="sim")
    options = parser.parse_args()
    met = True
    for channels in options.channels:
        tally = Tally()
        for number in range(options.first, options.first + options.rooms):
            print(f"room {number}, {channels} channels", file=sys.stderr, flush=True)
            try_room(number, channels, options.driver, tally)
        print(f"{options.rooms} rooms, {channels} channels, {options.driver}:")
        met &= tally.report()
        sys.stdout.flush()
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())

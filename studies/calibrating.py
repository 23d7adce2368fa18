"""Calibrating in random small rooms: the figures of docs/validation.md.

    python studies/calibrating.py walks --first 1000 --rooms 40
    python studies/calibrating.py flags --first 1000 --rooms 40

`walks` calibrates on lines that fit the room, and on walks that must be refused. `flags` shows
what people and faults do to later frames. The product's limits were chosen on rooms below 1000.
"""

import argparse
import math
from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np
from training_scenes import indoors, log_uniform, random_antennas, walker

from calibration import Calibration, fit_array, measure_mover, with_signature
from calibration._model.array import sine_error
from experiments import FrameResult
from experiments.tracks.staleness import StaleHold
from radio.simulation import Person
from radio.simulation.channel import StationChannel
from radio.simulation.gait import Gait
from radio.simulation.scatterers import LIMBS, Centres, Walker
from testbed import Cube, Flag, Grid, InputError, Target, estimate, synthesize

C = 299_792_458.0
TIMES_S = np.arange(14) * 0.25
NEAR_M = 1.2
LARGEST_M2 = 60


class Office:
    """A room with a station of four antennas, and the echoes of what happens in it."""

    def __init__(self, number):
        self.number, rng = number, np.random.default_rng([number, 0])
        while True:
            self.room, self.floor, (station,) = indoors(rng, 1)
            tx_m = rng.choice([-1, 1]) * rng.uniform(0.15, 0.5), 0.0
            self.station = replace(station, tx_position_m=tx_m)
            self.bearings_deg = self._bearings(rng)
            fits = self.room.clearance_m(self.station.to_floor(np.array(tx_m))) > 0.1
            if fits and self.bearings_deg and self.floor.free.sum() / 100 < LARGEST_M2:
                break
        carrier_hz = 2.45e9 if number % 4 == 3 else 5.8e9
        steps = (4, C / carrier_hz / 2), (32, 540e3), (48, 0.064 / 48)
        self.grid = Grid(carrier_hz, *((np.arange(n) - (n - 1) / 2) * step for n, step in steps))
        self.antennas = random_antennas(rng, rng.uniform(0.9, 1.5))
        self.far_m = rng.choice([3, 3, 6])
        count = rng.integers(1, 9)
        places_m = rng.choice(self.floor.places[self.floor.before(self.station, 1, 9, 181)], count)
        self.furniture = Centres.points(
            np.c_[places_m, rng.uniform(0.3, 1, count)][None],
            log_uniform(rng, 0.1, 0.7, count) * np.exp(2j * np.pi * rng.random(count)),
        )

    def _bearings(self, rng):
        """Left, ahead and right, each with 1.3 m of free line or more. None if there are none."""
        spans = (-35, -30, -25, -20), (0, *rng.permutation([-5, 5])), (35, 30, 25, 20)
        found = [next((at for at in span if self.reach_m(at) >= 2.5), None) for span in spans]
        return None if None in found else [float(at) for at in found]

    def place(self, azimuth_deg, range_m):
        way = np.sin(np.radians([azimuth_deg, azimuth_deg + 90]))
        return self.station.to_floor(np.multiply.outer(range_m, way))

    def reach_m(self, azimuth_deg):
        steps_m = np.arange(NEAR_M, 6.05, 0.1)
        free = np.cumprod(self.room.clearance_m(self.place(azimuth_deg, steps_m)) > 0.35)
        return NEAR_M + 0.1 * (free.sum() - 1)

    def rng(self, stream):
        return np.random.default_rng([self.number, stream])

    def channel(self, shifts_m=0.0, **station):
        grid = self.grid
        axes = grid.carrier_hz, grid.element_positions_m + shifts_m, grid.subcarrier_offsets_hz
        return StationChannel(self.room, replace(self.station, **station), self.antennas, *axes)

    def static(self, shifts_m=0.0, furniture=None, **station):
        channel = self.channel(shifts_m, **station)
        return channel.empty() + channel.echo(furniture or self.furniture)[0]

    def echoes(self, frames, times_s=TIMES_S):
        channel, centres = self.channel(), frames(times_s[:, None] + self.grid.symbol_times_s)
        return np.array([channel.echo(each)[0] for each in centres])

    def body(self, rng, path_m, times_s=TIMES_S, **posture):
        """From spheroids whose limbs rival the torso, to a torso that dominates."""
        sizes = {"height_m": rng.uniform(1.55, 1.9), "rcs_dbsm": rng.normal(-2, 2)}
        person = Person(path_m=path_m, speed_mps=rng.uniform(0.6, 1.3), **sizes, **posture)
        cloud = Walker(person, rng, Gait.drawn(rng, 2.5))
        radii, halves = (np.array([limb[k] for limb in LIMBS]) for k in (2, 3))
        cloud.shares = halves**2 * radii ** max(rng.uniform(-0.6, 1.4), 0)
        return self.echoes(cloud.frames, times_s)

    def line(self, rng, first_deg, last_deg):
        far_m = min(self.reach_m(last_deg), self.far_m)
        ends = [self.place(first_deg, NEAR_M), self.place(last_deg, far_m)]
        return self.body(rng, ends[:: rng.choice([-1, 1])])

    @cached_property
    def walks(self):
        return [self.line(self.rng(k + 1), at, at) for k, at in enumerate(self.bearings_deg)]

    @cached_property
    def askew(self):
        """A line whose bearing changes by 15° or more, about the one ahead."""
        rng, middle = self.rng(4), self.bearings_deg[1]
        side = rng.choice([-1, 1])
        return self.line(rng, middle + side * rng.uniform(15, 25), middle)

    @cached_property
    def strollers(self):
        rng, free = self.rng(5), self.floor.before(self.station, NEAR_M, 7, 60)
        return [self.echoes(walker(rng, self.floor, free, 3.5).frames) for _ in range(2)]

    @cached_property
    def near(self):
        """Someone who walks up to the antennas and turns there."""
        rng = self.rng(6)
        ends = [self.place(self.bearings_deg[1], 2), self.place(rng.uniform(-40, 40), 0.55)]
        return self.body(rng, ends)

    @cached_property
    def standing(self):
        """Two frames at each of eight places, two of them within a metre. Half of them sit."""
        rng, spans = self.rng(7), [(0.5, 1)] * 2 + [(1, 7)] * 6
        free = [self.floor.places[self.floor.before(self.station, *span, 70)] for span in spans]
        places = [rng.choice(each) for each in free if len(each)]
        postures = ({"sits": k % 2 == 0, "facing_deg": rng.uniform(-180, 180)} for k in range(8))
        bodies = (self.body(rng, [at], rng.uniform(0, 9, 2), **next(postures)) for at in places)
        return np.concatenate(list(bodies))

    @cached_property
    def changes(self):
        """Static scenes, by what has changed."""
        rng, found = self.rng(8), defaultdict(list)
        found["nothing"].append(self.static())
        for antenna in (1, 2, 1, 2):
            shift_m = rng.uniform(0.002, 0.02) * rng.choice([-1, 1])
            found["antenna"].append(self.static(shift_m * np.eye(4)[antenna]))
        for _ in range(2):
            places_m = self.furniture.places_m.copy()
            places_m[0, 0, :2] += rng.normal(0, 0.3, 2)
            found["chair"].append(self.static(furniture=replace(self.furniture, places_m=places_m)))
        x_m, _ = self.station.tx_position_m
        found["TX"].append(self.static(tx_position_m=(x_m, rng.uniform(0.03, 0.2))))
        turn_deg = rng.choice([-1, 1]) * rng.uniform(5, 20)
        found["station"].append(self.static(heading_deg=self.station.heading_deg + turn_deg))
        return found


class Bench:
    """An office before receivers with coupling, gains, delays, ripple and noise of their own."""

    def __init__(self, office, channels):
        self.office, self.rng = office, (rng := office.rng(100 + channels))
        self._rows, whole = slice(2 - channels // 2, 2 + channels // 2), office.grid
        positions_m, offsets_hz = whole.element_positions_m, whole.subcarrier_offsets_hz
        self.grid = Grid(
            whole.carrier_hz, positions_m[self._rows], offsets_hz, whole.symbol_times_s
        )
        shape = channels, 1
        ripple = 1 + 0.03 * np.cos(offsets_hz / 1.5e6 + rng.uniform(0, 7, shape))
        cycles = offsets_hz * rng.uniform(-3e-9, 3e-9, shape)
        gains = 10 ** (rng.uniform(-1.5, 1.5, shape) / 20)
        self.response = gains * ripple * np.exp(-2j * np.pi * cycles)
        apart = np.abs(np.subtract.outer(*[np.arange(channels)] * 2))
        nearest = 10 ** (rng.uniform(-28, -18) / 20) * np.exp(2j * np.pi * rng.random())
        self.coupling = np.where(apart, nearest * (-1.0) ** apart / np.maximum(apart, 1), 1)
        energy = 10 ** (rng.uniform(12.3, 14)) * (whole.carrier_hz / 5.8e9) ** 2
        self._level = math.sqrt(energy / math.prod(whole.shape[1:]))
        self.restart()

    def restart(self):
        self.turns = np.exp(2j * np.pi * self.rng.random((len(self.response), 1)))

    def cube(self, moving=0, static=None, cables=slice(None), fault=1):
        rng, count = self.rng, self.grid.shape[2]
        static = self.office.changes["nothing"][0] if static is None else static
        z = np.broadcast_to(static + moving, self.office.grid.shape)[self._rows]
        z = np.tensordot(self._level * self.coupling[cables], z, 1)
        slip = np.exp(2j * np.pi * self.grid.subcarrier_offsets_hz * rng.normal(0, 0.3e-9))
        degrees = 2 * rng.standard_normal(count).cumsum() / math.sqrt(count) + rng.uniform(0, 360)
        z *= (self.response * self.turns * slip * fault)[..., None] * np.exp(
            1j * np.radians(degrees)
        )
        z += rng.standard_normal((*z.shape, 2)).view(complex)[..., 0] / math.sqrt(2)
        return Cube(z.astype(np.complex64), self.grid)

    def walk(self, azimuth_deg, echoes):
        """The calibration, or the reason for refusing it."""
        self.restart()
        try:
            return measure_mover([self.cube(each) for each in echoes], azimuth_deg=azimuth_deg)
        except InputError as error:
            return str(error)

    def error_deg(self, calibration, azimuth_deg, turns):
        """A point target's, with the channels' phases as `turns` had them."""
        z = np.tensordot(self.coupling, synthesize(self.grid, [Target(azimuth_deg, 4, 1)]).z, 1)
        cube = calibration.apply(Cube(z * (self.response * turns)[..., None], self.grid))
        return estimate(cube, n_targets=1).targets[0].azimuth_deg - azimuth_deg

    def calibration(self):
        """On a walk in even rooms, and as through a splitter in odd ones."""
        office = self.office
        found = office.number % 2 or self.walk(office.bearings_deg[1], office.walks[1])
        if not isinstance(found, Calibration):
            exact = Calibration(self.grid, self.response * self.turns)
            found = with_signature(exact, [self.cube(), self.cube()])
        return found


def walks(bench, tally):
    office, each, turns = bench.office, [], []
    for bearing, echoes in zip(office.bearings_deg, office.walks, strict=True):
        found = bench.walk(bearing, echoes)
        tally["honest walks accepted"].append(isinstance(found, Calibration))
        if isinstance(found, Calibration):
            each.append(found)
            turns.append(bench.turns)
            error = abs(bench.error_deg(found, bearing, bench.turns))
            tally["error at the walk's bearing, °"].append(error)
            tally["within 2.5° there"].append(error < 2.5)
            tally["95% bars hold there"].append(error < 1.96 * found.azimuth_std_deg(bearing))
    if len(each) == 3:
        try:
            joined = fit_array(each)
        except InputError:
            joined = None
        tally["three accepted walks joined"].append(joined is not None)
        for azimuth in range(-45, 46, 15) if joined else ():
            error = abs(bench.error_deg(joined, azimuth, turns[0]))
            tally["error within ±45° after three, °"].append(error)
            tally["95% bars hold after three"].append(
                error < 1.96 * joined.azimuth_std_deg(azimuth)
            )
    bearing = office.bearings_deg[1]
    unfit = [("a line askew", office.askew), ("a stroll", office.strollers[0])]
    unfit += [("two people", office.walks[1] + other) for other in office.strollers]
    unfit += [("two people on lines", office.walks[1] + office.walks[0])]
    for name, echoes in unfit:
        found = bench.walk(bearing, echoes)
        tally[f"{name}: refused"].append(refused := isinstance(found, str))
        harmless = refused or abs(bench.error_deg(found, bearing, bench.turns)) < 2.5
        tally[f"{name}: refused, or within 2.5°"].append(harmless)


def in_a_run(corrected):
    """For each frame in turn, whether a run would flag it."""
    results = (
        FrameResult(
            frame=0,
            time_s=0,
            targets=[],
            flags=(Flag.CALIBRATION_STALE,) * each.stale,
            array_moved=each.array_moved,
            scene_change=each.scene_change,
        )
        for each in corrected
    )
    return [Flag.CALIBRATION_STALE in each.flags for each in map(StaleHold(), results)]


def flags(bench, tally):
    office, calibration, before = bench.office, bench.calibration(), bench.turns
    bench.restart()
    turned = bench.turns[:, 0] / before[:, 0]

    def corrected(echoes, **change):
        return [calibration.correct(bench.cube(each, **change)) for each in echoes]

    first, second = office.strollers
    people = {"walking": first, "two walking": first + second, "walking up close": office.near}
    for name, echoes in (people | {"standing": office.standing}).items():
        found = corrected(echoes)
        flagged = [each.stale for each in found] if name == "standing" else in_a_run(found)
        tally[f"people {name}: frames flagged"] += flagged
        for each in found:
            left = np.exp(1j * np.radians(each.phase_drift_deg)) * turned[0] / turned
            error_deg = abs(math.degrees(sine_error(bench.grid.phase_rates[0], left)))
            tally[f"people {name}: error from the correction, °"].append(error_deg)
            bar_deg = math.hypot(math.degrees(each.sine_std), 0.3)  # with a calibration's own
            tally["people: 95% bars hold"].append(error_deg < 1.96 * bar_deg)
    for static in office.changes["chair"]:
        tally["a moved chair: flagged"].append(corrected([0], static=static)[0].stale)

    one, offsets_hz = np.eye(len(before))[1][:, None], bench.grid.subcarrier_offsets_hz
    faults = [
        (name, {"static": at})
        for name in ("antenna", "TX", "station")
        for at in office.changes[name]
    ]
    faults += [
        ("reversed cables", {"cables": slice(None, None, -1)}),
        ("a cable 1 ns longer", {"fault": np.exp(-2j * np.pi * 1e-9 * offsets_hz * one)}),
        ("a channel 3 dB weaker", {"fault": 1 - 0.3 * one}),
    ]
    for index, (name, change) in enumerate(faults):
        tally[f"{name}: flagged in the empty room"].append(corrected([0], **change)[0].stale)
        if index not in (2, 3):
            flagged = in_a_run(corrected(office.strollers[index % 2], **change))
            tally[f"{name}: frames flagged while one walks"] += flagged
            tally[f"{name}: such runs with a flag"].append(any(flagged))


def report(offices, study, channels=(2, 4)):
    for count in channels:
        tally = defaultdict(list)
        for office in offices:
            study(Bench(office, count), tally)
        print(f"{len(offices)} rooms, {count} channels:")
        for name, values in tally.items():
            if name.endswith(", °"):
                figure = "median {:.1f}, 95% {:.1f}, largest {:.1f}"
                figure = figure.format(*np.percentile(values, [50, 95, 100]))
            else:
                figure = f"{sum(values)} of {len(values)}, {np.mean(values):.1%}"
            print(f"  {name:56}{figure}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["walks", "flags"])
    parser.add_argument("--rooms", type=int, default=40)
    parser.add_argument("--first", type=int, default=1000, help="the first room's seed")
    options = parser.parse_args()
    offices = [Office(options.first + number) for number in range(options.rooms)]
    report(offices, {"walks": walks, "flags": flags}[options.study])


if __name__ == "__main__":
    main()

"""The accuracy of `ml`, as docs/estimators.md gives it. The tests run the same with fewer trials.

python studies/accuracy.py [bound] [radio] [detection] [false-alarms] [--trials N]
"""

import argparse
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from experiments import Pipeline, Session, preset
from radio import FrontEnd
from testbed import Cube, Grid, Target, crb, estimate, synthesize
from testbed.model.axes import resolution, unambiguous_spans
from testbed.scoring import match


def paper_grid(antennas=16, subcarriers=128, symbols=80):
    return Grid.uniform(
        carrier_hz=25e9,
        antennas=antennas,
        subcarriers=subcarriers,
        symbols=symbols,
        subcarrier_spacing_hz=120e3,
        symbol_period_s=8.92e-6,
    )


def room_grid(antennas=2):
    """5.8 GHz, 288 subcarriers around an empty one, and 64 ms."""
    offsets_hz = np.r_[-144:0, 1:145] * 60e3
    return Grid(5.8e9, np.arange(antennas) * 0.02584, offsets_hz, (np.arange(128) - 63.5) * 5e-4)


def at_cells(grid, cells, amplitude=1.0):
    """The target so many resolution cells from zero on each axis."""
    sine, range_m, velocity_mps = np.nan_to_num(resolution(grid)) * cells
    return Target(float(np.degrees(np.arcsin(sine))), range_m, velocity_mps, amplitude)


PAPER = paper_grid()
THREE = [Target(20, 39.73, -10), Target(-23.16, 60.5, 29.61), Target(-10.6, 80.21, 10.11)]
_BASE = np.array([2.3, 4.4, -1.2])
_EIGHT = np.random.default_rng(8).uniform((-6, 1, -6), (6, 9, 6), (8, 3))

# Each is a grid, its targets, and the SNR in one sample of a target of unit amplitude.
SCENES = {
    **{f"paper, {snr:+d} dB": (PAPER, THREE, snr) for snr in (-28, -20, -10, 0, 10, 20, 30)},
    **{
        f"a third of a cell apart in {name}": (
            PAPER,
            [at_cells(PAPER, _BASE), at_cells(PAPER, _BASE + np.array(way) / 3)],
            15,
        )
        for name, way in {
            "azimuth": (1, 0, 0),
            "range": (0, 1, 0),
            "velocity": (0, 0, 1),
            "all three": (1, 1, 1),
        }.items()
    },
    "sharing two coordinates": (
        PAPER,
        [at_cells(PAPER, _BASE + way) for way in ((0, 0, 0), (-1.5, 0, 0), (0, 2, 0), (0, 0, 3))],
        0,
    ),
    "eight over 35 dB": (
        PAPER,
        [at_cells(PAPER, cells, 10 ** (-n / 4)) for n, cells in enumerate(_EIGHT)],
        15,
    ),
    "four on two antennas": (paper_grid(antennas=2), [*THREE, Target(41, 22.5, -31)], 0),
}


def noisy(grid, targets, noise_variance, rng):
    """A complex64 cube, as a radio gives."""
    lanes = rng.standard_normal((*grid.shape, 2), np.float32)
    z = lanes.view(np.complex64)[..., 0] * np.float32(np.sqrt(noise_variance / 2))
    if targets:
        z += synthesize(grid, targets).z.astype(np.complex64)
    return Cube(z, grid)


def turned(targets, rng):
    return [replace(t, amplitude=t.amplitude * np.exp(2j * np.pi * rng.random())) for t in targets]


def scored(grid, truth, found, noise_variance, **options):
    """Each error over its root bound, and over its own error bar: shape (2, target, axis).

    Estimates are paired with the truth however far off they are, so no outlier is left out.
    """
    bound = crb(grid, truth, noise_variance, **options)
    pairing = match(truth, found, grid, gate=np.inf)
    fields = ("azimuth_std_deg", "range_std_m", "velocity_std_mps")
    bars = np.full((len(truth), 3), np.nan)
    for true, estimated in pairing.pairs:
        bars[true] = [getattr(found[estimated], field) for field in fields]
    return pairing.errors / [np.transpose([getattr(bound, field) for field in fields]), bars]


def scene_errors(name, trials, seed=0, *, count=False):
    """`scored` over trials with new noise and phases: shape (2, trial, target, axis)."""
    grid, targets, snr_db = SCENES[name]
    rng, variance = np.random.default_rng([seed, list(SCENES).index(name)]), 10 ** (-snr_db / 10)
    rows = []
    for _ in range(trials):
        truth = turned(targets, rng)
        found = estimate(noisy(grid, truth, variance, rng), n_targets=None if count else len(truth))
        rows.append(scored(grid, truth, found.targets, variance))
    return np.stack(rows, axis=1)


def radio_errors(trials):
    """The same through the simulated radio and the receiver, with an ideal front end at 0 dB."""
    paper, rows = preset("paper"), []
    for seed in range(trials):
        experiment = replace(paper, scene=replace(paper.scene, seed=seed, front_end=FrontEnd()))
        with Session(experiment) as session:
            result = Pipeline(experiment).process(session.capture())
        rows.append(scored(result.cube.grid, result.truth, result.targets, 1.0))
    return np.stack(rows, axis=1)


def above_bound_db(errors, axis=(0, 1)):
    return 10 * np.log10(np.mean(errors[0] ** 2, axis=axis))


def coverage(errors):
    return np.mean(np.abs(errors[1]) < 1.96)


def detection_rate(grid, total_snr_db, trials, offset=None, seed=0):
    """For one target at a random place, or `offset` bins from a random bin on every axis."""
    rng, hits = np.random.default_rng(seed), 0
    counts = np.round(unambiguous_spans(grid) / resolution(grid))
    for _ in range(trials):
        cells = rng.uniform((-0.45, 0, -0.45), (0.45, 0.9, 0.45)) * counts
        truth = [at_cells(grid, cells if offset is None else np.floor(cells) + offset)]
        cube = noisy(grid, truth, np.prod(grid.shape) * 10 ** (-total_snr_db / 10), rng)
        hits += not match(truth, estimate(cube).targets, grid).missed
    return hits / trials


def false_alarm_rate(grid, asked, trials, seed=0, **options):
    rng = np.random.default_rng(seed)
    cubes = (noisy(grid, [], 1.0, rng) for _ in range(trials))
    return np.mean([bool(estimate(cube, false_alarm=asked, **options).targets) for cube in cubes])


def _print_errors(name, errors):
    excess = " | ".join(f"{value:+.2f}" for value in above_bound_db(errors))
    print(f"| {name} | {excess} | {coverage(errors):.1%} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["bound", "radio", "detection", "false-alarms"])
    parser.add_argument("--trials", type=int, default=1000)
    arguments = parser.parse_args()
    trials = arguments.trials
    if "bound" in arguments.parts:
        for name in SCENES:
            _print_errors(name, scene_errors(name, trials))
    if "radio" in arguments.parts:
        _print_errors("simulated radio", radio_errors(trials // 2))
    if "detection" in arguments.parts:
        for snr_db, offset in ((18, None), (18, 0.5), (18, 0.25), (16, None), (14, None)):
            rate = detection_rate(PAPER, snr_db, trials, offset)
            print(f"{snr_db} dB, offset {offset}: {rate:.1%} detected", flush=True)
    if "false-alarms" in arguments.parts:
        for grid, asked, runs in (
            (PAPER, 0.05, 2 * trials),
            (room_grid(), 0.05, 2 * trials),
            (paper_grid(4, 64, 32), 0.01, 10 * trials),
            (paper_grid(3, 52, 1), 0.05, 4 * trials),
            (paper_grid(3, 52, 1), 0.001, 30 * trials),
        ):
            rate = false_alarm_rate(grid, asked, runs)
            print(f"{grid.shape}: asked {asked}, got {rate:.4f} in {runs} cubes", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

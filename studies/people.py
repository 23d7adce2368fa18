"""The tracker on random scenes of the product's simulator that its model was not fitted on.

python -m studies.people [--places 100]
"""

import argparse
from collections import defaultdict

import numpy as np
from scipy.optimize import linear_sum_assignment

from studies.training_scenes import episodes
from testbed.objects import Detections, Tracker, detect

FIRST_SEED = 1_000_000  # far beyond those of the fit
SETTLED_S, MISSED_M, REAL_M = 1.0, 9.0, 1.5


def followed(episode):
    """Each frame's objects, and the true places, from `SETTLED_S` on."""
    tracker = Tracker()
    for frame in episode.frames:
        found = Detections(**vars(detect(frame.cube)) | {"station": frame.station})
        objects = tracker.follow(frame.time_s, found)
        if frame.time_s >= SETTLED_S:
            yield objects, frame.states[np.isfinite(frame.states[:, 0]), :2]


def measure(seeds, kind=None):
    """For each case, lists of: right counts, errors, bars that hold, and (confidence, is real)."""
    cases = defaultdict(lambda: defaultdict(list))
    for episode in (each for seed in seeds for each in episodes(seed, kind)):
        antennas = min(frame.cube.grid.shape[0] for frame in episode.frames)
        if antennas not in (2, 4):
            continue
        case = cases[episode.kind, min(len(episode.frames[0].states), 4), antennas]
        for objects, truth in followed(episode):
            found = np.array([(o.x_m, o.y_m, o.x_std_m, o.y_std_m) for o in objects]).reshape(-1, 4)
            off = truth[:, None] - found[:, :2]
            apart_m, errors_m = np.linalg.norm(off, axis=-1), np.full(len(truth), MISSED_M)
            is_real = np.zeros(len(objects), bool)
            for who, which in zip(*linear_sum_assignment(apart_m), strict=True):
                errors_m[who], is_real[which] = apart_m[who, which], apart_m[who, which] < REAL_M
                case["bars"] += list(np.abs(off[who, which]) < 1.96 * found[which, 2:])
            case["count"].append(len(objects) == len(truth))
            case["errors_m"] += list(errors_m)
            case["real"] += zip([each.confidence for each in objects], is_real, strict=True)
    return cases


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--places", type=int, default=100)
    cases = measure(range(FIRST_SEED, FIRST_SEED + parser.parse_args().places))
    print("kind     bodies  antennas  frames  count right  median error  bars hold")
    for (kind, bodies, antennas), case in sorted(cases.items()):
        count, error_m = np.mean(case["count"]), np.median(case["errors_m"] or [np.nan])
        print(
            f"{kind:8} {bodies:6} {antennas:9} {len(case['count']):7} {count:12.0%} "
            f"{error_m:11.2f} m {np.mean(case['bars'] or [np.nan]):10.0%}"
        )
    indoors = [case for (kind, *_), case in cases.items() if kind in ("room", "site")]
    confidence, is_real = np.transpose([pair for case in indoors for pair in case["real"]])
    for low, high in ((0, 0.5), (0.5, 0.7), (0.7, 0.9), (0.9, 1)):
        inside = (low < confidence) & (confidence <= high)
        print(f"confidence {confidence[inside].mean():.2f}: {is_real[inside].mean():.0%} are real")


if __name__ == "__main__":
    main()

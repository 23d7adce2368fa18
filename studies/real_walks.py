"""Objects on other people's recordings, from the command's own JSON lines.

    python -m studies.real_walks [--picture FILE]

It needs ../shared/data/wifi-walks (from WiTraj) and ../shared/data/60ghz-people.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.integrate import trapezoid

from experiments.site import Site, SiteStation

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
APPROACH_S = (17.8, 21.2)  # in the 60 GHz recording, the one long walk toward the radar


def isac(*words):
    command = [sys.executable, "-m", "experiments", *map(str, words), "--json"]
    done = subprocess.run(command, capture_output=True, check=True)
    return [json.loads(line) for line in done.stdout.splitlines()]


def walks():
    return sorted({path.stem[:-4] for path in (DATA / "wifi-walks").glob("*_rx?.npz")})


def walk(name, fuse=lambda path: isac("fuse", path)):
    """The track, the marked path, and the share of mid-walk frames with one object.

    The receivers are not calibrated, so each gives Doppler alone, and the site gives the start.
    """
    paths = sorted((DATA / "wifi-walks").glob(f"{name}_rx?.npz"))
    files = [np.load(path) for path in paths]
    marked = files[0]["truth_path_xy_m"]
    stations = tuple(
        SiteStation(
            source=path,
            position_m=tuple(file["rx_xy_m"].tolist()),
            tx_position_m=tuple(file["tx_xy_m"].tolist()),
            symbols=64,
        )
        for path, file in zip(paths, files, strict=True)
    )
    with tempfile.TemporaryDirectory() as folder:
        Site(stations=stations, start_m=tuple(marked[0].tolist())).save(Path(folder, "site.toml"))
        lines = fuse(Path(folder, "site.toml"))
    track = [(each["x_m"], each["y_m"]) for line in lines for each in line["objects"][:1]]
    middle = lines[len(lines) // 4 : 3 * len(lines) // 4]
    return np.array(track, float), marked, np.mean([len(line["objects"]) == 1 for line in middle])


def path_error_m(track, marked):
    apart = np.linalg.norm(track[:, None] - marked, axis=2)
    return max(np.median(apart.min(axis=0)), np.median(apart.min(axis=1)))


def tracks_of(lines):
    """Rows of time, range and velocity, for each identity."""
    tracks = {}
    for line in lines:
        for each in line["objects"]:
            row = (line["time_s"], each["range_m"], each["velocity_mps"])
            tracks.setdefault(each["id"], []).append(row)
    return {identity: np.array(rows) for identity, rows in tracks.items()}


def approach_m(lines):
    """How far the nearest object came, by its range and by its integrated velocity."""
    parts = [
        t[(t[:, 0] > APPROACH_S[0]) & (t[:, 0] < APPROACH_S[1])] for t in tracks_of(lines).values()
    ]
    times_s, ranges_m, speeds = min((p for p in parts if len(p) > 25), key=lambda p: p[-1, 1]).T
    return ranges_m[0] - ranges_m[-1], trapezoid(speeds, times_s)


def draw(path, found, lines):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.4), layout="constrained")
    *plans, over_time = figure.subplots(1, 3, width_ratios=[1, 1, 1.6])
    for ax, (track, marked, _) in zip(plans, found[1::2], strict=True):
        ax.plot(*marked.T, color="0.6", lw=3, label="marked path")
        ax.plot(*track.T, color="black", label="followed")
        title = f"Wi-Fi: {path_error_m(track, marked):.2f} m off"
        ax.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", title=title)
    for identity, rows in tracks_of(lines).items():
        over_time.plot(rows[:, 0], rows[:, 1], ".", ms=3, label=f"object {identity}")
    over_time.set(xlabel="time (s)", ylabel="range (m)", ylim=0, title="60 GHz, one antenna")
    keys = zip(*(ax.get_legend_handles_labels() for ax in (plans[0], over_time)), strict=True)
    handles, labels = (first + second for first, second in keys)
    figure.legend(
        handles, labels, loc="outside lower center", ncols=8, frameon=False, markerscale=3
    )
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path)
    given = parser.parse_args()
    found = [walk(name) for name in walks()]
    for name, (track, marked, ones) in zip(walks(), found, strict=True):
        print(f"{name}: {path_error_m(track, marked):.2f} m, one object in {ones:.0%}")
    lines = isac("replay", DATA / "60ghz-people" / "people.npz", "--symbols", "64", "--objects")
    counts = np.bincount([len(line["objects"]) for line in lines])
    print(f"60 GHz: frames with 0, 1, 2, ... objects: {counts.tolist()}")
    print("The approach: {:.2f} m by range, {:.2f} m by velocity".format(*approach_m(lines)))
    if given.picture:
        draw(given.picture, found, lines)


if __name__ == "__main__":
    main()

import json
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from experiments.site import Fusion, Site, SiteStation, fuse
from experiments.site._frames import StationFrame
from testbed import Flag, InputError, Target
from testbed.objects import TrackedObject
from tests.experiments.site.walks import POSES, frame, loops, site_text, write_cubes

SITE = Site(
    stations=[
        SiteStation(source=name, position_m=pose[:2], heading_deg=pose[2])
        for name, pose in POSES.items()
    ]
)


def recorded(folder, times_s, clocks_s=(0, 0, 0), **extra):
    for (name, pose), own_s, clock_s in zip(POSES.items(), times_s, clocks_s, strict=True):
        write_cubes(folder / f"{name}.npz", pose, own_s, clock_s=clock_s)
    (folder / "site.toml").write_text(site_text([f"{name}.npz" for name in POSES], **extra))
    return folder / "site.toml"


def changes(results, index):
    return [status for status, _ in groupby(each.stations[index].status for each in results)]


def test_one_identity_passes_between_stations_with_their_own_clocks(tmp_path):
    steps = np.arange(0, 9, 0.25)
    times_s = [steps[:14], steps[(steps < 1) | (steps > 6)] + 0.08, np.arange(0.16, 9, 0.3)]
    path = recorded(tmp_path, times_s, (-50, -50, -43), shelf="clock_offset_s = 7")
    results = list(fuse(path))
    assert [each.time_s for each in results] == pytest.approx(sorted(np.concatenate(times_s)))
    settled = [each for each in results if each.time_s > 1]
    errors = [abs(complex(o.x_m, o.y_m) - loops(r.time_s)) for r in settled for o in r.objects]
    assert np.mean([len(each.objects) == 1 for each in settled]) > 0.9
    assert np.percentile(errors, 90) < 0.35
    assert len({o.id for each in settled for o in each.objects}) == 1
    assert changes(results, 0) == ["used", "gone"]
    assert changes(results, 1) == ["waiting", "used", "gone", "used"]
    line = json.loads(results[-1].to_json())
    assert line["flags"] == ["door:gone"]
    assert [bool(each["objects"]) for each in line["stations"]] == [False, True, True]
    assert any("desk has rejoined" in note for each in results for note in each.notes)


def test_recordings_of_different_times_are_refused(tmp_path):
    path = recorded(tmp_path, [np.arange(3) / 4] * 3, (0, 0, 600))
    with pytest.raises(InputError, match=r"shelf was recorded 599\.5 s apart"):
        fuse(path)


def told(stations):
    """A tracker that knows the truth, and notes which stations' detections it is given."""

    def follow(time_s, detections):
        stations.extend([detections.station.name] * len(detections.targets))
        place, speed = loops(time_s), (loops(time_s + 1e-4) - loops(time_s)) * 1e4
        state = {"x_m": place.real, "y_m": place.imag, "vx_mps": speed.real, "vy_mps": speed.imag}
        return [TrackedObject(id=1, stations=tuple(POSES), **state)]

    return follow


def fused(make, seconds, tracker, site=SITE):
    times_s = np.arange(0, seconds, 0.25 / 3)
    poses = list(POSES.values())
    frames = (StationFrame(k % 3, t, make(k % 3, poses[k % 3], t)) for k, t in enumerate(times_s))
    return list(Fusion(site, tracker).results(frames))


def test_doppler_alone_follows_one_walker_from_the_start_and_through_a_silence():
    rng, start = np.random.default_rng(0), loops(0)

    def make(k, pose, t):
        result = frame(pose, t, rng=rng, flags=(Flag.UNCALIBRATED,))
        spur = Target(0, 9, 4.5, snr_db=-14)
        found = [replace(result.targets[0], azimuth_deg=77, range_m=30)] * int(not 6 < t < 6.3)
        return replace(result, detections=replace(result.detections, targets=[*found, spur]))

    results = fused(make, 12, None, replace(SITE, start_m=(start.real, start.imag)))
    walkers = [each.objects[0] for each in results]
    errors = [abs(complex(o.x_m, o.y_m) - loops(r.time_s)) for r in results for o in r.objects]
    assert {each.id for each in walkers} == {1}
    assert np.median(errors) < 0.25
    assert max(errors) < 2 * max(walkers[-1].x_std_m, walkers[-1].y_std_m)


def test_a_flagged_station_is_left_out_unless_all_are():
    def clipped(which):
        return lambda k, pose, t: frame(pose, t, flags=(Flag.CLIPPED,) * int(k in which and t < 1))

    used = []
    results = fused(clipped([1]), 2, told(used))
    assert changes(results, 1) == ["waiting", "flagged", "used"]
    assert (used.count("door"), used.count("desk")) == (8, 4)
    assert results[4].site_flags == ("clipped", "desk:flagged")
    assert [s.status for s in fused(clipped([0, 1, 2]), 1, told([]))[-1].stations] == ["used"] * 3


@pytest.mark.parametrize("by", [(1, 0, 0), (0, 0, 20)])
def test_a_moved_station_is_left_out_until_it_is_put_back(by):
    rng = np.random.default_rng(0)

    def make(k, pose, t):
        return frame(np.add(pose, by) if k == 2 and 10 < t < 35 else pose, t, rng=rng)

    results = fused(make, 55, told([]))
    assert [changes(results, k)[-3:] for k in (0, 2)] == [["used"], ["used", "moved", "used"]]
    assert any("shelf is left out, as moved" in note for r in results for note in r.notes)


def test_a_station_that_sees_only_a_wall_image_has_not_moved():
    def make(k, pose, t):
        return frame(pose, t, walk=(lambda t: 7 - np.conj(loops(t))) if k == 2 else loops)

    assert changes(fused(make, 25, told([])), 2) == ["waiting", "used"]

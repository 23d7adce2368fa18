import json
from dataclasses import replace

import pytest

from experiments import Experiment, run
from experiments.result import FrameResult
from experiments.tracks import with_tracks
from radio import Echo, RadioSettings, Scene
from testbed import Target, Waveform


def test_two_walkers_before_the_simulated_radio_cross_and_keep_their_identities():
    # After 2 s both are at 10 m on broadside.
    walkers = (
        Echo(
            azimuth_deg=-9.46, range_m=12.17, velocity_mps=1.15, cross_velocity_mps=0.82, snr_db=3
        ),
        Echo(azimuth_deg=14.04, range_m=8.25, velocity_mps=-0.73, cross_velocity_mps=-1.21),
    )
    experiment = Experiment(
        radio=RadioSettings(rx_channels=(0, 1), sample_rate_hz=7.68e6),
        waveform=Waveform(subcarriers=96, symbols=16, average=56),
        scene=Scene(targets=walkers, frame_interval_s=0.2),
    )
    results = list(run(experiment, frames=21))
    assert [t.range_m for t in results[10].truth] == pytest.approx([10, 10], abs=0.1)
    assert [t.azimuth_deg for t in results[10].truth] == pytest.approx([0, 0], abs=0.5)
    results[11] = replace(results[11], targets=[])
    lines = [json.loads(result.to_json()) for result in with_tracks(results)]
    seen = [(t["velocity_mps"] > 0, t["track_id"]) for line in lines for t in line["targets"]]
    assert (len(seen), set(seen)) == (40, {(True, 1), (False, 2)})


def test_a_clock_that_goes_back_is_borne_and_closing_reaches_the_source():
    closed = []

    def source():
        try:
            for frame, time_s in enumerate([0, 1, 0.5, 2]):
                yield FrameResult(frame=frame, time_s=time_s, flags=(), targets=[Target(0, 5)])
        finally:
            closed.append(True)

    running = source()
    tracked = with_tracks(running)
    assert [next(tracked).track_ids for _ in range(3)] == [(1,)] * 3
    tracked.close()
    assert closed == [True]

"""Frames with objects, made to order, for the view's and the report's tests."""

import math
from dataclasses import replace

import numpy as np

from experiments.experiment import Array, Experiment, Processing
from experiments.result import FrameResult
from experiments.site import Site, SitePlayback, SiteResult, SiteStation, StationReport
from radio import RadioSettings
from testbed import Target, Waveform, synthesize
from testbed.link import LinkQuality
from testbed.objects import TrackedObject, TrueObject

EXPERIMENT = Experiment(
    radio=RadioSettings(rx_channels=(0, 1)),
    array=Array(tx_position_m=(0.3, 0)),
    waveform=Waveform(subcarriers=32, symbols=32, average=112),
    estimate=Processing(objects=True),
)
OFF_M = 0.3  # every object is this far to the right of its body


def frame(index, people=2, unknown=()):
    """Odd ids approach at 1 m/s and even ones leave. `unknown` names the fields that are NaN."""
    time_s, truth, objects = 0.25 * index, [], []
    for key in range(1, people + 1):
        sign = 1 if key % 2 else -1
        x, y = key - 2.0, 4.5 + sign * (2 - time_s)
        truth.append(TrueObject(id=key, x_m=x, y_m=y, vy_mps=-sign))
        seen = {"azimuth_deg": math.degrees(math.atan2(x, y)), "range_m": math.hypot(x, y)}
        swing = 1.6 + 0.6 * math.sin(2 * time_s)
        echoes = tuple(
            Target(**seen, velocity_mps=sign * speed, amplitude=size)
            for speed, size in ((1, 1), (swing, 0.2))
        )
        place = {"x_m": x + OFF_M, "y_m": y, "x_std_m": 0.2, "y_std_m": 0.1}
        moving = {"vx_mps": 0.0, "vy_mps": -1.0 * sign, "velocity_mps": 1.0 * sign}
        found = TrackedObject(id=key, echoes=echoes, **seen, **place, **moving)
        objects.append(replace(found, **dict.fromkeys(unknown, math.nan)))
    targets = [echo for each in objects for echo in each.echoes]
    return FrameResult(
        frame=index,
        time_s=time_s,
        flags=(),
        targets=targets,
        noise_variance=0.1,
        cube=synthesize(EXPERIMENT.grid, targets, 0.1, np.random.default_rng(index)),
        peak_dbfs=(-12.0, -13.0),
        objects=tuple(objects),
        true_objects=tuple(truth),
    )


def in_three_states(index):
    """1 walks, 2 sits and breathes 15 times a minute, and 3 is only predicted."""
    result = frame(index, 3)
    times_s = result.time_s - np.arange(200)[::-1] / 10
    trace = np.array([times_s, 2**0.5 * np.sin(np.pi * times_s / 2)])
    breath = {"breaths_per_min": 15.0, "breaths_std_per_min": 0.4, "breath_trace": trace}
    rest = {"vy_mps": 0.0, "velocity_mps": 0.0, "echoes": ()}
    first, second, third = result.objects
    objects = (
        replace(first, confidence=0.99),
        replace(second, y_m=2.5, confidence=0.9, state="still", **rest, **breath),
        replace(third, confidence=0.6, state="unseen", **rest),
    )
    return replace(result, objects=objects)


def site(names=("door", "desk", "shelf")):
    """Three live stations, to which nothing connects, and frames in which the third goes."""
    poses = (((0, 0), 0), ((3, 4.5), -90), ((-3, 5), 90))
    entries = [
        SiteStation(source=f"tcp://127.0.0.1:{n}", name=name, position_m=at, heading_deg=heading)
        for n, (name, (at, heading)) in enumerate(zip(names, poses, strict=True), 1)
    ]
    results = []
    for index in range(9):
        used = names[:2] if index >= 4 else names
        reports = tuple(
            StationReport(station=entry.placed(), status="used", detections=2, objects=(1,))
            if entry.name in used
            else StationReport(station=entry.placed(), status="gone")
            for entry in entries
        )
        results.append(
            SiteResult(
                frame=index,
                time_s=0.25 * index,
                flags=(),
                targets=[],
                notes=(f"{names[2]} is left out, as gone.",) * (index == 4),
                objects=tuple(replace(each, stations=used) for each in frame(index, 1).objects),
                station=used[index % len(used)],
                stations=reports,
            )
        )
    return SitePlayback(Site(stations=tuple(entries))), results


SYMBOLS = np.array([1 + 1j, -1 + 1j, 1 - 1j], np.complex64) / 2
LINK = LinkQuality(
    modulation="qpsk",
    blocks=10,
    block_errors=2,
    bits=40_000,
    duration_s=0.01,
    snr_db=9.0,
    evm_percent=35.0,
    constellation=SYMBOLS,
)
NO_AZIMUTH = ("x_m", "y_m", "x_std_m", "y_std_m", "vx_mps", "vy_mps", "azimuth_deg")
NO_PLACE = (*NO_AZIMUTH, "range_m")

"""What a report keeps of a run's objects and of its link."""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from experiments._output.doppler import Columns
from experiments.result import FrameResult
from testbed.link import LinkQuality
from testbed.objects import TrackedObject
from testbed.objects.scoring import ObjectScorer
from testbed.support.arrays import RealArray

TRACE_S = 120  # of a person's breathing; chosen: single breaths still show across a page
_MAX_RATES = 100_000  # for a person's median: the last seven hours, at four frames a second


@dataclass
class Life:
    """One object from its first frame to its last. `doppler_db` is by the report's columns."""

    first_s: float
    last_s: float = math.nan
    frames: int = 0
    nearest_m: float = math.nan
    furthest_m: float = math.nan
    speeds: RealArray = field(default_factory=lambda: np.zeros(2))  # their count and their sum
    fastest_radial_mps: float = math.nan
    doppler_db: dict[int, RealArray] = field(default_factory=dict)
    states: Counter[str] = field(default_factory=Counter)
    confidence_sum: float = 0.0
    breaths: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=_MAX_RATES))
    trace: RealArray = field(default_factory=lambda: np.empty((2, 0)))

    def add(self, time_s: float, found: TrackedObject) -> None:
        self.last_s, self.frames = time_s, self.frames + 1
        self.states[found.state] += 1
        self.confidence_sum += found.confidence
        if math.isfinite(found.breaths_per_min):
            self.breaths.append((found.breaths_per_min, found.breaths_std_per_min))
        if (latest := found.breath_trace) is not None and latest.size:
            is_new = latest[0] > self.trace[0].max(initial=-math.inf)
            trace = np.hstack([self.trace, latest[:, is_new]])
            self.trace = trace[:, trace[0] > trace[0, -1] - TRACE_S]
        if found.state == "unseen":  # a prediction is no measurement
            return
        self.nearest_m = float(np.fmin(self.nearest_m, found.range_m))
        self.furthest_m = float(np.fmax(self.furthest_m, found.range_m))
        self.fastest_radial_mps = float(np.fmax(self.fastest_radial_mps, abs(found.velocity_mps)))
        speed_mps = math.hypot(found.vx_mps, found.vy_mps)
        if found.state == "moving" and not found.on_arc and math.isfinite(speed_mps):
            self.speeds += 1, speed_mps

    @property
    def mean_speed_mps(self) -> float:
        return float(self.speeds[1] / (self.speeds[0] or math.nan))


class ObjectLog:
    def __init__(self) -> None:
        self.frames = 0
        self.lives: dict[int, Life] = {}
        self.scorer = ObjectScorer()
        self.gospa_m: dict[int, float] = defaultdict(lambda: math.nan)  # each column's worst

    def add(self, result: FrameResult, column: int, doppler: Columns) -> None:
        if result.objects is None:
            return
        self.frames += 1
        for each in result.objects:
            life = self.lives.setdefault(each.id, Life(result.time_s))
            life.add(result.time_s, each)
            if (level_db := doppler.get(each.id)) is not None:
                life.doppler_db[column] = np.fmax(life.doppler_db.get(column, level_db), level_db)
        if result.bodies is not None:
            distance_m = self.scorer.add(result.bodies, result.objects).distance_m
            self.gospa_m[column] = float(np.fmax(self.gospa_m[column], distance_m))

    def longest(self, count: int, among: Iterable[int] | None = None) -> list[int]:
        """The ids of those with the most frames, in order."""
        keys = self.lives if among is None else among
        return sorted(sorted(keys, key=lambda key: -self.lives[key].frames)[:count])


class LinkLog:
    """Totals over every frame, and the symbols of the one that is nearest to `middle`."""

    def __init__(self, middle: float) -> None:
        self.frames = self.blocks = self.block_errors = 0
        self.example: LinkQuality | None = None
        self.example_frame = 0
        self._middle, self._merit = middle, (False, -math.inf)
        self._sums = np.zeros((2, 3))  # count and sum, of the throughput, the SNR and the EVM²

    def add(self, result: FrameResult, index: int) -> None:
        if (link := result.link) is None:
            return
        self.frames += 1
        self.blocks += link.blocks
        self.block_errors += link.block_errors
        # A frame in which no slot was found carried nothing, and must not raise the mean.
        values = np.array([np.nan_to_num(link.throughput_bps), link.snr_db, link.evm_percent**2])
        self._sums += np.isfinite(values), np.where(np.isfinite(values), values, 0)
        merit = (len(link.constellation) > 0, -abs(index - self._middle))
        if merit > self._merit:
            self.example, self.example_frame, self._merit = link, result.frame, merit

    def means(self) -> tuple[float, float, float]:
        """The throughput in bit/s, the SNR in dB and the RMS EVM in percent."""
        with np.errstate(invalid="ignore"):
            throughput_bps, snr_db, squared = (self._sums[1] / self._sums[0]).tolist()
        return throughput_bps, snr_db, math.sqrt(squared)

"""One method's trials at one point, and the statistics of them. Intervals are at 95%."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from experiments.sweeps._trial import Record
from testbed._arrays import RealArray

_UPPER = 0.975
_Z = 1.959963984540054


class Interval(NamedTuple):
    """An estimate and its 95% confidence interval. NaN where the trials cannot say."""

    value: float
    low: float
    high: float


_UNKNOWN = Interval(math.nan, math.nan, math.nan)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one method did at one point. `axis` is 0 for azimuth, 1 for range, 2 for velocity.

    `errors`, `ungated_errors` and `bounds` are (trial, target, axis), in degrees, metres and
    metres a second. `errors` is NaN where `detected[trial, target]` is false. `ungated_errors`
    pairs each target with an estimate however far off, and is NaN only where none was left.
    `false_targets`, `seconds` and `cpu_seconds` (of the calling thread) have one entry a trial,
    NaN where the method refused.
    `refusals` and `flags` count trials by the method's message and by the receiver's flag.
    """

    labels: Mapping[str, Any]
    method: str
    detected: RealArray
    errors: RealArray
    ungated_errors: RealArray
    bounds: RealArray
    false_targets: RealArray
    seconds: RealArray
    cpu_seconds: RealArray
    refusals: Mapping[str, int]
    flags: Mapping[str, int]

    @property
    def trials(self) -> int:
        return len(self.detected)

    @property
    def refused(self) -> int:
        return sum(self.refusals.values())

    @property
    def unpaired(self) -> int:
        """How many targets, over all trials, the ungated RMSE lacks for want of an estimate."""
        return int((~self._paired).sum())

    @property
    def _paired(self) -> RealArray:
        paired: RealArray = self.detected | ~np.isnan(self.ungated_errors).all(axis=2)
        return paired

    def rmse(self, axis: int, *, gated: bool = True) -> Interval:
        """Over detected targets; or, not gated, over all of them, as the paper defines it."""
        errors, kept = (
            (self.errors, self.detected) if gated else (self.ungated_errors, self._paired)
        )
        square, margin = _mean_and_margin(errors[..., axis] ** 2, kept)
        # On a log scale, since a mean of squares is skewed.
        factor = math.exp(margin / square / 2) if square else 1 + margin
        return Interval(math.sqrt(square), math.sqrt(square) / factor, math.sqrt(square) * factor)

    def bias(self, axis: int) -> Interval:
        """The mean error of detected targets. Those of several can cancel: see `target`."""
        mean, margin = _mean_and_margin(self.errors[..., axis], self.detected)
        return Interval(mean, mean - margin, mean + margin)

    def bound(self, axis: int) -> float:
        """The root Cramér-Rao bound, as an RMS over targets and trials."""
        return math.sqrt(np.mean(self.bounds[..., axis] ** 2)) if self.bounds.size else math.nan

    @property
    def detection_rate(self) -> Interval:
        """The share of true targets that were detected. A refusal misses them all."""
        if not self.detected.size:
            return _UNKNOWN
        shares = self.detected.mean(axis=1)
        rate, variance = float(shares.mean()), float(shares.var())
        # Targets in one cube may be missed together, and then count as fewer than they are.
        worth = rate * (1 - rate) / variance if variance > 1e-12 else 1
        return _wilson(rate, self.trials * min(worth, self.detected.shape[1]))

    @property
    def false_alarm_rate(self) -> Interval:
        """The share of answered trials with an estimate that matches nothing real."""
        answered = self.false_targets[~np.isnan(self.false_targets)]
        return _wilson(float(np.mean(answered > 0)), answered.size) if answered.size else _UNKNOWN

    def target(self, index: int) -> Outcome:
        """The same trials, for one true target alone."""
        names = ("detected", "errors", "ungated_errors", "bounds")
        return replace(self, **{name: getattr(self, name)[:, [index]] for name in names})


def gather(labels: Mapping[str, Any], method: str, records: Sequence[Record]) -> Outcome:
    scores = [record["methods"][method] for record in records]
    targets = len(records[0]["bound"])
    shape = (len(records), targets, 3)

    def column(name: str, refused: object, kind: type = float) -> RealArray:
        return np.array([score.get(name, refused) for score in scores], kind)

    nothing = [[None] * 3] * targets
    return Outcome(
        labels=labels,
        method=method,
        detected=column("detected", [False] * targets, bool),
        errors=column("errors", nothing).reshape(shape),
        ungated_errors=column("ungated_errors", nothing).reshape(shape),
        bounds=np.array([record["bound"] for record in records], float).reshape(shape),
        false_targets=column("false_targets", None),
        seconds=column("seconds", None),
        cpu_seconds=column("cpu_seconds", None),
        refusals=dict(Counter(s["refusal"] for s in scores if "refusal" in s).most_common()),
        flags=dict(Counter(flag for r in records for flag in r["flags"]).most_common()),
    )


def _mean_and_margin(values: RealArray, kept: RealArray) -> tuple[float, float]:
    """The mean of the kept values. Trials are independent, but the targets within one are not."""
    from scipy.special import stdtrit

    sums, counts = np.where(kept, values, 0).sum(axis=1), kept.sum(axis=1)
    trials, total = int(np.count_nonzero(counts)), int(counts.sum())
    if not trials:
        return math.nan, math.nan
    mean = float(sums.sum() / total)
    if trials == 1:
        return mean, math.nan
    variance = np.sum((sums - mean * counts) ** 2) * trials / (trials - 1) / total**2
    return mean, float(stdtrit(trials - 1, _UPPER) * math.sqrt(variance))


def _wilson(rate: float, count: float) -> Interval:
    weight = _Z**2 / count
    middle = (rate + weight / 2) / (1 + weight)
    margin = math.sqrt(weight * rate * (1 - rate) + weight**2 / 4) / (1 + weight)
    low, high = middle - margin, middle + margin
    return Interval(rate, low if rate > 0 else 0.0, high if rate < 1 else 1.0)

"""One method's trials at one point, and the statistics of them. Intervals are at 95%."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from experiments.sweeps._trial import Record
from testbed.support.arrays import RealArray

_UPPER = 0.975  # the upper end of a 95% interval
_Z = 1.959963984540054  # the normal distribution's quantile there


class Interval(NamedTuple):
    """An estimate and its 95% confidence interval. NaN where the trials cannot say.

    Attributes:
        value: The estimate.
        low, high: The interval's ends.
    """

    value: float
    low: float
    high: float


_UNKNOWN = Interval(math.nan, math.nan, math.nan)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one method did at one point. `axis` is 0 for azimuth, 1 for range, 2 for velocity.

    Attributes:
        labels: The point's varied keys and their values.
        method: The method's name.
        detected: Whether each true target was paired with an estimate. Shape (trial, target).
        errors: Estimate minus truth, in degrees, metres and metres a second. Shape (trial, target,
            axis). NaN where a target was not detected. An alias has the whole of its error.
        ungated_errors: Likewise, with each target paired however far off its estimate is. NaN only
            where no estimate was left.
        bounds: The root Cramér-Rao bounds, in the same shape and units.
        false_targets: The estimates that match nothing real. Shape (trial,). NaN if it refused.
        seconds, cpu_seconds: The method's time by the clock, and on its own thread. Likewise.
        refusals: The trials that gave no answer, by the message.
        flags: The frames that were flagged, by the flag.
        aliased: Whether each target's estimate was an alias. Shape (trial, target).
        measures: What else each trial counted, such as `"missed"` objects. Each of shape (trial,).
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
    aliased: RealArray = field(default_factory=lambda: np.zeros((0, 0), bool))
    measures: Mapping[str, RealArray] = field(default_factory=dict)

    def __repr__(self) -> str:
        where = "".join(f", {key}={value!r:.30}" for key, value in self.labels.items())
        rate = f", {self.detection_rate.value:.0%} detected" if self.detected.size else ""
        return f"<Outcome of {self.method}{where:.120}: {self.trials:,} trials{rate}>"

    @property
    def trials(self) -> int:
        """How many were run."""
        return len(self.detected)

    @property
    def refused(self) -> int:
        """How many trials gave no answer."""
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
        """The root mean square error.

        Args:
            axis: 0 for azimuth, 1 for range, 2 for velocity.
            gated: Over detected targets. Otherwise over all of them, as the paper defines it.

        Returns:
            In degrees, metres or metres a second, with Student's interval over the trials.
        """
        errors, kept = (
            (self.errors, self.detected) if gated else (self.ungated_errors, self._paired)
        )
        square, margin = _mean_and_margin(errors[..., axis] ** 2, kept)
        # On a log scale, since a mean of squares is skewed.
        factor = math.exp(margin / square / 2) if square else 1 + margin
        return Interval(math.sqrt(square), math.sqrt(square) / factor, math.sqrt(square) * factor)

    def bias(self, axis: int) -> Interval:
        """The mean error of detected targets. Those of several can cancel: see `target`.

        Args:
            axis: 0 for azimuth, 1 for range, 2 for velocity.

        Returns:
            In degrees, metres or metres a second, with Student's interval over the trials.
        """
        mean, margin = _mean_and_margin(self.errors[..., axis], self.detected)
        return Interval(mean, mean - margin, mean + margin)

    def bound(self, axis: int) -> float:
        """The root Cramér-Rao bound, as an RMS over targets and trials.

        Args:
            axis: 0 for azimuth, 1 for range, 2 for velocity.

        Returns:
            In degrees, metres or metres a second.
        """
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

    def mean(self, measure: str, per: str | None = None) -> Interval:
        """The mean of one of `measures` over the trials.

        Args:
            measure: Its name.
            per: Another's name. Their sums are then divided, as `"missed"` by `"present"`.

        Returns:
            The mean or the ratio, with Student's interval over the trials. NaN if it is unknown.
        """
        unknown = np.full(self.trials, np.nan)
        sums = self.measures.get(measure, unknown)
        counts = np.ones(self.trials) if per is None else self.measures.get(per, unknown)
        kept = np.isfinite(sums) & (counts > 0)
        mean, margin = _ratio_and_margin(sums[kept], counts[kept])
        low = mean - margin
        return Interval(mean, 0.0 if low < 0 and (sums[kept] >= 0).all() else low, mean + margin)

    def target(self, index: int) -> Outcome:
        """The same trials, for one true target alone.

        Args:
            index: Its place in the truth, from 0.

        Returns:
            An outcome whose statistics are that target's.
        """
        names = ["detected", "errors", "ungated_errors", "bounds"]
        names += ["aliased"] * bool(self.aliased.size)
        return replace(self, **{name: getattr(self, name)[:, [index]] for name in names})


def gather(labels: Mapping[str, Any], method: str, records: Sequence[Record]) -> Outcome:
    scores = [record["methods"][method] for record in records]
    targets = len(records[0]["bound"])
    shape = (len(records), targets, 3)

    def column(name: str, refused: object, kind: type = float) -> RealArray:
        return np.array([score.get(name, refused) for score in scores], kind)

    measures = [
        record.get("measures", {}) | score.get("measures", {})
        for record, score in zip(records, scores, strict=True)
    ]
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
        aliased=column("aliased", [False] * targets, bool),
        measures={
            name: np.array([each.get(name) for each in measures], float)
            for name in dict.fromkeys(name for each in measures for name in each)
        },
    )


def _mean_and_margin(values: RealArray, kept: RealArray) -> tuple[float, float]:
    """The mean of the kept values. Trials are independent, but the targets within one are not."""
    return _ratio_and_margin(np.where(kept, values, 0).sum(axis=1), kept.sum(axis=1))


def _ratio_and_margin(sums: RealArray, counts: RealArray) -> tuple[float, float]:
    from scipy.special import stdtrit

    trials, total = int(np.count_nonzero(counts)), float(counts.sum())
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

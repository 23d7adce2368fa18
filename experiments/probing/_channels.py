"""Readings gathered by channel: which of them work, and their phases against one of them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from experiments.probing._bench import FULL_SCALE, Readings
from experiments.probing._leakage import Leakage
from testbed.support.arrays import IntArray, RealArray

DEAF_DB = 15.0  # chosen: more than antennas side by side differ, and less than a port's crosstalk


def named(readings: Readings, rows: Iterable[int]) -> str:
    """As in "channel 0 and channel 2", by the numbers in `rx_channels`."""
    *others, last = (f"channel {readings.experiment.radio.rx_channels[row]}" for row in rows)
    return f"{', '.join(others)} and {last}" if others else last


def listed(values: Iterable[float], places: int = 0, sign: str = "") -> str:
    return ", ".join(f"{v:{sign}z.{places}f}" if np.isfinite(v) else "-" for v in values)


def leakages(readings: Readings) -> list[Leakage]:
    return [taken.leakage for taken in readings.frames if taken.leakage is not None]


def leakage_dbfs(readings: Readings) -> RealArray:
    """At the experiment's gains. NaN for a channel that misses the frame in most captures."""
    found = [np.nan_to_num(one.level_dbfs, nan=-np.inf) for one in leakages(readings)]
    if not found:
        return np.full(len(readings.experiment.radio.rx_channels), np.nan)
    levels = np.sort(found, axis=0)[len(found) // 2] + readings.backoff_db
    return np.where(np.isfinite(levels), levels, np.nan)


def clipping(readings: Readings) -> IntArray:
    return np.flatnonzero([] if readings.peaks is None else readings.peaks >= FULL_SCALE)


def shortfall_db(readings: Readings) -> RealArray:
    """How far each channel is below the best. Clipping channels do not count as the best."""
    levels = np.nan_to_num(leakage_dbfs(readings), nan=-np.inf)
    fair = np.delete(levels, clipping(readings))
    best = float(fair.max() if np.isfinite(fair).any() else levels.max())
    return np.asarray(best - levels if np.isfinite(best) else np.full(levels.size, np.inf))


def working_channels(readings: Readings) -> IntArray:
    return np.flatnonzero(shortfall_db(readings) < DEAF_DB)


def wrapped(degrees: RealArray) -> RealArray:
    return np.asarray((degrees + 180) % 360 - 180)


@dataclass(frozen=True, eq=False)
class Phases:
    """Against the row `reference`.

    Skews are (capture, channel), and phases (capture, channel, part).
    A channel that does not work is NaN.
    """

    reference: int
    skews: RealArray
    phases_deg: RealArray
    noise_deg: RealArray

    @classmethod
    def of(cls, captures: list[Leakage], rows: IntArray, reference: int) -> Phases:
        skews, phases, noise = map(
            np.array, zip(*(c.against(reference) for c in captures), strict=True)
        )
        faulty = np.setdiff1d(np.arange(skews.shape[1]), rows)
        skews[:, faulty] = phases[:, faulty] = np.nan
        return cls(reference, skews, phases, np.sqrt(np.mean(noise**2, axis=0)))

    @property
    def mean_deg(self) -> RealArray:
        turns = np.exp(1j * np.radians(self.phases_deg))
        mean: RealArray = np.angle(turns.sum(axis=(0, 2)), deg=True)
        return mean

    @property
    def spread_deg(self) -> RealArray:
        """RMS about the mean."""
        errors = wrapped(self.phases_deg - self.mean_deg[:, None])
        spread: RealArray = np.sqrt(np.mean(errors**2, axis=(0, 2)))
        return spread


def phases_of(readings: Readings) -> Phases | None:
    """Against the first working channel, or the second if the first has the phase drift."""
    rows, captures = working_channels(readings), leakages(readings)
    if rows.size < 2:
        return None
    first = Phases.of(captures, rows, int(rows[0]))
    if rows.size == 2:
        return first
    second = Phases.of(captures, rows, int(rows[1]))
    is_better = 2 * np.nansum(second.spread_deg) < 1.5 * np.nansum(first.spread_deg) - 2
    return second if is_better else first

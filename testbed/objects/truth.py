"""Where people really were, from a camera or motion capture, at any rate of its own."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise

import numpy as np

from testbed.errors import InputError
from testbed.support.arrays import IntArray, RealArray
from testbed.support.files import PathLike
from testbed.support.sheet import Sheet
from testbed.support.utc import utc_at, utc_text
from testbed.target import TrueObject

__all__ = ["Truth"]

_VALUES = ("x_m", "y_m", "vx_mps", "vy_mps", "breaths_per_min")
_KINDS = ("person", "car", "drone")
_GAP_STEPS = 1.5  # of the usual step between rows: one is missing
_BRIDGED_S = 0.2  # a walker strays under a centimetre from a straight line in this time
_ROUNDING_S = 0.01  # a frame this near to a row takes it, even at the edge of a gap
_APART_M = 0.15  # two people's centres are never nearer
_NOBODY = -1


class Truth:
    """True places over time. Between rows they are interpolated, and in a gap they are unknown."""

    def __init__(self, _sheet: Sheet) -> None:
        values = np.column_stack([_sheet.numbers(name) for name in _VALUES])
        clocks = {"utc": _sheet.unix_times("utc"), "time_s": _sheet.numbers("time_s")}
        self._source, is_placed = _sheet.path, np.isfinite(values[:, 0] + values[:, 1])
        if not is_placed.any() and not np.isnan(values[:, :2]).all():
            raise InputError(f"{self._source} has no row with both x_m and y_m.")
        self._paths = {
            name: _paths(_sheet, times, values)
            for name, times in clocks.items()
            if not np.isnan(times).all()
        }
        if not self._paths:
            raise InputError(f"{self._source} needs a column named time_s or utc, with its times.")
        if (untimed := is_placed & np.isnan(list(clocks.values())).all(axis=0)).any():
            line = _sheet.lines[untimed.argmax()]
            raise InputError(f"{self._source}, line {line}, has a place but no time. Give it one.")

    @classmethod
    def load(cls, path: PathLike) -> Truth:
        """Read a CSV file.

        Args:
            path: Its columns are `time_s` or `utc`, `x_m` and `y_m`. It may also have `id`,
                `label`, `kind`, `vx_mps`, `vy_mps` and `breaths_per_min`.
        """
        return cls(Sheet(path, ("x_m", "y_m")))

    def at(self, time_s: float, utc: datetime | None = None) -> tuple[TrueObject, ...] | None:
        """Who is where in one frame.

        Args:
            time_s: The frame's, on the run's time.
            utc: The frame's, which is used instead if the file has that column.

        Returns:
            None where the file does not say: before or after it, and in anyone's gap.
        """
        paths, now_s = self._on_clock(time_s, utc)
        found = {path.id: path.at(now_s) for path in paths if path.spans(now_s)}
        if found.pop(_NOBODY, None) and not any(found.values()):
            return ()
        bodies = tuple(filter(None, found.values()))
        return bodies if bodies and len(bodies) == len(found) else None

    def miss(self, frames: Sequence[tuple[float, datetime | None]]) -> InputError:
        """The error for a run of which no frame is covered.

        Args:
            frames: The `time_s` and `utc` of its first and its last frame.
        """
        paths, _ = self._on_clock(*frames[0])
        own = (min(path.times_s[0] for path in paths), max(path.times_s[-1] for path in paths))
        theirs = [self._on_clock(*frame)[1] for frame in frames]
        is_utc = paths is self._paths.get("utc")
        first, second = (
            " to ".join(utc_text(utc_at(t)) if is_utc else f"{t:g} s" for t in ends)
            for ends in (own, theirs)
        )
        cure = (
            "Check its clock and its time zone" if is_utc else "Count time_s from the first frame"
        )
        return InputError(
            f"{self._source} covers no frame: it runs from {first}, and the frames from {second}. "
            f"{cure}, and check that its rows come at a steady rate."
        )

    def _on_clock(self, time_s: float, utc: datetime | None) -> tuple[list[_Path], float]:
        if utc is not None and "utc" in self._paths:
            return self._paths["utc"], utc.timestamp()
        if "time_s" not in self._paths:
            raise InputError(
                f"{self._source} gives utc, but these frames have none, as when they are simulated "
                "or come from a cube file. Give it a column time_s, from the first frame."
            )
        return self._paths["time_s"], time_s


class _Path:
    """One body's rows, in order of time. A row with no place is a gap."""

    def __init__(
        self, identity: int, times_s: RealArray, values: RealArray, labels: list[tuple[str, str]]
    ) -> None:
        self.id, self.times_s, self._values, self._labels = identity, times_s, values, labels
        steps_s, is_placed = np.diff(times_s), np.isfinite(values[:, 0] + values[:, 1])
        usual_s = np.quantile(steps_s, 0.5, method="lower") if steps_s.size else 0.0
        is_joined = is_placed[:-1] & is_placed[1:]
        is_joined &= steps_s <= max(_GAP_STEPS * usual_s, _BRIDGED_S)
        self._stretches = np.append(0, np.cumsum(~is_joined))  # each row's unbroken one

    def spans(self, time_s: float) -> bool:
        return bool(self.times_s[0] - _ROUNDING_S <= time_s <= self.times_s[-1] + _ROUNDING_S)

    def at(self, time_s: float) -> TrueObject | None:
        after = min(int(np.searchsorted(self.times_s, time_s)), len(self.times_s) - 1)
        nearest = min(max(after - 1, 0), after, key=lambda row: abs(self.times_s[row] - time_s))
        stretch = self._stretches[nearest]
        rows = slice(*np.searchsorted(self._stretches, [stretch, stretch + 1]))
        times_s, values = self.times_s[rows], self._values[rows]
        is_inside = times_s[0] - _ROUNDING_S <= time_s <= times_s[-1] + _ROUNDING_S
        if not is_inside or np.isnan(values[0, :2]).any():
            return None
        # A velocity from neighbouring rows alone would mostly be a camera's jitter.
        when_s = np.clip(time_s + np.array([0, -_BRIDGED_S, _BRIDGED_S]) / 2, *times_s[[0, -1]])
        first, last = np.searchsorted(times_s, when_s[1:])
        near = slice(max(0, first - 1), last + 1)
        columns = [np.interp(when_s, times_s[near], column) for column in values[near].T]
        now, early, late = np.transpose(columns)
        if np.isnan(now[2:4]).any():
            now[2:4] = (late - early)[:2] / (when_s[2] - when_s[1] or math.nan)
        kind, label = self._labels[nearest]
        known = dict(zip(_VALUES, now.tolist(), strict=True))
        if math.isnan(known["breaths_per_min"]):
            del known["breaths_per_min"]
        return TrueObject(id=self.id, kind=kind, label=label, **known)


def _paths(sheet: Sheet, times_s: RealArray, values: RealArray) -> list[_Path]:
    order = np.argsort(times_s, kind="stable")[: np.count_nonzero(~np.isnan(times_s))]
    labels, names = sheet.texts("label"), sheet.texts("id")
    changes = sum(labels[a] != labels[b] for a, b in pairwise(order))
    if not any(names) and changes > len(order) / 3:  # the labels take turns, so they are people
        names = labels
    if any(names):
        identities = _numbered(sheet, names, np.isnan(values[:, 0]) & np.isnan(values[:, 1]))
    else:
        identities = _linked(sheet, order, times_s, values[:, :2])
    words = []
    for name, label, kind in zip(names, labels, sheet.texts("kind"), strict=True):
        kinds = [word.lower() for word in (kind, label) if word.lower() in _KINDS]
        words.append(([*kinds, "person"][0], label or ("" if _whole(name) is not None else name)))
    rows_of: dict[int, list[int]] = defaultdict(list)
    for row in order.tolist():
        own = rows_of[identities[row]]
        if not own or times_s[own[-1]] < times_s[row]:
            own.append(row)
        elif not np.allclose(values[own[-1], :2], values[row, :2], atol=1e-3, equal_nan=True):
            raise _same_time(sheet, own[-1], row)
    values = values.copy()
    values[rows_of.get(_NOBODY, [])] = 0  # an empty room is followed as a body is, for its gaps
    return [
        _Path(key, times_s[rows], values[rows], [words[row] for row in rows])
        for key, rows in sorted(rows_of.items())
    ]


def _whole(name: str) -> int | None:
    digits, _, fraction = name.replace(",", ".").partition(".")
    is_whole = digits.isdecimal() and len(digits) < 18 and not fraction.strip("0")
    return int(digits) if is_whole else None


def _numbered(sheet: Sheet, names: list[str], is_placeless: IntArray) -> list[int]:
    """The file's own numbers, or else from 1. A row with neither id nor place is an empty room."""
    for line, name, is_empty in zip(sheet.lines, names, is_placeless, strict=True):
        if not name and not is_empty:
            raise InputError(f"{sheet.path}, line {line}, has a place but no id. Give it one.")
    keys = {name.casefold(): _whole(name) for name in names if name}
    if None in keys.values():
        keys = {key: number for number, key in enumerate(keys, 1)}
    return [_NOBODY if (key := keys.get(name.casefold())) is None else key for name in names]


def _linked(sheet: Sheet, order: IntArray, times_s: RealArray, places_m: RealArray) -> list[int]:
    """With no ids, each row continues the nearest of the moment before."""
    from scipy.optimize import linear_sum_assignment

    identities, latest_m = [1] * len(times_s), np.zeros((0, 2))
    moments = np.split(order, np.flatnonzero(np.diff(times_s[order])) + 1)
    if len(moments) == len(order):
        return identities
    # Rows that share a time because it was rounded would pass for a crowd.
    crowds = [rows for rows in moments if len(rows) > 1]
    apart_m = [math.dist(*places_m[rows[:2]]) for rows in crowds]
    if np.nanmedian(apart_m) < _APART_M or not (times_s[order] % 1).any():
        raise _same_time(sheet, *crowds[0][:2])
    for rows in moments:
        costs = np.linalg.norm(places_m[rows, None] - latest_m, axis=2)
        own, known = linear_sum_assignment(np.nan_to_num(costs, nan=1e9))
        numbers = np.full(len(rows), -1)
        numbers[own] = known
        numbers[numbers < 0] = np.arange(len(latest_m), len(rows))
        latest_m = np.concatenate([latest_m, np.zeros((max(0, len(rows) - len(latest_m)), 2))])
        latest_m[numbers] = np.where(np.isnan(places_m[rows]), latest_m[numbers], places_m[rows])
        for row, number in zip(rows, numbers.tolist(), strict=True):
            identities[row] = number + 1
    return identities


def _same_time(sheet: Sheet, first: int, second: int) -> InputError:
    return InputError(
        f"{sheet.path}: lines {sheet.lines[first]} and {sheet.lines[second]} have the same time. "
        "If they are two people, give each an id. If the times were rounded, save their decimals."
    )

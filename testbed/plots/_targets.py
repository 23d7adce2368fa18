"""Estimates from above, and over time."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from testbed.capture import Flag, is_doubtful, is_misaligned
from testbed.model.plan import arc, outline, place
from testbed.plots import style
from testbed.support.checks import check_choice
from testbed.target import Target

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ERROR_BARS = {
    "azimuth_deg": "azimuth_std_deg",
    "range_m": "range_std_m",
    "velocity_mps": "velocity_std_mps",
}
_TRACKS_IN_LEGEND = 6  # as many as there are colours
_BRIEF_FRAMES, _LASTING_FRAMES = 2, 10  # chosen: noise seldom fits a track a third time
_FLAGGED: dict[str, Any] = {"marker": "x", "color": style.FLAG_COLOUR, "ls": "", "ms": 5}
TRUTH: dict[str, Any] = {"color": "black", "ls": "", "label": "truth", "zorder": 4}


class Moment(Protocol):
    """What these plots read from one frame. The results of a run or a replay fit."""

    @property
    def time_s(self) -> float: ...
    @property
    def flags(self) -> Sequence[Flag]: ...
    @property
    def targets(self) -> Sequence[Target]: ...
    @property
    def track_ids(self) -> Sequence[int | None] | None: ...
    @property
    def truth(self) -> Sequence[Target] | None: ...


def plot_plan(
    ax: Axes, targets: Iterable[Target], *, truth: Iterable[Target] = (), flags: Iterable[Flag] = ()
) -> None:
    """Draw targets from above with their 95% error ellipses. One without azimuth is an arc.

    Args:
        ax: Where to draw.
        targets: One frame's estimates.
        truth: The true targets, drawn as crosses.
        flags: The frame's. Without a valid calibration, each target is an arc at its range.
    """
    found, lacks_azimuth = list(targets), is_misaligned(flags)
    for index, target in enumerate(found):
        line = arc(target.range_m) if lacks_azimuth else outline(target)
        label = "estimate, uncalibrated" if lacks_azimuth and not index else None
        ax.plot(*line, color=style.TRACK_COLOURS[0], lw=1, label=label)
    if found and not lacks_azimuth:
        ax.plot(*_places(found), "o", ms=5, color=style.TRACK_COLOURS[0], label="estimate")
    if known := list(truth):
        ax.plot(*_places(known), marker="+", ms=10, **TRUTH)
    finish_plan(ax)


def plot_tracks(ax: Axes, frames: Iterable[Moment]) -> None:
    """Draw a run's estimates from above: a colour and shape for each track, crosses if flagged.

    Without a calibration or an azimuth, a track is arcs at its first and its last range.

    Args:
        ax: Where to draw.
        frames: The results of a run or a replay. They are read once.
    """
    series = _Series(frames)
    for points, look in series.styled():
        if not (series.uncalibrated or math.isnan(points[-1][1].azimuth_deg)):
            ax.plot(*_places([target for _, target in points]), **look)
            continue
        ends_m = [t.range_m for time_s, t in points if time_s in (points[0][0], points[-1][0])]
        for index, range_m in enumerate(ends_m):
            ax.plot(
                *arc(range_m), color=look["color"], lw=1, label=None if index else look["label"]
            )
    if series.truth:
        ax.plot(
            *_places([target for _, target in series.truth]), marker="o", ms=1.4, mew=0, **TRUTH
        )
    finish_plan(ax)


def plot_over_time(ax: Axes, frames: Iterable[Moment], quantity: str = "range_m") -> None:
    """Draw the estimates against time, with bars of one standard deviation.

    Flagged frames are shaded lines, and their estimates are crosses.

    Args:
        ax: Where to draw.
        frames: The results of a run or a replay. They are read once.
        quantity: `"azimuth_deg"`, `"range_m"` or `"velocity_mps"`.
    """
    check_choice("quantity", quantity, _ERROR_BARS)
    series = _Series(frames)
    for points, look in series.styled():
        times = [time_s for time_s, _ in points]
        values, bars = np.array(
            [(getattr(t, quantity), getattr(t, _ERROR_BARS[quantity])) for _, t in points]
        ).T
        ax.plot(times, values, **look)
        if series.uncalibrated and quantity == "azimuth_deg":
            continue  # its bars cover only noise, and would look like a promise
        # A bar that is taller than the picture must not set its scale.
        limits = ax.dataLim.frozen()
        ax.vlines(times, values - bars, values + bars, color=look["color"], lw=0.6, alpha=0.5)
        ax.dataLim.set(limits)
    if series.truth:
        known = [(time_s, getattr(target, quantity)) for time_s, target in series.truth]
        ax.plot(*np.array(known).T, marker="o", ms=1.4, mew=0, **TRUTH)
    shade_flagged(ax, series.flagged_s)
    ax.set(xlabel=style.TIME, ylabel=style.LABELS[quantity])


def shade_flagged(ax: Axes, times_s: Sequence[float]) -> None:
    if times_s:
        shade: dict[str, Any] = {"color": style.FLAG_COLOUR, "alpha": 0.25, "lw": 1.5, "zorder": 0}
        across = ax.get_xaxis_transform()
        ax.vlines(times_s, 0, 1, transform=across, label="flagged frame", **shade)


class _Series:
    """A run's estimates by track, read in one pass so that no cube is kept."""

    def __init__(self, frames: Iterable[Moment]) -> None:
        self.tracks: dict[int | None, list[tuple[float, Target]]] = defaultdict(list)
        self.flagged: list[tuple[float, Target]] = []
        self.truth: list[tuple[float, Target]] = []
        self.flagged_s: list[float] = []
        self.uncalibrated = False
        for frame in frames:
            self.truth += [(frame.time_s, target) for target in frame.truth or ()]
            self.uncalibrated |= Flag.UNCALIBRATED in frame.flags
            if is_doubtful(frame.flags):
                self.flagged_s.append(frame.time_s)
                self.flagged += [(frame.time_s, target) for target in frame.targets]
                continue
            ids = frame.track_ids or [None] * len(frame.targets)
            for track_id, target in zip(ids, frame.targets, strict=True):
                self.tracks[track_id].append((frame.time_s, target))
        self.tracked = any(key is not None for key in self.tracks)
        # Beside lasting tracks, one of a frame or two is a stray and needs no colour of its own.
        if any(len(points) >= _LASTING_FRAMES for points in self.tracks.values()):
            for key in [k for k, v in self.tracks.items() if k and len(v) <= _BRIEF_FRAMES]:
                self.tracks[None] += self.tracks.pop(key)

    def styled(self) -> Iterator[tuple[list[tuple[float, Target]], dict[str, Any]]]:
        named = sorted(self.tracks, key=lambda key: -len(self.tracks[key]))[:_TRACKS_IN_LEGEND]
        for track_id, points in sorted(self.tracks.items(), key=lambda pair: pair[0] or math.inf):
            label = f"track {track_id}" if track_id else "stray" if self.tracked else "estimate"
            label += ", uncalibrated" if self.uncalibrated else ""
            yield (
                points,
                {
                    "marker": style.track_marker(track_id),
                    "color": style.track_colour(track_id if self.tracked else 1),
                    "mfc": "none" if self.uncalibrated else None,
                    "ls": "",
                    "ms": 2 if self.tracked and not track_id else 3.5,
                    "mew": 0.7,
                    "label": label if track_id in named else None,
                },
            )
        if self.flagged:
            yield self.flagged, {**_FLAGGED, "label": "estimate in a flagged frame"}


def _places(targets: Sequence[Target]) -> tuple[Any, Any]:
    return place([t.azimuth_deg for t in targets], [t.range_m for t in targets])


def finish_plan(ax: Axes, *, is_site: bool = False) -> None:
    if not is_site:
        ax.plot(0, 0, "k^", ms=8, mfc="white", label="array")
    across, ahead = style.FLOOR if is_site else (style.ACROSS, style.AHEAD)
    ax.set(xlabel=across, ylabel=ahead)
    ax.set_aspect("equal", adjustable="datalim")
    ax.grid(color=style.GUIDE_COLOUR, lw=0.5)
    ax.set_axisbelow(True)

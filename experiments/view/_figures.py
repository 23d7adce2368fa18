"""The page's figures. They draw what `testbed.maps` and the pipeline have worked out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.models import FixedTicker, Range1d
from bokeh.models.annotations.geometry import Span
from bokeh.models.annotations.labels import Label

from experiments.result import FrameResult
from experiments.view._board import HISTORY_FRAMES, Board, Glimpse, Shown
from experiments.view._canvas import FONT, INK, Heatmap, canvas, set_span, source
from experiments.view._framing import Choices, Framing, round_up
from experiments.view._plan_view import PlanView
from testbed import Flag
from testbed._arrays import RealArray
from testbed._doubt import is_doubtful
from testbed.maps import compute_maps
from testbed.plots import _style

_PIXELS = 144
_VELOCITY_ROWS = 128
_FEWEST_COLUMNS = 40
_DEPTH_DB = {"velocity_mps": 50, "azimuth_deg": 25}  # an array's sidelobes are high
_HEADROOM_DB = 3.0  # a channel nearer to clipping than this takes the flag's colour
_QUIETEST_DBFS = -60.0
_MAX_CHANNEL_TICKS = 4


class Figures:
    def __init__(self, board: Board) -> None:
        self._board, self._framing = board, Framing()
        self._plan, self._channels = PlanView(), _Channels(board.experiment.radio.rx_channels)
        self._maps = {
            "velocity_mps": Heatmap("range_velocity", _style.VELOCITY, _style.RANGE),
            "azimuth_deg": Heatmap("range_azimuth", _style.AZIMUTH, _style.RANGE),
        }
        self._doppler = Heatmap("micro_doppler", _style.TIME, "Velocity (m/s)")
        self._marks, self._flagged = source(*_style.LABELS), source("x", "y")
        for across, heatmap in self._maps.items():
            for colour, width in (("black", 3), ("white", 1.5)):
                ring = {"size": 13, "fill_color": None, "line_color": colour, "line_width": width}
                heatmap.plot.scatter(across, "range_m", source=self._marks, **ring)
        flags = self._doppler.plot.scatter(
            source=self._flagged, marker="inverted_triangle", size=13
        )
        flags.glyph.update(fill_color=_style.FLAG_COLOUR, line_color="white")
        by_velocity, by_azimuth = (heatmap.plot for heatmap in self._maps.values())
        by_azimuth.xaxis.ticker = FixedTicker(ticks=list(range(-90, 91, 30)))
        axes = (
            [by_azimuth.xaxis],
            [by_azimuth.yaxis, by_velocity.yaxis],
            [by_velocity.xaxis, self._doppler.plot.yaxis],
        )
        for name, length, drawn in zip(_style.LABELS, board.grid.shape, axes, strict=True):
            for axis in drawn if length == 1 else ():
                axis.ticker, axis.axis_label = FixedTicker(ticks=[]), _style.MISSING[name]
        self.roots: list[Any] = [self._plan.plot, by_velocity, by_azimuth, self._doppler.plot]
        self.roots += self._channels.plots

    def draw(self, shown: Shown, choices: Choices) -> None:
        self._framing = self._framing.following(self._board.grid, shown.history, choices)
        self._plan.draw(shown.history, self._framing.plan_m)
        self._draw_maps(shown, choices)
        self._draw_doppler(shown.history)
        self._channels.draw(shown.history[-1].result)

    def _draw_maps(self, shown: Shown, choices: Choices) -> None:
        result, framing = shown.history[-1].result, self._framing
        self._marks.data = {
            name: np.nan_to_num([getattr(target, name) for target in result.targets])
            for name in _style.LABELS
        }
        if shown.cube is None:
            for heatmap in self._maps.values():
                heatmap.blank()
            return
        maps = compute_maps(
            shown.cube,
            remove_static=choices.remove_static and shown.cube.grid.shape[2] > 1,
            movers=result.targets,
            max_range_m=framing.range_m,
            max_speed_mps=framing.speed_mps,
            pixels=_PIXELS,
        )
        floor_db = maps.noise_floor_db(result.noise_variance)
        # The usual scale holds unless this frame is far above it, as the static scene is.
        peak_db = float(maps.range_velocity_db.max()) - floor_db
        top_db = max(framing.top_db, 5 * math.floor(peak_db / 5 + 0.5))
        levels = (maps.range_velocity_db, maps.range_azimuth_db)
        for (across, heatmap), level_db in zip(self._maps.items(), levels, strict=True):
            scale_db = (max(0, top_db - _DEPTH_DB[across]), top_db)
            x, y = _edges(getattr(maps, across)), _edges(maps.range_m)
            heatmap.draw(level_db - floor_db, x, y, scale_db)

    def _draw_doppler(self, history: Sequence[Glimpse]) -> None:
        known = self._board.velocity_mps
        fast_mps = min(self._framing.speed_mps, np.nan_to_num(known[-1], nan=0.5))
        rows = np.linspace(-fast_mps, fast_mps, _VELOCITY_ROWS)
        # A frame that the viewer had to skip has no column. One that has no cube gets a blank one.
        drawn = [g for g in history if g.profile_db is not None or is_doubtful(g.result.flags)]
        columns = np.full((len(drawn) + 1, rows.size), np.nan)
        for column, glimpse in zip(columns, drawn, strict=False):
            if glimpse.profile_db is not None:
                column[:] = np.interp(rows, np.nan_to_num(known), glimpse.profile_db)

        last, first = history[-1].result, history[0].result
        step_s = (last.time_s - first.time_s) / max(last.frame - first.frame, 1)
        step_s = step_s if step_s > 0 else self._board.experiment.frame.duration_s
        count = min(max(last.frame - first.frame + 1, _FEWEST_COLUMNS), HISTORY_FRAMES)
        start_s = max(first.time_s, last.time_s - (count - 1) * step_s)
        at_s = start_s + step_s * np.arange(count)
        nearest = np.full(count, -1)
        if drawn:
            gaps_s = np.abs(at_s[:, None] - [glimpse.result.time_s for glimpse in drawn])
            is_near = (gaps_s.min(axis=1) < 10 * step_s) & (at_s < last.time_s + step_s / 2)
            nearest = np.where(is_near, gaps_s.argmin(axis=1), -1)
        top_db = self._framing.top_db
        scale_db = (max(0, top_db - _DEPTH_DB["velocity_mps"]), top_db)
        self._doppler.draw(columns[nearest].T, _edges(at_s), _edges(rows), scale_db)
        flagged_s = np.array([g.result.time_s for g in drawn if is_doubtful(g.result.flags)])
        self._flagged.data = {"x": flagged_s, "y": np.full(flagged_s.size, 0.94 * fast_mps)}


class _Channels:
    """Each receiver's peak against the converter's full scale, and its phase drift."""

    def __init__(self, names: Sequence[int]) -> None:
        self._count = len(names)
        self._levels, self._drifts = source("x", "top", "colour"), source("x", "top")
        level, drift = self.plots = [
            canvas(name, "Channel", label, tools="", toolbar_location=None, y_range=span)
            for name, label, span in (
                ("levels", "Peak level (dBFS)", Range1d(start=_QUIETEST_DBFS, end=7)),
                ("drifts", "Phase drift (°)", Range1d(start=-5, end=5)),
            )
        ]
        ticks = list(range(0, self._count, math.ceil(self._count / _MAX_CHANNEL_TICKS)))
        for plot in self.plots:
            plot.x_range = Range1d(start=-0.7, end=self._count - 0.3)
            plot.xaxis.ticker = FixedTicker(ticks=ticks)
            plot.xaxis.major_label_overrides = {tick: str(names[tick]) for tick in ticks}
            plot.ygrid.update(visible=True, grid_line_color="#eceff2")
        level.vbar("x", 0.65, "top", _QUIETEST_DBFS, color="colour", source=self._levels)
        level.add_layout(Span(location=0, line_color=_style.FLAG_COLOUR, line_width=2))
        words: dict[str, Any] = {"text_font": FONT, "text_font_size": "11px", "text_color": INK}
        words |= {"x": (self._count - 1) / 2, "y": 0, "y_offset": 3, "text_align": "center"}
        level.add_layout(Label(text="clipping", **words))
        blue = _style.TRACK_COLOURS[0]
        drift.add_layout(Span(location=0, line_color="#8a949e"))
        drift.vbar("x", 0.65, "top", color=blue, alpha=0.4, source=self._drifts)
        drift.scatter("x", "top", color=blue, size=6, source=self._drifts, name="drift")
        self._absent = Label(text="", **words)
        drift.add_layout(self._absent)

    def draw(self, result: FrameResult) -> None:
        peaks = np.fmax(result.peak_dbfs, _QUIETEST_DBFS + 0.5)
        colours = [
            _style.FLAG_COLOUR if peak > -_HEADROOM_DB else _style.TRACK_COLOURS[0]
            for peak in peaks
        ]
        self._levels.data = {"x": np.arange(peaks.size), "top": peaks, "colour": colours}
        drifts = np.array(result.phase_drift_deg, float)
        self._drifts.data = {"x": np.arange(drifts.size), "top": drifts}
        reason = "no calibration" if Flag.UNCALIBRATED in result.flags else "not measured"
        self._absent.text = "" if np.isfinite(drifts).any() else reason
        largest = max(5.0, 1.1 * np.abs(drifts[np.isfinite(drifts)]).max(initial=0))
        widest = round_up(largest, (1, 2, 5, 10))
        set_span(self.plots[1].y_range, -widest, widest)


def _edges(centres: RealArray) -> tuple[float, float]:
    if centres.size == 1:
        return -0.5, 0.5
    half = (centres[1] - centres[0]) / 2
    # Rounded, so that the last bits of a frame's grid do not count as a new axis.
    return float(f"{centres[0] - half:.9g}"), float(f"{centres[-1] + half:.9g}")

"""Micro-Doppler over the last frames: a strip for each object, or one for the whole scene."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from experiments._output.doppler import weakest_db
from experiments.view._board import HISTORY_FRAMES, Board, PastFrame
from experiments.view._canvas import INK, Heatmap, edges, source
from experiments.view._framing import Framing
from testbed.capture import is_doubtful
from testbed.plots import style
from testbed.support.arrays import RealArray

_STRIPS = 3  # as many as page.html has room for
_VELOCITY_ROWS = 128  # chosen: about two pixels each
_MOST_COLUMNS = 400  # chosen: about one to a pixel
_FEWEST_FRAMES = 40  # chosen, so that the first frames are not stretched over the whole panel
_BRIDGED_FRAMES = 10  # chosen: a longer stretch that the viewer had to skip shows as a gap


class DopplerView:
    def __init__(self, board: Board) -> None:
        self._board, self.in_use = board, 1
        self._per_frame = board.setup.doppler_columns
        self._most_frames = min(HISTORY_FRAMES, _MOST_COLUMNS // self._per_frame)
        self._strips = [_Strip(f"micro_doppler{index or ''}") for index in range(_STRIPS)]
        self.plots = [strip.heatmap.plot for strip in self._strips]

    def draw(self, history: Sequence[PastFrame], framing: Framing, wanted: int | None) -> None:
        known = np.nan_to_num(self._board.velocity_mps)
        fast_mps = min(framing.speed_mps, known[-1] or 0.5)
        rows = np.linspace(-fast_mps, fast_mps, _VELOCITY_ROWS)
        # A frame that the viewer had to skip has no column. One that has no cube gets a grey one.
        drawn = [g for g in history if g.columns or is_doubtful(g.result.flags)]
        nearest, span_s, end_s = self._timeline(history, drawn)
        flagged_s = np.array([g.result.time_s for g in drawn if is_doubtful(g.result.flags)])
        marked = [target for _, target in self._board.setup.marked(history[-1].result)]
        weak_db = weakest_db(history[-1].columns, known, marked)
        low_db = style.colour_floor_db(framing.top_db - style.DEPTH_DB["velocity_mps"], weak_db)
        scale_db = (max(0, 5 * math.floor(low_db / 5)), framing.top_db)
        keys = _on_show(history, wanted)
        self.in_use = len(keys)
        for strip, key in zip(self._strips, keys, strict=False):
            columns = np.full((len(drawn) + 1, self._per_frame, rows.size), np.nan)
            for column, past in zip(columns, drawn, strict=False):
                if key in past.columns:
                    column[:] = [np.interp(rows, known, each) for each in past.columns[key]]
                elif past.columns:  # a frame that was seen, and in which this object was not
                    column[:] = -np.inf
            level_db = columns[nearest].reshape(-1, rows.size).T
            strip.heatmap.draw(level_db, span_s, edges(rows), scale_db, end_s)
            strip.flagged.data = {"x": flagged_s, "y": np.full(flagged_s.size, 0.9 * fast_mps)}
            if known.size > 1:  # or the axis says that there is no velocity
                strip.follow(history, key, is_last=key == keys[-1])

    def _timeline(
        self, history: Sequence[PastFrame], drawn: Sequence[PastFrame]
    ) -> tuple[RealArray, tuple[float, float], float]:
        """For each frame up to now its index in `drawn`, or -1; their span; and the axis' end."""
        last, first = history[-1].result, history[0].result
        step_s = (last.time_s - first.time_s) / max(last.frame - first.frame, 1)
        step_s = step_s if step_s > 0 else self._board.setup.frame_s or 1.0
        count = min(max(last.frame - first.frame + 1, 1), self._most_frames)
        at_s = last.time_s - step_s * np.arange(count)[::-1]
        nearest = np.full(count, -1)
        if drawn:
            gaps_s = np.abs(at_s[:, None] - [past.result.time_s for past in drawn])
            is_near = gaps_s.min(axis=1) < _BRIDGED_FRAMES * step_s
            nearest = np.where(is_near, gaps_s.argmin(axis=1), -1)
        start_s = at_s[0] - step_s / 2
        width = max(count, min(_FEWEST_FRAMES, self._most_frames))
        ends_s = (start_s, start_s + count * step_s, start_s + width * step_s)
        # Rounded, so that the last bits do not count as a new axis.
        start_s, now_s, end_s = (round(each, 9) for each in ends_s)
        return nearest, (start_s, now_s), end_s


class _Strip:
    def __init__(self, name: str) -> None:
        self.heatmap = Heatmap(name, style.TIME, "Velocity (m/s)", "dB")
        plot = self.heatmap.plot
        self.flagged, self._torso = source("x", "y"), source("x", "y")
        look = {"marker": "inverted_triangle", "size": 13, "line_color": "white"}
        plot.scatter(source=self.flagged, fill_color=style.FLAG_COLOUR, **look)
        self._dots = plot.scatter(
            source=self._torso, size=5, line_color="white", name=f"{name}-torso"
        )

    def follow(self, history: Sequence[PastFrame], key: int | None, *, is_last: bool) -> None:
        colour = style.track_colour(key)
        every = math.ceil(len(history) / style.MOST_TORSO_DOTS)
        points = [
            (past.result.time_s, each.velocity_mps)
            for past in history
            for each in past.result.objects or ()
            if each.id == key and each.state != "unseen" and past.result.frame % every == 0
        ]
        self._torso.data = dict(zip("xy", np.reshape(points, (-1, 2)).T.copy(), strict=True))
        self._dots.glyph.fill_color = colour
        self.heatmap.plot.yaxis[0].update(
            axis_label="Velocity (m/s)" if key is None else f"Object {key}",
            axis_label_text_color=INK if key is None else colour,
            axis_label_text_font_style="normal" if key is None else "bold",
        )
        self.heatmap.plot.xaxis.visible = is_last


def _on_show(history: Sequence[PastFrame], wanted: int | None) -> list[int | None]:
    """The one that the user picked, and of those that moved lately, those there longest."""
    ages = Counter(each.id for past in history for each in past.result.objects or ())
    recent = (each for g in history[-_FEWEST_FRAMES:] for each in g.result.objects or ())
    movers = {wanted, *(each.id for each in recent if each.state == "moving")}
    present = [each.id for each in history[-1].result.objects or () if each.id in movers]
    chosen = sorted(present, key=lambda key: (key != wanted, -ages[key], key))[:_STRIPS]
    return [*sorted(chosen)] or [None]

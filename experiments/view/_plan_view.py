"""The scene from above: targets, their error ellipses and where they have been."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from bokeh.core.properties import value
from bokeh.models import DataRange1d

from experiments.result import FrameResult
from experiments.tracks import identified
from experiments.view._board import Glimpse
from experiments.view._canvas import FONT, INK, canvas, source
from experiments.view._framing import round_up
from testbed._doubt import is_doubtful
from testbed._plan import arc, outline, place
from testbed.plots import _style

_MAX_TRAIL_POINTS = 1200
_TRAIL_FRAMES = 100
_SPOKES_DEG = np.arange(-90, 91, 30)
_MARKERS = {"o": "circle", "s": "square", "^": "triangle", "D": "diamond", "v": "inverted_triangle"}


class PlanView:
    def __init__(self) -> None:
        spans = {name: DataRange1d(range_padding=0.04) for name in ("x_range", "y_range")}
        self.plot = plot = canvas("plan", _style.ACROSS, _style.AHEAD, match_aspect=True, **spans)
        self._far_m = math.nan
        self._guides, self._angles = source("xs", "ys"), source("x", "y", "text")
        self._trails = source("xs", "ys", "colour")
        self._dots = source("x", "y", "colour", "alpha")
        self._outlines = source("xs", "ys", "colour", "fill")
        self._targets = source("x", "y", "colour", "marker", "text")
        self._truth = source("x", "y")

        lettering = {"text_font": value(FONT), "text_baseline": "middle"}
        guides = plot.multi_line("xs", "ys", source=self._guides, color=_style.GUIDE_COLOUR)
        angles = plot.text(source=self._angles, text_font_size="11px", **lettering)
        angles.glyph.update(text_align="center", text_color="#66727e")
        for span in spans.values():
            span.renderers = [guides, angles]
        plot.scatter([0], [0], marker="triangle", size=13, fill_color="white", line_color=INK)
        plot.scatter(source=self._dots, size=4, color="colour", alpha="alpha", line_width=0)
        plot.multi_line("xs", "ys", source=self._trails, color="colour", line_width=1, alpha=0.4)
        outlines = plot.patches("xs", "ys", source=self._outlines, color="colour", name="outlines")
        outlines.glyph.update(fill_alpha="fill", line_width=1.5)
        marks = plot.scatter(source=self._targets, marker="marker", size=9, name="targets")
        marks.glyph.update(fill_color="colour", line_color="white")
        plot.scatter(source=self._truth, marker="cross", size=12, color="black")
        names = plot.text(source=self._targets, x_offset=12, y_offset=3, **lettering)
        names.glyph.update(text_font_size="13px", text_font_style="bold", text_color=INK)

    def draw(self, history: Sequence[Glimpse], far_m: float) -> None:
        if far_m != self._far_m:
            self._draw_guides(far_m)
        self._draw_trails([glimpse.result for glimpse in history[-_TRAIL_FRAMES:]])
        result = history[-1].result
        found = [pair for pair in identified(result) if math.isfinite(pair[1].range_m)]
        doubtful = is_doubtful(result.flags)
        colours = [_style.FLAG_COLOUR if doubtful else _style.track_colour(i) for i, _ in found]
        shapes = [np.array(outline(target), np.float32) for _, target in found]
        is_arc = [math.isnan(target.azimuth_deg) for _, target in found]
        # An arc goes out and back, or its patch would be closed by a chord.
        shapes = [
            np.hstack([s, s[:, ::-1]]) if a else s for s, a in zip(shapes, is_arc, strict=True)
        ]
        self._outlines.data = {
            "xs": [shape[0] for shape in shapes],
            "ys": [shape[1] for shape in shapes],
            "colour": colours,
            "fill": [0 if each else 0.18 for each in is_arc],
        }
        # With no azimuth there is no point to mark, only an arc to name.
        x, y = place(
            np.nan_to_num([t.azimuth_deg for _, t in found]), [t.range_m for _, t in found]
        )
        self._targets.data = {
            "x": x,
            "y": y,
            "colour": colours,
            "marker": [
                None if each else _MARKERS[_style.track_marker(identity)]
                for (identity, _), each in zip(found, is_arc, strict=True)
            ],
            "text": [str(identity or "") for identity, _ in found],
        }
        truth = result.truth or ()
        x, y = place([t.azimuth_deg for t in truth], [t.range_m for t in truth])
        self._truth.data = {"x": x, "y": y}

    def _draw_guides(self, far_m: float) -> None:
        self._far_m = far_m
        step_m = round_up(far_m / 5, (1, 2, 5, 10))
        rings = [arc(r) for r in [*np.arange(step_m, 0.99 * far_m, step_m), far_m]]
        lines = rings + [place(angle, [0, far_m]) for angle in _SPOKES_DEG]
        self._guides.data = {"xs": [x for x, _ in lines], "ys": [y for _, y in lines]}
        x, y = place(_SPOKES_DEG[1:-1], 1.06 * far_m)
        words = [f"{angle}°".replace("-", "−") for angle in _SPOKES_DEG[1:-1]]
        self._angles.data = {"x": x, "y": y, "text": words}

    def _draw_trails(self, results: Sequence[FrameResult]) -> None:
        points = [
            (identity, target.azimuth_deg, target.range_m, len(results) - index)
            for index, result in enumerate(results)
            if not is_doubtful(result.flags)
            for identity, target in identified(result)
            if math.isfinite(target.azimuth_deg + target.range_m)
        ][-_MAX_TRAIL_POINTS:]
        azimuths, ranges, ages = np.reshape([point[1:] for point in points], (-1, 3)).T
        x, y = np.array(place(azimuths, ranges), np.float32)
        self._dots.data = {
            "x": x,
            "y": y,
            "colour": [_style.track_colour(point[0]) for point in points],
            "alpha": (0.55 - 0.45 * ages / _TRAIL_FRAMES).astype(np.float32),
        }
        tracks: dict[int, list[int]] = defaultdict(list)
        for index, (identity, *_) in enumerate(points):
            if identity is not None:
                tracks[identity].append(index)
        lines = {identity: rows for identity, rows in tracks.items() if len(rows) > 1}
        self._trails.data = {
            "xs": [x[rows] for rows in lines.values()],
            "ys": [y[rows] for rows in lines.values()],
            "colour": [_style.track_colour(identity) for identity in lines],
        }

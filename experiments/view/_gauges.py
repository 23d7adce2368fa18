"""The small figures on the radio's own state: its receivers, and its link."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from bokeh.models import DataRange1d, FixedTicker, Range1d
from bokeh.models.annotations.geometry import Span

from experiments.result import FrameResult
from experiments.view._canvas import canvas, set_span, source, text_label
from experiments.view._framing import round_up
from testbed import Flag
from testbed.plots import style

_HEADROOM_DB = 3.0  # a channel nearer to clipping than this takes the flag's colour
_QUIETEST_DBFS = -60.0  # the last two bits of a 12-bit converter
_MAX_CHANNEL_TICKS = 4  # as many as fit
_BAR_COLOUR = "#5b7083"  # no track has it


class Channels:
    """Each receiver's peak against the converter's full scale, and its phase drift."""

    def __init__(self, names: Sequence[int]) -> None:
        self._count = len(names)
        self._levels, self._drifts = source("x", "top", "colour"), source("x", "top")
        level, drift = self.plots = [
            canvas(name, "Channel", label, tools="", toolbar_location=None, y_range=span)
            for name, label, span in (
                ("levels", "Peak (dBFS)", Range1d(start=_QUIETEST_DBFS, end=15)),
                ("drifts", "Drift (°)", Range1d(start=-5, end=5)),
            )
        ]
        ticks = list(range(0, self._count, math.ceil(self._count / _MAX_CHANNEL_TICKS)))
        for plot in self.plots:
            plot.x_range = Range1d(start=-0.7, end=self._count - 0.3)
            plot.xaxis.ticker = FixedTicker(ticks=ticks)
            plot.xaxis.major_label_overrides = {tick: str(names[tick]) for tick in ticks}
            plot.ygrid.visible = True
        level.vbar("x", 0.65, "top", _QUIETEST_DBFS, color="colour", source=self._levels)
        level.add_layout(Span(location=0, line_color=style.FLAG_COLOUR, line_width=2))
        middle = {"x": (self._count - 1) / 2, "y": 0, "y_offset": 3, "text_align": "center"}
        level.add_layout(text_label(text="clipping", **middle))
        drift.add_layout(Span(location=0, line_color="#8a949e"))
        drift.vbar("x", 0.65, "top", color=_BAR_COLOUR, alpha=0.4, source=self._drifts)
        drift.scatter("x", "top", color=_BAR_COLOUR, size=6, source=self._drifts, name="drift")
        self._absent = text_label(**middle)
        drift.add_layout(self._absent)

    def draw(self, result: FrameResult) -> None:
        peaks = np.fmax(result.peak_dbfs, _QUIETEST_DBFS + 0.5)
        colours = [style.FLAG_COLOUR if peak > -_HEADROOM_DB else _BAR_COLOUR for peak in peaks]
        self._levels.data = {"x": np.arange(peaks.size), "top": peaks, "colour": colours}
        drifts = np.array(result.phase_drift_deg, float)
        self._drifts.data = {"x": np.arange(drifts.size), "top": drifts}
        reason = "no\ncalibration" if Flag.UNCALIBRATED in result.flags else "not\nmeasured"
        self._absent.text = "" if np.isfinite(drifts).any() else reason
        largest = max(5.0, 1.1 * np.abs(drifts[np.isfinite(drifts)]).max(initial=0))
        widest = round_up(largest, (1, 2, 5, 10))
        set_span(self.plots[1].y_range, -widest, widest)


class Constellation:
    """The symbols that the link's user received in this frame."""

    def __init__(self) -> None:
        spans = {name: DataRange1d(range_padding=0) for name in ("x_range", "y_range")}
        self.plot = plot = canvas("constellation", "", "", match_aspect=True, **spans)
        corners = [-style.CONSTELLATION_REACH, style.CONSTELLATION_REACH]
        square = plot.scatter(corners, corners, alpha=0)
        for span in spans.values():
            span.renderers = [square]
        plot.axis.ticker = FixedTicker(ticks=[-1, 0, 1])
        plot.grid.visible = True
        self._points = source("x", "y")
        look = {"size": 2.5, "color": style.LINK_COLOUR, "alpha": 0.6, "line_width": 0}
        plot.scatter(source=self._points, name="symbols", **look)

    def draw(self, result: FrameResult) -> None:
        link = result.link
        symbols = np.asarray(() if link is None else link.constellation, np.complex64)
        if symbols.size or len(self._points.data["x"]):
            self._points.data = {"x": symbols.real.copy(), "y": symbols.imag.copy()}

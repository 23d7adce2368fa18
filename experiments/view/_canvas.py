"""The look that every figure on the page shares, and a figure that holds an image."""

from __future__ import annotations

from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, LinearColorMapper, Range1d
from bokeh.models.annotations.labels import Label
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import Viridis256
from bokeh.plotting import figure

from testbed.support.arrays import RealArray

FONT = "system-ui, sans-serif"
INK = "#22303c"
MARKERS = {"o": "circle", "s": "square", "^": "triangle", "D": "diamond", "v": "inverted_triangle"}
_PALETTE = ("#c9ced4", *Viridis256[1:])  # the first is for no data
_LETTERING = {"text_font": FONT, "text_color": INK, "text_font_style": "normal"}


def canvas(name: str, x_label: str, y_label: str, **options: Any) -> Any:
    options = {"tools": "pan,wheel_zoom,reset,save", "toolbar_location": "above"} | options
    plot: Any = figure(name=name, sizing_mode="stretch_both", **options)
    plot.update(toolbar_inner=True, outline_line_color=None, min_border=8)
    # With a drag tool on from the start, a swipe on a phone would pan the figure and not the page.
    plot.toolbar.update(logo=None, autohide=True, active_drag=None)
    plot.xaxis.axis_label, plot.yaxis.axis_label = x_label, y_label
    plot.grid.visible, plot.grid.grid_line_color = False, "#eceff2"
    for axis in plot.axis:
        axis.update(minor_tick_line_color=None, major_tick_in=0, major_tick_out=4)
        axis.update(axis_line_color="#8a949e", major_tick_line_color="#8a949e")
        _set_fonts(axis, "axis_label", "major_label")
    return plot


def text_label(**options: Any) -> Any:
    """A line of text, at a place in the plot's own units unless `options` say otherwise."""
    look: dict[str, Any] = {"text_font": FONT, "text_font_size": "11px", "text_color": INK}
    return Label(**look | options)


def edges(centres: RealArray) -> tuple[float, float]:
    """The ends of an image's axis."""
    if centres.size == 1:
        return -0.5, 0.5
    half = (centres[1] - centres[0]) / 2
    # Rounded, so that the last bits of a frame's grid do not count as a new axis.
    return float(f"{centres[0] - half:.9g}"), float(f"{centres[-1] + half:.9g}")


def source(*columns: str) -> Any:
    return ColumnDataSource({column: [] for column in columns})


def set_span(span: Any, start: float, end: float) -> None:
    """Leave a user's zoom alone until the axis itself has to change."""
    if (span.reset_start, span.reset_end) != (start, end):
        span.update(start=start, end=end, reset_start=start, reset_end=end)


class Heatmap:
    """Levels in dB, sent as one byte a pixel."""

    def __init__(self, name: str, x_label: str, y_label: str, unit: str = "dB above noise") -> None:
        self.plot = canvas(name, x_label, y_label, x_range=Range1d(), y_range=Range1d())
        self._pixels = source("image", "x", "y", "dw", "dh")
        as_bytes = LinearColorMapper(palette=_PALETTE, low=0, high=255)
        columns = {column: column for column in self._pixels.data}
        self.plot.image(**columns, source=self._pixels, color_mapper=as_bytes, name=f"{name}-image")
        self._scale = LinearColorMapper(palette=_PALETTE[1:], low=0, high=20)
        bar = ColorBar(color_mapper=self._scale, title=unit, width=10, padding=4)
        bar.update(major_tick_line_color=None, title_standoff=4)
        _set_fonts(bar, "title", "major_label")
        self.plot.add_layout(bar, "right")

    def draw(
        self,
        level_db: RealArray,
        x: tuple[float, float],
        y: tuple[float, float],
        scale_db: tuple[float, float],
        x_end: float | None = None,
    ) -> None:
        """The axis goes on to `x_end`, over bare paper."""
        low, high = scale_db
        steps = 1 + 254 * np.clip((level_db - low) / (high - low), 0, 1)
        image = np.ascontiguousarray(np.nan_to_num(steps), np.uint8)
        place = {"x": [x[0]], "y": [y[0]], "dw": [x[1] - x[0]], "dh": [y[1] - y[0]]}
        self._pixels.data = {"image": [image], **place}
        self._scale.update(low=low, high=high)
        set_span(self.plot.x_range, x[0], x[1] if x_end is None else x_end)
        set_span(self.plot.y_range, *y)

    def blank(self) -> None:
        if images := self._pixels.data["image"]:
            self._pixels.data = {**self._pixels.data, "image": [np.zeros_like(images[0])]}


def _set_fonts(model: Any, *parts: str) -> None:
    for part in parts:
        style = _LETTERING | {"text_font_size": "11px" if part == "major_label" else "12px"}
        model.update(**{f"{part}_{key}": value for key, value in style.items()})

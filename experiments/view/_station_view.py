"""A site's stations on the floor plan: where each faces, and whom it sees."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from bokeh.core.properties import value

from experiments.site import SiteResult
from experiments.view._canvas import FONT, source
from testbed.model.plan import station_wedge
from testbed.plots import style


class StationView:
    def __init__(self, plot: Any) -> None:
        self._sights = source("xs", "ys", "colour")
        self._wedges = source("xs", "ys", "x", "y", "text", "colour", "fill")
        sights = plot.multi_line(source=self._sights, color="colour", name="sights")
        sights.glyph.update(line_alpha=0.35, line_width=1)
        wedges = plot.patches(source=self._wedges, color="colour", name="stations")
        wedges.glyph.update(fill_alpha="fill", line_width=1.5)
        names = plot.text(source=self._wedges, text_color="colour", text_font=value(FONT))
        names.glyph.update(text_align="center", text_baseline="middle", text_font_size="12px")
        names.glyph.update(background_fill_color="white", background_fill_alpha=0.8)

    def draw(self, result: SiteResult, size_m: float) -> None:
        reports = result.stations
        wedges = [station_wedge(each.station, size_m) for each in reports]
        x, y = np.transpose([each.station.to_floor([0, 1.5 * size_m]) for each in reports]).copy()
        self._wedges.data = {
            "xs": [wedge[0] for wedge in wedges],
            "ys": [wedge[1] for wedge in wedges],
            "x": x,
            "y": y,
            "text": [s.name + f": {s.status}" * (s.status != "used") for s in reports],
            "colour": [style.STATUS_COLOURS[each.status] for each in reports],
            "fill": [0.5 * (each.status == "used") for each in reports],
        }
        sights = [
            (report.station.position_m, found)
            for report in reports
            for found in result.objects or ()
            if found.id in report.objects and not found.on_arc and math.isfinite(found.x_m)
        ]
        self._sights.data = {
            "xs": [[start[0], found.x_m] for start, found in sights],
            "ys": [[start[1], found.y_m] for start, found in sights],
            "colour": [style.track_colour(found.id) for _, found in sights],
        }

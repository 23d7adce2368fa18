"""The chest movement of each still person whose breathing is evident."""

from __future__ import annotations

import numpy as np
from bokeh.models import FixedTicker, Range1d

from experiments.result import FrameResult
from experiments.view._canvas import canvas, set_span, source
from experiments.view._status import colour_of
from testbed.plots import style


class BreathView:
    """The traces lie one above the other, each beside its object's number."""

    def __init__(self) -> None:
        spans = {"x_range": Range1d(), "y_range": Range1d()}
        self.plot = canvas("breathing", style.TIME, "Object", **spans)
        self._traces, self._ticks = source("xs", "ys", "colour"), FixedTicker(ticks=[])
        self.plot.multi_line(source=self._traces, color="colour", line_width=1.5, name="breaths")
        self.plot.yaxis.ticker = self._ticks

    def draw(self, result: FrameResult) -> None:
        traces = {o.id: o.breath_trace for o in result.objects or () if o.breath_trace is not None}
        if not traces and not self._traces.data["xs"]:
            return
        keys, reach = sorted(traces), style.BREATH_REACH
        self._traces.data = {
            "xs": [traces[key][0] for key in keys],
            "ys": [
                np.float32(traces[key][1].clip(-reach, reach) / (2 * reach) - row)
                for row, key in enumerate(keys)
            ],
            "colour": [colour_of(key, result) for key in keys],
        }
        self._ticks.ticks = [-row for row in range(len(keys))]
        self.plot.yaxis.major_label_overrides = {-row: str(key) for row, key in enumerate(keys)}
        if keys:
            times_s = np.concatenate([trace[0] for trace in traces.values()])
            set_span(self.plot.x_range, times_s.min(), times_s.max())
            set_span(self.plot.y_range, 0.5 - len(keys), 0.5)

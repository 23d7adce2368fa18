"""The page's figures. They draw what `testbed.maps` and the pipeline have worked out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from bokeh.models import FixedTicker

from experiments.view._board import Board, Shown
from experiments.view._breath_view import BreathView
from experiments.view._canvas import Heatmap, edges, source
from experiments.view._doppler_view import DopplerView
from experiments.view._framing import Choices, Framing
from experiments.view._gauges import Channels, Constellation
from experiments.view._plan_view import PlanView
from experiments.view._status import colour_of
from testbed.maps import compute_maps
from testbed.plots import style

_PIXELS = 144  # chosen: smooth in a panel of 400 pixels, and 20 kB to send


class Figures:
    def __init__(self, board: Board) -> None:
        self._board, self._framing = board, Framing()
        self._plan, self._doppler = PlanView(board.setup), DopplerView(board)
        self._breaths = BreathView()
        self._channels, self._constellation = Channels(board.setup.channels), Constellation()
        self._maps = {
            "velocity_mps": Heatmap("range_velocity", style.VELOCITY, style.RANGE),
            "azimuth_deg": Heatmap("range_azimuth", style.AZIMUTH, style.RANGE),
        }
        self._marks = source(*style.LABELS, "colour")
        for across, heatmap in self._maps.items():
            for colour, size, width in (("black", 20, 3), ("white", 20, 1.5), ("colour", 15, 3)):
                ring = {"size": size, "fill_color": None, "line_color": colour, "line_width": width}
                heatmap.plot.scatter(across, "range_m", source=self._marks, **ring)
        by_velocity, by_azimuth = (heatmap.plot for heatmap in self._maps.values())
        by_azimuth.xaxis.ticker = FixedTicker(ticks=list(range(-90, 91, 30)))
        axes = (
            [by_azimuth.xaxis],
            [by_azimuth.yaxis, by_velocity.yaxis],
            [by_velocity.xaxis, *(plot.yaxis for plot in self._doppler.plots)],
        )
        for name, length, drawn in zip(style.LABELS, board.grid.shape, axes, strict=True):
            for axis in drawn if length == 1 else ():
                axis.ticker, axis.axis_label = FixedTicker(ticks=[]), style.MISSING[name]
        self.roots: list[Any] = [self._plan.plot, by_velocity, by_azimuth, *self._doppler.plots]
        self.roots += [*self._channels.plots, self._constellation.plot, self._breaths.plot]

    @property
    def strips(self) -> int:
        """How many micro-Doppler pictures are in use."""
        return self._doppler.in_use

    def draw(self, shown: Shown, choices: Choices) -> None:
        self._framing = self._framing.following(self._board.setup, shown.history, choices)
        self._plan.draw(shown.history, self._framing.plan_m, choices.max_range_m is not None)
        self._breaths.draw(shown.history[-1].result)
        if self._board.setup.stations:
            return
        self._draw_maps(shown, choices)
        self._doppler.draw(shown.history, self._framing, choices.object_id)
        self._channels.draw(shown.history[-1].result)
        self._constellation.draw(shown.history[-1].result)

    def _draw_maps(self, shown: Shown, choices: Choices) -> None:
        result, framing, setup = shown.history[-1].result, self._framing, self._board.setup
        marked = setup.marked(result)
        self._marks.data = {
            "colour": [colour_of(identity, result) for identity, _ in marked],
            **{n: np.nan_to_num([getattr(t, n) for _, t in marked]) for n in style.LABELS},
        }
        if shown.cube is None:
            for heatmap in self._maps.values():
                heatmap.blank()
            return
        maps = compute_maps(
            shown.cube,
            remove_static=choices.remove_static and shown.cube.grid.shape[2] > 1,
            movers=setup.movers(result),
            max_range_m=framing.range_m,
            max_speed_mps=framing.speed_mps,
            pixels=_PIXELS,
        )
        floor_db = maps.noise_floor_db(result.noise_variance)
        # The usual scale holds unless this frame is far above it, as the static scene is.
        peak_db = float(maps.range_velocity_db.max()) - floor_db
        top_db = max(framing.top_db, 5 * math.floor(peak_db / 5 + 0.5))
        weakest_db = maps.weakest_db(target for _, target in marked) - floor_db
        levels = (maps.range_velocity_db, maps.range_azimuth_db)
        for (across, heatmap), level_db in zip(self._maps.items(), levels, strict=True):
            low_db = style.colour_floor_db(top_db - style.DEPTH_DB[across], weakest_db)
            scale_db = (max(0, 5 * math.floor(low_db / 5)), top_db)
            x, y = edges(getattr(maps, across)), edges(maps.range_m)
            heatmap.draw(level_db - floor_db, x, y, scale_db)

"""The floor plan: objects or targets, their error ellipses and where they have been."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from bokeh.core.properties import value
from bokeh.models import DataRange1d

from experiments._output.setup import Setup, is_in_doubt
from experiments.result import FrameResult
from experiments.site import SiteResult
from experiments.tracks import identified
from experiments.view._board import PastFrame
from experiments.view._canvas import FONT, INK, MARKERS, canvas, source, text_label
from experiments.view._framing import round_up
from experiments.view._station_view import StationView
from experiments.view._status import colour_of
from testbed import Target
from testbed.capture import is_misaligned
from testbed.model.plan import arc, arc_centre, object_outline, outline, place
from testbed.plots import style

_MAX_TRAIL_POINTS = 1200  # chosen: a dozen full trails
_TRAIL_FRAMES = 100  # chosen: a walk across a room and back, at four frames a second
_SITE_VIEW_M = 4.0  # chosen: without walls, the plan shows at least this far before each station
_SPOKES_DEG = np.arange(-90, 91, 30)


class _Spot(NamedTuple):
    """On an arc, x and y are only where its name goes."""

    identity: int | None
    x_m: float
    y_m: float
    is_arc: bool
    state: str = "moving"


class PlanView:
    def __init__(self, setup: Setup) -> None:
        spans = {name: DataRange1d(range_padding=0.06) for name in ("x_range", "y_range")}
        across, ahead = style.FLOOR if setup.stations else (style.ACROSS, style.AHEAD)
        self.plot = plot = canvas("plan", across, ahead, match_aspect=True, **spans)
        self._setup = setup
        self._framed: tuple[float, bool] | None = None
        self._guides, self._angles = source("xs", "ys"), source("x", "y", "text")
        self._trails, self._true_trails = source("xs", "ys", "colour"), source("xs", "ys")
        self._dots = source("x", "y", "colour", "alpha")
        self._outlines = source("xs", "ys", "colour", "fill", "dash")
        self._targets = source("x", "y", "colour", "inside", "marker", "halo", "text")
        self._truth, self._echoes, self._corners = (source("x", "y") for _ in range(3))

        lettering = {"text_font": value(FONT), "text_baseline": "middle"}
        guides = plot.multi_line("xs", "ys", source=self._guides, color=style.GUIDE_COLOUR)
        angles = plot.text(source=self._angles, text_font_size="11px", **lettering)
        angles.glyph.update(text_align="center", text_color=style.WALL_COLOUR)
        corners = plot.scatter(source=self._corners, alpha=0)
        for span in spans.values():
            span.renderers = [guides, angles, corners]
        self._draw_fixtures()
        self._stations = StationView(plot)
        plot.scatter(source=self._echoes, size=3, color="#9aa4ae", line_width=0, name="echoes")
        plot.scatter(source=self._dots, size=4, color="colour", alpha="alpha", line_width=0)
        trails = plot.multi_line("xs", "ys", source=self._trails, color="colour", name="trails")
        trails.glyph.update(line_width=1.5, line_alpha=0.5)
        plot.multi_line("xs", "ys", source=self._true_trails, color="black", line_dash="dotted")
        outlines = plot.patches("xs", "ys", source=self._outlines, color="colour", name="outlines")
        outlines.glyph.update(fill_alpha="fill", line_dash="dash", line_width=1.5)
        halos = plot.scatter(source=self._targets, size=21, fill_color=None, line_color="colour")
        halos.glyph.update(line_alpha="halo", line_width=2.5)
        marks = plot.scatter(source=self._targets, marker="marker", size=10, name="targets")
        marks.glyph.update(fill_color="inside", line_color="colour", line_width=1.5)
        plot.scatter(source=self._truth, marker="cross", size=12, color="black", name="truth")
        for span in spans.values() if setup.stations and not setup.room_outline_m else ():
            span.renderers = [corners, trails, marks]  # nothing else says where people may walk
        names = plot.text(source=self._targets, x_offset=14, y_offset=-8, **lettering)
        names.glyph.update(text_font_size="13px", text_font_style="bold", text_color=INK)
        corner = {"x": 8, "y": 4, "x_units": "screen", "y_units": "screen"}
        self._unplaced = text_label(**corner, text_font_size="13px", background_fill_color="white")
        plot.add_layout(self._unplaced)

    def _draw_fixtures(self) -> None:
        plot, walls = self.plot, self._setup.room_outline_m
        if walls:
            look = {"line_color": style.WALL_COLOUR, "line_width": 3, "fill_color": None}
            plot.patch(*np.transpose(walls), name="walls", **look)
        if self._setup.stations:
            return
        plot.scatter([0], [0], marker="triangle", size=13, fill_color="white", line_color=INK)
        if tx_m := self._setup.experiment.array.tx_position_m:
            plot.scatter([tx_m[0]], [tx_m[1]], marker="star", size=10, color=INK, name="tx")
            side: dict[str, Any] = {"x_offset": 8} if tx_m[0] >= 0 else {"x_offset": -22}
            plot.add_layout(
                text_label(x=tx_m[0], y=tx_m[1], text="TX", text_baseline="middle", **side)
            )

    def draw(self, history: Sequence[PastFrame], far_m: float, is_fixed: bool) -> None:
        """The room fills the picture if its outline is known, unless the user has set the range."""
        results = [past.result for past in history[-_TRAIL_FRAMES:]]
        result, setup = results[-1], self._setup
        in_room = bool(setup.stations or (setup.room_outline_m and not is_fixed))
        if (far_m, in_room) != self._framed:
            self._draw_guides(far_m, in_room)
        self._draw_trails(results)
        self._draw_truth(results)
        if setup.has_objects(result):
            outlines = [object_outline(each, setup.stations) for each in result.objects or ()]
            self._echoes.data = _echo_places(result)
        else:
            lacks_azimuth = is_misaligned(result.flags)
            outlines = [arc(t.range_m) if lacks_azimuth else outline(t) for t in result.targets]
        if isinstance(result, SiteResult):
            corners = self._corners.data
            self._stations.draw(result, 0.07 * max(np.ptp(corners["x"]), np.ptp(corners["y"])))
        listed = list(zip(self._spots(result), outlines, strict=True))
        drawn = [
            (spot, np.array(line, np.float32)) for spot, line in listed if math.isfinite(spot.y_m)
        ]
        self._unplaced.text = "Without a range there is no place to draw." * (
            len(drawn) < len(listed)
        )
        spots = [spot for spot, _ in drawn]
        colours = [colour_of(spot.identity, result) for spot in spots]
        is_predicted = [spot.state == "unseen" for spot in spots]
        # An arc goes out and back, or its patch would be closed by a chord.
        shapes = [np.hstack([line, line[:, ::-1]]) if s.is_arc else line for s, line in drawn]
        self._outlines.data = {
            "xs": [shape[0] for shape in shapes],
            "ys": [shape[1] for shape in shapes],
            "colour": colours,
            "fill": [0 if spot.is_arc or spot.state == "unseen" else 0.18 for spot in spots],
            "dash": ["dotted" if each else "solid" for each in is_predicted],
        }
        self._targets.data = {
            "x": np.array([spot.x_m for spot in spots]),
            "y": np.array([spot.y_m for spot in spots]),
            "colour": colours,
            "inside": [
                "white" if hollow else colour
                for hollow, colour in zip(is_predicted, colours, strict=True)
            ],
            "marker": [
                None if spot.is_arc else MARKERS[style.track_marker(spot.identity)]
                for spot in spots
            ],
            "halo": [float(spot.state == "still" and not spot.is_arc) for spot in spots],
            "text": [f"{s.identity or ''}" + f" {s.state}" * (s.state != "moving") for s in spots],
        }

    def _spots(self, result: FrameResult) -> list[_Spot]:
        if not self._setup.has_objects(result):
            lacks_azimuth = is_misaligned(result.flags)
            return [
                _Spot(key, t.range_m * math.sin(at), t.range_m * math.cos(at), is_arc)
                for key, t in identified(result)
                for is_arc in [lacks_azimuth or math.isnan(t.azimuth_deg)]
                for at in [0 if math.isnan(t.azimuth_deg) else math.radians(t.azimuth_deg)]
            ]
        spots = []
        for each in result.objects or ():
            centre, (x_m, y_m) = arc_centre(each, self._setup.stations), (each.x_m, each.y_m)
            if centre is not None:  # a name at the azimuth that was measured would suggest a place
                x, y = object_outline(each, self._setup.stations)
                x_m, y_m = x[x.size // 2], y[y.size // 2]
            spots.append(_Spot(each.id, x_m, y_m, centre is not None, each.state))
        return spots

    def _draw_guides(self, far_m: float, in_room: bool) -> None:
        self._framed = far_m, in_room
        self.plot.grid.visible = in_room
        stations, walls = self._setup.stations, self._setup.room_outline_m
        corners = [*walls, *([each.position_m for each in stations] or [(0, 0)])]
        if stations and not walls:
            ahead = [(-_SITE_VIEW_M / 2, _SITE_VIEW_M), (_SITE_VIEW_M / 2, _SITE_VIEW_M)]
            corners += [corner for each in stations for corner in each.to_floor(ahead).tolist()]
        x, y = np.reshape(corners if in_room else [], (-1, 2)).T
        self._corners.data = {"x": x.tolist(), "y": y.tolist()}
        step_m = round_up(far_m / 5, (1, 2, 5, 10))
        rings = [arc(r) for r in [*np.arange(step_m, 0.99 * far_m, step_m), far_m]]
        lines = [] if in_room else rings + [place(angle, [0, far_m]) for angle in _SPOKES_DEG]
        self._guides.data = {"xs": [x for x, _ in lines], "ys": [y for _, y in lines]}
        named_deg = _SPOKES_DEG[:0] if in_room else _SPOKES_DEG[1:-1]
        x, y = place(named_deg, 1.06 * far_m)
        self._angles.data = {"x": x, "y": y, "text": [f"{a}°".replace("-", "−") for a in named_deg]}

    def _draw_trails(self, results: Sequence[FrameResult]) -> None:
        points = [
            (spot.identity, spot.x_m, spot.y_m, len(results) - index)
            for index, result in enumerate(results)
            if not is_in_doubt(result)
            for spot in self._spots(result)
            if not spot.is_arc and spot.state != "unseen" and math.isfinite(spot.x_m + spot.y_m)
        ][-_MAX_TRAIL_POINTS:]
        x, y, ages = np.array([point[1:] for point in points], np.float32).reshape(-1, 3).T.copy()
        self._dots.data = {
            "x": x,
            "y": y,
            "colour": [style.track_colour(point[0]) for point in points],
            "alpha": 0.55 - 0.45 * ages / _TRAIL_FRAMES,
        }
        tracks: dict[int, list[int]] = defaultdict(list)
        for index, (identity, *_) in enumerate(points):
            if identity is not None:
                tracks[identity].append(index)
        lines = {identity: rows for identity, rows in tracks.items() if len(rows) > 1}

        def broken(values: Any, rows: list[int]) -> Any:
            """No line crosses frames in which it was not seen."""
            return np.insert(values[rows], np.flatnonzero(np.diff(ages[rows]) < -1) + 1, np.nan)

        self._trails.data = {
            "xs": [broken(x, rows) for rows in lines.values()],
            "ys": [broken(y, rows) for rows in lines.values()],
            "colour": [style.track_colour(identity) for identity in lines],
        }

    def _draw_truth(self, results: Sequence[FrameResult]) -> None:
        paths: dict[int, list[tuple[float, float]]] = defaultdict(list)
        for result in results:
            now = {true.id: (true.x_m, true.y_m) for true in result.true_objects or ()}
            for key in now.keys() | paths.keys():  # NaN breaks a line where the truth has a gap
                paths[key].append(now.get(key, (math.nan, math.nan)))
        lines = [np.array(path, np.float32).T.copy() for path in paths.values()]
        self._true_trails.data = {"xs": [x for x, _ in lines], "ys": [y for _, y in lines]}
        points, bodies = _places(results[-1].truth or ()), results[-1].true_objects or ()
        self._truth.data = {
            "x": np.append(points["x"], [each.x_m for each in bodies]),
            "y": np.append(points["y"], [each.y_m for each in bodies]),
        }


def _echo_places(result: FrameResult) -> dict[str, Any]:
    """The detections on the floor plan, or none if their azimuths mean nothing."""
    targets = () if is_misaligned(result.flags) else result.targets
    if result.detections is None or (station := result.detections.station) is None:
        return _places(targets)
    sines = np.sin(np.radians([each.azimuth_deg for each in targets]))
    x, y = station.locate(sines, [each.range_m for each in targets]).T.copy()
    return {"x": x, "y": y}


def _places(targets: Iterable[Target]) -> dict[str, Any]:
    x, y = place(*np.reshape([(t.azimuth_deg, t.range_m) for t in targets], (-1, 2)).T)
    return {"x": x, "y": y}

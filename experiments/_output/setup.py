"""What the view and the report know of where their frames come from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from experiments._console.wording import counted, headline
from experiments.experiment import Experiment
from experiments.result import FrameResult
from experiments.site import SitePlayback, SiteResult
from experiments.tracks import identified
from testbed import Grid, Target
from testbed.capture import is_doubtful
from testbed.geometry import Station
from testbed.maps import brightest_point, picture_columns
from testbed.support.arrays import RealArray

if TYPE_CHECKING:
    from experiments.playback import Playback


@dataclass(frozen=True)
class Setup:
    """A cube file has a `file_grid`, and then the experiment's radio and waveform mean nothing."""

    experiment: Experiment
    file_grid: Grid | None = None
    has_cubes: bool = True
    stations: tuple[Station, ...] = ()  # of a site; where their frames come from is not kept
    is_stand_in: bool = False  # a site that is not simulated has no experiment of its own

    @classmethod
    def of(cls, playback: Playback | SitePlayback) -> Setup:
        if not isinstance(playback, SitePlayback):
            file_grid = playback.grid if playback.is_stand_in else None
            return cls(playback.experiment, file_grid, playback.kept != "results")
        site = playback.site
        experiment = playback.experiment or Experiment(note=site.note, tracking=site.tracking)
        return cls(
            replace(experiment, estimate=replace(experiment.estimate, objects=True)),
            has_cubes=False,
            stations=tuple(each.placed() for each in site.stations),
            is_stand_in=playback.experiment is None,
        )

    @property
    def has_radio(self) -> bool:
        """Whether the experiment's radio and waveform are those of the frames."""
        return self.file_grid is None and not self.is_stand_in

    @cached_property
    def doppler_columns(self) -> int:
        return picture_columns(self.grid) if self.has_cubes else 1

    @cached_property
    def grid(self) -> Grid:
        return self.file_grid or self.experiment.grid

    @property
    def channels(self) -> Sequence[int]:
        return self.experiment.radio.rx_channels if self.has_radio else range(self.grid.shape[0])

    @property
    def frame_s(self) -> float:
        return (
            self.experiment.frame.duration_s if self.has_radio else _span(self.grid.symbol_times_s)
        )

    @property
    def reach_m(self) -> float | None:
        """How far the cyclic prefix reaches, where that is known."""
        return self.experiment.frame.prefix_reach_m if self.has_radio else None

    @property
    def room_outline_m(self) -> Sequence[Sequence[float]]:
        """The outline that the user gave, or else the walls of a simulated room."""
        experiment = self.experiment
        if given := experiment.tracking.room_outline_m:
            return given
        room = experiment.scene.room
        if room is None or not (self.has_radio and experiment.radio.capabilities.plays_scene):
            return ()
        return room.corners_m

    @property
    def room_reach_m(self) -> float:
        """The range of the room's furthest corner, or NaN if no room is known."""
        return max((math.hypot(*corner) for corner in self.room_outline_m), default=math.nan)

    @property
    def headline(self) -> str:
        if self.stations:
            site = f"site of {counted(len(self.stations), 'station')}"
            return f"{site} · {headline(self.experiment)}" if self.has_radio else site
        if self.has_radio:
            return headline(self.experiment)
        grid = self.grid
        parts = ["cube file", f"{grid.carrier_hz / 1e9:g} GHz", counted(grid.shape[0], "antenna")]
        parts += [f"{_span(grid.subcarrier_offsets_hz) / 1e6:.4g} MHz wide"] * (grid.shape[1] > 1)
        parts += [f"{self.frame_s * 1e3:.3g} ms a frame"] * (grid.shape[2] > 1)
        return " · ".join(parts)

    @property
    def link_receiver(self) -> str:
        has_user = self.experiment.radio.capabilities.plays_scene and self.experiment.scene.user
        return "the simulated user" if has_user else "the array"

    def has_objects(self, result: FrameResult) -> bool:
        """True too for a frame that the tracker has not reached yet."""
        return self.experiment.estimate.objects or result.objects is not None

    def removes_static(self, result: FrameResult) -> bool:
        wanted = self.experiment.estimate.remove_static or self.has_objects(result)
        return wanted and self.grid.shape[2] > 1

    def movers(self, result: FrameResult) -> Sequence[Target]:
        """The points that a picture may fit. A body's detections are too many and too alike."""
        return () if self.has_objects(result) else result.targets

    def marked(self, result: FrameResult) -> list[tuple[int | None, Target]]:
        """What a map rings, with its identity: each object that is seen, or else each target."""
        if self.has_objects(result):
            seen = [each for each in result.objects or () if each.state != "unseen"]
            return [(each.id, brightest_point(each)) for each in seen]
        return identified(result)

    def framed(self, result: FrameResult) -> Sequence[Target]:
        """What the axes must hold. The copies that walls make would leave the objects no room."""
        if not self.has_objects(result):
            return result.targets
        return [
            Target(point.azimuth_deg, point.range_m, echo.velocity_mps)
            for each in result.objects or ()
            for point in [brightest_point(each)]
            for echo in each.echoes or [point]
        ]


def is_in_doubt(result: FrameResult) -> bool:
    """Whether a flag bears on what is drawn. That of a station which is left out does not."""
    if isinstance(result, SiteResult) and any(
        each.name == result.station and each.is_left_out for each in result.stations
    ):
        return False
    return is_doubtful(result.flags)


def _span(coordinates: RealArray) -> float:
    count = len(coordinates)
    return float(np.ptp(coordinates)) * count / max(count - 1, 1)

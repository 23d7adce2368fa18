"""What the view and the report know of where their frames come from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from experiments._console.wording import counted, headline
from experiments.experiment import Experiment
from experiments.result import FrameResult
from experiments.tracks import identified
from testbed import Grid, Target
from testbed.maps import brightest_point
from testbed.support.arrays import RealArray

if TYPE_CHECKING:
    from experiments.playback import Playback


@dataclass(frozen=True)
class Setup:
    """A cube file has a `file_grid`, and then the experiment's radio and waveform mean nothing."""

    experiment: Experiment
    file_grid: Grid | None = None

    @classmethod
    def of(cls, playback: Playback) -> Setup:
        return cls(playback.experiment, playback.grid if playback.is_stand_in else None)

    @property
    def has_radio(self) -> bool:
        return self.file_grid is None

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
    def headline(self) -> str:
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
        """What a map rings, with its identity: each object, or else each target."""
        if self.has_objects(result):
            return [(each.id, brightest_point(each)) for each in result.objects or ()]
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


def _span(coordinates: RealArray) -> float:
    count = len(coordinates)
    return float(np.ptp(coordinates)) * count / max(count - 1, 1)

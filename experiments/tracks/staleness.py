"""Keeping `calibration-stale` up while people hide the change that raised it."""

from __future__ import annotations

import math
from dataclasses import replace

from experiments.pipeline import without_phases
from experiments.result import FrameResult
from testbed import Flag
from testbed.capture import ordered

_FADED = 0.25  # chosen on random rooms: a change that shrinks to this share was a body
_HELD_FRAMES = 20  # for each sighting, so that a false alarm ends in a room that stays busy
_NOTE = (
    "The calibration is stale: earlier frames showed that an antenna or a cable has moved, and "
    "the static scene has not come back since. Calibrate again."
)


class StaleHold:
    """Takes a run's results in order. A move's change keeps its size, and a passer-by's fades.

    A body passes for a move in one frame of some hundreds, so it takes two to hold the flag.
    """

    def __init__(self) -> None:
        self._change, self._sightings, self._frames_left = math.inf, 0, 0

    def __call__(self, result: FrameResult) -> FrameResult:
        if result.array_moved:
            # Bodies mostly add to a change, so the smallest sighting is nearest to the move's own.
            self._change = min(self._change, result.scene_change)
            self._sightings += 1
            self._frames_left += _HELD_FRAMES
        elif not self._frames_left or result.scene_change < _FADED * self._change:
            self._change, self._sightings, self._frames_left = math.inf, 0, 0
        else:
            self._frames_left -= 1
        is_held = self._sightings > 1
        if not is_held or math.isnan(result.scene_change) or Flag.CALIBRATION_STALE in result.flags:
            return result
        flags, notes = ordered([*result.flags, Flag.CALIBRATION_STALE]), (*result.notes, _NOTE)
        return replace(result, flags=flags, notes=notes, targets=without_phases(result.targets))

"""The stages that remember earlier frames, and so take a run's results in order."""

from experiments.tracks._own import OwnTracker as OwnTracker
from experiments.tracks._stages import Stage as Stage
from experiments.tracks._stages import follower as follower
from experiments.tracks._stages import identified as identified
from experiments.tracks._stages import in_order, with_objects, with_tracks
from experiments.tracks._stages import ordered_stage as ordered_stage
from experiments.tracks._stages import tracker_for as tracker_for

__all__ = ["in_order", "with_objects", "with_tracks"]

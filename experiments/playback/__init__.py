"""The live run's processing, on a run's folder or on another tool's recording."""

from experiments.playback._long_cube import is_cube_file as is_cube_file
from experiments.playback._playback import Playback, replay

__all__ = ["Playback", "replay"]

"""The live run's processing, on a run's folder or on another tool's recording."""

from experiments.playback._cube_files import is_cube_file as is_cube_file
from experiments.playback._playback import Playback, replay

__all__ = ["Playback", "replay"]

"""Cube files: NumPy's `.npz` and MATLAB's `.mat`."""

from testbed.cubefile._cube import CubeFile as CubeFile
from testbed.cubefile._cube import load_cube, save_cube
from testbed.cubefile._cube import read_cube_file as read_cube_file
from testbed.cubefile._empty import without_empty

__all__ = ["load_cube", "save_cube", "without_empty"]

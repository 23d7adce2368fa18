"""Cube files: NumPy's `.npz` and MATLAB's `.mat`."""

from testbed.cubefile._cube import load_cube, save_cube

__all__ = ["load_cube", "save_cube"]

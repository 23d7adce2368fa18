"""Measuring, applying and checking an array's calibration."""

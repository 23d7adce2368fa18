"""Calibrating an experiment's radio, and checking that a calibration or a background fits it."""

from experiments.calibrating._empty_room import load_background
from experiments.calibrating._procedures import calibrate
from experiments.calibrating._settings import check_calibration

__all__ = ["calibrate", "check_calibration", "load_background"]

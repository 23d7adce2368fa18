"""Measuring, applying and checking an array's calibration."""

from calibration._background import Background, subtract_background
from calibration._calibration import Calibration, Corrected
from calibration._measure import measure_direct, measure_mover, measure_reflector, with_signature

__all__ = [
    "Background",
    "Calibration",
    "Corrected",
    "measure_direct",
    "measure_mover",
    "measure_reflector",
    "subtract_background",
    "with_signature",
]

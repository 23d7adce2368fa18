"""Measuring, applying and checking an array's calibration."""

from calibration._measure.bearings import fit_array
from calibration._measure.references import measure_direct, measure_reflector, with_signature
from calibration._measure.response import TooWeakError as TooWeakError
from calibration._measure.stride import has_movers as has_movers
from calibration._measure.walker import Walker as Walker
from calibration._measure.walker import measure_mover
from calibration._model.background import Background, subtract_background
from calibration._model.calibration import Calibration, Corrected
from calibration._model.calibration import warned as warned
from calibration._model.quality import Reference as Reference
from calibration._signal.spectra import band_of as band_of
from calibration._signal.still import same_scene as same_scene
from testbed import __version__ as __version__

__all__ = [
    "Background",
    "Calibration",
    "Corrected",
    "fit_array",
    "measure_direct",
    "measure_mover",
    "measure_reflector",
    "subtract_background",
    "with_signature",
]

"""Signal processing for OFDM sensing: cubes, estimators and their bound."""

from testbed import _shadow
from testbed.bound import Bound, crb
from testbed.capture import Capture, Flag
from testbed.cube import Cube
from testbed.cubefile import load_cube, save_cube
from testbed.errors import InputError, IsacError, RadioError
from testbed.estimation import estimate
from testbed.grid import Grid
from testbed.model import synthesize
from testbed.receiver import Receiver, Reception
from testbed.target import Estimate, Target
from testbed.waveform import Frame, Waveform

__all__ = [
    "Bound",
    "Capture",
    "Cube",
    "Estimate",
    "Flag",
    "Frame",
    "Grid",
    "InputError",
    "IsacError",
    "RadioError",
    "Receiver",
    "Reception",
    "Target",
    "Waveform",
    "crb",
    "estimate",
    "load_cube",
    "save_cube",
    "synthesize",
]

_shadow.warn_of_clashes()

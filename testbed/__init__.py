"""Signal processing for OFDM sensing: cubes, estimators and their bound."""

from testbed.bound import Bound, crb
from testbed.capture import Capture, Flag
from testbed.cube import Cube
from testbed.cubefile import load_cube, save_cube
from testbed.errors import InputError, IsacError, RadioError, RadioLostError, RefusalError
from testbed.estimation import estimate
from testbed.grid import Grid
from testbed.model import synthesize
from testbed.receiver import Receiver, Reception
from testbed.support import shadow as _shadow
from testbed.target import Estimate, Target
from testbed.waveform import Frame, Waveform

__version__ = "0.2.0"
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
    "RadioLostError",
    "Receiver",
    "Reception",
    "RefusalError",
    "Target",
    "Waveform",
    "crb",
    "estimate",
    "load_cube",
    "save_cube",
    "synthesize",
]

_shadow.warn_of_clashes()

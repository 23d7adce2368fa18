"""`isac`, in a process that has the USRP stand-in: launch.py LIBRARY MODEL FILE ARGUMENTS...

FILE's scene is before the stand-in, and its last state is left in usrp.json. It is unplugged
when a file named `unplug` appears.
"""

import json
import sys
from pathlib import Path

from experiments.cli import main
from experiments.experiment_file import load_experiment
from tests.radio.rigs import wiring_of
from tests.radio.usrp.standin import Usrp

if __name__ == "__main__":
    _, library, model, file, *sys.argv[1:] = sys.argv
    device = Usrp(library, model, *wiring_of(load_experiment(file)))
    device.before_read = lambda: setattr(device, "is_unplugged", Path("unplug").exists())
    try:
        main()
    finally:
        is_silent = not (device.is_transmitting or device.values["gain", "tx", 0])
        Path("usrp.json").write_text(json.dumps({"is_silent": is_silent}))

"""`isac import` of a Wi-Fi tool's log."""

from __future__ import annotations

from concurrent.futures import BrokenExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from experiments._output.places import check_free
from experiments.experiment import Experiment
from experiments.experiment_file import as_experiment
from testbed import Cube, InputError, save_cube
from testbed.support.checks import check_span
from testbed.support.disk import claim_room
from testbed.support.extras import require_extra
from testbed.support.files import PathLike
from testbed.support.text import unreadable
from testbed.wifi import read_log


def import_wifi(
    log: PathLike,
    *,
    out: PathLike,
    carrier_hz: float | None = None,
    sender: str | None = None,
    stream: int = 0,
    packet_rate_hz: float | None = None,
    experiment: Experiment | PathLike | None = None,
) -> tuple[Cube, tuple[str, ...]]:
    """Write one sender's and one stream's channel estimates as a long cube file.

    Args:
        log: From an Intel 5300, Atheros, Nexmon, ESP32 or PicoScenes.
        out: The new `.npz` or `.mat` file.
        carrier_hz: The channel's middle, for a log that does not state it.
        sender: A MAC address. By default, the one with the most packets.
        stream: The spatial stream, from 0.
        packet_rate_hz: For a log whose clock stands still.
        experiment: Its `[array]` places the antennas, which are else half a wavelength apart.

    Returns:
        The cube, and notes on what was assumed or left out.
    """
    from loky import ProcessPoolExecutor

    log, out = Path(log), Path(out)
    require_extra("wifi", "csiread", "Reading a Wi-Fi log")
    if out.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"A Wi-Fi log becomes a cube file, so {out} must end in .npz or .mat.")
    check_span("the carrier, in Hz,", carrier_hz, 1e8, 1e11)
    check_span("the packet rate, in Hz,", packet_rate_hz, 1e-3, 1e6)
    check_free(out)
    array = (as_experiment(experiment) if experiment else Experiment()).array
    try:
        log.open("rb").close()
        with ProcessPoolExecutor(1) as pool:  # csiread is C, which a damaged log can crash
            cube, notes = pool.submit(
                read_log, log, carrier_hz, sender, stream, packet_rate_hz
            ).result()
    except OSError as error:
        raise unreadable(log, error) from None
    except InputError:
        raise
    except (BrokenExecutor, ValueError, IndexError, MemoryError, OverflowError) as error:
        raise InputError(f"{log} is damaged: csiread failed on it ({error!s:.80}).") from error
    places_m = cube.grid.element_positions_m
    if array.positions_m is not None:
        if len(array.positions_m) != len(places_m):
            raise InputError(
                f"array.positions_m needs an entry for each of {len(places_m)} antennas."
            )
        places_m = np.array(array.positions_m)
    elif array.spacing_m is not None:
        places_m = places_m * array.spacing_m / (cube.grid.wavelength_m / 2)
    elif len(places_m) > 1:
        notes.append(
            "The antennas are taken to be half a wavelength apart. If they are not, give "
            "--experiment with an [array]."
        )
    cube = Cube(cube.z, replace(cube.grid, element_positions_m=places_m))
    claim_room(out, cube.z.nbytes)
    save_cube(out, cube, tx_position_m=array.tx_position_m)
    return cube, tuple(notes)

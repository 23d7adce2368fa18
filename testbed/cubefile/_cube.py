"""A cube from the variables in a file, and back."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from testbed.cube import Cube
from testbed.cubefile._variable import Contents, Variable
from testbed.cubefile.clock import unwrapped
from testbed.cubefile.variables import open_variables
from testbed.errors import InputError
from testbed.grid import AXIS_NAMES, WEIGHT_NAMES, Grid, check_cube_size
from testbed.support.checks import check_span, close_match
from testbed.support.files import PathLike, check_version, create

_NAMES = ("z", "carrier_hz", *AXIS_NAMES)
_VERSION_NAME, _VERSION = "isac_cube_version", 1
_OPTIONAL = (_VERSION_NAME, "tx_position_m", "calibrated", *WEIGHT_NAMES)
_LOWEST_CARRIER_HZ = 1e6  # below this, it was meant in GHz or MHz
_WIDEST_WAVELENGTHS, _NARROWEST_HZ = 8, 500  # chosen: far past any array and any OFDM in use
# The fastest speed that the symbols can tell. A chest moves at 0.01 m/s, and a stroll is 0.5.
_NO_MOTION_MPS, _LITTLE_MOTION_MPS = 0.007, 0.05
_HALF_A_BREATH_S = 2.0
_NOT_CUBES = {
    b"\x93NUMPY": "it is one bare array (.npy), without the axes. Use numpy.savez.",
    b"\x80": "it is a pickle, which is never loaded because it can run code. Use numpy.savez.",
    b"# Created by Octave": "it is in Octave's text format. Save it with save('-v7', ...).",
    b"version https://git-lfs": "it is a Git LFS pointer. Fetch the file with git lfs pull.",
}


@dataclass(frozen=True, eq=False)
class CubeFile:
    """A cube, and what its file says of the station. A position that it does not give is None."""

    cube: Cube
    tx_position_m: tuple[float, float] | None = None
    calibrated: bool = False
    notes: tuple[str, ...] = ()


def load_cube(path: PathLike) -> Cube:
    """Read `z`, `carrier_hz` and the three axes from `.npz`, or `.mat` from v5 to v7.3.

    Args:
        path: The file, which is judged by its contents and not by its name.

    Returns:
        The cube as it is stored. An axis that seems to be in another unit gets a warning.
    """
    cube = read_cube_file(path).cube
    for doubt in _doubtful_units(cube.grid):
        warnings.warn(f"{path}: {doubt[1]}", stacklevel=2)
    return cube


def read_cube_file(path: PathLike, *, as_log: bool = False, for_speeds: bool = True) -> CubeFile:
    """With `as_log`, a wrapping clock is undone, and units that cannot be right are refused.

    Breathing needs no speeds, so without `for_speeds` far slower symbols are believed.
    """
    with open_variables(path, _refusal) as contents:
        cube, notes = _assemble(contents, unwrap=as_log)
        for is_certain, doubt in _doubtful_units(cube.grid, for_speeds) if as_log else ():
            if is_certain:
                raise InputError(f"{doubt} Convert them, and save the file again.")
            notes += (doubt,)
        return CubeFile(cube, _tx_position_m(contents), _is_calibrated(contents), notes)


def save_cube(
    path: PathLike,
    cube: Cube,
    *,
    tx_position_m: tuple[float, float] | None = None,
    calibrated: bool = False,
) -> None:
    """Write a new `.npz` or MATLAB `.mat` file, as the name's ending says.

    Args:
        path: A name that ends in `.npz` or `.mat`, and is not taken.
        cube: Stored with its grid, in its own precision.
        tx_position_m: Where the TX antenna stands, from the array's middle. None is stored as NaN.
        calibrated: Whether the antennas' phases and gains have been corrected.
    """
    ending = Path(path).suffix.lower()
    if ending not in (".npz", ".mat"):
        raise InputError(f"{path}: a cube file's name must end in .npz or .mat.")
    variables: dict[str, Any] = {name: getattr(cube.grid, name) for name in _NAMES[1:]}
    variables |= {"z": cube.z, _VERSION_NAME: _VERSION, "calibrated": np.uint8(calibrated)}
    variables["tx_position_m"] = np.full(
        2, np.nan if tx_position_m is None else tx_position_m, float
    )
    weights = {name: getattr(cube.grid, name) for name in WEIGHT_NAMES}
    variables |= {name: each for name, each in weights.items() if each is not None}
    with create(path) as file:
        if ending == ".npz":
            np.savez(file, **variables)
        else:
            from scipy.io import savemat

            savemat(file, variables)


def _refusal(start: bytes) -> InputError:
    reasons = (reason for mark, reason in _NOT_CUBES.items() if start.startswith(mark))
    return InputError(
        next(reasons, None)
        or f"it is {'not a cube file' if start else 'empty'}. A cube file is NumPy's .npz or "
        f"MATLAB's .mat (v5 to v7.3) with {', '.join(_NAMES)}."
    )


def _assemble(contents: Contents, *, unwrap: bool = False) -> tuple[Cube, tuple[str, ...]]:
    # NumPy warns of odd headers and values, each of which gets a message of its own below.
    with warnings.catch_warnings(action="ignore"):
        if _VERSION_NAME in contents:
            version = contents[_VERSION_NAME]()
            check_cube_size(version.shape)
            check_version(_VERSION_NAME, version.load().item(), _VERSION)
        _check_names(contents)
        variables = {name: contents[name]() for name in _NAMES}
        variables |= {name: contents[name]() for name in WEIGHT_NAMES if name in contents}
        for variable in variables.values():
            check_cube_size(variable.shape)
        check_cube_size(tuple(max(variables[name].shape, default=1) for name in AXIS_NAMES))
        *axes, times_s = (variables[name].load() for name in _NAMES[1:])
        notes: tuple[str, ...] = ()
        if unwrap and times_s.size == max(times_s.shape, default=1) and times_s.dtype.kind != "c":
            times_s, notes = unwrapped(times_s.astype(float).ravel())
        weights = {name: variables[name].load() for name in WEIGHT_NAMES if name in variables}
        grid = Grid(axes[0], axes[1], axes[2], times_s, **weights)  # type: ignore[arg-type]
        if grid.carrier_hz < _LOWEST_CARRIER_HZ:
            raise InputError(
                f"carrier_hz is {grid.carrier_hz:g}, which means {grid.carrier_hz:g} Hz. Did you "
                "mean GHz or MHz? Give it in Hz, as in 5.8e9."
            )
        stored = _in_order(variables["z"], grid)
        shape = stored.shape
        if shape == (*grid.shape, 2):
            raise InputError("z has a last axis of two, but must be complex: save I + 1j*Q.")
        # MATLAB drops trailing axes of length one, and the imaginary part of an array of zeros.
        if [n for n in shape if n != 1] != [n for n in grid.shape if n != 1]:
            Cube(np.broadcast_to(0j, shape), grid)  # refuses the shape, at no cost in memory
        z = stored.load().reshape(grid.shape)
        if z.dtype.kind != "c" and not z.any():
            z = z.astype(np.result_type(z.dtype, np.complex64))
        return Cube(z, grid), notes


def _tx_position_m(contents: Contents) -> tuple[float, float] | None:
    if "tx_position_m" not in contents:
        return None
    variable = contents["tx_position_m"]()
    if math.prod(variable.shape) != 2 or (place := variable.load().ravel()).dtype.kind == "c":
        raise InputError("tx_position_m must be two real numbers: x and y from the array's middle.")
    if np.isnan(place).all():
        return None
    for value in place:
        check_span("tx_position_m", float(value), -1e5, 1e5)
    return float(place[0]), float(place[1])


def _is_calibrated(contents: Contents) -> bool:
    if "calibrated" not in contents:
        return False
    variable = contents["calibrated"]()
    if math.prod(variable.shape) != 1 or (value := variable.load().item()) not in (0, 1):
        raise InputError("calibrated must be one value: true or false, or 1 or 0.")
    return bool(value)


def _in_order(z: Variable, grid: Grid) -> Variable:
    """Plain HDF5 has its axes as h5py wrote them, or in reverse from MATLAB or Julia."""
    lengths = [n for n in grid.shape if n != 1]
    if z.is_order_known or len(lengths) < 2 or [n for n in z.shape if n != 1] != lengths[::-1]:
        return z
    if lengths == lengths[::-1]:
        raise InputError(
            "it is plain HDF5, which does not say whether z's axes are stored in reverse, and "
            "both orders fit. Save it with numpy.savez, or with MATLAB's save."
        )
    return Variable(z.shape[::-1], lambda: z.load().T)


def _doubtful_units(grid: Grid, for_speeds: bool = True) -> Iterator[tuple[bool, str]]:
    """Indices or millimetres in the place of an axis give numbers that look right, and are not.

    Each comes after whether it is certain.
    """
    x, f, t = (np.diff(np.sort(getattr(grid, name))) for name in AXIS_NAMES)
    if x.size and x.min() > _WIDEST_WAVELENGTHS * grid.wavelength_m:
        yield (
            False,
            (
                f"element_positions_m puts the nearest antennas {x.min() / grid.wavelength_m:.3g} "
                "wavelengths apart. Unless they are in metres, every azimuth is wrong."
            ),
        )
    if f.size and f.max() < _NARROWEST_HZ:
        yield (
            True,
            (
                f"subcarrier_offsets_hz has steps of {f.max():g} Hz at most. "
                "Unless they are in hertz, every range is wrong."
            ),
        )
    if t.size:
        step_s = float(np.median(t))
        fastest_mps = grid.wavelength_m / (4 * step_s)
        if fastest_mps < _LITTLE_MOTION_MPS or step_s >= 1:
            is_too_slow = fastest_mps < _NO_MOTION_MPS or step_s >= 1
            yield (
                is_too_slow if for_speeds else step_s > _HALF_A_BREATH_S,
                (
                    f"symbol_times_s has steps of {step_s:g} s, which tell speeds only up to "
                    f"{fastest_mps:.2g} m/s. Unless they are in seconds, and not in milliseconds "
                    "or indices, every velocity is wrong."
                ),
            )


def _check_names(contents: Contents) -> None:
    missing = [name for name in _NAMES if name not in contents]
    if not missing:
        return
    spare = [name for name in contents if name not in (*_NAMES, *_OPTIONAL)][:100]
    hint = "".join(
        f" Rename {name:.60} to {meant}?" for name in spare if (meant := close_match(name, missing))
    )
    if len(missing) == len(_NAMES) and not hint:
        hint = (
            " Save each under its own name: numpy.savez(file, z=z, ...), or in MATLAB "
            "save(file, '-struct', 'cube') for the fields of a struct."
        )
    held = ", ".join(name[:40] for name in list(contents)[:12]) or "nothing"
    raise InputError(f"it has no {', '.join(missing)}. It holds {held}.{hint}")

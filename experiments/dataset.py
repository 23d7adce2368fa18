"""Many runs as one HDF5 file for machine learning, written a frame at a time."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from experiments._output.places import check_free
from experiments._output.rows import TABLES
from experiments._output.setup import Setup
from experiments._parallel.generators import closing_source
from experiments.experiment_file import dump_experiment
from experiments.playback import Playback
from experiments.result import FrameResult
from experiments.run_folder import LINE_BYTES, TRUTH, cube_bytes
from testbed import Cube, Grid, InputError
from testbed.capture import is_doubtful
from testbed.maps import column_times, levels_over_time, velocity_axis
from testbed.support.disk import claim_room, keep_room
from testbed.support.files import PathLike, create

__all__ = ["export_dataset"]

_VERSION = 1
_TABLES = {"targets": "targets", "objects": "objects", "truth": "true_objects"}
_TEXT_COLUMNS, _WHOLE_COLUMNS = ("state", "stations", "kind", "label"), ("id", "target")


def export_dataset(
    runs: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    cubes: bool = True,
    on_frame: Callable[[], None] | None = None,
    **options: Any,
) -> int:
    """Stack the frames of runs that share their cube's axes. Each frame says which run it is from.

    Args:
        runs: Anything that `Playback` takes. A run's folder may hold its truth as `truth.csv`.
        out: The new `.h5` file.
        cubes: False leaves them out, and keeps the micro-Doppler.
        on_frame: Called after each frame, as for a progress bar.
        options: As for `Playback`, for every run.

    Returns:
        The number of frames.
    """
    import h5py

    paths = [Path(each) for each in ([runs] if isinstance(runs, str | os.PathLike) else runs)]
    check_free(Path(out))
    count, grid = _survey(paths, options)
    size = LINE_BYTES + (_Pictures.size(grid, cubes) if grid else 0)
    claim_room(out, count * size, "--cubes none takes less." * cubes)
    with create(out) as stream, h5py.File(stream, "w") as file:
        file.attrs.update({"format": "isac-dataset", "version": _VERSION})
        frames, row = _Frames(file, count, len(paths)), 0
        pictures = _Pictures(file, count, grid, cubes) if grid else None
        for run, path in enumerate(paths):
            playback = _opened(path, options)
            frames.begin(run, str(path), playback)
            with closing_source(playback) as results:
                for _, result in zip(range(count - row), results, strict=False):
                    keep_room(out, size, "Nothing was written.")
                    frames.add(row, run, result, playback.experiment.note)
                    if pictures and result.cube is not None:
                        pictures.add(row, result.cube, result, Setup.of(playback))
                    row += 1
                    if on_frame:
                        on_frame()
    return count


def _opened(path: Path, options: dict[str, Any]) -> Playback:
    if options.get("truth") is None and (path / TRUTH).is_file():
        options = options | {"truth": path / TRUTH}
    return Playback(path, **options)


def _survey(paths: list[Path], options: dict[str, Any]) -> tuple[int, Grid | None]:
    """The frames in all, and the axes of the first run that has cubes."""
    if not paths:
        raise InputError("No run is given.")
    if len(paths) > 1 and options.get("truth") is not None:
        raise InputError(f"--truth is one run's. Put each run's in its folder, as {TRUTH}.")
    count, first, seen = 0, None, set()
    for path in paths:
        if path.resolve() in seen:
            raise InputError(f"{path} is given twice, so a split could have it on both sides.")
        seen.add(path.resolve())
        count += len(playback := _opened(path, options))
        if playback.kept == "results":
            message = f"{path} kept only results. Cubes and micro-Doppler need --keep cubes."
            warnings.warn(message, stacklevel=3)
        else:
            first = first or (path, playback.grid)
            if (unlike := _difference(first[1], playback.grid)) is not None:
                raise InputError(
                    f"{path} and {first[0]} differ in their {unlike}, so their cubes do not stack. "
                    "Export them to separate files."
                )
    return count, first[1] if first else None


def _difference(one: Grid, other: Grid) -> str | None:
    if one.shape != other.shape:
        return f"cubes' shape, {other.shape} against {one.shape}"
    for name in ("carrier_hz", "element_positions_m", "subcarrier_offsets_hz"):
        if not np.allclose(getattr(one, name), getattr(other, name), rtol=1e-4):
            return name
    durations_s = [float(np.ptp(grid.symbol_times_s)) for grid in (one, other)]
    return None if math.isclose(*durations_s, rel_tol=0.25) else "frames' duration"


class _Frames:
    """A value for each frame and for each run, and the tables that have several rows a frame."""

    def __init__(self, file: Any, count: int, runs: int) -> None:
        import h5py

        self._file, text = file, h5py.string_dtype()
        kinds = {"run": "i4", "frame": "i8", "time_s": "f8", "utc_s": "f8", "flags": text}
        kinds |= {"sound": "?", "label": text, "count": "i4", "true_count": "i4"}
        for name, kind in kinds.items():
            file.create_dataset(name, (count,), kind)
        for name in ("name", "note", "experiment"):
            file.create_dataset(f"runs/{name}", (runs,), text)
        for name, table in _TABLES.items():
            columns = [
                (each, text if each in _TEXT_COLUMNS else "i8" if each in _WHOLE_COLUMNS else "f8")
                for each in TABLES[table].columns
            ]
            file.create_dataset(
                name, (0,), [("row", "i8"), *columns], maxshape=(None,), chunks=(256,)
            )

    def begin(self, run: int, name: str, playback: Playback) -> None:
        """The experiment is left out for a cube file, and the radio's address always."""
        experiment = playback.experiment
        settings = "" if playback.is_stand_in else dump_experiment(experiment, grid_file="grid.npy")
        settings = re.sub(r"(?m)^address = .*\n", "", settings)
        for key, value in {"name": name, "note": experiment.note, "experiment": settings}.items():
            self._file[f"runs/{key}"][run] = _storable(value)

    def add(self, row: int, run: int, result: FrameResult, note: str) -> None:
        labels = sorted({body.label for body in result.true_objects or () if body.label})
        values = {
            "run": run,
            "frame": result.frame,
            "time_s": result.time_s,
            "utc_s": result.utc.timestamp() if result.utc else math.nan,
            "flags": " ".join(result.flags),
            "sound": result.cube is not None and not is_doubtful(result.flags),
            "label": _storable(", ".join(labels) or note),
            "count": -1 if result.objects is None else len(result.objects),
            "true_count": -1 if result.true_objects is None else len(result.true_objects),
        }
        for name, value in values.items():
            self._file[name][row] = value
        for name, table in _TABLES.items():
            if rows := TABLES[table].rows(result):
                stored = self._file[name]
                cells = [(row, *map(_storable, each)) for each in rows]
                stored.resize((len(stored) + len(cells),))
                stored[-len(cells) :] = np.array(cells, stored.dtype)


class _Pictures:
    """Cubes and micro-Doppler. What a frame lacks is zero in a cube, and NaN in the rest."""

    def __init__(self, file: Any, count: int, grid: Grid, cubes: bool) -> None:
        self._grid, self._columns, self._velocity_mps = (
            grid,
            column_times(grid),
            velocity_axis(grid),
        )
        for name in ("carrier_hz", "element_positions_m", "subcarrier_offsets_hz"):
            file[name] = getattr(grid, name)
        file["column_times_s"], file["velocity_mps"] = self._columns[0], self._velocity_mps

        def stack(name: str, shape: tuple[int, ...], kind: str, **more: float) -> Any:
            return file.create_dataset(name, (count, *shape), kind, chunks=(1, *shape), **more)

        shape = (self._columns[0].size, self._velocity_mps.size)
        self._doppler = stack("micro_doppler", shape, "f4", fillvalue=math.nan)
        self._times = stack("symbol_times_s", grid.shape[2:], "f8", fillvalue=math.nan)
        self._cubes = stack("cubes", grid.shape, "c8") if cubes else None

    @staticmethod
    def size(grid: Grid, cubes: bool) -> int:
        return cubes * cube_bytes(grid) + 4 * column_times(grid)[0].size * velocity_axis(grid).size

    def add(self, row: int, cube: Cube, result: FrameResult, setup: Setup) -> None:
        far_m = setup.reach_m and 2 * setup.reach_m  # echoes from further off have faded
        _, level_db = levels_over_time(
            cube, self._velocity_mps, result.noise_variance, True, (), far_m, self._columns
        )
        self._doppler[row] = level_db.max(axis=1)
        times_s = cube.grid.symbol_times_s[: self._grid.shape[2]]
        self._times[row, : times_s.size] = times_s
        if self._cubes is not None:
            antennas, subcarriers = (
                _nearest(getattr(cube.grid, name), getattr(self._grid, name))
                for name in ("element_positions_m", "subcarrier_offsets_hz")
            )
            z = np.zeros(self._grid.shape, np.complex64)
            z[np.ix_(antennas, subcarriers, np.arange(times_s.size))] = cube.z[..., : times_s.size]
            self._cubes[row] = z


def _nearest(values: NDArray[Any], axis: NDArray[Any]) -> NDArray[Any]:
    if len(values) == len(axis):
        return np.arange(len(axis))
    return np.asarray(np.abs(values[:, None] - axis).argmin(axis=1))


def _storable(value: object) -> object:
    """HDF5's text is UTF-8 with no zero byte."""
    if isinstance(value, str):
        return value.encode("utf-8", "backslashreplace").decode().replace("\0", " ")
    return math.nan if value is None else value

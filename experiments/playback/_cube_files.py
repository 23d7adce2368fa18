"""A long cube file, or a folder of cube files, read as the frames of a recording."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.experiment import Array, Experiment
from radio import RadioSettings
from radio.capabilities import CUSTOM
from testbed import Flag, Grid, InputError, Reception, Waveform
from testbed.capture import ordered
from testbed.cubefile import read_cube_file, without_empty
from testbed.cubefile.frames import burst_length, frame_indices, frame_of, on_grid
from testbed.cubefile.packets import MIN_SYMBOLS, aligned
from testbed.cubefile.repair import Repaired, repaired
from testbed.support.arrays import IntArray, RealArray
from testbed.support.files import PathLike

_ENDINGS = (".npz", ".mat")


def is_cube_file(path: PathLike) -> bool:
    return Path(path).suffix.lower() in _ENDINGS and not Path(path).is_dir()


def holds_cubes(path: PathLike) -> bool:
    """Whether it is a folder of cube files, with no other recording among them."""
    if any(Path(path).glob("*/run.json")):
        return False
    return (
        Path(path).is_dir()
        and bool(_cube_paths(Path(path)))
        and not any(Path(path).glob("*.sigmf*"))
    )


def _cube_paths(folder: Path) -> list[Path]:
    """One for each name, since an export has each frame in both formats."""
    listed = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    return list({path.stem: path for path in listed if is_cube_file(path)}.values())


class CubeFiles:
    """In a folder, each file is one frame unless `symbols` cuts it, and one is held at a time."""

    def __init__(self, path: Path, symbols: int | None, align: bool | None) -> None:
        self._symbols, self._align, self._is_folder = symbols, align, path.is_dir()
        self._held: _Log | None = None
        self._frames: list[tuple[float, Path, int]] = []
        self._left_out, spans, places = 0, [], set()
        for each in _cube_paths(path) if self._is_folder else [path]:
            log = self._load(each)
            times_s = log.mended.cube.grid.symbol_times_s
            spans.append((times_s.min(), times_s.max(), each))
            places.add(log.tx_position_m)
            self._frames += [(times_s[c[[0, -1]]].mean(), each, i) for i, c in enumerate(log.cuts)]
            self._left_out += times_s.size - sum(map(len, log.cuts))
        for (_, end_s, one), (start_s, _, other) in pairwise(sorted(spans)):
            if start_s <= end_s:
                raise InputError(
                    f"{one} and {other.name} overlap in symbol_times_s, so they are no frames of "
                    "one recording. Give each its true times, or export the run again."
                )
        if len(places) > 1:
            raise InputError(f"The cubes in {path} differ in tx_position_m. Give one station's.")
        self._frames.sort()
        self.start_s, first = float(self._frames[0][0]), self._load(self._frames[0][1])
        self.tx_position_m, self.calibrated = first.tx_position_m, first.calibrated
        self.grid = frame_of(first.mended.cube, max(first.cuts, key=len))[0].grid

    def __len__(self) -> int:
        return len(self._frames)

    def read(self, index: int) -> tuple[Reception, float, bool]:
        """A frame as a receiver would give it, its time, and whether it is calibrated."""
        time_s, path, place = self._frames[index]
        log = self._load(path)
        mended, cut = log.mended, log.cuts[place]
        notes, flags = list(log.notes), [Flag.UNCALIBRATED] * (not mended.keeps_phases)
        cube, own = None, cut[mended.kept[cut]]
        if len(own) >= (fewest := min(len(cut), MIN_SYMBOLS)):
            cube = on_grid(frame_of(mended.cube, own, time_s)[0], self.grid, time_s)
            cube = aligned(cube) if mended.is_unaligned else cube
            if lost := len(own) - cube.z.shape[2]:
                notes.append(f"{lost} of the symbols did not fit the others, and were dropped.")
        if cube is None or cube.z.shape[2] < fewest:
            cube, flags = None, [*flags, Flag.OVERFLOW]
            notes.append("Too few of this frame's packets are the main sender's.")
        if self._left_out and index == len(self) - 1:
            notes.append(f"{self._left_out:,} of the file's symbols fill no whole frame.")
        reception = Reception(
            cube=cube, flags=ordered(flags), notes=tuple(notes), direct_path=mended.is_unaligned
        )
        return reception, float(time_s - self.start_s), log.calibrated

    def _load(self, path: Path) -> _Log:
        if (held := self._held) is not None and held.path == path:
            return held
        file = read_cube_file(path, as_log=True)
        cube, notes = without_empty(file.cube)
        times_s, symbols = cube.grid.symbol_times_s, self._symbols
        if self._is_folder and symbols is None:
            cuts = [np.argsort(times_s)]
        else:
            cuts = frame_indices(
                times_s, _burst_length(path, times_s) if symbols is None else symbols
            )
        try:
            mended = repaired(cube, cuts, self._align)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        notes = (*file.notes, *notes, *mended.notes)
        self._held = held = _Log(path, mended, cuts, notes, file.tx_position_m, file.calibrated)
        return held


class _Log(NamedTuple):
    path: Path
    mended: Repaired
    cuts: list[IntArray]
    notes: tuple[str, ...]
    tx_position_m: tuple[float, float] | None
    calibrated: bool


def _burst_length(path: Path, times_s: RealArray) -> int:
    if (symbols := burst_length(times_s)) is None:
        raise InputError(
            f"{path} is a cube file, with {times_s.size:,} symbols. To replay it, say how many "
            "make a frame, as in --symbols 64. `isac estimate` takes it as one frame."
        )
    return symbols


def stand_in(
    grid: Grid, given: Experiment, tx_position_m: tuple[float, float] | None
) -> Experiment:
    """An experiment with the cube's array, and the given one's processing."""
    channels = tuple(range(grid.shape[0]))
    positions_m = tuple(grid.element_positions_m.tolist())
    return Experiment(
        note=given.note,
        radio=RadioSettings(driver=CUSTOM, carrier_hz=grid.carrier_hz, rx_channels=channels),
        array=Array(
            positions_m=positions_m, tx_position_m=given.array.tx_position_m or tx_position_m
        ),
        waveform=Waveform(symbols=1),
        estimate=replace(given.estimate, sense_on="all"),
        tracking=given.tracking,
        truth=given.truth,
    )

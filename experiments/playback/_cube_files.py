"""A long cube file, or a folder of cube files, read as the frames of a recording."""

from __future__ import annotations

import warnings
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from experiments.experiment import Array, Experiment
from radio import RadioSettings
from radio.capabilities import CUSTOM
from testbed import Cube, Grid, InputError, Reception, Waveform
from testbed.cubefile import CubeFile, doubtful_units, read_cube_file, without_empty
from testbed.cubefile.frames import burst_length, frame_indices, frame_of, on_grid
from testbed.cubefile.packets import aligned, is_unaligned
from testbed.support.arrays import IntArray, RealArray
from testbed.support.files import PathLike

_ENDINGS = (".npz", ".mat")
_SAMPLED_FRAMES = 5  # that vote on whether the symbols need aligning; an odd few
_ALIGNED = (
    "Each symbol has a delay, phase and gain of its own, as Wi-Fi packets do. They were aligned on "
    "the static scene, so ranges count from its strongest path."
)


def is_cube_file(path: PathLike) -> bool:
    return Path(path).suffix.lower() in _ENDINGS and not Path(path).is_dir()


def holds_cubes(path: PathLike) -> bool:
    """Whether it is a folder of cube files, with no SigMF recording among them."""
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
        self._held: tuple[Path, CubeFile, tuple[str, ...]] | None = None
        self._frames: list[tuple[float, Path, IntArray | None]] = []
        self._left_out, spans, is_folder = 0, [], path.is_dir()
        for each in _cube_paths(path) if is_folder else [path]:
            times_s = self._load(each)[0].cube.grid.symbol_times_s
            spans.append((times_s.min(), times_s.max(), each))
            if is_folder and symbols is None:
                self._frames.append(((times_s.min() + times_s.max()) / 2, each, None))
                continue
            cuts = frame_indices(
                times_s, _burst_length(each, times_s) if symbols is None else symbols
            )
            self._frames += [(times_s[cut[[0, -1]]].mean(), each, cut) for cut in cuts]
            self._left_out += times_s.size - sum(map(len, cuts))
        for (_, end_s, one), (start_s, _, other) in pairwise(sorted(spans)):
            if start_s <= end_s:
                raise InputError(
                    f"{one} and {other.name} overlap in symbol_times_s, so they are no frames of "
                    "one recording. Give each its true times, or export the run again."
                )
        self._frames.sort(key=lambda frame: frame[0])
        self.start_s = float(self._frames[0][0])
        first = self._load(self._frames[0][1])[0]
        self.tx_position_m, self.calibrated = first.tx_position_m, first.calibrated
        self.grid = self._frame(0).grid
        for doubt in doubtful_units(first.cube.grid):
            warnings.warn(f"{path}: {doubt}", stacklevel=2)
        if align is None:
            votes = np.linspace(0, len(self) - 1, _SAMPLED_FRAMES).astype(int)
            align = sum(is_unaligned(self._frame(at)) for at in votes) > _SAMPLED_FRAMES / 2
        self._align = align

    def __len__(self) -> int:
        return len(self._frames)

    def read(self, index: int) -> tuple[Reception, float, bool]:
        """A frame as a receiver would give it, its time, and whether it is calibrated."""
        time_s, path, _ = self._frames[index]
        file, said = self._load(path)
        cube, notes = on_grid(self._frame(index), self.grid, time_s), list(said)
        if file.tx_position_m != self.tx_position_m:
            raise InputError(f"{path} has another tx_position_m than the folder's first cube.")
        if self._align:
            whole, cube = cube, aligned(cube)
            notes.append(_ALIGNED)
            if lost := whole.z.shape[2] - cube.z.shape[2]:
                notes.append(f"{lost} of the symbols did not fit the others, and were dropped.")
        if self._left_out and index == len(self) - 1:
            notes.append(f"{self._left_out:,} of the file's symbols fill no whole frame.")
        reception = Reception(cube=cube, notes=tuple(notes), direct_path=self._align)
        return reception, float(time_s - self.start_s), file.calibrated

    def _frame(self, index: int) -> Cube:
        _, path, cut = self._frames[index]
        cube = self._load(path)[0].cube
        return frame_of(cube, np.argsort(cube.grid.symbol_times_s) if cut is None else cut)[0]

    def _load(self, path: Path) -> tuple[CubeFile, tuple[str, ...]]:
        if (held := self._held) is None or held[0] != path:
            file = read_cube_file(path)
            cube, notes = without_empty(file.cube)
            self._held = held = path, replace(file, cube=cube), notes
        return held[1:]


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

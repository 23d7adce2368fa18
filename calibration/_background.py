"""Subtracting a recorded empty room, so that a target that stands still can be measured."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from calibration._changes import Comparison
from calibration._grids import check_axes, checked_spectra, without_symbols
from calibration._motion import separate
from calibration._spectra import band_of, energy, unit
from testbed import Cube, Grid, InputError
from testbed._arrays import ComplexArray

_MOST_MOVERS = 8
_MOST_PATHS = 6


@dataclass(frozen=True, eq=False)
class Background:
    """An empty room's static scene, shape (channel, subcarrier), as the mean of `frames` frames."""

    grid: Grid
    scene: ComplexArray
    frames: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "grid", without_symbols(self.grid))
        object.__setattr__(self, "scene", checked_spectra("scene", self.scene, self.grid))

    @classmethod
    def measure(cls, cubes: Iterable[Cube]) -> Background:
        """From cubes of the empty room, calibrated as later ones will be. Movers are ignored."""
        grid, frames = None, []
        for cube in cubes:
            grid = grid or cube.grid
            check_axes(cube.grid, grid, "the first cube")
            frames.append(separate(cube, _MOST_MOVERS).static)
        if grid is None:
            raise InputError("A background needs at least one cube.")
        return cls(grid, band_of(grid).average(frames), len(frames))

    def to_json(self) -> str:
        from calibration import _format

        return _format.dump(
            _format.BackgroundFile, frames=self.frames, grid=self.grid, scene=self.scene
        )

    @classmethod
    def from_json(cls, text: str, source: object = "the background") -> Background:
        """`source` names the text in messages."""
        from calibration import _format

        file = _format.load(_format.BackgroundFile, text, source)
        try:
            return cls(file.grid.grid(), file.scene.values("scene"), file.frames)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None


def subtract_background(cube: Cube, background: Background) -> Cube:
    """The cube without the empty room, and without the oscillators' wander.

    The room is first fitted with a gain for each channel and a common delay, so the radio may have
    been restarted since. Estimate from the result with neither `remove_static` nor `follow_wander`.
    """
    check_axes(cube.grid, background.grid, "the background")
    motion, band = separate(cube, _MOST_MOVERS), band_of(background.grid)
    if not energy(motion.static):
        return cube
    comparison = Comparison(motion.static, background.scene, band)
    fit = comparison.explain(comparison.plain(), _MOST_PATHS, 1e-14)
    room = fit.gains[:, None] * background.scene * band.echo(fit.shift_m)
    z = cube.z - room[:, :, None] * motion.gain
    z *= unit(motion.gain).conj()
    return Cube(np.asarray(z, cube.z.dtype), cube.grid)

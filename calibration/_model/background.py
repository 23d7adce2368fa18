"""Subtracting a recorded empty room, so that a target that stands still can be measured."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from calibration._signal.motion import separate
from calibration._signal.new_paths import with_new_paths
from calibration._signal.spectra import band_of, energy, unit
from calibration.grids import check_axes, checked_spectra, part_of, without_symbols
from testbed import Cube, Grid, InputError
from testbed.support.arrays import ComplexArray

_MOST_MOVERS = 8  # chosen: more than a few people's strongest limbs would only fit noise
_MOST_PATHS = 6  # chosen: new still targets that the room's gains are kept clear of


@dataclass(frozen=True, eq=False, repr=False)
class Background:
    """An empty room, to subtract from later frames.

    Attributes:
        grid: The carrier, antennas and subcarriers. A cube may hold fewer, and any symbols.
        scene: Its static scene, shape (channel, subcarrier).
        frames: How many frames that is the mean of.
    """

    grid: Grid
    scene: ComplexArray
    frames: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "grid", without_symbols(self.grid))
        object.__setattr__(self, "scene", checked_spectra("scene", self.scene, self.grid))

    @classmethod
    def measure(cls, cubes: Iterable[Cube]) -> Background:
        """Average an empty room's frames. Movers are ignored.

        Args:
            cubes: Calibrated as later ones will be.

        Returns:
            The background.
        """
        grid, frames = None, []
        for cube in cubes:
            grid = grid or cube.grid
            check_axes(cube.grid, grid, "the first cube")
            frames.append(separate(cube, _MOST_MOVERS).static)
        if grid is None:
            raise InputError("A background needs at least one cube.")
        return cls(grid, band_of(grid).average(frames), len(frames))

    def __repr__(self) -> str:
        antennas, subcarriers = self.scene.shape
        return f"Background({antennas} antennas, {subcarriers} subcarriers, {self.frames} frames)"

    def to_json(self) -> str:
        """The text that a run stores.

        Returns:
            JSON, from which `from_json` gives back every bit.
        """
        from calibration._model import file as _format

        return _format.dump(
            _format.BackgroundFile, frames=self.frames, grid=self.grid, scene=self.scene
        )

    @classmethod
    def from_json(cls, text: str, source: object = "the background") -> Background:
        """Read what `to_json` wrote.

        Args:
            text: The JSON.
            source: Names the text in messages.

        Returns:
            The background.
        """
        from calibration._model import file as _format

        file = _format.load(_format.BackgroundFile, text, source)
        try:
            return cls(file.grid.grid(), file.scene.values("scene"), file.frames)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None


def subtract_background(cube: Cube, background: Background) -> Cube:
    """The cube without the empty room, and without the phase noise.

    The room is first fitted with a gain for each channel and a common delay, so the radio may have
    been restarted since. Estimate from the result with neither `remove_static` nor `follow_wander`.

    Args:
        cube: Calibrated, on all or some of the background's antennas and subcarriers.
        background: The empty room.

    Returns:
        What has come or moved since, on the same grid.
    """
    scene = part_of(cube.grid, background.grid, "the background").of(background.scene)
    motion, band = separate(cube, _MOST_MOVERS), band_of(cube.grid)
    if not energy(motion.static):
        return cube
    fit = with_new_paths(motion.static, scene, band, most=_MOST_PATHS)
    room = fit.amplitudes[:, -1:] * scene * band.echo(fit.shape)
    z = cube.z - room[:, :, None] * motion.gain
    z *= unit(motion.gain).conj()
    return Cube(np.asarray(z, cube.z.dtype), cube.grid)

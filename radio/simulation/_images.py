"""The image method: an antenna's mirror images in a room, and the legs from them to points.

Walls are upright and the floor and ceiling level, so an image is one on the floor plan combined
with one in height. Antennas are polarised vertically: walls reflect as TE, the others as TM.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from radio.simulation._trace import trace
from radio.simulation.materials import slab_reflection
from radio.simulation.room import MAX_BOUNCES, Room, cross, sides
from radio.simulation.surroundings import Antennas
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.support.arrays import ComplexArray, RealArray

ISOTROPIC = Antennas(gain_dbi=0, front_to_back_db=0)
NO_SHADES = np.zeros((0, 4))
_COSINES = np.linspace(0, 1, 513)  # of incidence, at which reflections are tabulated
_SKY_M = 1e5  # the ceiling's height outdoors
_NUDGE_M = 1.3e-6 + 0.7e-6j  # so that a path into a corner meets one of its two walls first


@dataclass(frozen=True, eq=False)
class Port:
    """Antennas at `places_m`, shape (antenna, xyz), with one pattern and one boresight."""

    places_m: RealArray
    pattern: Antennas
    facing_deg: float = 0.0

    @property
    def boresight(self) -> RealArray:
        facing = math.radians(self.facing_deg)
        return np.array([math.sin(facing), math.cos(facing), 0])

    def gain(self, cosines: RealArray) -> RealArray:
        """In amplitude, at these cosines off boresight."""
        widths = np.degrees(np.arccos(cosines.clip(-1, 1))) / self.pattern.beamwidth_deg
        loss_db = np.minimum(12 * widths**2, self.pattern.front_to_back_db)
        gain: RealArray = np.exp((self.pattern.gain_dbi - loss_db) * (math.log(10) / 20))
        return gain


class Surfaces(NamedTuple):
    """A room as arrays.

    Attributes:
        faces: Upright faces that reflect to their left: x, y, unit x, unit y, length and height.
        panels: The face, from and to along it, and the lower and upper edge.
        reflections: Over `_COSINES`, for each face, each panel, the floor and the ceiling.
        levels: The images in height. −1 is by the floor, 1 by the ceiling, ±2 by both, and so on.
    """

    faces: RealArray
    panels: RealArray
    reflections: ComplexArray
    height_m: float
    levels: tuple[int, ...]
    bounces: int
    wavelength_m: float


@lru_cache(maxsize=16)
def surfaces_of(room: Room | None, ground_reflection: float, carrier_hz: float) -> Surfaces:
    wavelength_m = SPEED_OF_LIGHT_MPS / carrier_hz
    if room is None:
        ground = np.full((2, _COSINES.size), -ground_reflection, complex)
        levels = (0, -1) if ground_reflection else (0,)
        return Surfaces(np.zeros((0, 6)), np.zeros((0, 5)), ground, _SKY_M, levels, 1, wavelength_m)

    def slab(name: str, thickness_m: float | None = None) -> tuple[ComplexArray, ComplexArray]:
        return slab_reflection(name, thickness_m, carrier_hz, _COSINES)

    walls = [slab(*one)[0] for one in room.slabs]
    level = [slab(room.floor)[1], slab(room.ceiling)[1]]
    if room.reflection is not None:
        flat = np.full(_COSINES.size, -room.reflection, complex)
        walls, level = [flat] * len(walls), [flat] * 2
    faces = _faces(sides(room.corners_m), room.height_m, inward=True)
    for obstacle in room.obstacles:
        faces += _faces(sides(obstacle.outline_m), obstacle.height_m, inward=False)
        walls += [slab(obstacle.material)[0]] * len(obstacle.outline_m)
    panels = []
    for panel in room.panels:
        index = room.wall_of(panel) or 0
        along_m = np.subtract([panel.from_m, panel.to_m], faces[index][:2]) @ faces[index][2:4]
        panels.append([index, *sorted(along_m), *panel.heights_m])
        walls.append(slab(panel.material, panel.thickness_m)[0])
    return Surfaces(
        np.array(faces),
        np.array(panels, float).reshape(-1, 5),
        np.array(walls + level),
        float(room.height_m),
        tuple(sorted(range(-room.bounces, room.bounces + 1), key=abs)),
        room.bounces,
        wavelength_m,
    )


def _faces(segments: RealArray, height_m: float, *, inward: bool) -> list[list[float]]:
    if (cross(segments[:, 0], segments[:, 1]).sum() > 0) != inward:
        segments = segments[:, ::-1]
    return [[*a, *(b - a) / math.dist(a, b), math.dist(a, b), height_m] for a, b in segments]


class _Beam(NamedTuple):
    """An image on the floor plan, with places and directions as complex numbers."""

    faces: tuple[int, ...]  # in the order in which the wave meets them
    sources: tuple[complex, ...]  # the antenna, and its image after each face
    axes: tuple[complex, complex]  # the images of the x and y directions
    window: tuple[complex, complex] | None  # the part of the last face that the wave reaches


def _beams(faces: RealArray, beam: _Beam, bounces: int) -> Iterator[_Beam]:
    """This beam and its reflections, without those that no ray can take even in an empty room."""
    yield beam
    source = beam.sources[-1]
    for index, (x, y, along_x, along_y, length_m, _) in enumerate(
        faces.tolist() if bounces else ()
    ):
        start, along = complex(x, y), complex(along_x, along_y)
        if ((source - start) / along).imag <= 0:
            continue
        window = _lit(beam, start, start + length_m * along)
        if window is not None:
            image = start + along**2 * (source - start).conjugate()
            x_axis, y_axis = (along**2 * axis.conjugate() for axis in beam.axes)
            child = _Beam((*beam.faces, index), (*beam.sources, image), (x_axis, y_axis), window)
            yield from _beams(faces, child, bounces - 1)


def _lit(beam: _Beam, start: complex, end: complex) -> tuple[complex, complex] | None:
    """The part of a face that lies within a beam."""
    if beam.window is None:
        return start, end
    source, (first, last) = beam.sources[-1], beam.window
    for origin, toward in ((first, last), (first, source), (source, last)):
        direction = (toward - origin).conjugate()
        near, far = (((point - origin) * direction).imag for point in (start, end))
        if max(near, far) <= 1e-12:
            return None
        if min(near, far) < 0:
            cut = start + (end - start) * near / (near - far)
            start, end = (cut, end) if near < 0 else (start, cut)
    return start, end


@dataclass(frozen=True)
class Legs:
    """Paths between a port and some points, each straight from one image of the port.

    Attributes:
        origins_m: The images of each antenna, shape (antenna, leg, xyz). The first is the antenna.
        gains: Of the pattern, the surfaces and shadows, and 0 where blocked. Shape (point, leg).
    """

    origins_m: RealArray
    gains: ComplexArray


class Images:
    """A port's images. What is blocked is judged from the middle of its antennas."""

    def __init__(self, surfaces: Surfaces, port: Port) -> None:
        self.port, self._surfaces = port, surfaces
        middle_m = port.places_m.mean(axis=0)
        root = _Beam((), (complex(*middle_m[:2]) + _NUDGE_M,), (1, 1j), None)
        pairs = [
            (beam, level)
            for beam in _beams(surfaces.faces, root, surfaces.bounces)
            for level in surfaces.levels
            if len(beam.faces) + abs(level) <= surfaces.bounces
        ]
        self._faces = np.full((len(pairs), MAX_BOUNCES), -1)
        self._sources = np.zeros((len(pairs), MAX_BOUNCES + 1), complex)
        for row, (beam, _) in enumerate(pairs):
            self._faces[row, : len(beam.faces)] = beam.faces
            self._sources[row, : len(beam.sources)] = beam.sources
        self._levels = np.array([level for _, level in pairs])
        odd = self._levels % 2
        self._heights_m = (self._levels + odd) * surfaces.height_m + (1 - 2 * odd) * middle_m[2]
        axes = np.array([beam.axes for beam, _ in pairs], complex)
        plan = np.array([beam.sources[-1] for beam, _ in pairs])
        plan = plan + (port.places_m[:, :2] - [root.sources[0].real, root.sources[0].imag]) @ axes.T
        self._origins_m = np.stack(np.broadcast_arrays(plan.real, plan.imag, self._heights_m), -1)
        self._middles_m = self._origins_m.mean(axis=0)
        facing = axes @ port.boresight[:2]
        self._boresights = np.stack([facing.real, facing.imag, 0 * facing.real], axis=-1)

    def legs(
        self, points_m: RealArray, count: int | None = None, shades: RealArray = NO_SHADES
    ) -> Legs:
        """The straight leg and the strongest others, `count` in all, to points (point, xyz).

        `shades` has a row for each body that may be in the way: x, y, half its width, and height.
        """
        points_m = np.ascontiguousarray(points_m, float)
        gains = self._traced(points_m, slice(None), NO_SHADES)
        kept = np.append(0, 1 + np.flatnonzero(gains[:, 1:].any(axis=0)))
        spans = points_m[:, None] - self._middles_m[kept]
        lengths_m = np.maximum(np.sqrt(np.einsum("plx,plx->pl", spans, spans)), 1e-9)
        pattern = self.port.gain(np.einsum("plx,lx->pl", spans, self._boresights[kept]) / lengths_m)
        powers = ((np.abs(gains[:, kept]) * pattern / lengths_m) ** 2).sum(axis=0)
        powers[0] = np.inf
        best = np.argsort(-powers, kind="stable")[:count]
        kept = kept[best]
        gains = self._traced(points_m, kept, shades) if len(shades) else gains[:, kept]
        return Legs(np.ascontiguousarray(self._origins_m[:, kept]), gains * pattern[:, best])

    def _traced(
        self, points_m: RealArray, chosen: slice | np.ndarray, shades: RealArray
    ) -> ComplexArray:
        surfaces = self._surfaces
        gains = np.empty((len(points_m), len(self._levels[chosen])), complex)
        trace(
            points_m,
            self._faces[chosen],
            self._sources[chosen],
            self._levels[chosen],
            self._heights_m[chosen],
            surfaces.faces,
            surfaces.panels,
            surfaces.reflections,
            surfaces.height_m,
            shades,
            surfaces.wavelength_m,
            gains,
        )
        return gains


@lru_cache(maxsize=32)
def images_of(
    room: Room | None,
    ground_reflection: float,
    carrier_hz: float,
    places_m: tuple[tuple[float, float, float], ...],
    pattern: Antennas,
    facing_deg: float = 0.0,
) -> Images:
    """Kept, since a stand-in board looks at its scene afresh for every buffer."""
    port = Port(np.array(places_m, float), pattern, facing_deg)
    return Images(surfaces_of(room, ground_reflection, carrier_hz), port)

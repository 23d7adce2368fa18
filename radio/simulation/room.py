"""A room: its outline, what its surfaces are made of, and what stands in it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from radio.simulation.bodies import MAX_DISTANCE_M, check_place
from radio.simulation.materials import MATERIALS
from testbed import InputError
from testbed.support.arrays import RealArray
from testbed.support.checks import check_choice, check_count, check_span
from testbed.support.limits import MAX_TARGETS

MAX_BOUNCES = 3
ON_WALL_M = 0.05  # a panel this near to a wall lies on it
_MAX_FACES = 100  # the images grow as up to the cube of this

Outline = tuple[tuple[float, float], ...]


def sides(outline: ArrayLike) -> RealArray:
    """From each corner to the next, and from the last to the first. Shape (side, end, xy)."""
    corners = np.asarray(outline, float)
    return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)


def cross(first: RealArray, second: RealArray) -> RealArray:
    product: RealArray = first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
    return product


def distances_m(places_m: ArrayLike, segments: RealArray) -> RealArray:
    """From places (..., xy) to segments (side, end, xy). Shape (..., side)."""
    offsets = np.asarray(places_m, float)[..., None, :] - segments[:, 0]
    spans = segments[:, 1] - segments[:, 0]
    shares = ((offsets * spans).sum(axis=-1) / (spans**2).sum(axis=-1)).clip(0, 1)
    return np.asarray(np.linalg.norm(offsets - shares[..., None] * spans, axis=-1))


def crossings(first: RealArray, second: RealArray) -> RealArray:
    """Which segments pass through each other, and do not only touch. Shape (first, second)."""

    def straddles(lines: RealArray, others: RealArray) -> RealArray:
        spans = (lines[:, 1] - lines[:, 0])[:, None, None]
        return np.asarray(cross(spans, others - lines[:, None, :1]).prod(axis=-1) < -1e-12)

    return np.asarray(np.logical_and(straddles(first, second), straddles(second, first).T))


def _checked_outline(outline: Outline, fewest: int) -> Outline:
    for place in outline:
        check_place("outline_m", place)
    corners = tuple((float(x), float(y)) for x, y in outline)
    if len(corners) > 2 and corners[0] == corners[-1]:
        corners = corners[:-1]
    if not fewest <= len(corners) <= _MAX_FACES:
        raise InputError(f"outline_m has {len(corners)} corners. Give {fewest} to {_MAX_FACES}.")
    if len(set(corners)) < len(corners) or crossings(sides(corners), sides(corners)).any():
        raise InputError("outline_m crosses itself. Give each corner once, in order round it.")
    return corners


@dataclass(frozen=True, kw_only=True)
class Panel:
    """A window, a door or a whiteboard in a wall: one of `[[scene.room.panels]]`.

    Attributes:
        from_m, to_m: Its two ends (x, y), on one wall.
        heights_m: Its lower and upper edge, above the floor.
        material: One of ITU-R P.2040's.
        thickness_m: If None, what is usual for the material.
    """

    from_m: tuple[float, float]
    to_m: tuple[float, float]
    heights_m: tuple[float, float] = (0.9, 2.1)
    material: str = "glass"
    thickness_m: float | None = None

    def __post_init__(self) -> None:
        for name in ("from_m", "to_m"):
            check_place(name, getattr(self, name))
            object.__setattr__(self, name, tuple(getattr(self, name)))
        object.__setattr__(self, "heights_m", tuple(self.heights_m))
        if len(self.heights_m) != 2 or not 0 <= self.heights_m[0] < self.heights_m[1]:
            raise InputError(f"heights_m is {list(self.heights_m)}. Give the lower edge first.")
        check_choice("material", self.material, tuple(MATERIALS))
        check_span("thickness_m", self.thickness_m, 1e-4, 2)


@dataclass(frozen=True, kw_only=True)
class Obstacle:
    """A cabinet, pillar or partition, which blocks and reflects: one of `[[scene.room.obstacles]]`.

    Attributes:
        outline_m: Its corners (x, y), in order. Two make a partition.
        height_m: From the floor.
        material: One of ITU-R P.2040's.
    """

    outline_m: Outline
    height_m: float = 1.9
    material: str = "metal"

    def __post_init__(self) -> None:
        object.__setattr__(self, "outline_m", _checked_outline(self.outline_m, 2))
        check_span("height_m", self.height_m, 0.1, 100)
        check_choice("material", self.material, tuple(MATERIALS))


@dataclass(frozen=True, kw_only=True)
class Room:
    """The `[scene.room]` table: upright walls between a level floor and ceiling.

    Attributes:
        x_m, y_m: Where the two walls across each axis stand, if the room is a box. Its walls are
            then in the order back, right, far, left.
        outline_m: The corners (x, y) of any other room, in order. Wall 1 joins the first two.
        height_m: From floor to ceiling.
        walls: A material of ITU-R P.2040, or one for each wall.
        thickness_m: Of each wall. If empty, what is usual for its material.
        floor, ceiling: Their materials.
        panels: Parts of walls that are of another material.
        obstacles: What stands on the floor and blocks paths.
        reflection: In place of the materials of walls, floor and ceiling, the share of the
            amplitude that they return at every angle.
        bounces: The most reflections on the way to a scatterer, and again on the way back.
        furniture: How many static point scatterers stand about, placed by the scene's seed.
    """

    x_m: tuple[float, float] = (-4.0, 4.0)
    y_m: tuple[float, float] = (-1.0, 10.0)
    outline_m: Outline = ()
    height_m: float = 2.8
    walls: str | tuple[str, ...] = "brick"
    thickness_m: tuple[float, ...] = ()
    floor: str = "concrete"
    ceiling: str = "concrete"
    panels: tuple[Panel, ...] = ()
    obstacles: tuple[Obstacle, ...] = ()
    reflection: float | None = None
    bounces: int = MAX_BOUNCES
    furniture: int = 0

    def __post_init__(self) -> None:
        for name in ("x_m", "y_m"):
            walls = tuple(getattr(self, name))
            for wall in walls:
                check_span(name, wall, -MAX_DISTANCE_M / 4, MAX_DISTANCE_M / 4)
            if len(walls) != 2 or not walls[0] < 0 < walls[1]:
                raise InputError(
                    f"{name} is {list(walls)}, but the array stands at 0, between the walls. "
                    "Give one below 0 and then one above, as in [-1, 6]."
                )
            object.__setattr__(self, name, walls)
        outline = _checked_outline(self.outline_m, 3) if len(self.outline_m) else ()
        object.__setattr__(self, "outline_m", outline)
        for name in ("walls", "thickness_m", "panels", "obstacles"):
            if isinstance(getattr(self, name), list):
                object.__setattr__(self, name, tuple(getattr(self, name)))
        check_span("height_m", self.height_m, 1, 100)
        for material, thickness_m in self.slabs:
            check_choice("walls", material, tuple(MATERIALS))
            check_span("thickness_m", thickness_m, 1e-4, 2)
        for name in ("floor", "ceiling"):
            check_choice(name, getattr(self, name), tuple(MATERIALS))
        check_span("reflection", self.reflection, 0, 1)
        materials = (self.walls, self.thickness_m, self.floor, self.ceiling)
        if self.reflection is not None and materials != (Room.walls, (), Room.floor, Room.ceiling):
            raise InputError(
                "reflection takes the place of walls, thickness_m, floor and ceiling. "
                "Remove it to use their materials."
            )
        check_count("bounces", self.bounces, 0, MAX_BOUNCES)
        check_count("furniture", self.furniture, 0, MAX_TARGETS)
        faces = len(self.corners_m) + sum(len(one.outline_m) for one in self.obstacles)
        if max(faces, len(self.panels)) > _MAX_FACES:
            raise InputError(f"A room has at most {_MAX_FACES} sides in all, and as many panels.")
        for number, panel in enumerate(self.panels, 1):
            if self.wall_of(panel) is None:
                raise InputError(
                    f"Panel {number}, from {list(panel.from_m)} to {list(panel.to_m)}, lies on no "
                    "wall. Put both ends on one wall, or make it one of the obstacles."
                )

    @property
    def corners_m(self) -> Outline:
        """The outline, however it was given."""
        (left, right), (back, far) = self.x_m, self.y_m
        return self.outline_m or ((left, back), (right, back), (right, far), (left, far))

    @property
    def slabs(self) -> list[tuple[str, float | None]]:
        """Each wall's material and thickness."""
        count = len(self.corners_m)
        walls = (self.walls,) * count if isinstance(self.walls, str) else self.walls
        thicknesses_m = self.thickness_m or (None,) * count
        for name, given in (("walls", walls), ("thickness_m", thicknesses_m)):
            if len(given) != count:
                raise InputError(f"{name} has {len(given)} entries, but there are {count} walls.")
        return list(zip(walls, thicknesses_m, strict=True))

    def wall_of(self, panel: Panel) -> int | None:
        """Find the wall that a panel lies on.

        Args:
            panel: Any panel.

        Returns:
            The wall's index, or None.
        """
        gaps_m = distances_m([panel.from_m, panel.to_m], sides(self.corners_m)).max(axis=0)
        return int(gaps_m.argmin()) if gaps_m.min() <= ON_WALL_M else None

    def clearance_m(self, places_m: ArrayLike, height_m: float = 0.0) -> RealArray:
        """Measure how far places are from the nearest wall or obstacle.

        Args:
            places_m: Shape (..., xy).
            height_m: Obstacles lower than this do not count.

        Returns:
            Shape (...), negative outside the room and inside an obstacle.
        """
        places_m = np.asarray(places_m, float)
        signed = []
        for index, outline in enumerate(self._outlines(height_m)):
            segments = sides(outline)
            starts, ends = (segments[:, end] - places_m[..., None, :] for end in (0, 1))
            winding = np.arctan2(cross(starts, ends), (starts * ends).sum(axis=-1)).sum(axis=-1)
            is_free = (np.abs(winding) > np.pi) == (index == 0)
            signed.append(np.where(is_free, 1, -1) * distances_m(places_m, segments).min(axis=-1))
        return np.asarray(np.min(signed, axis=0))

    def holds(self, place: tuple[float, float], height_m: float = 0.0) -> bool:
        """Tell whether a point is in the room.

        Args:
            place: (x, y) in metres.
            height_m: Above the floor.

        Returns:
            True if it is inside or on a surface, and in no obstacle.
        """
        return bool(self.clearance_m(place, height_m) > -1e-9) and height_m <= self.height_m

    def blocks(self, path_m: ArrayLike, height_m: float = 0.0) -> bool:
        """Tell whether a path goes through a wall or an obstacle.

        Args:
            path_m: Places joined by straight lines, shape (place, xy).
            height_m: Obstacles lower than this do not count.

        Returns:
            True if it does.
        """
        faces = np.concatenate([sides(one) for one in self._outlines(height_m)])
        return bool(crossings(sides(path_m)[:-1], faces).any())

    def reach_m(self, azimuth_deg: float) -> float:
        """Measure the free floor from the origin along a bearing.

        Args:
            azimuth_deg: Clockwise from +y.

        Returns:
            The distance to the first wall or obstacle.
        """
        ahead = np.sin(np.radians([azimuth_deg, azimuth_deg + 90]))
        starts, ends = np.concatenate([sides(one) for one in self._outlines(0)]).swapaxes(0, 1)
        first, second = cross(ahead, starts), cross(ahead, ends)
        is_met = (first * second <= 0) & (first != second)
        along_m = cross(starts, ends)[is_met] / (second - first)[is_met]
        return float(min(along_m[along_m > 0], default=0))

    def _outlines(self, height_m: float) -> list[Outline]:
        """The room's own, and those of the obstacles that are higher than this."""
        higher = (one.outline_m for one in self.obstacles if one.height_m > height_m)
        return [self.corners_m, *higher]

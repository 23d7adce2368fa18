"""The tracker: identities that last from frame to frame, for targets and for whole bodies."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace

from testbed.capture import Flag, is_misaligned
from testbed.errors import InputError
from testbed.geometry import Station
from testbed.objects._bodies import Bodies
from testbed.objects._object import Detections, TrackedObject
from testbed.objects._points import Points
from testbed.objects._reckoning import Reckoning
from testbed.objects._settings import Tracking
from testbed.objects._still.people import StillPeople
from testbed.support.checks import check_span
from testbed.target import Target

# Under these a frame's estimates can be anywhere. The other flags may last a whole run.
_UNUSABLE = frozenset({Flag.OVERFLOW, Flag.NO_SYNC, Flag.DAMAGED})


class Tracker:
    """Follows things over frames, with an extended Kalman filter on the floor plan.

    `update` links point targets, and `follow` makes people and vehicles from detections. Use a new
    tracker for each run, and give it the frames in order.

    Args:
        acceleration_mps2, extent_m, speed_spread_mps, coast_s, stand_s, copy_margin_db,
            room_outline_m: As in `Tracking`.
        tx_position_m: Where the TX antenna stands, as (x, y) from the array's middle.
        start_m: Where the one walker starts, for a site at which no station measures a place.
    """

    def __init__(
        self,
        *,
        acceleration_mps2: float = Tracking.acceleration_mps2,
        extent_m: float = Tracking.extent_m,
        speed_spread_mps: float = Tracking.speed_spread_mps,
        coast_s: float = Tracking.coast_s,
        stand_s: float = Tracking.stand_s,
        copy_margin_db: float = Tracking.copy_margin_db,
        room_outline_m: Iterable[tuple[float, float]] = (),
        tx_position_m: tuple[float, float] | None = None,
        start_m: tuple[float, float] | None = None,
    ) -> None:
        settings = Tracking(
            acceleration_mps2=acceleration_mps2,
            extent_m=extent_m,
            speed_spread_mps=speed_spread_mps,
            coast_s=coast_s,
            stand_s=stand_s,
            copy_margin_db=copy_margin_db,
            room_outline_m=tuple(room_outline_m),
        )
        for value in () if start_m is None else start_m:
            check_span("start_m", value, -math.inf)
        new_id = itertools.count(1).__next__
        self._home = Station(tx_position_m=(0, 0) if tx_position_m is None else tx_position_m)
        self._points = Points(settings, self._home, new_id)
        self._bodies = Bodies(settings, self._home, start_m, new_id)
        self._reckoning = None if start_m is None else Reckoning(settings, start_m, new_id)
        self._still = StillPeople(new_id, stand_s)
        self._latest_s = -math.inf

    @classmethod
    def tuned(
        cls,
        settings: Tracking,
        tx_position_m: tuple[float, float] | None = None,
        start_m: tuple[float, float] | None = None,
    ) -> Tracker:
        """A tracker for an experiment.

        Args:
            settings: Its `tracking`.
            tx_position_m: Its `array.tx_position_m`.
            start_m: As for the class.
        """
        return cls(**asdict(settings), tx_position_m=tx_position_m, start_m=start_m)

    @property
    def is_diffuse(self) -> bool:
        """Whether echoes have lately fitted points so badly that objects get a velocity alone."""
        return self._bodies.is_diffuse

    @property
    def is_crowded(self) -> bool:
        """Whether more people seem to move than the stations can count."""
        return self._bodies.is_crowded

    def update(
        self, time_s: float, targets: Sequence[Target], flags: Iterable[Flag] = ()
    ) -> tuple[int | None, ...]:
        """Take the next frame's point targets.

        Args:
            time_s: The middle of the frame.
            targets: Each counts by its own covariance, widened by `extent_m`.
            flags: A frame with lost samples, no sync or damage neither moves nor starts a track.

        Returns:
            Each target's identity, from 1. None for one in such a frame that fits no track.
        """
        self._advance(time_s)
        return tuple(self._points.step(time_s, targets, _UNUSABLE.isdisjoint(flags)))

    def follow(
        self, time_s: float, detections: Detections | None, flags: Iterable[Flag] = ()
    ) -> tuple[TrackedObject, ...]:
        """Take the next frame's point cloud, from whichever station is next in time.

        Args:
            time_s: The middle of the frame.
            detections: From `detect`, or None for a frame that gave no cube.
            flags: Through a frame with lost samples, no sync or damage, objects go straight on.

        Returns:
            The objects on the floor plan, the most confident first.
        """
        self._advance(time_s)
        flags, station = set(flags), (detections and detections.station) or self._home
        usable = None
        if detections is not None and _UNUSABLE.isdisjoint(flags):
            usable = replace(detections, time_s=time_s, station=station)
        calibrated = not is_misaligned(flags)
        if usable is not None and calibrated and max(usable.grid.shape[:2]) > 1:
            self._reckoning = None  # this station measures more than Doppler
        if self._reckoning is not None:
            return self._reckoning.follow(time_s, usable)
        objects = self._bodies.follow(time_s, station, usable, calibrated=calibrated)
        calibrated &= not self.is_diffuse
        return self._still.follow(time_s, usable, objects, calibrated=calibrated)

    def _advance(self, time_s: float) -> None:
        check_span("time_s", time_s, -math.inf)
        if time_s < self._latest_s:
            raise InputError(
                f"time_s went back from {self._latest_s:g} to {time_s:g}. "
                "Give frames in order, and use a new Tracker for each run."
            )
        self._latest_s = time_s

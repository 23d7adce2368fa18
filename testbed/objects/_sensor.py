"""What one station can measure, and how well."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from testbed.geometry import Station
from testbed.model.axes import resolution
from testbed.objects._object import Detections
from testbed.support.arrays import RealArray

# The strongest echo's range error, in cells, where its Doppler bin holds much that is no point.
# Its median is under 0.07 in simulated rooms and at 60 GHz, and over 0.12 on recorded Wi-Fi.
_DIFFUSE_CELLS = 0.1
_CLEAR_DB = 22.0  # an echo's SNR, above which noise does not make that error
_REMEMBERED = 15  # frames of it; a few seconds


class Sensor:
    """`known` is 1 for each of sin azimuth, range and velocity that it measures."""

    def __init__(self, station: Station) -> None:
        self.station, self.known = station, np.ones(3)
        self.time_s, self.calibrated, self.is_diffuse = -math.inf, True, False
        self._misfits: deque[float] = deque(maxlen=_REMEMBERED)
        self._range_std_m = 0.0
        self._azimuth_stds_deg: tuple[float, ...] = (0.0,)

    def take(self, time_s: float, found: Detections, table: RealArray, *, calibrated: bool) -> None:
        self.time_s, self.calibrated = time_s, calibrated
        self._range_std_m = found.range_std_m
        self._azimuth_stds_deg = found.azimuth_stds_deg or (0.0,)
        self.known = (np.array(found.grid.shape) > 1).astype(float)
        if self.known[1] and len(table) and table[:, 6].max() > _CLEAR_DB:
            self._misfits.append(table[table[:, 6].argmax(), 4] / resolution(found.grid)[1])
        misfit = sorted(self._misfits)[len(self._misfits) // 2] if self._misfits else 0
        self.is_diffuse = not calibrated and misfit > _DIFFUSE_CELLS
        self.known[:2] *= not self.is_diffuse

    def shared_errors(self, place_m: RealArray) -> RealArray:
        """The covariance that the errors of its calibration and its range zero add to a place."""
        x_m, y_m = self.station.to_own(place_m)
        angle, stds_deg = math.atan2(x_m, abs(y_m)), self._azimuth_stds_deg
        turn = np.interp(angle, np.linspace(-np.pi / 2, np.pi / 2, len(stds_deg)), stds_deg)
        along = np.array([math.sin(angle), math.cos(angle)]) * self._range_std_m
        errors = np.array([along, np.array([y_m, -x_m]) * math.radians(turn)]) @ self.station.axes
        return np.asarray(errors.T @ errors)

    def arc_errors(self, place_m: RealArray) -> RealArray:
        """The same for unknown phases between its channels, which leave any sine of azimuth."""
        own = self.station.to_own(place_m)
        range_m = math.hypot(*own)
        off = own - [0, range_m * math.pi / 4]  # from the mean of such an arc
        spread = np.outer(off, off) + range_m**2 * np.diag([1 / 3, 2 / 3 - math.pi**2 / 16])
        return np.asarray(self.station.axes.T @ spread @ self.station.axes)

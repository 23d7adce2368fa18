"""Dead reckoning: one walker from a known start, by several stations' Doppler alone.

Doppler cannot find anyone again, so this track is never dropped, as those of `Bodies` may be.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from testbed.geometry import Station
from testbed.model.axes import resolution
from testbed.objects import _filter
from testbed.objects._filter import UNMEASURED, Gaussian
from testbed.objects._object import Detections, TrackedObject
from testbed.objects._settings import Tracking

_START_STDS = np.array([0.2, 0.2, 0.7, 0.7])  # of a place that the user gives, and of setting off
_CLEAR_DB = 22.0  # in the whole cube; a weaker echo is likelier a spur than a body
_TAILS = 4  # Student's degrees of freedom, since limbs and copies have other velocities


class Reckoning:
    def __init__(
        self, settings: Tracking, start_m: tuple[float, float], new_id: Callable[[], int]
    ) -> None:
        self._settings, self._new_id, self._id = settings, new_id, 0
        self._state = Gaussian(np.array([*start_m, 0, 0], float), np.diag(_START_STDS**2))
        self._time_s, self._moved_s = math.inf, -math.inf
        self._seen_s: dict[str, float] = {}  # by the stations that saw it in their latest frames

    def follow(self, time_s: float, found: Detections | None) -> tuple[TrackedObject, ...]:
        """The walker, while they move and for `stand_s` after."""
        coast_s = self._settings.coast_s
        if found is not None and found.station is not None:
            step_s, self._time_s = min(max(time_s - self._time_s, 0), coast_s), time_s
            is_seen = self._update(step_s, found.station, found)
            self._seen_s[found.station.name] = time_s if is_seen else -math.inf
        seeing = [name for name, seen_s in self._seen_s.items() if time_s - seen_s <= coast_s]
        self._moved_s = time_s if seeing else self._moved_s
        if time_s - self._moved_s > self._settings.stand_s:
            return ()
        self._id = self._id or self._new_id()
        x_m, y_m, vx_mps, vy_mps = self._state.mean.tolist()
        covariance = self._state.covariance[:2, :2] + self._settings.extent_m**2 * np.eye(2)
        walker = TrackedObject(
            id=self._id,
            x_m=x_m,
            y_m=y_m,
            x_std_m=math.sqrt(covariance[0, 0]),
            y_std_m=math.sqrt(covariance[1, 1]),
            vx_mps=vx_mps,
            vy_mps=vy_mps,
            azimuth_deg=math.degrees(math.atan2(x_m, y_m)),
            range_m=math.hypot(x_m, y_m),
            velocity_mps=float(Station().measure(self._state.mean)[0][2]),
            confidence=1.0,  # the user has said that they are there
            state="moving" if seeing else "unseen",
            stations=tuple(filter(None, seeing)),
            covariance=covariance,
        )
        return (walker,)

    def _update(self, step_s: float, station: Station, found: Detections) -> bool:
        """Whether an echo was likelier the walker's than that they lay in the notch at zero."""
        origin, turn = np.r_[station.position_m, 0, 0], np.kron(np.eye(2), station.axes)
        own = _filter.transformed(self._state._replace(mean=self._state.mean - origin), turn)
        acceleration, tx_m = self._settings.acceleration_mps2, np.array(station.tx_position_m)
        predicted = _filter.predict(own, np.array(step_s), np.array(acceleration), tx_m)
        expected = _filter.merged(predicted.seen, predicted.weights)

        gain_db = 10 * math.log10(math.prod(found.grid.shape))
        spread = self._settings.speed_spread_mps**2
        rows = [(0.0, resolution(found.grid)[2] ** 2 / 3, _CLEAR_DB)]
        rows += [(each.velocity_mps, spread, each.snr_db + gain_db) for each in found.targets]
        velocities, variances, snrs_db = np.nan_to_num(rows, nan=_CLEAR_DB).T
        chi2 = (velocities - expected.mean[2]) ** 2 / (expected.covariance[2, 2] + variances)
        weights = 10 ** (snrs_db / 10) * (1 + chi2 / _TAILS) ** (-(_TAILS + 1) / 2)
        weights /= weights.sum()
        velocity = weights @ velocities
        variance = weights @ (variances + (velocities - velocity) ** 2)

        noise = np.diag([UNMEASURED, UNMEASURED, variance])
        own = _filter.update(predicted, Gaussian(np.r_[expected.mean[:2], velocity], noise))
        mean, covariance = _filter.transformed(own, turn.T)
        self._state = Gaussian(mean + origin, covariance)
        return bool(weights[0] < 0.5)

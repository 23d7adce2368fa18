"""A frame's detections as the arrays that the model reads."""

from __future__ import annotations

import math
from operator import attrgetter

import numpy as np

from testbed.model.axes import resolution
from testbed.objects._model.votes import MAX_DETECTIONS, Cloud
from testbed.objects._object import Detections
from testbed.support.arrays import RealArray

_COLUMNS = attrgetter(
    "azimuth_deg",
    "range_m",
    "velocity_mps",
    "azimuth_std_deg",
    "range_std_m",
    "velocity_std_mps",
    "snr_db",
)
_UNSTATED_DB = 30.0  # the SNR of a detection that a user's detector gives without one


def table_of(detections: Detections) -> RealArray:
    """A row each: sin azimuth, range and velocity, their error bars, and the whole cube's SNR."""
    table = np.array([_COLUMNS(target) for target in detections.targets], float).reshape(-1, 7)
    table[:, 6] += 10 * math.log10(math.prod(detections.grid.shape))
    table[:, 6] = np.nan_to_num(table[:, 6], nan=_UNSTATED_DB).clip(0, 120)
    table = np.nan_to_num(table, posinf=1e3, neginf=-1e3)
    angles, spreads = np.radians(table[:, 0]), np.radians(table[:, 3]).clip(0, 1)
    table[:, 0], table[:, 3] = np.sin(angles), np.cos(angles) * spreads + spreads**2
    return np.asarray(table)


def cloud_of(detections: Detections, table: RealArray, known: RealArray, tx_m: RealArray) -> Cloud:
    """It keeps the strongest for their range, so that a near body does not crowd out a far one."""
    worth = table[:, 6] + 20 * known[1] * np.log10(table[:, 1].clip(1, 10))
    rows = table[np.argsort(-worth)[:MAX_DETECTIONS]] if len(table) else np.ones((1, 7))
    cells = np.nan_to_num(resolution(detections.grid), nan=1.0)
    own = (known[None], cells[None], tx_m[None], np.array([[len(table)]]))
    parts = (rows[:, :3], rows[:, 3:6], rows[:, 6], np.full(len(rows), len(table) > 0), *own)
    return Cloud(*(part.astype(np.float32) for part in parts))

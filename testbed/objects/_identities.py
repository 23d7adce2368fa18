"""Identities of the objects, which outlast the tracks that carry them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from testbed.support.arrays import RealArray

_SAME_M = 3.0  # a track that is listed this near to an object just lost is that object


class Identities:
    """When a copy has led a track astray, the person goes on under a better one."""

    def __init__(self, slots: int, new_id: Callable[[], int], lasts_s: float) -> None:
        self._new_id, self._lasts_s = new_id, lasts_s
        self._ids = np.zeros(slots, int)
        self._latest: dict[int, tuple[float, RealArray]] = {}

    def forget(self, slots: RealArray) -> None:
        self._ids[slots] = 0

    def of(self, time_s: float, listed: Sequence[int], states: RealArray) -> list[int]:
        """The identity in each listed slot."""
        self._latest = {n: at for n, at in self._latest.items() if time_s - at[0] <= self._lasts_s}
        for slot in listed:
            if self._ids[slot] not in self._latest:
                apart_m = {
                    number: math.dist(state[:2] + state[2:] * (time_s - then_s), states[slot, :2])
                    for number, (then_s, state) in self._latest.items()
                    if number not in self._ids[listed]
                }
                near = [number for number in apart_m if apart_m[number] < _SAME_M]
                number = min(near, key=apart_m.__getitem__, default=0) or self._new_id()
                self.forget(self._ids == number)
                self._ids[slot] = number
            self._latest[int(self._ids[slot])] = time_s, states[slot]
        return [int(number) for number in self._ids[listed]]

"""The resampler's inner loop."""

from __future__ import annotations

import numpy as np

from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.loops import finite_loop

_BLOCK = 256  # outputs at a time: chosen so that their inputs stay in the first-level cache


@finite_loop
def interpolate(
    lanes: RealArray, filters: RealArray, first: int, step: float, out: ComplexArray
) -> None:
    """`out[:, n]` is the signal at `first + n * step`. `lanes` holds its I and Q in turn."""
    phases, taps = filters.shape[0] - 1, filters.shape[1]
    count = lanes.shape[1] // 2
    width = int(_BLOCK * step) + taps + 2
    real, imag = np.empty(width, np.float32), np.empty(width, np.float32)
    for begin in range(0, out.shape[1], _BLOCK):
        origin = int(first + begin * step)
        for channel in range(out.shape[0]):
            for index in range(width):
                source = origin - (taps // 2 - 1) + index
                is_inside = 0 <= source < count
                real[index] = lanes[channel, 2 * source] if is_inside else 0
                imag[index] = lanes[channel, 2 * source + 1] if is_inside else 0
            for n in range(begin, min(begin + _BLOCK, out.shape[1])):
                place = first + n * step - origin
                whole = np.uint64(place)  # unsigned, so that no index is checked for its sign
                phase = np.uint64((place - whole) * phases + 0.5)
                i = q = np.float32(0)
                for tap in range(taps):
                    i += filters[phase, tap] * real[whole + np.uint64(tap)]
                    q += filters[phase, tap] * imag[whole + np.uint64(tap)]
                out[channel, n] = complex(i, q)

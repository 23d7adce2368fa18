"""The compiled loops of the CRC and the LDPC code.

Indices are unsigned and values are cut to 16 bits at each step, or the loops would not vectorise.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from testbed.support.arrays import IntArray
from testbed.support.loops import loop, step

LLR_STEPS = 16  # for a log-likelihood ratio of 1; chosen so that rounding costs nothing at -10 dB
MAX_LLR = 1000  # the largest message: the 30 of a column and its own value then fit in 16 bits
_CORE_ROWS = 4  # of both base graphs; each later row adds one parity column of its own
_LANES = 32  # rows are padded to whole vectors, so that no loop has a scalar tail
_KNEE = 11  # ln(1 + exp(-x)) is taken as max(0, 11/16 - x/4), which is right at 0

_short: Any = np.int16
_index: Any = np.uint64


@loop
def crc(bits: IntArray, polynomial: int) -> int:
    """The remainder of TS 38.212, 5.1. `polynomial` has its leading term."""
    top = 1
    while top <= polynomial >> 2:
        top <<= 1
    remainder = 0
    for bit in bits:
        remainder ^= top * bit
        remainder = (remainder << 1) ^ (polynomial if remainder & top else 0)
    return remainder


@step
def _add_shifted(total: IntArray, word: IntArray, first: int, shift: int, lifting: int) -> None:
    source, wrap = _index(first + shift), _index(lifting - shift)
    for i in range(wrap):
        total[i] ^= word[source + i]
    source = _index(first)
    for i in range(_index(shift)):
        total[wrap + i] ^= word[source + i]


@loop
def add_parity(
    words: IntArray, lifting: int, known: int, starts: IntArray, columns: IntArray, shifts: IntArray
) -> None:
    """Fill in each word's parity, which is zero so far, after its `known` columns."""
    total = np.zeros(lifting, np.uint8)
    for word in words:
        # In the sum of the core's rows, all parity cancels but one shift of its first column.
        total[:] = 0
        odd_shift = 0
        for entry in range(starts[_CORE_ROWS]):
            if columns[entry] < known:
                _add_shifted(total, word, columns[entry] * lifting, shifts[entry], lifting)
            elif columns[entry] == known:
                odd_shift ^= shifts[entry]
        for i in range(lifting):
            word[known * lifting + (i + odd_shift) % lifting] = total[i]
        for row in range(starts.size - 1):
            if row == _CORE_ROWS - 1:
                continue  # the three before it have given every column that it has
            last = starts[row + 1] - 1
            total[:] = 0
            for entry in range(starts[row], last):
                _add_shifted(total, word, columns[entry] * lifting, shifts[entry], lifting)
            first = _index(columns[last] * lifting)
            for i in range(_index(lifting)):
                word[first + i] = total[i]


@step
def _combined(smaller: Any, larger: Any) -> Any:
    """The size of the log-likelihood ratio of two bits' sum, from the sizes of theirs."""
    down = max(_short(_KNEE - _short(_short(larger - smaller) >> 2)), _short(0))
    up = max(_short(_KNEE - _short(_short(larger + smaller) >> 2)), _short(0))
    return max(_short(_short(smaller - down) + up), _short(0))


@loop
def decode_blocks(
    soft: IntArray,
    lifting: int,
    known: int,
    starts: IntArray,
    columns: IntArray,
    shifts: IntArray,
    size: int,
    polynomial: int,
    iterations: int,
    passed: IntArray,
) -> None:
    """Layered belief propagation, in which each check heeds its three least certain bits.

    Each column is kept twice over, in the rotation in which it was last written, so that any
    shift of it is one run of memory.
    """
    rows, z = starts.size - 1, _index(lifting)
    width = _index(-(-lifting // _LANES) * _LANES)
    pitch = 2 * int(width) + _LANES
    beliefs = np.zeros((known + rows) * pitch, np.int16)
    messages = np.zeros(columns.size * int(width), np.int16)
    rotations, is_used = np.zeros(known + rows, np.int64), np.zeros(rows, np.bool_)
    least, second, third = np.empty(width, _short), np.empty(width, _short), np.empty(width, _short)
    signs, parities = np.empty(width, _short), np.empty(width, _short)
    bits = np.empty(known * lifting, np.uint8)

    for block in range(len(soft)):
        word = soft[block]
        for column in range(known + rows):
            source, home, any_sent = _index(column * lifting), _index(column * pitch), _short(0)
            for i in range(z):
                value = min(max(word[source + i], _short(-MAX_LLR)), _short(MAX_LLR))
                beliefs[home + i] = value
                any_sent = _short(any_sent | value)
            for i in range(z):
                beliefs[home + z + i] = min(
                    max(word[source + i], _short(-MAX_LLR)), _short(MAX_LLR)
                )
            rotations[column] = 0
            if column >= known:  # a row whose own parity was not sent has nothing to tell
                is_used[column - known] = any_sent != 0 or column - known < _CORE_ROWS
        messages[:] = 0

        for iteration in range(iterations):
            broken = _short(0)
            for row in range(rows):
                if not is_used[row]:
                    continue
                for i in range(width):
                    least[i], second[i], third[i], signs[i] = MAX_LLR, MAX_LLR, MAX_LLR, 0
                for entry in range(starts[row], starts[row + 1]):
                    turn = shifts[entry] - rotations[columns[entry]]
                    source = _index(columns[entry] * pitch + turn + (lifting if turn < 0 else 0))
                    kept = _index(entry) * width
                    for i in range(width):
                        value = _short(beliefs[source + i] - messages[kept + i])
                        messages[kept + i] = value
                        signs[i] = _short(signs[i] ^ value)
                        amount, one, two = max(value, _short(-value)), least[i], second[i]
                        third[i] = min(third[i], max(two, amount))
                        second[i] = min(two, max(one, amount))
                        least[i] = min(one, amount)
                for i in range(width):  # what the least certain bit is told, and what the others
                    second[i] = _combined(second[i], third[i])
                    third[i] = _combined(min(least[i], second[i]), max(least[i], second[i]))
                    parities[i] = 0
                for entry in range(starts[row], starts[row + 1]):
                    home, kept = _index(columns[entry] * pitch), _index(entry) * width
                    for i in range(width):
                        value, own, others = messages[kept + i], second[i], third[i]
                        amount = own if max(value, _short(-value)) == least[i] else others
                        message = _short(-amount) if _short(signs[i] ^ value) < 0 else amount
                        messages[kept + i] = message
                        parities[i] = _short(parities[i] ^ _short(value + message))
                        beliefs[home + i] = _short(value + message)
                    for i in range(z):
                        beliefs[home + z + i] = beliefs[home + i]
                    rotations[columns[entry]] = shifts[entry]
                if row < _CORE_ROWS:
                    for i in range(z):
                        broken = _short(broken | parities[i])
            if broken < 0 and iteration < iterations - 1:
                continue
            weakest = _short(MAX_LLR)
            for column in range(known):
                source = _index(column * pitch + lifting - rotations[column])
                first = _index(column * lifting)
                for i in range(z):
                    value = beliefs[source + i]
                    word[first + i], bits[first + i] = value, value < 0
                    weakest = min(weakest, max(value, _short(-value)))
            # Silence would pass any CRC, as all zeros.
            if weakest > 0 and crc(bits[:size], polynomial) == 0:
                passed[block] = True
                break

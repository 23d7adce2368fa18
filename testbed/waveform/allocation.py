"""How a frame shares its power among subcarriers and symbols, and what that means for a cube.

A cube's sample is the received value over the sent one, so its noise variance is inversely
proportional to the power that it was sent with. That power is its weight in every fit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.support.arrays import ComplexArray, IntArray, RealArray

_FAINT = 0.01  # of the mean power: all fainter subcarriers together hold under 0.05 dB of it
_EVEN = 0.005  # variance of weights below which weighting gains under 0.02 dB


@dataclass(frozen=True, eq=False)
class Allocation:
    """Where the power of a resource grid lies.

    Attributes:
        powers: Shape (OFDM symbol, subcarrier). Zero on subcarriers that are too faint to use.
        weights: Each subcarrier's power: zero if it is not used, and with a mean of 1 if it is.
        filled: How many subcarriers of equal power would give one symbol the same processing gain.
        longest_pause: The most OFDM symbols in a row that are silent.
    """

    powers: RealArray
    weights: RealArray
    filled: float
    longest_pause: int

    @classmethod
    def of(cls, symbols: ComplexArray, *, is_flat: bool) -> Allocation:
        """`is_flat` says that the subcarriers differ only by chance, as with QAM."""
        powers = (symbols.real**2 + symbols.imag**2).astype(np.float32)
        if is_flat:
            return cls(powers, np.ones(powers.shape[1]), powers.shape[1], 0)
        weights = relative(powers.sum(axis=0, dtype=float))
        powers *= weights > 0
        filled = powers.sum(dtype=float) ** 2 / np.square(powers).sum(dtype=float) / len(powers)
        loud = np.flatnonzero(relative(powers.sum(axis=1, dtype=float)))
        pause = np.diff(loud, append=loud[0] + len(powers)).max() - 1
        return cls(powers, weights, float(filled), int(pause))

    @property
    def used(self) -> IntArray:
        """Which subcarriers the cube has."""
        return self.weights > 0

    @cached_property
    def has_high_sidelobes(self) -> bool:
        """Whether an echo's delay profile has other lobes within 6 dB of its own."""
        pattern = np.abs(np.fft.rfft(self.weights, 16 * self.weights.size))
        rising = np.flatnonzero(np.diff(pattern) > 0)
        return bool(rising.size and pattern[rising[0] :].max() > pattern[0] / 2)

    def summed(self, rows: IntArray) -> RealArray:
        """The power in each of a cube's samples, shape (symbol, subcarrier).

        `rows` has shape (symbol, average), and holds the OFDM symbols that make up each.
        """
        sums: RealArray = self.powers[rows].sum(axis=1)
        return sums


def relative(powers: RealArray) -> RealArray:
    """Zero for those that are too faint to use. The others get a mean of 1."""
    used = powers > _FAINT * powers.mean()
    weights: RealArray = powers * used / powers[used].mean() if used.any() else powers * 0
    return weights


def unless_even(weights: RealArray) -> RealArray | None:
    """The weights that are not zero, or None if they are too alike to matter."""
    kept = weights[weights > 0]
    return kept if kept.var() > _EVEN else None

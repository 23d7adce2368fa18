"""How well a link did."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from testbed.support.arrays import ComplexArray

MOST_POINTS = 2000  # of a constellation; chosen to show 256-QAM, at eight a point
_FIGURES = (
    "snr_db",
    "evm_percent",
    "block_error_rate",
    "throughput_bps",
    "frequency_offset_hz",
    "clock_offset_ppm",
)


@dataclass(frozen=True, kw_only=True, eq=False)
class LinkQuality:
    """What a user's receiver measured. Where it found no slot, the figures are NaN.

    Attributes:
        modulation: `"qpsk"`, `"16qam"`, `"64qam"` or `"256qam"`.
        blocks: How many whole slots were found, or faded between two that were. Each has one
            transport block.
        block_errors: How many of those faded or failed their CRC.
        bits: In the transport blocks that passed.
        duration_s: From the first slot to the last, with any that were not found in between.
        snr_db: Of one resource element, with the antennas combined, as measured on DM-RS.
        evm_percent: The RMS error of the equalised symbols, against the decoded block's, in at
            least every fifth slot. For a block that failed, it is what the noise on DM-RS implies.
        frequency_offset_hz: The carrier frequency offset (CFO): how far above zero it arrived.
        clock_offset_ppm: How much faster the receiver's sample clock ran than the sender's.
        constellation: Up to 2,000 of the equalised data symbols, complex64. Shape (symbol,).
        causes: What was found to explain lost blocks: a sentence for `"clipping"` or `"echo"`.
        piece_offsets: The offsets in their file of the pieces that passed.
    """

    modulation: str
    blocks: int = 0
    block_errors: int = 0
    bits: int = 0
    duration_s: float = 0.0
    snr_db: float = math.nan
    evm_percent: float = math.nan
    frequency_offset_hz: float = math.nan
    clock_offset_ppm: float = math.nan
    constellation: ComplexArray = field(
        default_factory=lambda: np.zeros(0, np.complex64), repr=False
    )
    causes: Mapping[str, str] = field(default_factory=dict)
    piece_offsets: tuple[int, ...] = field(default=(), repr=False)

    @property
    def block_error_rate(self) -> float:
        """`block_errors` over `blocks`."""
        return self.block_errors / self.blocks if self.blocks else math.nan

    @property
    def throughput_bps(self) -> float:
        """`bits` over `duration_s`, in bits a second: the rate while the sender was on the air."""
        return self.bits / self.duration_s if self.blocks else math.nan

    def summary(self) -> str:
        """One line of text."""
        if not self.blocks:
            return "no slot was found"
        return (
            f"{self.throughput_bps / 1e6:.3g} Mbit/s, {self.block_errors} of {self.blocks} blocks "
            f"lost, SNR {self.snr_db:.1f} dB, EVM {self.evm_percent:.1f}%"
        )

    def why_lost(self) -> str:
        """Why blocks were lost or none was found, in sentences. Empty if all passed."""
        if not self.blocks:
            return (
                "No slot was found. Check that the sender was on, and that link.cell_id, the "
                "subcarriers, their spacing and the sample rate are the sender's."
            )
        if not self.block_errors:
            return ""
        lost = f"{self.block_errors:,} of {self.blocks:,} blocks were lost"
        if self.causes:
            return " ".join([f"{lost}.", *self.causes.values()])
        if self.block_errors < self.blocks:
            return f"{lost}, at a mean SNR of {self.snr_db:.1f} dB. Lower link.mcs."
        return (
            f"{lost}, at an SNR of {self.snr_db:.1f} dB. Either that is too low for link.mcs, or "
            "the sender has other [link] settings or another radio.carrier_hz."
        )

    def to_dict(self) -> dict[str, Any]:
        """The counts and the figures for JSON, with None in the place of NaN."""
        figures = {name: float(getattr(self, name)) for name in _FIGURES}
        known = {name: value if math.isfinite(value) else None for name, value in figures.items()}
        return {"blocks": self.blocks, "block_errors": self.block_errors, **known}


def combined(modulation: str, parts: Iterable[LinkQuality]) -> LinkQuality:
    """Several stretches as one, in which each slot counts alike."""
    found = [part for part in parts if part.blocks]
    if not found:
        return LinkQuality(modulation=modulation)

    def mean(values: Iterable[float]) -> float:
        return float(np.average(list(values), weights=[part.blocks for part in found]))

    points = np.concatenate([part.constellation for part in found])
    return LinkQuality(
        modulation=modulation,
        blocks=sum(part.blocks for part in found),
        block_errors=sum(part.block_errors for part in found),
        bits=sum(part.bits for part in found),
        duration_s=sum(part.duration_s for part in found),
        snr_db=10 * math.log10(mean(10 ** (part.snr_db / 10) for part in found)),
        evm_percent=math.sqrt(mean(part.evm_percent**2 for part in found)),
        frequency_offset_hz=mean(part.frequency_offset_hz for part in found),
        clock_offset_ppm=mean(part.clock_offset_ppm for part in found),
        constellation=points[:: math.ceil(points.size / MOST_POINTS) or 1],
        causes={kind: said for part in found for kind, said in part.causes.items()},
    )

"""What lies where in a slot: reference signals (3GPP TS 38.211, 7.4.1), and data around them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import numpy as np

from testbed.errors import InputError
from testbed.link._mcs import limited_buffer_bits, transport_block_bits
from testbed.link._settings import BLOCK_SUBCARRIERS, PRS_STAGGER, SLOT_SYMBOLS, Link
from testbed.link._transport import Transport
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.waveform import Waveform
from testbed.waveform.sequences import gold_bits, modulate_bits

_MOST_RESOURCE_BLOCKS = 275  # TS 38.211, table 4.4.2-1
_HIGHEST_RATE = 0.95  # past which a user may skip decoding: TS 38.214, 5.1.3
_RADIO_FRAME_SLOTS = 10  # at 15 kHz: TS 38.211, table 4.3.2-1


@dataclass(frozen=True, eq=False)
class Layout:
    """One kind of slot. `powers[signal][symbol, subcarrier]` is the mean power that is sent.

    `data` lists the elements that carry the transport block, counted through the whole slot.
    """

    powers: dict[str, RealArray]
    data: IntArray
    transport: Transport

    @cached_property
    def is_data(self) -> IntArray:
        """Whether each OFDM symbol holds nothing but data."""
        symbols, subcarriers = self.powers["all"].shape
        is_full: IntArray = np.bincount(self.data // subcarriers, minlength=symbols) == subcarriers
        return is_full


@dataclass(frozen=True)
class Slots:
    """A frame's slots. Each one's `index` counts in the frame, and its `number` in NR's 10 ms."""

    link: Link
    subcarriers: int
    count: int
    numbers: int

    def __post_init__(self) -> None:
        for name, signal in (("csi_rs", self.link.csi_rs), ("prs", self.link.prs)):
            whole = math.gcd(self.count, self.numbers) if self.count > self.numbers else self.count
            if signal and whole % signal.period_slots:
                fitting = [n for n in range(1, whole + 1) if whole % n == 0]
                raise InputError(
                    f"link.{name}.period_slots is {signal.period_slots}, but must divide the "
                    f"frame's {self.count} slots, and a longer frame's {self.numbers} in 10 ms. "
                    f"Choose one of {fitting}."
                )
        for layout in dict.fromkeys(self._layouts):
            coding = layout.transport
            if (rate := coding.bits / coding.symbols / coding.order) > _HIGHEST_RATE:
                raise InputError(
                    f"link.mcs is {self.link.mcs}, which beside these reference signals needs a "
                    f"code rate of {rate:.3f}. NR allows {_HIGHEST_RATE}, so lower it, or raise "
                    "link.x_overhead. Beside PRS, link.prs.shrinks_block makes room, but is not NR."
                )

    def layout(self, index: int) -> Layout:
        return self._layouts[index % self.numbers]

    @cached_property
    def _layouts(self) -> list[Layout]:
        signals, numbers = (self.link.csi_rs, self.link.prs), range(min(self.count, self.numbers))
        kinds = [
            [bool(signal and signal.is_in(number)) for signal in signals] for number in numbers
        ]
        return [_layout(self.link, self.subcarriers, *kind) for kind in kinds]

    def references(self, index: int) -> ComplexArray:
        """The slot with its reference signals and no data, shape (symbol, subcarrier)."""
        return _references(self.link, self.layout(index), index % self.numbers)

    def version(self, index: int) -> int:
        return self.link.redundancy_versions[index % len(self.link.redundancy_versions)]

    def filled(self, index: int, data: ComplexArray) -> ComplexArray:
        """The slot with these symbols as its data."""
        grid = self.references(index).copy()
        grid.ravel()[self.layout(index).data] = data
        return grid

    def encoded(self, index: int, block: bytes) -> ComplexArray:
        """The slot that carries this transport block."""
        return self.filled(index, self.layout(index).transport.encode(block, self.version(index)))

    def cut(self, payload: bytes) -> tuple[bytes, ...]:
        """A frame's payload as each slot's transport block."""
        return tuple(payload[a:b] for a, b in pairwise(accumulate(self.sizes, initial=0)))

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """The bytes in each slot's transport block."""
        return tuple(self.layout(index).transport.bits // 8 for index in range(self.count))

    @cached_property
    def dmrs(self) -> ComplexArray:
        """Shape (slot number, DM-RS symbol, even subcarrier), with unit power."""
        rows, numbers = list(self.link.dmrs_positions), range(min(self.count, self.numbers))
        pilots = np.stack([self.references(number)[rows, ::2] for number in numbers])
        return np.asarray(pilots / np.abs(pilots))

    @cached_property
    def generated(self) -> tuple[bytes, ...]:
        """The blocks that are sent without a file: one Gold sequence, with c_init = 1."""
        return self.cut(np.packbits(gold_bits(1, 8 * sum(self.sizes))).tobytes())


@lru_cache(maxsize=8)
def slots_of(link: Link, waveform: Waveform) -> Slots:
    """Refuses a waveform that is not whole slots of whole resource blocks."""
    subcarriers, symbols = waveform.subcarriers, waveform.symbols * waveform.average
    if subcarriers % BLOCK_SUBCARRIERS or subcarriers > BLOCK_SUBCARRIERS * _MOST_RESOURCE_BLOCKS:
        blocks = min(max(1, round(subcarriers / BLOCK_SUBCARRIERS)), _MOST_RESOURCE_BLOCKS)
        raise InputError(
            f"waveform.subcarriers is {subcarriers}, but a link needs at most "
            f"{_MOST_RESOURCE_BLOCKS} whole resource blocks of {BLOCK_SUBCARRIERS}. "
            f"The nearest is {BLOCK_SUBCARRIERS * blocks}."
        )
    if symbols % SLOT_SYMBOLS:
        step = SLOT_SYMBOLS // math.gcd(SLOT_SYMBOLS, waveform.average)
        raise InputError(
            f"waveform.symbols times waveform.average is {symbols}, but a link needs whole slots "
            f"of {SLOT_SYMBOLS}. Set average to {SLOT_SYMBOLS}, or symbols to "
            f"{step * max(1, round(waveform.symbols / step))}."
        )
    numbers = _RADIO_FRAME_SLOTS * round(waveform.subcarrier_spacing_hz / 15e3)
    return Slots(link, subcarriers, symbols // SLOT_SYMBOLS, numbers)


@lru_cache(maxsize=32)
def _layout(link: Link, subcarriers: int, has_csi_rs: bool, has_prs: bool) -> Layout:
    dmrs, csi_rs, prs, data = np.zeros((4, SLOT_SYMBOLS, subcarriers), np.float32)
    data[link.first_symbol :] = 1
    for symbol in link.dmrs_positions:
        dmrs[symbol, ::2], data[symbol, ::2] = link.dmrs_cdm_groups, 0
        data[symbol, 1::2] = link.dmrs_cdm_groups == 1
    sized = int(data.sum())  # TS 38.214, 5.1.3.2 takes off DM-RS and xOverhead alone
    if link.prs and has_prs:
        comb = link.prs.comb
        for step, symbol in enumerate(link.prs.taken):
            first = (link.prs.subcarrier + PRS_STAGGER[comb][step % comb]) % comb
            prs[symbol, first::comb], data[symbol] = comb, 0  # with the whole symbol's power
        sized = int(data.sum()) if link.prs.shrinks_block else sized
    resource_blocks = subcarriers // BLOCK_SUBCARRIERS
    elements = sized // resource_blocks - link.x_overhead
    order, rate = link.bits_per_symbol, link.code_rate
    bits = transport_block_bits(elements, resource_blocks, order, rate)
    lbrm_bits = limited_buffer_bits(resource_blocks, link.mcs_table, link.max_layers)
    if link.csi_rs and has_csi_rs:
        end = BLOCK_SUBCARRIERS * (link.csi_rs.resource_blocks or resource_blocks)
        taken = link.csi_rs.symbol, slice(link.csi_rs.subcarrier, end, link.csi_rs.comb)
        csi_rs[taken], data[taken] = 1, 0
    places = np.flatnonzero(data)
    powers = {"all": data + dmrs + csi_rs + prs, "dmrs": dmrs, "csi-rs": csi_rs, "prs": prs}
    c_init = (link.rnti << 15) + link.cell_id
    return Layout(powers, places, Transport(bits, places.size, order, rate, c_init, lbrm_bits))


@lru_cache(maxsize=160)
def _references(link: Link, layout: Layout, number: int) -> ComplexArray:
    grid = np.zeros(layout.powers["all"].shape, np.complex64)
    for signal in ("dmrs", "csi-rs", "prs"):
        for symbol, power in enumerate(layout.powers[signal]):
            if (taken := np.flatnonzero(power)).size:
                c_init = _c_init(link, signal, SLOT_SYMBOLS * number + symbol + 1) % 2**31
                sequence = modulate_bits(gold_bits(c_init, 2 * taken.size), "qpsk")
                grid[symbol, taken] = sequence * np.sqrt(power[taken])
    grid.flags.writeable = False
    return grid


def _c_init(link: Link, signal: str, count: int) -> int:
    """Clauses 7.4.1.1.1, 7.4.1.5.2 and 7.4.1.7.2. `count` is the symbol's in the 10 ms, from 1."""
    if signal == "dmrs":
        return (count * (2 * link.cell_id + 1) << 17) + 2 * link.cell_id
    own = link.csi_rs.scrambling_id if signal == "csi-rs" and link.csi_rs else None
    own = link.prs.sequence_id if signal == "prs" and link.prs else own
    high, low = divmod(link.cell_id if own is None else own, 1024)
    return (high << 22) + (count * (2 * low + 1) << 10) + low

"""What the sender and the user agree on beforehand, in place of NR's control channels."""

from __future__ import annotations

from dataclasses import dataclass

from testbed.errors import InputError
from testbed.link._mcs import MCS_TABLES
from testbed.support.checks import check_choice, check_count
from testbed.waveform.sequences import BITS_PER_SYMBOL

SLOT_SYMBOLS = 14  # with the normal cyclic prefix: TS 38.211, table 4.3.2-1
BLOCK_SUBCARRIERS = 12  # of a resource block: TS 38.211, 4.4.4.1
SIGNALS = ("all", "dmrs", "prs", "csi-rs")
# TS 38.211, table 7.4.1.1.2-3: mapping type A, to the slot's end, by dmrs-AdditionalPosition.
_DMRS_SYMBOLS = ((2,), (2, 11), (2, 7, 11), (2, 5, 8, 11))
# TS 38.211, table 7.4.1.7.3-1: each symbol's place in the comb. A comb of 12 takes twelve symbols
# in a row, which no slot has beside its DM-RS.
PRS_STAGGER = {2: (0, 1), 4: (0, 2, 1, 3), 6: (0, 3, 1, 4, 2, 5)}


@dataclass(frozen=True, kw_only=True)
class _Periodic:
    period_slots: int = 1
    offset_slots: int = 0

    def is_in(self, slot: int) -> bool:
        """Whether a slot carries the signal.

        Args:
            slot: Its number in NR's frame of 10 ms.
        """
        return slot % self.period_slots == self.offset_slots

    def _check_period(self) -> None:
        check_count("period_slots", self.period_slots, 1, 80)
        check_count("offset_slots", self.offset_slots, 0, self.period_slots - 1)


@dataclass(frozen=True, kw_only=True)
class CsiRs(_Periodic):
    """A CSI reference signal on one port: rows 1 and 2 of TS 38.211, table 7.4.1.5.3-1.

    Attributes:
        period_slots: How many slots lie from one to the next.
        offset_slots: The first slot that carries it.
        density: Resource elements a resource block: 3, 1 or 0.5.
        symbol: Its OFDM symbol in the slot.
        subcarrier: Its first subcarrier in a resource block.
        resource_blocks: How many it covers, from the lowest. None for all.
        scrambling_id: None for the link's `cell_id`.
    """

    density: float = 3
    symbol: int = 13
    subcarrier: int = 0
    resource_blocks: int | None = None
    scrambling_id: int | None = None

    def __post_init__(self) -> None:
        self._check_period()
        check_choice("density", self.density, (3, 1, 0.5))
        check_count("symbol", self.symbol, 0, SLOT_SYMBOLS - 1)
        check_count("subcarrier", self.subcarrier, 0, min(self.comb, BLOCK_SUBCARRIERS) - 1)
        check_count("resource_blocks", self.resource_blocks, 1)
        check_count("scrambling_id", self.scrambling_id, 0, 1023)

    @property
    def comb(self) -> int:
        """The subcarriers from one of its elements to the next."""
        return round(BLOCK_SUBCARRIERS / self.density)


@dataclass(frozen=True, kw_only=True)
class Prs(_Periodic):
    """A positioning reference signal (TS 38.211, 7.4.1.7). Its symbols carry no data.

    Attributes:
        period_slots: How many slots lie from one to the next.
        offset_slots: The first slot that carries it.
        comb: It takes every 2nd, 4th or 6th subcarrier, and others in each symbol.
        symbols: How many consecutive OFDM symbols it takes: a multiple of `comb`. None for `comb`.
        first_symbol: The first of them in the slot.
        subcarrier: Its first subcarrier in that symbol.
        sequence_id: None for the link's `cell_id`.
        shrinks_block: Take its symbols off the transport block's size, which NR does not.
    """

    comb: int = 4
    symbols: int | None = None
    first_symbol: int = 3
    subcarrier: int = 0
    sequence_id: int | None = None
    shrinks_block: bool = False

    def __post_init__(self) -> None:
        self._check_period()
        check_choice("comb", self.comb, PRS_STAGGER)
        if self.symbols is not None:
            check_choice("symbols", self.symbols, [n for n in PRS_STAGGER if n % self.comb == 0])
        check_count("first_symbol", self.first_symbol, 0, SLOT_SYMBOLS - 1)
        check_count("subcarrier", self.subcarrier, 0, self.comb - 1)
        check_count("sequence_id", self.sequence_id, 0, 4095)
        if self.taken.stop > SLOT_SYMBOLS:
            raise InputError(
                f"first_symbol is {self.first_symbol}, so {len(self.taken)} symbols of PRS pass "
                f"the slot's end. Make it at most {SLOT_SYMBOLS - len(self.taken)}."
            )

    @property
    def taken(self) -> range:
        """Its OFDM symbols in the slot."""
        return range(self.first_symbol, self.first_symbol + (self.symbols or self.comb))


@dataclass(frozen=True, kw_only=True)
class Link:
    """The `[link]` table: an NR downlink to one user, on one layer and every resource block.

    Attributes:
        mcs: The row of the table of modulations and code rates.
        mcs_table: 1, 2 (to 256-QAM) or 3 (low rates): TS 38.214, tables 5.1.3.1-1 to -3.
        cell_id: Scrambles the data and the reference signals.
        rnti: The user's identity, which also scrambles the data.
        first_symbol: Where data starts in each slot. The symbols before it stay empty.
        dmrs_symbols: How many OFDM symbols of a slot carry DM-RS, from 1 to 4.
        dmrs_cdm_groups: 1 puts data between the DM-RS. 2 puts none, and doubles their power.
        redundancy_versions: Those of consecutive slots, in a cycle. Each slot has a new block.
        x_overhead: Elements of each resource block that the transport block's size leaves out.
        max_layers: The user's `maxMIMO-Layers`, which limits the circular buffer. 4 never does.
        phase_compensation: Apply the phase term of up-conversion (TS 38.211, 5.4).
        csi_rs: None for no CSI-RS.
        prs: None for no PRS.
    """

    mcs: int = 10
    mcs_table: int = 1
    cell_id: int = 0
    rnti: int = 1
    first_symbol: int = 0
    dmrs_symbols: int = 2
    dmrs_cdm_groups: int = 1
    redundancy_versions: tuple[int, ...] = (0,)
    x_overhead: int = 0
    max_layers: int = 1
    phase_compensation: bool = True
    csi_rs: CsiRs | None = None
    prs: Prs | None = None

    def __post_init__(self) -> None:
        check_choice("mcs_table", self.mcs_table, MCS_TABLES)
        check_count("mcs", self.mcs, 0, len(MCS_TABLES[self.mcs_table]) - 1)
        check_count("cell_id", self.cell_id, 0, 1007)
        check_count("rnti", self.rnti, 0, 65535)
        check_count("first_symbol", self.first_symbol, 0, 2)
        check_count("dmrs_symbols", self.dmrs_symbols, 1, len(_DMRS_SYMBOLS))
        check_choice("dmrs_cdm_groups", self.dmrs_cdm_groups, (1, 2))
        check_choice("x_overhead", self.x_overhead, (0, 6, 12, 18))
        check_count("max_layers", self.max_layers, 1, 4)
        object.__setattr__(self, "redundancy_versions", tuple(self.redundancy_versions))
        if not self.redundancy_versions or not set(self.redundancy_versions) <= {0, 1, 2, 3}:
            raise InputError("redundancy_versions must list one or more of 0, 1, 2 and 3.")
        self._check_overlaps()

    def _check_overlaps(self) -> None:
        dmrs = f"DM-RS is in symbols {list(self.dmrs_positions)}"
        if self.csi_rs and self.csi_rs.symbol in self.dmrs_positions:
            raise InputError(f"csi_rs.symbol is {self.csi_rs.symbol}, but {dmrs}. Choose another.")
        if self.prs is None:
            return
        taken = f"PRS takes symbols {self.prs.taken[0]} to {self.prs.taken[-1]}"
        if set(self.prs.taken) & set(self.dmrs_positions):
            raise InputError(
                f"prs.first_symbol is {self.prs.first_symbol}, so {taken}, but {dmrs}. "
                "Move the PRS, or lower its comb or dmrs_symbols."
            )
        if self.csi_rs and self.csi_rs.symbol in self.prs.taken:
            raise InputError(f"csi_rs.symbol is {self.csi_rs.symbol}, but {taken}. Choose another.")

    @property
    def bits_per_symbol(self) -> int:
        """The modulation order, Qm."""
        return MCS_TABLES[self.mcs_table][self.mcs][0]

    @property
    def code_rate(self) -> float:
        """The target code rate, R."""
        return MCS_TABLES[self.mcs_table][self.mcs][1]

    @property
    def modulation(self) -> str:
        """`"qpsk"`, `"16qam"`, `"64qam"` or `"256qam"`."""
        return next(name for name, bits in BITS_PER_SYMBOL.items() if bits == self.bits_per_symbol)

    @property
    def dmrs_positions(self) -> tuple[int, ...]:
        """The OFDM symbols of a slot that carry DM-RS."""
        return _DMRS_SYMBOLS[self.dmrs_symbols - 1]

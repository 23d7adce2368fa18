"""A transport block to modulation symbols and back (3GPP TS 38.212, 7.2; TS 38.211, 7.3.1)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from testbed.link._ldpc import LIFTING_SETS, Code, code_of
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.support.checks import check_choice
from testbed.waveform.sequences import BITS_PER_SYMBOL, gold_bits, modulate_bits

CRC16, CRC24A, CRC24B = 0x11021, 0x1864CFB, 0x1800063  # TS 38.212, 5.1
ITERATIONS = 25  # chosen: twice as many gain less than 0.1 dB
# TS 38.212, table 5.4.2.1-2: the column at which each redundancy version starts.
_FIRST_COLUMNS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}
_NAMES = {bits: name for name, bits in BITS_PER_SYMBOL.items()}


@cache
def constellation(modulation: str) -> ComplexArray:
    """The points of a modulation, with unit mean power (TS 38.211, 5.1).

    Args:
        modulation: `"qpsk"`, `"16qam"`, `"64qam"` or `"256qam"`.

    Returns:
        Complex64, shape (2^bits,), in the order of each point's bits read as a number.
    """
    check_choice("modulation", modulation, BITS_PER_SYMBOL)
    order = BITS_PER_SYMBOL[modulation]
    points = modulate_bits(np.arange(2**order)[:, None] >> np.arange(order)[::-1] & 1, modulation)
    points.flags.writeable = False
    return points


@dataclass(frozen=True)
class Transport:
    """The coding of a block of `bits` into `symbols` of `order` bits, at the target code `rate`.

    `c_init` starts the scrambling. `lbrm_bits` is TBS_LBRM, or None for an unlimited buffer.
    """

    bits: int
    symbols: int
    order: int
    rate: float
    c_init: int
    lbrm_bits: int | None = None

    @cached_property
    def graph(self) -> int:
        is_small = self.bits <= 292 or (self.bits <= 3824 and self.rate <= 0.67)
        return 2 if is_small or self.rate <= 0.25 else 1

    @property
    def _polynomial(self) -> int:
        return CRC24A if self.bits > 3824 else CRC16

    @property
    def _checked_bits(self) -> int:
        return self.bits + self._polynomial.bit_length() - 1

    @cached_property
    def blocks(self) -> int:
        """How many code blocks it is cut into."""
        most = 8448 if self.graph == 1 else 3840
        return 1 if self._checked_bits <= most else math.ceil(self._checked_bits / (most - 24))

    @cached_property
    def block_bits(self) -> int:
        """In each code block, with its CRC and without its filler bits."""
        return self._checked_bits // self.blocks + 24 * (self.blocks > 1)

    @cached_property
    def code(self) -> Code:
        small = 6 + 2 * (self._checked_bits > 192) + (self._checked_bits > 560)
        columns = 22 if self.graph == 1 else small + (self._checked_bits > 640)
        return code_of(self.graph, min(z for z in LIFTING_SETS if columns * z >= self.block_bits))

    def encode(self, block: bytes, version: int = 0) -> ComplexArray:
        """The symbols of `block`, whose bytes go first bit first, in a redundancy `version`."""
        from testbed.link._symbol_loops import modulate

        bits = _with_crc(np.unpackbits(np.frombuffer(block, np.uint8)), self._polynomial)[None]
        if self.blocks > 1:
            bits = np.stack([_with_crc(part, CRC24B) for part in bits.reshape(self.blocks, -1)])
        places, rows = _rate_matching(self, version)
        words, out = self.code.encode(bits, rows), np.empty(self.symbols, np.complex64)
        modulate(words.ravel(), places, self._scrambling, constellation(_NAMES[self.order]), out)
        return out

    def soft_bits(self, symbols: ComplexArray, snr: RealArray, version: int = 0) -> IntArray:
        """What `Code.decode` takes, from equalised complex64 symbols and each one's float32 SNR."""
        from testbed.link._ldpc_loops import MAX_LLR
        from testbed.link._symbol_loops import demodulate

        code, (places, _) = self.code, _rate_matching(self, version)
        soft = np.zeros((self.blocks, code.length), np.int16)
        demodulate(symbols.view(np.float32), snr, places, self._scrambling, soft.ravel())
        soft[:, self.block_bits : code.information_columns * code.lifting] = MAX_LLR
        return soft

    def decode(self, symbols: ComplexArray, snr: RealArray, version: int = 0) -> bytes | None:
        """The block, or None unless every CRC passes."""
        from testbed.link._ldpc_loops import crc

        soft, is_cut = self.soft_bits(symbols, snr, version), self.blocks > 1
        polynomial = CRC24B if is_cut else self._polynomial
        for word in soft:  # one failure loses the whole, so the rest need not be tried
            if not self.code.decode(word[None], self.block_bits, polynomial, ITERATIONS)[0]:
                return None
        bits = (soft[:, : self.block_bits - 24 * is_cut] < 0).view(np.uint8).ravel()
        if is_cut and crc(bits, self._polynomial):
            return None
        return np.packbits(bits[: self.bits]).tobytes()

    @cached_property
    def _scrambling(self) -> IntArray:
        return gold_bits(self.c_init, self.symbols * self.order)


def _with_crc(bits: IntArray, polynomial: int) -> IntArray:
    from testbed.link._ldpc_loops import crc

    check = crc(bits, polynomial) >> np.arange(polynomial.bit_length() - 2, -1, -1) & 1
    return np.concatenate([bits, check.astype(np.uint8)])


@lru_cache(maxsize=32)
def _rate_matching(transport: Transport, version: int) -> tuple[IntArray, int]:
    """Each sent bit's place in the codewords (5.4.2), and how many rows' parity that takes."""
    code, order = transport.code, transport.order
    lifting, first = code.lifting, _FIRST_COLUMNS[transport.graph][version]
    buffer = whole = code.length - 2 * lifting
    if transport.lbrm_bits is not None:
        buffer = min(whole, 3 * transport.lbrm_bits // (2 * transport.blocks))  # R_LBRM is 2/3
    cycle = np.roll(2 * lifting + np.arange(buffer), -(first * buffer // whole) * lifting)
    cycle = cycle[(cycle < transport.block_bits) | (cycle >= code.information_columns * lifting)]
    each, longer = divmod(transport.symbols, transport.blocks)
    counts = [each + (block >= transport.blocks - longer) for block in range(transport.blocks)]
    chosen = [np.resize(cycle, (order, count)).T.ravel() for count in counts]
    rows = max(4, int(chosen[-1].max()) // lifting + 1 - code.information_columns)
    places = np.concatenate([part + block * code.length for block, part in enumerate(chosen)])
    return places.astype(np.uint32), rows

"""Modulation and coding schemes, and the size of a transport block (3GPP TS 38.214, 5.1.3)."""

from __future__ import annotations

import math
from bisect import bisect_left

# Tables 5.1.3.1-1 to -3: for each number of bits a symbol, the code rates times 1024.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
}
MCS_TABLES = {
    table: [(bits, rate / 1024) for bits, rates in rows.items() for rate in rates]
    for table, rows in _RATES.items()
}
# Table 5.1.3.2-1.
_SMALL_SIZES = (
    *range(24, 192, 8),
    *range(192, 384, 16),
    *range(384, 576, 24),
    *(576, 608, 640, 672, 704, 736, 768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192),
    *(1224, 1256, 1288, 1320, 1352, 1416, 1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024),
    *(2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240),
    *(3368, 3496, 3624, 3752, 3824),
)
_MOST_ELEMENTS = 156  # that count in one resource block, by 5.1.3.2
_LBRM_RESOURCE_BLOCKS = (32, 66, 107, 135, 162, 217, 273)  # TS 38.212, table 5.4.2.1-1


def limited_buffer_bits(resource_blocks: int, table: int, layers: int) -> int:
    """TBS_LBRM of TS 38.212, 5.4.2.1: the largest transport block that the user must hold."""
    widest = _LBRM_RESOURCE_BLOCKS[bisect_left(_LBRM_RESOURCE_BLOCKS[:-1], resource_blocks)]
    order = 8 if table == 2 else 6
    return transport_block_bits(_MOST_ELEMENTS, widest, order * layers, 948 / 1024)


def transport_block_bits(elements: int, resource_blocks: int, bits: int, rate: float) -> int:
    """The size of clause 5.1.3.2, for one layer and `elements` data elements a resource block."""
    information = min(_MOST_ELEMENTS, elements) * resource_blocks * rate * bits
    if information <= _SMALL_SIZES[-1]:
        step = 2 ** max(3, math.floor(math.log2(information)) - 6)
        return _SMALL_SIZES[bisect_left(_SMALL_SIZES, step * (information // step))]
    step = 2 ** (math.floor(math.log2(information - 24)) - 5)
    size = max(3840, step * math.floor((information - 24) / step + 0.5)) + 24
    blocks = math.ceil(size / 3816) if rate <= 0.25 else math.ceil(size / 8424)
    if rate > 0.25 and size - 24 <= 8424:
        blocks = 1
    return int(8 * blocks * math.ceil(size / (8 * blocks)) - 24)
